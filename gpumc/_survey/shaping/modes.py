"""Climbing to the modes of f, and a first normal density for each that has any mass."""

from dataclasses import dataclass

import numpy as np

from ..._problem.shapes.frame import LOGARITHMIC, PROBIT
from ..._problem.shapes.steps import Affine
from .ascent import Ascent
from .curvature import axis_widths, laplace
from .landscape import View
from .look import Look, straightened
from .proposal import MOST_PARTS, most_parts

_MOST_STARTS, _CLIMB_COORDINATES = 32, 640
STEPS, _LONGEST_CLIMB = 40, 4  # a usual climb takes so many steps, and one for each axis
_NEGLIGIBLE = 25.0  # in the log of a mode's mass
_VALLEY, _SAME = 1.0, 1.0  # the depth that parts two modes; and the distance, in deviations
_CLEAR = 6.0  # deviations from its limits, at which an axis needs no bending
_MOST_OF_THE_WAY, _STEEP_FALL = 0.8, 12.0  # which comes to the same for a normal peak
_WIDE_GAP, _FEWEST_ON_CREST = 0.25, 4


@dataclass(frozen=True, eq=False)
class Modes:
    view: View
    fits: list[Affine]
    levels: list[float]  # the height of each
    crests: bool = False  # they are rings or shells, which have no single top


def find(look: Look, inside: np.ndarray) -> Modes | None:
    """`inside` has points where f is not 0. Gives up if there are too many modes."""
    view, land = look.view, look.land
    starts, steps = _starts(look, inside), _LONGEST_CLIMB * (STEPS + land.dim)
    # The first climb is on f alone, whose crests the frame's weight would tilt.
    boxed = (view.frame.kind == PROBIT)[:, None]
    ascent = Ascent(
        lambda t: view.height(t) + (boxed * t * t).sum(axis=0) / 2,
        lambda t: view.gradient(t) + boxed * t,
        starts,
    )
    with land.within(0.25):
        ascent.climb(STEPS if boxed.any() else steps)
    level = np.flatnonzero(ascent.heights > ascent.heights.max() - _VALLEY / 10)
    if len(_summits(ascent, level)) > MOST_PARTS:
        return _crests(view, ascent)
    # A fresh start also frees the climbs that a wrong curvature has held up.
    ascent = Ascent(view.height, view.gradient, np.where(boxed, np.clip(ascent.t, -5, 5), ascent.t))
    with land.within(0.25):
        ascent.climb(steps)
    if len(summits := _summits(ascent, _high(ascent))) > 1:  # some may be creeping along a ridge
        ascent = Ascent(view.height, view.gradient, ascent.t[:, summits])
        with land.within(0.25):
            ascent.climb(2 * steps, least=1e-7)
        summits = _summits(ascent, _high(ascent))
    if not 0 < len(fits := _fits(view, ascent, summits)) <= most_parts(land.dim):
        return None
    view, fits = _unbent(view, fits)
    return Modes(view, fits, view.height(np.array([own.shift for own in fits]).T).tolist())


