"""Looking for mass that a shape would miss. Its own points cannot show that, but others can."""

import numpy as np

from ..._problem.shapes.shape import Shape
from ..._problem.shapes.steps import back, log_constant, through
from .look import Look

_WITNESSES = 256
_OUT_OF_REACH = 3e-3  # a weight, as a share of all those of a run, of which it meets too few


def unreached(shape: Shape, shaped: Look, usual: Look, n: int) -> float:
    """Estimates the share of the mass that lies where n points of the shape seldom go."""
    chosen = usual.heaviest(_WITNESSES)
    if not len(chosen):
        return 0.0
    land, frame, x = usual.land, shape.frame, usual.x[:, chosen]
    t = frame.invert(x)
    densities = [
        np.log(own.share) - through(own.steps, back(own.steps, t))[1] - log_constant(own.steps)
        for own in shape.parts
    ]
    logs = land.logs(land.values(land.bare, x)) - np.logaddexp.reduce(np.fmax(densities, -np.inf))
    own, scale = frame.apply(t)[1], shaped.log_total - shaped.log_mean
    logs += (0 if own is None else own) + shape.log_usual - shape.log_constant + scale
    missed = logs - shaped.log_total > np.log(max(_OUT_OF_REACH * n, 100))
    masses = np.exp(usual.logs[chosen] - usual.log_mean + usual.log_total - shaped.log_total)
    return float(min(masses[missed].sum() / len(usual.logs), 1))
