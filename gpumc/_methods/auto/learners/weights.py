"""Importance weights that a few samples may dominate."""

import numpy as np


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def tempering(logs: np.ndarray, weights: np.ndarray, wanted: float) -> tuple[float, np.ndarray]:
    """The highest power up to 1 of exp(logs) that leaves so many effective samples, and that
    power. While one sample dominates, a lower power still shows where the peak lies."""
    shifted = logs - logs.max()
    wanted = min(wanted, effective_size(weights * (shifted > -np.inf)) / 3)
    power = 1.0
    while True:
        values = np.exp(np.maximum(power * shifted, -300))
        size = effective_size(values * weights)
        if size >= wanted or power < 1e-9:
            return power, values
        power *= 0.7 if size > wanted / 4 else 0.4
