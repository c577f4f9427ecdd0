"""VEGAS's grid: moving its edges until every bin contributes equally (Lepage, 1978)."""

import numpy as np

_GRADE = 2.0  # a bin is at most about e^2 times as wide as its neighbour
_FINEST, _ELSEWHERE = 1e-5, 0.1  # in a grid around hints: a width, and a share of the bins
_FRACTIONS = np.array([0, *4.0 ** np.arange(-6, 0), 0.5, *(1 - 4.0 ** np.arange(-1, -7, -1)), 1])


def uniform(dim: int, bins: int) -> np.ndarray:
    return np.tile(np.linspace(0, 1, bins + 1), (dim, 1))


def equal_shares(edges: np.ndarray, mass: np.ndarray, bins: int) -> np.ndarray:
    """Edges of `bins` bins with equal mass, where each given bin's mass is spread evenly."""
    total = np.zeros(edges.shape)
    np.cumsum(mass, axis=1, out=total[:, 1:])
    total /= total[:, -1:]
    axes = 2 * np.arange(len(edges))[:, None]  # lays all the axes end to end
    new = np.interp(np.linspace(0, 1, bins + 1) + axes, (total + axes).ravel(), edges.ravel())
    new[:, 0], new[:, -1] = 0, 1
    return new


def around(points: np.ndarray, bins: int = 512) -> np.ndarray:
    """A first grid that crowds toward some points, and leaves a share for the rest of each axis.

    One point says nothing of a width, so every scale around it then gets as many bins.
    """
    even, lines = np.linspace(0, 1, bins + 1), []
    for line in points[:, :: -(-points.shape[1] // 256)]:
        gap = np.median(np.diff(np.sort(line))) * len(line) if len(line) > 1 else 0
        near = np.geomspace(width := max(gap / 4, _FINEST), 1, 64)
        places = np.unique(np.clip(np.r_[even, line, line[0] + near, line[0] - near], 0, 1))
        away = (places[:, None] - line) / width
        mass = (np.arctan(away) if gap else np.arcsinh(away)).mean(axis=1)
        mass = (1 - _ELSEWHERE) * (mass - mass[0]) / np.ptp(mass) + _ELSEWHERE * places
        lines.append(np.r_[0, np.interp(even[1:-1], mass, places), 1])
    return np.array(lines)


def resized(edges: np.ndarray, bins: int) -> np.ndarray:
    if edges.shape[1] == bins + 1:
        return edges
    return equal_shares(edges, np.ones((len(edges), edges.shape[1] - 1)), bins)


def refined(edges: np.ndarray, histogram: np.ndarray, alpha: float, bins: int) -> np.ndarray:
    """The next grid, from each bin's weighted sum of squares and sum of weights."""
    squares, weights = np.moveaxis(histogram, -1, 0)
    if not (np.isfinite(squares.sum()) and squares.any()) or edges.shape[1] < 3:
        return resized(edges, bins)
    # Means rather than sums, or the luck of how many points fell in a bin would move the grid.
    # Neighbours are smoothed together, and an empty bin is taken to be average.
    squares = squares / squares.max()
    prior = 1e-9 * weights.mean(axis=1, keepdims=True)
    average = squares.sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    d = _smoothed((squares + prior * average) / (weights + prior))
    d = np.clip(d / d.sum(axis=1, keepdims=True), 1e-30, 1 - 1e-12)
    mass = ((d - 1) / np.log(d)) ** alpha  # damping, without which the grid would oscillate
    return _graded(edges, mass / mass.sum(axis=1, keepdims=True) * bins, bins)


def _smoothed(d: np.ndarray) -> np.ndarray:
    padded = np.concatenate([d[:, :1], d, d[:, -1:]], axis=1)
    return (padded[:, :-2] + 6 * d + padded[:, 2:]) / 8


def _graded(edges: np.ndarray, new_bins: np.ndarray, bins: int) -> np.ndarray:
    """Bins whose widths change gradually. At a cliff, one huge bin would otherwise hold the last
    sliver of the integrand, which would then be sampled too rarely ever to get a bin back."""
    widths = np.diff(edges)
    wanted = np.maximum(widths / np.maximum(new_bins, 1e-12), 1e-14)
    # The widest bin allowed at each edge, given the bins to its left and to its right.
    left, right = np.full(edges.shape, np.inf), np.full(edges.shape, np.inf)
    left[:, 1:] = (
        np.minimum.accumulate(wanted - _GRADE * edges[:, 1:], axis=1) + _GRADE * edges[:, 1:]
    )
    right[:, :-1] = np.minimum.accumulate((wanted + _GRADE * edges[:, :-1])[:, ::-1], axis=1)[
        :, ::-1
    ]
    right[:, :-1] -= _GRADE * edges[:, :-1]
    if (wanted <= np.minimum(left[:, :-1], right[:, 1:]) * _GRADE).all():
        return equal_shares(edges, new_bins, bins)
    into = widths[..., None] * (_FRACTIONS[1:] + _FRACTIONS[:-1]) / 2
    allowed = np.minimum(
        _GRADE * (left[:, :-1, None] + into),
        _GRADE * (right[:, 1:, None] + (widths[..., None] - into)),
    )
    mass = widths[..., None] * np.diff(_FRACTIONS) / np.clip(allowed, 1e-14, wanted[..., None])
    fine = (edges[:, :-1, None] + widths[..., None] * _FRACTIONS[:-1]).reshape(len(edges), -1)
    return equal_shares(np.column_stack([fine, edges[:, -1]]), mass.reshape(fine.shape), bins)
