"""Learning a smooth density for each axis.

The variance of f / p is least, among products p of one density for each axis, when the mean of
(f / p)^2 is the same at every value of each coordinate (Lepage, 1978). So each density is
multiplied by the root of that mean until nothing changes. Its logarithm is piecewise linear in
z = logit(x): continuous, as quasi-random points need, and exact for a power law at either end.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from statistics import NormalDist

import numpy as np

from ...._sampling.maps import SmoothMap
from .weights import effective_size, tempering

_REACH = 80.0  # of z
_INNER_REACH = 35.0  # of the knots that are fitted; beyond it, x cannot be told from 1
_BACKGROUND = np.array(
    [-_REACH, -56, -42, -36, -28, -22, -17, -14, -12, -10, *np.arange(-8, 0, 0.25)]
)
_BACKGROUND = np.concatenate([_BACKGROUND, [0], -_BACKGROUND[::-1]])
_STEEPEST = 0.999  # a density may rise toward an end as fast as this power of 1 / distance
_MOST_KNOTS = 96
_OUTWARD = np.array([-1.0, 1.0])


def _within(values: np.ndarray, reach: float) -> np.ndarray:
    return np.minimum(np.maximum(values, -reach), reach)


def logit(x: np.ndarray) -> np.ndarray:
    x = x.astype(np.float64, copy=False)
    return _within(np.log(x / (1 - x)), _REACH)


def _log_slope(z: np.ndarray) -> np.ndarray:
    """Of x against z."""
    size = -abs(z)
    return size - 2 * np.log(1 + np.exp(size))


def _interpolate(z: np.ndarray, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With all the axes laid end to end. Beyond its knots, an axis keeps its last value."""
    origins = 4 * _REACH * np.arange(len(z))[:, None]
    return np.interp(_within(z, knots[0, -1]) + origins, (knots + origins).ravel(), values.ravel())


def _masses(z: np.ndarray, logs: np.ndarray) -> np.ndarray:
    heights = np.exp(logs)
    rise, upper, lower = logs[:, 1:] - logs[:, :-1], heights[:, 1:], heights[:, :-1]
    mean = np.divide(upper - lower, rise, out=(upper + lower) / 2, where=abs(rise) > 1e-4)
    return mean * (z[:, 1:] - z[:, :-1])


