"""What the training expects of a learner."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Protocol, Self

from ...._core.batch import Batch
from ...._core.tally import Samples
from .. import tuning
from ..study import Study


@dataclass(frozen=True, eq=False)
class Learner(ABC):
    """One way of learning about the integrand. Each step returns a new learner and a new study.

    After `start`, it is asked for a `batch` and given its samples to `learn` until it is `done`.
    Then it may `offer` plans. One that needs no samples is done from the start.
    """

    done: bool = field(default=False, kw_only=True)

    plan_name: ClassVar[str | None] = None  # by which a user can ask for the plan that it offers
    max_dim: ClassVar[int] = tuning.MAX_LEARNT_DIM

    @classmethod
    @abstractmethod
    def start(cls, study: Study) -> tuple[Self, Study] | None:
        """Returns None if the learner does not apply."""

    def batch(self, study: Study) -> Batch:
        """Builds the next round, and changes nothing."""
        raise NotImplementedError

    def learn(self, study: Study, batch: Batch, samples: Samples) -> tuple[Self, Study]:
        """Takes in a round, which the study's schedule counts already."""
        raise NotImplementedError

    def offer(self, study: Study) -> Study:
        """Adds plans to the study, or ends it with a choice."""
        return study


class Fit(Protocol):
    @property
    def variance(self) -> float: ...

    @property
    def settled(self) -> bool: ...


def stalled(before: Fit, after: Fit) -> bool:
    """Whether a round has gained too little, on a fit that needs no more tempering."""
    return after.settled and before.settled and after.variance > tuning.STALL * before.variance
