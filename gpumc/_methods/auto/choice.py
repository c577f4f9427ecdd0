"""The outcome of a training."""

from dataclasses import dataclass

from ..._util.records import record
from ..plans import Plan


@record("choice", plan="plan", reason="str", unreachable="float")
@dataclass(frozen=True, eq=False)
class Choice:
    plan: Plan
    reason: str
    unreachable: float = 0.0  # the share of the integral that singularities hide from any float

    @property
    def missing(self) -> float:
        return self.plan.lost + self.unreachable
