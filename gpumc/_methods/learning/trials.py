"""A learnt plan, and what a short run of it predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._batch import Batch, Boxes, power_of_two_below
from ..._estimate import Estimate
from ..._sampling.maps import Map, Mixture, SmoothMap, margin_logit
from ..._tally import Tally
from ..blocks import Design, Streams
from ..quasi import replicate_estimate
from .target import Witnesses


def net_sizes(shares: np.ndarray, total: int) -> np.ndarray:
    """Powers of two, as nearly in proportion to `shares` as `total` points allow."""
    ideal = 1 + shares / shares.sum() * max(total - len(shares), 0)
    sizes = 2 ** np.floor(np.log2(ideal) + 1e-9).astype(np.int64)
    for _ in range(3):
        order = np.argsort(-(ideal / sizes).astype(np.float32), kind="stable")
        order = order[sizes[order] <= total - sizes.sum()]
        sizes[order[np.cumsum(sizes[order]) <= total - sizes.sum()]] *= 2
    return sizes


@dataclass(frozen=True, eq=False)
class Candidate:
    """A plan, before its size is fixed. `shares` are those of its boxes or components."""

    name: str
    kind: str = "sobol"
    map: Map | None = None
    boxes: Boxes | None = None
    shares: np.ndarray | None = None
    lost: float = 0.0  # the share of the integral of |f| that training saw and the plan would miss
    exposure: float = 0.0  # the relative variance from that, and from what it samples too thinly
    blind: float = 0.0  # the relative error that the ends of its map may hide from the replicates

    @property
    def cells(self) -> int:
        return 1 if self.shares is None else len(self.shares)

    def design(self, points: int) -> tuple[Design, int]:
        """With at most so many points in a stream, and the number of steps that takes."""
        if self.shares is None:
            return Design(self.kind, self.map), power_of_two_below(points)
        sizes = net_sizes(self.shares, points)
        own = self.map if self.boxes else replace(self.map, shares=sizes / sizes.sum())  # type: ignore[type-var]
        return Design(self.kind, own, self.boxes, sizes // sizes.min()), int(sizes.min())

    def describe(self) -> str:
        points = "lattice points" if self.kind == "lattice" else "Sobol points"
        if isinstance(self.map, Mixture):
            return f"{points} from a mixture of {self.map.bins} bumps"
        warp = " through a smooth map of each axis" if self.map else ""
        return points + (f" in {self.cells:,} boxes" if self.boxes else "") + warp

    def log_density(self, x: np.ndarray) -> np.ndarray:
        if isinstance(self.map, Mixture):
            return np.log(self.map.density(margin_logit(x, self.map.margin)))
        u, logs = (
            self.map.invert(x) if isinstance(self.map, SmoothMap) else (x, np.zeros(x.shape[1]))
        )
        if self.boxes and self.shares is not None:
            inside = np.ones((self.cells, x.shape[1]), bool)
            for line, lower, width in zip(u, self.boxes.lower.T, self.boxes.width.T):
                inside &= (lower[:, None] <= line) & (line <= (lower + width)[:, None])
            logs += np.log(self.shares / self.boxes.width.prod(axis=1))[inside.argmax(axis=0)]
        return logs

    def witnessed(
        self, witnesses: Sequence[Witnesses], log_total: float, points: int
    ) -> "Candidate":
        """With the risks, for a run of so many points, that are too rare for a trial to show."""
        x, log_f, log_mass = (
            np.concatenate(own, -1) for own in zip(*(vars(w).values() for w in witnesses))
        )
        batch = np.repeat(np.arange(len(witnesses)), [len(w.log_f) for w in witnesses])
        term = np.exp(np.minimum(log_f - self.log_density(x) - log_total, 200)) / points
        mass = np.exp(np.minimum(log_mass - log_total, 0)) * (term > 0.1 / points**0.5)
        # Where one sample's term would far exceed the mass around it, none is likely to land.
        missed = term > 20 * np.bincount(batch, mass)[batch]
        lost = float(np.bincount(batch, mass * missed).max())
        return replace(
            self,
            lost=lost,
            exposure=float(np.bincount(batch, mass * ~missed * term).max()) + lost**2,
        )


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
