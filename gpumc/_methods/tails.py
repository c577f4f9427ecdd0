"""What a singularity adds to the error of quasi-random replicates.

Their error is then about the largest term that is to be expected. In many runs no replicate comes
near that term: they are all low together, and their spread does not show it. So it is
extrapolated from the terms that every run has, as a power of the rank.
"""

import numpy as np


def from_extremes(extremes: np.ndarray) -> np.ndarray:
    """For each output, from the 32 largest terms of the sum in descending order."""
    with np.errstate(all="ignore"):
        logs = np.log(extremes)
        slope = (logs[3:12].mean(axis=0) - logs[20:].mean(axis=0)) / 1.25  # against log(rank)
        expected = extremes[7] * 8 ** np.minimum(slope, 0.6)
        return np.where(extremes[-1] > 0, expected * np.clip(8 * (slope - 0.08), 0, 1.6), 0)


def from_peaks(peaks: np.ndarray, mean: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each cell and output, from the peak of each replicate's `points` there."""
    count, typical = len(peaks), np.median(peaks, axis=0)
    with np.errstate(all="ignore"):
        slope = np.minimum(np.log(2 * typical / abs(mean)) / np.log(points), 0.7)
        expected = typical * (count / 2) ** slope / (points * count)
        return np.where((slope > 0.25) & (points >= 64), 0.8 * expected / (1 - slope), 0)
