"""A decay curve in its own units: the evidence, the posterior means, and a corner plot."""

import numpy as np
from scipy import stats

import gpumc

seconds = np.arange(0, 3600, 120)[:, None]
counts = np.random.default_rng(1).poisson(900 * np.exp(-seconds / 800) + 40)
prior = {"height": (0, 5000), "lifetime": (10, 10_000), "background": (0, 500)}
log_volume = sum(np.log(high - low) for low, high in prior.values())


def log_posterior(height, lifetime, background):
    expected = height * np.exp(-seconds / lifetime) + background
    return stats.poisson.logpmf(counts, expected).sum(axis=0) - log_volume


means = gpumc.expect(lambda **x: x, log_density=log_posterior, domain=prior, n=2**18, seed=1)
print("means:", means)
print("log evidence:", means.log_evidence)

events = gpumc.sample(log_posterior, prior, 50_000, log=True, n=2**18, seed=1)
grid = gpumc.plot.corner(events, labels=["height", "lifetime (s)", "background"])
grid[0, 0].figure.savefig("evidence.png")
