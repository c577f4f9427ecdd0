"""Compute the generating vector of the `lattice` point set: python tools/lattice_vector.py

This is the fast component-by-component search for embedded rank-1 lattices in base 2 (Cools, Kuo
and Nuyens, 2006). Each new component minimises, over the sizes 2^SMALLEST to 2^LARGEST, the worst
ratio of the squared worst-case error to the best that any component reaches at that size. The
odd residues modulo 2^m are the numbers +-5^k, so one FFT per size tries every candidate.

The search is deterministic, and takes a few minutes.
"""

from pathlib import Path

import numpy as np
from scipy import fft

DIMENSIONS = 2048
SMALLEST, LARGEST = 7, 22
DISTINCT = 14  # no two components agree modulo 2^14, or their axes would coincide up to that size
OUTPUT = Path(__file__).parent.parent / "gpumc" / "_sampling" / "data" / "lattice.npy"


def weight(axis: int) -> float:
    """How much an axis matters. The decay is slow, so that late axes are cared for too."""
    return 0.25 / (axis + 1)


def kernel(x: np.ndarray) -> np.ndarray:
    """The reproducing kernel of the Korobov space of smoothness 2."""
    return 2 * np.pi**2 * (x * x - x + 1 / 6)


def powers_of_five(bits: int) -> np.ndarray:
    powers = np.ones(1, np.int64)
    while len(powers) < 2 ** (bits - 2):
        powers = np.concatenate([powers, powers * pow(5, len(powers), 2**bits) % 2**bits])
    return powers


def search(dimensions: int, smallest: int, largest: int, distinct: int) -> np.ndarray:
    """The first components, modulo 2^largest."""
    powers = powers_of_five(largest)
    # Level m holds the points 5^k / 2^m, which stand for their mirror images as well.
    levels = range(2, largest + 1)
    omega = {m: kernel(powers[: 2 ** (m - 2)] % 2**m / 2**m) for m in levels}
    spectra = {m: fft.rfft(omega[m]) for m in levels}
    products = {m: np.ones_like(omega[m]) for m in levels}
    ends, ends_omega = np.ones(2), kernel(np.array([0, 0.5]))  # the points 0 and 1/2
    taken = np.zeros(2 ** (distinct - 2), bool)
    vector = []
    for axis in range(dimensions):
        gamma = weight(axis)
        ends *= 1 + gamma * ends_omega
        total, worst = np.array([ends.sum()]), np.zeros(1)
        for m in levels:
            size = len(omega[m])
            spectrum = fft.rfft(products[m]).conj() * spectra[m]
            overlap = fft.irfft(spectrum, size) if size > 1 else spectrum.real
            total = np.resize(total, size) + 2 * (products[m].sum() + gamma * overlap)
            worst = np.resize(worst, size)
            if m >= smallest and axis > 0:
                error = total / 2**m - 1
                worst = np.maximum(worst, error / error.min())
        # Rounding keeps the choice between symmetric candidates from depending on the FFT.
        best = int(np.where(np.resize(taken, len(worst)), np.inf, worst.round(7)).argmin())
        taken[best % len(taken)] = True
        vector.append(powers[best])
        for m in levels:
            products[m] *= 1 + gamma * np.roll(omega[m], -best)
    return np.array(vector, np.uint64)


def main() -> None:
    vector = search(DIMENSIONS, SMALLEST, LARGEST, DISTINCT)
    # Random higher bits extend the lattice to any size at the quality of a random vector.
    higher = np.random.Philox(key=0).random_raw(DIMENSIONS) << np.uint64(LARGEST)
    higher[0] = 0
    np.save(OUTPUT, (vector | higher).astype("<u8"))


if __name__ == "__main__":
    main()
