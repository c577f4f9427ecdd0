"""The first look: uniform points, in rounds that double until one finds where f is not 0."""

from dataclasses import dataclass
from typing import Self

from ...._core.batch import Batch
from ...._core.tally import Samples
from ...._util.copies import changed
from ...._util.records import record
from ...plans import Plan
from ..study import Study
from .base import Learner

_MOST_COORDINATES = 2**21  # in a round, which must fit the host's memory
_MOST_POINTS = 2**22  # a support that these miss is too small for the other learners
_CONSTANT = 1e-20  # a variance that is only rounding


@record("learner.look", done="bool")
@dataclass(frozen=True, eq=False)
class FirstLook(Learner):
    @classmethod
    def start(cls, study: Study) -> tuple[Self, Study]:
        return cls(), study

    def _round_size(self, study: Study) -> int:
        usual = study.schedule.round_size(study.task.dim)
        return min(usual << study.schedule.rounds, max(_MOST_COORDINATES // study.task.dim, usual))

    def batch(self, study: Study) -> Batch:
        return study.drawing(Plan(), self._round_size(study))

    def learn(self, study: Study, batch: Batch, samples: Samples) -> tuple[Self, Study]:
        target, study = study.observing(samples)
        if target:
            return changed(self, done=True), changed(study, first_look=samples)
        schedule = study.schedule
        persists = schedule.affords(self._round_size(study)) and schedule.spent < _MOST_POINTS
        return changed(self, done=not persists), study

    def offer(self, study: Study) -> Study:
        plain = Plan(study.only_plan or "sobol")
        if study.first_look is None:
            return study.choosing(plain, "training found no point where f is not 0")
        if study.uniform_variance < _CONSTANT and not study.only_plan:
            return study.choosing(plain, "the size of f is constant")
        return study
