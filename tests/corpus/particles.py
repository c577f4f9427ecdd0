import math
from math import pi, sqrt

import numpy as np
from scipy import special
from scipy.interpolate import RectBivariateSpline, interp1d

from .case import integral

ALPHA, MZ, GZ, MT = 1 / 137.036, 91.1876, 2.4952, 173.0
METRIC = np.diag([1.0, -1, -1, -1])


def kallen(a, b, c):
    return a * a + b * b + c * c - 2 * (a * b + a * c + b * c)


def mdot(p, q):
    return p[0] * q[0] - np.sum(p[1:] * q[1:], axis=0)


@integral([(0, 1)] * 2)
def muon_pair_with_cuts(x):
    n, e = x.shape[1], 45.0
    cos, phi = 2 * x[0] - 1, 2 * pi * x[1]
    sin = np.sqrt(1 - cos**2)
    beam = np.zeros((4, n))
    beam[0] = beam[3] = e
    muon = e * np.array([np.ones(n), sin * np.cos(phi), sin * np.sin(phi), cos])
    s, t = 4 * e * e, -2 * mdot(beam, muon)
    weight = ALPHA**2 / (2 * s) * (t**2 + (s + t) ** 2) / s**2 * 4 * pi
    weight[np.hypot(muon[1], muon[2]) < 10] = 0
    weight[np.abs(np.arctanh(cos)) > 2.5] = 0
    return weight


@integral([(0, 1)] * 12, layout="n,dim")
def rambo(u):
    u = u.reshape(len(u), 3, 4)
    c, phi, energy = 2 * u[..., 0] - 1, 2 * pi * u[..., 1], -np.log(u[..., 2] * u[..., 3])
    q = np.empty((u.shape[0], 3, 4))
    q[:, :, 0] = energy
    q[:, :, 1] = energy * np.sqrt(1 - c * c) * np.cos(phi)
    q[:, :, 2] = energy * np.sqrt(1 - c * c) * np.sin(phi)
    q[:, :, 3] = energy * c
    total = q.sum(axis=1)
    mass = np.sqrt(np.einsum("ni,ij,nj->n", total, METRIC, total))
    b, gamma = -total[:, 1:] / mass[:, None], total[:, 0] / mass
    energies = (gamma[:, None] * q[:, :, 0] + np.einsum("nk,njk->nj", b, q[:, :, 1:])) / mass[
        :, None
    ]
    x1, x2 = 2 * energies[:, 0], 2 * energies[:, 1]
    thrust = 2 * energies.max(axis=1)
    return np.where(thrust < 0.95, (x1**2 + x2**2) / ((1 - x1) * (1 - x2)), 0.0)


LOG_X, LOG_Q = np.linspace(-12, 0, 60), np.linspace(1, 8, 20)
GLUON = RectBivariateSpline(
    LOG_X, LOG_Q, np.exp(-0.2 * LOG_X[:, None]) * (1 - np.exp(LOG_X[:, None])) ** (3 + LOG_Q / 4)
)


@integral([(0, 1)] * 2)
def top_pairs_from_gluons(x):
    tau0 = (2 * MT / 13000) ** 2
    tau = tau0 ** x[0]
    x1 = tau ** x[1]
    x2, scale = tau / x1, np.log(13000 * np.sqrt(tau) / 4)
    rho = tau0 / tau
    beta = np.sqrt(1 - rho)
    hard = (1 + rho + rho**2 / 16) * np.log((1 + beta) / (1 - beta)) - beta * (
        7 / 4 + 31 * rho / 16
    )
    flux = GLUON.ev(np.log(x1), scale) * GLUON.ev(np.log(x2), scale)
    return flux * hard * rho * np.log(tau) * np.log(tau0)


@integral({"s12": (0.078, 2.98), "s23": (0.078, 2.98)})
def dalitz_plot(s12, s23):
    big, m = 1.865, 0.1396
    e2, e3 = np.sqrt(s12) / 2, (big**2 - s12 - m * m) / (2 * np.sqrt(s12))
    p2, p3 = np.sqrt(np.maximum(e2**2 - m * m, 0)), np.sqrt(np.maximum(e3**2 - m * m, 0))
    inside = np.logical_and(
        s23 > (e2 + e3) ** 2 - (p2 + p3) ** 2, s23 < (e2 + e3) ** 2 - (p2 - p3) ** 2
    )
    amplitude = np.zeros_like(s12, dtype=complex)
    for s, strength in ((s12, 1), (s23, 0.7 * np.exp(0.3j))):
        amplitude += strength / (0.775**2 - s - 1j * 0.775 * 0.149)
    return inside * np.abs(amplitude) ** 2


def dilog(z):
    return special.spence(1 - z)


