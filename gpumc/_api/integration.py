"""`integrate` and `expect`."""

import math
import os
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from .._methods.base import Method
from .._problem.axes import read_axes
from .._problem.spelling import Spelling
from .._results.result import Result
from .._util.public import public
from .options import Limits, Options, Seed, prepare, prepare_integral, respelt, solve


@public
def integrate(
    f: Callable[..., Any],
    domain: Limits,
    *,
    method: str | Method = "auto",
    n: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_time: float | None = None,
    seed: Seed = None,
    backend: str | None = None,
    fuse: bool | None = None,
    args: tuple[Any, ...] = (),
    vectorized: bool = True,
    layout: str = "dim,n",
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
        of the earlier coordinates. One pair alone is one axis. With a dict, `f`, `where` and the
        limits each get, by keyword, the variables that they name.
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
    layout
        "n,dim" if they take a row for each point, and `f` returns shape (n,) or (n, ...).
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
    return solve(*prepare_integral(f, domain, density, **given))


@public
def expect(
    g: Callable[..., Any],
    distributions: Any,
    *,
    domain: Limits | None = None,
    **given: Unpack[Options],
) -> Result:
    """The expectation of `g(X)`, where the rows of X are drawn from `distributions`.

    `distributions` is one distribution from scipy.stats, a list with one for each axis, a dict
    with one for each variable, or a multivariate normal.
    `domain` cuts them to limits, which makes the expectation conditional;
    it also lets a plain function serve as an unnormalised density. Other options are those of
    `integrate`.

    >>> import gpumc
    >>> from scipy import stats
    >>> r = gpumc.expect(lambda x: x.max(axis=0), [stats.expon()] * 3, seed=1)
    >>> round(r.value, 3)
    1.833
    """
    from .._problem.densities import expectation_maps

    named = isinstance(distributions, Mapping)
    spelling = Spelling.of(distributions if named else domain, given)
    if named and isinstance(domain, Mapping):
        uncut = -math.inf, math.inf
        domain = [ends or uncut for ends in spelling.listed("the domain", domain)]
    axes = None if domain is None else read_axes(spelling.axes(domain))
    maps = expectation_maps(spelling.listed("distributions", distributions), axes)
    g, respelt_options = respelt(spelling, g, given)
    return solve(*prepare(g, *maps, **respelt_options))
