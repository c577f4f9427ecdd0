"""One view of the things that users give as a distribution."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

JOINT = (
    "a density function is of one variable, but this one takes a point with several. Give a list "
    "with a function for each axis; or multiply f by it, or for an expectation give its "
    "logarithm as log_density="
)


@dataclass(frozen=True, eq=False)
class Law:
    """A distribution on one axis. `family` names it in scipy.stats, if it is one of theirs."""

    text: str
    discrete: bool
    support: tuple[float, float]
    log_density: Function  # which need not be normalised
    cdf: Function | None = None
    sf: Function | None = None
    landmarks: Callable[[], Any] = tuple  # places around which its mass lies
    family: str | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    atoms: tuple[np.ndarray, np.ndarray] | None = None  # values and masses, if they were listed


def is_multivariate_normal(distribution: Any) -> bool:
    return type(distribution).__name__ == "multivariate_normal_frozen"


def read_law(distribution: Any, discrete_axis: bool) -> Law:
    from scipy import stats

    if isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
        if distribution.numargs:
            raise TypeError(f"give stats.{distribution.name} its parameters: {distribution.shapes}")
        distribution = distribution()
    if isinstance(getattr(distribution, "dist", None), stats.rv_continuous | stats.rv_discrete):
        return _checked(_frozen(distribution))
    if hasattr(distribution, "icdf") and hasattr(distribution, "ccdf"):
        return _checked(_new_style(distribution))
    if callable(distribution) and not type(distribution).__module__.startswith("scipy.stats"):
        return _function(distribution, discrete_axis)
    raise TypeError(
        f"{distribution!r} is not a distribution that gpumc can sample; give a one-dimensional "
        "one from scipy.stats, a frozen multivariate_normal, multivariate_t or dirichlet, a "
        "gaussian_kde, or a function of one variable"
    )


def _support(distribution: Any) -> tuple[float, float]:
    lower, upper = distribution.support()
    if np.ndim(lower):
        raise ValueError("a distribution has arrays as parameters; give a list with one per axis")
    return float(lower), float(upper)


def _checked(law: Law) -> Law:
    if not law.support[0] <= law.support[1]:
        raise ValueError(f"{law.text} has invalid parameters")
    return law


def _frozen(frozen: Any) -> Law:
    from scipy import stats

    kind, support = frozen.dist, _support(frozen)
    name, discrete = kind.name, isinstance(kind, stats.rv_discrete)
    names = [*(kind.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, frozen.args)) | frozen.kwds
    parameters = {"loc": 0.0, "scale": 1.0} | {k: v for k, v in given.items() if np.ndim(v) == 0}
    # Without a formula SciPy integrates the density for each value, which we do better at once.
    has_cdf = not discrete and type(kind)._cdf is not stats.rv_continuous._cdf
    return Law(
        f"{name}({', '.join(f'{k}={v}' for k, v in given.items())})",
        discrete,
        support,
        frozen.logpmf if discrete else frozen.logpdf,
        frozen.cdf if has_cdf else None,
        frozen.sf if has_cdf else None,
        frozen.median if has_cdf else frozen.mean if discrete else lambda: parameters["loc"],
        name if type(getattr(stats, name, None)) is type(kind) else None,
        {k: float(v) for k, v in parameters.items()},
        (kind.xk + parameters["loc"], kind.pk) if hasattr(kind, "xk") else None,
    )


def _new_style(law: Any) -> Law:
    from scipy import stats

    support, family, parameters = _support(law), None, {}
    discrete = any(base.__name__ == "DiscreteDistribution" for base in type(law).__mro__)
    if isinstance(law, stats.Normal):
        family, parameters = "norm", {"loc": float(law.mu), "scale": float(law.sigma)}
    elif isinstance(law, stats.Uniform):
        family = "uniform"
    density = law.logpmf if discrete else law.logpdf
    cdf, sf = (None, None) if discrete else (law.cdf, law.ccdf)
    return Law(str(law), discrete, support, density, cdf, sf, law.median, family, parameters)


def _called(function: Callable[[Any], Any], x: np.ndarray) -> np.ndarray:
    """A density may take values, a row of them as f does, or one value or point at a time."""
    first_error = None
    for each, row in (False, False), (False, True), (True, False), (True, True):
        try:
            if each:
                return np.array([function(np.array([t]) if row else t) for t in x], float)
            values = np.asarray(function(x[None].copy() if row else x.copy()), float)
            if values.size > 1 or (row and x.size == 1):
                return values
        except (TypeError, ValueError, IndexError) as error:
            first_error = error if isinstance(error, IndexError) else first_error or error
    if isinstance(first_error, IndexError):
        raise ValueError(JOINT) from first_error
    assert first_error is not None
    raise first_error


def takes_a_point(function: Any, dim: int) -> bool:
    """Whether a density is written as f is, so that it gives one value for several coordinates."""
    if not callable(function) or type(function).__module__.startswith("scipy.stats"):
        return False
    try:
        with np.errstate(all="ignore"):
            a, b = (function(np.linspace(low, 0.9, dim)) for low in (0.1, 0.7))
            c = function(np.linspace(0.1, 0.3, dim))
        return np.size(a) == 1 and not a == b == c
    except Exception:
        return False


def _function(function: Callable[[Any], Any], discrete: bool) -> Law:
    def log_density(x: np.ndarray) -> np.ndarray:
        flat = x.ravel()
        values = _called(function, flat)
        if values.size not in (1, flat.size):
            raise ValueError("a density function must return one value for each value it is given")
        values = np.broadcast_to(values.ravel(), flat.shape)
        # Far out, a formula may come to inf * 0 where it means 0; elsewhere NaN is a fault.
        bad = (values < -1e-14 * np.nanmax(abs(values), initial=0)) | (
            np.isnan(values) & (abs(flat) < 100)
        )
        if bad.any():
            raise ValueError(
                f"the density is {values[bad][0]} at {flat[bad][0]}; it must not be negative or NaN"
            )
        return np.log(np.fmax(values, 0)).reshape(x.shape)

    return Law("the density function", discrete, (-math.inf, math.inf), log_density)
