"""Running a run's batches side by side: on several GPUs, an executor or a Dask cluster.

Each batch runs whole in one place and the tallies are read in order, so the bits are those of a
local run. Only batches and tallies travel.
"""

import contextlib
import os
import pickle
import secrets
import threading
from abc import ABC, abstractmethod
from collections import OrderedDict, deque
from collections.abc import Generator, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from queue import SimpleQueue
from typing import Any

from .._core.batch import Batch
from .._core.tally import Tally
from .._problem.problem import Problem
from . import select
from .base import Engine, Runner, Tick
from .cuda_launch import cupy
from .threads import usable_cores
from .trail import Trail

_PER_WORKER = 2  # tasks in flight: one running, one waiting
_POLL = 0.2  # seconds; a wait with no timeout cannot be interrupted on every platform
_KEPT_JOBS = 4


class _Abandoned(Exception):
    """The run has ended, so a task in this process need not."""


@dataclass(frozen=True)
class _Job:
    """What a worker needs to set up its own runner."""

    problem: Problem
    backend: str | None
    n: int
    fuse: bool | None
    workers: int | None

    def runner(self, threads: int | None) -> Runner:
        names = select.resolve(self.backend, self.n * self.problem.dim, self.fuse)
        return select.runner(names, self.problem, self.n, self.fuse, self.workers or threads)


