"""Learning a mixture of correlated bumps, for ridges and separate peaks.

It applies when the warp leaves much variance or has lost a peak. Each round draws from the present
mixture and refits it, and each find of the scouts that it covers too thinly gets a bump. A mixture
is slow to sample, so it is given up if it does not soon beat the warp clearly.
"""

from dataclasses import dataclass
from typing import Self

from ...._core.batch import Batch
from ...._core.tally import Samples
from ...._sampling.maps.mixture import Mixture
from ...._util.copies import changed
from ...._util.records import record
from ...plans import Plan
from .. import tuning
from ..fits.bumps import Bumps
from ..study import Study
from ..target import Target
from .base import Learner, stalled
from .scouts import finds_of
from .warp import warp_of
from .warped import warped_plan_of

_HANDICAP = 1.0  # for its cost, and for the gaps between bumps that a trial can miss
# What the warp leaves is worth a mixture above the first variance; or above the second, if f is a
# peak with more than the third. Lower, and mixtures are fitted that then lose their trials.
_HARD, _HARD_FOR_PEAK, _PEAK = 2.5, 0.5, 30
_POINTS_PER_PARAMETER = 4  # in a round, without which even one bump is noise
_LEAST_MARGIN, _LEAST_SINGLE_MARGIN = 1e-5, 1e-3  # nearer a face, the logit loses its digits
_SHARE, _SHARE_WHEN_SHORT = 0.6, 2  # in allowances
_LARGE_ROUNDS_FROM = 2**17  # allowance: below it, ordinary rounds are too small for a covariance
_MOST_ROUNDS = 14
_STALLS, _STALLS_TOWARD_AIM = 2, 1
# The fit counts as learnt after so many rounds, once a round no longer gains this factor.
_FEWEST_ROUNDS, _STILL_GAINING = 3, 4
# It must then leave under this share of the warp's variance, beyond what its heavy tails in
# training leave even on a perfect fit.
_OF_WARP, _FROM_TAILS = 0.5, 0.4
# With this factor less variance it wins every trial; but in few dimensions a tree may catch up.
_FAR_AHEAD, _FEW_AXES = 20, 3


def _applies(study: Study) -> bool:
    warp, warped, dim = warp_of(study), warped_plan_of(study), study.task.dim
    if not (warp and warped):
        return study.allows("mixture")
    hard = warp.variance > _HARD or warped.lost > tuning.NEGLIGIBLE
    hard |= study.uniform_variance > _PEAK and warp.variance > _HARD_FOR_PEAK
    parameters = dim * (dim + 3) // 2
    return (
        ((hard and dim > 1) or bool(finds_of(study)))
        and study.allows("mixture")
        and dim <= Mixture.max_dim
        and study.schedule.round_size(dim) >= _POINTS_PER_PARAMETER * parameters
    )


@record("learner.bumps", done="bool", bumps="bumps?", stalls="count")
@dataclass(frozen=True, eq=False)
class BumpsLearner(Learner):
    bumps: Bumps | None  # None once they are given up
    stalls: int = 0

    plan_name = "mixture"
    max_dim = Mixture.max_dim

    @classmethod
    def start(cls, study: Study) -> tuple[Self, Study] | None:
        if not _applies(study):
            return None
        margin = max(study.margin, _LEAST_SINGLE_MARGIN if study.task.single else _LEAST_MARGIN)
        return cls(Bumps.none(study.task.dim, margin))._refitted(study, study.first_target()), study

    def _round_size(self, study: Study) -> int:
        doublings = self.stalls + (study.schedule.allowance < _LARGE_ROUNDS_FROM)
        return study.schedule.round_size(study.task.dim, doublings)

    def batch(self, study: Study) -> Batch:
        assert self.bumps is not None
        plan = Plan(maps=(self.bumps.mixture(),), shares=self.bumps.training_shares())
        return study.drawing(plan, self._round_size(study))

    def learn(self, study: Study, batch: Batch, samples: Samples) -> tuple[Self, Study]:
        target, study = study.observing(samples, steady=False)
        return self._refitted(study, target) if target else changed(self, done=True), study

    def _refitted(self, study: Study, target: Target) -> Self:
        assert self.bumps is not None
        bumps, schedule = (
            self.bumps.refit(target.x, target.log_f, target.log_jacobian),
            study.schedule,
        )
        if (finds := finds_of(study)) and bumps.settled:
            bumps = bumps.covering(finds)
        if _outdone(study, self.bumps, bumps):
            return changed(self, bumps=None, done=True)
        learner = changed(self, bumps=bumps, stalls=self.stalls + stalled(self.bumps, bumps))
        points, share = learner._round_size(study), _SHARE if schedule.ample else _SHARE_WHEN_SHORT
        done = (
            learner.stalls >= (_STALLS_TOWARD_AIM if study.aim else _STALLS)
            or schedule.rounds >= _MOST_ROUNDS
            or schedule.learner_spent + points > schedule.allowance * share
            or not schedule.affords(points)
        )
        return changed(learner, done=done)

    def offer(self, study: Study) -> Study:
        if not (self.bumps and len(self.bumps.means)):
            return study
        mixtures = (
            Plan("mixture", maps=(mixture,), shares=mixture.shares, handicap=_HANDICAP)
            for mixture in self.bumps.finals()
        )
        # These rounds have brought new witnesses, against the earlier plans too.
        return changed(study, plans=()).offering(*study.plans, *mixtures)


def far_ahead(study: Study) -> bool:
    """Whether the mixture leaves no other plan a chance."""
    learner, warp = study.outcome(BumpsLearner), warp_of(study)
    if study.only_plan or not (learner and learner.bumps and warp):
        return False
    lead = min(warp.variance, study.uniform_variance) / learner.bumps.variance
    return lead > _FAR_AHEAD and study.task.dim > _FEW_AXES


def _outdone(study: Study, before: Bumps, after: Bumps) -> bool:
    """Whether the fit has settled without clearly beating a warp that misses nothing."""
    warp, warped = warp_of(study), warped_plan_of(study)
    if study.only_plan or not (warp and warped) or warped.lost or finds_of(study):
        return False
    learnt = study.schedule.rounds >= _FEWEST_ROUNDS and after.settled
    learnt &= after.variance > before.variance / _STILL_GAINING
    return learnt and after.variance > _FROM_TAILS + _OF_WARP * warp.variance
