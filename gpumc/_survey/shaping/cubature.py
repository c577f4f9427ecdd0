"""Smooth functions of a few variables: a product of Gauss's rules, which reaches round-off.

Along a few lines, each axis shows which family of rules suits it and how many points it needs. That
also rules out, for little, any f with a kink or a singularity on those lines. One that lies off
them shows in the product itself, whose error is the change from a coarser product.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._problem.problem import Problem
from ..._sampling.maps.limits import into_limits, off_the_ends
from ..rule import Rule
from . import subdivision
from .landscape import Landscape
from .look import Look

MOST_AXES, MOST_OUTPUTS = 8, 64
# Even, so that no point falls on the middle of an axis, where formulas are often 0 / 0.
_ORDERS = np.array([*range(2, 16, 2), 18, 22, *(2 * np.geomspace(14, 512, 15).round().astype(int))])
_STAGES = 9, 15, len(_ORDERS)  # of those, that are tried together
_LINES = 3  # through random points, besides that through the highest
_ZOOMS, _ZOOM, _ZOOM_POINTS = 5, 3.0, 64
_USELESS = 0.1  # a relative error, at which a shape gets its turn
_ROUND_OFF = 16  # units of the last place
_SLOW = 1e-4  # an error that falls in a stage, but to more than this share, falls as a power
_UNRESOLVED = 0.01
_LEAD, _POOREST = 100, 1e-8  # of a single product over the samples; and its error at most
_CAUTION = 30  # by which the change from a coarser rule overstates an error, at least
_REHEARSAL, _SURPRISE = 24, 100  # the budget over that of a first product, and its excess error
_LINE_SHARES, _FEW_FOR_LINES = (0.15, 0.6), 2**13  # of the budget; and evaluations
_FEW_FOR_ONE_PIECE, _BOXES_SHARE = 2**16, 0.7  # evaluations; and a share of those that are left
_SLAB = 2**15


@cache
def _legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """By Newton's method: NumPy's own takes a time of order^3, and SciPy is slow to import."""
    v = -np.cos(np.pi * (np.arange(order) + 0.75) / (order + 0.5)) * (1 - 1 / (8 * order**2))
    for _ in range(4):
        lower, own = np.ones(order), v
        for k in range(1, order):
            lower, own = own, ((2 * k + 1) * v * own - k * lower) / (k + 1)
        slope = order * (lower - v * own) / ((1 - v) * (1 + v))
        v = v - own / slope
    return v, 2 / ((1 - v) * (1 + v) * slope**2)


@cache
def _rule(family: str, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gives points of (0, 1), and their weights."""
    if family == "midpoint":  # for a periodic f, or one that is flat at both ends
        return (np.arange(order) + 0.5) / order, np.full(order, 1 / order)
    if family == "hermite":  # for a smooth function of a normal variable
        from scipy import special

        z, weights = special.roots_hermitenorm(order)
        return special.ndtr(z), weights / weights.sum()
    v, weights = _legendre(order)
    if family == "legendre":
        return (1 + v) / 2, weights / weights.sum()
    angle = np.pi / 4 * (1 + v)  # "softened": a square root at either end becomes smooth
    return np.sin(angle) ** 2, weights * np.sin(2 * angle) * np.pi / 2


@dataclass(frozen=True, eq=False)
class _Smooth:
    """The problem on its unit cube, with each output in units of 2^exponent."""

    land: Landscape
    problem: Problem
    exponent: np.ndarray

    def at(self, u: np.ndarray) -> np.ndarray:
        x = into_limits(off_the_ends(u.astype(self.land.dtype)), self.problem.limits)
        y, exponent = self.land.values(self.problem, x), self.exponent[:, None]
        if self.problem.log:
            return np.exp(y - exponent * math.log(2))
        return np.ldexp(y, -exponent.astype(int))

    def along(self, points: np.ndarray, rules: list[tuple[int, str, int]]) -> np.ndarray:
        """Applies rules along their axes. The shape is (2, outputs, lines, rules): of f and |f|."""
        nodes, weights = zip(*(_rule(family, order) for _, family, order in rules))
        axes, _, orders = map(np.array, zip(*rules))
        u = points[..., None].repeat(orders.sum(), axis=2)
        u[axes.repeat(orders), :, np.arange(orders.sum())] = np.hstack(nodes)[:, None]
        y = self.at(u.reshape(len(u), -1)).reshape(-1, *u.shape[1:]) * np.hstack(weights)
        return np.add.reduceat([y, abs(y)], orders.cumsum() - orders, axis=3)

    def product(self, families: list[str], rungs: np.ndarray) -> np.ndarray:
        """Gives the integrals of f and of |f|."""
        orders = _ORDERS[rungs].tolist()
        rules, sums = list(map(_rule, families, orders)), []
        for at in range(0, count := math.prod(orders), _SLAB):
            index = np.unravel_index(np.arange(at, min(at + _SLAB, count)), orders)
            y = self.at(np.array([own[0][k] for own, k in zip(rules, index)]))
            y *= np.prod([own[1][k] for own, k in zip(rules, index)], axis=0)
            sums.append([y.sum(axis=1), abs(y).sum(axis=1)])
        return np.sum(np.array(sums, np.longdouble), axis=0).astype(float)