def _starts(look: Look, inside: np.ndarray) -> np.ndarray:
    """Takes the heaviest points of the look, and others that are spread over all of it."""
    land = look.land
    affordable = land.left // (4 * (STEPS + land.dim) * (look.view.gradient_cost + 7))
    count = int(np.clip(min(affordable, _CLIMB_COORDINATES // land.dim), 2, _MOST_STARTS))
    heaviest = look.t[:, look.heaviest(count // 2)]
    return np.hstack([heaviest, inside[:, : count - heaviest.shape[1]]])


def _summits(ascent: Ascent, chosen: np.ndarray) -> list[int]:
    """Picks the climbs that a valley parts from all higher ones."""
    left, summits = chosen[np.argsort(-ascent.heights[chosen], kind="stable")], []
    while len(left):
        summits.append(int(left[0]))
        top, left = ascent.t[:, left[:1], None], left[1:]
        if len(left):
            paths = top + (ascent.t[:, left, None] - top) * np.linspace(0, 1, 9)[1:-1]
            lowest = ascent.height(paths.reshape(len(top), -1)).reshape(len(left), -1).min(axis=1)
            left = left[lowest < ascent.heights[left] - _VALLEY]
    return summits


def _slack(dim: int) -> float:
    """By how much a mode may be lower than another, and yet wide enough to matter."""
    return _NEGLIGIBLE + 3 * dim


def _high(ascent: Ascent) -> np.ndarray:
    chosen = ascent.heights > ascent.heights.max() - _slack(len(ascent.t))
    return np.flatnonzero(chosen & (ascent.arrived | ~ascent.arrived[ascent.heights.argmax()]))


def _fits(view: View, ascent: Ascent, summits: list[int]) -> list[Affine]:
    fits: list[Affine] = []
    masses: list[float] = []
    for k in summits:
        widths = axis_widths(view, top := ascent.t[:, k])
        if masses and ascent.heights[k] + np.log(widths).sum() < max(masses) - _slack(len(top)):
            continue
        fit = laplace(view, Affine(top, np.diag(widths)))
        if all(np.linalg.norm(own.invert(fit.shift[:, None])) > _SAME for own in fits):
            fits.append(fit)
            masses.append(float(view.height(fit.shift[:, None])[0]) + fit.log_constant)
        if sum(mass > max(masses) - _NEGLIGIBLE for mass in masses) > MOST_PARTS:
            break
    return [own for own, mass in zip(fits, masses) if mass > max(masses) - _NEGLIGIBLE]


def _crests(view: View, ascent: Ascent) -> Modes | None:
    """Parts the ends of the climbs wherever they leave a wide gap, and fits each group."""
    x = view.frame.apply(ascent.t[:, ascent.heights > ascent.heights.max() - _NEGLIGIBLE])[0]
    view = straightened(view, view.frame.kind == PROBIT, np.zeros(len(x)))
    groups, fits = [view.frame.invert(x)], []
    for own in groups:
        away = own - own.mean(axis=1, keepdims=True)
        along = np.linalg.eigh(away @ away.T)[1][:, -1] @ away
        if len(along) < _FEWEST_ON_CREST or not away.any(axis=1).all():
            return None
        gaps, units = np.diff(ordered := np.sort(along)), view.frame.scale
        if sphere := _sphere_through(own * units[:, None], units):
            fits.append(sphere)
        elif gaps.max() > _WIDE_GAP * np.ptp(along):
            below = along <= ordered[gaps.argmax()]
            groups += [own[:, below], own[:, ~below]]
        else:
            fits.append(Affine(own.mean(axis=1), np.diag(own.std(axis=1))))
    return Modes(view, fits, [-own.log_constant for own in fits], crests=True)


def _sphere_through(points: np.ndarray, units: np.ndarray) -> Affine | None:
    """Gives a normal density about the sphere that some points lie on, if they do."""
    dim, count = points.shape
    terms, squares = np.vstack([2 * points, np.ones(count)]).T, (points * points).sum(axis=0)
    centre = np.linalg.lstsq(terms, squares, rcond=None)[0][:dim]
    radii = np.linalg.norm(points - centre[:, None], axis=0)
    if count > dim + 2 and radii.std() < 0.01 * min(radii.mean(), np.ptp(points, axis=1).max()):
        return Affine(centre / units, np.diag(radii.mean() / dim**0.5 / units))
    return None


def _fall_to_limits(view: View, x: np.ndarray, fit: Affine, axes: np.ndarray) -> np.ndarray:
    """Finds how far log f falls most of the way to the nearer limit, in the fit's likeliest
    direction. A ridge that curves away from a limit falls much more than its fit."""
    land, ends = view.land, view.frame.ends
    matrix = view.frame.slopes(fit.shift[:, None])[0] * fit.matrix
    ways = matrix @ matrix[axes].T
    way = ends[axes] - x[axes]
    way = np.where(-way[:, 0] < way[:, 1], *way.T) / ways[axes, np.arange(len(axes))]
    points = np.clip(x + _MOST_OF_THE_WAY * way * ways, ends[:, :1], ends[:, 1:])
    logs = land.logs(land.values(land.bare, np.hstack([x, points])))
    return logs[0] - logs[1:]


def _unbent(view: View, fits: list[Affine]) -> tuple[View, list[Affine]]:
    """Makes straight the axes whose limits lie far from every mode, as users' normal peaks are."""
    frame, tops = view.frame, np.array([own.shift for own in fits]).T
    x, slopes = frame.apply(tops)[0], frame.slopes(tops)[0]
    widths = abs(slopes) * np.array([np.linalg.norm(own.matrix, axis=1) for own in fits]).T
    room = np.minimum(x - frame.ends[:, :1], frame.ends[:, 1:] - x)
    axes = (room > _CLEAR * widths).all(axis=1) & np.isin(frame.kind, (LOGARITHMIC, PROBIT))
    if (others := (frame.kind == PROBIT) & ~axes).any() and len(fits) == 1:
        axes[others] = _fall_to_limits(view, x, fits[0], np.flatnonzero(others)) > _STEEP_FALL
    if not axes.any():
        return view, fits
    bent, view = view, straightened(view, axes, tops[:, 0])
    tops = np.where(axes[:, None], view.frame.invert(x), tops)
    ratios = slopes / view.frame.slopes(tops)[0]
    moved = [Affine(top, r[:, None] * own.matrix) for top, r, own in zip(tops.T, ratios.T, fits)]
    moved = [laplace(view, own) for own in moved]
    widths = abs(view.frame.scale) * np.linalg.norm(moved[0].matrix, axis=1)
    flat = (widths > np.ptp(frame.ends, axis=1))[axes].any()  # only the limits had made a peak
    return (bent, fits) if flat else (view, moved)
