"""The course of a training: each learner that applies has its turn, and then the plans are tried.

Every decision follows from the samples and the budget, never from a clock.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.batch import Batch
from ..._core.tally import Tally
from ..._util.copies import changed
from ..._util.records import record
from .learners.base import Learner
from .learners.order import LEARNERS
from .study import Study
from .trials import MOST_REPLICATES, Trials

STREAMS = 1 + MOST_REPLICATES  # that a training may use


@record("training", study="study", step="learner|trials")
@dataclass(frozen=True, eq=False)
class Training:
    """It is over when its study has a choice."""

    study: Study
    step: Learner | Trials

    @classmethod
    def start(cls, study: Study, turn: int = 0) -> "Training":
        """Finds the first learner, from number `turn` on, that applies and wants a batch."""
        for kind in LEARNERS[turn:]:
            study = changed(study, schedule=study.schedule.for_next_learner())
            if started := kind.start(study):
                return cls._after(*started)
        trials, study = Trials.start(study)
        return cls(study, trials)

    @classmethod
    def _after(cls, learner: Learner, study: Study) -> "Training":
        if learner.done:
            study = learner.offer(changed(study, finished=(*study.finished, learner)))
        if study.choice or not learner.done:
            return cls(study, learner)
        return cls.start(study, LEARNERS.index(type(learner)) + 1)

    def batch(self) -> Batch:
        return self.step.batch(self.study)

    def absorbed(self, batch: Batch, tally: Tally) -> "Training":
        study = changed(self.study, schedule=self.study.schedule.after_round(batch.size))
        with np.errstate(all="ignore"):
            if isinstance(self.step, Trials):
                trials, study = self.step.absorbed(study, batch, tally)
                return Training(study, trials)
            assert tally.samples is not None
            return self._after(*self.step.learn(study, batch, tally.samples))
