"""Muon pairs near the Z, from a toy beam spectrum: a cross-section with cuts, and its histogram."""

import numpy as np

import gpumc

MASS, WIDTH, ENERGY = 91.19, 2.5, 250.0  # GeV
PICOBARNS = 3.894e8  # in 1 / GeV^2
phase_space = {"x1": (0, 1), "x2": (0, 1), "cosine": (-1, 1)}


def pair_mass(x1, x2):
    return ENERGY * np.sqrt(x1 * x2)


def weight(x1, x2, cosine):
    s = pair_mass(x1, x2) ** 2
    exchange = 1 + 0.12 * s**2 / ((s - MASS**2) ** 2 + (MASS * WIDTH) ** 2)
    beams = 16 * ((1 - x1) * (1 - x2)) ** 3
    return beams * PICOBARNS * np.pi / 128**2 / (2 * s) * (1 + cosine**2) * exchange


def accepted(x1, x2, cosine):
    transverse = pair_mass(x1, x2) / 2 * np.sqrt(1 - cosine**2)
    rapidity = abs(np.log(x1 / x2)) / 2 + abs(np.arctanh(cosine))
    return (transverse > 20) & (rapidity < 2.5)


spectrum = gpumc.histogram(
    weight, phase_space, pair_mass, 50, range=(40, 140), where=accepted, seed=1
)
print("cross-section (pb):", spectrum.total)

ax = gpumc.plot.histogram(spectrum)
ax.set(yscale="log", xlabel="mass of the pair (GeV)", ylabel="pb / GeV")
ax.figure.savefig("cross_section.png")
