"""scipy.stats inside an integrand.

A law's public methods sort the points into cases and pick them out, which a trace cannot follow.
Here the cases are joined by np.where instead. The formulas themselves are the law's own `_pdf`,
`_cdf` and so on, as in SciPy's interface for subclasses, so a user's own laws are traced too.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ..array import Symbolic, first_symbolic, stacked
from ..linalg import solve
from ..tables import search
from .lookups import sp, varies
from .registry import replaces

_METHODS = "pdf logpdf pmf logpmf cdf logcdf sf logsf ppf isf".split()
# A distribution function's values below and above the support.
_ENDS = {"cdf": (0, 1), "sf": (1, 0), "logcdf": (-np.inf, 0), "logsf": (0, -np.inf)}
_MOST_ATOMS = 2**16  # of a discrete law whose quantiles are tabulated


def _evaluate(method: str, rewiring: Any, law: Any, x: Any, *args: Any, **options: Any) -> Any:
    like = first_symbolic((x, args, tuple(options.values())))
    assert like is not None
    shapes, loc, scale = law._parse_args(*args, **options)
    x, loc, scale, *shapes = (
        v if type(v) in (int, float) else like.operand(v) for v in (x, loc, scale, *shapes)
    )
    shapes = [np.asarray(shape) if type(shape) in (int, float) else shape for shape in shapes]
    traced, discrete = rewiring.stand_in(law), hasattr(law, "pmf")
    lower, upper = traced._get_support(*shapes)
    valid = (traced._argcheck(*shapes) != 0) & (scale > 0)
    formula = _FORMULAS.get((_family(law), method)) or getattr(traced, f"_{method}")
    if method in ("ppf", "isf"):
        if discrete and not any(map(varies, shapes)):
            formula = partial(_discrete_quantile, law, method)
        ends = (lower - discrete, upper)[:: 1 if method == "ppf" else -1]
        z = np.where((x > 0) & (x < 1), formula(x, *shapes), np.nan)
        value = np.where(x == 0, ends[0], np.where(x == 1, ends[1], z)) * scale + loc
        return _where_valid(valid, value)
    z = x * 1.0 if _is(loc, 0) else x - loc
    z = z if _is(scale, 1) else z / scale
    value = formula(z if isinstance(z, Symbolic) else np.asarray(z), *shapes)
    if method in _ENDS:
        below, above = _ENDS[method]
        value = _unless(
            z < lower if discrete else z <= lower, below, _unless(z >= upper, above, value)
        )
    else:
        log = method.startswith("log")
        if discrete:
            inside = (z >= lower) & (z <= upper) & (np.floor(z) == z)
        else:
            inside = traced._support_mask(z, *shapes)
            value = value if _is(scale, 1) else value - np.log(scale) if log else value / scale
        value = np.where(inside, value, -np.inf if log else 0.0)
    return _where_valid(valid, np.where(z == z, value, np.nan))


def _is(value: Any, number: int) -> bool:
    """Whether it is the default. A float is not, so that a sweep through it compiles only once."""
    return type(value) is int and value == number


def _unless(condition: Any, value: float, otherwise: Any) -> Any:
    return np.where(condition, float(value), otherwise)


def _where_valid(valid: Any, value: Any) -> Any:
    return (
        value
        if not isinstance(valid, Symbolic) and np.all(valid)
        else np.where(valid, value, np.nan)
    )


def _family(law: Any) -> str:
    kind = type(law)
    return kind.__name__.removesuffix("_gen") if kind.__module__.startswith("scipy.") else ""


def _discrete_quantile(law: Any, method: str, q: Any, *shapes: Any) -> Any:
    if any(np.ndim(shape) for shape in shapes):
        raise TypeError("a discrete law's quantiles need one value of each parameter")
    first, last = law.ppf(1e-300, *shapes), law.isf(2.0**-54, *shapes)
    first = first if np.isfinite(first) else law.support(*shapes)[0]
    last = last if np.isfinite(last) else law.ppf(1 - 2.0**-53, *shapes)
    if not last - first < _MOST_ATOMS:
        raise TypeError(f"the law has over {_MOST_ATOMS:,} values")
    atoms = np.arange(first, last)
    if method == "isf":
        return first + len(atoms) - search(law.sf(atoms, *shapes)[::-1], q)
    return first + len(atoms) - search(-law.cdf(atoms, *shapes)[::-1], -q)


def _log_mass(a: Any, b: Any) -> Any:
    """The log of the normal mass between two limits, taken in the tail where it is exact."""
    low, high = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
    top = sp.log_ndtr(high)
    return top + np.log(-np.expm1(sp.log_ndtr(low) - top))


def _truncated_log_density(x: Any, a: Any, b: Any) -> Any:
    return -x * x / 2 - math.log(2 * math.pi) / 2 - _log_mass(a, b)


def _truncated_quantile(q: Any, a: Any, b: Any) -> Any:
    mass = _log_mass(a, b)
    below = np.logaddexp(sp.log_ndtr(a), np.log(q) + mass)
    above = np.logaddexp(sp.log_ndtr(-b), np.log1p(-q) + mass)
    return np.where(below < above, 1, -1) * sp.ndtri_exp(np.minimum(below, above))


# Where SciPy's own formula picks points out.
_FORMULAS: dict[tuple[str, str], Callable[..., Any]] = {
    ("truncnorm", "logpdf"): _truncated_log_density,
    ("truncnorm", "pdf"): lambda x, a, b: np.exp(_truncated_log_density(x, a, b)),
    ("truncnorm", "logcdf"): lambda x, a, b: _log_mass(a, x) - _log_mass(a, b),
    ("truncnorm", "logsf"): lambda x, a, b: _log_mass(x, b) - _log_mass(a, b),
    ("truncnorm", "cdf"): lambda x, a, b: np.exp(_log_mass(a, x) - _log_mass(a, b)),
    ("truncnorm", "sf"): lambda x, a, b: np.exp(_log_mass(x, b) - _log_mass(a, b)),
    ("truncnorm", "ppf"): _truncated_quantile,
    ("truncnorm", "isf"): lambda q, a, b: -_truncated_quantile(q, -b, -a),
}


class _Frozen:
    """A law with parameters that depend on x."""

    def __init__(self, rewiring: Any, law: Any, *args: Any, **options: Any) -> None:
        self._law, self._args, self._options = rewiring.stand_in(law), args, options

    def __getattr__(self, method: str) -> Any:
        return lambda x: getattr(self._law, method)(x, *self._args, **self._options)


def _frozen_method(method: str, rewiring: Any, frozen: Any, x: Any) -> Any:
    return _evaluate(method, rewiring, frozen.dist, x, *frozen.args, **frozen.kwds)


def _new_style(method: str, rewiring: Any, law: Any, x: Any) -> Any:
    from scipy import stats

    if isinstance(law, stats.Normal):
        return _evaluate(method, rewiring, stats.norm, x, law.mu, law.sigma)
    if isinstance(law, stats.Uniform):
        return _evaluate(method, rewiring, stats.uniform, x, law.a, law.b - law.a)
    raise TypeError("of the new kind of law, Normal and Uniform are traced")


_NEW_NAMES = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}
for _method in _METHODS:
    _laws = (f"scipy.stats.rv_{kind}.{_method}" for kind in ("continuous", "discrete"))
    replaces(*_laws, rewires=True)(partial(_evaluate, _method))
    replaces(f"scipy.stats.rv_frozen.{_method}", rewires=True)(partial(_frozen_method, _method))
    _new = f"scipy.stats.ContinuousDistribution.{_NEW_NAMES.get(_method, _method)}"
    replaces(_new, rewires=True)(partial(_new_style, _method))
replaces("scipy.stats.rv_generic.__call__", "scipy.stats.rv_generic.freeze", rewires=True)(
    lambda *args, **options: _Frozen(*args, **options)
)


# ---- The helpers with which SciPy's formulas pick points out


@replaces("scipy.apply_where")
def _apply_where(
    cond: Any, args: Any, f1: Any, f2: Any = None, *, fill_value: Any = None, xp: Any = None
) -> Any:
    args = args if isinstance(args, tuple) else (args,)
    if not isinstance(cond, Symbolic) and np.ndim(cond) == 0 and (cond or f2):
        return (f1 if cond else f2)(*args)
    return np.where(cond, f1(*args), f2(*args) if f2 else fill_value)


@replaces("scipy._lazywhere")
def _lazywhere(cond: Any, arrays: Any, f: Any, fillvalue: Any = None, f2: Any = None) -> Any:
    return _apply_where(cond, tuple(arrays), f, f2, fill_value=fillvalue)


@replaces("scipy._lazyselect")
def _lazyselect(condlist: Any, choicelist: Any, arrays: Any, default: Any = 0) -> Any:
    cases = zip(condlist, choicelist)
    return reduce(lambda rest, case: np.where(case[0], case[1](*arrays), rest), cases, default)


# ---- Joint laws, whose points run along the last axis


def _mahalanobis(x: Any, mean: Any, cov: Any) -> tuple[Any, Any, int]:
    """Returns the squared distances, the log of the covariance's determinant, and its order."""
    like = first_symbolic((x, mean, cov))
    assert like is not None
    x, cov = like.operand(x), like.operand(getattr(cov, "covariance", cov))
    mean = np.zeros(cov.shape[-1:] or 1) if mean is None else like.operand(mean)
    dim = mean.shape[-1] if mean.ndim else 1
    if dim == 1 and (not x.ndim or x.shape[-1] != 1):
        x = x[..., None]
    cov = cov * np.eye(dim) if cov.ndim < 2 else cov
    factor, centred = np.linalg.cholesky(cov), x - mean
    if isinstance(factor, Symbolic):
        white = solve(factor, centred[..., None])[..., 0]
    else:
        white = centred @ np.linalg.inv(factor).T
    log_det = 2 * np.log(np.diagonal(factor, 0, -2, -1)).sum(-1)
    return (white * white).sum(-1), log_det, dim


