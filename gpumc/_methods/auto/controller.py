"""`method="auto"`: learn the integrand, choose a plan, freeze it, and only then estimate.

Every plan is randomised quasi-Monte Carlo: as it stands, through a smooth map of each axis, from a
mixture of bumps, or in a tree of boxes. Training proposes them and short trials pick one. The
estimate comes from fresh randomisations of that plan alone, so nothing that was learnt can bias it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.batch import Batch
from ..._core.tally import Tally
from ..._results.estimate import Estimate
from ..._sampling.maps import Mixture
from ..._sampling.point_sets import MAX_DIM, PointSet
from ..base import Controller, Method
from ..blocks import Streams
from ..outline import Outline
from ..plain import Plain
from ..plans import Candidate
from ..quasi import extended, fewest_replicates, replicate_estimate, replicates_for
from .choice import Choice
from .state import LARGEST_UNIT, STREAMS
from .training import Training

PLANS = "sobol", "lattice", "warped", "mixture", "tree"
_MAX_LEARNT_DIM = 512
_LEAST_TRAINED = 2**10  # budget
_FEWEST_REPLICATES = 6
# Toward a tolerance, training on a budget pays once the run is expected to need so many points.
_LADDER = {2**22: 2**27, 2**20: 2**24, 2**18: 2**22}
_FIRST_RUNG = {2**18: 2**20}


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The options of the default method.

    Parameters
    ----------
    plan
        "warped", "mixture" or "tree" to use that plan whatever the others would give.
    component
        The one output to adapt to: an index into the flattened outputs, or a key. By default the
        plan suits the first output, and any others that would otherwise be starved.
    """

    plan: str | None = None
    component: Any = None

    def __post_init__(self) -> None:
        if self.plan not in (None, *PLANS[2:]):
            raise ValueError(
                f"plan must be None or one of {', '.join(PLANS[2:])}, not {self.plan!r}"
            )

    @property
    def _name(self) -> str:
        return self.plan or "auto"

    def _first_points(self, dim: int, key: int, budget: int) -> PointSet:
        most = Mixture.max_dim if self.plan == "mixture" else _MAX_LEARNT_DIM
        if self.plan and dim > most:
            raise ValueError(
                f'"{self.plan}" reaches {most} dimensions, not {dim:,}; use method="auto"'
            )
        return PointSet("sobol" if dim <= MAX_DIM["sobol"] else "plain", dim, key)

    def _start(self, outline: Outline) -> Controller:
        return (
            AutoRun(outline, self) if outline.dim <= MAX_DIM["sobol"] else Plain()._start(outline)
        )


