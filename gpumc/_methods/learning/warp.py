"""Learning a smooth density for each axis.

The variance of f / p is least, among products p of one density for each axis, when the mean of
(f / p)^2 is the same at every value of each coordinate (Lepage, 1978). So each density is
multiplied by the root of that mean until nothing changes. Its logarithm is piecewise linear in
z = logit(x): continuous, as quasi-random points need, and exact for a power law at either end.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr, ndtri

from ..._sampling.maps import SmoothMap
from .weights import effective_size, tempering

_REACH = 80.0  # of z
_INNER_REACH = 35.0  # of the knots that are fitted; beyond it, x cannot be told from 1
_BACKGROUND = np.array(
    [-_REACH, -56, -42, -36, -28, -22, -17, -14, -12, -10, *np.arange(-8, 0, 0.25)]
)
_BACKGROUND = np.concatenate([_BACKGROUND, [0], -_BACKGROUND[::-1]])
_STEEPEST = 0.999  # a density may rise toward an end as fast as this power of 1 / distance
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


def _masses(z: np.ndarray, logs: np.ndarray) -> np.ndarray:
    rise = np.maximum(abs(logs[:, 1:] - logs[:, :-1]), 1e-12)
    return (
        np.exp(np.maximum(logs[:, 1:], logs[:, :-1]))
        * (z[:, 1:] - z[:, :-1])
        * -np.expm1(-rise)
        / rise
    )


@dataclass(frozen=True, eq=False)
class _Profile:
    """Densities on a grid that is fine enough to take each as exponential between its points."""

    z: np.ndarray
    logs: np.ndarray  # of the density in z, normalised
    mass: np.ndarray  # between the points

    @classmethod
    def of(cls, knots: np.ndarray, logs: np.ndarray, parts: int) -> "_Profile":
        inner = knots[:, 1:-2, None] + np.diff(knots[:, 1:-1])[..., None] * (
            np.arange(parts) / parts
        )
        background = np.broadcast_to(_BACKGROUND, (len(knots), len(_BACKGROUND)))
        z = np.sort(np.column_stack([inner.reshape(len(knots), -1), knots[:, -2], background]))
        own = _interpolate(z, knots, logs) + _log_slope(z)
        top = own.max(axis=1, keepdims=True)
        mass = _masses(z, own - top)
        total = mass.sum(axis=1, keepdims=True)
        return cls(z, own - top - np.log(total), mass / total)

    def quantiles(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z with these shares of the mass below it, and the log-density there."""
        below: np.ndarray = np.zeros(self.z.shape)
        np.cumsum(self.mass, axis=1, out=below[:, 1:])
        piece: np.ndarray = np.array([own[1:-1].searchsorted(shares, "right") for own in below])
        piece += below.shape[1] * np.arange(len(below))[:, None]
        start, log, mass = self.z.take(piece), self.logs.take(piece), below.take(piece)
        piece += 1
        rise = self.logs.take(piece) - log + 1e-11
        fraction = np.minimum((shares - mass) / (below.take(piece) - mass), 1 - 1e-15)
        along = np.log1p(fraction * np.expm1(rise))
        return start + along / rise * (self.z.take(piece) - start), log + along

    def map(self, bins: int) -> SmoothMap:
        shares = SmoothMap.distances(bins)
        # Each end is measured from itself, which keeps the upper tail as exact as the lower.
        both = (
            np.vstack([a, sign * a[:, ::-1]])
            for a, sign in ((self.z, -1), (self.logs, 1), (self.mass, 1))
        )
        z, logs = (np.stack(np.split(a, 2), axis=-1) for a in _Profile(*both).quantiles(shares))
        z[..., 1] *= -1
        x = expit(z)
        x[:, 0], x[:, -1, 1] = (0, 1), x[:, -1, 0]
        return SmoothMap.through(x, np.exp(_log_slope(z) - logs), bins)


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

    def training_map(self) -> SmoothMap:
        return self._broad_profile.map(bins=2)

    def final_map(self) -> SmoothMap:
        # An integrand that is far from a product has mass where each axis alone shows little.
        share = 0.7 * min(self.variance, 1) ** 2
        logs = np.log1p(share * np.expm1(np.minimum(self._broad - self.logs, 300))) + self.logs
        return _Profile.of(self.knots, logs, 6).map(bins=5 if len(self.knots) <= 16 else 3)

    def concentration(self) -> float:
        """The mean of the log-density: 0 for the uniform, and more for a narrower one."""
        profile = _Profile.of(self.knots, self.logs, 1)
        logs = profile.logs - _log_slope(profile.z)
        return float((profile.mass * (logs[:, 1:] + logs[:, :-1])).sum() / 2)

    def unreachable(self, single: bool) -> float:
        """The share of the mass of singularities that lies closer to an end than a float can."""
        total = 0.0
        # Toward 0 floats reach further, but the fit does not, so a part of that mass is in doubt.
        for end, last, limit, doubt in (
            (0, 1, _INNER_REACH, 0.1),
            (-1, -2, 16.6 if single else 36.7, 1),
        ):
            start = abs(self.knots[:, last])
            rise = (self.logs[:, end] - self.logs[:, last]) / (abs(self.knots[:, end]) - start)
            rise = np.clip(rise, 0, _STEEPEST)
            log = self.logs[:, last] + rise * (limit - start)
            beyond = np.exp(np.minimum(log - limit, 0)) * np.maximum(
                rise / (1 - rise), log > limit / 2
            )
            total += doubt * float(beyond.sum())
        return min(total, 1.0)

    def _new_knots(self, count: int, samples: int) -> np.ndarray:
        """Evenly spaced in the normal scores of the training density, which reach its tails."""
        scores = np.linspace(-1, 1, count) * -ndtri(min(count / 4 / samples, 0.05))
        knots = np.empty((len(self.knots), count + 2))
        reach = min(-np.log(self.margin + 1e-300), _REACH)
        knots[:, 0], knots[:, -1], reach = -reach, reach, min(reach - 0.1, _INNER_REACH)
        inner = self._broad_profile.quantiles(ndtr(scores))[0]
        knots[:, 1:-1] = np.clip(inner, -reach, reach) + 1e-9 * np.arange(count)
        return knots

    def refit(self, x: np.ndarray, log_f: np.ndarray, log_jacobian: np.ndarray) -> "Warp":
        """From samples of log |f|, drawn with the density exp(-log_jacobian)."""
        dim, size = x.shape
        count = int(
            np.clip(2.5 * (size / min(self.variance, 1)) ** 0.2, 6, min(_MOST_KNOTS, size / 16 + 6))
        )
        knots = self._new_knots(count, size)
        logs, broad = (_interpolate(knots, self.knots, own) for own in (self.logs, self._broad))
        hats = _Hats(logit(x), knots)
        log_p, previous = hats.at_samples(logs).sum(axis=0), np.inf
        weights = np.exp(log_p + log_jacobian - (log_p + log_jacobian).max())
        weights /= weights.mean()
        # Along the axis in question every sample counts, however thin the density is there.
        own = weights * np.exp(hats.at_samples(broad - logs))
        counts = hats.at_knots(own)

        # Samples of an integrand that is nearly a product hold enough for several steps.
        for _ in range(2):
            ratios = np.exp(np.maximum(log_f - log_p - (log_f - log_p).max(), -300))
            variance = max(float((ratios**2 @ weights) * size / (ratios @ weights) ** 2 - 1), 1e-12)
            if variance > previous / 3:
                break
            # Far from the optimum, matching the marginals of |f| is quicker and less noisy.
            wanted = min(40 + 10 * dim, size / 8)
            order = 2 if effective_size(ratios**2 * weights) > 2 * wanted else 1
            power, values = tempering(order * (log_f - log_p), weights, wanted)
            values /= values @ weights / size
            noise = max(float(((values - 1) * weights) @ ((values - 1) * weights)) / size, 1e-12)
            prior = 0.2 * min(noise, size / 4) + 1e-3
            means = (hats.at_knots(own * values) + prior) / (counts + prior)
            # An axis that is flat to within its noise is left alone (James and Stein, 1961).
            chi2 = 1.5 * ((means - 1) ** 2 * (counts + prior)).sum(axis=1, keepdims=True) / noise
            trust = np.maximum(1 - 0.8 * count / np.maximum(chi2, 1e-9), 0)
            step = trust * np.log(np.maximum(means, 1e-4)) / order
            logs += np.column_stack([step[:, 0], step, step[:, -1]])
            if variance > 2:
                break
            log_p, previous = hats.at_samples(logs).sum(axis=0), variance
        floor = np.clip(0.005 * variance / dim, 1e-6, 0.02 / max(dim, 4))
        return Warp(knots, _finished(knots, logs, floor), self.margin, variance, power == 1)


