"""Learning a smooth density for each axis.

The variance of f / p is least, among products p of one density for each axis, when the mean of
(f / p)^2 is the same at every value of each coordinate (Lepage, 1978). So each density is multiplied
by the root of that mean until nothing changes. Its logarithm is piecewise linear in z = logit(x):
continuous, as quasi-random points need, and exact for a power law at either end.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr, ndtri

from ..._sampling.maps import SmoothMap

_REACH = 36.0  # of z
_BACKGROUND = np.array([-_REACH, -28, -22, -17, -14, -12, -10, *np.arange(-8, 0, 0.25)])
_BACKGROUND = np.concatenate([_BACKGROUND, [0], -_BACKGROUND[::-1]])
_STEEPEST = 0.97  # a density may rise toward an end as fast as distance^-0.97
_MOST_KNOTS = 96


def logit(x: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        x = x.astype(np.float64, copy=False)
        return np.clip(np.log(x / (1 - x)), -_REACH, _REACH)


def _log_slope(z: np.ndarray) -> np.ndarray:
    """Of x against z."""
    return -abs(z) - 2 * np.log1p(np.exp(-abs(z)))


def _interpolate(z: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.array([np.interp(*own) for own in zip(z, knots, values)])


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def tempering(logs: np.ndarray, weights: np.ndarray, wanted: float) -> tuple[float, np.ndarray]:
    """The highest power up to 1 of exp(logs) that leaves so many effective samples, and that
    power. While one sample dominates, a lower power still shows where the peak lies."""
    shifted = logs - logs.max()
    wanted = min(wanted, effective_size(weights * (shifted > -np.inf)) / 3)
    power = 1.0
    while True:
        values = np.exp(np.maximum(power * shifted, -300))
        size = effective_size(values * weights)
        if size >= wanted or power < 1e-9:
            return power, values
        power *= 0.7 if size > wanted / 4 else 0.4


@dataclass(frozen=True, eq=False)
class _Profile:
    """Densities on a grid that is fine enough to take each as exponential between its points."""

    z: np.ndarray
    logs: np.ndarray  # of the density in z, normalised
    mass: np.ndarray  # between the points
    log_total: np.ndarray

    @classmethod
    def of(cls, knots: np.ndarray, logs: np.ndarray, parts: int) -> "_Profile":
        inner = knots[:, 1:-2, None] + np.diff(knots[:, 1:-1])[..., None] * (np.arange(parts) / parts)
        background = np.broadcast_to(_BACKGROUND, (len(knots), len(_BACKGROUND)))
        z = np.sort(np.column_stack([inner.reshape(len(knots), -1), knots[:, -2], background]))
        own = _interpolate(z, knots, logs) + _log_slope(z)
        top = own.max(axis=1, keepdims=True)
        rise = np.maximum(abs(np.diff(own)), 1e-12)
        mass = np.exp(np.maximum(own[:, 1:], own[:, :-1]) - top) * np.diff(z) * -np.expm1(-rise) / rise
        total = mass.sum(axis=1, keepdims=True)
        return cls(z, own - top - np.log(total), mass / total, top + np.log(total))

    def quantiles(self, shares: np.ndarray, upper: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """z with these shares of the mass below it, or above it; and the log-density there."""
        way = -1 if upper else 1
        z, logs, mass = way * self.z[:, ::way], self.logs[:, ::way], self.mass[:, ::way]
        below = np.cumsum(mass, axis=1) - mass
        piece = np.array([own.searchsorted(shares, "right") for own in below]) - 1
        rows = np.arange(len(z))[:, None]
        start, log = z[rows, piece], logs[rows, piece]
        rise = logs[rows, piece + 1] - log
        rise = np.where(abs(rise) < 1e-9, 1e-9, rise)
        fraction = np.minimum((shares - below[rows, piece]) / mass[rows, piece], 1 - 1e-15)
        along = np.log1p(fraction * np.expm1(rise)) / rise
        return way * (start + along * (z[rows, piece + 1] - start)), log + along * rise


@dataclass(frozen=True, eq=False)
class Warp:
    knots: np.ndarray  # (dim, count), in z, from -_REACH to _REACH
    logs: np.ndarray  # of each axis's density in x
    variance: float = np.inf  # of f over the density before this one, relative to its mean squared
    settled: bool = False  # whether that needed no tempering

    @classmethod
    def uniform(cls, dim: int) -> "Warp":
        return cls(np.tile([-_REACH, -1, 1, _REACH], (dim, 1)), np.zeros((dim, 4)))

    def broadened(self) -> "Warp":
        """For training, which has to see the tails in order to get them right."""
        share = min(0.15, 0.8 / len(self.knots))
        wide = self.logs / 3
        wide = wide - _Profile.of(self.knots, wide, 1).log_total
        return Warp(self.knots, np.logaddexp(self.logs + np.log1p(-share), wide + np.log(share)))

    def map(self, bins: int) -> SmoothMap:
        profile = _Profile.of(self.knots, self.logs, 2 if bins < 4 else 6)
        shares = SmoothMap.distances(bins)
        z, logs = np.stack([profile.quantiles(shares, upper) for upper in (False, True)], axis=-1)
        x = expit(z)
        x[:, 0], x[:, -1, 1] = (0, 1), x[:, -1, 0]
        return SmoothMap.through(x, np.exp(_log_slope(z) - logs), bins)

    def _new_knots(self, count: int, samples: int) -> np.ndarray:
        """Evenly spaced in the normal scores of the training density, which reach its tails."""
        scores = np.linspace(-1, 1, count) * -ndtri(min(count / 4 / samples, 0.05))
        broad = self.broadened()
        knots = _Profile.of(broad.knots, broad.logs, 1).quantiles(ndtr(scores))[0]
        knots = np.clip(knots, 1 - _REACH, _REACH - 1) + 1e-11 * np.arange(count)
        return np.pad(knots, ((0, 0), (1, 1)), constant_values=((0, 0), (-_REACH, _REACH)))

    def refit(self, x: np.ndarray, log_f: np.ndarray, log_jacobian: np.ndarray) -> "Warp":
        """From samples of log |f|, drawn with the density exp(-log_jacobian)."""
        dim, size = x.shape
        _, squares = tempering(2 * (log_f + log_jacobian), np.ones(size), _wanted(dim, size))
        information = max(effective_size(squares), size / (4 * self.variance) * (self.variance < 0.1))
        count = int(np.clip(KN * information**0.2, 4, _MOST_KNOTS))
        knots = self._new_knots(count, size)
        logs = _interpolate(knots, self.knots, self.logs)
        broad = _interpolate(knots, self.knots, self.broadened().logs)

        # Each sample is shared between the two knots around it; the outermost knots have none.
        z, offsets = logit(x), (count + 2) * np.arange(dim)[:, None]
        place = _interpolate(z, knots, np.arange(count + 2.0) + offsets)
        left = np.minimum(place.astype(np.intp), offsets + count)
        place -= left

        def at_samples(values: np.ndarray) -> np.ndarray:
            return values.take(left) + np.diff(values, append=0).take(left) * place

        def at_knots(values: np.ndarray) -> np.ndarray:
            total, upper = (np.bincount(left.ravel(), v.ravel(), logs.size) for v in (values, values * place))
            total = (total - upper + np.roll(upper, 1)).reshape(logs.shape)
            total[:, [1, -2]] += total[:, [0, -1]]
            return np.maximum(total[:, 1:-1], 0)

        log_p = at_samples(logs).sum(axis=0)
        weights = np.exp(log_p + log_jacobian - (log_p + log_jacobian).max())
        weights /= weights.mean()
        power, squares = tempering(2 * (log_f - log_p), weights, _wanted(dim, size))
        squares /= squares @ weights / size
        ratios = np.exp(log_f - log_p - (log_f - log_p).max())
        variance = max(float((ratios**2 @ weights) * size / (ratios @ weights) ** 2 - 1), 1e-12)
        noise = max(float(((squares - 1) * weights) @ ((squares - 1) * weights)) / size, 1e-12)

        # Along the axis in question every sample counts, however thin the density is there.
        own = weights * np.exp(at_samples(broad - logs))
        counts = at_knots(own)
        prior = PRIOR * min(noise, size / 4) + 1e-3
        means = (at_knots(own * squares) + prior) / (counts + prior)
        # An axis whose means are flat to within their noise is left alone (James and Stein, 1961).
        chi2 = 1.5 * ((means - 1) ** 2 * (counts + prior)).sum(axis=1, keepdims=True) / noise
        trust = np.maximum(1 - JS * count / np.maximum(chi2, 1e-9), 0)
        logs[:, 1:-1] += trust * np.log(np.maximum(means, 1e-4)) / 2
        if power < 1:
            logs[:, 1:-1] += trust * np.log(np.maximum(means, 1e-4)) / 2 * BOLD
        floor = np.clip(FLOOR * variance / dim, 1e-6, MAXFLOOR / max(dim / 4, 1))
        return Warp(knots, _finished(knots, logs, floor), variance, power == 1)


KN, PRIOR, JS, BOLD, FLOOR, MAXFLOOR = 3.0, 0.3, 0.8, 0.0, 0.03, 0.01


def _wanted(dim: int, size: int) -> float:
    return min(20 + 4 * dim, size / 8)


def _finished(knots: np.ndarray, logs: np.ndarray, floor: float) -> np.ndarray:
    """With power laws out to the ends, a uniform floor, and unit mass."""
    for end, last, before in ((0, 1, 2), (-1, -2, -3)):
        slope = (logs[:, last] - logs[:, before]) / abs(knots[:, last] - knots[:, before])
        # Only a rise that is near its end of the axis can be a singularity there.
        slope = np.clip(slope, -4, _STEEPEST) * ((slope < 0) | (knots[:, last] * knots[:, end] > 3 * _REACH))
        logs[:, end] = logs[:, last] + slope * (abs(slope) > 0.1) * abs(knots[:, end] - knots[:, last])
    logs = logs - _Profile.of(knots, logs, 1).log_total
    return np.logaddexp(logs + np.log1p(-floor), np.log(floor))
