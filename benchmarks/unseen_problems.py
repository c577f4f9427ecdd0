"""Twenty integrals of the field suite's kinds, whose first run docs/benchmarks.md reports.

They have since informed the default method, so only new ones show how it does on the unseen.
"""

import itertools
from math import exp, gamma, lgamma, log, pi, sqrt

import numpy as np
from field_problems import Case, smooth
from fresh_problems import LINE, call, rotation
from scipy import integrate, special, stats
from scipy.special import ndtr


def line(g, low, high, *points):
    return integrate.quad(g, low, high, epsabs=0, epsrel=1e-12, limit=400, points=points or None)[0]


def ball(d):
    return pi ** (d / 2) / gamma(d / 2 + 1)


def failure_rates(shape=1.8):
    """Poisson counts whose rates have a gamma prior of unknown scale, all in logs."""
    counts = np.array([4, 2, 7, 16, 1, 21, 0, 3, 6, 25.0])
    hours = np.array([80, 20, 55, 130, 6, 35, 2, 1.5, 3, 12.0])

    def f(x):
        rates, scale = np.exp(x[1:]), np.exp(x[0])
        own = (counts + shape) @ x[1:] - hours @ rates - scale * rates.sum(0)
        return own + (len(counts) * shape + 0.5) * x[0] - scale

    def rest(s):
        return (len(counts) * shape + 0.5) * s - exp(s) - (counts + shape) @ np.log(hours + exp(s))

    exact = log(line(lambda s: exp(rest(s) - rest(0)), -8, 6, 0, 1)) + rest(0)
    exact += special.gammaln(counts + shape).sum()
    return Case("rates11", "evidence", 11, f, exact, [LINE] * 11, log=True)


def latent_curve(d=24, noise=0.3):
    """A Gaussian process of unknown amplitude, in its non-centred form."""
    t = np.linspace(0, 3, d)
    kernel = np.exp(-abs(t - t[:, None]))
    root, y = np.linalg.cholesky(kernel), np.sin(2 * t) + 0.4 * np.cos(17 * t)

    def f(z):
        misfit = (np.exp(0.5 * z[0]) * (root @ z[1:]) - y[:, None]) / noise
        return -(misfit**2).sum(0) / 2 - d * log(noise * sqrt(2 * pi))

    def given(s):
        law = stats.multivariate_normal(cov=exp(s) * kernel + noise**2 * np.eye(d))
        return law.pdf(y) * stats.norm.pdf(s)

    return Case("curve25", "evidence", d + 1, f, log(line(given, -9, 9, 0)), log=True)


def three_means(spread=4.0, noise=0.4):
    """A mixture of three normals, whose labels can be swapped."""
    y = np.array([-3.1, -2.6, -2.9, 0.2, 0.7, 0.4, 3.3, 3.9, 3.5])

    def f(z):
        densities = [np.exp(-(((spread * z - own) / noise) ** 2) / 2).sum(0) for own in y]
        return np.prod(densities, axis=0)

    labels = np.array(list(itertools.product(range(3), repeat=len(y))))
    members, ratio = labels[:, None] == np.arange(3)[:, None], (spread / noise) ** 2
    widths, sums = 1 + ratio * members.sum(-1), members @ y / noise
    logs = (ratio * sums**2 / widths - np.log(widths)).sum(1) / 2 - y @ y / noise**2 / 2
    return Case("labels3", "evidence", 3, f, float(np.exp(logs).sum()))


def shares(powers=(3, 0.5, 8, 2, 1.5, 5, 4)):
    """A Dirichlet integral, with its simplex written as a condition."""
    a = np.array(powers)

    def f(x):
        rest = np.maximum(1 - x.sum(0), 0)
        return np.prod(x ** a[:-1, None], axis=0) * rest ** a[-1]

    exact = exp(special.gammaln(a + 1).sum() - lgamma((a + 1).sum()))
    return Case("shares6", "evidence", 6, f, exact, [(0, 1)] * 6)


def probit(d=14):
    """A correlated normal prior, and one sharp binary observation."""
    whiten = rotation(d, 31) * np.geomspace(0.05, 20, d)
    slope = 6 * rotation(d, 32)[0]

    def f(x):
        y = whiten @ (x - 3)
        return special.log_ndtr(slope @ y - 4) - (y * y).sum(0) / 2

    exact = d / 2 * log(2 * pi) - np.linalg.slogdet(whiten)[1] + special.log_ndtr(-4 / sqrt(37))
    return Case("probit14", "evidence", d, f, exact, [LINE] * d, log=True)


def anharmonic(d=12, step=0.4):
    """The partition function of a quartic oscillator on a ring of times."""

    def action(x, after):
        return (after - x) ** 2 / (2 * step) + step * (x * x / 2 + x**4)

    grid, width = np.linspace(-5, 5, 401, retstep=True)
    transfer = width * np.exp(-action(grid[:, None], grid))
    exact = np.trace(np.linalg.matrix_power(transfer, d))

    def f(x):
        return np.exp(-action(x, np.roll(x, 1, axis=0)).sum(0))

    return Case("quartic12", "physics", d, f, exact, [LINE] * d)


def knock_out(d=12, vol=0.25, barrier=0.35):
    """An up-and-out call that is watched monthly."""
    spread, drift = vol / sqrt(d), -(vol**2) / 2 / d

    def f(z):
        path = np.cumsum(drift + spread * z, axis=0)
        return np.maximum(np.exp(path[-1]) - 1, 0) * (path.max(0) < barrier)

    nodes, weights = np.polynomial.legendre.leggauss(300)
    x = np.append(nodes - 1, barrier * (nodes + 1) / 2)
    weights = np.append(weights, barrier * weights / 2)
    step = stats.norm.pdf(x[:, None] - x, drift, spread) * weights
    density = np.linalg.matrix_power(step, d - 1) @ stats.norm.pdf(x, drift, spread)
    return Case("knock_out12", "paths", d, f, density * weights @ np.maximum(np.exp(x) - 1, 0))


