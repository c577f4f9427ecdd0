"""The methods by name."""

from dataclasses import dataclass
from typing import Any, NoReturn

from .auto.controller import Auto
from .base import Method
from .grid import Grid
from .miser import Miser
from .outline import Outline
from .plain import Plain
from .quasi import Quasi
from .strata import Strata
from .vegas import Vegas


@dataclass(frozen=True)
class Nested(Method):
    """Quadrature, which needs no controller: see gpumc/_nested.py."""

    def with_defaults(self, n: Any, rtol: Any, atol: Any, max_time: Any) -> list[Any]:
        return [2**24 if n is None and max_time is None else n, rtol, atol, max_time]

    def _start(self, outline: Outline) -> NoReturn:
        raise ValueError(
            '"nested" does not sample, so it cannot be used here; choose another method'
        )


METHODS: dict[str, Method] = {
    "auto": Auto(),
    "plain": Plain(),
    **{kind: Quasi(kind) for kind in ("sobol", "halton", "lattice", "kronecker")},
    **{plan: Auto(plan=plan) for plan in ("warped", "mixture", "tree")},
    "miser": Miser(),
    "strata": Strata(),
    "vegas": Vegas(),
    "grid": Grid(),
    "nested": Nested(),
}


def point_set_of(method: Method) -> str | None:
    """For a method that learns nothing, the point set that it uses."""
    return method._name if isinstance(method, Plain | Quasi) else None


def read_method(method: Any) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method.lower() in METHODS:
        return METHODS[method.lower()]
    raise ValueError(
        f"method must be one of {', '.join(METHODS)}, or an options object such as "
        f"gpumc.Vegas(); got {method!r}"
    )
