"""The `cuda` backend. A batch is one copy to the device, a few launches and one copy back."""

import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from .._core.batch import Batch, power_of_two_below
from .._core.tally import Tally, product_count
from .._problem.problem import Problem
from .._tracing.graph import Untraceable
from .._tracing.printer import Code
from .._tracing.program import Program
from .._tracing.trace import CHECKED_POINTS, trace
from .base import Runner, Tick, host_slab_size, row_size_within
from .cuda_arrays import DeviceIntegrand
from .cuda_launch import BLOCK, WARP, by_value, cupy, free_memory, launch, module, upload
from .plan import KernelPlan, histogram_shape, variant
from .reference import Slab
from .rows import Rows, record_size
from .sources import Macros

_ROWS = 8192  # a warp each: enough for every multiprocessor of the largest GPU to hold 48
_SHORTEST_ROW = 128
_HISTOGRAM_WARPS = 2048
_SHARED_BYTES = 48 * 1024
_STAGE_BYTES = 8 * (2 * WARP + WARP * (WARP + 2) // 8)  # as in kernels/cuda/survey.cuh
_LOCAL_BYTES = 32 * 1024  # per thread; the driver reserves this much for every resident one
_UNROLLED_DIM = 32
_BY_VALUE_BYTES = 3584  # of the 4 KB that a kernel's arguments may take


def fused_row_size(points: int) -> int:
    return max(power_of_two_below(points // _ROWS), _SHORTEST_ROW)


def _histogram_bytes(batch: Batch) -> int:
    shape = histogram_shape(batch)
    return 8 * math.prod(shape) if shape else 0


def _in_shared_memory(batch: Batch) -> bool:
    return _histogram_bytes(batch) + _STAGE_BYTES <= _SHARED_BYTES


def tally_macros(batch: Batch, single: bool, log: bool) -> Macros:
    """The sums do not depend on where the points came from, so many methods share a module."""
    choices = dict(variant(batch, single, log))
    return (
        *((name, choices[name]) for name in ("SINGLE", "LOG", "PAIRED", "SURVEY")),
        ("MAPS", bool(batch.maps)),
        ("SHARED_HISTOGRAM", _in_shared_memory(batch)),
    )


def merge_macros(batch: Batch) -> Macros:
    return ("SINGLE", False), ("LOG", False), ("PAIRED", batch.paired)


def _resident_blocks(batch: Batch, problem: Problem, program: Program) -> int:
    """How many blocks a multiprocessor should have room for, which caps the registers at 512 over
    it. Left alone, the compiler takes all it can, and too few warps remain to hide latency."""
    small = problem.dim <= 8 and problem.outputs == 1 and program.code.cost <= 64
    if not small or batch.survey:
        return 2
    simple = not (batch.boxes or batch.maps or problem.log)
    return 8 if simple and batch.points.kind in ("plain", "sobol") else 4


def fused_macros(batch: Batch, problem: Problem, program: Program) -> Macros:
    survey, dim = batch.survey, problem.dim
    return (
        *variant(batch, problem.single, problem.log),
        ("SHARED_HISTOGRAM", _in_shared_memory(batch)),
        ("DIM", dim),
        ("UNROLL", dim <= _UNROLLED_DIM),
        ("OUTPUTS", problem.outputs),
        ("PRODUCTS", product_count(problem.outputs, batch.covariance)),
        ("SCRATCH", program.code.scratch),
        ("NUMBERS", len(program.numbers)),
        ("BY_VALUE", program.numbers.nbytes <= _BY_VALUE_BYTES),
        ("SURVEY_FIRST", survey.outputs.start if survey else 0),
        ("SURVEY_PARTS", len(survey.outputs) if survey else 0),
        ("MIN_BLOCKS", _resident_blocks(batch, problem, program)),
    )


class _Job:
    """One batch on the device."""

    def __init__(
        self, batch: Batch, rows: Rows, limits: np.ndarray, outputs: int, *extra: np.ndarray
    ) -> None:
        self.batch, self.rows, self.outputs = batch, rows, outputs
        plan = KernelPlan.of(batch, rows, limits, outputs, WARP)
        first = np.append(rows.first, len(rows))
        self._memory, addresses = upload([*plan.arrays, first, *extra])
        self.first_rows, *self.extra = addresses[len(plan.arrays) :]
        self.records = cupy().empty((len(rows), record_size(batch, outputs)))
        self.plan = by_value(plan.structure(addresses[: len(plan.arrays)], self.records.data.ptr))

        # With a histogram each, fewer warps take several rows in turn.
        self.warps, self.block, self.shared = len(rows), BLOCK, 0
        size = _histogram_bytes(batch)
        if size:
            own = _STAGE_BYTES + size * _in_shared_memory(batch)
            together = min(BLOCK // WARP, _SHARED_BYTES // own)
            most = min(len(rows), _HISTOGRAM_WARPS, max(2**26 // size, 1))
            self.warps = -(-most // together) * together
            self.block, self.shared = together * WARP, together * own
        self.histograms = cupy().empty(self.warps * size // 8 + 1)

    def each_row(self, code: Any, name: str, *arguments: Any) -> None:
        launch(
            code,
            name,
            self.warps * WARP,
            self.plan,
            *arguments,
            block=self.block,
            shared=self.shared,
        )

    def slab(self, group: range, values: Any, jacobian: Any, marks: Any) -> np.ndarray:
        pointers = [array.data.ptr for array in (values, jacobian, marks)]
        return by_value(np.array([*pointers, values.shape[1], group.start, len(group)], np.uint64))

    def fill(self, group: range, dtype: np.dtype) -> tuple[Any, Any, Any]:
        """The points of some rows, their Jacobians and their marks."""
        batch, cp = self.batch, cupy()
        code = module("cuda/sample.cu", variant(batch, dtype == np.float32))
        count, dim = self.rows.points(group), batch.points.dim
        x, jacobian = cp.empty((dim, count), dtype), cp.empty(count if batch.maps else 1, dtype)
        marks = cp.empty((dim, count) if batch.survey else 1, np.int32)
        slab = self.slab(group, x, jacobian, marks)
        together = 16 // dtype.itemsize if batch.points.kind == "plain" else 1
        launch(code, "draw", len(group) * -(-dim // together) * WARP, self.plan, slab)
        if batch.boxes or batch.maps:
            launch(code, "position", len(group) * WARP, self.plan, slab)
        return x, jacobian, marks

    def finish(self) -> Tally:
        batch, cells, width = self.batch, len(self.batch.count), self.records.shape[1]
        shape, bins = histogram_shape(batch), _histogram_bytes(batch) // 8
        out = cupy().empty(cells * width + bins)
        team = WARP if len(self.rows) >= 16 * cells else 1
        threads = max(cells * (width - 1 - 4 * self.outputs) * team, bins)
        code = module("cuda/merge.cu", merge_macros(batch))
        warps = self.warps if shape else 0
        launch(
            code,
            "merge",
            threads,
            self.plan,
            self.first_rows,
            cells,
            team,
            self.histograms,
            warps,
            out,
        )
        host = out.get()
        return Tally(
            host[: cells * width].reshape(cells, width),
            self.outputs,
            product_count(self.outputs, batch.covariance),
            batch.paired,
            host[cells * width :].reshape(shape) if shape else None,
        )


def _draw(batch: Batch, limits: np.ndarray) -> Slab:
    rows = Rows.of(batch, 1024)
    job = _Job(batch, rows, limits, outputs=1)

    def on_host(group: range) -> Slab:
        x, jacobian, _ = job.fill(group, limits.dtype)
        return Slab(x.get(), jacobian.get() if batch.maps else None, None)

    return Slab.joined(map(on_host, rows.groups(free_memory() // (4 * limits[:, 0].nbytes))))


class CudaRunner(Runner):
    name = "cuda"

    @abstractmethod
    def sum_rows(self, batch: Batch, tick: Tick) -> _Job: ...

    draw = staticmethod(_draw)

    def tally(self, batch: Batch, tick: Tick) -> Tally:
        try:
            job = self.sum_rows(batch, tick)
            tally = job.finish()
        except MemoryError:
            if batch.size <= _SHORTEST_ROW:
                raise
        else:
            if not np.isfinite(tally.records[:, : 1 + 3 * tally.outputs]).all():
                self.check(batch, job.rows, range(len(job.rows)), job.records.get())
            return tally
        # Even the batch's own few arrays did not fit. The failed attempt's are free by now.
        (_, first), (cell, second) = batch.split((batch.size + 3) // 4 * 2)
        return self.tally(first, tick).continued(cell, self.tally(second, tick))


class CudaFused(CudaRunner):
    fused = True

    def __init__(self, problem: Problem, program: Program) -> None:
        super().__init__(problem)
        self.program = program
        _require_room(problem, program.code)
        # Sized so that a launch takes a small fraction of a second on a modest GPU, whose double
        # precision is slow: a desktop's watchdog allows a few seconds.
        operations = (10 * problem.dim + program.code.cost) * (1 if problem.single else 4)
        natural = power_of_two_below(min(2**36 // operations, 2**30))
        self.capacity = 2 * max(min(problem.batch_size or natural, natural) // 2, 1)

    def rebound(self, problem: Problem) -> Self:
        other = super().rebound(problem)
        if problem is not self.problem:
            x = problem.interior_points(CHECKED_POINTS)
            other.program = Program.of(trace(problem.flat, x), x.dtype)
        return other

    def sum_rows(self, batch: Batch, tick: Tick) -> _Job:
        problem, program = self.problem, self.program
        macros = fused_macros(batch, problem, program)
        rows = Rows.of(batch, fused_row_size(batch.size))
        constants = program.numbers
        job = _Job(batch, rows, problem.limits, problem.outputs, constants, program.code.indices)
        if not dict(macros)["BY_VALUE"]:
            constants = np.array(job.extra[:1], np.uint64)
        code = module("cuda/fused.cu", macros, program.code.source)
        job.each_row(code, "fused", by_value(constants), job.extra[1], len(rows), job.histograms)
        return job

    def values(self, x: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        code, count = self.program.code, x.shape[1]
        _memory, (points, numbers, indices) = upload([x, self.program.numbers, code.indices])
        y = cupy().empty((self.problem.outputs, count), x.dtype)
        macros = ("SINGLE", self.problem.single), ("SCRATCH", code.scratch)
        kernels = module("cuda/evaluate.cu", macros, code.source)
        launch(kernels, "evaluate", count, points, y, count, numbers, indices)
        return y.get()


def _require_room(problem: Problem, code: Code) -> None:
    numbers = 2 * problem.dim + code.scratch + 10 * problem.outputs
    if 8 * (numbers + product_count(problem.outputs, covariance=True)) > _LOCAL_BYTES:
        raise Untraceable(
            "more coordinates, outputs and intermediate values than a GPU thread holds"
        )


class CudaBatched(CudaRunner):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.integrand = DeviceIntegrand(problem, self.notes)
        lines = problem.dim + problem.outputs
        self.row_size = row_size_within(min(problem.batch_size or 1024, 1024, 2**22 // lines))
        self.capacity = self.row_size * max(min(2**15, 2**24 // problem.outputs**2), 16)
        if not problem.integrand.vectorized:
            self.row_size = row_size_within(host_slab_size(problem))
            self.capacity = 64 * self.row_size
        # Room for the points, the values and several temporaries of the integrand's.
        affordable = free_memory() // (8 * lines * problem.limits.itemsize)
        self.slab_size = problem.batch_size or min(affordable, 2**27 // lines)

    def rebound(self, problem: Problem) -> Self:
        other = super().rebound(problem)
        other.integrand = DeviceIntegrand(problem, self.notes)
        return other

    def values(self, x: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        return self.integrand(cupy().asarray(x), known).get()

    def sum_rows(self, batch: Batch, tick: Tick) -> _Job:
        problem = self.problem
        # Rows do not depend on the free memory, so neither do the sums.
        rows = Rows.of(batch, self.row_size)
        job = _Job(batch, rows, problem.limits, problem.outputs)
        code = module("cuda/tally.cu", tally_macros(batch, problem.single, problem.log))
        done = 0
        while done < len(rows):
            on_host = self.integrand.on_host
            group = rows.group(done, host_slab_size(problem) if on_host else self.slab_size)
            try:
                self._sum_slab(job, code, group)
            except MemoryError:
                if len(group) == 1 or on_host:
                    raise
                self.slab_size = rows.points(group) // 2
                continue
            done = group.stop
            tick(int(rows.offset[done]))
        return job

    def _sum_slab(self, job: _Job, code: Any, group: range) -> None:
        dtype, survey = self.problem.limits.dtype, job.batch.survey
        x, jacobian, marks = job.fill(group, dtype)
        y = cupy().ascontiguousarray(
            self.integrand(x, self.known(job.batch, job.rows, group)), dtype
        )
        slab = job.slab(group, y, jacobian, marks)
        products = product_count(job.outputs, job.batch.covariance)
        launch(code, "tally", len(group) * products * WARP, job.plan, slab)
        if survey and survey.kind == "halves":
            halves = len(survey.outputs) * (len(x) + 1)
            launch(code, "survey", len(group) * halves * WARP, job.plan, slab, job.histograms)
        elif survey:
            job.each_row(code, "survey", slab, job.histograms)
