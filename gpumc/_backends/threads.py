"""A few threads that work through a list of tasks, the caller's among them."""

import contextvars
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def usable_cores() -> int:
    """The cores this process may run on, within a container's quota if it has one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(min(cores or 1, -(-int(quota) // int(period))), 1)
    except (OSError, ValueError):
        return cores or 1


class Team:
    """Its threads last for one run, so a fork between runs inherits none."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool: ThreadPoolExecutor | None = None

    def map(
        self, work: Callable[[int, int], T], tasks: int, between: Callable[[int], None]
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
            for member in range(1, min(self.size, tasks)):
                self._pool = self._pool or ThreadPoolExecutor(self.size - 1, "gpumc")
                helpers.append(self._pool.submit(contextvars.copy_context().run, serve, member))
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
            self._pool.shutdown()
            self._pool = None