def basket_put(d=40, strike=0.8):
    """On the geometric mean of correlated assets."""
    vols = np.linspace(0.15, 0.5, d)
    root = vols[:, None] * np.linalg.cholesky(0.35 + 0.65 * np.eye(d))
    mean, variance = -(vols**2).mean() / 2, (root.mean(0) ** 2).sum()

    def f(z):
        return np.maximum(strike - np.exp((root @ z).mean(0) + mean), 0)

    exact = call(mean, variance, strike) - exp(mean + variance / 2) + strike
    return Case("put40", "paths", d, f, exact)


def quadratic_bond(d=60, years=5.0):
    """The short rate is the square of a random walk."""
    walk = 0.12 * sqrt(years / d) * np.tri(d)

    def f(z):
        return np.exp(-years / d * ((0.15 + walk @ z) ** 2).sum(0))

    inner = np.eye(d) + 2 * years / d * walk @ walk.T
    logs = -np.linalg.slogdet(inner)[1] / 2 - years / d * 0.15**2 * np.linalg.inv(inner).sum()
    return Case("bond60", "paths", d, f, exp(logs))


def spread_call(d=25, strike=0.1):
    """On the difference of the geometric averages of two paths."""
    weights = np.arange(d, 0, -1) / d**1.5
    a, b = np.append(0.3 * weights, 0 * weights), np.append(0.1 * weights, 0.35 * weights)

    def f(z):
        return np.maximum(np.exp(a @ z) - np.exp(b @ z) - strike, 0)

    along = a @ b / sqrt(b @ b)

    def given(t):
        return stats.norm.pdf(t) * call(along * t, a @ a - along**2, exp(sqrt(b @ b) * t) + strike)

    return Case("spread50", "paths", 2 * d, f, line(given, -10, 10))


def claims(d=12, level=42):
    """A sum of exponential variables, made from normal ones."""

    def f(z):
        return -special.log_ndtr(-z).sum(0) > level

    return Case("claims12", "regions", d, f, stats.gamma.sf(level, d))


def drift(d=20, level=110):
    """A far tail of a non-central chi-square."""

    def f(z):
        return ((z + 0.5) ** 2).sum(0) > level

    return Case("drift20", "regions", d, f, stats.ncx2.sf(level, d, d / 4))


def cone(d=10):
    turn = rotation(d, 33)

    def f(z):
        y = turn @ z
        return y[0] > 4 + 0.5 * np.linalg.norm(y[1:], axis=0)

    exact = line(lambda r: stats.chi.pdf(r, d - 1) * ndtr(-4 - r / 2), 0, 14)
    return Case("cone10", "regions", d, f, exact)


def rind(d=20, inner=0.99):
    def f(x):
        squares = ((x - 0.2) ** 2).sum(0)
        return (squares < 1) & (squares > inner**2)

    return Case("rind20", "regions", d, f, ball(d) * (1 - inner**d), [(-1, 1.5)] * d)


def two_balls(d=9, apart=0.8):
    """What they have in common."""

    def f(x):
        return ((x * x).sum(0) < 1) & (((x - apart / sqrt(d)) ** 2).sum(0) < 1)

    exact = ball(d) * special.betainc((d + 1) / 2, 0.5, 1 - apart**2 / 4)
    return Case("common9", "regions", d, f, exact, [(-1, 1)] * d)


def clouds(apart=1.3):
    """The repulsion of two normal clouds of charge."""
    shift = apart * rotation(3, 34)[:, :1]

    def f(z):
        return 1 / np.linalg.norm(z[:3] - z[3:] - shift, axis=0)

    return Case("clouds6", "physics", 6, f, special.erf(apart / 2) / apart)


def point_source(power=2.2):
    centre = np.array([[0.4], [-1.1], [0.7]])

    def f(x):
        r = np.linalg.norm(x - centre, axis=0)
        return np.exp(-r * r) * r**-power

    return Case("source3", "physics", 3, f, 2 * pi * gamma((3 - power) / 2), [(-7, 7)] * 3)


def lattice_green(d=4, mass=0.05):
    def f(k):
        return 1 / (mass + (1 - np.cos(k)).sum(0))

    exact = line(lambda t: exp(-mass * t) * special.ive(0, t) ** d, 0, 900, 1, 10, 100)
    return Case("green4", "physics", d, f, (2 * pi) ** d * exact, [(-pi, pi)] * d)


def beam(x):
    return np.sqrt(1 + x[0] * x[1] ** 2) * np.arctan(x[2] + x[3] * x[0]) / (1 + x[1] * x[3])


def rotor(x):
    return np.exp(2 * np.cos(x[0]) * np.cos(x[1]) + np.sin(x[2] - x[0])) / (2 + np.sin(x[1] + x[2]))


UNSEEN = [
    failure_rates(),
    latent_curve(),
    three_means(),
    shares(),
    probit(),
    anharmonic(),
    knock_out(),
    basket_put(),
    quadratic_bond(),
    spread_call(),
    claims(),
    drift(),
    cone(),
    rind(),
    two_balls(),
    clouds(),
    point_source(),
    lattice_green(),
    smooth("beam4", beam, [(0, 2), (0, 1), (0, 3), (0, 1)], 36),
    smooth("rotor3", rotor, [(0, 2 * pi)] * 3, 90),
]
