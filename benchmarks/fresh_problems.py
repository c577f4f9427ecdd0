"""Twenty more integrals of the field suite's kinds."""

from math import comb, exp, gamma, lgamma, log, pi, sqrt

import numpy as np
from field_problems import INF, Case, smooth
from scipy import integrate, special, stats
from scipy.special import ndtr

LINE = -INF, INF


def rotation(d, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(d, d)))[0]


def call(mean, variance, strike):
    """E max(exp(N(mean, variance)) - strike, 0)."""
    d = (mean - log(strike)) / sqrt(variance)
    return exp(mean + variance / 2) * ndtr(d + sqrt(variance)) - strike * ndtr(d)


def logits(counts=(31, 4, 12, 7, 55, 3, 18, 9, 23, 6)):
    """A multinomial likelihood, in the log-odds against the last class."""
    a = np.array(counts, float)

    def f(x):
        return a[:-1] @ x - a.sum() * np.log1p(np.exp(x).sum(0))

    exact = special.gammaln(a).sum() - lgamma(a.sum())
    return Case("logits9", "evidence", len(a) - 1, f, exact, [LINE] * (len(a) - 1), log=True)


def unknown_noise(d=15, rows=50):
    """A regression with flat priors on its coefficients and on the log of its noise."""
    rng = np.random.default_rng(21)
    X = (rng.normal(size=(rows, d)) + rng.normal(size=(rows, 1))) * np.geomspace(0.1, 30, d)
    y = X @ rng.normal(size=d) + 2 * rng.normal(size=rows)

    def f(x):
        return -((X @ x[1:] - y[:, None]) ** 2).sum(0) * np.exp(-2 * x[0]) / 2 - rows * x[0]

    half, misfit = (rows - d) / 2, np.linalg.lstsq(X, y, rcond=None)[1][0]
    exact = lgamma(half) - half * log(misfit / 2) - np.linalg.slogdet(X.T @ X / (2 * pi))[1] / 2
    return Case("noise16", "evidence", d + 1, f, exact - log(2), [LINE] * (d + 1), log=True)


def state_space(d=100, keep=0.95, step=0.3, noise=0.7):
    y = np.cumsum(np.random.default_rng(22).normal(size=(d, 1)) * 0.4, axis=0)

    def f(x):
        moves = x[0] ** 2 + ((x[1:] - keep * x[:-1]) ** 2).sum(0)
        return -moves / (2 * step**2) - ((x - y) ** 2).sum(0) / (2 * noise**2)

    root = step * np.linalg.inv(np.eye(d) - keep * np.eye(d, k=-1))
    law = stats.multivariate_normal(cov=root @ root.T + noise**2 * np.eye(d))
    exact = law.logpdf(y[:, 0]) + d * log(2 * pi * step * noise)
    return Case("states100", "evidence", d, f, exact, [LINE] * d, log=True)


def random_effects(groups=12, noise=0.5):
    """Their spread has a log-normal prior."""
    y = np.random.default_rng(23).normal(size=(groups, 1)) * 1.3

    def f(z):
        return -((np.exp(z[-1]) * z[:-1] - y) ** 2).sum(0) / (2 * noise**2)

    def marginal(s):
        return stats.norm.pdf(s) * stats.norm.pdf(y, scale=np.hypot(exp(s), noise)).prod()

    exact = log(integrate.quad(marginal, -9, 9, epsabs=0, epsrel=1e-13, points=[-1, 0, 1])[0])
    exact += groups * log(noise * sqrt(2 * pi))
    return Case("effects13", "evidence", groups + 1, f, exact, log=True)


def three_modes(d=8, nu=9.0):
    shapes = [np.geomspace(2, 8 + 4 * k, d)[:, None] * rotation(d, 24 + k) for k in range(3)]
    centres = np.random.default_rng(27).uniform(-4, 4, (3, d, 1))

    def f(x):
        squares = [((A @ (x - c)) ** 2).sum(0) for A, c in zip(shapes, centres)]
        return sum((1 + own / nu) ** (-(nu + d) / 2) for own in squares)

    each = gamma(nu / 2) / gamma((nu + d) / 2) * (nu * pi) ** (d / 2)
    exact = each * sum(1 / abs(np.linalg.det(A)) for A in shapes)
    return Case("modes8", "evidence", d, f, exact, [LINE] * d)


