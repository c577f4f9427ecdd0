"""`integrate` and `expect`."""

import math
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np

from . import _options as options
from ._diagnostics import raise_warnings
from ._domain.axes import Axis, Integers, Limit, read_axes
from ._domain.change import AxisMap
from ._domain.domain import Domain, build
from ._integrand import Integrand
from ._methods.base import Method
from ._methods.plain import HitOrMiss
from ._methods.registry import Nested, read_method
from ._options import Goal
from ._problem import Problem
from ._result import Result

if TYPE_CHECKING:
    from ._session import Settings

    Seed = int | np.random.SeedSequence | np.random.Generator | None

Limits = Sequence[Sequence[Limit] | Integers] | np.ndarray


class Options(TypedDict, total=False):
    """The options of `integrate` that the functions built on it pass through."""

    method: str | Method
    n: float | None
    rtol: float | None
    atol: float | None
    max_time: float | None
    seed: "Seed"
    backend: str | None
    fuse: bool | None
    args: tuple[Any, ...]
    vectorized: bool
    where: Callable[[Any], Any] | None
    log: bool
    dtype: Any
    batch_size: int | None
    workers: int | None
    executor: Any
    resume: Result | None
    checkpoint: str | os.PathLike[str] | None
    callback: Callable[[Result], object] | None
    progress: bool | None


def integrate(
    f: Callable[..., Any],
    domain: Limits,
    *,
    method: str | Method = "auto",
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_time: float | None = None,
    seed: "Seed" = None,
    backend: str | None = None,
    fuse: bool | None = None,
    args: tuple[Any, ...] = (),
    vectorized: bool = True,
    density: Any = None,
    where: Callable[[Any], Any] | None = None,
    log: bool = False,
    dtype: Any = np.float64,
    batch_size: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    resume: Result | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | None = None,
) -> Result:
    """Integrate `f` over `domain`.

    Parameters
    ----------
    f
        `f(x, *args)`, where `x` has shape (dim, n). It returns shape (n,) or (..., n), a scalar
        for a constant, or a tuple, list or dict of these; real, complex, integer or boolean.
    domain
        For each axis, a pair of limits or an `Integers`. A limit may be infinite, or a function
        of the earlier coordinates.
    method
        "auto", "plain", "sobol", "halton", "lattice", "kronecker", "warped", "mixture", "miser",
        "strata", "vegas", "grid" or "nested"; or `Miser(...)`, `Strata(...)`, `Vegas(...)`,
        `HitOrMiss(...)` or `Auto(...)`.
    n
        The most evaluations, training included. 2**20 if there is no tolerance or time either.
    rtol, atol, max_time
        Stop when `error <= atol + rtol * abs(value)` for every output, or after so many seconds.
        A tolerance alone stops by 2**30 evaluations; sooner above 8 dimensions.
    seed
        An int, a SeedSequence, a Generator or None.
    backend
        "auto", "cuda", "cpu" or "numpy". The default is $GPUMC_BACKEND, or "auto".
    fuse
        True: compile `f` into the sampling kernel, or raise. False: call it on arrays.
    vectorized
        False if `f`, `where` and any limits take one point, of shape (dim,).
    density
        Distributions to draw the points from: one for all axes, one for each, or a
        multivariate normal. The result is still the integral of `f`.
    where
        `where(x)` is true inside the region to integrate over.
    log
        `f` returns a logarithm, and so does the result.
    dtype
        The precision of the points and of `f`: float64 or float32.
    batch_size, workers
        The most points that `f` gets at once; the number of threads, or of GPUs.
    executor
        A `dask.distributed.Client` or a `concurrent.futures.Executor` to run the batches on.
    resume
        An earlier result of the same problem, to continue with `n` more evaluations.
    checkpoint
        A file that the run saves to, and that the same call continues from.
    callback
        Gets the running result after each iteration, and returns True to stop.
    progress
        Whether to show a bar. By default one appears after 2 s on a terminal or in a notebook.

    Examples
    --------
    >>> import numpy as np, gpumc
    >>> r = gpumc.integrate(lambda x: np.sin(x[0] * x[1]), [(0, 1), (0, np.pi)], seed=1)
    >>> round(r.value, 5)
    1.64828
    """
    given = {name: value for name, value in locals().items() if name in Options.__annotations__}
    return solve(*prepare(f, *weighted_axes(domain, density), **given))


