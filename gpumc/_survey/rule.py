"""The result of a product rule, which stands only while the run's own samples bear it out."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.tally import two_to
from .._results.diagnostics import tail_index
from .._results.estimate import Estimate
from .._util.records import record

_BARS = 10  # of the samples, within which they agree; few replicates can be far off by chance
_SPIKY = 1.5  # a tail index, below which the samples have barely touched some of the mass


@record(
    "rule",
    orders="int[dim]",
    exponent="real[outputs]",
    value="real[outputs]",
    error="real[outputs]",
    size="real[outputs]",
    boxes="count",
    rank="count?",
)
@dataclass(frozen=True, eq=False)
class Rule:
    """Its arrays are as in an `Estimate`."""

    orders: np.ndarray  # the points along each axis of a box
    exponent: np.ndarray
    value: np.ndarray
    error: np.ndarray  # the change from a coarser rule
    size: np.ndarray
    boxes: int = 1  # or terms, if the rank is 1; or pyramids, if it is 0
    rank: int | None = None  # of the table of f, if only some lines of it were evaluated

    def instead_of(self, sampled: Estimate, floor: np.ndarray) -> Estimate | None:
        """Gives the rule as an estimate, if it is the more accurate and the two agree.

        `floor` is the round-off of the sampled one.
        """
        factor = two_to(np.minimum(sampled.exponent - self.exponent, 1000))
        error = np.maximum(np.sqrt(sampled.variance), floor) * factor
        agreed = abs(sampled.value * factor - self.value) <= _BARS * (error + self.error)
        if max(map(tail_index, sampled.extremes.T), default=np.inf) < _SPIKY:
            agreed |= abs(sampled.value * factor) < abs(self.value)  # they have missed a peak
        if not (agreed & (self.error <= error)).all():
            return None
        covariance = np.pad(self.error**2, (0, len(sampled.covariance) - len(self.error)))
        return replace(
            sampled,
            exponent=self.exponent,
            value=self.value,
            size=self.size,
            covariance=covariance,
            dof=np.inf,
            extremes=sampled.extremes[:0],
        )

    def describe(self) -> str:
        orders = " x ".join(map(str, self.orders.tolist()))
        if self.rank == 1:
            what = f"a sum of {self.boxes} products" if self.boxes > 1 else "a product"
            return f"f is {what}: a rule for each factor gave the result, and samples agree"
        if self.rank == 0:
            return (
                f"f is rough at one point: rules in {self.boxes} pyramids around it gave the "
                "result, and samples agree"
            )
        if self.rank:
            return (
                f"f is smooth and of rank {self.rank}: some lines of a product rule gave the "
                "result, and samples agree"
            )
        if self.boxes > 1:
            return f"Gauss's rules in {self.boxes:,} boxes gave the result, and samples agree"
        return f"f is smooth: a product rule of {orders} points gave the result, and samples agree"
