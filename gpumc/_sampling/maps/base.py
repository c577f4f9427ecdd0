"""What a map is, and which chains of maps the backends run.

A point goes from its point set into its cell, through the maps in the order listed, and last into
the limits of the domain. Rounding may put it on an end of the unit interval, so it is clipped
between maps. Only a cell hands its points to a map of single axes as they are.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

MAX_KERNEL_MAPS = 4  # in a chain, as in kernels/shared/plan.cuh


class Map(ABC):
    @abstractmethod
    def describe(self) -> str:
        """Continues the words "Sobol points", for a summary."""

    def invert(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Finds, roughly, the points that map to `x` and the log of the density that the map
        gives there. `auto` needs it of the maps in its plans."""
        raise NotImplementedError(f"{type(self).__name__} cannot be inverted")

    def with_shares(self, shares: np.ndarray) -> Self:
        """Returns the map for cells that take these shares of the points."""
        return self


class Mapped(NamedTuple):
    x: np.ndarray
    jacobian: np.ndarray
    bins: np.ndarray | None = None  # of each coordinate, if a histogram can be kept over them


class KernelMap(Map):
    """A map of the unit cube onto itself that is written twice: in NumPy, and as the struct
    `<Kernel>Map` in kernels/shared/maps/<kernel>.cuh."""

    kernel: ClassVar[str]
    joint: ClassVar[bool] = False  # whether it mixes the axes
    has_components: ClassVar[bool] = False  # whether each cell names one to draw from

    @property
    @abstractmethod
    def parameters(self) -> tuple[np.ndarray, int]:
        """The table and the whole number that the kernel is given."""

    def cost(self, dim: int) -> int:
        """In additions for each point, by which a GPU's launches are sized."""
        return 10 * dim

    @abstractmethod
    def apply(self, u: np.ndarray, component: np.ndarray | None) -> Mapped:
        """Maps points of shape (dim, n), which it may overwrite."""


class ArrayMap(Map):
    """A map that is written once, as an array function. It is traced or batched together with the
    integrand, so it needs no C++."""

    @abstractmethod
    def apply(self, u: Any) -> tuple[Any, Any]:
        """Maps a NumPy, CuPy or symbolic array of shape (dim, n). The Jacobian is the product of
        the rows of the second result."""


Chain = tuple[Map, ...]


def split_chain(chain: Chain) -> tuple[tuple[KernelMap, ...], tuple[ArrayMap, ...]]:
    """Separates the maps that the kernels run from those that go with the integrand."""
    compiled = tuple(link for link in chain if isinstance(link, KernelMap))
    traced = tuple(link for link in chain if isinstance(link, ArrayMap))
    if chain != compiled + traced:
        raise ValueError("in a chain, the array maps must come after the kernel maps")
    if len(compiled) > MAX_KERNEL_MAPS or sum(link.has_components for link in compiled) > 1:
        raise ValueError(
            f"a chain holds at most {MAX_KERNEL_MAPS} kernel maps, and one with components"
        )
    return compiled, traced
