"""Orthogonal polynomials and spherical harmonics of constant degree, by their recurrences."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..array import Symbolic, first_symbolic, plain
from ..ufuncs import COMPOSITES
from .lookups import composite, for_each_constant, varies
from .registry import replaces

MAX_DEGREE = 500


def _jacobi_step(k: int, a: Any, b: Any, x: Any) -> tuple[Any, Any]:
    if not k:
        return (a - b + (a + b + 2) * x) / 2, 0
    c = 2 * k + a + b
    scale = 2 * (k + 1) * (k + a + b + 1) * c
    return (c + 1) * (c * (c + 2) * x + (a * a - b * b)) / scale, 2 * (k + a) * (k + b) * (
        c + 2
    ) / scale


# Each gives A and B in p[k + 1] = A p[k] - B p[k - 1], where p[0] = 1 (DLMF 18.9).
_STEPS: dict[str, Callable[..., tuple[Any, Any]]] = {
    "legendre": lambda k, x: ((2 * k + 1) / (k + 1) * x, k / (k + 1)),
    "chebyt": lambda k, x: (2 * x if k else x, 1),
    "chebyu": lambda k, x: (2 * x, 1),
    "hermite": lambda k, x: (2 * x, 2 * k),
    "hermitenorm": lambda k, x: (x, k),
    "laguerre": lambda k, x: ((2 * k + 1 - x) / (k + 1), k / (k + 1)),
    "genlaguerre": lambda k, a, x: ((2 * k + 1 + a - x) / (k + 1), (k + a) / (k + 1)),
    "gegenbauer": lambda k, a, x: (2 * (k + a) / (k + 1) * x, (k + 2 * a - 1) / (k + 1)),
    "jacobi": _jacobi_step,
    "sh_legendre": lambda k, x: ((2 * k + 1) / (k + 1) * (2 * x - 1), k / (k + 1)),
}


def _whole(like: Symbolic, *numbers: float) -> list[int]:
    if any(n % 1 or abs(n) > MAX_DEGREE for n in numbers):
        like.graph.refuse(f"a polynomial whose degree is not a whole number up to {MAX_DEGREE}")
    return [int(n) for n in numbers]


def _polynomial(ufunc: np.ufunc, degree: Any, *inputs: Any) -> Any:
    like = first_symbolic((degree, inputs))
    assert like is not None
    if varies(degree) or np.min(degree := np.asarray(plain(degree))) < 0:
        like.graph.refuse(f"{ufunc.__name__} of a negative degree, or one that depends on x")
    step, wanted = _STEPS[ufunc.__name__[5:]], _whole(like, *np.unique(degree).tolist())
    before: Any = 0
    value, result = np.ones_like(like * 1.0), before
    for k in range(wanted[-1] + 1):
        if k in wanted:
            result = value if degree.ndim == 0 else np.where(degree == k, value, result)
        factor, back = step(k, *inputs)
        before, value = value, factor * value - back * before
    return result + np.zeros(
        np.broadcast_shapes(*[np.shape(a) for a in inputs if not isinstance(a, Symbolic)]),
        like.dtype,
    )


COMPOSITES.update({f"eval_{name}": _polynomial for name in _STEPS})


def _legendre(m: int, n: int, cos: Any, sin: Any) -> Any:
    """The associated Legendre function, normalised as in a spherical harmonic, for m >= 0."""
    lead = math.prod(math.sqrt(1 + 0.5 / k) for k in range(1, m + 1)) / math.sqrt(4 * math.pi)
    before, value, last = 0, (-1) ** m * lead * sin**m, 1.0
    for k in range(m + 1, n + 1):
        factor = math.sqrt((4 * k * k - 1) / (k * k - m * m))
        before, value, last = value, factor * (cos * value - before / last), factor
    return value if m <= n else 0 * value


@composite("lpmv")
def _lpmv(order: Any, degree: Any, x: Any) -> Any:
    def one(x: Symbolic, m: float, n: float) -> Any:
        m, n = _whole(x, m, n)
        if not abs(m) <= n:
            return None if m < 0 or n < 0 else np.where(abs(x) <= 1, 0.0, np.nan)
        size = math.exp((math.lgamma(n + m + 1) - math.lgamma(n - m + 1)) / 2)
        size *= math.sqrt(4 * math.pi / (2 * n + 1)) * (-1) ** min(m, 0)
        value = size * _legendre(abs(m), n, x, np.sqrt((1 - x) * (1 + x)))
        return np.where(abs(x) <= 1, value, np.nan) if m else value

    like = first_symbolic((order, degree, x))
    assert like is not None
    constant = not (varies(order) or varies(degree))
    result = for_each_constant(x, [order, degree], one) if constant else None
    return like.graph.refuse("lpmv of these orders") if result is None else result


@replaces("scipy.special.sph_harm_y")
def _harmonic(n: int, m: int, theta: Any, phi: Any) -> Any:
    like = first_symbolic((theta, phi))
    assert like is not None
    m, n = _whole(like, m, n)
    polar = _legendre(abs(m), n, np.cos(theta), abs(np.sin(theta))) * (-1) ** min(m, 0)
    return polar * np.exp(1j * m * phi)


@replaces("scipy.special.MultiUFunc.__call__")
def _several_ufuncs(self: Any, *args: Any) -> Any:
    from scipy import special

    if self is not special.sph_harm_y:
        raise TypeError("of these, only sph_harm_y is traced")
    return _harmonic(*args)


@replaces("scipy.special.orthopoly1d.__call__")
def _orthopoly(self: Any, v: Any) -> Any:
    return self._eval_func(v) if self._eval_func else np.polyval(self.coeffs, v)
