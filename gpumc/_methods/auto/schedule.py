"""How the training budget is divided into rounds."""

from dataclasses import dataclass

from ..._core.batch import power_of_two_below
from ..._util.copies import changed
from ..._util.records import record
from . import tuning


@record("schedule", budget="count", spent="count", learner_spent="count", rounds="count")
@dataclass(frozen=True)
class Schedule:
    budget: int  # for the training and the estimate that follows it
    spent: int = 0
    learner_spent: int = 0  # by the present learner
    rounds: int = 0  # of the present learner

    @property
    def allowance(self) -> int:
        """The points that a learner may usually spend. A budget that the survey has left just short
        of a power of two counts as that, or every round would be halved."""
        budget = max(self.budget, power_of_two_below(self.budget * 8 // 7))
        return min(budget // tuning.ALLOWANCES, tuning.LARGEST_ALLOWANCE)

    @property
    def ample(self) -> bool:
        return self.allowance >= tuning.AMPLE_ALLOWANCE

    @property
    def final_points(self) -> int:
        """The points that should be left for the estimate."""
        return int(self.budget * tuning.FINAL_SHARE)

    def round_size(self, dim: int, doublings: int = 0) -> int:
        """The number of points in one round of training."""
        usual = min(self.allowance // tuning.FEWEST_ROUNDS, tuning.USUAL_ROUND)
        wanted = max(self.allowance // tuning.ROUNDS, usual, tuning.SMALLEST_ROUND)
        most = max(tuning.ROUND_COORDINATES // dim, tuning.USUAL_ROUND)
        return power_of_two_below(min(wanted, most)) << min(doublings, tuning.MOST_DOUBLINGS)

    def affords(self, points: int) -> bool:
        share = tuning.LEARNING_SHARE if self.ample else tuning.LEARNING_SHARE_WHEN_SHORT
        return self.spent + points <= self.budget * share

    def after_round(self, points: int) -> "Schedule":
        return Schedule(
            self.budget, self.spent + points, self.learner_spent + points, self.rounds + 1
        )

    def for_next_learner(self) -> "Schedule":
        return changed(self, learner_spent=0, rounds=0)
