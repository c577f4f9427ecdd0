"""Randomised quasi-Monte Carlo.

A low-discrepancy sequence fills the cube more evenly than random points do, but gives no error
estimate. So it is randomised several times, independently. Each replicate's mean is an unbiased
estimate, and their spread gives a Student-t interval. The error falls faster than 1 / sqrt(n), so
few long replicates beat many short ones; and it is least when their length is a power of two.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._batch import Batch, power_of_two_below
from .._estimate import Estimate
from .._sampling.point_sets import PointSet
from .._tally import Tally, factors, product_count, two_to
from .base import Controller, Method, Outline
from .blocks import Streams

_FEWEST_REPLICATES = 8


@dataclass(frozen=True)
class Quasi(Method):
    kind: str

    @property
    def _name(self) -> str:
        return self.kind

    def _first_points(self, dim: int, key: int, budget: int) -> PointSet:
        return PointSet(self.kind, dim, key)

    def _start(self, outline: Outline) -> Controller:
        return QuasiRun(outline, self.kind, Streams(0, replicates_for(outline.budget)))


def replicates_for(budget: int, fewest: int = _FEWEST_REPLICATES) -> int:
    """The fewest replicates whose length is a power of two and that use 90% of the budget."""
    length = power_of_two_below(budget // fewest)
    while budget // length * length < 0.9 * budget:
        length //= 2
    return budget // length


def extended(streams: Streams, budget: int) -> Streams:
    """With the roundest target within the budget: a power of two if one is in reach."""
    most = streams.done + budget // streams.number
    step = power_of_two_below(most ^ streams.done)
    return replace(streams, target=most // step * step)


def replicate_estimate(streams: Streams) -> Estimate | None:
    tally = streams.tally
    if tally is None or streams.peaks is None:
        return None
    count, samples = streams.number, streams.number * streams.done
    pooled = Estimate.of_cells(tally, np.full(count, 1 / count))
    factor = two_to(tally.exponent - pooled.exponent)
    means = tally.mean * factor
    value = pooled.value + (means - pooled.value).mean(axis=0)
    a, b = factors(tally.outputs, product_count(tally.outputs, covariance=True))
    deviation = means - value
    covariance = (deviation[:, a] * deviation[:, b]).sum(axis=0) / (count * (count - 1))

    # Replicates of an indicator often count exactly the same number of hits, by luck. That all
    # agree only shows that a different count is rarer than about one replicate in `count`.
    peak = (tally.peak * factor).max(axis=0)
    two_valued = np.isclose(abs(value) * samples, peak * pooled.nonzero, rtol=1e-9, atol=0)
    lucky = two_valued & (pooled.nonzero < samples) & (np.ptp(tally.nonzero, axis=0) == 0)
    covariance[: tally.outputs] += lucky * (peak / streams.done) ** 2 / count**2
    return replace(
        pooled, value=value, covariance=covariance, dof=count - 1, extremes=streams.peaks / samples
    )


@dataclass(eq=False)
class QuasiRun(Controller):
    kind: str
    replicates: Streams

    reuses_probe = True
    fewest = 1
    first_round = 2**13
    growth = 1.0, 1.0

    @property
    def name(self) -> str:
        return self.kind

    def begin(self, budget: int, shrink: float | None) -> None:
        self.replicates = extended(self.replicates, budget)

    def plan(self, capacity: int) -> Iterator[Batch]:
        template = Batch.run_of(PointSet(self.kind, self.outline.dim, self.outline.key), 0, 1)
        return self.replicates.plan(template, capacity, self.outline.probe.outputs)

    def absorb(self, batch: Batch, tally: Tally) -> None:
        self.replicates = self.replicates.absorbed(batch, tally)
        if self.replicates.done == self.replicates.target and (estimate := self.estimate()):
            self.iterations = (*self.iterations, estimate)

    def estimate(self) -> Estimate | None:
        return replicate_estimate(self.replicates)

    def notes(self) -> tuple[str, ...]:
        return (f"{self.replicates.number} randomisations of {self.replicates.done:,} points",)
