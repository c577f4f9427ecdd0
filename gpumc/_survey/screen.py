"""A quick look along each axis, which lets an ordinary integrand pass.

The lines go through one point, evenly under the domain's own change of variable and then ever
closer to each end. An integrand is suspect if it, or one of its terms, stands far above its own
mean somewhere; or if it breaks down. The look costs the same with a graph and without, so that both
leave an ordinary integrand the same budget.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._problem.problem import Problem
from .._sampling.philox import checking_points
from .roots import roots
from .terrain import Exhausted, Terrain

# Up to so many axes: the even points of a line, and its rungs as octaves below an end.
_LINES = {
    2: (32, np.r_[6:30, 30:50:2, 56:127:14]),
    8: (32, np.r_[7:50:4, 56:127:35]),
    np.inf: (16, np.r_[7:50:8, 56:127:70]),
}
_GLANCE, _ALARMING = 2.0 ** -np.arange(9, 54, 5), 1e3  # depths, and the rise that alarms
_REMOTE = 2.0**-12  # a zero from here on may come from cancellation
_REVIVAL, _MOST_REVIVALS = 3, 4  # a rise of the log, and a fall again, from rung to rung
_BESIDE = np.array([-(2.0**-10), -(2.0**-24), -(2.0**-44), 2.0**-44, 2.0**-24, 2.0**-10])  # a root
_SPARE, _SPARE_PER_AXIS = 128, 14  # points for roots, and otherwise for the corners
# How far above its mean a line may rise. An infinite axis can be given a better scale cheaply.
_STEEP, _STEEP_WHEN_INFINITE = 20.0, 5.0
_NOTABLE = 1e-12  # share of a line's mass
_BOUNDED = 100  # an output within this factor of the first is served by its chart
_HIDDEN = 300  # one of several terms must fill at least the reciprocal of this
_CORNER_SHARE, _CORNER_DEPTH = 1e-3, 2.0**-13


@dataclass(frozen=True)
class Suspicion:
    rows: np.ndarray  # of a view's logs, that are suspect
    hidden: bool  # whether one of them is a term that the others may hide from a run
    alive: bool  # whether f was other than 0 anywhere
    broken: bool  # whether f was not finite at some corner
    starts: list[np.ndarray]  # points to climb from


def cost(axes: int) -> int:
    return axes * (len(_nodes(axes)[0]) + _SPARE_PER_AXIS) + _SPARE


@cache
def _nodes(axes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Places in (0, 1) as their distances from both ends, and which of them are the even ones."""
    count, depths = next(line for most, line in _LINES.items() if axes <= most)
    rungs = 0.9 * 2.0**-depths
    even = (np.arange(count) + 0.4812) / count
    near = np.concatenate([rungs[::-1], even, 1 - rungs])
    far = np.concatenate([1 - rungs[::-1], 1 - even, rungs])
    return near, far, np.arange(len(rungs), len(rungs) + count)


def usual_places(terrain: Terrain, near: np.ndarray, far: np.ndarray) -> tuple[np.ndarray, ...]:
    """Applies the domain's own change of variable to a row for each axis, with its log slope."""
    lower, upper = terrain.lower[:, None], terrain.upper[:, None]
    x = np.where(near < far, lower + (upper - lower) * near, upper - (upper - lower) * far)
    slopes = np.zeros(x.shape)
    for reach, places, slope in (
        (np.isinf(upper), lambda: lower + near / far, lambda: far**-2),
        (np.isinf(lower), lambda: upper - far / near, lambda: near**-2),
        (
            np.isinf(lower) & np.isinf(upper),
            lambda: (1 / far - 1 / near) / 4,
            lambda: (far**-2 + near**-2) / 4,
        ),
    ):
        if reach.any():
            x, slopes = np.where(reach, places(), x), np.where(reach, np.log(slope()), slopes)
    return np.clip(x, terrain.low[:, None], terrain.high[:, None]), slopes


