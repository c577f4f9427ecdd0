"""Running sums over a few streams that are all sampled at the same indices.

Plain Monte Carlo has one such stream, and quasi-Monte Carlo one for each randomisation. A stream
is tallied in blocks, whose peaks show how heavy the integrand's tail is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._batch import Batch, power_of_two_below
from .._estimate import WATCHED, largest
from .._tally import NO_EXPONENT, Tally, two_to

_BLOCKS = 128
_SMALLEST_BLOCK = 32


@dataclass(frozen=True, eq=False)
class Streams:
    first: int  # the streams are first, first + 1, ...
    number: int
    done: int = 0  # indices in each
    target: int = 0
    tally: Tally | None = None  # a cell for each stream
    peaks: np.ndarray | None = None  # of the blocks, in units of the largest exponent

    def plan(self, template: Batch, capacity: int, outputs: int) -> Iterator[Batch]:
        """Batches like `template` up to the target. They start small, for an early estimate."""
        done = self.done
        blocks = max(min(_BLOCKS, 2**16 // outputs) // self.number, 1)
        block = max(power_of_two_below(self.target // blocks), _SMALLEST_BLOCK)
        streams = np.arange(self.first, self.first + self.number, dtype=np.uint64)
        most = power_of_two_below(capacity // self.number)
        while done < self.target:
            step = min(max(power_of_two_below(done), most // 8, 1), most)
            end = min((done // step + 1) * step, self.target)
            start = np.maximum(np.arange(done // block * block, end, block), done)
            yield replace(
                template,
                stream=np.repeat(streams, len(start)),
                start=np.tile(start.astype(np.uint64), self.number),
                count=np.tile(np.diff(start, append=end), self.number),
            )
            done = end

    def absorbed(self, batch: Batch, tally: Tally) -> "Streams":
        exponent = tally.exponent[:, :WATCHED].max(axis=0)
        peaks = np.empty((0, len(exponent)))
        blocks = tally
        if self.tally is not None and self.peaks is not None:
            before = self.tally.exponent[:, :WATCHED].max(axis=0, initial=NO_EXPONENT)
            exponent = np.maximum(exponent, before)
            peaks = self.peaks * two_to(before - exponent)
            width = tally.records.shape[1]
            both = self.tally.records[:, None], tally.records.reshape(self.number, -1, width)
            blocks = replace(tally, records=np.concatenate(both, axis=1).reshape(-1, width))
        new = tally.peak[:, :WATCHED] * two_to(tally.exponent[:, :WATCHED] - exponent)
        return replace(
            self,
            done=self.done + batch.size // self.number,
            tally=blocks.pooled(np.arange(0, len(blocks), len(blocks) // self.number)),
            peaks=largest(np.concatenate([peaks, new])),
        )
