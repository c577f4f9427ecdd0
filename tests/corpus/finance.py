import math

import numpy as np
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri
from scipy.stats import norm

from .case import expectation, integral

S0, STRIKE, RATE, VOL = 100.0, 105.0, 0.03, 0.25


def black_scholes(spot, strike, time, vol):
    d1 = (np.log(spot / strike) + (RATE + vol**2 / 2) * time) / (vol * np.sqrt(time))
    return spot * norm.cdf(d1) - strike * np.exp(-RATE * time) * norm.cdf(d1 - vol * np.sqrt(time))


@integral([(0, 1)] * 16, layout="n,dim")
def asian_call(u):
    n, steps = u.shape
    dt = 1 / steps
    paths = np.empty((n, steps + 1))
    paths[:, 0] = S0
    z = norm.ppf(u)
    for t in range(steps):
        paths[:, t + 1] = paths[:, t] * np.exp(
            (RATE - VOL**2 / 2) * dt + VOL * np.sqrt(dt) * z[:, t]
        )
    return np.exp(-RATE) * np.maximum(paths[:, 1:].mean(axis=1) - STRIKE, 0)


def heston(z, steps):
    kappa, theta, xi, rho, dt = 2.0, 0.04, 0.4, -0.7, 1 / steps
    log_spot, variance = np.full(z.shape[1], np.log(S0)), np.full(z.shape[1], 0.05)
    for t in range(steps):
        first, second = z[2 * t], rho * z[2 * t] + np.sqrt(1 - rho**2) * z[2 * t + 1]
        positive = np.maximum(variance, 0)
        log_spot += (RATE - positive / 2) * dt + np.sqrt(positive * dt) * first
        variance += kappa * (theta - positive) * dt + xi * np.sqrt(positive * dt) * second
    return np.maximum(np.exp(log_spot) - STRIKE, 0)


expectation([norm()] * 200, args=(100,))(heston)


@expectation([norm()] * 24)
def barrier_with_bridge(z):
    dt, barrier = 1 / len(z), 85.0
    spot, alive = S0 * np.ones(z.shape[1]), np.ones(z.shape[1])
    for shock in z:
        new = spot * np.exp((RATE - VOL**2 / 2) * dt + VOL * math.sqrt(dt) * shock)
        crossed = np.exp(-2 * np.log(spot / barrier) * np.log(new / barrier) / (VOL**2 * dt))
        alive *= np.where((new > barrier) & (spot > barrier), 1 - crossed, 0)
        spot = new
    return alive * np.clip(spot - STRIKE, 0, None)


CORRELATION = 0.4 + 0.6 * np.eye(6)


@integral([(0, 1)] * 6)
def rainbow(u):
    z = np.linalg.cholesky(CORRELATION) @ ndtri(u)
    spots = np.sort(S0 * np.exp(RATE - VOL**2 / 2 + VOL * z), axis=0)
    return np.maximum(np.average(spots[-3:], axis=0, weights=[0.2, 0.3, 0.5]) - STRIKE, 0)


DEFAULTS = np.linspace(0.005, 0.06, 25)


@expectation([norm(), stats.chi2(5)])
def credit_tranche(x):
    factor, mixing = x
    threshold = stats.t.ppf(DEFAULTS, 5)[:, None] * np.sqrt(mixing / 5)
    loss = 0.6 * norm.cdf((threshold - np.sqrt(0.3) * factor) / np.sqrt(0.7)).mean(axis=0)
    return np.clip(loss - 0.03, 0, 0.04) / 0.04


@integral([(0, 1)] * 3)
def copula_of_losses(u):
    z = np.linalg.cholesky(CORRELATION[:3, :3]) @ norm.ppf(u[:3])
    v = stats.t.cdf(z, df=4)
    losses = (
        stats.lognorm.ppf(v[0], 0.8) + stats.gamma(2).ppf(v[1]) + stats.genpareto.ppf(v[2], 0.2)
    )
    return np.maximum(losses - 6, 0)


