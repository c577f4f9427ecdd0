"""Learning a density for each axis.

Each round draws from a broadened copy of the present densities and refits them. The rounds end
when little variance is left, when they stop gaining, or when so much is left that f is clearly
not a product. The plan itself is offered by `warped.py`, once the scouts have been out.
"""

from dataclasses import dataclass
from typing import Self

from ...._core.batch import Batch
from ...._core.tally import Samples
from ...._util.copies import changed
from ...._util.records import record
from ...plans import Plan
from ..fits.warp import Warp
from ..study import Study
from ..target import Target
from .base import Learner, stalled

# Random points, whose work a short run of Sobol points can often do. Set higher, training stops on
# a warp that then takes long to reach the tolerance.
WITHIN_REACH = 2**24.5
_REACH_SAFETY = 8  # the rounds go on to this factor less variance, as its estimate is noisy
_MOST_ROUNDS = 12
# In allowances. A peak takes more rounds to close in on, most of all when they are small.
_SHARE, _EXTRA_FOR_PEAK, _EXTRA_FOR_PEAK_WHEN_SHORT = 0.5, 0.25, 1.5
_PEAKED = 2  # a warp that gains this factor, or an f with twice this variance, has a peak
# The fit is good enough below this variance times the budget, and never needs to beat the second.
_ENOUGH, _FINEST = 100, 1e-7
# Stalled rounds that end it. Above the variance given, the estimate of it is too noisy to trust.
_STALLS, _STALLS_WHEN_NOISY, _NOISY = 2, 4, 20
_HOPELESS = {50: 5, 8: 8}  # with so much variance after so many rounds, a mixture is the better bet


@record("learner.warp", done="bool", warp="warp", stalls="count", astray="bool")
@dataclass(frozen=True, eq=False)
class WarpLearner(Learner):
    warp: Warp
    stalls: int = 0
    astray: bool = False  # its last round found nothing, so f has no tails to follow

    @classmethod
    def start(cls, study: Study) -> tuple[Self, Study] | None:
        if study.only_plan == "mixture":
            return None
        learner = cls(Warp.uniform(study.task.dim, study.margin))
        return learner._refitted(study, study.first_target()), study

    def batch(self, study: Study) -> Batch:
        points = study.schedule.round_size(study.task.dim, self.stalls)
        return study.drawing(Plan(maps=(self.warp.training_map(),)), points)

    def learn(self, study: Study, batch: Batch, samples: Samples) -> tuple[Self, Study]:
        target, study = study.observing(samples)
        return self._refitted(study, target) if target else changed(
            self, astray=True, done=True
        ), study

    def _refitted(self, study: Study, target: Target) -> Self:
        warp = self.warp.refit(target.x, target.log_f, target.log_jacobian)
        learner = changed(self, warp=warp, stalls=self.stalls + stalled(self.warp, warp))
        return changed(learner, done=learner._learnt(study) or not learner._affordable(study))

    def _learnt(self, study: Study) -> bool:
        variance, schedule = self.warp.variance, study.schedule
        hopeless = any(variance > left and schedule.rounds >= n for left, n in _HOPELESS.items())
        return (
            variance < max(1 / schedule.budget, _FINEST) * _ENOUGH
            or schedule.rounds >= _MOST_ROUNDS
            or self.stalls >= (_STALLS if variance < _NOISY else _STALLS_WHEN_NOISY)
            or (self.warp.settled and variance < study.aim**2 * WITHIN_REACH / _REACH_SAFETY)
            or (hopeless and study.allows("mixture"))
        )

    def _affordable(self, study: Study) -> bool:
        warp, schedule = self.warp, study.schedule
        peaked = study.uniform_variance > _PEAKED * min(warp.variance, _PEAKED) or not warp.settled
        peaked |= not schedule.rounds and warp.variance > 1  # the first fit has yet to be tested
        extra = _EXTRA_FOR_PEAK if schedule.ample else _EXTRA_FOR_PEAK_WHEN_SHORT
        points = schedule.round_size(study.task.dim, self.stalls)
        within = schedule.spent + points <= schedule.allowance * (_SHARE + peaked * extra)
        return within and schedule.affords(points)


def warp_of(study: Study) -> Warp | None:
    learner = study.outcome(WarpLearner)
    return learner.warp if learner else None