def attempt(look: Look, sampled: float, aim: float) -> Rule | None:
    """Integrates well within a relative tolerance, or to round-off if that is 0; but only if it
    expects to beat the error that samples may reach."""
    land, problem, u = look.land, look.problem, look.u.astype(float)
    if problem.domain.chart and problem.domain.chart.tabulated:  # whose pieces are not smooth
        problem, (lower, upper) = land.usual, land.usual.domain.ends.T[..., None]
        if not land.usual.domain.uniform:
            return None
        u = (look.x - lower) / (upper - lower)
    points = np.hstack([_top(land, problem, u[:, look.heaviest(1)]), u[:, :_LINES]])
    y = land.values(problem, into_limits(points.astype(land.dtype), problem.limits))
    top = (y / math.log(2) if problem.log else np.log2(abs(y))).max(axis=1)
    smooth = _Smooth(land, problem, np.floor(np.where(np.isfinite(top), top, 0)))
    round_off = _ROUND_OFF * land.resolution * (1 + problem.log * abs(smooth.exponent).max())
    enough = max(aim / 30 / land.dim, round_off)
    needed = max(min(sampled / _LEAD, _POOREST), aim / 3)
    order, rule = subdivision.ORDERS[land.dim] if _for_boxes(look) else None, None
    with land.within(np.clip(_FEW_FOR_ONE_PIECE / land.left, 0.2, 1) if order else 1):
        rule = _in_one_piece(smooth, points, needed, enough)
    final = rule and (rule.error <= _LEAD * land.dim * enough * rule.size).all()
    if order and not final:
        gauss, needed = np.array(_rule("legendre", order)), max(sampled / 3, aim / 3, enough)
        with land.within(_BOXES_SHARE):
            found = subdivision.integrate(land, smooth.at, gauss, needed, enough)
            if found and not (rule and (rule.error < found[1]).all()):
                rule = Rule(np.full(land.dim, order), smooth.exponent, *found)
    if not (rule and np.isfinite(rule.error).all() and (rule.error <= _USELESS * rule.size).all()):
        return None
    own, wanted = problem.domain.scale, look.problem.domain.scale
    ratio, exponent = own.fraction / wanted.fraction, rule.exponent + own.exponent - wanted.exponent
    value, error, size = np.array([rule.value, rule.error, rule.size]) * ratio
    return Rule(rule.orders, exponent, value, error, size, rule.boxes)


def _for_boxes(look: Look) -> bool:
    """They may never find a mass that the look has not, and they gain little along a kink."""
    land = look.land
    if land.dim not in subdivision.ORDERS or look.variance > len(look.logs) / 4:
        return False
    graph = land.graph if land.dim > 1 else None
    return not (graph and (graph.stepwise or any(own.op == "absolute" for own in graph.nodes)))