def usual_points(
    terrain: Terrain, near: np.ndarray, far: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Does the same for whole points, which stay in the middle of any axis that has a density."""
    x, slopes = usual_places(terrain, near, 1 - near if far is None else far)
    x[np.setdiff1d(range(len(x)), terrain.axes)] = 0.5
    return _off_breaks(terrain, x), slopes[terrain.axes].sum(axis=0)


def screen(terrain: Terrain) -> Suspicion | None:
    axes, dim = np.array(terrain.axes), len(terrain.lower)
    near, far, even = _nodes(len(axes))
    middle = 0.4 + 0.2 * (0.618034 * np.arange(1, dim + 1)[:, None] % 1)
    every = np.ones((dim, 1))
    x, slopes = usual_places(
        terrain, np.hstack([near * every, middle]), np.hstack([far * every, 1 - middle])
    )
    x, point, slopes = _off_breaks(terrain, x[:, :-1]), x[:, -1], slopes[axes, :-1]
    points = point[:, None].repeat(len(axes) * len(near), axis=1)
    columns = np.arange(points.shape[1]).reshape(len(axes), -1)
    points[axes[:, None], columns] = x[axes]
    view, points_on_lines = terrain.view(points), points
    logs = view.logs.reshape(-1, *columns.shape) + slopes
    top = np.fmax.reduce(logs[..., even], axis=2, keepdims=True)
    mean = top + np.log(np.exp(logs[..., even] - top).mean(axis=2, keepdims=True))
    rise = logs - mean
    notable = rise + np.log(np.minimum(near, far)) > np.log(_NOTABLE)
    steepest = np.where(notable, rise, 0).max(axis=2)

    axis, places = _beside_roots(terrain, point, x, view.margins, columns)
    rest = max(cost(len(axes)) - terrain.spent - len(axis), 0)
    corners, weights, volumes = _corners(terrain, point, rest)
    points = np.hstack([point[:, None].repeat(len(axis), axis=1), corners])
    points[axis, np.arange(len(axis))] = places
    more = terrain.view(points).logs if points.size else logs[:, 0, :0]
    if len(axis):
        line = axes.searchsorted(axis)
        slope = slopes[line, (x[axis] < places[:, None]).sum(axis=1).clip(0, len(near) - 1)]
        risen = np.nan_to_num(more[:, : len(axis)] + slope - mean[:, line, 0], nan=0)
        np.maximum.at(steepest.T, line, risen.T)

    wholes, infinite = terrain.wholes, np.isinf(terrain.upper - terrain.lower)[axes]
    bounds = np.log(np.where(infinite, _STEEP_WHEN_INFINITE, _STEEP))
    bounds = np.minimum(bounds, np.log(0.7 * len(even)))  # as when one point has all the mass
    alive = (logs > -np.inf).any(axis=(1, 2))
    # A line may be dead only because another coordinate of the point lies outside some region.
    dead = ~(logs > -np.inf).any(axis=2)
    missed = ~np.isfinite(mean[..., 0]) & (~dead | dead.all(axis=1, keepdims=True))
    suspect = (missed | (steepest > bounds)).any(axis=1)
    alive[wholes:] = ~np.isnan(logs[wholes:, 0, 0])
    suspect &= alive
    among_others = np.bincount(terrain.output_of[wholes:][alive[wholes:]], minlength=wholes) > 1
    among_others = among_others[terrain.output_of] & (np.arange(len(logs)) >= wholes)
    suspect |= among_others & (steepest.sum(axis=1) > np.log(_HIDDEN))
    suspect[:wholes] |= np.isnan(logs[:wholes]).any(axis=(1, 2)) | _cancels(
        logs[:wholes], near, even
    )
    suspect &= ~_served(terrain, np.hstack([view.logs, more]))
    suspect[0] |= not alive[:wholes].any()
    at_corners, starts = more[:wholes, len(axis) :], [point]
    broken = bool(infinite.any() and np.isnan(at_corners).any())
    if not terrain.terms and rest:
        masses = np.nan_to_num(at_corners[0] + weights + volumes, nan=-np.inf, neginf=-np.inf)
        if masses.max() > np.nan_to_num(mean[0].max(), nan=-np.inf) + np.log(_CORNER_SHARE):
            suspect[0], starts = True, [point, corners[:, masses.argmax()]]
    if not terrain.terms:
        left, middle, right = logs[0, :, :-2], logs[0, :, 1:-1], logs[0, :, 2:]
        revives = (middle > np.maximum(left, right) + _REVIVAL) & infinite[:, None]
        revives[:, even - 1] = False
        starts += list(points_on_lines[:, columns[:, 1:-1][revives][:_MOST_REVIVALS]].T)
        suspect[0] |= revives.any() or _has_pole(view.values[0, columns[:, even]])
    if not (suspect.any() or broken or any(map(len, terrain.places.values()))):
        return None
    hidden = bool((suspect & among_others).any())
    return Suspicion(np.flatnonzero(suspect), hidden, bool(alive[:wholes].any()), broken, starts)


def alarming(bare: Problem, probed: np.ndarray) -> bool:
    """Makes do with a glance toward two corners, and the weighted values at a few usual points."""
    terrain = Terrain(bare, None, 2 * len(_GLANCE))
    near = np.concatenate([_GLANCE, 1 - _GLANCE]) * np.ones((bare.dim, 1))
    with np.errstate(all="ignore"):
        x, slopes = usual_points(terrain, near, np.roll(near, len(_GLANCE), axis=1))
        logs = terrain.view(x).logs[0] + slopes
        usual = np.fmax.reduce(terrain.logs(probed[0]))
        return not (logs <= usual + np.log(_ALARMING)).all()


def _off_breaks(terrain: Terrain, x: np.ndarray) -> np.ndarray:
    x = x.astype(terrain.dtype)
    for axis, breaks in terrain.places.items():
        if len(breaks):
            on = np.isin(x[axis], breaks.astype(terrain.dtype))
            x[axis, on] = np.nextafter(x[axis, on], terrain.dtype.type(np.inf))
    return x.astype(float)


def _beside_roots(
    terrain: Terrain, point: np.ndarray, x: np.ndarray, margins: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the axes and the places of points that close in on each root, and on 0."""
    axes = np.array(terrain.axes)
    axis = axes[(terrain.lower[axes] < 0) & (terrain.upper[axes] > 0)]
    places = np.zeros(len(axis))
    if terrain.terms and len(margins):
        own = terrain.terms.margin_axes
        lines = columns[axes.searchsorted(own).clip(0, len(axes) - 1)]
        found = roots(terrain, point, x[own], np.take_along_axis(margins, lines, 1), exact=False)
        axis, places = np.unique(np.hstack([[axis, places], found]), axis=1)
        axis = axis.astype(np.intp)
    width = (terrain.upper - terrain.lower)[axis]
    width = np.where(np.isinf(width), np.where(places == 0, 1, abs(places)), width)
    beside = places[:, None] + width[:, None] * _BESIDE
    beside = np.clip(beside, terrain.low[axis, None], terrain.high[axis, None])
    axis = axis.repeat(len(_BESIDE))
    kept = np.array([not len(terrain.places[k]) for k in axis.tolist()], bool)
    if terrain.spent + kept.sum() > terrain.budget:
        raise Exhausted
    return axis[kept], beside.ravel()[kept]


def _corners(terrain: Terrain, point: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Scatters points that are near an end on every axis, with their log slopes and volumes."""
    u = _scatter(len(point) + 1, count)
    depth = _CORNER_DEPTH * 2.0 ** (10 - 70 * u[-1] ** 2) * (0.5 + 4 * u[:-1] % 1)
    low = u[:-1] < 0.5
    x, slopes = usual_places(
        terrain, np.where(low, depth, 1 - depth), np.where(low, 1 - depth, depth)
    )
    corners, axes = point[:, None].repeat(count, axis=1), terrain.axes
    corners[axes] = _off_breaks(terrain, x)[axes]
    volumes = np.where(
        depth[axes].max(axis=0, initial=0) < _CORNER_DEPTH, np.log(depth[axes]).sum(axis=0), -np.inf
    )
    return corners, slopes[axes].sum(axis=0), volumes


@cache
def _scatter_table(rows: int) -> np.ndarray:
    return checking_points(rows, _SPARE + _SPARE_PER_AXIS * rows)


def _scatter(rows: int, count: int) -> np.ndarray:
    return _scatter_table(rows)[:, :count]


def _served(terrain: Terrain, logs: np.ndarray) -> np.ndarray:
    """Marks the outputs that the first one bounds, such as its bins, and their regions' terms."""
    bounded = (logs[: terrain.wholes] <= logs[0] + np.log(_BOUNDED)).all(axis=1)
    bounded[0] = False
    gated = terrain.terms.gated if terrain.terms else []
    return bounded[terrain.output_of] & np.append(bounded, gated).astype(bool)


def _has_pole(y: np.ndarray) -> bool:
    """Whether some line changes its sign between values that rise toward each other as 1 / x."""
    a, b, c, d = y[:, :-3], y[:, 1:-2], y[:, 2:-1], y[:, 3:]
    return bool(
        (
            (b * c < 0)
            & (a * b > 0)
            & (c * d > 0)
            & (abs(b) > 1.9 * abs(a))
            & (abs(c) > 1.9 * abs(d))
        ).any()
    )


def _cancels(logs: np.ndarray, near: np.ndarray, even: np.ndarray) -> np.ndarray:
    """Whether an output that is alive close to an end is exactly 0 closer still."""
    found = np.zeros(len(logs), bool)
    size = np.fmax.reduce(logs[..., even], axis=2, keepdims=True)
    remote = np.count_nonzero(near < _REMOTE)
    for rungs in logs[..., remote - 1 :: -1], logs[..., -remote:]:
        sudden = (rungs[..., 1:] == -np.inf) & (rungs[..., :-1] > size + np.log(1e-3))
        found |= sudden.any(axis=(1, 2))
    return found
