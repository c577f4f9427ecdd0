"""Compiling and launching CUDA kernels through CuPy, which is imported only here and on demand."""

import ctypes
import importlib.util
import sys
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from . import sources
from .base import BackendError
from .sources import Macros

FLAGS = "--std=c++17", "--fmad=false"  # no contraction: the integrand must round as in NumPy
WARP = 32
BLOCK = 128
_INSTALL = "install gpumc with the extra `cuda13` or `cuda12`, to match the driver"
_ALIGNMENT = 16

_PROBE = """
#include <curand_philox4x32_x.h>
extern "C" __global__ void probe(unsigned* out) {
  *out = curand_Philox4x32_10(uint4{0, 0, 0, 0}, uint2{0, 0}).x;
}
"""


def cupy() -> Any:
    import cupy

    return cupy


def driver_present() -> bool:
    """A quick look, which spares machines without a GPU the import of CuPy."""
    return "cupy" in sys.modules or _driver_loads()


@cache
def _driver_loads() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


@cache
def options() -> tuple[str, ...]:
    from cuda.pathfinder import find_nvidia_header_directory

    found = [find_nvidia_header_directory(name) for name in ("curand", "cudart")]
    return *FLAGS, *(f"-I{path}" for path in found if path)


@cache
def _obstacle() -> str | None:
    """Only a launch shows that the driver, a device, NVRTC and cuRAND's header are all there."""
    if "cupy" not in sys.modules and importlib.util.find_spec("cupy") is None:
        return f"CuPy is not installed; {_INSTALL}"
    step = f"CuPy does not import ({{}}); {_INSTALL}"
    try:
        cp = cupy()
        step = "no usable NVIDIA GPU and driver were found ({}); check that nvidia-smi runs"
        cp.cuda.runtime.getDeviceCount()
        out = cp.empty(1, np.uint32)
        step = f"a test kernel failed ({{}}); for NVRTC and cuRAND's headers, {_INSTALL}"
        cp.RawKernel(_PROBE, "probe", options=options())((1,), (1,), (out,))
        if out.get()[0] != 0x6627E8D5:
            return step.format("it gave a wrong answer")
    except Exception as error:
        return step.format((str(error).strip().splitlines() or [type(error).__name__])[0])
    return None


def require() -> None:
    if reason := _obstacle():
        raise BackendError(f"the cuda backend cannot run: {reason}; or use backend='cpu'")


def describe() -> str:
    require()
    runtime = cupy().cuda.runtime
    names = [
        runtime.getDeviceProperties(k)["name"].decode() for k in range(runtime.getDeviceCount())
    ]
    return f"CuPy {cupy().__version__}; " + ", ".join(
        f"device {k}: {n}" for k, n in enumerate(names)
    )


def source(file: str, macros: Macros, integrand: str = "") -> str:
    return sources.assemble(file, (("CUDA", 1), *macros), integrand)


@lru_cache(maxsize=256)
def module(file: str, macros: Macros, integrand: str = "") -> Any:
    return cupy().RawModule(code=source(file, macros, integrand), options=options())


def by_value(array: np.ndarray) -> np.ndarray:
    """An array as a structure that is copied into a kernel's arguments."""
    return np.frombuffer(array.tobytes(), np.dtype([("bytes", np.uint8, array.nbytes)]))


def launch(
    code: Any, name: str, threads: int, *arguments: Any, block: int = BLOCK, shared: int = 0
) -> None:
    """CuPy checks no argument, so all launches go through here: a Python int is a 64-bit integer
    or an address, a structure comes from `by_value`, and a device array must be contiguous."""
    checked = []
    for argument in arguments:
        if type(argument) is int:
            argument = np.uint64(argument)
        elif not (
            argument.dtype.names or (hasattr(argument, "get") and argument.flags.c_contiguous)
        ):
            raise TypeError(f"{name} cannot take {argument!r}")
        checked.append(argument)
    if threads:
        code.get_function(name)(
            (-(-threads // block),), (block,), tuple(checked), shared_mem=shared
        )


def upload(arrays: Sequence[np.ndarray]) -> tuple[Any, list[int]]:
    """Several arrays in one copy: the device memory, and the address of each."""
    offsets = np.cumsum([0, *(a.nbytes + -a.nbytes % _ALIGNMENT for a in arrays)]).tolist()
    host = np.empty(offsets[-1], np.uint8)
    for array, offset in zip(arrays, offsets):
        host[offset : offset + array.nbytes] = array.ravel().view(np.uint8)
    memory = cupy().empty(len(host), np.uint8)
    memory.set(host)
    return memory, [memory.data.ptr + offset for offset in offsets[:-1]]


def free_memory() -> int:
    """Bytes that CuPy's pool could hand out now."""
    pool = cupy().get_default_memory_pool()
    free = cupy().cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free
