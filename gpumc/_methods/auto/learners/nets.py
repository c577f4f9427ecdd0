"""The plans that need no learning: Sobol points as they are, and lattice points in their place.

Any map costs a net some of its evenness, so plain Sobol points get a trial unless a map has gained
a great deal. On a mild integrand a lattice may beat them, with or without the warp. Having the last
turn, this also withdraws the plans that are not worth a trial.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._sampling.point_sets import MAX_DIM
from ...._util.copies import changed
from ...plans import Plan
from .. import tuning
from ..study import Study
from .base import Learner
from .bumps import far_ahead
from .warp import warp_of

_LEAST_WARP_GAIN = 1.3  # in variance: a warp that gains less loses it again on the net
# A map that gains less than this factor may still lose to plain points. In few dimensions so may
# any map, on an f whose own variance is below it.
_SURE_GAIN, _FEW_AXES = 30, 3
_POOR_FIT = 1  # a warp that leaves more variance may lose as well
_MILD, _MILD_WHEN_WARPED = 30, 10  # variances above which a lattice has no edge
_LEAST_LATTICE_ALLOWANCE = 2**12  # its trial is too noisy on less
_LATTICE_HANDICAP = 1  # its error varies more with the length than a net's


@dataclass(frozen=True, eq=False)
class PlainNets(Learner):
    @classmethod
    def start(cls, study: Study) -> tuple[Self, Study]:
        return cls(done=True), study

    def offer(self, study: Study) -> Study:
        plans = [plan for plan in study.plans if study.allows(plan.name)]
        mixtures = [plan for plan in plans if plan.name == "mixture"]
        if (
            far_ahead(study)
            and mixtures
            and min(plan.lost for plan in mixtures) < tuning.NEGLIGIBLE
        ):
            return changed(study, plans=tuple(mixtures))
        warp, uniform, dim = warp_of(study), study.uniform_variance, study.task.dim
        warped = warp.variance if warp else np.inf
        if not study.only_plan:
            if warped > uniform / _LEAST_WARP_GAIN:
                plans = [plan for plan in plans if plan.name != "warped"]
            unsure = uniform < _SURE_GAIN * max(warped, dim <= _FEW_AXES)
            if unsure or not plans or warped > _POOR_FIT:
                plans.insert(0, study.witnessed(Plan()))
        if dim <= MAX_DIM["lattice"] and study.schedule.allowance >= _LEAST_LATTICE_ALLOWANCE:
            plans += [
                _on_lattice(plan)
                for plan in plans
                if plan.cells == 1
                and (uniform < _MILD or (plan.maps and warped < _MILD_WHEN_WARPED))
            ]
        return changed(study, plans=tuple(plans) or (Plan(study.only_plan or "sobol"),))


def _on_lattice(plan: Plan) -> Plan:
    name = "lattice" if plan.name == plan.kind else plan.name
    return replace(plan, name=name, kind="lattice", handicap=plan.handicap + _LATTICE_HANDICAP)
