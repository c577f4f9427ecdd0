"""More integrals over the unit cube: none is a product of one-dimensional factors or a Gaussian
mixture. Each exact value is a closed form or a one-dimensional quadrature.

Run this file to check them against scrambled Sobol points.
"""

from collections.abc import Callable
from math import asinh, comb, exp, factorial, gamma, log, pi, sqrt

import numpy as np
from problems import Problem
from scipy import special
from scipy.integrate import quad


def line(f: Callable[[float], float], lower: float, upper: float, *points: float) -> float:
    return quad(f, lower, upper, points=points or None, epsabs=0, epsrel=1e-13, limit=500)[0]


def band(centre: float, width: float) -> float:
    """The integral of exp(-(y - centre)^2 / (2 width^2)) over [0, 1]."""
    return (
        width * sqrt(2 * pi) * (special.ndtr((1 - centre) / width) - special.ndtr(-centre / width))
    )


def sum_density(s: float, dim: int) -> float:
    """Of the sum of `dim` uniform variables."""
    terms = ((-1) ** k * comb(dim, k) * (s - k) ** (dim - 1) for k in range(int(s) + 1))
    return sum(terms) / factorial(dim - 1)


def banana(width: float = 0.02) -> Problem:
    def f(x):
        return np.exp(
            -0.5 * ((x[1] - 0.15 - 2.8 * (x[0] - 0.5) ** 2) / width) ** 2 - 8 * (x[0] - 0.5) ** 2
        )

    exact = line(
        lambda t: exp(-8 * (t - 0.5) ** 2) * band(0.15 + 2.8 * (t - 0.5) ** 2, width), 0, 1
    )
    return Problem("banana", 2, f, exact)


def helix(width: float = 0.04) -> Problem:
    def path(t):
        return 0.5 + 0.3 * np.cos(5 * t), 0.5 + 0.3 * np.sin(5 * t), 0.2 + 0.6 * t * t

    def f(x):
        return np.exp(-0.5 * sum((y - c) ** 2 for y, c in zip(x[1:], path(x[0]))) / width**2)

    return Problem("helix", 4, f, line(lambda t: np.prod([band(c, width) for c in path(t)]), 0, 1))


def resonance(mass: float = 0.2, width: float = 0.01) -> Problem:
    """A Breit-Wigner peak in the product of three fractions."""

    def shape(s):
        return 1 / ((s - mass) ** 2 + width**2)

    exact = line(lambda s: shape(s) * log(s) ** 2 / 2, 0, 1, mass)
    return Problem("resonance", 3, lambda x: shape(x[0] * x[1] * x[2]), exact)


def two_resonances(dim: int = 5) -> Problem:
    def shape(s):
        return 1 / ((s - 1.3) ** 2 + 0.05**2) + 0.3 / ((s - 3.1) ** 2 + 0.1**2)

    exact = line(lambda s: shape(s) * sum_density(s, dim), 0, dim, 1, 1.3, 2, 3, 3.1, 4)
    return Problem("two_resonances", dim, lambda x: shape(x.sum(axis=0)), exact)


def asian_call(dim: int = 16, strike: float = 1.05, volatility: float = 0.3) -> Problem:
    """On the geometric mean of a path."""
    weights = volatility / sqrt(dim) * np.arange(dim, 0, -1) / dim
    drift, spread = -(volatility**2) / 2 * (dim + 1) / (2 * dim), float(np.linalg.norm(weights))

    def f(x):
        return np.maximum(np.exp(drift + weights @ special.ndtri(x)) - strike, 0)

    d = (drift - log(strike)) / spread
    exact = exp(drift + spread**2 / 2) * special.ndtr(d + spread) - strike * special.ndtr(d)
    return Problem("asian_call", dim, f, exact)


def digital_basket(dim: int = 8, threshold: float = 2.5) -> Problem:
    """Far out of the money."""
    weights = np.linspace(1, 2, dim) / np.linalg.norm(np.linspace(1, 2, dim))
    return Problem(
        "digital_basket",
        dim,
        lambda x: weights @ special.ndtri(x) > threshold,
        special.ndtr(-threshold),
    )


