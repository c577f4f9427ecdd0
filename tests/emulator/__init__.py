"""Runs the real CuPy on a machine with no GPU. For tests only; never a backend.

`install()` replaces the entries of CuPy's private tables that reach the CUDA driver. NVRTC still
compiles every kernel; g++ then builds the same source against include/device.h, and that is what
runs. It shows that the code is right. It shows nothing of speed or of a device's rounding.
"""

import os
import sys

from .device import Device, Management, Module


class CUDADriverError(RuntimeError):
    """CuPy's own asks the driver for its message."""

    def __init__(self, status):
        super().__init__(f"CUDA driver error {status}")
        self.status = status


def install() -> Device:
    """Call before anything imports CuPy."""
    if "cupy" in sys.modules:
        raise RuntimeError("the emulator must be installed before CuPy is imported")
    os.environ.update(CUPY_ACCELERATORS="", CUPY_CACHE_IN_MEMORY="1")
    from cupy_backends.cuda.api import driver, runtime

    from .tables import replace_functions

    driver.CUDADriverError = CUDADriverError
    device = Device(runtime.CUDARuntimeError, CUDADriverError)
    replace_functions({runtime: device.runtime_functions(), driver: device.driver_functions()})

    import cupy

    from gpumc._backends import cards

    cards.library = lambda unix, windows: Management(device)
    program = cupy.cuda.compiler._NVRTCProgram
    compile_with_nvrtc = program.compile

    def compile_and_remember(self, options=(), log_stream=None):
        # Its output only names the kernels. test_cuda_kernels.py compiles with the optimiser.
        output = compile_with_nvrtc(self, (*options, "-Ofc=max"), log_stream)
        return Module.packed(output[0], self.src, options), output[1]

    program.compile = compile_and_remember
    return device
