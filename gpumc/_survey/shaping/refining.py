"""From a rough fit of one part to the best that is in reach: cheap steps first, and no needless."""

import numpy as np

from ..._problem.shapes.steps import Axes, Part, Radial
from ..._sampling.weights import effective_size, tempering
from . import bends, profiles
from .landscape import Height, Landscape
from .weighing import Weighed, pulled_back, usual_count, weigh

_POOR = 0.03  # a variance above which f may well have a ridge or a funnel
_FINE = 1e-5  # a variance below which a profile has nothing to add
_POLISHABLE = 10.0
_UNSURE = 0.3  # a variance above which one stalled round may be bad luck
_MOST_ROUNDS, _MOST_POLISHES, _MOST_TURNS = 16, 5, 4
_POOLED = 6  # rounds
_GAIN = 0.7  # a step that leaves more of the variance than this has stalled
_EFFECTIVE_SHARE = 8  # of a round's points, one in so many is to be effective


class Refiner:
    """`best` is the best fit so far, whenever the budget runs out."""

    def __init__(self, land: Landscape, height: Height, enough: float, first: Part) -> None:
        """`enough` is a variance that would do."""
        self.land, self.height, self.enough = land, height, enough
        self.best = weigh(land, height, first)

    @property
    def done(self) -> bool:
        return self.best.variance <= self.enough

    @property
    def poor(self) -> bool:
        return self.best.variance > max(_POOR, self.enough)

    def tried(self, steps: Part) -> Weighed:
        own = weigh(self.land, self.height, steps)
        # A fit that sits in a corner of the mass can have even weights, but only small ones.
        known = self.best.log_assured
        evener = own.variance < self.best.variance and own.log_total > known - 1
        if evener or own.log_assured > known + 2:
            self.best = own
        return own

    def profile(self, own: Weighed, axes: bool = True) -> Weighed:
        """Tries a profile along the rays, and then one along each axis."""
        core = tuple(step for step in own.steps if not isinstance(step, Axes | Radial))
        pulled, land, tried = pulled_back(self.height, core), self.land, [own]
        if not self.done and land.dim > 1:
            tried.append(self.tried((profiles.along_rays(land, pulled), *core)))
        axes &= tried[-1].variance > own.variance / 30 and land.left > 300 * land.dim
        if axes and not self.done and tried[-1].variance > _FINE:
            curves = profiles.along_axes(land, pulled, land.normals(16), range(land.dim))
            tried.append(self.tried((curves, *core)))
        return min(tried, key=lambda own: own.variance)

    def bend(self, own: Weighed) -> Weighed:
        """Refits in rounds."""
        best, stalls, rounds = None, 0, list[Weighed]()
        for _ in range(_MOST_ROUNDS):
            if own.log_total == -np.inf:
                break
            rounds = [own, *rounds[: _POOLED - 1]]
            t, weights, tempered = _teaching(rounds)
            # Bends that have stalled twice so far from f may have been fitted to noise.
            own = self.tried(bends.fitted(*_thinned(self.land, t, weights), bent=stalls < 2))
            stalls += bool(best and not tempered and own.variance > _GAIN * best.variance)
            best = own if not best or tempered or own.variance < best.variance else best
            if stalls > (best.variance > _UNSURE) + (best.variance > _POLISHABLE) or self.done:
                break
        return best or own

    def polish(self, own: Weighed) -> Weighed:
        for _ in range(_MOST_POLISHES):
            if self.done or not own.variance < _POLISHABLE:
                break
            before, new = own.variance, self.tried(bends.polished(own))
            own = new if new.variance < before else own
            if not new.variance < _GAIN * before:
                break
        return own

    def finish(self, own: Weighed, profiled: bool = False) -> None:
        """Polishes and profiles in turn, for as long as that gains much."""
        for _ in range(_MOST_TURNS):
            before, own = own.variance, self.polish(own)
            if own.variance < _FINE or (profiled and not own.variance < before / 2):
                return
            before, own, profiled = own.variance, self.profile(own), True
            if not own.variance < before:
                return


def _teaching(rounds: list[Weighed]) -> tuple[np.ndarray, np.ndarray, bool]:
    """Gives the points and weights to fit: of the latest rounds together if that makes enough
    effective ones, or else those of the last, tempered."""
    last, masses = rounds[0], [own.weights * own.chance for own in rounds]
    wanted = len(last.logs) / _EFFECTIVE_SHARE
    near = [k for k, own in enumerate(rounds) if abs(own.log_total - last.log_total) < 0.5]
    pooled = np.hstack([masses[k] * effective_size(masses[k]) for k in near])
    if effective_size(masses[0]) < 2 * wanted and effective_size(pooled) > wanted / 2:
        return np.hstack([rounds[k].t for k in near]), pooled, False
    power, weights = tempering(last.logs, last.chance, wanted)
    return last.t, weights * last.chance, power < 1


def _thinned(land: Landscape, t: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keeps the heavy points, and a fair draw of the others, to make the fit quicker."""
    least = weights.sum() / min(usual_count(land), 4 * effective_size(weights))
    kept = (
        np.diff(np.floor(np.minimum(weights / least, 1).cumsum() + land.random.random()), prepend=0)
        > 0
    )
    return t[:, kept], np.maximum(weights[kept], least)