def wishart(n=14):
    """The normaliser of a 3 x 3 precision matrix, in the entries of its Cholesky factor."""
    R = np.linalg.cholesky([[4.0, 1.5, -1], [1.5, 2, 0.3], [-1, 0.3, 9]]).T

    def f(x):
        a, b, c, d, e, g = x
        columns = [R @ np.stack([a, d, e]), R[:, 1:] @ np.stack([b, g]), R[:, 2:] * c]
        powers = (n - 1) * np.log(a) + (n - 2) * np.log(b) + (n - 3) * np.log(c)
        return powers - sum((own**2).sum(0) for own in columns) / 2

    exact = (1.5 * n - 3) * log(2) + special.multigammaln(n / 2, 3) - n * np.linalg.slogdet(R)[1]
    return Case("wishart6", "evidence", 6, f, exact, [(0, INF)] * 3 + [LINE] * 3, log=True)


def caplet(d=80, dt=0.05, pull=0.4, level=0.05, vol=0.02, strike=0.06):
    """A discounted call on a Vasicek short rate."""

    def path(z):
        rate, total = 0.03, 0
        for row in z:
            rate = rate + pull * (level - rate) * dt + vol * sqrt(dt) * row
            total = total + rate * dt
        return rate, total

    def f(z):
        rate, total = path(z)
        return np.exp(-total) * np.maximum(rate - strike, 0)

    means = np.array(path(np.zeros(d)))
    a, b = np.array(path(np.eye(d))) - means[:, None]
    gap, spread = means[0] - a @ b - strike, sqrt(a @ a)
    value = gap * ndtr(gap / spread) + spread * stats.norm.pdf(gap / spread)
    return Case("caplet80", "paths", d, f, exp(b @ b / 2 - means[1]) * value)


def exchange(steps=24, vols=(0.3, 0.2), rho=0.4):
    """Margrabe's option, on two correlated paths."""

    def f(z):
        first, other = z[:steps].sum(0) / sqrt(steps), z[steps:].sum(0) / sqrt(steps)
        walks = first, rho * first + sqrt(1 - rho**2) * other
        a, b = (np.exp(v * w - v * v / 2) for v, w in zip(vols, walks))
        return np.maximum(100 * a - 105 * b, 0)

    v = vols[0] ** 2 + vols[1] ** 2 - 2 * rho * vols[0] * vols[1]
    return Case("exchange48", "paths", 2 * steps, f, call(log(100) - v / 2, v, 105))


def cliquet(periods=6, steps=6, vol=0.25):
    """A sum of capped returns."""
    v = vol**2 / periods

    def f(z):
        returns = np.exp(z.reshape(periods, steps, -1).sum(1) * sqrt(v / steps) - v / 2)
        return np.clip(returns - 1, 0, 0.08).sum(0)

    exact = periods * (call(-v / 2, v, 1) - call(-v / 2, v, 1.08))
    return Case("cliquet36", "paths", periods * steps, f, exact)


def survival(d=20):
    """Sparre Andersen's chance that a walk stays positive."""
    exact = comb(2 * d, d) / 4**d
    return Case("survival20", "paths", d, lambda z: np.cumsum(z, axis=0).min(0) > 0, exact)


def overload(d=30):
    """A load and a strength that are products of log-normal factors."""
    s = np.linspace(0.02, 0.1, d)[:, None]

    def f(z):
        factors = np.exp(s * z)
        return 40 * factors[::2].prod(0) > 380 * factors[1::2].prod(0)

    return Case("overload30", "regions", d, f, ndtr(-log(380 / 40) / np.linalg.norm(s)))


