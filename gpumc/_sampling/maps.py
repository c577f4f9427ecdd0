"""Importance maps of the unit cube onto itself: the reference for kernels/shared/maps/maps.cuh."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True, eq=False)
class StepMap:
    """VEGAS's grid: each axis has equal bins in u, which stretch to edges[axis]."""

    number: ClassVar[int] = 1  # MAP_GRID
    edges: np.ndarray

    @property
    def bins(self) -> int:
        return self.edges.shape[1] - 1

    @cached_property
    def table(self) -> np.ndarray:
        slope = np.diff(self.edges) * self.bins
        return np.stack(
            [self.edges[:, :-1] - slope * (np.arange(self.bins) / self.bins), slope], -1
        )

    def apply(self, u: np.ndarray, component: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mapped points, their Jacobians and their bins. `u` is overwritten."""
        marks, jacobian = find_bins(u, self.bins), np.ones(u.shape[1], u.dtype)
        for line, mark, table in zip(u, marks, self.table.astype(u.dtype, copy=False)):
            intercept, slope = table.take(mark, axis=0).T
            line *= slope
            line += intercept
            jacobian *= slope
        return u, jacobian, marks


def find_bins(u: np.ndarray, bins: int) -> np.ndarray:
    return (u * (u.dtype.type(bins) * (1 - 8 * np.finfo(u.dtype).epsneg))).astype(np.intp)


OCTAVES = 20  # as in kernels/shared/maps/maps.cuh
_INNERMOST = 0.5 / 2**OCTAVES


@dataclass(frozen=True, eq=False)
class SmoothMap:
    """A piecewise quadratic on each axis, whose pieces shrink geometrically toward both ends."""

    number: ClassVar[int] = 2  # MAP_SMOOTH
    table: np.ndarray  # (dim, piece, end, 4): start, slope and bend in the distance from the end

    @property
    def bins(self) -> int:
        """The log, to base 2, of the pieces in an octave."""
        return (self.table.shape[1] // OCTAVES).bit_length() - 1

    @staticmethod
    @cache
    def distances(bins: int) -> np.ndarray:
        """Of the edges of the pieces from their end of the axis, up to its middle."""
        starts = np.outer(2.0 ** np.arange(OCTAVES), 1 + np.arange(2**bins) / 2**bins)
        return np.append(_INNERMOST * (starts.ravel() - 1), 0.5)

    @classmethod
    def through(cls, x: np.ndarray, slope: np.ndarray, bins: int) -> "SmoothMap":
        """Exactly through `x` at the edges, and with nearly their slopes; both (end, dim, edge)."""
        edges = cls.distances(bins)
        step, inner, outer = edges[1:] - edges[:-1], slope[..., 1:], slope[..., :-1]
        mean = (x[..., 1:] - x[..., :-1]) / step
        tilt = np.minimum(np.maximum((inner - outer) / (inner + outer), -0.98), 0.98) * mean
        table = np.zeros((x.shape[1], len(step), 2, 4))
        fields = table.transpose(3, 2, 0, 1)
        fields[0], fields[1], fields[2] = x[..., :-1], mean - tilt, tilt / step
        return cls(table)

    def invert(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Roughly: the points that map to `x`, and the log of the density there."""
        distances, starts = self.distances(self.bins)[:-1], self.table[..., 0]
        knots = np.concatenate([distances, 1 - distances[::-1]])
        edges = np.concatenate([starts[..., 0], starts[:, ::-1, 1]], axis=1)
        piece = np.array([own[1:-1].searchsorted(line) for own, line in zip(edges, x)])
        flat = piece + len(knots) * np.arange(len(x))[:, None]
        left, knot = edges.take(flat), knots.take(piece)
        density = (knots.take(piece + 1) - knot) / (edges.take(flat + 1) - left + 1e-300)
        return knot + (x - left) * density, np.log(density).sum(axis=0)

    def apply(self, u: np.ndarray, component: Any) -> tuple[np.ndarray, np.ndarray, None]:
        info, jacobian = np.finfo(u.dtype), np.ones(u.shape[1], u.dtype)
        word, shift = f"i{u.itemsize}", info.nmant - self.bins
        first = np.array(_INNERMOST, u.dtype).view(word) >> shift
        for line, table in zip(u, self.table.astype(u.dtype, copy=False)):
            distance = np.minimum(line, 1 - line) + _INNERMOST
            digits = np.minimum(distance, (1 - info.epsneg) / 2).view(word) >> shift
            t = distance - (digits << shift).view(u.dtype)
            start, slope, bend, _ = (
                table.reshape(-1, 4).take(2 * (digits - first) + (line > 0.5), 0).T
            )
            bend = bend * t
            slope = slope + bend
            jacobian *= abs(slope + bend)
            line[:] = start + slope * t
        return u, jacobian, None


@dataclass(frozen=True, eq=False)
class Mixture:
    """The uniform density, and heavy-tailed bumps in z = margin_logit(x). See
    kernels/shared/maps/mixture.cuh."""

    number: ClassVar[int] = 3  # MAP_MIXTURE
    max_dim: ClassVar[int] = 32
    shares: np.ndarray  # the uniform's first
    means: np.ndarray  # (bumps, dim)
    factors: np.ndarray  # (bumps, dim, dim), lower triangular
    tail: float  # like the degrees of freedom of Student's t
    margin: float

    @property
    def bins(self) -> int:
        return len(self.means)

    @cached_property
    def _inverses(self) -> np.ndarray:
        return np.linalg.inv(self.factors)

    @property
    def log_heights(self) -> np.ndarray:
        volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        per_axis = np.log1p(-2 * self.margin) - np.log(2 * np.pi) / 2
        return np.log(self.shares[1:]) - volumes + self.means.shape[1] * per_axis

    @cached_property
    def table(self) -> np.ndarray:
        dim = self.means.shape[1]
        kept = np.column_stack([np.tri(dim, dtype=bool), np.ones(dim, bool)])
        forward = np.concatenate([self.factors, self.means[..., None]], axis=2)
        back = np.concatenate([self._inverses, -self._inverses @ self.means[..., None]], axis=2)
        bumps = np.full(self.bins, self.tail), self.log_heights, forward[:, kept], back[:, kept]
        return np.append([self.shares[0], self.margin], np.column_stack(bumps))

    def radii(self, z: np.ndarray) -> np.ndarray:
        """Shape (bumps, n): the squared distances from the bumps, each in its own measure."""
        g = (self._inverses.reshape(-1, len(z)) @ z).reshape(-1, *z.shape)
        g -= self._inverses @ self.means[..., None]
        return np.einsum("kin,kin->kn", g, g)

    def log_bumps(self, radii: np.ndarray) -> np.ndarray:
        """The log of each bump's density in z, times its share."""
        t = np.maximum(radii / self.tail, 1e-300)
        log = np.log1p(t)
        shape = (self.means.shape[1] - 2) / 2 * np.log(log / t) - (self.tail / 2 + 1) * log
        return self.log_heights[:, None] + shape

    def apply(self, u: np.ndarray, component: Any) -> tuple[np.ndarray, np.ndarray, None]:
        from scipy.special import expit, ndtri

        z = u.astype(np.float64)
        for own in np.unique(component):
            chosen = component == own
            if own == 0:
                z[:, chosen] = margin_logit(z[:, chosen], self.margin)
                continue
            n = ndtri(z[:, chosen])
            t = np.maximum((n * n).sum(axis=0) / self.tail, 1e-300)
            n *= np.sqrt(np.expm1(t) / t)
            z[:, chosen] = self.factors[own - 1] @ n + self.means[own - 1, :, None]
        inward = (expit(-abs(z)) - self.margin) / (1 - 2 * self.margin)
        kept = np.where(inward > 0, inward, 0.3183 + 0.00314 * np.arange(len(u))[:, None])
        u[...] = np.where(z < 0, kept, 1 - kept)
        return u, ((inward > 0).all(axis=0) / self.density(z)).astype(u.dtype), None

    def density(self, z: np.ndarray) -> np.ndarray:
        """In x, at the points z."""
        logs = self.log_bumps(self.radii(z)) - log_logistic(z)
        return self.shares[0] + np.exp(np.minimum(logs, 700)).sum(axis=0)


def margin_logit(x: np.ndarray, margin: float) -> np.ndarray:
    x, span = x.astype(np.float64, copy=False), 1 - 2 * margin
    return np.log((margin + span * x) / (margin + span * (1 - x)))


def log_logistic(z: np.ndarray) -> np.ndarray:
    """The log of the uniform density, in z = logit(x)."""
    return -abs(z).sum(axis=0) - 2 * np.log((1 + np.exp(-abs(z))).prod(axis=0))


Map = StepMap | SmoothMap | Mixture
STORED = SmoothMap, Mixture


def unit_limits(dim: int, dtype: Any) -> np.ndarray:
    return np.array([[0, 1]], dtype).repeat(dim, axis=0)


def off_the_ends(u: np.ndarray) -> np.ndarray:
    """In place: a cell or a map may round a coordinate onto 0 or 1."""
    info = np.finfo(u.dtype)
    return (
        u if u.min() >= info.tiny and u.max() < 1 else np.clip(u, info.tiny, 1 - info.epsneg, out=u)
    )


def into_limits(u: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """From the open unit cube to the box, in place. `limits` is as in kernels/shared/plan.cuh."""
    if limits[:, 0].any() or (limits[:, 1] != 1).any():
        u *= limits[:, 1:]
        u += limits[:, :1]
    return u
