"""The course of the search for a rule or a shape. What is cheapest and most likely comes first.

A look at a thousand points says which fits could pay. A shape is taken only if it agrees with the
usual change of variables and clearly beats it. None of these values enters a sampled estimate.
"""

import contextlib
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._core.batch import power_of_two_below
from ..._problem.chart import Chart
from ..._problem.problem import Problem
from ..._problem.shapes.cuts import Cuts
from ..._problem.shapes.shape import Shape
from .. import wording
from ..findings import Survey
from ..rule import Rule
from ..terrain import Exhausted
from . import bodies, cubature, peaks, polytopes, ridges, sheets, summands
from .contest import Pilot, wins
from .landscape import Landscape
from .look import NETS, Look
from .proposal import Proposal
from .regions import inside_points

_LOGGER = logging.getLogger("gpumc")
MOST_AXES, LEAST_BUDGET = 256, 2**13
_ROOMY, _NEARLY_ALL = 2**17, 0.99  # evaluations; and a share of the points, where f is not 0
_FEW_AXES, _UNEVEN = 3, 5.0  # and a variance
_LOOK, _LOOK_SHARE = 1024, 32
# Of the evaluations that are left: for a shape, and for a rule, which leaves little else to do.
_SHAPE_SHARE, _MOST_FOR_SHAPE = 0.3, 2**18 + 2**16
_RULE_SHARE, _MOST_FOR_RULE = 0.8, 2**22
# Toward a tolerance, a rule gets the first number over it; or the usual points that it would need
# over the second, as those are quicker, and within these bounds.
_RULE_PRICE, _RULE_COST, _FOR_RULE = 4.0, 8, (2**15, 2**19)
_FACTORS_SHARE = 0.7  # of that, for a product
_AT_ONCE = (
    2**18
)  # usual points, which are as quick as the rule for a product, or others on one axis
_ONE_SIGN = 0.9  # the integral over that of |f|
_BARS = 5  # by which two looks differ if one has missed some mass
# A tolerance that so many usual points are expected to meet is left to them; fewer in proportion
# beyond so many axes, as each then costs more.
_WITHIN_REACH, _RATE, _MANY_AXES = 2**24, 0.65, 8
_FEW_POINTS = 2**16  # a fit is good enough if so many random points would meet the tolerance
_PEAKED, _SHARPLY_PEAKED = 0.5, 30.0  # variances
_UNDERFLOW, _STEEP = {8: -300, 4: -40}, 30  # in the log of f
_STARTLING = 3  # in the log of f, besides 1 for each axis
_UNSEEN = 1e-10  # of the mass: the fits pass over modes and tails that hold less
_UNSURE = 30.0  # a variance, above which a fit may have missed much that its samples do not show


@dataclass(frozen=True)
class Wanted:
    """What the run is after."""

    n: int  # evaluations that are left
    rtol: float
    atol: float
    integral_only: bool  # so that a rule would do, which gives no points to draw


def applies(problem: Problem, found: Survey, n: int) -> bool:
    domain = problem.domain
    extrapolated = found.doubts is not None and found.doubts.max() > np.finfo(float).eps
    if problem.scanned or problem.device_only or domain.discrete or extrapolated:
        return False
    final = any(wording.is_final(own) for own in found.warnings)
    broken = any(axis.breaks for axis in domain.axes)
    return problem.dim <= MOST_AXES and n >= LEAST_BUDGET and not (final or broken)


