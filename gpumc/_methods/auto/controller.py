"""`method="auto"`: learn the integrand, choose a plan, freeze it, and only then estimate.

Every plan is randomised quasi-Monte Carlo, through boxes and maps. Learners propose the plans and
short trials pick one. The estimate comes from fresh randomisations of that plan alone, so nothing
that was learnt can bias it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.batch import Batch
from ..._core.tally import Samples, Tally
from ..._results.estimate import Estimate
from ..._sampling.point_sets import MAX_DIM, PointSet
from ..._util.public import public
from ..._util.records import record
from ..base import Controller, Method, Use
from ..blocks import Streams
from ..plain import Plain
from ..plans import Plan
from ..quasi import extended, fewest_replicates, replicate_estimate, replicates_for
from ..task import Task
from . import tuning
from .choice import Choice
from .learners.order import NAMED_PLANS
from .schedule import Schedule
from .study import Study
from .training import STREAMS, Training


@public
@record("options.auto", plan="str?", component="any")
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

    _survey = Use.FOLLOWED
    _takes_hints = True

    def __post_init__(self) -> None:
        if self.plan not in (None, *NAMED_PLANS):
            raise ValueError(
                f"plan must be None or one of {', '.join(NAMED_PLANS)}, not {self.plan!r}"
            )

    @property
    def _name(self) -> str:
        return self.plan or "auto"

    @property
    def _reshapes(self) -> bool:
        return self.plan is None

    def _first_points(self, dim: int, key: int, budget: int) -> PointSet:
        if self.plan and dim > (most := NAMED_PLANS[self.plan].max_dim):
            raise ValueError(
                f'"{self.plan}" reaches {most} dimensions, not {dim:,}; use method="auto"'
            )
        return PointSet("sobol" if dim <= MAX_DIM["sobol"] else "plain", dim, key)

    def _start(self, task: Task) -> Controller:
        return AutoRun(task, self) if task.dim <= MAX_DIM["sobol"] else Plain()._start(task)


def _looseness(estimate: Estimate, task: Task) -> float:
    square = float((estimate.value[task.focus] ** 2).sum())
    return float(estimate.variance[task.focus].sum()) / square if square else np.inf


@record(
    "method.auto",
    task="task",
    iterations="list of estimate",
    options="options.auto",
    training="training?",
    choice="choice?",
    replicates="streams?",
    earlier="list of estimate",
    rough="estimate?",
    trained_for="count",
    trained_on="count",
    stream="count",
)
@dataclass(eq=False)
class AutoRun(Controller):
    options: Auto
    training: Training | None = None
    choice: Choice | None = None
    replicates: Streams | None = None
    earlier: tuple[Estimate, ...] = ()  # of the same plan, at sizes that could not be extended
    rough: Estimate | None = None  # of a plan that is being replaced, or from training
    trained_for: int = 0  # budget
    trained_on: int = 0  # evaluations
    stream: int = 0  # the first that is unused

    reuses_probe = True
    fewest = 2
    notable = tuning.NOTABLE_SHARE
    growth = tuning.GROWTH

    @property
    def name(self) -> str:
        return self.choice.plan.name if self.choice else self.options._name

    def adopt(self, method: Method) -> None:
        if method._name != self.options._name:
            super().adopt(method)

    def _training_budget(self, budget: int, shrink: float | None) -> int:
        """Decides what to train for within this round's budget; 0 keeps the present plan."""
        least = tuning.LEAST_TRAINED_BY_NAME if self.options.plan else tuning.LEAST_TRAINED
        if self.task.dim > tuning.MAX_LEARNT_DIM or budget < least:
            return 0
        estimate = self.estimate()
        if estimate is None:
            large = budget > tuning.FIRST_ROUND_TRAINED * self.task.budget
            return budget if self.options.plan or large else 0
        if shrink is None:
            saturated = self.trained_for >= tuning.ALLOWANCES * tuning.LARGEST_ALLOWANCE
            grown = budget >= tuning.RETRAINING_GROWTH * self.trained_for
            return budget if grown and not saturated else 0
        return self._rung(budget, estimate, shrink)

    def _rung(self, budget: int, estimate: Estimate, shrink: float) -> int:
        """Picks the training that the way still to go to a tolerance would repay, if any."""
        first = min(tuning.FIRST_RUNG.values())
        if shrink < 1:
            needed = max(estimate.samples * shrink ** (-1 / self._rate(estimate)), estimate.samples)
        else:  # a tolerance that is met, but in doubt, suggests a peak that the plan has missed
            needed = max(first * (not self.trained_for), estimate.samples)
        if self.trained_for and needed < tuning.RETRAINING_NEED * estimate.samples:
            return 0
        # With a small n, waiting would leave no room to train at all.
        cramped = first / min(self.task.budget / 2, first)
        for size, worthwhile in (tuning.LADDER if self.trained_for else tuning.FIRST_RUNG).items():
            if self.trained_for < min(size, budget / 2) and needed * cramped >= worthwhile:
                return min(size, budget)
        return 0

    def _gain(self, estimate: Estimate) -> float:
        """The factor by which the variance lies below that of as many random points."""
        focus = self.task.focus
        random = float((estimate.size**2 - estimate.value**2)[focus].sum()) / estimate.samples
        return random / max(float(estimate.variance[focus].sum()), random * 1e-30, 1e-300)

    def _rate(self, estimate: Estimate) -> float:
        """The power of the points as which the error should fall. An untrained net that has gained
        much over random points so far is expected to go on gaining."""
        if self.trained_for or not self.replicates:
            return tuning.USUAL_RATE
        length = max(self.replicates.done, tuning.LEAST_RATED_NET)
        power = np.log(max(self._gain(estimate), 1)) / np.log(length)
        return min(max(0.5 + float(power) / 2, tuning.USUAL_RATE), 1.0)

    def _aim(self, shrink: float | None) -> float:
        """The tolerance relative to the estimate, for a first training, which may be brief."""
        estimate, line = self.estimate(), self.task.focus.start
        if self.trained_for or not (estimate and shrink and shrink < 1 and estimate.value[line]):
            return 0.0
        size = abs(estimate.value[line])
        return min(float(shrink * np.sqrt(estimate.variance[line]) / size), 1.0)

    def begin(self, budget: int, shrink: float | None) -> None:
        self.training = None
        if self.replicates and self.replicates.target != self.replicates.done:
            self.replicates = replace(self.replicates, target=self.replicates.done)
        if not budget:
            return
        if size := self._training_budget(budget, shrink):
            asked = self.options.plan, self.options.component is not None
            study = Study(self.task, *asked, self.stream, self._aim(shrink), Schedule(size))
            self.training, self.stream = Training.start(study), self.stream + STREAMS
        elif self.choice is None or self.replicates is None:
            reason = (
                "there are too many axes to learn"
                if self.task.dim > tuning.MAX_LEARNT_DIM
                else "the run was too short for training to pay"
            )
            self._freeze(Choice(Plan(self.options.plan or "sobol"), reason), budget, 0)
        else:
            self._extend(self.choice, self.replicates, budget, shrink)

    def _extend(self, choice: Choice, before: Streams, budget: int, shrink: float | None) -> None:
        if shrink is not None:
            budget = min(budget, int(before.done * before.step * self._growth(shrink)))
        self.replicates = extended(before, budget)
        least = tuning.LEAST_POINTS_PER_CELL * tuning.REPLICATES * len(before.design.sizes)
        if self.replicates.target == before.done and budget >= least:
            # Less than one step is asked for, so a smaller copy of the plan is averaged in.
            self.earlier += tuple(filter(None, [replicate_estimate(before, self.task.dim)]))
            self._freeze(choice, budget, 0)

    def _growth(self, shrink: float) -> float:
        """The size of the next round over that of the plan's earlier ones."""
        estimate = self.estimate()
        long = estimate and estimate.samples >= tuning.LONG_RUN and shrink < 1
        if estimate and long and self._gain(estimate) < tuning.LITTLE_GAIN:
            for bound, step in tuning.SMALL_STEPS.items():
                if shrink > bound:
                    return step
        return max(1 / (shrink + 1e-9) - 1, 1)  # the error may fall as fast as 1 / n

    def _freeze(self, choice: Choice, budget: int, trained_on: int) -> None:
        plan = choice.plan
        usual = tuning.REPLICATES if trained_on else tuning.REPLICATES_UNTRAINED
        many = plan.cells > tuning.MANY_CELLS
        count = fewest_replicates(self.task, tuning.REPLICATES_IN_BOXES if many else usual)
        if plan.cells == 1:
            count = replicates_for(budget, count, trained_on)
        design, steps = plan.design(budget // count)
        self.replicates = Streams(design, range(self.stream, self.stream + count), target=steps)
        self.choice, self.stream = choice, self.stream + count

    def plan(self, capacity: int) -> Iterator[Batch]:
        if self.training:
            return iter([self.training.batch()])
        return self.replicates.plan(self.task, capacity) if self.replicates else iter([])

    def absorb(self, batch: Batch, tally: Tally) -> None:
        if self.training:
            if not self.choice and tally.samples and not (batch.boxes or batch.tentative):
                self._glimpse(batch, tally.samples)
            self.training = self.training.absorbed(batch, tally)
            choice, schedule = self.training.study.choice, self.training.study.schedule
            if choice:
                self.rough, self.earlier, self.training = self.estimate(), (), None
                self.trained_for = schedule.budget
                self.trained_on += schedule.spent
                self._freeze(choice, schedule.budget - schedule.spent, schedule.spent)
            return
        assert self.replicates is not None
        self.replicates = self.replicates.absorbed(batch, tally)
        if self.replicates.done == self.replicates.target and (estimate := self.estimate()):
            self.iterations = (*self.iterations, estimate)

    def _glimpse(self, batch: Batch, samples: Samples) -> None:
        """Keeps the estimate of the best round so far, in case the run is cut short."""
        y = np.full((self.task.probe.outputs, samples.y.shape[1]), np.nan)  # if it was not kept
        y[batch.kept] = samples.y
        new = Estimate.of_samples(y, samples.jacobian, self.task.log)
        if not self.rough or _looseness(new, self.task) <= _looseness(self.rough, self.task):
            self.rough = new

    def estimate(self) -> Estimate | None:
        latest = self.replicates and replicate_estimate(self.replicates, self.task.dim)
        parts = (*self.earlier, latest) if latest else self.earlier
        if not parts or not self.choice:
            return self.rough
        weights = [part.samples**tuning.SIZE_WEIGHT for part in parts]
        estimate = Estimate.average(parts, weights) if self.earlier else parts[0]
        least, most = tuning.WIDENING
        widening = min(max(estimate.dof / max(estimate.dof - 2, 1), least), most)
        covariance, focus = estimate.covariance * widening, self.task.focus
        blind = self.choice.plan.blind * min(self.trained_for / estimate.samples, 1)
        covariance[focus] += ((self.choice.missing + blind) * estimate.size[focus]) ** 2
        return replace(estimate, covariance=covariance)

    def sampler(self) -> Plan | None:
        return self.choice.plan if self.choice else None

    def last_boxes(self) -> Batch | None:
        streams = self.replicates
        if streams is None or streams.design.boxes is None:
            return None
        return streams.design.batch(self.task, streams.numbers, np.array([0, streams.target]))

    def doubts(self) -> tuple[str, ...]:
        estimate, choice, line = self.estimate(), self.choice, self.task.focus.start
        if not (estimate and choice) or choice.missing < tuning.NEGLIGIBLE:
            return ()
        if choice.unreachable > tuning.DIVERGENT:
            return (
                "The integral appears to diverge: toward a limit, f rises about as fast as "
                "1 / distance or faster. If it does converge, change variables to soften that end.",
            )
        if choice.missing * estimate.size[line] < tuning.NOTABLE_MISS * np.sqrt(
            estimate.variance[line]
        ):
            return ()
        if choice.unreachable > choice.plan.lost:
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
        count, length = (
            len(self.replicates.numbers),
            self.replicates.done * self.replicates.design.size,
        )
        return (
            f"{self.choice.plan.describe()}; {self.choice.reason}",
            f"{count} randomisations of {length:,} points, after {self.trained_on:,} that trained",
        )
