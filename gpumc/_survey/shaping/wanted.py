"""What a run is after, and how far the usual points are from it."""

import math
from dataclasses import dataclass

import numpy as np

from .look import NETS, Look

AT_ONCE = 2**18  # usual points, which take no longer than the quickest rule
MANY_AXES = 8  # beyond which each point costs more in proportion
ONE_SIGN = 0.9  # the integral over that of |f|
_RATE = 0.65  # the power of the points as which the error is expected to fall
_BARS = 5  # by which the look's mean may be off
_FEW_AXES, _UNEVEN = 3, 5.0  # and a variance


@dataclass(frozen=True)
class Wanted:
    """What the run is after."""

    n: int  # evaluations that are left
    rtol: float
    atol: float
    integral_only: bool  # so that a rule would do, which gives no points to draw


def aim_of(look: Look, wanted: Wanted) -> float:
    """The tolerance, relative to the integral of |f|."""
    if look.problem.log or not look.hit.any():
        return wanted.rtol + wanted.atol * look.problem.log
    absolute = wanted.atol * math.exp(min(-look.log_total, 700))
    share = abs(float(look.weights.mean()))
    if share < ONE_SIGN:  # what is left after cancelling may be far less than the look can tell
        share = max(share - _BARS * look.error, 0) * look.trusted
    return wanted.rtol * share + absolute


def points_needed(look: Look, aim: float, hopeful: bool = False) -> float:
    """Estimates how many usual points would meet the tolerance. If `hopeful`, a net that has gained
    much over random points is expected to go on gaining."""
    if not look.trusted or look.surprised:
        return np.inf
    if look.error <= 16 * look.land.resolution:
        return 0
    count, ratio = len(look.logs), look.error / aim if aim and not long_tailed(look) else np.inf
    gain = hopeful * np.log(look.variance / count / look.error**2) / np.log(count / NETS)
    return count * np.float64(ratio) ** (1 / np.clip(0.5 + gain / 2, _RATE, 1))


def long_tailed(look: Look, probed: bool = False) -> bool:
    """Whether the weights may have tails too long for the look, or a short run, to show."""
    if look.problem.domain.infinite is None or look.land.dim <= _FEW_AXES:
        return False
    return look.variance >= _UNEVEN or (probed and look.far_variance() >= _UNEVEN)