class _Hats:
    """Linear interpolation from knots to samples, and its transpose."""

    def __init__(self, z: np.ndarray, knots: np.ndarray) -> None:
        self.shape = dim, count = knots.shape
        offsets = count * np.arange(dim)[:, None]
        self.place = _interpolate(z, knots, np.arange(count - 0.0) + offsets)
        self.left = np.minimum(self.place.astype(np.intp), offsets + count - 2)
        self.place -= self.left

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
    for end, last, length in ((0, 1, expit(knots[:, 1])), (-1, -2, expit(-knots[:, -2]))):
        mass[:, end] = np.maximum(mass[:, end], length * np.exp(logs[:, last] - top[:, 0]))
    return top + np.log(mass.sum(axis=1, keepdims=True))


def _finished(knots: np.ndarray, logs: np.ndarray, floor: float) -> np.ndarray:
    """Continued to the ends, with a uniform floor and about unit mass."""
    slopes = np.diff(logs) / np.diff(knots)
    for end, last, rises in ((0, 1, -slopes[:, 1:3]), (-1, -2, slopes[:, -3:-1])):
        # A steady rise close to an end is a singularity. Anything else is continued level.
        rise = np.minimum(rises.min(axis=1), _STEEPEST)
        singular = (rise > 0.1) & (knots[:, last] * np.sign(knots[:, end]) > 4)
        logs[:, end] = logs[:, last] + singular * rise * abs(knots[:, end] - knots[:, last])
    return np.logaddexp(logs - _log_total(knots, logs) + np.log1p(-floor), np.log(floor))
