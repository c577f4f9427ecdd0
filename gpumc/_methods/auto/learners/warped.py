"""The plan that takes Sobol points through the warp, and a probe of its ends.

If the warp should reach the aim sooner than other plans could be learnt and tried, it is chosen at
once. Its error can be so small that the outermost sliver of each axis matters, which the final
points barely reach: where the weight changes within a sliver, most runs miss that without a trace.
So each sliver is compared with a wider one beside it, and the change goes into the error bar.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._core.batch import Batch, Boxes
from ...._core.tally import Samples
from ...._util.copies import changed
from ...._util.records import record
from ...plans import Plan
from ..study import Study
from .base import Learner
from .scouts import finds_of
from .warp import WITHIN_REACH, warp_of

_HANDICAP = 0.3  # plain Sobol points are quicker, and keep a narrow lead
_LEAST_GAIN = 10  # over uniform points, for the warp to be taken without a trial
# The final run is then cut to what the aim needs, if a net gains this factor over random points,
# and within these bounds; the last number leaves room for the probe.
_NET_GAIN, _SHORTEST_RUN, _LONGEST_RUN, _ROOM = 16, 2**15, 2**17, 1.1
_AIM_OVER_LOST = 10  # a warp that loses more of the mass than this allows is not enough
# The slivers matter only beside a very small error: at little variance, or in few dimensions.
_SLIGHT_VARIANCE, _FEW_AXES = 0.1, 2
_MOST_PROBED_AXES, _PROBE_SHARE = 128, 0.25  # of an allowance
_SLIVER_POINTS = 8
_THINNEST_SLIVER, _THINNEST_SINGLE_SLIVER = 1e-14, 2.0**-22  # that floats can still sample
_MISSED = 0.8  # of the change within the slivers, by a typical run


def _suffices(study: Study) -> bool:
    warp = warp_of(study)
    most = min(study.aim**2 * WITHIN_REACH, study.uniform_variance / _LEAST_GAIN)
    return bool(warp and warp.variance < most and not finds_of(study))


def _sliver(study: Study) -> float:
    thinnest = _THINNEST_SINGLE_SLIVER if study.task.single else _THINNEST_SLIVER
    return max(1 / study.schedule.final_points, thinnest)


@record("learner.warped", done="bool", plan="plan")
@dataclass(frozen=True, eq=False)
class WarpedPlan(Learner):
    plan: Plan

    plan_name = "warped"

    @classmethod
    def start(cls, study: Study) -> tuple[Self, Study] | None:
        if not (warp := warp_of(study)):
            return None
        unhurried, suffices, dim = study, _suffices(study), study.task.dim
        if suffices:
            final = min(max(warp.variance / study.aim**2 / _NET_GAIN, _SHORTEST_RUN), _LONGEST_RUN)
            budget = min(study.schedule.spent + int(final * _ROOM), study.schedule.budget)
            study = changed(study, schedule=changed(study.schedule, budget=budget))
        plan = Plan("warped", maps=(warp.final_map(fine=not suffices),), handicap=_HANDICAP)
        plan = study.witnessed(plan)
        if suffices and plan.lost > study.aim / _AIM_OVER_LOST:
            return cls.start(changed(unhurried, aim=0.0))
        unreachable = max(warp.unreachable(study.task.single), study.unreachable)
        probed = (
            (warp.variance < _SLIGHT_VARIANCE or dim <= _FEW_AXES)
            and 4 * dim * _SLIVER_POINTS <= unhurried.schedule.allowance * _PROBE_SHARE
            and dim <= _MOST_PROBED_AXES
        )
        return cls(plan, done=not probed), changed(study, unreachable=unreachable)

    def batch(self, study: Study) -> Batch:
        dim, sliver = study.task.dim, _sliver(study)
        lower, width, axes = np.zeros((dim, 4, dim)), np.ones((dim, 4, dim)), np.arange(dim)
        lower[axes, :, axes] = 0, sliver, 1 - sliver, 1 - 3 * sliver
        width[axes, :, axes] = sliver, 2 * sliver, sliver, 2 * sliver
        boxes = Boxes(lower.reshape(-1, dim), width.reshape(-1, dim))
        batch = study.probing(boxes, _SLIVER_POINTS, self.plan.maps)
        # All take the same points along the other axes, whose noise then cancels.
        return replace(batch, start=0 * batch.start)

    def learn(self, study: Study, batch: Batch, samples: Samples) -> tuple[Self, Study]:
        target = study.read(samples)
        weights = np.exp(np.minimum(target.log_f + target.log_jacobian - study.log_total, 50))
        outer, inner = weights.reshape(-1, 2, _SLIVER_POINTS).sum(axis=2).T
        change = (outer - inner) * (_sliver(study) / _SLIVER_POINTS)
        # Of many slivers some are hit, so their misses do not all add up.
        blind = _MISSED * float(min(abs(change.sum()), np.sqrt(change @ change)))
        return changed(self, plan=changed(self.plan, blind=blind), done=True), study

    def offer(self, study: Study) -> Study:
        if _suffices(study):
            return study.choosing(self.plan, "it was good enough for the tolerance")
        return changed(study, plans=(*study.plans, self.plan))


def warped_plan_of(study: Study) -> Plan | None:
    learner = study.outcome(WarpedPlan)
    return learner.plan if learner else None
