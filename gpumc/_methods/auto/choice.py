"""Which plans deserve a trial, and which of them wins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..plans import Candidate
from .trials import Trial

_HANDICAP = {"warped": 0.3, "mixture": 1.5}  # in the log, to base 2, of the variance


@dataclass(frozen=True, eq=False)
class Choice:
    candidate: Candidate
    reason: str
    unreachable: float = 0.0  # the share of the integral that singularities hide from any float

    @property
    def missing(self) -> float:
        return self.candidate.lost + self.unreachable


def on_lattices(candidates: Sequence[Candidate], uniform: float, warped: float) -> list[Candidate]:
    """Those that are mild enough, given the variances without the warp and with it."""
    return [
        replace(c, name=c.name if c.map else "lattice", kind="lattice")
        for c in candidates
        if c.cells == 1 and (uniform < 30 or (c.map and warped < 10))
    ]


def _shortfalls(trials: Sequence[Trial]) -> np.ndarray:
    """The log of the square of what each trial is short of another, where chance cannot explain
    it."""
    magnitude, variance = (
        np.array([getattr(t, name) for t in trials]) for name in ("magnitude", "variance")
    )
    top = np.maximum(np.maximum(magnitude, variance / 2).max(axis=0), -1e290)
    value, spread = np.exp2(magnitude - top), np.exp2(variance - 2 * top)
    gap = value[None] - value[:, None]
    gap = np.where(gap > 6 * np.sqrt(spread[None] + spread[:, None]), gap, 0).max(axis=1)
    with np.errstate(divide="ignore"):
        return 2 * (np.log2(gap) + top)


def winner(candidates: Sequence[Candidate], trials: Sequence[Trial], scales: np.ndarray) -> Choice:
    """`scales` are the natural logs of what makes each output's error a relative one."""
    variances = np.logaddexp2([t.predicted for t in trials], _shortfalls(trials))
    scores = np.logaddexp2(
        np.logaddexp2.reduce(variances + 2 * scales / np.log(2), axis=1),
        np.log2([c.exposure + c.blind**2 for c in candidates]),
    )
    # A trial is noisy, so a plan must win by a margin over the simpler ones before it.
    handicaps = [_HANDICAP.get(c.name, 0) + (c.kind == "lattice") for c in candidates]
    best = int((scores + handicaps).argmin())
    ratios = np.exp2(np.clip((scores - scores[best]) / 2, -99, 99))
    others = [
        f"{c.name}{' lattice' * (c.kind == 'lattice' != c.name)} {ratio:.2g}x"
        for k, (c, ratio) in enumerate(zip(candidates, ratios))
        if k != best
    ]
    reason = f"trials put the error of the others at: {', '.join(others)}"
    close = " (a narrow lead goes to the simpler plan)" * bool(ratios.min() < 1)
    return Choice(candidates[best], reason + close)
