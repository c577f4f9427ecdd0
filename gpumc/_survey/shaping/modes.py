"""Climbing to the modes of f, and a first normal density for each that has any mass."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._problem.shapes.frame import LOGARITHMIC, NORMAL, PROBIT
from ..._problem.shapes.steps import Affine
from .ascent import Ascent
from .curvature import axis_widths, laplace
from .landscape import View, differences
from .look import Look, straightened
from .proposal import MOST_PARTS, most_parts

_MOST_STARTS, _MOST_DEALS = 32, 4
_ENOUGH_STARTS = 16  # to trust that a rugged f in up to as many dimensions has no other mode
_FEWEST_COORDINATES, _CLIMB_COORDINATES = 16, 640  # of the starts that climb together
STEPS, _LONGEST_CLIMB = 40, 4  # a usual climb takes so many steps, and one for each axis
_NEGLIGIBLE = 25.0  # in the log of a mode's mass
_VALLEY, _SAME = 1.0, 1.0  # the depth that parts two modes; and the distance, in deviations
_CLEAR = 6.0  # deviations from its limits, at which an axis needs no bending
_MOST_OF_THE_WAY, _STEEP_FALL = 0.8, 12.0  # which comes to the same for a normal peak
_QUADRATIC = 10  # times the root of the rounding: the relative misfit within which log f is one
_WIDE_GAP, _FEWEST_ON_CREST = 0.25, 4


@dataclass(frozen=True, eq=False)
class Modes:
    view: View
    fits: list[Affine]
    levels: list[float]  # the height of each
    crests: bool = False  # they are rings or shells, which have no single top
    partial: bool = False  # there may well be others


def find(look: Look, inside: np.ndarray) -> Modes | None:
    """`inside` has points where f is not 0. Gives up if there are too many modes."""
    if exact := _as_a_normal(look, inside):
        return exact
    view, land, steps = look.view, look.land, _LONGEST_CLIMB * (STEPS + look.land.dim)
    # The first climb is on f alone, whose crests the frame's weight would tilt.
    boxed = (view.frame.kind == PROBIT)[:, None]
    tops, tried, rugged = np.hstack([_tops_of_terms(look), look.leads]), 0, False
    visits = np.full(tops.shape[1], 2)
    for starts in _starts(look, inside):
        before, tried = land.spent, tried + starts.shape[1]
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
        starts = np.hstack([tops, np.where(boxed, np.clip(ascent.t, -5, 5), ascent.t)])
        visits = np.pad(visits, (0, len(ascent.heights)), constant_values=1)
        ascent = Ascent(view.height, view.gradient, starts)
        with land.within(0.25):
            ascent.climb(steps)
        high = _high(ascent)
        rugged |= ascent.arrived.sum() > ascent.arrived[high].sum()
        tops, visits = _merged(ascent, high, visits)
        if len(visits) > 1:  # some may be creeping along a ridge
            ascent = Ascent(view.height, view.gradient, tops)
            with land.within(0.25):
                ascent.climb(2 * steps, least=1e-7)
            tops, visits = _merged(ascent, _high(ascent), visits)
        if not len(visits):
            return None
        # As Good and Turing reckoned, what has been seen once tells what has not been seen.
        heights, rugged = view.height(tops), rugged or len(visits) > 1
        once = np.count_nonzero(visits[heights > heights.max() - _NEGLIGIBLE] <= 1)
        few = tried < _ENOUGH_STARTS and land.dim <= _ENOUGH_STARTS
        hasty = few and (rugged or _has_valleys(look, tops[:, :1]))
        unsure = hasty or (rugged and once > tried // 64)
        if not unsure or 8 * (land.spent - before) > land.left:
            break
    if not 0 < len(fits := _fits(view, tops, heights)) <= most_parts(land.dim):
        return None
    view, fits = _unbent(view, fits)
    levels = view.height(np.array([own.shift for own in fits]).T).tolist()
    return Modes(view, fits, levels, partial=bool(unsure))


def _as_a_normal(look: Look, inside: np.ndarray) -> Modes | None:
    """Needs no climb if log f is a quadratic at every point in hand, with its top well within the
    limits."""
    land, frame, heaviest = look.land, look.view.frame, look.heaviest(2)
    if look.terms > 1 or len(heaviest) < 2 or look.leads.shape[1]:
        return None
    view = straightened(look.view, frame.kind != NORMAL, look.t[:, heaviest[0]])
    top, other = view.frame.invert(look.x[:, heaviest]).T
    along = view.height(top[:, None] + np.outer(other - top, np.arange(4) / 3))
    slack = _QUADRATIC * land.resolution**0.5
    if not abs(np.diff(along, 3)[0]) < slack * np.ptp(along):
        return None
    fit = Affine(top, np.diag(axis_widths(view, top)))
    fit = laplace(view, fit, reach=np.inf)
    t = view.frame.invert(np.hstack([look.x, frame.apply(inside[:, -len(look.logs) :])[0]]))
    heights = view.height(np.column_stack([fit.shift, t]))
    falls, found = (fit.invert(t) ** 2).sum(axis=0) / 2, heights[0] - heights[1:]
    faint = not land.usual.log and heights[0] - falls < np.log(np.finfo(land.dtype).tiny) + 50
    agree = np.where(faint, found > falls / 2, abs(found - falls) < slack * (1 + falls))
    x, ends = (
        view.frame.apply(fit.shift[:, None])[0],
        np.where(frame.kind[:, None] == NORMAL, [-np.inf, np.inf], frame.ends),
    )
    clear = abs(ends - x).min(axis=1) > _CLEAR * abs(view.frame.scale) * np.linalg.norm(
        fit.matrix, axis=1
    )
    return Modes(view, [fit], [float(heights[0])]) if agree.all() and clear.all() else None


def _has_valleys(look: Look, top: np.ndarray) -> bool:
    """Whether f falls and rises again on the way from a mode to some points of the look."""
    paths = top[..., None] + (look.t[:, :6] - top)[..., None] * np.linspace(0, 1, 17)[1:]
    heights = look.view.height(paths.reshape(len(top), -1)).reshape(paths.shape[1:])
    return bool((heights > np.minimum.accumulate(heights, axis=1) + _VALLEY).any())


def _tops_of_terms(look: Look) -> np.ndarray:
    """Climbs each term of a sum alone, as a broad one can draw all starts away from the others."""
    view, land, tops = look.view, look.land, [look.t[:, :0]]
    numbers = land.terms[1].tolist() if land.terms else []
    with land.within(0.15):
        for number in numbers if 1 < len(numbers) <= MOST_PARTS else ():
            term, t = partial(view.term, number), look.t[:, :64]
            slope = partial(differences, term, resolution=land.resolution)
            ascent = Ascent(term, slope, t[:, [term(t).argmax()]])
            ascent.climb(2 * STEPS + land.dim)
            tops.append(
                np.where((view.frame.kind == PROBIT)[:, None], ascent.t.clip(-5, 5), ascent.t)
            )
    return np.hstack(tops)


def _starts(look: Look, inside: np.ndarray) -> Iterator[np.ndarray]:
    """Deals out the heaviest points of the look, and others that are spread over all of it."""
    land = look.land
    affordable = land.left // (4 * (STEPS + land.dim) * (look.view.gradient_cost + 7))
    count = min(max(affordable, _FEWEST_COORDINATES // land.dim), _CLIMB_COORDINATES // land.dim)
    half = int(np.clip(count, 2, _MOST_STARTS)) // 2
    heaviest = look.t[:, look.heaviest(_MOST_DEALS * half)]
    for at in range(0, min(_MOST_DEALS * half, inside.shape[1]), half):
        own = heaviest[:, at : at + half]
        yield np.hstack([own, inside[:, at : at + 2 * half - own.shape[1]]])


def _summits(ascent: Ascent, chosen: np.ndarray) -> list[np.ndarray]:
    """Groups the climbs that no valley parts. The highest come first."""
    left, summits = chosen[np.argsort(-ascent.heights[chosen], kind="stable")], []
    while len(left):
        top, parted = ascent.t[:, left[:1], None], np.zeros(len(left), bool)
        if len(others := left[1:]):
            paths = top + (ascent.t[:, others, None] - top) * np.linspace(0, 1, 9)[1:-1]
            lowest = ascent.height(paths.reshape(len(top), -1)).reshape(len(others), -1).min(axis=1)
            parted[1:] = lowest < ascent.heights[others] - _VALLEY
        summits.append(left[~parted])
        left = left[parted]
    return summits


def _merged(
    ascent: Ascent, chosen: np.ndarray, visits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the top of each summit, and how many starts have led there."""
    summits = _summits(ascent, chosen)
    counts = [visits[own].sum() for own in summits]
    return ascent.t[:, [own[0] for own in summits]], np.array(counts, int)


def _slack(dim: int) -> float:
    """By how much a mode may be lower than another, and yet wide enough to matter."""
    return _NEGLIGIBLE + 3 * dim


def _high(ascent: Ascent) -> np.ndarray:
    chosen = ascent.heights > ascent.heights.max() - _slack(len(ascent.t))
    return np.flatnonzero(chosen & (ascent.arrived | ~ascent.arrived[ascent.heights.argmax()]))


def _fits(view: View, tops: np.ndarray, heights: np.ndarray) -> list[Affine]:
    fits: list[Affine] = []
    masses: list[float] = []
    for top, height in zip(tops.T, heights):
        widths = axis_widths(view, top)
        if masses and height + np.log(widths).sum() < max(masses) - _slack(len(top)):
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
