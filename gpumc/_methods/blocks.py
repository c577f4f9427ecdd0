"""Running sums over a few streams that all sample the same design at the same indices.

Plain Monte Carlo has one such stream, and quasi-Monte Carlo one for each randomisation. A stream
is tallied in blocks, whose peaks show how heavy the integrand's tail is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._core.batch import Batch, Boxes, power_of_two_below
from .._core.tally import Tally, two_to
from .._results.estimate import WATCHED, largest
from .._sampling.maps import Map
from .._sampling.philox import CHOOSING, random_bits
from .._sampling.point_sets import PointSet
from .outline import Outline

_BLOCKS = 128
_SMALLEST_BLOCK = 32


@dataclass(frozen=True, eq=False)
class Design:
    """How one stream samples the cube. Each step gives `sizes` points to its cells."""

    kind: str
    map: Map | None = None
    boxes: Boxes | None = None
    sizes: np.ndarray = field(default_factory=lambda: np.ones(1, np.int64))
    common: bool = False  # all cells take the very same points

    @cached_property
    def size(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def volumes(self) -> np.ndarray:
        """The weight of each cell's mean. Cells without boxes are a mixture's components."""
        return self.boxes.width.prod(axis=1) if self.boxes else self.sizes / self.size

    def batch(self, outline: Outline, streams: range, steps: np.ndarray) -> Batch:
        """A cell for each stream, for each of our cells, and for each block between two steps."""
        cells, blocks = len(self.sizes), len(steps) - 1
        edges = np.empty((len(streams), cells, blocks + 1), np.int64)
        edges[:] = self.sizes[:, None] * steps
        start, count = edges[..., :-1].ravel(), (edges[..., 1:] - edges[..., :-1]).ravel()
        stream = np.arange(streams.start, streams.stop, dtype=np.uint64).repeat(cells * blocks)
        points = PointSet(self.kind, outline.dim, outline.key)
        batch = Batch(
            points, stream, start.view(np.uint64), count, self.kind == "plain", map=self.map
        )
        if cells == 1 and not self.boxes:
            return batch
        salt, cell = None, np.arange(len(count)) // blocks % cells
        if self.kind == "sobol" and not self.common:
            salt = random_bits(
                outline.key, CHOOSING, stream << 32 | cell.astype(np.uint64), 1, np.uint64
            )[0]
        if self.boxes:
            return replace(
                batch, salt=salt, boxes=Boxes(self.boxes.lower[cell], self.boxes.width[cell])
            )
        return replace(batch, salt=salt, component=cell)


@dataclass(frozen=True, eq=False)
class Streams:
    design: Design
    numbers: range
    done: int = 0  # steps in each
    target: int = 0
    tally: Tally | None = None  # for each stream, each cell
    peaks: np.ndarray | None = None  # of the blocks, weighted, in units of the largest exponent
    # The longest blocks so far: their size, their number, and the log to base 2 of the variance
    # between their means.
    spread: tuple[int, int, np.ndarray] | None = None

    @property
    def step(self) -> int:
        """The points in one step of all streams."""
        return len(self.numbers) * self.design.size

    def plan(self, outline: Outline, capacity: int) -> Iterator[Batch]:
        """Batches up to the target. They start small, for an early estimate."""
        done, cells = self.done, len(self.numbers) * len(self.design.sizes)
        blocks = max(min(_BLOCKS, 2**16 // outline.probe.outputs) // cells, 1)
        block = max(
            power_of_two_below(self.target // blocks),
            _SMALLEST_BLOCK // int(self.design.sizes.max()),
        )
        most = power_of_two_below(capacity // self.step)
        while done < self.target:
            stride = min(max(power_of_two_below(done), most // 8, 1), most)
            end = min((done // stride + 1) * stride, self.target)
            steps = np.arange(done // block * block, end + block, block)
            steps[0], steps[-1] = done, end
            yield self.design.batch(outline, self.numbers, steps)
            done = end

    def absorbed(self, batch: Batch, tally: Tally) -> "Streams":
        design, cells = self.design, len(self.numbers) * len(self.design.sizes)
        exponent = tally.exponent[:, :WATCHED].max(axis=0)
        peaks, blocks = np.empty((0, len(exponent))), tally
        if self.tally is not None and self.peaks is not None:
            before = self.tally.exponent[:, :WATCHED].max(axis=0)
            exponent = np.maximum(exponent, before)
            peaks, width = self.peaks * two_to(before - exponent), tally.records.shape[1]
            both = self.tally.records[:, None], tally.records.reshape(cells, -1, width)
            blocks = replace(tally, records=np.concatenate(both, axis=1).reshape(-1, width))
        new = tally.peak[:, :WATCHED] * two_to(tally.exponent[:, :WATCHED] - exponent)
        by_cell = new.reshape(len(self.numbers), len(design.sizes), -1)
        new = (by_cell * (design.volumes / design.sizes)[:, None]).reshape(new.shape)
        return replace(
            self,
            done=self.done + batch.size // self.step,
            tally=blocks.pooled(np.arange(0, len(blocks), len(blocks) // cells)),
            peaks=largest(np.concatenate([peaks, new])),
            spread=self._spread(tally) if cells == len(self.numbers) > 1 else None,
        )

    def _spread(self, tally: Tally) -> tuple[int, int, np.ndarray] | None:
        size = int(tally.count.max())
        if size & (size - 1) or (self.spread and size < self.spread[0]):
            return self.spread
        blocks = tally[tally.count[:, 0] == size]
        exponent, number = blocks.exponent.max(axis=0), len(blocks)
        means = blocks.mean * two_to(blocks.exponent - exponent)
        with np.errstate(divide="ignore"):
            logs = np.log2((means - means[0]).var(axis=0, ddof=1) * number) + 2 * exponent
        if self.spread and size == self.spread[0]:
            logs, number = (
                np.logaddexp2(logs, self.spread[2] + np.log2(self.spread[1])),
                number + self.spread[1],
            )
        return size, number, logs - np.log2(number)