def _normal(x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False) -> Any:
    squares, log_det, dim = _mahalanobis(x, mean, cov)
    return -0.5 * (squares + (log_det + dim * math.log(2 * math.pi)))


def _student(
    x: Any, loc: Any = None, shape: Any = 1, df: Any = 1, allow_singular: bool = False
) -> Any:
    if not isinstance(df, Symbolic) and df == np.inf:
        return _normal(x, loc, shape)
    squares, log_det, dim = _mahalanobis(x, loc, shape)
    height = sp.gammaln((df + dim) / 2) - sp.gammaln(df / 2) - dim / 2 * np.log(df * np.pi)
    return height - log_det / 2 - (df + dim) / 2 * np.log1p(squares / df)


def _kernel_estimate(kde: Any, points: Any) -> Any:
    points = np.atleast_2d(stacked(points))
    if points.shape[0] != kde.d:
        points = points.reshape(kde.d, 1)
    whitening = np.linalg.inv(np.linalg.cholesky(kde.covariance))
    gaps = (whitening @ points)[:, None] - (whitening @ kde.dataset)[..., None]
    height = np.log(np.diag(whitening)).sum() - kde.d / 2 * math.log(2 * math.pi)
    return np.log(kde.weights)[:, None] + height - 0.5 * (gaps * gaps).sum(0)


