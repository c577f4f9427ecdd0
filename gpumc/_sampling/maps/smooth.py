"""A smooth map of each axis: a piecewise quadratic, whose pieces shrink geometrically toward
both ends so that it can follow a tail or a singularity."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._util.records import record, require
from .base import KernelMap, Mapped

OCTAVES = 20  # as in kernels/shared/maps/smooth.cuh
_INNERMOST = 0.5 / 2**OCTAVES


@record("map.smooth", table="real[dim,pieces,2,4]")
@dataclass(frozen=True, eq=False)
class SmoothMap(KernelMap):
    table: np.ndarray  # (dim, piece, end, 4): start, slope and bend in the distance from the end

    kernel = "smooth"

    def _check(self) -> None:
        require(self.table.shape[1] == OCTAVES * 2**self.digits, "the pieces of a smooth map")

    def describe(self) -> str:
        return "through a smooth map of each axis"

    @property
    def parameters(self) -> tuple[np.ndarray, int]:
        return self.table, self.digits

    @property
    def digits(self) -> int:
        """An octave has 2^digits pieces."""
        return (self.table.shape[1] // OCTAVES).bit_length() - 1

    @staticmethod
    @cache
    def distances(digits: int) -> np.ndarray:
        """How far each edge of a piece lies from its end of the axis, up to the middle."""
        starts = np.outer(2.0 ** np.arange(OCTAVES), 1 + np.arange(2**digits) / 2**digits)
        return np.append(_INNERMOST * (starts.ravel() - 1), 0.5)

    @classmethod
    def through(cls, x: np.ndarray, slope: np.ndarray, digits: int) -> "SmoothMap":
        """Builds the map that has the values `x` at the edges, and nearly these slopes. Both
        have the shape (end, dim, edge)."""
        edges = cls.distances(digits)
        step, inner, outer = edges[1:] - edges[:-1], slope[..., 1:], slope[..., :-1]
        mean = (x[..., 1:] - x[..., :-1]) / step
        tilt = np.minimum(np.maximum((inner - outer) / (inner + outer), -0.98), 0.98) * mean
        table = np.zeros((x.shape[1], len(step), 2, 4))
        fields = table.transpose(3, 2, 0, 1)
        fields[0], fields[1], fields[2] = x[..., :-1], mean - tilt, tilt / step
        return cls(table)

    def invert(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distances, starts = self.distances(self.digits)[:-1], self.table[..., 0]
        knots = np.concatenate([distances, 1 - distances[::-1]])
        edges = np.concatenate([starts[..., 0], starts[:, ::-1, 1]], axis=1)
        piece = np.array([row[1:-1].searchsorted(line) for row, line in zip(edges, x)])
        flat = piece + len(knots) * np.arange(len(x))[:, None]
        left, knot = edges.take(flat), knots.take(piece)
        density = (knots.take(piece + 1) - knot) / (edges.take(flat + 1) - left + 1e-300)
        return knot + (x - left) * density, np.log(density).sum(axis=0)

    def apply(self, u: np.ndarray, component: np.ndarray | None) -> Mapped:
        info, jacobian = np.finfo(u.dtype), np.ones(u.shape[1], u.dtype)
        word, shift = f"i{u.itemsize}", info.nmant - self.digits
        first = np.array(_INNERMOST, u.dtype).view(word) >> shift
        for line, table in zip(u, self.table.astype(u.dtype, copy=False)):
            distance = np.minimum(line, 1 - line) + _INNERMOST
            leading = np.minimum(distance, (1 - info.epsneg) / 2).view(word) >> shift
            t = distance - (leading << shift).view(u.dtype)
            start, slope, bend, _ = (
                table.reshape(-1, 4).take(2 * (leading - first) + (line > 0.5), 0).T
            )
            bend = bend * t
            slope = slope + bend
            jacobian *= abs(slope + bend)
            line[:] = start + slope * t
        return Mapped(u, jacobian)
