"""The host's C++ compiler."""

import ctypes
import os
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from .base import BackendError

_CURE = "install g++ or clang++ (or name one in GPUMC_CXX), or use backend='numpy'"
# No contraction and no fast maths: the kernels must round as NumPy does.
_FLAGS = "-std=c++17 -O2 -ffp-contract=off -fno-math-errno -fno-exceptions -fno-rtti -fPIC -pipe -w"
# The first keeps interleaved statements interleaved. The others skip passes that gain nothing
# here, two of which take quadratic time on a long integrand.
_GCC_FLAGS = """-fno-tree-ter -fno-tree-vectorize -fno-schedule-insns2 -fno-tree-pre -fno-gcse
-fno-dse --param=max-cselib-memory-locations=20"""


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]  # with every flag
    libraries: tuple[str, ...]
    identity: str  # its predefined macros, which spell out its version and this CPU's features

    def describe(self) -> str:
        macros = dict(
            line.split(" ", 2)[1:] for line in self.identity.splitlines() if line.count(" ") > 1
        )
        vectors = [
            k
            for k in ("AVX512F", "AVX2", "SSE2", "ARM_NEON")
            if {f"__{k}__", f"__{k}"} & set(macros)
        ]
        version = macros.get("__VERSION__", "").strip('"')
        maths = "glibc's vector maths" if "-lmvec" in self.libraries else "built-in vector maths"
        return ", ".join([f"{Path(self.command[0]).name} {version}", *vectors[:1], maths])

    def build(self, source: str, output: Path) -> None:
        command = [*self.command, "-shared", "-x", "c++", "-", "-o", str(output), *self.libraries]
        done = _run(command, source)
        if done.returncode:
            lines = [line for line in done.stderr.splitlines() if "error" in line]
            reason = "\n".join(lines[:5]) or done.stderr[-500:]
            raise BackendError(f"{self.command[0]} could not build a kernel; {_CURE}:\n{reason}")


def _run(command: list[str], source: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, input=source, capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def find() -> Compiler:
    settings = (os.environ.get(name, "") for name in ("GPUMC_CXX", "CXX", "GPUMC_CXXFLAGS", "PATH"))
    found = _find(*settings)
    if isinstance(found, str):
        raise BackendError(f"the cpu backend needs a C++ compiler: {found}; {_CURE}")
    return found


@lru_cache(maxsize=8)
def _find(own: str, general: str, extra: str, path: str) -> Compiler | str:
    reason = "found none"
    for name in [own or general] if own or general else ["g++", "clang++", "c++"]:
        program, *arguments = shlex.split(name) or [""]
        if not (located := shutil.which(program)):
            reason = f"{program} is not on the PATH" if own or general else reason
            continue
        # Generic tuning, because that for some processors splits every vector store in two.
        for tuning in (["-march=native", "-mtune=generic"], ["-mcpu=native"], []):
            command = [located, *arguments, *_FLAGS.split(), *tuning, *shlex.split(extra)]
            done = _run([*command, "-x", "c++", "-dM", "-E", "-"], "")
            if done.returncode == 0 and "__GNUC__" in done.stdout:
                identity = "\n".join(sorted(done.stdout.splitlines()))
                command += [] if "__clang__" in identity else _GCC_FLAGS.split()
                if version := _libmvec():
                    command.append(f"-DGPUMC_LIBMVEC={version}")
                return Compiler(
                    tuple(command), ("-lmvec", "-lm") if version else ("-lm",), identity
                )
        reason = f"{program} does not work"
    return reason


def _libmvec() -> int:
    """The glibc 2.x whose vector functions are all here, or 0."""
    try:
        library = ctypes.CDLL("libmvec.so.1")
    except OSError:
        return 0
    return 35 if hasattr(library, "_ZGVdN4v_erf") else 22 if hasattr(library, "_ZGVdN4v_cos") else 0