def search(
    land: Landscape,
    problem: Problem,
    found: Survey,
    wanted: Wanted,
    pilot: Pilot,
    looked: Callable[[Look], None],
) -> Survey:
    """Adds a rule or a shape to what a survey has found, and whose chart `problem` follows.

    `looked` gets the first look, for a rough estimate in case the run is interrupted.
    """
    with np.errstate(all="ignore"), contextlib.suppress(Exhausted):
        look = Look.take(land, problem, min(power_of_two_below(wanted.n // _LOOK_SHARE), _LOOK))
        looked(look)
        try:
            found = _after(look, found, wanted, pilot) if problem.all_finite(look.y) else found
        except (ValueError, ArithmeticError):  # not f's own, which the landscape turns into NaN
            _LOGGER.info("a fit broke down, so the usual variables are kept", exc_info=True)
    return replace(found, evaluations=found.evaluations + land.spent)


def _after(look: Look, found: Survey, wanted: Wanted, pilot: Pilot) -> Survey:
    land, aim = look.land, _aim(look, wanted)
    if _points_needed(look, aim, hopeful=True) <= _AT_ONCE:
        return found
    if rule := _rule(look, found, wanted):
        return replace(found, rule=rule)
    core = found.chart.core if found.chart else None
    chart = None if core is None else Chart.usual(look.problem.domain.ends, core)
    proposals: list[Proposal] = []
    land.budget = (wanted.n + land.spent) // 2
    if cut := _behind_cuts(look, found, chart):
        if only := _only_cut(cut, look, found, wanted):
            return only
        proposals.append(Proposal(_cuts_of(cut), wording.CUT, cut.variance, whole=True))
    if _points_needed(look, aim) <= _WITHIN_REACH * min(_MANY_AXES / land.dim, 1):
        return found
    share = _SHAPE_SHARE if look.hit.any() else 2 * _SHAPE_SHARE  # for want of anything else
    land.budget = land.spent + min(int((wanted.n - land.spent) * share), _MOST_FOR_SHAPE)
    with land.within(0.98), contextlib.suppress(np.linalg.LinAlgError):
        for own in _proposals(look, max(aim**2 * _FEW_POINTS, 1e-12, 1e4 * land.resolution**2)):
            proposals += [own] if own and _covers(own, look, found) else []
    land.budget = (wanted.n + land.spent) // 2
    if not (best := wins(proposals, look, chart, pilot, wanted.n)):
        land.budget = wanted.n
        warnings: tuple[str, ...] = (wording.CRAMPED,) * _cramped(look, wanted)
        unfollowed = look.trusted and look.surprise > _STARTLING + land.dim and not proposals
        return replace(
            found, warnings=found.warnings or (wording.LOST_HINT,) * unfollowed or warnings
        )
    unsure = _UNSURE < best.variance < np.inf and not (look.trusted or best.whole)
    unsure |= isinstance(best.shape, Shape) and best.doubt > 0.01
    return Survey(
        chart,
        found.evaluations,
        doubts=np.full(land.usual.outputs, best.doubt + _UNSEEN),
        slivers=best.slivers,
        warnings=(wording.POOR_FIT,) * unsure + (wording.MORE_MODES,) * best.partial,
        notes=(best.note, *found.notes[-1:] * (core is not None)),
        shape=best.shape,
    )


def _points_needed(look: Look, aim: float, hopeful: bool = False) -> float:
    """Estimates how many usual points would meet the tolerance. If `hopeful`, a net that has gained
    much over random points is expected to go on gaining."""
    if not look.trusted or look.surprised:
        return np.inf
    if look.error <= 16 * look.land.resolution:
        return 0
    count, ratio = len(look.logs), look.error / aim if aim and not _long_tailed(look) else np.inf
    gain = hopeful * np.log(look.variance / count / look.error**2) / np.log(count / NETS)
    return count * np.float64(ratio) ** (1 / np.clip(0.5 + gain / 2, _RATE, 1))


def _rule(look: Look, found: Survey, wanted: Wanted) -> Rule | None:
    land, aim, problem = look.land, _aim(look, wanted), look.problem
    if not wanted.integral_only or look.surprised:
        return None
    needed, sampled = (
        _points_needed(look, aim, hopeful=True),
        look.error * len(look.logs) / wanted.n,
    )
    room = min((wanted.n - land.spent) * _RULE_SHARE, _MOST_FOR_RULE)
    most = max(_RULE_PRICE / (aim + 1e-300), _FOR_RULE[0])
    land.budget = land.spent + int(min(room, max(most, np.clip(needed / _RULE_COST, *_FOR_RULE))))
    whole = _shows_all(look, found)
    with land.within(_FACTORS_SHARE):
        separated = cubature.separated if whole and look.is_product else summands.separated
        if land.dim > 1 and (rule := separated(look, sampled, aim)):
            return rule
    worthwhile = needed > _AT_ONCE * min(land.dim, _MANY_AXES)
    with land.within(1):
        if whole and worthwhile and problem.outputs <= cubature.MOST_OUTPUTS and _is_alive(look):
            if not land.graph:  # the learners may find a peak that a rule would miss
                land.budget = min(land.budget, land.spent + int(min(most, room)))
            return cubature.attempt(look, sampled, aim)
    return None


def _behind_cuts(look: Look, found: Survey, chart: Chart | None) -> Look | None:
    """Takes another look, at the points within the flat faces of a region."""
    land, parted = look.land, found.chart and len(found.chart.shares) > 1
    if look.hit.all() or look.surprised or parted or not (cuts := polytopes.cuts_of(land)):
        return None
    problem = replace(land.usual)
    problem.follow(chart, cuts)
    cut = Look.take(land, problem, len(look.logs))
    if not (problem.all_finite(cut.y) and cut.hit.any()):
        return None
    excess = np.expm1(look.log_total - cut.log_total) if look.trusted else 0
    return cut if excess < _BARS * (look.error * (1 + excess) + cut.error) else None


def _cuts_of(cut: Look) -> Cuts:
    cuts = cut.problem.domain.shape
    assert isinstance(cuts, Cuts)
    return cuts


def _only_cut(cut: Look, look: Look, found: Survey, wanted: Wanted) -> Survey | None:
    """Takes the cuts at once, if they leave an f that a rule or the learners will follow."""
    cuts, chart, land = _cuts_of(cut), cut.problem.domain.chart, cut.land
    if cut.hit.mean() < 0.5:
        return None
    least = int(found.least * polytopes.share(cuts, cut.u))
    notes, least = found.notes[-1:] * bool(chart), least * (least > len(cut.logs))
    found = Survey(chart, found.evaluations, least, notes=(wording.CUT, *notes), shape=cuts)
    if cuts.turn is None and _points_needed(cut, _aim(cut, wanted), hopeful=True) > _AT_ONCE:
        even = replace(land.usual)
        even.follow(chart, replace(cuts, powers=0 * cuts.powers))  # which are not smooth
        if rule := _rule(Look.take(land, even, len(cut.logs)), found, wanted):
            return replace(found, rule=rule)
    land.budget = (wanted.n + land.spent) // 2
    followed = cut.variance < _SHARPLY_PEAKED or cut.is_product
    return found if followed and (cut.error < look.error or not look.trusted) else None


def _long_tailed(look: Look, probed: bool = False) -> bool:
    """Whether the weights may have tails too long for the look, or a short run, to show."""
    if look.problem.domain.infinite is None or look.land.dim <= _FEW_AXES:
        return False
    return look.variance >= _UNEVEN or (probed and look.far_variance() >= _UNEVEN)


def _cramped(look: Look, wanted: Wanted) -> bool:
    whole = wanted.n < _ROOMY and look.hit.mean() > _NEARLY_ALL
    return bool(whole and _long_tailed(look, probed=True) and not look.is_product)


def _aim(look: Look, wanted: Wanted) -> float:
    """The tolerance, relative to the integral of |f|."""
    if look.problem.log or not look.hit.any():
        return wanted.rtol + wanted.atol * look.problem.log
    absolute = wanted.atol * math.exp(min(-look.log_total, 700))
    share = abs(float(look.weights.mean()))
    if share < _ONE_SIGN:  # what is left after cancelling may be far less than the look can tell
        share = max(share - _BARS * look.error, 0) * look.trusted
    return wanted.rtol * share + absolute


def _terms(look: Look) -> int:
    return len(look.land.terms[1]) if look.land.terms else 1


def _in_a_box(look: Look) -> bool:
    domain = look.problem.domain
    return len(domain.surveyable) == domain.dim and not domain.infinite


def _shows_all(look: Look, found: Survey) -> bool:
    """A narrow term that the survey has seen could slip between the points of any rule."""
    if not look.hit.any():
        return False
    if found.least and not (look.trusted and _terms(look) == 1):
        return False
    return not (found.chart and found.chart.tabulated and _terms(look) > 1)


def _is_alive(look: Look) -> bool:
    """Whether f is 0 only where it underflows, if anywhere."""
    domain = look.problem.domain
    if domain.shape:
        return bool(look.hit.all())
    faint = look.logs[look.hit].min(initial=0) < _UNDERFLOW[look.land.dtype.itemsize]
    return not domain.where and bool(look.hit.all() or domain.infinite or faint)


def _covers(proposal: Proposal, look: Look, found: Survey) -> bool:
    """Whether it has a part for each narrow term that the survey has seen."""
    parts = len(proposal.shape.parts) if isinstance(proposal.shape, Shape) else 1
    charted = len(found.chart.shares) if found.chart else 1
    return (charted <= parts and found.least <= len(look.logs)) or _terms(look) <= parts


def _of_normals(look: Look) -> bool:
    """Whether the inputs are random variables, or f itself makes normal ones of them."""
    land = look.land
    if not look.view.frame.gaussian.all():
        return False
    drawn = len(land.usual.domain.surveyable) < land.dim
    return drawn or bool(land.graph and any(node.op == "ndtri" for node in land.graph.nodes))


def _proposals(look: Look, enough: float) -> Iterator[Proposal | None]:
    land, boxed = look.land, _in_a_box(look)
    if (boxed or look.variance < _SHARPLY_PEAKED) and not look.surprised and look.is_product:
        return  # which a density for each axis follows
    normals, common = _of_normals(look), look.hit.mean() >= ridges.COMMON
    if normals and common and land.dim > 1:
        yield ridges.turned(look)
    if look.hit.all() and (folds := sheets.propose(look)):
        yield folds
        return
    inside = look.t[:, look.hit] if look.hit.mean() > 0.5 else inside_points(look, 8)
    inside = np.hstack([look.leads, inside])
    if not inside.shape[1]:
        return
    edged = not look.hit.all() and not _fades(look, inside)
    if edged:
        best = np.inf
        for own in _for_a_region(look, inside, enough, normals):
            yield own
            best = min(best, own.variance if own else np.inf)
            if best < 1:
                return
    one_sign = not look.hit.any() or abs(look.weights.mean()) > _ONE_SIGN
    peaked = look.variance > (_SHARPLY_PEAKED if edged else _PEAKED)
    if look.surprised or (peaked and one_sign and not (edged and boxed and not normals)):
        yield peaks.propose(look, inside, enough)


def _fades(look: Look, inside: np.ndarray) -> bool:
    """Whether f is 0 where it underflows, or else changes far more than its edge matters."""
    land = look.land
    logs = land.logs(land.values(land.bare, look.view.frame.apply(inside[:, -64:])[0]))
    faint = not look.problem.log and logs.min() < _UNDERFLOW[land.dtype.itemsize]
    return bool(faint or np.ptp(np.quantile(logs, [0.25, 0.75])) > _STEEP)


def _for_a_region(
    look: Look, inside: np.ndarray, enough: float, normals: bool
) -> Iterator[Proposal | None]:
    land = look.land
    fits: list[Callable[[], list[Proposal | None]]] = []
    if normals:
        fits += [lambda: [ridges.from_the_edge(look, inside)], lambda: [ridges.surrounding(look)]]
    if look.hit.mean() < (ridges.COMMON if normals else 0.6):
        fits.append(lambda: bodies.propose(look, inside, enough))
    for fit in fits:
        proposals = []
        with land.within(0.9):
            proposals = fit()
        yield from proposals
