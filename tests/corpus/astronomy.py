import math

import numpy as np
from scipy import constants, special, stats
from scipy.integrate import cumulative_trapezoid, quad
from scipy.interpolate import CubicSpline, InterpolatedUnivariateSpline, RegularGridInterpolator

from .case import integral

Z = np.linspace(0, 6, 300)


def hubble(z, matter=0.3):
    return np.sqrt(matter * (1 + z) ** 3 + 1 - matter)


comoving = CubicSpline(Z, 4283 * cumulative_trapezoid(1 / hubble(Z), Z, initial=0))
K = np.geomspace(1e-4, 50, 200)
POWER = InterpolatedUnivariateSpline(np.log(K), np.log(2e6 * K / (1 + (K / 0.02) ** 2) ** 1.8))


@integral({"z": (0.01, 3), "magnitude": (-25, -16)})
def galaxy_counts(z, magnitude):
    ratio = 10 ** (-0.4 * (magnitude + 20.8))
    schechter = 0.4 * np.log(10) * 5e-3 * ratio ** (-0.2) * np.exp(-ratio)
    apparent = magnitude + 5 * np.log10((1 + z) * comoving(z)) + 25
    return (
        schechter * stats.norm.sf(apparent, loc=24, scale=0.3) * comoving(z) ** 2 * comoving(z, 1)
    )


@integral([(np.log(1e-4), np.log(50))], args=(8.0,))
def sigma_eight(x, radius):
    k = np.exp(x[0])
    window = 3 * special.spherical_jn(1, k * radius) / (k * radius)
    return k**3 * np.exp(POWER(x[0])) * window**2 / (2 * np.pi**2)


@integral([(0.01, 2), (0.01, 2), (-1, 1)])
def one_loop_power(x):
    k, q, mu = x
    rest = np.sqrt(k * k + q * q - 2 * k * q * mu)
    cosine = (k * mu - q) / rest
    kernel = 5 / 7 + cosine / 2 * (q / rest + rest / q) + 2 / 7 * cosine**2
    return q**2 * kernel**2 * np.exp(POWER(np.log(q)) + POWER(np.log(rest)))


def kroupa(mass):
    return np.piecewise(
        mass,
        [mass < 0.08, (mass >= 0.08) & (mass < 0.5), mass >= 0.5],
        [
            lambda m: (m / 0.08) ** -0.3,
            lambda m: (m / 0.08) ** -1.3,
            lambda m: 0.0923 * (m / 0.5) ** -2.3,
        ],
    )


NORM = quad(lambda m: float(kroupa(np.array(m))), 0.01, 100, points=[0.08, 0.5])[0]


@integral([(0.01, 100), (0.1, 1)])
def binaries_that_explode(x):
    primary, ratio = x
    return kroupa(primary) / NORM * ((primary > 8) * 1.0 + (primary * ratio > 8))


WAVELENGTH = np.linspace(400e-9, 700e-9, 31)
THROUGHPUT = np.exp(-(((WAVELENGTH - 550e-9) / 60e-9) ** 4))


@integral([(380e-9, 720e-9), (4000, 7000)])
def band_flux(x):
    wavelength, temperature = x
    h, c, k = constants.h, constants.c, constants.k
    planck = 2 * h * c**2 / wavelength**5 / np.expm1(h * c / (wavelength * k * temperature))
    return planck * np.interp(wavelength, WAVELENGTH, THROUGHPUT, left=0, right=0)


def nfw_surface(r):
    r = np.asarray(r, dtype=float)
    out = np.empty_like(r)
    inner, outer = r < 1, r > 1
    if inner.any():
        a = r[inner]
        out[inner] = (1 - np.arccosh(1 / a) / np.sqrt(1 - a * a)) / (a * a - 1)
    if outer.any():
        a = r[outer]
        out[outer] = (1 - np.arccos(1 / a) / np.sqrt(a * a - 1)) / (a * a - 1)
    out[~(inner | outer)] = 1 / 3
    return out


