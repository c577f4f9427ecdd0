import math

import numpy as np
import scipy.linalg
import scipy.stats
from scipy import stats
from scipy.special import betaln, expit, gammaln, logsumexp
from scipy.stats import multivariate_normal, norm

from .case import expectation, integral

rng = np.random.default_rng(7)
EFFECT = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
SPREAD = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
T = np.linspace(0, 5, 30)
Y = 1 + 0.5 * T + 0.4 * rng.standard_t(4, 30)


@integral([(-20, 30), (0, 25)] + [(-4, 4)] * 8, log=True)
def eight_schools(x):
    mu, tau, eta = x[0], x[1], x[2:]
    prior = norm.logpdf(mu, 0, 5) + stats.halfcauchy.logpdf(tau, scale=5) + norm.logpdf(eta).sum(0)
    return prior + norm.logpdf(EFFECT[:, None], mu + tau * eta, SPREAD[:, None]).sum(axis=0)


def prior_transform(cube):
    params = cube.copy()
    params[:, 0] = scipy.stats.norm(1, 1).ppf(cube[:, 0])
    params[:, 1] = cube[:, 1] * 2 - 0.5
    params[:, 2] = scipy.stats.gamma.ppf(cube[:, 2], 2, scale=0.3)
    return params


@integral([(0, 1)] * 3, log=True, layout="n,dim")
def robust_line(cube):
    a, b, scale = prior_transform(cube).T
    model = a.reshape((-1, 1)) + b.reshape((-1, 1)) * T
    return stats.t.logpdf(Y, df=4, loc=model, scale=scale.reshape((-1, 1))).sum(axis=1)


DESIGN = rng.normal(size=(100, 4))
LABELS = rng.random(100) < expit(DESIGN @ [1, -0.5, 0, 0.3])


@expectation([norm(0, 1)] * 4, log=True)
def logistic_regression(beta):
    return stats.bernoulli.logpmf(LABELS[:, None], expit(DESIGN @ beta)).sum(axis=0)


POINTS = np.r_[rng.normal(-1, 0.5, 15), rng.normal(2, 0.8, 25)]


@integral([(0.05, 0.95), (-3, 0), (0, 4), (0.3, 1.5)], log=True)
def two_clusters(x):
    share, left, right, width = x
    parts = [
        np.log(share) + norm.logpdf(POINTS[:, None], left, width),
        np.log1p(-share) + norm.logpdf(POINTS[:, None], right, width),
    ]
    return logsumexp(parts, axis=0).sum(axis=0) + stats.beta.logpdf(share, 2, 2)


@integral({"signal": (0, 30), "background": (0, 15), "efficiency": (0.3, 1)})
def counting_experiment(signal, background, efficiency):
    on = stats.poisson.pmf(12, efficiency * signal + background)
    off = stats.poisson(3 * background).pmf(14)
    likelihood = on * off * stats.beta(40, 10).pdf(efficiency)
    return {"evidence": likelihood, "signal": signal * likelihood}


TRIALS, SUCCESSES = np.array([20, 19, 22, 47, 25, 30]), np.array([0, 2, 4, 15, 6, 9])


@integral([(0.1, 10), (0.5, 40)], log=True)
def beta_binomial(x):
    a, b = x
    total = -2.5 * np.log(a + b)
    for n, y in zip(TRIALS, SUCCESSES):
        total = total + betaln(a + y, b + n - y) - betaln(a, b)
    return total


COVARIANCE = 0.6 ** np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
MODES = [multivariate_normal(np.full(5, centre), COVARIANCE) for centre in (-1, 1.5)]


@integral([(-5, 5)] * 5)
def two_modes(x):
    return 0.3 * MODES[0].pdf(x.T) + 0.7 * MODES[1].pdf(x.T)


@integral([(0.3, 3), (0.3, 3), (0.1, 1)], vectorized=False, log=True)
def gaussian_process(theta):
    height, length, noise = theta
    t, y = T[::6], Y[::6] - 2
    kernel = height**2 * np.exp(-0.5 * (t[:, None] - t) ** 2 / length**2) + noise**2 * np.eye(
        len(t)
    )
    factor = np.linalg.cholesky(kernel)
    white = scipy.linalg.solve_triangular(factor, y, lower=True)
    return -0.5 * white @ white - np.sum(np.log(np.diag(factor)))


LIFETIMES, FAILED = 3 * rng.weibull(1.5, 40), rng.random(40) < 0.7


@integral([(0.5, 4), (1, 8)], log=True)
def censored_survival(x):
    law = stats.weibull_min(x[0], scale=x[1])
    return law.logpdf(LIFETIMES[FAILED][:, None]).sum(0) + law.logsf(
        LIFETIMES[~FAILED][:, None]
    ).sum(0)


def log_prior(theta):
    slope, intercept, log_scatter = theta
    if -1 < slope < 1.5 and 0 < intercept < 2.5 and -3 < log_scatter < 1:
        return 0.0
    return -np.inf


@integral([(-1, 2), (-1, 3), (-3, 1)], vectorized=False, log=True, args=(T, Y, 0.2))
def line_with_scatter(theta, t, y, error):
    lp = log_prior(theta)
    if not np.isfinite(lp):
        return -np.inf
    variance = error**2 + math.exp(2 * theta[2])
    return lp - 0.5 * np.sum((y - theta[0] * t - theta[1]) ** 2 / variance + np.log(variance))


ROWS = list(zip(rng.uniform(0, 4, 400).tolist(), rng.poisson(3, 400).tolist()))


@integral([(0.5, 1.5), (-0.2, 0.2)], log=True)
def row_by_row(x):
    loglike = np.zeros(x.shape[1])
    for dose, count in ROWS:
        rate = np.exp(x[0] + x[1] * dose)
        loglike += count * np.log(rate) - rate - gammaln(count + 1)
    return loglike


SERIES = rng.normal(size=60).cumsum() * 0.3 + rng.normal(size=60)


@integral([(0.05, 1), (0.3, 2)], log=True)
def kalman_filter(x):
    process, noise = x**2
    level, variance, loglike = np.zeros_like(noise), np.full_like(noise, 10.0), 0.0
    for observed in SERIES:
        variance = variance + process
        loglike += norm.logpdf(observed, level, np.sqrt(variance + noise))
        gain = variance / (variance + noise)
        level, variance = level + gain * (observed - level), (1 - gain) * variance
    return loglike


YEARS = np.arange(40)
ACCIDENTS = rng.poisson(np.where(YEARS < 17, 3.0, 1.0))


@integral([(0, 40), (0.5, 6), (0.1, 3)], log=True)
def change_point(x):
    rate = np.where(YEARS[:, None] < x[0], x[1], x[2])
    prior = stats.expon.logpdf(x[1:], scale=2).sum(axis=0)
    return stats.poisson.logpmf(ACCIDENTS[:, None], rate).sum(axis=0) + prior