def series(d=16):
    """A system that fails in any of three independent ways, of which one is curved."""
    Q = rotation(d, 31)[:4]

    def f(z):
        a, b, c, e = Q @ z
        return np.minimum(np.minimum(5.4 - a, 5.6 + b), 5.5 - c - 0.04 * e * e) < 0

    def curved(t):
        return stats.norm.pdf(t) * ndtr(0.04 * t * t - 5.5)

    chances = [ndtr(-5.4), ndtr(-5.6), integrate.quad(curved, -14, 14, epsabs=0, epsrel=1e-12)[0]]
    return Case("series16", "regions", d, f, -np.expm1(np.log1p(-np.array(chances)).sum()))


def superball(d=16, p=3):
    exact = (2 * gamma(1 + 1 / p)) ** d / gamma(1 + d / p)
    return Case(
        "superball16", "regions", d, lambda x: (abs(x) ** p).sum(0) < 1, exact, [(-1, 1)] * d
    )


def cap(d=14, height=0.5):
    """The part of a ball that lies beyond a tilted plane."""

    def f(x):
        return ((x * x).sum(0) < 1) & (x.sum(0) > height * sqrt(d))

    exact = pi ** (d / 2) / gamma(d / 2 + 1) * special.betainc((d + 1) / 2, 0.5, 1 - height**2) / 2
    return Case("cap14", "regions", d, f, exact, [(-1, 1)] * d)


def overlap(apart=1.4):
    """Of two hydrogen orbitals."""
    other = np.array([[0.6], [0.0], [0.8]]) * apart

    def f(x):
        return np.exp(-np.linalg.norm(x, axis=0) - np.linalg.norm(x - other, axis=0)) / pi

    return Case("overlap", "physics", 3, f, exp(-apart) * (1 + apart + apart**2 / 3), [LINE] * 3)


def spins(d=8, beta=1.1):
    """The partition function of a ring of planar spins."""

    def f(x):
        return np.exp(beta * np.cos(x - np.roll(x, 1, axis=0)).sum(0))

    exact = (2 * pi) ** d * (special.iv(np.arange(-30, 31), beta) ** d).sum()
    return Case("spins8", "physics", d, f, exact, [(-pi, pi)] * d)


def threshold(level=1.2):
    """A density of states, which is singular on a plane."""

    def f(x):
        return abs(x.sum(0) - level) ** -0.5

    def thrice_integrated(s):
        return np.sign(s) * abs(s) ** 2.5 / (0.5 * 1.5 * 2.5)

    exact = sum((-1) ** (3 - k) * comb(3, k) * thrice_integrated(k - level) for k in range(4))
    return Case("threshold3", "physics", 3, f, exact, [(0, 1)] * 3)


def propagator(d=4, mass=1.0):
    """Of a massive field on a lattice."""

    def f(k):
        return 1 / (mass**2 + 2 * (1 - np.cos(k)).sum(0))

    def g(t):
        return exp(-(mass**2) * t) * special.i0e(2 * t) ** d

    exact = (2 * pi) ** d * integrate.quad(g, 0, 60, epsabs=0, epsrel=1e-13, points=[1, 5])[0]
    return Case("propagator4", "smooth", d, f, exact, [(-pi, pi)] * d)


def plate(x):
    return np.tanh(x[0] - x[1] / 3) * np.log(3 + x[0] * x[1]) + np.hypot(1, x[1])


def reaction(x):
    return np.exp(-x[0] * x[1] - x[2] * x[3] / 2) / (2 + x[4] * x[0] + x[5] * x[2])


FRESH = [
    logits(),
    unknown_noise(),
    state_space(),
    random_effects(),
    three_modes(),
    wishart(),
    caplet(),
    exchange(),
    cliquet(),
    survival(),
    overload(),
    series(),
    superball(),
    cap(),
    overlap(),
    spins(),
    threshold(),
    propagator(),
    smooth("plate2", plate, [(-1, 2), (0, 2)], 70),
    smooth("reaction6", reaction, [(0, 1)] * 6, 9),
]
