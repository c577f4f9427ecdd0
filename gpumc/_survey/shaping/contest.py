"""Holding the best shape against the usual change of variables, in short runs of `auto` itself."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._problem.chart import Chart
from ..._problem.problem import Problem
from ..._results.reading import Reading
from ..findings import Survey
from .look import Look
from .proposal import Proposal

Pilot = Callable[[Problem, int], Reading | None]  # None if f is not finite where it went
_PILOT, _PILOT_SHARE = 2**15, 32
_SURE = 1e-3  # a variance at which a shape needs no pilot
_BARS = 5  # by which two estimates differ if one has missed some mass
# The usual points gain more from a long run than a shape's do, as the learners have more to learn.
_LEAD = 2.0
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
        if problem.all_finite(look.y) and look.error < _LEAD * min(usual.error, 1):
            looks.append((look.error + _missed(own, n), look, own))
    if not looks:
        return None
    _, look, best = min(looks, key=lambda entry: entry[0])
    if best.variance < min(_SURE, usual.variance * _SURE**2 * 100) and land.usual.outputs == 1:
        excess = np.expm1(usual.log_total - look.log_total)
        if not excess > _BARS * (usual.error * (1 + excess) + look.error):
            return best
    size = min(n // _PILOT_SHARE, _PILOT)
    land.charge(2 * size)
    shaped, plain = pilot(look.problem, size), pilot(usual.problem, size)
    if not (shaped and plain):
        return None
    return best if _better(shaped, plain, land.focus.start, _missed(best, size)) else None


def _missed(proposal: Proposal, points: int) -> float:
    return float(Survey(slivers=proposal.slivers).doubt(1, points)[0]) + proposal.doubt


def _better(shaped: Reading, plain: Reading, focus: int, missed: float) -> bool:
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
        if apart[focus] or error[focus] < rough * abs(value[focus]) / _LEAD:
            return True
    served = error <= np.maximum(_OTHERS * usual_error, 1e-6 * abs(value))
    return bool(_LEAD * error[focus] < usual_error[focus] and served.all())