@integral([(0, 3), (0, 2 * np.pi)])
def miscentred_halo(x):
    offset, angle = x
    r = np.sqrt(0.64 + offset**2 + 1.6 * offset * np.cos(angle))
    return nfw_surface(r) * stats.rayleigh.pdf(offset, scale=0.4)


@integral([(1, 30), (0.05, np.pi / 2)])
def synchrotron(x):
    gamma, pitch = x
    ratio = 40 / (gamma**2 * np.sin(pitch))
    a, b = special.kv(4 / 3, ratio / 2), special.kv(1 / 3, ratio / 2)
    return gamma**-2.2 * np.sin(pitch) ** 2 * ratio**2 * (a * b - 0.3 * ratio * (a * a - b * b))


@integral([(0, 1), (0, 2 * np.pi), (0, 2 * np.pi)])
def eccentric_transit(x):
    e, mean, omega = 0.6 * x[0], x[1], x[2]
    anomaly = mean.copy()
    for _ in range(8):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    true = 2 * np.arctan2(
        np.sqrt(1 + e) * np.sin(anomaly / 2), np.sqrt(1 - e) * np.cos(anomaly / 2)
    )
    return (
        stats.beta(0.867, 3.03).pdf(e)
        * np.maximum(np.sin(true + omega), 0)
        / (1 - e * np.cos(anomaly))
    )


MASSES, REDSHIFTS = np.linspace(5, 80, 25), np.linspace(0, 2, 21)
DETECTED = RegularGridInterpolator(
    (MASSES, MASSES, REDSHIFTS),
    special.expit((MASSES[:, None, None] * MASSES[:, None]) ** 0.4 / 4 - 8 * REDSHIFTS),
)


@integral([(5, 80), (5, lambda p: p[:, 0]), (0, 2)], layout="n,dim")
def merger_rate(p):
    m1, m2, z = p.T
    population = 0.9 * m1**-2.3 + 0.1 * stats.truncnorm.pdf(m1, -6, 9, loc=35, scale=5)
    return (
        population * (m2 / m1) * DETECTED(np.column_stack([m1, m2, z])) * (1 + z) ** 1.7 / hubble(z)
    )


@integral([(-4, 4)] * 2)
def sersic_through_a_fibre(x):
    index, turn = 2.5, np.radians(30)
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    u, v = rotation @ x
    light = np.exp(-special.gammaincinv(2 * index, 0.5) * np.hypot(u, v / 0.6) ** (1 / index))
    return light * stats.ncx2.cdf(4.0, 2, (x**2).sum(axis=0) / 0.25)


@integral([(-30, 30), (11, 15)])
def curve_of_growth(x):
    depth = 10 ** (x[1] - 13) * special.voigt_profile(x[0], 1.0, 0.05)
    return -np.expm1(-depth)


@integral([(0.01, 10), (-3, 3)], vectorized=False)
def disc_and_ring(p):
    radius, z = p
    m = 4 * radius * 2 / ((radius + 2) ** 2 + z * z + 0.01)
    potential = -2 / math.pi * special.ellipk(m) / math.hypot(radius + 2, z)
    density = math.exp(-radius / 3) / math.cosh(z / 0.6) ** 2 if radius < 8 else 0.0
    return 2 * math.pi * radius * density * potential


@integral([(-np.pi, np.pi), (-1, 1), (0, 15)])
def dust_column(x):
    longitude, sine, distance = x
    direction = np.array(
        [np.sqrt(1 - sine**2) * np.cos(longitude), np.sqrt(1 - sine**2) * np.sin(longitude), sine]
    )
    position = direction * distance - np.array([8.2, 0, 0])[:, None]
    radius = np.linalg.norm(position[:2], axis=0)
    ring = np.digitize(radius, [0, 3, 5, 8, 12, 30]) - 1
    return np.array([0.2, 1.5, 1.0, 0.6, 0.1])[ring] * np.exp(-np.abs(position[2]) / 0.5)
