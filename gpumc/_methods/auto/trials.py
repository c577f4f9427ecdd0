"""A learnt plan, and what a short run of it predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.batch import Batch
from ..._core.tally import Tally
from ..._results.estimate import Estimate
from ..blocks import Streams
from ..plans import Candidate
from ..quasi import replicate_estimate
from .target import Witnesses


@dataclass(frozen=True, eq=False)
class Trial:
    """Logs, to base 2, for each output that counts."""

    magnitude: np.ndarray
    variance: np.ndarray
    predicted: np.ndarray  # variance of the final run
    points: int

    @classmethod
    def of(
        cls, streams: Streams, batch: Batch, tally: Tally, lines: np.ndarray, final: int
    ) -> "Trial":
        design, count = streams.design, len(streams.numbers)
        estimate = replicate_estimate(streams.absorbed(batch, tally), batch.points.dim)
        assert estimate is not None
        random = Estimate.of_cells(tally, np.tile(design.volumes / count, count)).variance[lines]
        floor = (1e-15 * estimate.size[lines]) ** 2 + 1e-300
        variance, unit = estimate.variance[lines] + floor, estimate.exponent[lines]
        # The gain over random points grows as a power of a net's size; the trial fixes the power.
        gain = np.log2(np.maximum(random / variance, 1))
        shares = design.sizes / design.size
        size = shares @ np.log2(design.sizes * streams.target)
        growth = np.log2(final / 6 / (batch.size / count))
        predicted = (
            np.log2(variance * batch.size / final)
            - np.minimum(gain / max(size - 1, 2), 1.5) * growth
        )
        with np.errstate(divide="ignore"):
            magnitude = np.log2(abs(estimate.value[lines])) + unit
        return cls(magnitude, np.log2(variance) + 2 * unit, predicted + 2 * unit, batch.size)


def witnessed(
    plan: Candidate, witnesses: Sequence[Witnesses], log_total: float, points: int
) -> Candidate:
    """With the risks, for a run of so many points, that are too rare for a trial to show."""
    x, log_f, log_mass = (
        np.concatenate(own, -1) for own in zip(*(vars(w).values() for w in witnesses))
    )
    batch = np.repeat(np.arange(len(witnesses)), [len(w.log_f) for w in witnesses])
    term = np.exp(np.minimum(log_f - plan.log_density(x) - log_total, 200)) / points
    mass = np.exp(np.minimum(log_mass - log_total, 0)) * (term > 0.1 / points**0.5)
    # Where one sample's term would far exceed the mass around it, none is likely to land.
    missed = term > 20 * np.bincount(batch, mass)[batch]
    lost = float(np.bincount(batch, mass * missed).max())
    return replace(
        plan,
        lost=lost,
        exposure=float(np.bincount(batch, mass * ~missed * term).max()) + lost**2,
    )
