"""Where a training stands, what it can still afford, and the batch that its stage asks for."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core.batch import Batch, Boxes, power_of_two_below
from ..._core.tally import Samples
from ..._sampling.maps import SmoothMap
from ..._sampling.point_sets import PointSet
from ..._util.copies import changed
from ..blocks import Streams
from ..cells import narrowest
from ..outline import Outline
from ..plans import Candidate
from .choice import Choice
from .learners import probes
from .learners.bumps import Bumps
from .learners.scouts import Scouts, points_per_box
from .learners.tree import Tree, net_size
from .learners.warp import Warp
from .target import Witnesses, kept_outputs
from .trials import Trial

LARGEST_UNIT = 2**19
_GOLDEN = 0x9E3779B97F4A7C15
STREAMS = 17  # that a training may use: one to learn on, and the trials' replicates


@dataclass(frozen=True, eq=False)
class State:
    """Allowances are counted in units of an eighth of the budget."""

    outline: Outline
    plans: tuple[str, ...]  # that may be chosen
    only_focus: bool
    budget: int
    stream: int  # the first of its own
    aim: float = 0.0  # a relative error that would do, if there is one
    stage: str = "look"
    spent: int = 0
    stage_spent: int = 0
    rounds: int = 0  # in this stage
    stalls: int = 0
    first: Samples | None = None
    factors: np.ndarray | None = None
    witnesses: tuple[Witnesses, ...] = ()
    log_total: float = -np.inf  # of the integral of |f|
    uniform_variance: float = np.inf
    margin: float = 0.0
    unreachable: float = 0.0
    warp: Warp | None = None
    scouts: Scouts | None = None
    bumps: Bumps | None = None
    tree: Tree | None = None
    tree_map: SmoothMap | None = None
    candidates: tuple[Candidate, ...] = ()
    trial_size: int = 0
    trials: tuple[Trial, ...] = ()
    choice: Choice | None = None

    @property
    def _unit(self) -> int:
        return min(self.budget // 8, LARGEST_UNIT)

    @property
    def _size(self) -> int:
        """Of an ordinary round. The host's work grows with the dimension, which limits it."""
        wanted = max(self._unit // 32, min(self._unit // 4, 512), 32)
        return power_of_two_below(min(wanted, max(2**17 // self.outline.dim, 512)))

    def _affords(self, points: int) -> bool:
        return self.spent + points <= self.budget * (0.5 if self._unit < 2**15 else 0.375)

    def _next(self, stage: str, **changes: object) -> Self:
        return changed(self, stage=stage, stage_spent=0, rounds=0, stalls=0, **changes)

    def plan(self) -> Batch:
        if self.stage == "trial":
            streams = self._trial_streams()
            return streams.design.batch(
                self.outline, streams.numbers, np.array([0, streams.target])
            )
        kept = kept_outputs(self.outline, self.only_focus)
        boxed = {
            "edges": self._edges,
            "scouts": self._scouts,
            "ends": self._ends,
            "tree": self._boxes,
        }
        if self.stage in boxed:
            return replace(boxed[self.stage](), kept=kept, tentative=self.stage == "edges")
        candidate = Candidate("")
        if self.stage == "warp" and self.warp:
            candidate = Candidate("", map=self.warp.training_map())
        elif self.stage == "bumps" and self.bumps:
            candidate = Candidate("", map=self.bumps.mixture(), shares=self.bumps.training_shares())
        design, steps = candidate.design(self._round_size())
        batch = design.batch(
            self.outline, range(self.stream, self.stream + 1), np.array([0, steps])
        )
        # One scrambling serves all rounds, each with shifts of its own: a new one takes time.
        salt = (batch.salt if batch.salt is not None else np.zeros(1, np.uint64)) + np.uint64(
            self.spent * _GOLDEN % 2**64
        )
        return replace(batch, kept=kept, salt=salt if self.spent else None)

    def _round_size(self) -> int:
        """Rounds grow while they find nothing, and when progress stalls on their noise."""
        if self.stage == "look":
            return min(self._size << self.rounds, max(2**21 // self.outline.dim, self._size))
        return self._size << min(self.stalls + (self.stage == "bumps" and self._unit < 2**17), 2)

    def _edges(self) -> Batch:
        return self._in_boxes(probes.edges(self.witnesses[0].x), 1, None)

    def _scouts(self) -> Batch:
        assert self.scouts is not None
        boxes = self.scouts.boxes(max(self.margin, narrowest(self.outline)))
        return self._in_boxes(boxes, points_per_box(self.outline.dim), None)

    def _ends(self) -> Batch:
        boxes = probes.ends(self.outline.dim, self._sliver())
        batch = self._in_boxes(boxes, probes.END_POINTS, self.candidates[0].map)  # type: ignore[arg-type]
        return replace(batch, start=0 * batch.start)

    def _sliver(self) -> float:
        return max(1 / self._final_points(), 2.0**-22 if self.outline.single else 1e-14)

    def _boxes(self) -> Batch:
        assert self.tree is not None
        return self._in_boxes(self.tree.unexplored(), net_size(self.outline.dim), self.tree_map)

    def _in_boxes(self, boxes: Boxes, size: int, warp: SmoothMap | None) -> Batch:
        count, points = len(boxes.lower), PointSet("sobol", self.outline.dim, self.outline.key)
        start = (self.stage_spent + size * np.arange(count)).astype(np.uint64)
        return Batch(
            points,
            np.full(count, self.stream, np.uint64),
            start,
            np.full(count, size),
            boxes=boxes,
            map=warp,
        )

    def _trial_streams(self) -> Streams:
        candidate = self.candidates[len(self.trials)]
        fewest = 3 if candidate.cells > 30 else 6
        design, steps = candidate.design(self.trial_size // fewest)
        count = min(self.trial_size // (design.size * steps), STREAMS - 1)
        return Streams(design, range(self.stream + 1, self.stream + 1 + count), target=steps)

    def _final_points(self) -> int:
        return self.budget * 3 // 4
