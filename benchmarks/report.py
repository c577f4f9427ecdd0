"""Markdown tables, printed as they are measured."""

import platform
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np

from gpumc._backends import cpu, cuda_launch


def hardware(backend: str = "cpu") -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine()
    )
    present = filter(find_spec, ("numpy", "scipy", "vegas"))
    packages = ", ".join(f"{package} {version(package)}" for package in present)
    name += f"; {cuda_launch.describe()}" if backend == "cuda" else ""
    return (
        f"{name}; {cpu.describe().partition(';')[0]}; Python {platform.python_version()}, "
        f"{packages}"
    )


def table(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells: object) -> None:
    def text(cell: object) -> str:
        if isinstance(cell, float):
            return f"{float(f'{cell:.3g}'):,.0f}" if cell >= 100 else f"{cell:.3g}"
        return str(cell)

    print("| " + " | ".join(map(text, cells)) + " |", flush=True)


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))


@contextmanager
def calls_timed(owner: type, name: str) -> Iterator[list[float]]:
    """The seconds of each call of a method, meanwhile."""
    method, seconds = getattr(owner, name), []

    def counted(*arguments: object, **options: object) -> object:
        began, result = time.perf_counter(), method(*arguments, **options)
        seconds.append(time.perf_counter() - began)
        return result

    with patch.object(owner, name, counted):
        yield seconds
