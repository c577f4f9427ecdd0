"""Builds C++ for the emulator."""

import atexit
import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

INCLUDE = Path(__file__).parent / "include"
# Fortified longjmp refuses to jump between stacks, which is what fibers do.
FLAGS = "-std=c++17 -O1 -w -ffp-contract=off -fno-strict-aliasing -fno-gnu-unique -U_FORTIFY_SOURCE"


@cache
def precompiled():
    """A flag that finds device.h precompiled, which saves most of the time of every build."""
    precompiled.folder = tempfile.TemporaryDirectory()
    atexit.register(precompiled.folder.cleanup)
    header = Path(precompiled.folder.name, "device.h")
    header.write_text(f'#include "{INCLUDE / "device.h"}"\n')
    subprocess.run(["g++", *FLAGS.split(), "-fPIC", f"-I{INCLUDE}", header], check=True)
    return f"-include{header}"


def build(source, *flags):
    """A library whose functions keep the GIL, so that only one launch runs at a time."""
    with tempfile.TemporaryDirectory() as directory:
        library = str(Path(directory, "kernel.so"))
        command = ["g++", *FLAGS.split(), "-shared", "-fPIC", f"-I{INCLUDE}", *flags]
        done = subprocess.run(
            [*command, "-x", "c++", "-", "-o", library],
            input=source,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            errors = [line for line in done.stderr.splitlines() if "error" in line]
            raise RuntimeError("g++ failed:\n" + "\n".join(errors[:8]))
        return ctypes.PyDLL(library)
