"""Two small probes of the places that ordinary samples do not reach."""

import numpy as np

from ...._core.batch import Boxes

_DEPTHS = 10.0 ** -np.array([*range(4, 17), 20, 26, 35])
_CORNERS = 4
EDGE_POINTS = 2 * _CORNERS * len(_DEPTHS)
WIDEST_MARGIN = 0.02
END_POINTS = 8  # in each sliver


def edges(heaviest: np.ndarray) -> Boxes:
    """Single points: the heaviest of the first look, moved toward their nearest corners; and then
    toward their nearest faces alone."""
    x = heaviest[:, np.arange(_CORNERS) % heaviest.shape[1]].T
    near = np.minimum(x, 1 - x)
    corners = (0.5 + near) * _DEPTHS[:, None, None]
    faces = np.where(near == near.min(axis=1, keepdims=True), corners, near)
    distance = np.array([corners, faces])
    lower = np.where(x < 0.5, distance, 1 - distance).reshape(-1, x.shape[1])
    return Boxes(lower, np.zeros(lower.shape))


def safe_margin(y: np.ndarray, log: bool, budget: int) -> float:
    """From the values at the `edges`. A formula such as 1 - cos(x) loses all its digits near a
    corner, and a density that follows the singularity there would run into the infinity."""
    fine = y < np.inf if log else np.isfinite(y)
    failed = ~fine.all(axis=0).reshape(2, len(_DEPTHS), -1).all(axis=2)
    corner, face = (_DEPTHS * failed).max(axis=1).tolist()
    # A sliver along a whole face is far easier to hit than a corner.
    return min(max(3e3 * corner, 1e3 * face * budget), WIDEST_MARGIN)


def diverges(y: np.ndarray, log: bool, dim: int) -> bool:
    """Whether one output at the `edges` rises too fast to have an integral, steadily over nine
    decades. A formula that only loses its digits there does not start so soon."""
    logs = (y if log else np.log(abs(y))).reshape(2, len(_DEPTHS), -1)[:, :10:3]
    corner, face = (logs[:, 1:] - logs[:, :-1]).min(axis=1) / np.log(1e3)
    return bool(((corner > 0.97 * dim) | (face > 0.97))[np.isfinite(corner + face)].any())


def ends(dim: int, sliver: float) -> Boxes:
    """For each end of each axis: the sliver that the final points will barely reach, and a wider
    one beside it. All must take the same points along the other axes."""
    lower, width, axes = np.zeros((dim, 4, dim)), np.ones((dim, 4, dim)), np.arange(dim)
    lower[axes, :, axes] = 0, sliver, 1 - sliver, 1 - 3 * sliver
    width[axes, :, axes] = sliver, 2 * sliver, sliver, 2 * sliver
    return Boxes(lower.reshape(-1, dim), width.reshape(-1, dim))


def blind_share(log_weights: np.ndarray, sliver: float) -> float:
    """From the relative weights at the `ends`. Where the weight changes within a sliver, most runs
    miss that without a trace."""
    outer, inner = np.exp(np.minimum(log_weights, 50)).reshape(-1, 2, END_POINTS).sum(axis=2).T
    change = (outer - inner) * (sliver / END_POINTS)
    # Of many slivers some are hit, so their misses do not all add up.
    return 0.8 * float(min(abs(change.sum()), np.sqrt(change @ change)))