class _Spread(ABC):
    """The local runner sets the size of the batches, and so the order of every sum."""

    width: int  # tasks that can run at once
    trail: Trail | None = None

    def __init__(self, local: Runner) -> None:
        self.local, self.capacity, self.notes = local, local.capacity, local.notes
        self.name, self.fused, self.expression = local.name, local.fused, local.expression

    @abstractmethod
    def submit(self, batch: Batch) -> Any:
        """A future of the batch's tally and of the backend that made it."""

    def abandon(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()

    def wait(self, future: Any, batch: Batch) -> Any:
        """The future's result. Dask cancels a transfer that outlasts the timeout of `result`, so
        the waiting is done on an event of our own."""
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        while not (done.wait(_POLL) or future.done()):
            pass
        return future.result()

    def run_all(self, batches: Iterable[Batch], tick: Tick) -> Generator[Tally, None, None]:
        batches, flying = iter(batches), deque[tuple[Any, Batch]]()
        try:
            while True:
                room = max(_PER_WORKER * self.width - len(flying), 0)
                flying.extend((self.submit(batch), batch) for batch in islice(batches, room))
                if not flying:
                    return
                tally, self.name, self.fused = self.wait(*flying[0])
                flying.popleft()
                yield tally
        finally:
            self.abandon([future for future, _ in flying])

    def close(self) -> None:
        self.local.close()


class _OnThreads(_Spread):
    """Threads of this process, each of which borrows a runner for the length of a task."""

    def __init__(
        self, local: Runner, pool: Executor, runners: list[tuple[Runner, Any]], own: bool
    ) -> None:
        super().__init__(local)
        self.pool, self.own, self.width = pool, own, len(runners)
        self.runners, self.idle = runners, SimpleQueue[tuple[Runner, Any]]()
        self.ended = threading.Event()
        for entry in runners:
            self.idle.put(entry)

    def _check(self, points: int) -> None:
        if self.ended.is_set():
            raise _Abandoned

    def _task(self, batch: Batch) -> tuple[Tally, str, bool]:
        runner, device = entry = self.idle.get()
        try:
            self._check(0)
            with contextlib.nullcontext() if device is None else cupy().cuda.Device(device):
                return runner.run(batch, self._check), runner.name, runner.fused
        finally:
            self.idle.put(entry)

    def submit(self, batch: Batch) -> Any:
        return self.pool.submit(self._task, batch)

    def close(self) -> None:
        self.ended.set()
        borrowed = [self.idle.get() for _ in self.runners]  # waits for the tasks that are running
        for entry in borrowed:
            entry[0].close()
            self.idle.put(entry)
        if self.own:
            self.pool.shutdown()
        super().close()


# In a worker process: the jobs it has been sent, and each thread's runners for them.
_jobs: OrderedDict[str, bytes] = OrderedDict()
_local = threading.local()


def _work(token: str, payload: bytes | None, threads: int, batch: Batch) -> Any:
    """None if this worker has yet to be sent the job."""
    runners = _local.__dict__.setdefault("runners", OrderedDict())
    if token not in runners:
        if not (payload := payload or _jobs.get(token)):
            return None
        _jobs[token], runners[token] = payload, pickle.loads(payload).runner(threads)
        for kept in (_jobs, runners):
            while len(kept) > _KEPT_JOBS:
                kept.popitem(last=False)
    with contextlib.closing(runner := runners[token]):
        return runner.run(batch, lambda points: None), runner.name, runner.fused


def _pickled(job: _Job) -> bytes:
    try:
        import cloudpickle as pickler
    except ImportError:
        pickler = pickle
    try:
        return pickler.dumps(job)
    except Exception as error:
        cure = (
            "install cloudpickle, which handles lambdas"
            if pickler is pickle
            else ("create what cannot be pickled (a lock, a file, a connection) inside f")
        )
        raise TypeError(f"f cannot be sent to the executor's workers ({error}); {cure}") from error


class _OnExecutor(_Spread):
    """An executor cannot address its workers, so the job goes with the first tasks, and again
    only to a worker that turns out to lack it."""

    def __init__(self, local: Runner, executor: Any, job: _Job) -> None:
        super().__init__(local)
        self.executor, self.token, self.payload = executor, secrets.token_hex(16), _pickled(job)
        self.width, self.submitted = _width_of(executor), 0

    def submit(self, batch: Batch, with_job: bool = False) -> Any:
        self.submitted += 1
        payload = self.payload if with_job or self.submitted <= self.width else None
        return self.executor.submit(_work, self.token, payload, 1, batch)

    def wait(self, future: Any, batch: Batch) -> Any:
        return super().wait(future, batch) or super().wait(self.submit(batch, with_job=True), batch)


class _OnDask(_Spread):
    def __init__(self, local: Runner, client: Any, job: _Job) -> None:
        super().__init__(local)
        self.client, self.token = client, secrets.token_hex(16)
        # As a task and not scattered data, so that the scheduler can replace it if a worker dies.
        self.payload = client.submit(bytes, _pickled(job), key=f"gpumc-integrand-{self.token}")
        self.submitted = 0

    @property
    def width(self) -> int:  # type: ignore[override]
        if self.submitted % 64 == 0 or not self._width:  # clusters grow and shrink
            self._width = sum(self.client.nthreads().values())
        return max(self._width, 1)

    _width = 0

    def submit(self, batch: Batch) -> Any:
        self.submitted += 1
        key = f"gpumc-batch-{self.token}{self.submitted:08x}"
        arguments = _work, self.token, self.payload, 1, _Opaque(batch)
        return self.client.submit(_unwrapped, *arguments, key=key, priority=-self.submitted)

    def abandon(self, futures: list[Any]) -> None:
        if futures:
            self.client.cancel(futures)

    def close(self) -> None:
        self.payload.release()
        super().close()


class _Opaque:
    """Keeps Dask from searching a dataclass for futures, and rebuilding it."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch


def _unwrapped(work: Any, *arguments: Any) -> Any:
    return work(*arguments[:-1], arguments[-1].batch)


def _width_of(executor: Any) -> int:
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def on_devices(local: Runner, count: int) -> Engine:
    """On `count` GPUs, starting from the current one."""
    runtime = cupy().cuda.runtime
    present, first = runtime.getDeviceCount(), runtime.getDevice()
    if count > present:
        raise ValueError(f"workers={count} asks for more GPUs than the {present} that are visible")
    runners = [(local.sibling(), (first + k) % present) for k in range(count)]
    return _OnThreads(local, ThreadPoolExecutor(count, "gpumc"), runners, own=True)


def on_executor(
    local: Runner,
    executor: Any,
    backend: str | None,
    n: int,
    fuse: bool | None,
    workers: int | None,
) -> Engine:
    problem = local.problem
    # A worker decides for itself, but as the local runner did where that had to run batched.
    fuse = fuse if local.fused or local.name == "numpy" else False
    job = _Job(problem, backend or os.environ.get("GPUMC_BACKEND"), n, fuse, workers)
    if hasattr(executor, "nthreads") and hasattr(executor, "scatter"):
        return _OnDask(local, executor, job)
    if isinstance(executor, ThreadPoolExecutor):
        device = cupy().cuda.runtime.getDevice() if local.name == "cuda" else None
        count = min(_width_of(executor), usable_cores()) if local.fused else _width_of(executor)
        return _OnThreads(
            local, executor, [(local.sibling(), device) for _ in range(count)], own=False
        )
    return _OnExecutor(local, executor, job)