@integral([(0, 1)] * 3)
def merton_jumps(u):
    jumps = stats.poisson.ppf(u[0], 0.8)
    size = -0.1 * jumps + 0.15 * np.sqrt(jumps) * norm.ppf(u[1])
    return np.maximum(S0 * np.exp(RATE - VOL**2 / 2 + VOL * norm.ppf(u[2]) + size) - STRIKE, 0)


@integral((0, 100))
def heston_by_fourier(u):
    kappa, theta, xi, rho, v0 = 2.0, 0.04, 0.4, -0.7, 0.05
    w = u - 0.5j
    b = kappa - 1j * rho * xi * w
    d = np.sqrt(b**2 + xi**2 * (1j * w + w**2))
    g = (b - d) / (b + d)
    c = kappa * theta / xi**2 * (b - d - 2 * np.log((1 - g * np.exp(-d)) / (1 - g)))
    phi = np.exp(c + v0 * (b - d) / xi**2 * (1 - np.exp(-d)) / (1 - g * np.exp(-d)))
    return np.real(np.exp(1j * u * np.log(S0 / STRIKE)) * phi) / (u**2 + 0.25)


SMILE = PchipInterpolator([-1, -0.3, 0, 0.3, 1], [0.45, 0.3, 0.22, 0.2, 0.26])


@expectation([norm()] * 12)
def local_volatility(z):
    k = np.zeros(z.shape[1])
    for shock in z:
        vol = SMILE(np.clip(k, -1, 1))
        k = k - vol**2 / 24 + vol * shock / np.sqrt(12)
    return np.maximum(1 - np.exp(k), 0)


@expectation({"market": norm(), "time": stats.uniform(0, 1)})
def exposure(market, time):
    spot = S0 * np.exp(VOL * np.sqrt(time) * market)
    value = black_scholes(spot, STRIKE, 1.25 - time, VOL) - 0.5 * black_scholes(
        spot, 120, 1.25 - time, VOL
    )
    return np.maximum(value - 5, 0) * stats.expon.pdf(time, scale=20)


@expectation([norm()] * 4, vectorized=False)
def autocallable(z):
    spot = 1.0
    for year, shock in enumerate(z, start=1):
        spot *= math.exp(RATE - VOL**2 / 2 + VOL * shock)
        if spot >= 1:
            return math.exp(-RATE * year) * (1 + 0.08 * year)
    return math.exp(-RATE * len(z)) * (1 if spot > 0.6 else spot)


class Vasicek:
    def __init__(self, speed, level, vol):
        self.speed, self.level, self.vol = speed, level, vol
        self.coupons = {1: 0.04, 2: 0.04, 3: 1.04}

    def bond(self, short, term):
        b = (1 - math.exp(-self.speed * term)) / self.speed
        drift = (self.level - self.vol**2 / (2 * self.speed**2)) * (b - term)
        return np.exp(drift - (self.vol * b) ** 2 / (4 * self.speed) - b * short)

    def swaption(self, z):
        rates = [np.full(z.shape[1], 0.03)]
        for shock in z:
            rates.append(
                rates[-1] + self.speed * (self.level - rates[-1]) / 10 + self.vol * shock / 10**0.5
            )
        discount = np.exp(-np.trapezoid(np.array(rates), dx=0.1, axis=0))
        leg = sum(amount * self.bond(rates[-1], term) for term, amount in self.coupons.items())
        return discount * np.maximum(1 - leg, 0)


expectation([norm()] * 10)(Vasicek(0.3, 0.04, 0.015).swaption)


@expectation([norm()] * 52)
def maximum_drawdown(z):
    wealth = np.cumprod(1 + 0.001 + 0.02 * z, axis=0)
    return np.max(1 - wealth / np.maximum.accumulate(wealth, axis=0), axis=0)
