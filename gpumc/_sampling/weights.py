"""Importance weights that a few samples may dominate."""

import numpy as np

_OF_ALIVE = 3  # no more than one in so many non-zero samples is asked to be effective
# The power falls by the first factor near its goal, and by the second while the effective number
# is below the goal over the third. Larger steps temper more than is needed.
_FINE_STEP, _COARSE_STEP, _FAR = 0.7, 0.4, 4


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def tempering(logs: np.ndarray, weights: np.ndarray, wanted: float) -> tuple[float, np.ndarray]:
    """Finds the highest power, up to 1, of exp(logs) that leaves so many effective samples, and
    raises them to it. While one sample dominates, a lower power still shows where the peak lies."""
    shifted = logs - logs.max()
    wanted = min(wanted, effective_size(weights * (shifted > -np.inf)) / _OF_ALIVE)
    power = 1.0
    while True:
        values = np.exp(np.maximum(power * shifted, -300))
        size = effective_size(values * weights)
        if size >= wanted or power < 1e-9:
            return power, values
        power *= _FINE_STEP if size > wanted / _FAR else _COARSE_STEP