def _in_one_piece(smooth: _Smooth, points: np.ndarray, needed: float, enough: float) -> Rule | None:
    land, lines = smooth.land, None
    with land.within(np.clip(_FEW_FOR_LINES / (budget := land.left), *_LINE_SHARES)):
        # The line through the highest point alone rules out most singularities, for less.
        errors = _line_errors(smooth, points[:, :1], enough, budget)[1]
        if _feasible(errors, enough, needed, budget):
            lines = _line_errors(smooth, points, enough, budget)
    if not lines:
        return None
    families, errors = lines
    rungs = _rungs(errors, enough, land.left - land.left // _REHEARSAL)
    if not _feasible(errors, enough, needed, land.left - land.left // _REHEARSAL):
        return None
    if _cost(rungs) > land.left // _REHEARSAL:
        first = _rungs(errors, enough, land.left // _REHEARSAL)
        rule, expected = _compared(smooth, families, first), _expected(errors, first)
        if not (rule.error <= max(_SURPRISE * expected, expected**0.7) * rule.size).all():
            return None
    rule = _compared(smooth, families, rungs)
    while (rule.error > land.dim * enough * rule.size).any():  # the lines were too hopeful
        rungs = rungs + 1
        if rungs.max() + 1 == len(_ORDERS) or _cost(rungs) > land.left:
            break
        rule = _compared(smooth, families, rungs, rule.value)
    return rule


def _top(land: Landscape, problem: Problem, u: np.ndarray) -> np.ndarray:
    """Closes in on the largest |f| near a point, which is where a singularity would be."""
    for zoom in range(1, 1 + _ZOOMS):
        lower, upper = (np.clip(u + side * _ZOOM**-zoom / 2, 0, 1) for side in (-1, 1))
        tried = np.hstack([u, lower + (upper - lower) * land.uniform(_ZOOM_POINTS)])
        x = into_limits(off_the_ends(tried.astype(land.dtype)), problem.limits)
        u = tried[:, [land.logs(land.values(problem, x)).argmax()]]
    return u


def _compared(
    smooth: _Smooth, families: list[str], rungs: np.ndarray, coarse: np.ndarray | None = None
) -> Rule:
    coarse = smooth.product(families, rungs)[0] if coarse is None else coarse
    value, size = smooth.product(families, rungs + 1)
    return Rule(_ORDERS[rungs + 1], smooth.exponent, value, abs(value - coarse), size)


def _families(problem: Problem) -> Iterator[tuple[int, str]]:
    normal = problem.domain.normal
    for axis in range(problem.dim):
        plain = axis in problem.domain.surveyable
        others = "legendre", "softened", "midpoint" if plain else "hermite"
        yield from ((axis, family) for family in (["hermite"] if normal[axis] else others))


def _line_errors(
    smooth: _Smooth, points: np.ndarray, enough: float, budget: int
) -> tuple[list[str], list[np.ndarray]]:
    """Picks a family for each axis, and gives its relative error on each rung but the last."""
    dim = len(points)
    reach = _ORDERS.searchsorted(2 * budget ** (1 / dim), "right") + 1
    sums = {
        key: np.empty((2, len(smooth.exponent), points.shape[1], 0))
        for key in _families(smooth.problem)
    }
    errors: dict[tuple[int, str], np.ndarray] = {}
    open_, done = list(sums), 0
    for stage in np.unique(np.minimum(_STAGES, reach)).tolist():
        orders = _ORDERS[done:stage].tolist()
        new = smooth.along(points, [(*key, order) for key in open_ for order in orders])
        for key, own in zip(open_, np.split(new, len(open_), axis=3)):
            values, sizes = sums[key] = np.concatenate([sums[key], own], axis=3)
            change = abs(values[..., :-1] - values[..., -1:]).sum(axis=1)
            change = np.nan_to_num(change / (sizes[..., -1:].sum(axis=1) + 1e-300), nan=1).max(
                axis=0
            )
            errors[key] = np.maximum.accumulate(change[::-1])[::-1]
        settled = {axis for (axis, _), own in errors.items() if own[-1] <= enough}
        open_ = [key for key in open_ if key[0] not in settled and _promising(errors[key], done)]
        done = stage
        if not open_:
            break
    best = [
        min((key for key in errors if key[0] == axis), key=lambda key: _rank(errors[key], enough))
        for axis in range(dim)
    ]
    return [family for _, family in best], [errors[key] for key in best]


def _promising(errors: np.ndarray, done: int) -> bool:
    """Whether a family has yet to resolve f, or gains faster than by a power of its order."""
    return not done or errors[-1] > _UNRESOLVED or errors[-1] < _SLOW * errors[done - 2]


def _rank(errors: np.ndarray, enough: float) -> tuple[float, int]:
    return max(errors[-1], enough), int(np.count_nonzero(errors > enough))


def _cost(rungs: np.ndarray) -> int:
    return math.prod(_ORDERS[rungs].tolist()) + math.prod(_ORDERS[rungs + 1].tolist())


def _expected(errors: list[np.ndarray], rungs: np.ndarray) -> float:
    return float(sum(own[rung] for own, rung in zip(errors, rungs)))


def _feasible(errors: list[np.ndarray], enough: float, needed: float, budget: float) -> bool:
    rungs = _rungs(errors, enough, budget)
    coarse, finer = (
        _expected(errors, rungs),
        np.minimum(rungs + 1, [len(own) - 1 for own in errors]),
    )
    soon = coarse <= _CAUTION * needed and _expected(errors, finer) <= needed / 10
    return soon or coarse <= max(needed, len(errors) * enough)


def _rungs(errors: list[np.ndarray], enough: float, budget: float) -> np.ndarray:
    """Raises the order of the worst axis, for as long as that is needed and affordable."""
    rungs = np.zeros(len(errors), int)
    while True:
        worst = int(np.argmax([own[rung] for own, rung in zip(errors, rungs)]))
        raised = rungs + (np.arange(len(rungs)) == worst)
        if errors[worst][rungs[worst]] <= enough or raised[worst] == len(errors[worst]):
            return rungs
        if _cost(raised) > budget:
            return rungs
        rungs = raised
