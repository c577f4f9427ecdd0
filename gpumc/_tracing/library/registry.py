"""The tables of stand-ins. They go by name, so that filling them imports nothing of SciPy's."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# For calls in which an argument depends on x. A method's gets its object first.
REPLACEMENTS: dict[str, Callable[..., Any]] = {}
# The functions whose new arrays f may fill, each with a way to make them repeatable.
CREATORS: dict[str, Callable[[Any], Any]] = {}
BUILTINS: dict[str, Any] = {}
CLASSES: dict[type, type] = {}


def name_of(thing: Any) -> str:
    """Names a function or a class as its users know it, such as "scipy.special.logsumexp"."""
    if isinstance(thing, np.ufunc):
        home = "numpy" if getattr(np, thing.__name__, None) is thing else "scipy.special"
        return f"{home}.{thing.__name__}"
    owner = getattr(thing, "__self__", None)
    if owner is not None and hasattr(thing, "__func__"):
        names = [f"{name_of(base)}.{thing.__name__}" for base in type(owner).__mro__]
        return next((name for name in names if name in REPLACEMENTS), names[0])
    module, name = getattr(thing, "__module__", None), getattr(thing, "__name__", None)
    if not (isinstance(module, str) and isinstance(name, str)):
        return ""
    first, *rest = module.split(".")
    return ".".join([first, *(part for part in rest[:1] if not part.startswith("_")), name])


def replaces(*names: str, rewires: bool = False, always: bool = False) -> Callable[[F], F]:
    """Registers a stand-in. One that `rewires` gets the trace's `Rewiring` before its arguments,
    and one that is `always` used does not wait for an argument that depends on x."""

    def register(function: F) -> F:
        vars(function).update(rewires=rewires, always=always)
        REPLACEMENTS.update(dict.fromkeys(names, function))
        return function

    return register
