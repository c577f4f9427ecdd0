"""Two emulated GPUs, which count what is asked of them.

Kernels run when they are launched. But as on a real stream, a copy reaches pinned memory only once
the host has waited for it, and a process that was forked after CUDA had started cannot use it.
"""

import ctypes
import json
import os
import re
import threading
from typing import NamedTuple

from .build import build, precompiled

HOST_TO_DEVICE, DEVICE_TO_HOST = 1, 2
INVALID_VALUE, OUT_OF_MEMORY, NOT_INITIALISED = 1, 2, 3
NAME = b"emulator (not a GPU)"
# 4 multiprocessors, and the limits on threads, shared memory and warps.
ATTRIBUTES = {16: 4, 1: 1024, 8: 49152, 10: 32}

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
  emulator::Flushing flushing({flush});
  return emulator::launch(body, arguments, shape, shared, reverse);
}}"""


class Module:
    MARK = b"the emulator's source:"

    @classmethod
    def packed(cls, binary, source, options):
        """So that a binary which comes from a cache still has its source."""
        return binary + cls.MARK + json.dumps((source, options)).encode()

    def __init__(self, packed):
        binary, _, rest = packed.partition(self.MARK)
        source, options = json.loads(rest)
        flush = int("-ftz=true" in options and "GPUMC_SINGLE 1" in source)
        # NVRTC's output names the kernels that survived the preprocessor.
        names = set(re.findall(rb"\.nv\.constant0\.(\w+)", binary))
        source = re.sub(
            r"extern\s+__shared__\s+([\w ]+?)\s+(\w+)\[\];",
            r"\1* \2 = (\1*)emulator::dynamic_shared;",
            source,
        )
        entries = "".join(ENTRY.format(name=name.decode(), flush=flush) for name in names)
        flags = [option for option in options if option[:2] in ("-I", "-D")]
        self.library = build(f"{source}\n{entries}", precompiled(), *flags)

    def kernel(self, name):
        function = getattr(self.library, f"run_{name}")
        function.restype = ctypes.c_bool
        return function


class Management:
    """NVML, which knows the cards without starting CUDA."""

    def __init__(self, device):
        def put(*values):
            for place, value in zip(values[::2], values[1::2]):
                getattr(place, "_obj", place).value = value
            return 0

        self.nvmlInit_v2 = self.nvmlShutdown = put
        self.nvmlDeviceGetCount_v2 = lambda count: put(count, 2)
        self.nvmlSystemGetCudaDriverVersion = lambda version: put(version, device.driver)
        self.nvmlDeviceGetHandleByIndex_v2 = lambda number, handle: put(handle, number + 1)
        self.nvmlDeviceGetName = lambda _handle, name, _size: put(name, NAME)
        self.nvmlDeviceGetCudaComputeCapability = lambda _handle, major, minor: put(
            major, device.capability[0], minor, device.capability[1]
        )


class Device:
    def __init__(self, runtime_error, driver_error):
        self.runtime_error, self.driver_error = runtime_error, driver_error
        self.memory = 2**30  # in all
        self.reverse = False  # the order of blocks and threads
        self.launches = []
        self.copies_to_host = 0
        self.capability, self.driver = (8, 0), 13000
        self.stacks = 0  # bytes that the driver needs free to launch a kernel
        self.started_in = None  # a process
        self.waits = []  # how many launches had been made at each, and how many were waited for
        self._pinned = {}
        self._queue = {}  # by thread: what is to be done once the host has waited
        self._events = {}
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

    def pin(self, size, *_):
        address = libc.aligned_alloc(512, size + 512 - size % 512)
        ctypes.memset(address, 0xFF, size)
        self._pinned[address] = size
        return address

    def free(self, address):
        self._allocations.pop(address, None)
        self._pinned.pop(address, None)
        libc.free(address)

    def copy(self, to, source, size, kind, *_):
        self.copies_to_host += kind == DEVICE_TO_HOST
        ctypes.memmove(to, source, size)

    def copy_later(self, to, source, size, kind, *_):
        if kind == DEVICE_TO_HOST and to in self._pinned:
            self.copies_to_host += 1
            data = ctypes.string_at(source, size)
            ctypes.memset(to, 0xFF, size)
            self._later(lambda: ctypes.memmove(to, data, size))
            return
        self.copy(to, source, size, kind)
        if kind == HOST_TO_DEVICE and source in self._pinned:
            data = ctypes.string_at(source, size)

            def unchanged():
                assert ctypes.string_at(source, size) == data, "the host overwrote a queued copy"

            self._later(unchanged)

    def _later(self, step):
        self._queue.setdefault(threading.get_ident(), []).append([step])

    def record(self, event, *_):
        self._events[event] = [*self._queue.get(threading.get_ident(), ())], len(self.launches)

    def wait(self, event=None):
        queue = self._queue.setdefault(threading.get_ident(), [])
        steps, launches = self._events.get(event, (queue, len(self.launches)))
        self.waits.append((len(self.launches), launches))
        for step in steps:
            while step:
                step.pop()()
        queue[:] = filter(None, queue)

    def started(self, function):
        def checked(*arguments, **options):
            self.started_in = self.started_in or os.getpid()
            if self.started_in != os.getpid():
                raise self.runtime_error(NOT_INITIALISED)
            return function(*arguments, **options)

        return checked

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
        if self.used + self.stacks > self.memory:
            raise self.driver_error(OUT_OF_MEMORY)
        self.launches.append(Launch(name, blocks, threads, self.current()))
        dimensions = (ctypes.c_uint * 6)(*shape)
        if not run(ctypes.c_void_p(arguments), dimensions, ctypes.c_size_t(shared), self.reverse):
            raise RuntimeError(f"the threads of {name} wait for each other for ever")

    def runtime_functions(self):
        ignored = "_ensure_context eventDestroy"
        false = "deviceCanAccessPeer streamIsCapturing pointerGetMemoryType"
        functions = {
            **dict.fromkeys(ignored.split(), lambda *_: None),
            **dict.fromkeys(false.split(), lambda *_: 0),
            **dict.fromkeys(("eventCreate", "eventCreateWithFlags"), lambda *_: self.handle(0)),
            **dict.fromkeys(("deviceSynchronize", "streamSynchronize"), lambda *_: self.wait()),
            **dict.fromkeys(("free", "freeHost"), self.free),
            **dict.fromkeys(("memset", "memsetAsync"), self.fill),
            "malloc": self.allocate,
            "hostAlloc": self.pin,
            "memcpy": self.copy,
            "memcpyAsync": self.copy_later,
            "eventRecord": self.record,
            "eventSynchronize": self.wait,
            "eventQuery": lambda event: self.wait(event) or 0,
            "driverGetVersion": lambda: self.driver,
            "getDevice": self.current,
            "setDevice": lambda number: setattr(self._thread, "device", number),
            "getDeviceCount": lambda: 2,
            "deviceGetAttribute": lambda attribute, _: (
                ATTRIBUTES | dict(zip((75, 76), self.capability))
            ).get(attribute, 0),
            "getDeviceProperties": lambda _: dict(
                zip(("name", "warpSize", "major", "minor"), (NAME, 32, *self.capability))
            ),
            "memGetInfo": lambda: (max(self.memory - self.used, 0), self.memory),
        }
        return {name: self.started(function) for name, function in functions.items()}

    def driver_functions(self):
        modules = {}  # one build serves both devices

        def load(binary):
            if binary not in modules:
                modules[binary] = Module(binary)
            return self.handle(modules[binary])

        return {
            "moduleLoadData": load,
            "moduleGetFunction": lambda m, name: self.handle((name, self._handles[m].kernel(name))),
            "moduleUnload": lambda _: None,
            "launchKernel": self.launch,
        }