def expect(
    g: Callable[..., Any],
    distributions: Any,
    *,
    domain: Limits | None = None,
    **given: Unpack[Options],
) -> Result:
    """The expectation of `g(X)`, where the rows of X are drawn from `distributions`.

    `distributions` is one distribution from scipy.stats, a list with one for each axis, or a
    multivariate normal. `domain` cuts them to limits, which makes the expectation conditional;
    it also lets a plain function serve as an unnormalised density. Other options are those of
    `integrate`.

    >>> import gpumc
    >>> from scipy import stats
    >>> r = gpumc.expect(lambda x: x.max(axis=0), [stats.expon()] * 3, seed=1)
    >>> round(r.value, 3)
    1.833
    """
    from ._domain.densities import expectation_maps

    axes = None if domain is None else read_axes(domain)
    return solve(*prepare(g, *expectation_maps(distributions, axes), **given))


def weighted_axes(
    domain: Limits | list[Axis], density: Any
) -> tuple[list[Axis], Sequence[AxisMap | None]]:
    axes = read_axes(domain)
    if density is None:
        return axes, [None] * len(axes)
    from ._domain.densities import importance_maps

    return axes, importance_maps(density, axes)


def prepare(
    f: Callable[..., Any], axes: list[Axis], maps: Sequence[AxisMap | None], **given: Any
) -> tuple[Problem, "Settings"]:
    """Check the options, and turn them into what to integrate and how."""
    from ._session import Settings

    if unknown := set(given) - set(Options.__annotations__):
        raise TypeError(f"unknown option {min(unknown)!r}; see help(gpumc.integrate)")
    option = given.get
    options.function("f", f, optional=False)
    for name in ("where", "callback"):
        options.function(name, option(name))
    method, args = read_method(option("method", "auto")), option("args", ())
    vectorized = options.flag("vectorized", option("vectorized", True))
    log = options.flag("log", option("log", False))
    batch_size, workers = (
        None if option(name) is None else options.whole(name, option(name), 1, most)
        for name, most in (("batch_size", options.MAX_N), ("workers", 4096))
    )
    domain = build(axes, maps, options.precision(option("dtype")), option("where"), vectorized)
    ceiling = method.ceiling if isinstance(method, HitOrMiss) else None
    if log and (ceiling or domain.scale.fraction < 0):
        obstacle = "hit-or-miss sampling" if ceiling else "reversed limits, which make it negative"
        raise ValueError(f"log=True cannot be combined with {obstacle}")
    if isinstance(method, Nested) and domain.discrete:
        raise ValueError('"nested" cannot sum over Integers or a discrete law; use method="auto"')
    integrand = Integrand(f, args if isinstance(args, tuple) else (args,), vectorized)
    stops = [option(name) for name in ("n", "rtol", "atol", "max_time")]
    if isinstance(method, Nested):
        stops = method.with_defaults(*stops)
    settings = Settings(
        method,
        Goal.read(options.default_cap(len(axes), vectorized), *stops),
        fuse=options.flag("fuse", option("fuse"), optional=True),
        progress=options.flag("progress", option("progress"), optional=True),
        workers=workers,
        log=log,
        log_ceiling=_log_ceiling(domain, ceiling),
        **{
            k: option(k)
            for k in ("seed", "backend", "executor", "resume", "checkpoint", "callback")
        },
    )
    return Problem(integrand, domain, log, ceiling, batch_size), settings


def _log_ceiling(domain: Domain, ceiling: float | None) -> float | None:
    """The weight of a hit, where all hits weigh the same."""
    if ceiling is None or domain.scale.fraction <= 0 or any(own for _, own in domain.blocks):
        return None
    return math.log(ceiling * domain.scale.fraction) + domain.scale.exponent * math.log(2)


def run(problem: Problem, settings: "Settings") -> Result:
    from . import _nested, _session

    nested = isinstance(settings.method, Nested) and problem.domain.scale.fraction
    return (_nested.run if nested else _session.run)(problem, settings)


def solve(problem: Problem, settings: "Settings") -> Result:
    result = run(problem, settings)
    raise_warnings(result.warnings)
    return result