_JOINT: dict[str, Callable[..., Any]] = {
    "multivariate_normal_gen": lambda _, *args, **options: _normal(*args, **options),
    "multivariate_normal_frozen": lambda law, x: _normal(x, law.mean, law.cov),
    "multivariate_t_gen": lambda _, *args, **options: _student(*args, **options),
    "multivariate_t_frozen": lambda law, x: _student(x, law.loc, law.shape, law.df),
}
for _kind, _log_density in _JOINT.items():
    replaces(f"scipy.stats.{_kind}.logpdf")(_log_density)
    replaces(f"scipy.stats.{_kind}.pdf")(
        lambda *args, _log=_log_density, **options: np.exp(_log(*args, **options))
    )
replaces(
    *(f"scipy.stats.{kind}_gen.__call__" for kind in ("multivariate_normal", "multivariate_t")),
    rewires=True,
)(lambda *args, **options: _Frozen(*args, **options))
replaces(*(f"scipy.stats.gaussian_kde.{name}" for name in ("__call__", "evaluate", "pdf")))(
    lambda kde, points: np.exp(_kernel_estimate(kde, points)).sum(0)
)


@replaces("scipy.stats.gaussian_kde.logpdf")
def _log_kernel_estimate(kde: Any, x: Any) -> Any:
    logs = _kernel_estimate(kde, x)
    return np.log(np.exp(logs - logs.max(0)).sum(0)) + logs.max(0)
