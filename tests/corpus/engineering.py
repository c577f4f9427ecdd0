import math

import numpy as np
from scipy import integrate, interpolate, special, stats

from .case import expectation, integral


@integral([(0, 1)] * 4)
def beam_failure(u):
    strength = stats.lognorm.ppf(u[0], s=0.1, scale=250e6)
    load = stats.gumbel_r.ppf(u[1], loc=9e3, scale=1.5e3)
    width = stats.truncnorm.ppf(u[2], -3, 3, loc=0.05, scale=0.002)
    height = stats.triang.ppf(u[3], 0.5, loc=0.095, scale=0.01)
    return (strength - 6 * load * 1.5 / (width * height**2) < 0).astype(float)


@expectation([stats.lognorm(0.2)] * 4, layout="n,dim")
def springs(k):
    stiffness = np.zeros((k.shape[0], 3, 3))
    for i in range(3):
        stiffness[:, i, i] = k[:, i] + k[:, i + 1]
        if i < 2:
            stiffness[:, i, i + 1] = stiffness[:, i + 1, i] = -k[:, i + 1]
    force = np.tile([0.0, 1.0, 0.5], (len(k), 1))
    return np.abs(np.linalg.solve(stiffness, force[..., None])[..., 0]).max(axis=1)


SPEEDS = np.arange(0, 26.0)
TURBINE = interpolate.interp1d(
    SPEEDS, np.clip((SPEEDS**3 - 27) * 1.2, 0, 2000), bounds_error=False, fill_value=0
)


@integral([(0, 35), (1.1, 1.3)])
def wind_farm_yield(x):
    speed, density = x
    return (
        TURBINE(speed * (density / 1.225) ** (1 / 3))
        * stats.weibull_min.pdf(speed, 2.1, scale=8.5)
        / 0.2
    )


@integral([(0, 1)] * 4)
def view_factor(x):
    zero = np.zeros_like(x[0])
    ray = np.array([x[2], zero + 1.5, x[3]]) - np.array([x[0], x[1], zero])
    r = np.linalg.norm(ray, axis=0)
    return np.dot([0, 0, 1], ray) * np.dot([0, 1, 0], ray) / (np.pi * r**4)


@integral([(0, 2 * np.pi), (0, 0.5), (-0.3, 0.3)])
def field_of_a_coil(x):
    phi, radius, z = x
    wire = np.stack([np.cos(phi), np.sin(phi), 0 * phi], axis=-1)
    tangent = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], axis=-1)
    gap = np.stack([radius, 0 * z, z], axis=-1) - wire
    return (np.cross(tangent, gap) / np.linalg.norm(gap, axis=-1, keepdims=True) ** 3).T


@integral({"theta": (0, np.pi / 2), "phi": (0, 2 * np.pi)})
def antenna_array(theta, phi):
    u = 6 * np.sin(theta)
    element = 2 * special.j1(u) / u + 0.2 * special.jn(3, u)
    factor = np.exp(1j * np.pi * np.arange(8)[:, None] * np.sin(theta) * np.cos(phi)).sum(axis=0)
    return np.abs(element * factor) ** 2 * np.sin(theta)


@integral([(0, 6), (-12, 12)])
def bit_errors_in_fading(x):
    r, shadow = x
    rice = 2 * r * 4 * np.exp(-3 - 4 * r * r) * special.iv(0, 2 * r * np.sqrt(12))
    snr = 10 ** ((8 + shadow) / 10) * r**2
    return 0.5 * special.erfc(np.sqrt(snr)) * rice * stats.norm(0, 4).pdf(shadow)


@expectation([stats.lognorm(0.5, scale=1e-3), stats.loguniform(1e-5, 1e-3)])
def well_drawdown(x):
    transmissivity, storage = x
    wells = np.array([[30.0], [80.0], [150.0]])
    return np.sum(
        0.01
        / (4 * np.pi * transmissivity)
        * special.exp1(wells**2 * storage / (4 * transmissivity * 86400)),
        0,
    )


@integral([(0, 4), (0, 3), (0, 2)], vectorized=False)
def dose_behind_a_shield(point):
    x, y, z = point
    distance = math.sqrt((x + 1) ** 2 + y**2 + z**2)
    if x < 1:
        depth = 0.2 * x
    elif x < 1.5 and y < 2:
        depth = 0.2 + 3.0 * (x - 1)
    else:
        depth = 0.2 + (1.5 if y < 2 else 0) + 0.05 * max(x - 1.5, 0)
    depth *= distance / (x + 1)
    return (1 + 0.8 * depth) * math.exp(-depth) / (4 * math.pi * distance**2)


@expectation([stats.uniform(0.8, 0.4), stats.uniform(0.05, 0.2), stats.norm(0, 0.3)])
def duffing_oscillator(x):
    stiffness, damping, start = x

    def slope(t, state):
        return np.array(
            [state[1], 0.3 * np.cos(t) - damping * state[1] - stiffness * state[0] - state[0] ** 3]
        )

    state, h = np.array([start, np.zeros_like(start)]), 0.1
    for step in range(60):
        t = step * h
        k1 = slope(t, state)
        k2 = slope(t + h / 2, state + h / 2 * k1)
        k3 = slope(t + h / 2, state + h / 2 * k2)
        k4 = slope(t + h, state + h * k3)
        state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state[0] ** 2


FREQUENCY = np.linspace(0.3, 2.5, 41)


@integral([(1, 8), (6, 14)])
def fatigue_at_sea(x):
    height, period = x
    omega, peak = FREQUENCY[:, None], 2 * np.pi / period
    spectrum = 5 / 16 * height**2 * peak**4 / omega**5 * np.exp(-1.25 * (peak / omega) ** 4)
    response = spectrum / ((1 - (omega / 1.2) ** 2) ** 2 + (0.1 * omega) ** 2)
    variance = integrate.simpson(response, x=FREQUENCY, axis=0)
    return (
        variance**1.5
        * special.gammaincc(2.5, 4 / variance)
        * stats.weibull_min(1.5, scale=2.5).pdf(height)
    )


@np.vectorize
def friction(reynolds, roughness):
    if reynolds < 2300:
        return 64 / reynolds
    return 0.25 / math.log10(roughness / 3.7 + 5.74 / reynolds**0.9) ** 2


@integral([(0.01, 2), (1e-5, 1e-3)])
def pipe_losses(x):
    return friction(x[0] * 5e4, x[1]) * x[0] ** 2


@expectation([stats.norm(1, 0.1)] * 3)
def principal_stress(x):
    tensor = np.array([[x[0], x[2] / 2], [x[2] / 2, -x[1]]]).transpose(2, 0, 1)
    return np.linalg.eigvalsh(tensor)[:, -1]


@integral([(-3, 3), (0.5, 2)])
def knife_edge(x):
    sine, cosine = special.fresnel(x[0] * np.sqrt(2 / x[1]))
    return 0.5 * ((0.5 - cosine) ** 2 + (0.5 - sine) ** 2)