def best_of_call(dim: int = 5, strike: float = 1.2, volatility: float = 0.25) -> Problem:
    def f(x):
        return np.maximum(np.exp(volatility * special.ndtri(x)).max(axis=0) - strike, 0)

    exact = line(lambda s: -np.expm1(dim * special.log_ndtr(log(s) / volatility)), strike, 30, 2, 4)
    return Problem("best_of_call", dim, f, exact)


def _distance(x):
    half = len(x) // 2
    return np.sqrt(((x[:half] - x[half:]) ** 2).sum(axis=0))


def distance() -> Problem:
    """Between two points of a cube: Robbins's constant."""
    exact = (
        (4 + 17 * sqrt(2) - 6 * sqrt(3) - 7 * pi) / 105 + asinh(1) / 5 + 2 * log(2 + sqrt(3)) / 5
    )
    return Problem("distance", 6, _distance, exact)


def coulomb() -> Problem:
    """The potential energy of a charged cube."""
    exact = 2 * (1 + sqrt(2) - 2 * sqrt(3)) / 5 - 2 * pi / 3 + 2 * asinh(1) + 2 * log(2 + sqrt(3))
    return Problem("coulomb", 6, lambda x: 1 / _distance(x), exact)


def edge_singularity() -> Problem:
    def f(x):
        return x[0] ** -0.5 * np.exp(-x[0] * x[1] - x[1] * x[2]) / (1 - x[3]) ** 0.3

    def inner(y):
        return sqrt(pi / y) * special.erf(sqrt(y)) * -np.expm1(-y) / y

    return Problem("edge_singularity", 4, f, line(inner, 0, 1) / 0.7)


def apery() -> Problem:
    return Problem("apery", 3, lambda x: 1 / (1 - x[0] * x[1] * x[2]), float(special.zeta(3)))


def diagonal_log() -> Problem:
    return Problem(
        "diagonal_log", 3, lambda x: -np.log(abs(x[0] - x[1]) + 1e-300) * (1 + x[0] * x[2]), 15 / 8
    )


def torus(major: float = 0.3, minor: float = 0.1) -> Problem:
    def f(x):
        return (np.hypot(x[0] - 0.5, x[1] - 0.5) - major) ** 2 + (x[2] - 0.5) ** 2 < minor**2

    return Problem("torus", 3, f, 2 * pi**2 * major * minor**2)


def lens(dim: int = 5, radius: float = 0.45, offset: float = 0.2) -> Problem:
    """Where two balls overlap; their centres lie along the diagonal."""
    shift = offset / sqrt(dim)

    def f(x):
        return (((x - 0.5 - shift) ** 2).sum(0) < radius**2) & (
            ((x - 0.5 + shift) ** 2).sum(0) < radius**2
        )

    ball = pi ** (dim / 2) / gamma(dim / 2 + 1) * radius**dim
    return Problem(
        "lens", dim, f, ball * special.betainc((dim + 1) / 2, 0.5, 1 - (offset / radius) ** 2)
    )


def keister(dim: int = 9) -> Problem:
    def f(x):
        return np.cos(np.sqrt((special.ndtri(x) ** 2).sum(axis=0) / 2))

    return Problem("keister", dim, f, float(special.hyp1f1(dim / 2, 0.5, -0.25)))


def cusps(dim: int = 4, rate: float = 90.0) -> Problem:
    """Two exponential peaks, whose mass outside the cube is below 1e-10."""
    centres = np.array([[0.35, 0.62, 0.4, 0.65], [0.66, 0.36, 0.6, 0.42]])

    def f(x):
        return sum(np.exp(-rate * np.sqrt(((x - c[:, None]) ** 2).sum(axis=0))) for c in centres)

    return Problem("cusps", dim, f, 2 * 2 * pi**2 * gamma(dim) / rate**dim)


MORE = [
    banana(),
    helix(),
    resonance(),
    two_resonances(),
    asian_call(),
    digital_basket(),
    best_of_call(),
    distance(),
    coulomb(),
    edge_singularity(),
    apery(),
    diagonal_log(),
    torus(),
    lens(),
    keister(),
    cusps(),
]

if __name__ == "__main__":
    from peers import scipy_qmc

    for p in MORE:
        value, error, _ = scipy_qmc("sobol", p, 2**21)
        print(
            f"{p.name:17} d={p.dim:<3} exact={p.exact:<14.8g} pull={(value - p.exact) / error:+.2f}"
        )
