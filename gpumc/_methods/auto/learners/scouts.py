"""Following up a point where f is far larger than the warp expects.

A narrow peak beside a broad one is easily lost: the warp closes in on the broad one, and no later
point goes near the other. But the first look will often have touched its far tail, where f is tiny
and yet much larger than the warp's density explains. From each such point a small box climbs and
shrinks, as in the cross-entropy method (Rubinstein, 1999), until it holds what is there.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...._core.batch import Boxes
from .weights import tempering

_SURPRISE = np.log(100)
_REACH = 2.2  # of a box from its centre, in standard deviations


def points_per_box(dim: int) -> int:
    return 64 if dim <= 4 else 128


@dataclass(frozen=True, eq=False)
class Scouts:
    """Masses and values are relative to the integral of |f|."""

    centre: np.ndarray  # (scouts, dim)
    deviation: np.ndarray
    log_mass: np.ndarray  # in the last box
    log_peak: np.ndarray  # of f there
    log_variance: np.ndarray  # that it adds to the warp's
    arrived: bool = False

    @classmethod
    def sent(cls, x: np.ndarray, log_f: np.ndarray, log_density: np.ndarray) -> "Scouts | None":
        """To a few distinct ones of the uniform points `x`, if any is a surprise."""
        dim, size = x.shape
        surprise, spacing = log_f - log_density, min(size ** (-1 / dim), 0.3)
        left, chosen = surprise > _SURPRISE, []
        # The greatest surprises may all be in the main peak's tails, where nothing is to be found.
        for score in (surprise, surprise + log_f) * 2:
            if left.any():
                chosen.append(np.where(left, score, -np.inf).argmax())
                left &= abs(x - x[:, chosen[-1:]]).max(axis=0) > 1.5 * spacing
        if not chosen:
            return None
        centre, unknown = x[:, chosen].T.astype(np.float64), np.zeros(len(chosen))
        return cls(centre, np.full(centre.shape, spacing / _REACH), unknown, unknown, unknown)

    def boxes(self, margin: float) -> Boxes:
        lower, upper = (
            np.clip(self.centre + side * _REACH * self.deviation, margin, 1 - margin)
            for side in (-1, 1)
        )
        return Boxes(lower, upper - lower)

    def moved(
        self, x: np.ndarray, log_f: np.ndarray, log_density: np.ndarray, log_volume: np.ndarray
    ) -> "Scouts":
        """From the points of each box in turn. `log_volume` is what each of them stands for."""
        count, dim = self.centre.shape
        centre, deviation, arrived = self.centre.copy(), self.deviation.copy(), True
        surprise, terms = (a.reshape(count, -1) for a in (log_f - log_density, log_f + log_volume))
        for k, (own, logs) in enumerate(zip(x.reshape(dim, count, -1).swapaxes(0, 1), surprise)):
            if logs.max() > -np.inf:
                power, weights = tempering(logs, np.ones(len(logs)), 4 + min(dim, 8))
                centre[k] = own @ weights / weights.sum()
                spread = np.sqrt((own - centre[k, :, None]) ** 2 @ weights / weights.sum())
                deviation[k] = np.maximum(spread, deviation[k] / 3)
                arrived &= power == 1
        log_mass, log_variance = (np.logaddexp.reduce(a, 1) for a in (terms, terms + surprise))
        log_peak = log_f.reshape(count, -1).max(axis=1)
        return Scouts(centre, deviation, log_mass, log_peak, log_variance, arrived)

    def finds(self, least_mass: float, least_variance: float) -> "Scouts | None":
        kept = (self.log_mass > np.log(least_mass)) & (self.log_variance > np.log(least_variance))
        arrays = {name: own for name, own in vars(self).items() if name != "arrived"}
        return (
            replace(self, **{name: own[kept] for name, own in arrays.items()})
            if kept.any()
            else None
        )
