"""The one table of the operations that a graph can hold.

A row gives an operation's meaning in NumPy, from which a graph is evaluated; its C++ function in
kernels/shared/operations.cuh, from which a graph is printed; and its cost. A ufunc that is one
operation is traced as that row. Others are written in terms of these, in formulas.py.
Booleans are the numbers 0 and 1, and integers are whole numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# Costs, in additions.
CHEAP, DIVISION, TRANSCENDENTAL, ITERATION = 1, 4, 20, 400


@dataclass(frozen=True)
class Operation:
    name: str  # its C++ function is op_<name>
    cost: int = CHEAP
    ufunc: str | None = None  # that it stands for, in numpy or scipy.special
    meaning: Callable[..., Any] | None = None  # for one that is no ufunc
    # A jump or a kink, which can hide a change in its operands from a few test points.
    stepwise: bool = False
    # The operands in which a rounding can neither flip the result nor leave its domain.
    forgives: tuple[int, ...] = ()
    identity: float | None = None  # for one that can reduce or scan

    @property
    def numpy(self) -> Any:
        if self.meaning:
            return self.meaning
        assert self.ufunc is not None
        if hasattr(np, self.ufunc):
            return getattr(np, self.ufunc)
        from scipy import special

        return getattr(special, self.ufunc)

    def cpp(self, arguments: list[str]) -> str:
        return f"op_{self.name}({', '.join(arguments)})"


def _ufuncs(names: str, cost: int = CHEAP, **traits: Any) -> list[Operation]:
    """Rows for ufuncs of the same name, or written as name=ufunc."""
    pairs = (word.partition("=") for word in names.split())
    return [Operation(name, cost, ufunc or name, **traits) for name, _, ufunc in pairs]


def _take(index: np.ndarray, table: np.ndarray) -> np.ndarray:
    return table[np.fmin(np.fmax(index, 0), len(table) - 1).astype(np.intp)]


def _search(value: np.ndarray, table: np.ndarray) -> np.ndarray:
    return table.searchsorted(value, "right")


_ROWS = [
    *_ufuncs("add", forgives=(0, 1), identity=0),
    *_ufuncs("multiply", forgives=(0, 1), identity=1),
    *_ufuncs("maximum", stepwise=True, identity=-np.inf),
    *_ufuncs("minimum", stepwise=True, identity=np.inf),
    *_ufuncs("subtract negative square absolute copy=positive", forgives=(0, 1)),
    *_ufuncs("less less_equal equal not_equal floor rint copysign", stepwise=True),
    *_ufuncs("divide", DIVISION, forgives=(0,)),
    *_ufuncs("sqrt", DIVISION),
    *_ufuncs("exp sin cos", TRANSCENDENTAL, forgives=(0,)),
    *_ufuncs("exp2 expm1 log log2 log10 log1p cbrt hypot fmod pow=power", TRANSCENDENTAL),
    *_ufuncs("tan asin=arcsin acos=arccos atan=arctan atan2=arctan2", TRANSCENDENTAL),
    *_ufuncs("sinh cosh tanh asinh=arcsinh acosh=arccosh atanh=arctanh", TRANSCENDENTAL),
    *_ufuncs("erf erfc ndtri lgamma=gammaln tgamma=gamma j0 j1 y0 y1", TRANSCENDENTAL),
    Operation("where", meaning=lambda test, a, b: np.where(test != 0, a, b)),
    # Powers whose exponent is the same at every point.
    Operation("whole_power", TRANSCENDENTAL, meaning=np.power),
    Operation("constant_power", TRANSCENDENTAL, meaning=np.power),
    *_ufuncs("gammainc gammaincc betainc", ITERATION),
    # Their last operand is a table of the integrand's numbers.
    Operation("take", DIVISION, meaning=_take, stepwise=True),
    Operation("search", 2 * TRANSCENDENTAL, meaning=_search, stepwise=True),
]
OPERATIONS = {row.name: row for row in _ROWS}
