"""What runs in another process, on behalf of an executor or a Dask cluster.

Only bytes and strings travel, so nothing on the way needs gpumc, and a worker can tell that it has
another version before it unpickles anything.
"""

import contextlib
import hashlib
import pickle
import sys
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from .._core.tally import Tally
from .._problem.problem import Problem
from . import select, sources
from .base import Runner

_KEPT_JOBS = 4
# The jobs that this process has been sent, and each thread's runners for them.
_jobs: OrderedDict[str, bytes] = OrderedDict()
_local = threading.local()


@dataclass(frozen=True)
class Job:
    """What a worker needs to set up its own runner."""

    problem: Problem
    backend: str | None
    n: int
    likely: int  # evaluations
    fuse: bool | None
    workers: int | None

    def runner(self) -> Runner:
        backends = select.resolve(self.backend, self.likely * self.problem.dim, self.fuse)
        options = self.n, self.fuse, self.workers or 1, self.likely
        return select.runner(backends, self.problem, *options)


class Answer(NamedTuple):
    tallies: list[Tally]
    name: str  # of the worker's backend
    fused: bool
    capacity: int
    seconds: float


@cache
def _checksum() -> str:
    files = [*Path(__file__).parent.parent.rglob("*.py"), *sources.directory().rglob("*.c*")]
    texts = (path.read_bytes().replace(b"\r", b"") for path in files if path.suffix != ".pyc")
    return hashlib.sha256(b"".join(sorted(texts))).hexdigest()[:8]


def edition() -> str:
    """Checkouts share a version number, so their sources are compared too."""
    return f"gpumc {sys.modules[__name__.partition('.')[0]].__version__} ({_checksum()})"


def serve(token: str, payload: bytes | None, wanted: str, task: bytes) -> bytes | str | None:
    """Returns a pickled `Answer`; or this worker's edition, if that is not the one `wanted`; or
    None if it has yet to be sent the job."""
    if edition() != wanted:
        return edition()
    runners = _local.__dict__.setdefault("runners", OrderedDict())
    if token not in runners:
        if not (payload := payload or _jobs.get(token)):
            return None
        _jobs[token], runners[token] = payload, pickle.loads(payload).runner()
        for kept in (_jobs, runners):
            while len(kept) > _KEPT_JOBS:
                kept.popitem(last=False)
    began = time.perf_counter()
    with contextlib.closing(runner := runners[token]):
        tallies = list(runner.run_all(pickle.loads(task), lambda points: None))
    seconds = time.perf_counter() - began
    return pickle.dumps(Answer(tallies, runner.name, runner.fused, runner.capacity, seconds))
