"""A few threads that work through a list of tasks, the caller's among them."""

import contextvars
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


@cache
def _quota() -> int:
    """In cores; a container may have far fewer than it can see."""
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return -(-int(quota) // int(period))
    except (OSError, ValueError):
        return 2**16


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(min(cores or 1, _quota()), 1)


class Team:
    """Its threads last for one run, so a fork between runs inherits none."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool: ThreadPoolExecutor | None = None

    def _submit(self, function: Callable[[Any], T], argument: Any) -> Future[T]:
        self._pool = self._pool or ThreadPoolExecutor(max(self.size - 1, 1), "gpumc")
        return self._pool.submit(contextvars.copy_context().run, function, argument)

    def ahead(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
        """map(function, items), worked out on another thread a step or two before it is needed."""
        pending = deque(self._submit(function, item) for item in items[:2])
        for k in range(len(items)):
            result = pending.popleft().result()
            pending.extend(self._submit(function, item) for item in items[k + 2 : k + 3])
            yield result

    def map(
        self,
        work: Callable[[int, int], T],
        tasks: int,
        between: Callable[[int], None],
        alone: bool = False,
    ) -> Sequence[T]:
        """[work(task, member) for each task]. The calling thread runs between(task) after each of
        its own, which is also when it notices Ctrl-C."""
        results: list[Any] = [None] * tasks
        pending = list(reversed(range(tasks)))

        def serve(member: int) -> None:
            try:
                while True:
                    try:
                        task = pending.pop()
                    except IndexError:
                        return
                    results[task] = work(task, member)
                    if member == 0:
                        between(task)
            finally:
                pending.clear()

        helpers = []
        try:
            for member in range(1, 1 if alone else min(self.size, tasks)):
                helpers.append(self._submit(serve, member))
            serve(0)
        finally:
            pending.clear()
            if helpers:
                wait(helpers)
        for helper in helpers:
            helper.result()
        return results

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
