"""Which NVIDIA cards there are, and whether they will do, learnt without starting CUDA.

Once a process has started CUDA, none of its forks can. The management library has no such effect.
"""

import ctypes
import os
import sys
from functools import cache
from typing import NamedTuple

INSTALL = "install gpumc with the extra `cuda13` or `cuda12`, to match the driver"
OLDEST_CUPY = 14
OLDEST_CARD = {12: (7, 0), 13: (7, 5)}  # by the version of CUDA; 7.0 has __grid_constant__


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    driver: int  # the latest major version of CUDA that it runs


@cache
def library(unix: str, windows: str) -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL(windows if sys.platform == "win32" else unix)
    except OSError:
        return None


def listed() -> list[Card] | None:
    """The cards that CUDA may see, or None if that cannot be told."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    chosen = None if visible is None else [word.strip() for word in visible.split(",")]
    if chosen and (not chosen[0] or chosen[0].startswith("-")):
        return []
    if not (nvml := library("libnvidia-ml.so.1", "nvml.dll")):
        return None if "cupy" in sys.modules or library("libcuda.so.1", "nvcuda.dll") else []
    if nvml.nvmlInit_v2():
        return None
    try:
        return _read(nvml)
    finally:
        nvml.nvmlShutdown()


def _read(nvml: ctypes.CDLL) -> list[Card] | None:
    """CUDA numbers the cards in another order, so this cannot tell which one it will take."""
    count, version, major, minor = (ctypes.c_int() for _ in range(4))
    handle, name, cards = ctypes.c_void_p(), ctypes.create_string_buffer(96), []
    failed = nvml.nvmlDeviceGetCount_v2(ctypes.byref(count))
    failed |= nvml.nvmlSystemGetCudaDriverVersion(ctypes.byref(version))
    for number in range(count.value):
        failed |= nvml.nvmlDeviceGetHandleByIndex_v2(number, ctypes.byref(handle))
        failed |= nvml.nvmlDeviceGetName(handle, name, len(name))
        failed |= nvml.nvmlDeviceGetCudaComputeCapability(
            handle, ctypes.byref(major), ctypes.byref(minor)
        )
        text = name.value.decode(errors="replace")
        cards.append(Card(text, (major.value, minor.value), version.value // 1000))
    return None if failed else cards


def fault(card: Card, cuda: int | None = None) -> str | None:
    """Why a card cannot be used, with the cure. `cuda` is the version that CuPy was built for."""
    has = "the {} has compute capability {}.{}".format(card.name, *card.capability)
    if card.capability < min(OLDEST_CARD.values()):
        return f"{has}, and gpumc needs 7.0 (Volta) or later"
    if card.driver < min(OLDEST_CARD):
        return f"the driver of the {card.name} is for CUDA {card.driver}; update it to 12 or later"
    older = "uninstall CuPy, and install gpumc with the extra `cuda12`"
    if cuda and card.capability < OLDEST_CARD.get(cuda, OLDEST_CARD[13]):
        return f"{has}, which CUDA {cuda} has dropped; {older}"
    if cuda and card.driver < cuda:
        return f"the driver of the {card.name} is too old for CUDA {cuda}; update it, or {older}"
    return None
