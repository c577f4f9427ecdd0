"""Builds C++ for the emulator."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

INCLUDE = Path(__file__).parent / "include"
# Fortified longjmp refuses to jump between stacks, which is what fibers do.
FLAGS = "-std=c++17 -O1 -w -ffp-contract=off -fno-strict-aliasing -fno-gnu-unique -U_FORTIFY_SOURCE"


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
