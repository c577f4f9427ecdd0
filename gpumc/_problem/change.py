"""What a change of variables yields, and the small tools for writing one.

Changes are plain array functions, so the tracer carries them to every backend.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Change:
    """Points, and the weight of each: the product of `factors` and of exp(`logs`) along their
    first axis. Constant factors are left out, and applied to the integral at the end."""

    x: Any
    factors: Any = None
    logs: Any = None
    inside: Any = None
    dead: Any = None  # where f has died away, so that a value that is not finite counts as nothing

    def weigh(self, y: Any, log: bool) -> Any:
        weights = []
        if self.factors is not None:
            weights.append(np.log(self.factors).sum(axis=0) if log else self.factors.prod(axis=0))
        if self.logs is not None:
            weights.append(self.logs.sum(axis=0) if log else np.exp(self.logs.sum(axis=0)))
        nothing, weighed = -np.inf if log else 0.0, y
        for weight in weights:
            weighed = weighed + weight if log else weighed * weight
        if weights:  # far in a tail, a weight may overflow where f has long been zero
            weighed = np.where(y == nothing, nothing, weighed)
        if self.dead is not None:
            finite = (weighed if log else abs(weighed)) < np.inf
            weighed = np.where(finite | ~self.dead, weighed, nothing)
        return weighed if self.inside is None else np.where(self.inside, weighed, nothing)


class AxisMap(ABC):
    """Takes some neighbouring axes from (0, 1) to the user's coordinates."""

    log_constant: float = 0.0  # logarithm of the constant factor of the weight, for each axis
    needs_earlier: bool = False
    joint: bool = False  # whether each of its axes depends on those before it
    discrete: bool = False
    tabulated: bool = False  # whether its points follow their law only as well as a table does
    doubt: float = 0.0  # the relative error that it may leave in an integral
    normal: bool = False  # whether it starts by making standard normal variables

    def from_normals(self, z: Any) -> Change:
        """Goes on from those, which reach further into the tails than points of (0, 1) can."""
        raise NotImplementedError

    @abstractmethod
    def apply(self, u: Any, earlier: Any) -> Change:
        """`u` has shape (axes, n); `earlier` holds the coordinates before them, if needed."""


@dataclass
class FromNormals(AxisMap):
    """A normal law that is given its standard variables."""

    inner: AxisMap

    def __post_init__(self) -> None:
        self.joint = self.inner.joint

    def apply(self, u: Any, earlier: Any) -> Change:
        return self.inner.from_normals(u)
