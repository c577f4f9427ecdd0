"""Two emulated GPUs, which count what is asked of them."""

import ctypes
import re
import threading
from typing import NamedTuple

from .build import build, precompiled

DEVICE_TO_HOST = 2
OUT_OF_MEMORY, INVALID_VALUE = 2, 1
# Compute capability 8.0, 4 multiprocessors, and the limits on threads, shared memory and warps.
ATTRIBUTES = {75: 8, 76: 0, 16: 4, 1: 1024, 8: 49152, 10: 32}

libc = ctypes.CDLL(None)
libc.aligned_alloc.restype = ctypes.c_void_p
libc.aligned_alloc.argtypes = [ctypes.c_size_t] * 2
libc.free.argtypes = [ctypes.c_void_p]


class Launch(NamedTuple):
    name: str
    blocks: int
    threads: int
    device: int


ENTRY = """
extern "C" bool run_{name}(void** arguments, unsigned* shape, size_t shared, bool reverse) {{
  auto body = [](void** p) {{ emulator::call(::{name}, p); }};
  return emulator::launch(body, arguments, shape, shared, reverse);
}}"""


class Module:
    def __init__(self, binary, source, options):
        # NVRTC's output names the kernels that survived the preprocessor.
        names = set(re.findall(rb"\.nv\.constant0\.(\w+)", binary))
        source = re.sub(
            r"extern\s+__shared__\s+([\w ]+?)\s+(\w+)\[\];",
            r"\1* \2 = (\1*)emulator::dynamic_shared;",
            source,
        )
        entries = "".join(ENTRY.format(name=name.decode()) for name in names)
        flags = [option for option in options if option[:2] in ("-I", "-D")]
        self.library = build(f"{source}\n{entries}", precompiled(), *flags)

    def kernel(self, name):
        function = getattr(self.library, f"run_{name}")
        function.restype = ctypes.c_bool
        return function


class Device:
    def __init__(self, runtime_error, driver_error):
        self.runtime_error, self.driver_error = runtime_error, driver_error
        self.memory = 2**30  # in all
        self.reverse = False  # the order of blocks and threads
        self.launches = []
        self.copies_to_host = 0
        self.sources = {}  # by what NVRTC made of them
        self._allocations = {}
        self._handles = [None]
        self._thread = threading.local()

    @property
    def used(self):
        return sum(self._allocations.values())

    def current(self):
        return getattr(self._thread, "device", 0)

    def allocate(self, size, *_):
        if self.used + size > self.memory:
            raise self.runtime_error(OUT_OF_MEMORY)
        address = libc.aligned_alloc(512, size + 512 - size % 512)
        ctypes.memset(address, 0xFF, size)  # NaN, for whoever reads before writing
        self._allocations[address] = size
        return address

    def free(self, address):
        self._allocations.pop(address, None)
        libc.free(address)

    def copy(self, to, source, size, kind, *_):
        self.copies_to_host += kind == DEVICE_TO_HOST
        ctypes.memmove(to, source, size)

    def fill(self, address, value, size, *_):
        ctypes.memset(address, value, size)

    def handle(self, thing):
        self._handles.append(thing)
        return len(self._handles) - 1

    def launch(self, function, *rest):
        *shape, shared, _stream, arguments, _extra = rest
        name, run = self._handles[function]
        blocks, threads = shape[0] * shape[1] * shape[2], shape[3] * shape[4] * shape[5]
        if threads > 1024 or max(shape[1:3]) > 65535 or shared > ATTRIBUTES[8]:
            raise self.driver_error(INVALID_VALUE)
        self.launches.append(Launch(name, blocks, threads, self.current()))
        dimensions = (ctypes.c_uint * 6)(*shape)
        if not run(ctypes.c_void_p(arguments), dimensions, ctypes.c_size_t(shared), self.reverse):
            raise RuntimeError(f"the threads of {name} wait for each other for ever")

    def runtime_functions(self):
        ignored = """deviceSynchronize streamSynchronize _ensure_context eventRecord eventDestroy
        eventSynchronize"""
        false = "deviceCanAccessPeer streamIsCapturing pointerGetMemoryType eventQuery"
        return {
            **dict.fromkeys(ignored.split(), lambda *_: None),
            **dict.fromkeys(false.split(), lambda *_: 0),
            **dict.fromkeys(("eventCreate", "eventCreateWithFlags"), lambda *_: 1),
            **dict.fromkeys(("malloc", "hostAlloc"), self.allocate),
            **dict.fromkeys(("free", "freeHost"), self.free),
            **dict.fromkeys(("memcpy", "memcpyAsync"), self.copy),
            **dict.fromkeys(("memset", "memsetAsync"), self.fill),
            "getDevice": self.current,
            "setDevice": lambda number: setattr(self._thread, "device", number),
            "getDeviceCount": lambda: 2,
            "deviceGetAttribute": lambda attribute, _: ATTRIBUTES.get(attribute, 0),
            "getDeviceProperties": lambda _: {"name": b"emulator (not a GPU)", "warpSize": 32},
            "memGetInfo": lambda: (max(self.memory - self.used, 0), self.memory),
        }

    def driver_functions(self):
        modules = {}  # one build serves both devices

        def load(binary):
            if binary not in modules:
                modules[binary] = Module(binary, *self.sources[binary])
            return self.handle(modules[binary])

        return {
            "moduleLoadData": load,
            "moduleGetFunction": lambda m, name: self.handle((name, self._handles[m].kernel(name))),
            "moduleUnload": lambda _: None,
            "launchKernel": self.launch,
        }
