"""Monte Carlo integration of NumPy functions, fused on GPUs and CPUs.

>>> import numpy as np, gpumc
>>> value, error = gpumc.integrate(lambda x: np.exp(-x[0] ** 2), [(0, np.inf)], seed=1)
>>> round(value, 5)
0.88623
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

if _TYPE_CHECKING:
    from . import plot
    from ._api import expect, integrate
    from ._backends.base import BackendError
    from ._compare import Comparison, compare
    from ._diagnostics import IntegrationWarning
    from ._domain.axes import Integers
    from ._events import Events, sample
    from ._histogram import Histogram, histogram
    from ._methods.auto import Auto
    from ._methods.miser import Miser
    from ._methods.plain import HitOrMiss
    from ._methods.strata import Strata
    from ._methods.vegas import Vegas
    from ._points import points
    from ._result import Iteration, Result
    from ._scan import scan
    from ._sphere import hypersphere_volume, hypersphere_volume_exact
    from ._storage import load

__all__ = [
    "Auto",
    "BackendError",
    "Comparison",
    "Events",
    "Histogram",
    "HitOrMiss",
    "Integers",
    "IntegrationWarning",
    "Iteration",
    "Miser",
    "Result",
    "Strata",
    "Vegas",
    "compare",
    "expect",
    "histogram",
    "hypersphere_volume",
    "hypersphere_volume_exact",
    "integrate",
    "load",
    "plot",
    "points",
    "sample",
    "scan",
]

# Each name is imported when first used, which keeps `import gpumc` quick.
_MODULES = {
    "_api": "expect integrate",
    "_backends.base": "BackendError",
    "_compare": "Comparison compare",
    "_diagnostics": "IntegrationWarning",
    "_domain.axes": "Integers",
    "_events": "Events sample",
    "_histogram": "Histogram histogram",
    "_methods.auto": "Auto",
    "_methods.miser": "Miser",
    "_methods.plain": "HitOrMiss",
    "_methods.strata": "Strata",
    "_methods.vegas": "Vegas",
    "_points": "points",
    "_result": "Iteration Result",
    "_scan": "scan",
    "_sphere": "hypersphere_volume hypersphere_volume_exact",
    "_storage": "load",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "plot":
            return _import_module(f"{__name__}.plot")
        for module, names in _MODULES.items():
            if name in names.split():
                globals()[name] = getattr(_import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
