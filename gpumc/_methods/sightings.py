"""Noticing that VEGAS's grid has lost a peak that its warm-up touched.

Where one sample carries an iteration's variance, the histogram shows where it lay: in the heaviest
bin of each axis. If the final grid would hardly ever sample that place, its mass is missing.
"""

import numpy as np

from .._results.estimate import Estimate

_DOMINANT = 0.5  # one sample's share of the variance
_MISSED = 10  # a place is missed if a sample there would weigh so many times its mass
_NOTABLE = 3  # error bars


def _log_jacobian(edges: np.ndarray, x: np.ndarray) -> float:
    bins = np.clip((edges <= x[:, None]).sum(axis=1) - 1, 0, edges.shape[1] - 2)
    widths = np.diff(edges)[np.arange(len(edges)), bins] * (edges.shape[1] - 1)
    return float(np.log2(np.maximum(widths, 1e-300)).sum())


def sighted(
    known: np.ndarray | None, edges: np.ndarray, squares: np.ndarray, estimate: Estimate, line: int
) -> np.ndarray | None:
    """Adds a row for a dominant sample: its place, and the logs to base 2 of its mass and of f."""
    term = estimate.extremes[0, line] if line < estimate.extremes.shape[1] else 0
    if not term**2 > _DOMINANT * estimate.variance[line] > 0:
        return known
    axes, bins = np.arange(len(edges)), squares.argmax(axis=1)
    x = (edges[axes, bins] + edges[axes, bins + 1]) / 2
    mass = np.log2(term) + estimate.exponent[line]
    row = np.append(x, [mass, mass + np.log2(estimate.samples) - _log_jacobian(edges, x)])
    return row[None] if known is None else np.vstack([known, row])


def doubts(known: np.ndarray, edges: np.ndarray, estimate: Estimate, line: int) -> tuple[str, ...]:
    error = estimate.log_variance(range(line, line + 1)) / 2
    for *x, mass, height in known.tolist():
        term = height + _log_jacobian(edges, np.array(x)) - np.log2(estimate.samples)
        if term > mass + np.log2(_MISSED) and mass > error + np.log2(_NOTABLE):
            return (
                "The warm-up touched a peak that the final grid hardly samples, so the estimate "
                "may lack its mass. Use method='auto', or a lower alpha and a longer warm-up.",
            )
    return ()
