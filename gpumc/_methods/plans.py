"""A plan: a point set, and the boxes and maps that it is taken through."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.batch import Boxes, power_of_two_below
from .._sampling.maps import Map, Mixture, SmoothMap, margin_logit
from .blocks import Design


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
