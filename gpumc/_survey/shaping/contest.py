"""Holding the best shape against the usual change of variables, in short runs of `auto` itself."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._problem.chart import Chart
from ..._problem.problem import Problem
from ..._problem.shapes.folds import Folds
from ..._results.reading import Reading
from ..findings import Survey
from .look import Look
from .proposal import Proposal

Pilot = Callable[[Problem, int], Reading | None]  # None if f is not finite where it went
_PILOT, _PILOT_SHARE = 2**15, 32
_SURE, _SURE_LEAD = 1e-3, 50  # a variance, and a lead in the look, at which no pilot is needed
_BARS = 5  # by which two estimates differ if one has missed some mass
_ROUGH = 0.1  # relative error, above which a short run says little even of its own error
_OTHERS = 3  # times the usual error, that another output may get


def wins(
    proposals: Sequence[Proposal], usual: Look, chart: Chart | None, pilot: Pilot, n: int
) -> Proposal | None:
    """`chart` has only the core of the usual one."""
    land, looks = usual.land, []
    for own in proposals:
        problem = replace(land.usual)
        problem.follow(chart, own.shape)
        look = Look.take(land, problem, len(usual.logs))
        if problem.all_finite(look.y) and _promising(own, look, usual):
            looks.append((look.error + _missed(own, len(look.logs)), look, own))
    if not looks:
        return None
    error, look, best = min(looks, key=lambda entry: entry[0])
    ahead = _SURE_LEAD * error < usual.error and (usual.trusted or not usual.hit.any())
    sure = ahead or best.variance < min(_SURE, usual.variance * _SURE)
    if sure and land.usual.outputs == 1:
        excess = np.expm1(usual.log_total - look.log_total)
        if not (usual.hit.any() and excess > _BARS * (usual.error * (1 + excess) + error)):
            return best
    size = min(n // _PILOT_SHARE, _PILOT)
    land.charge(2 * size)
    shaped, plain = pilot(look.problem, size), pilot(usual.problem, size)
    if not (shaped and plain):
        return None
    return (
        best
        if _better(shaped, plain, land.focus.start, _missed(best, size), lead(land.dim))
        else None
    )


def lead(dim: int) -> float:
    """The factor in the error by which a shape must win a short run. The usual points gain more
    from a long one, as the learners then follow f closely: most of all in few dimensions."""
    return 2 + 200 / dim**3


def _promising(proposal: Proposal, look: Look, usual: Look) -> bool:
    if not usual.trusted:
        return look.error < 1
    return lead(usual.land.dim) * look.error < usual.error * (
        3 if isinstance(proposal.shape, Folds) else 0.7
    )


def _missed(proposal: Proposal, points: int) -> float:
    return float(Survey(slivers=proposal.slivers).doubt(1, points)[0]) + proposal.doubt


def _better(
    shaped: Reading, plain: Reading, focus: int, missed: float, factor_ahead: float
) -> bool:
    own, other = shaped.units.scale, plain.units.scale
    shift = plain.estimate.exponent + other.exponent - shaped.estimate.exponent - own.exponent
    factor = np.exp2(np.clip(shift, -1000, 1000)) * other.fraction / own.fraction
    value, error = shaped.estimate.value, shaped.spread + missed * shaped.estimate.size
    usual, usual_error = plain.estimate.value * factor, plain.spread * factor
    apart = abs(value - usual) > _BARS * np.hypot(error, usual_error)
    if (apart & (abs(usual) > abs(value))).any() or not error[focus] < 0.3 * abs(
        value[focus]
    ) + usual_error[focus]:
        return False
    if apart[focus] or usual_error[focus] > _ROUGH * abs(usual[focus]):
        rough = usual_error[focus] / abs(usual[focus]) if usual[focus] else 1
        if apart[focus] or error[focus] < rough * abs(value[focus]) / factor_ahead:
            return True
    served = error <= np.maximum(_OTHERS * usual_error, 1e-6 * abs(value))
    return bool(factor_ahead * error[focus] < usual_error[focus] and served.all())