@dataclass(frozen=True, eq=False)
class _Profile:
    """Densities on a grid that is fine enough to take each as exponential between its points."""

    z: np.ndarray
    logs: np.ndarray  # of the density in z, normalised
    mass: np.ndarray  # between the points

    @classmethod
    def of(cls, knots: np.ndarray, logs: np.ndarray, parts: int) -> "_Profile":
        left, right = knots[:, 1:-2], knots[:, 2:-1]
        background = _BACKGROUND[None].repeat(len(knots), axis=0)
        inner = [left + (right - left) * (k / parts) for k in range(1, parts)]
        z = np.concatenate([knots[:, 1:-1], *inner, background], axis=1)
        z.sort()
        own = _interpolate(z, knots, logs) + _log_slope(z)
        own -= own.max(axis=1, keepdims=True)
        mass = _masses(z, own)
        total = mass.sum(axis=1, keepdims=True)
        return cls(z, own - np.log(total), mass / total)

    def quantiles(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z with these shares of the mass below it, and the log-density there."""
        below: np.ndarray = np.zeros(self.z.shape)
        self.mass.cumsum(axis=1, out=below[:, 1:])
        piece: np.ndarray = np.array([own.searchsorted(shares, "right") for own in below[:, 1:-1]])
        piece += below.shape[1] * np.arange(len(below))[:, None]
        start, log, mass = self.z.take(piece), self.logs.take(piece), below.take(piece)
        piece += 1
        rise = self.logs.take(piece) - log + 1e-11
        fraction = np.minimum((shares - mass) / (below.take(piece) - mass), 1 - 1e-15)
        along = np.log1p(fraction * np.expm1(rise))
        return start + along / rise * (self.z.take(piece) - start), log + along

    def map(self, bins: int) -> SmoothMap:
        # Each end is measured from itself, which keeps the upper tail as exact as the lower.
        both = _Profile(
            np.concatenate([self.z, -self.z[:, ::-1]]),
            *(np.concatenate([own, own[:, ::-1]]) for own in (self.logs, self.mass)),
        )
        z, logs = (a.reshape(2, len(self.z), -1) for a in both.quantiles(SmoothMap.distances(bins)))
        odds = np.exp(z)
        far = 1 / (1 + odds)
        x = odds * far
        slope = x * far * np.exp(-logs)
        x[1] = np.where(z[1] < 0, 1 - x[1], far[1])
        x[0, :, 0], x[1, :, 0], x[1, :, -1] = 0, 1, x[0, :, -1]
        return SmoothMap.through(x, slope, bins)


@dataclass(frozen=True, eq=False)
class Warp:
    knots: np.ndarray  # (dim, count), in z, of which the outermost only continue the fit
    logs: np.ndarray  # of each axis's density in x
    margin: float  # the density is level within this distance of the ends
    variance: float = np.inf  # of f over the density, relative to its mean squared
    settled: bool = False  # whether the last fit needed no tempering

    @classmethod
    def uniform(cls, dim: int, margin: float) -> "Warp":
        return cls(np.tile([-_REACH, -1, 1, _REACH], (dim, 1)), np.zeros((dim, 4)), margin)

    @cached_property
    def _broad(self) -> np.ndarray:
        """A wider density for training, which has to see the tails to get them right."""
        share, wide = min(0.15, 0.8 / len(self.knots)), self.logs / 3
        wide = wide - _log_total(self.knots, wide)
        return np.logaddexp(self.logs + np.log1p(-share), wide + np.log(share))

    @cached_property
    def _broad_profile(self) -> _Profile:
        return _Profile.of(self.knots, self._broad, 2)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        return _Hats(logit(x), self.knots).at_samples(self.logs).sum(axis=0)

    def training_map(self) -> SmoothMap:
        return self._broad_profile.map(bins=1)

    def final_map(self, fine: bool = True) -> SmoothMap:
        # An integrand that is far from a product has mass where each axis alone shows little.
        share = 0.7 * min(self.variance, 1) ** 2
        logs = np.log1p(share * np.expm1(np.minimum(self._broad - self.logs, 300))) + self.logs
        # Small pieces only pay where little variance is left, and large ones stay in the cache.
        fine = fine and len(self.knots) <= 16 and self.variance < 1
        return _Profile.of(self.knots, logs, 6).map(bins=5 if fine else 3)

    def concentration(self) -> float:
        """The mean of the log-density: 0 for the uniform, and more for a narrower one."""
        profile = _Profile.of(self.knots, self.logs, 1)
        logs = profile.logs - _log_slope(profile.z)
        return float((profile.mass * (logs[:, 1:] + logs[:, :-1])).sum() / 2)

    def rises(self) -> np.ndarray:
        """Shape (dim, 2): the power of 1 / distance as which the density rises toward each end."""
        lengths = self.knots[0, -1] - self.knots[:, [1, -2]] * _OUTWARD
        return np.clip((self.logs[:, [0, -1]] - self.logs[:, [1, -2]]) / lengths, 0, _STEEPEST)

    def unreachable(self, single: bool) -> float:
        """The share of the mass of singularities that lies closer to an end than a float can."""
        rise = self.rises()
        # Toward 0 floats reach further, but the fit is only extrapolated. So a tenth of that mass
        # is in doubt, and sooner for a steep rise.
        limit = np.interp(rise, [0.75, 0.85], [56, _INNER_REACH])
        limit[:, 1] = 16.6 if single else 36.7
        log = self.logs[:, [1, -2]] + rise * (limit - abs(self.knots[:, [1, -2]]))
        beyond = np.exp(np.minimum(log - limit, 0)) * np.maximum(rise / (1 - rise), log > limit / 2)
        return min(float((beyond * (0.1, 1)).sum()), 1.0)

    def _new_knots(self, count: int, samples: int) -> np.ndarray:
        knots = np.empty((len(self.knots), count + 2))
        reach = min(-math.log(self.margin + 1e-300), _REACH)
        knots[:, 0], knots[:, -1], reach = -reach, reach, min(reach - 0.1, _INNER_REACH)
        inner = self._broad_profile.quantiles(_knot_shares(count, samples))[0]
        knots[:, 1:-1] = _within(inner, reach) + 1e-9 * np.arange(count)
        return knots

    def refit(self, x: np.ndarray, log_f: np.ndarray, log_jacobian: np.ndarray) -> "Warp":
        """From samples of log |f|, drawn with the density exp(-log_jacobian)."""
        dim, size = x.shape
        count = max(2.5 * (size / min(self.variance, 1)) ** 0.2, 6)
        count = int(min(count, _MOST_KNOTS, size / 16 + 6))
        knots = self._new_knots(count, size)
        logs, broad = (_interpolate(knots, self.knots, own) for own in (self.logs, self._broad))
        hats = _Hats(logit(x), knots)
        log_p, previous = hats.at_samples(logs).sum(axis=0), np.inf
        weights = log_p + log_jacobian
        weights = np.exp(weights - weights.max())
        weights *= size / weights.sum()
        # Along the axis in question every sample counts, however thin the density is there.
        own = weights * hats.at_samples(np.exp(broad - logs))
        counts = hats.at_knots(own)

        # Samples of an integrand that is nearly a product hold enough for several steps.
        for _ in range(2):
            excess = log_f - log_p
            ratios = np.exp(np.maximum(excess - excess.max(), -300))
            variance = max(float((ratios**2 @ weights) * size / (ratios @ weights) ** 2 - 1), 1e-12)
            if variance > previous / 3:
                break
            # Far from the optimum, matching the marginals of |f| is quicker and less noisy.
            wanted = min(40 + 10 * dim, size / 8)
            order = 2 if effective_size(ratios**2 * weights) > 2 * wanted else 1
            power, values = tempering(order * excess, weights, wanted)
            values /= values @ weights / size
            noise = max(float(((values - 1) * weights) @ ((values - 1) * weights)) / size, 1e-12)
            prior = 0.2 * min(noise, size / 4) + 1e-3
            sums = hats.at_knots(own * values)
            means = (sums + prior) / (counts + prior)
            # An axis that is flat to within its noise is left alone (James and Stein, 1961).
            chi2 = 1.5 * ((means - 1) ** 2 * (counts + prior)).sum(axis=1, keepdims=True) / noise
            trust = np.maximum(1 - 0.8 * count / np.maximum(chi2, 1e-9), 0)
            step = trust * np.log(np.maximum(means, 1e-4)) / order
            logs += np.concatenate([step[:, :1], step, step[:, -1:]], axis=1)
            if variance > 2:
                break
            log_p, previous = hats.at_samples(logs).sum(axis=0), variance
        floor = min(max(0.005 * variance / dim, 1e-6), 0.02 / max(dim, 4))
        seen = sums[:, [0, -1]] > 0.01 * counts[:, [0, -1]]
        return Warp(knots, _finished(knots, logs, seen, floor), self.margin, variance, power == 1)


@lru_cache(maxsize=256)
def _knot_shares(count: int, samples: int) -> np.ndarray:
    """Of the training density below each knot: evenly spaced normal scores, to reach its tails."""
    normal = NormalDist()
    first = normal.inv_cdf(min(count / 4 / samples, 0.05))
    return np.array([normal.cdf(first * (1 - 2 * k / (count - 1))) for k in range(count)])


class _Hats:
    """Linear interpolation from knots to samples, and its transpose."""

    def __init__(self, z: np.ndarray, knots: np.ndarray) -> None:
        self.shape = dim, count = knots.shape
        offsets = count * np.arange(dim)[:, None]
        passed = (knots.T[1:-1, :, None] <= z).view(np.uint8).sum(axis=0, dtype=np.uint8)
        self.left, flat = passed + offsets, knots.ravel()
        self.place = _within(z, knots[0, -1]) - flat.take(self.left)
        self.place /= (flat[1:] - flat[:-1]).take(self.left)

    def at_samples(self, values: np.ndarray) -> np.ndarray:
        flat = values.ravel()
        return flat.take(self.left) + (flat[1:] - flat[:-1]).take(self.left) * self.place

    def at_knots(self, values: np.ndarray) -> np.ndarray:
        """For all knots but the two at the ends, whose samples go to their neighbours."""
        left, size = self.left.ravel(), self.shape[0] * self.shape[1]
        upper = np.bincount(left, (values * self.place).ravel(), size)
        total = np.bincount(left, values.ravel(), size) - upper
        total[1:] += upper[:-1]
        total = total.reshape(self.shape)
        total[:, 1] += total[:, 0]
        total[:, -2] += total[:, -1]
        return np.maximum(total[:, 1:-1], 0)


def _log_total(knots: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Roughly: the density in z is taken to be exponential between the knots."""
    own = logs + _log_slope(knots)
    top = own.max(axis=1, keepdims=True)
    mass = _masses(knots, own - top)
    # The outermost pieces are long, and flat in x unless they hold a singularity.
    ends, last = slice(None, None, mass.shape[1] - 1), slice(1, -1, mass.shape[1] - 2)
    flat = np.exp(logs[:, last] - top) / (1 + np.exp(knots[:, last] * _OUTWARD))
    mass[:, ends] = np.maximum(mass[:, ends], flat)
    return top + np.log(mass.sum(axis=1, keepdims=True))


def _finished(knots: np.ndarray, logs: np.ndarray, seen: np.ndarray, floor: float) -> np.ndarray:
    """Continued to the ends, with a uniform floor and about unit mass.

    An outer knot has few samples to pull it down. Unless f was `seen` there, it would seem to rise,
    and round by round that would grow into a singularity which f does not have.
    """
    outer, inner = logs[:, [1, -2]], logs[:, [2, -3]]
    logs[:, [1, -2]] = np.where(seen, outer, np.minimum(outer, inner))
    slopes = (logs[:, 1:] - logs[:, :-1]) / (knots[:, 1:] - knots[:, :-1])
    ends, last = slice(None, None, slopes.shape[1]), slice(1, -1, slopes.shape[1] - 2)
    rise = np.minimum(slopes[:, [1, -2]] * _OUTWARD, slopes[:, [2, -3]] * _OUTWARD)
    # A steady rise close to an end is a singularity. Anything else is continued level.
    depth = knots[:, last] * _OUTWARD
    rise = np.minimum(rise, _STEEPEST) * ((rise > 0.1) & (depth > 4))
    logs[:, ends] = logs[:, last] + rise * (knots[0, -1] - depth)
    return np.logaddexp(logs - _log_total(knots, logs) + np.log1p(-floor), np.log(floor))
