"""VEGAS's grid: each axis has equal bins in u, which stretch linearly to the given edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .base import KernelMap, Mapped


@dataclass(frozen=True, eq=False)
class GridMap(KernelMap):
    edges: np.ndarray  # (dim, bins + 1)

    kernel = "grid"

    def describe(self) -> str:
        return "through a grid on each axis"

    @cached_property
    def parameters(self) -> tuple[np.ndarray, int]:
        bins = self.edges.shape[1] - 1
        slope = np.diff(self.edges) * bins
        return np.stack([self.edges[:, :-1] - slope * (np.arange(bins) / bins), slope], -1), bins

    def apply(self, u: np.ndarray, component: np.ndarray | None) -> Mapped:
        tables, bins = self.parameters
        # The factor is a little short, so that u = 1 is in the last bin.
        marks = (u * (u.dtype.type(bins) * (1 - 8 * np.finfo(u.dtype).epsneg))).astype(np.intp)
        jacobian = np.ones(u.shape[1], u.dtype)
        for line, mark, table in zip(u, marks, tables.astype(u.dtype, copy=False)):
            intercept, slope = table.take(mark, axis=0).T
            line *= slope
            line += intercept
            jacobian *= slope
        return Mapped(u, jacobian, marks)
