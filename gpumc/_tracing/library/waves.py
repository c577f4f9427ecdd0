"""Special functions that oscillate for ever: a table near 0, and an asymptotic series beyond it."""

import math
from typing import Any

import numpy as np

from ..array import first_symbolic
from ..ufuncs import COMPOSITES
from .lookups import composite, for_each_constant, sp, tabulated, varies
from .registry import replaces

_SERIES_FROM, _SERIES_TERMS = 45.0, 32  # from here up, so many terms reach rounding


def _waves(coefficients: list[float], x: Any) -> tuple[Any, Any]:
    """Sums the even and the odd terms of c[k] (i / x)^k, without their factor of i."""
    square = -1 / (x * x)
    return np.polyval(coefficients[::2][::-1], square), np.polyval(
        coefficients[1::2][::-1], square
    ) / x


def _hankel(order: float, x: Any, second_kind: bool) -> Any:
    """J or Y for a large x (DLMF 10.17.3 and 10.17.4)."""
    terms = [1.0]
    reach = _bessel_reach(order)
    for k in range(1, _SERIES_TERMS):  # in units of the reach, in which none overflows
        terms.append(terms[-1] * (4 * order**2 - (2 * k - 1) ** 2) / (8 * k * reach))
    even, odd = _waves(terms, x / reach)
    turn = np.pi * ((order / 2 + 0.25 + second_kind / 2) % 2)
    c, s = math.cos(turn), math.sin(turn)
    return ((even * c + odd * s) * np.cos(x) + (even * s - odd * c) * np.sin(x)) * np.sqrt(
        2 / np.pi / x
    )


def _bessel_reach(order: float) -> float:
    return max(_SERIES_FROM, order**2 / 4)


def _bessel(function: Any, order: Any, x: Any, second_kind: bool, spherical: bool = False) -> Any:
    def of_order(x: Any, n: float) -> Any:
        reach, size = _bessel_reach(n + spherical / 2), abs(x * 1.0)
        if (near := tabulated(function, n, x, span=(-reach, reach))) is None:
            return None
        far = _hankel(n + spherical / 2, size, second_kind)
        far = far * np.sqrt(np.pi / 2 / size) if spherical else far
        mirror = float(np.sign(function(n, -reach) / function(n, reach)))  # or NaN
        return np.where((reach < size) & (size < np.inf), np.where(x < 0, mirror * far, far), near)

    result = (
        None if varies(order) or np.iscomplexobj(x) else for_each_constant(x, [order], of_order)
    )
    if result is None:
        like = first_symbolic((order, x))
        assert like is not None
        like.graph.refuse(
            f"{function.__name__} of complex numbers, or of a very high or varying order"
        )
    return result


COMPOSITES.update(dict.fromkeys(("jv", "jve"), lambda f, n, x: _bessel(f, n, x, False)))
COMPOSITES.update(dict.fromkeys(("yv", "yve", "yn"), lambda f, n, x: _bessel(f, n, x, True)))


def _spherical(name: str, lower: int, higher: int) -> None:
    """`lower` and `higher` are the signs of the neighbouring orders in the derivative."""

    @replaces(f"scipy.special.spherical_{name}")
    def spherical(n: Any, z: Any, derivative: bool = False) -> Any:
        function, n = getattr(sp, f"spherical_{name}"), np.asarray(n)
        if derivative:
            before, after = spherical(np.maximum(n - 1, 0), z), spherical(n + 1, z)
            return (lower * n * before + higher * (n + 1) * after) / (2 * n + 1)
        if name in ("jn", "yn"):
            return _bessel(function, n, z, name == "yn", spherical=True)
        result = tabulated(function, n, z)
        return z.graph.refuse(f"spherical_{name} here") if result is None else result


for _kind in (("jn", 1, -1), ("yn", 1, -1), ("in", 1, 1), ("kn", -1, -1)):
    _spherical(*_kind)


def _near(function: Any, x: Any, lower: float, upper: float) -> list[Any]:
    parts = [tabulated(function, x, output=k, span=(lower, upper)) for k in range(function.nout)]
    return x.graph.refuse(f"{function.__name__} here") if any(p is None for p in parts) else parts


@composite("sici")
def _sici(x: Any) -> tuple[Any, Any]:
    """Beyond the table, from the auxiliary functions (DLMF 6.12)."""
    size = abs(x * 1.0)
    terms = [math.factorial(k) / _SERIES_FROM**k for k in range(_SERIES_TERMS)]
    f, g = (part / size for part in _waves(terms, size / _SERIES_FROM))
    si, ci = _near(sp.sici, x, -_SERIES_FROM, _SERIES_FROM)
    far, cos, sin = (size > _SERIES_FROM) & (size < np.inf), np.cos(size), np.sin(size)
    return (
        np.where(far, np.copysign(np.pi / 2 - f * cos - g * sin, x), si),
        np.where(far, f * sin - g * cos, ci),
    )


@composite("fresnel")
def _fresnel(x: Any) -> tuple[Any, Any]:
    """Beyond the table, from the auxiliary functions (DLMF 7.12)."""
    size, reach = abs(x * 1.0), math.sqrt(2 * _SERIES_FROM / math.pi)
    steps = [(k + 0.5) / _SERIES_FROM for k in range(_SERIES_TERMS - 1)]
    f, g = _waves(np.cumprod([1, *steps]).tolist(), (size / reach) ** 2)
    phase = np.pi / 2 * ((size * size) % 4)
    cos, sin = np.cos(phase) / (np.pi * size), np.sin(phase) / (np.pi * size)
    s, c = _near(sp.fresnel, x, -reach, reach)
    far = (size > reach) & (size * size < np.inf)
    return (
        np.where(far, np.copysign(0.5 - f * cos - g * sin, x), s),
        np.where(far, np.copysign(0.5 + f * sin - g * cos, x), c),
    )


@composite("airy")
def _airy(x: Any) -> tuple[Any, ...]:
    """Far to the left, from Bessel functions of orders 1/3 and 2/3 (DLMF 9.6.6 to 9.6.9)."""
    reach = (1.5 * _SERIES_FROM) ** (2 / 3)
    root = np.sqrt(-x * 1.0)
    zeta = -2 / 3 * x * root
    a, b, c, d = (_hankel(order / 3, zeta, False) for order in (1, -1, 2, -2))
    far = root / 3 * (a + b), -x / 3 * (c - d), root / 3**0.5 * (b - a), -x / 3**0.5 * (c + d)
    near = _near(sp.airy, x, -reach, np.inf)
    return tuple(np.where(x < -reach, left, right) for left, right in zip(far, near))
