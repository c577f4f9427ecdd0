"""What a training has found so far, which each learner reads and adds to."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..._core.batch import Batch, Boxes
from ..._core.tally import Samples
from ..._sampling.maps.base import Chain
from ..._sampling.point_sets import PointSet
from ..._util.copies import changed
from ..._util.records import record
from ..plans import Plan
from ..task import Task
from . import tuning
from .choice import Choice
from .schedule import Schedule
from .target import Target, kept_outputs
from .witnesses import Witnesses, witnessed

T = TypeVar("T")

_GOLDEN = 0x9E3779B97F4A7C15  # spreads consecutive numbers over all 64 bits
_UNPROBED_MARGIN = 1e-4  # safe for most formulas, and little loss for a true singularity


@record(
    "study",
    task="task",
    only_plan="str?",
    only_focus="bool",
    stream="count",
    aim="float",
    schedule="schedule",
    first_look="samples?",
    balance="real[kept]?",
    witnesses="list of witnesses",
    log_total="float",
    uniform_variance="float",
    margin="float",
    unreachable="float",
    finished="list of learner",
    plans="list of plan",
    choice="choice?",
)
@dataclass(frozen=True, eq=False)
class Study:
    task: Task
    only_plan: str | None  # the name of the plan that the user asked for
    only_focus: bool  # whether the other outputs may be starved
    stream: int  # that the learners draw from
    aim: float  # a relative error that would do, or 0
    schedule: Schedule
    first_look: Samples | None = None  # at uniform points
    balance: np.ndarray | None = None  # the log of the factor with which each kept output counts
    witnesses: tuple[Witnesses, ...] = ()
    log_total: float = -np.inf  # of the integral of |f|
    uniform_variance: float = np.inf  # of f, relative to its mean squared
    margin: float = _UNPROBED_MARGIN  # how near a face of the cube f can safely be evaluated
    unreachable: float = 0.0  # the share of the integral that singularities hide from any float
    finished: tuple[object, ...] = ()  # the learners that have had their turn
    plans: tuple[Plan, ...] = ()  # on offer
    choice: Choice | None = None  # ends the training

    def allows(self, plan: str) -> bool:
        return self.only_plan in (None, plan)

    def outcome(self, kind: type[T]) -> T | None:
        """Finds the finished learner of this class, if it had a turn."""
        return next((learner for learner in self.finished if isinstance(learner, kind)), None)

    def offering(self, *plans: Plan) -> "Study":
        return changed(self, plans=(*self.plans, *map(self.witnessed, plans)))

    def choosing(self, plan: Plan, reason: str) -> "Study":
        return changed(self, choice=Choice(plan, reason, self.unreachable))

    def witnessed(self, plan: Plan) -> Plan:
        return witnessed(plan, self.witnesses, self.log_total, self.schedule.final_points)

    def read(self, samples: Samples) -> Target:
        """Takes logarithms, and balances the outputs as in the last round that was observed."""
        return Target.of(samples, self.task.log, self.balance)

    def first_target(self) -> Target:
        assert self.first_look is not None
        return Target.of(self.first_look, self.task.log).balanced(len(self.task.focus))

    def observing(self, samples: Samples, steady: bool = True) -> tuple[Target | None, "Study"]:
        """Learns what any round over the whole cube shows; the target is None if it found nothing.

        Only a `steady` density, with no thin places, gives a fair `uniform_variance`.
        """
        target = Target.of(samples, self.task.log).balanced(len(self.task.focus))
        log_f = target.log_f
        if log_f.max() == -np.inf:
            return None, self
        logs, log_count = log_f + target.log_jacobian, np.log(len(log_f))
        log_total = float(logs.max() + np.log(np.exp(logs - logs.max()).mean()))
        squares = np.exp(np.minimum(logs + log_f - 2 * log_total - log_count, 600))
        stale = self.balance is not None and any(
            abs(new - old) > tuning.STALE_BALANCE
            for new, old in zip(target.balance.tolist(), self.balance.tolist())
        )
        latest = Witnesses.of(target.x, log_f, target.log_jacobian)
        return target, changed(
            self,
            balance=target.balance,
            witnesses=(latest,) if stale else (*self.witnesses, latest),
            log_total=log_total,
            uniform_variance=float(squares.sum() - 1) if steady else self.uniform_variance,
        )

    def drawing(self, plan: Plan, points: int) -> Batch:
        """Builds a round over the whole cube."""
        design, steps = plan.design(points)
        streams, spent = range(self.stream, self.stream + 1), self.schedule.spent
        batch = design.batch(self.task, streams, np.array([0, steps]))
        # One scrambling serves all rounds, each with shifts of its own: a new one takes time.
        salt = np.zeros(1, np.uint64) if batch.salt is None else batch.salt
        salt = salt + np.uint64(spent * _GOLDEN % 2**64)
        return replace(batch, kept=self.kept, salt=salt if spent else None)

    def probing(self, boxes: Boxes, points: int, maps: Chain = ()) -> Batch:
        """Builds a round with so many points in each box."""
        count = len(boxes.lower)
        return Batch(
            PointSet("sobol", self.task.dim, self.task.key),
            np.full(count, self.stream, np.uint64),
            (self.schedule.learner_spent + points * np.arange(count)).astype(np.uint64),
            np.full(count, points),
            boxes=boxes,
            maps=maps,
            kept=self.kept,
        )

    @property
    def kept(self) -> np.ndarray:
        return kept_outputs(self.task, self.only_focus)
