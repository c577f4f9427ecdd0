"""When a run stops."""

from dataclasses import dataclass
from typing import Any

from .._util.options import MAX_N, real, whole
from .._util.records import record

DEFAULT_N = 2**20


@record("goal", n="count", rtol="float?", atol="float?", max_time="float?", implied="bool")
@dataclass(frozen=True)
class Goal:
    """A budget of evaluations, and any tolerance or time limit that ends a run sooner."""

    n: int
    rtol: float | None = None
    atol: float | None = None
    max_time: float | None = None
    implied: bool = False  # the tolerance is the method's own, which round-off also meets

    @property
    def fixed(self) -> bool:
        """Whether n alone ends the run."""
        return not self.has_tolerance and self.max_time is None

    @property
    def has_tolerance(self) -> bool:
        return self.rtol is not None or self.atol is not None

    @classmethod
    def read(cls, cap: int, n: Any, rtol: Any, atol: Any, max_time: Any) -> "Goal":
        rtol = None if rtol is None else real("rtol", rtol)
        atol = None if atol is None else real("atol", atol)
        max_time = None if max_time is None else real("max_time", max_time, ends="()")
        if not (rtol or atol):
            rtol = atol = None
        if n is None:
            n = MAX_N if max_time else cap if rtol or atol else DEFAULT_N
        return cls(whole("n", n, 2), rtol, atol, max_time)


def default_cap(dim: int, vectorized: bool) -> int:
    """The most evaluations for a tolerance that comes without `n` or `max_time`."""
    return min(2**30, 2 ** (33 - (dim - 1).bit_length())) if vectorized else 2**24