@integral((0, 1))
def two_loop_splitting(z):
    s2 = -2 * dilog(-z) + 0.5 * np.log(z) ** 2 - 2 * np.log(z) * np.log1p(z) - pi**2 / 6
    return z * (2 / (1 + z) - 1 + z) * s2 + dilog(z)


@integral([(0, 1), (0, lambda p: 1 - p[0])], vectorized=False, args=(0.3,))
def triangle_loop(p, ratio):
    x, y = p
    denominator = 1 - 4 * ratio * x * y
    if abs(denominator) < 1e-12:
        return 0.0
    return (1 - 4 * x * y) / denominator


@integral([(4.0, 400.0)])
def thermal_cross_section(x):
    s, temperature = x[0], 0.2
    sigma = 1 / ((s - 6) ** 2 + 0.5)
    norm = 8 * temperature * special.kn(2, 1 / temperature) ** 2
    return sigma * (s - 4) * np.sqrt(s) * special.k1(np.sqrt(s) / temperature) / norm


@integral([(0, 20), (0, 3)])
def transverse_momentum_resummation(x):
    b, qt = x
    return qt * b * special.jv(0, b * qt) * np.exp(-0.3 * b**2) + b * special.jv(2, b * qt) / (
        1 + b**4
    )


ENERGY = np.geomspace(0.1, 20, 40)
FLUX = interp1d(ENERGY, ENERGY**2 * np.exp(-ENERGY), kind="cubic", bounds_error=False, fill_value=0)
MIXING = np.linalg.qr(np.array([[0.8, 0.55, 0.15j], [-0.4, 0.6, 0.7], [0.4, -0.6, 0.7]]))[0]


@integral([(0.05, 25), (1290, 1310)])
def neutrino_appearance(x):
    energy, length = x
    phases = np.exp(-2.534j * np.outer([0, 7.4e-5, 2.5e-3], length / energy))
    amplitude = (MIXING[1].conj() * MIXING[0]) @ phases
    return FLUX(energy) * energy * (amplitude * np.conj(amplitude)).real


class FourVector:
    def __init__(self, e, px, py, pz):
        self.v = np.array([e, px, py, pz])

    def __add__(self, other):
        return FourVector(*(self.v + other.v))

    def __mul__(self, other):
        return mdot(self.v, other.v)

    def boosted(self, rapidity):
        e, px, py, pz = self.v
        c, s = np.cosh(rapidity), np.sinh(rapidity)
        return FourVector(c * e + s * pz, px, py, s * e + c * pz)

    @property
    def eta(self):
        return np.arcsinh(self.v[3] / np.hypot(self.v[1], self.v[2]))


@integral([(60, 120), (-3, 3), (-1, 1)])
def drell_yan(x):
    mass, rapidity, cos = x
    e, zero = mass / 2, np.zeros(x.shape[-1])
    one = FourVector(e, e * np.sqrt(1 - cos**2), zero, e * cos).boosted(rapidity)
    two = FourVector(e, -e * np.sqrt(1 - cos**2), zero, -e * cos).boosted(rapidity)
    s = (one + two) * (one + two)
    passed = np.all([abs(lepton.eta) < 2.5 for lepton in (one, two)], axis=0)
    return (
        passed * (1 + cos**2) * s / ((s - MZ**2) ** 2 + (MZ * GZ) ** 2) * np.exp(-(rapidity**2) / 8)
    )


@integral([(-5, 5)] * 8)
def anharmonic_path(x):
    a, action = 0.5, 0
    for j in range(len(x)):
        following = x[(j + 1) % len(x)]
        action += (following - x[j]) ** 2 / (2 * a) + a * (x[j] ** 2 / 2 + 0.1 * x[j] ** 4)
    return np.exp(-action) * (1 / (2 * pi * a)) ** (len(x) / 2)


@integral([(0.5, 2), (-1, 1)], vectorized=False)
def threshold_loop(p):
    s, cos = p[0] ** 2, p[1]
    if s < 1:
        loop = complex(math.asin(sqrt(s)) ** 2)
    else:
        beta = sqrt(1 - 1 / s)
        loop = -0.25 * (math.log((1 + beta) / (1 - beta)) - 1j * pi) ** 2
    return (
        abs(2 * (s + (s - 1) * loop) / s**2) ** 2
        * sqrt(max(kallen(s, 0.01, 0.04), 0))
        * (1 + cos**2)
    )


@integral([(0, 6), (-1, 1)])
def partial_waves(x):
    k, cos = x
    amplitude = 0
    for ell in range(5):
        shift = np.arctan(special.spherical_jn(ell, k) / special.spherical_yn(ell, k))
        amplitude += (
            (2 * ell + 1) * np.exp(1j * shift) * np.sin(shift) * special.eval_legendre(ell, cos)
        )
    return abs(amplitude) ** 2 * np.exp(-k)
