"""Importance maps of the unit cube onto itself: the reference for kernels/maps.cuh."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np


@dataclass(frozen=True, eq=False)
class StepMap:
    """VEGAS's grid: each axis has equal bins in u, which stretch to edges[axis]."""

    number: ClassVar[int] = 1  # MAP_GRID
    edges: np.ndarray

    @property
    def bins(self) -> int:
        return self.edges.shape[1] - 1

    def table(self) -> np.ndarray:
        return np.stack([self.edges[:, :-1], np.diff(self.edges)], axis=-1)

    def apply(self, table: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mapped points, their Jacobians and their bins. `u` is overwritten."""
        u *= self.bins
        whole = np.minimum(np.floor(u), self.bins - 1)
        u -= whole
        bins = whole.astype(np.intp)
        flat = 2 * (bins + self.bins * np.arange(len(u))[:, None])
        width = table.ravel()[1:].take(flat)
        u *= width
        u += table.take(flat)
        width *= self.bins
        return u, width.prod(axis=0), bins


Map = StepMap


def into_limits(u: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """From the unit cube to the box, in place. `limits` is as in kernels/plan.cuh."""
    lower, width, low, high = limits.T[:, :, None]
    if (width != 1).any():
        u *= width
    if lower.any():
        u += lower
    if (u.min(axis=1, keepdims=True) < low).any() or (u.max(axis=1, keepdims=True) > high).any():
        np.clip(u, low, high, out=u)
    return u