@dataclass(eq=False)
class AutoRun(Controller):
    options: Auto
    training: Training | None = None
    choice: Choice | None = None
    replicates: Streams | None = None
    earlier: tuple[Estimate, ...] = ()  # of the same plan, at sizes that could not be extended
    rough: Estimate | None = None  # of a plan that is being replaced
    trained_for: int = 0  # budget
    trained_on: int = 0  # evaluations
    stream: int = 0  # the first that is unused

    reuses_probe = True
    fewest = 2
    notable = 0.42  # its weights differ by design, and its error is widened
    growth = 1.0, 63.0

    @property
    def name(self) -> str:
        return self.choice.candidate.name if self.choice else self.options._name

    def adopt(self, method: Method) -> None:
        if method._name != self.options._name:
            super().adopt(method)

    def _training_budget(self, budget: int, shrink: float | None) -> int:
        """What to train for within this round's budget; 0 to carry on with the present plan."""
        if self.outline.dim > _MAX_LEARNT_DIM or budget < (
            256 if self.options.plan else _LEAST_TRAINED
        ):
            return 0
        estimate = self.estimate()
        if estimate is None:  # a first round on the way to a tolerance is too small to bother with
            return budget if self.options.plan or 4 * budget > self.outline.budget else 0
        if shrink is None:
            return (
                budget
                if budget >= 4 * self.trained_for and self.trained_for < 8 * LARGEST_UNIT
                else 0
            )
        # A tolerance that is met, but in doubt, suggests a peak that the plan has missed.
        needed = (
            estimate.samples * shrink ** (-1 / self._rate(estimate))
            if shrink < 1
            else 2**20 * (not self.trained_for)
        )
        needed = max(needed, estimate.samples)
        # With a small n, waiting would leave no room to train at all.
        cramped = 2**20 / min(self.outline.budget / 2, 2**20)
        if self.trained_for and needed < 6 * estimate.samples:  # a new plan starts from nothing
            return 0
        for size, worthwhile in (_LADDER if self.trained_for else _FIRST_RUNG).items():
            if self.trained_for < min(size, budget / 2) and needed * cramped >= worthwhile:
                return min(size, budget)
        return 0

    def _gain(self, estimate: Estimate) -> float:
        """Of the variance, over as many random points."""
        focus = self.outline.focus
        random = float((estimate.size**2 - estimate.value**2)[focus].sum()) / estimate.samples
        return random / max(float(estimate.variance[focus].sum()), random * 1e-30, 1e-300)

    def _rate(self, estimate: Estimate) -> float:
        """The power of the points as which the error should fall. An untrained net that has gained
        much over random points so far is expected to go on gaining."""
        if self.trained_for or not self.replicates:
            return 0.65
        power = np.log(max(self._gain(estimate), 1)) / np.log(max(self.replicates.done, 2**10))
        return min(max(0.5 + float(power) / 2, 0.65), 1.0)

    def _aim(self, shrink: float | None) -> float:
        """The tolerance, relative to the estimate; for a first training, which may be brief."""
        estimate, line = self.estimate(), self.outline.focus.start
        if self.trained_for or not (estimate and shrink and shrink < 1 and estimate.value[line]):
            return 0.0
        size = abs(estimate.value[line])
        return min(float(shrink * np.sqrt(estimate.variance[line]) / size), 1.0)

    def begin(self, budget: int, shrink: float | None) -> None:
        if self.training:
            self.training = None
        if self.replicates:
            self.replicates = replace(self.replicates, target=self.replicates.done)
        if not budget:
            return
        if size := self._training_budget(budget, shrink):
            plans = (self.options.plan,) if self.options.plan else PLANS
            only_focus, aim = self.options.component is not None, self._aim(shrink)
            self.training = Training(self.outline, plans, only_focus, size, self.stream, aim)
            self.stream += STREAMS
        elif self.choice is None or self.replicates is None:
            reason = (
                "there are too many axes to learn"
                if self.outline.dim > _MAX_LEARNT_DIM
                else "the run was too short for training to pay"
            )
            self._freeze(Choice(Candidate(self.options.plan or "sobol"), reason), budget, 0)
        else:
            own = self.replicates
            if shrink is not None:
                budget = min(budget, int(own.done * own.step * self._growth(shrink)))
            self.replicates = extended(own, budget)
            if self.replicates.target == own.done and budget >= 4 * _FEWEST_REPLICATES * len(
                own.design.sizes
            ):
                # Less than one step is asked for, so a smaller copy of the plan is averaged in.
                self.earlier += tuple(filter(None, [replicate_estimate(own, self.outline.dim)]))
                self._freeze(self.choice, budget, 0)

    def _growth(self, shrink: float) -> float:
        """The next round over the plan's earlier ones."""
        estimate = self.estimate()
        # Where a net gains little over random points, its length need not be a power of two.
        if estimate and estimate.samples >= 2**22 and 0.8 < shrink < 1 and self._gain(estimate) < 8:
            return 0.34 if shrink > 0.88 else 0.5
        return max(1 / (shrink + 1e-9) - 1, 1)  # the error may fall as fast as 1 / n

    def _freeze(self, choice: Choice, budget: int, trained_on: int) -> None:
        candidate = choice.candidate
        usual = 4 if candidate.cells > 60 else _FEWEST_REPLICATES if trained_on else 8
        count = fewest_replicates(self.outline, usual)
        if candidate.cells == 1:
            count = replicates_for(budget, count, trained_on)
        design, steps = candidate.design(budget // count)
        self.choice, self.replicates = (
            choice,
            Streams(design, range(self.stream, self.stream + count), target=steps),
        )
        self.stream += count

    def plan(self, capacity: int) -> Iterator[Batch]:
        if self.training:
            return iter([self.training.plan()])
        return self.replicates.plan(self.outline, capacity) if self.replicates else iter([])

    def absorb(self, batch: Batch, tally: Tally) -> None:
        if self.training:
            training = self.training = self.training.absorbed(batch, tally)
            if training.choice:
                self.rough, self.earlier, self.training = self.estimate(), (), None
                self.trained_for = training.budget
                self.trained_on += training.spent
                self._freeze(training.choice, training.budget - training.spent, training.spent)
            return
        assert self.replicates is not None
        self.replicates = self.replicates.absorbed(batch, tally)
        if self.replicates.done == self.replicates.target and (estimate := self.estimate()):
            self.iterations = (*self.iterations, estimate)

    def estimate(self) -> Estimate | None:
        latest = self.replicates and replicate_estimate(self.replicates, self.outline.dim)
        parts = (*self.earlier, latest) if latest else self.earlier
        if not parts or not self.choice:
            return self.rough
        estimate = (
            Estimate.average(parts, [part.samples**1.5 for part in parts])
            if self.earlier
            else parts[0]
        )
        # A variance from few replicates is more often too low than too high. This factor gives
        # the pulls unit variance, and the interval room for their skew.
        widening = min(max(estimate.dof / max(estimate.dof - 2, 1), 1.25), 1.6)
        covariance, focus = estimate.covariance * widening, self.outline.focus
        blind = self.choice.candidate.blind * min(self.trained_for / estimate.samples, 1)
        covariance[focus] += ((self.choice.missing + blind) * estimate.size[focus]) ** 2
        return replace(estimate, covariance=covariance)

    def sampler(self) -> Candidate | None:
        return self.choice.candidate if self.choice else None

    def last_boxes(self) -> Batch | None:
        own = self.replicates
        if own is None or own.design.boxes is None:
            return None
        return own.design.batch(self.outline, own.numbers, np.array([0, own.target]))

    def doubts(self) -> tuple[str, ...]:
        estimate, choice, line = self.estimate(), self.choice, self.outline.focus.start
        if not (estimate and choice) or choice.missing < 1e-6:
            return ()
        if choice.unreachable > 0.02:
            return (
                "The integral appears to diverge: toward a limit, f rises about as fast as "
                "1 / distance or faster. If it does converge, change variables to soften that end.",
            )
        if choice.missing * estimate.size[line] < 0.7 * np.sqrt(estimate.variance[line]):
            return ()
        if choice.unreachable > choice.candidate.lost:
            return (
                f"About {choice.unreachable:.1g} of the integral lies closer to a singular limit "
                "than floating point can resolve. Change variables to soften that end, or to move "
                "it to 0 if it is not there.",
            )
        return (
            f"Training saw about {choice.missing:.1g} of the integral in places that the chosen "
            "plan hardly samples; the error bar includes that, but there may be more. Raise n.",
        )

    def notes(self) -> tuple[str, ...]:
        if not (self.choice and self.replicates):
            return ()
        own = self.replicates
        return (
            f"{self.choice.candidate.describe()}; {self.choice.reason}",
            f"{len(own.numbers)} randomisations of {own.done * own.design.size:,} points, "
            f"after {self.trained_on:,} that trained",
        )
