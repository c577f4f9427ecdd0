"""Where C++ compilers are found, and what each needs on each system to build a library."""

import importlib.util
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

# No contraction and no fast maths: the kernels must round as NumPy does.
FLAGS = "-std=c++17 -O2 -ffp-contract=off -fno-math-errno -fno-exceptions -fno-rtti -w".split()
# The first keeps interleaved statements interleaved. The others skip passes that gain nothing
# here, two of which take quadratic time on a long integrand.
_GCC_FLAGS = """-fno-tree-ter -fno-tree-vectorize -fno-schedule-insns2 -fno-tree-pre -fno-gcse
-fno-dse --param=max-cselib-memory-locations=20 -pipe""".split()
# With no built-ins, a kernel calls only the functions that it names, and not sincos or fmodf.
_ZIG_FLAGS = "-nostdlib -g0 -s -fno-stack-protector -fno-builtin".split()
# Zig takes minutes to build MinGW's run-time, so the kernels import these few directly.
_WINDOWS_IMPORTS = {
    "ucrtbase": "memcpy memmove memset sin cos pow fmod lgamma tgamma sqrt sqrtf floor floorf "
    "y0==_y0 y1==_y1 hypot==_hypot",
    "ntdll": "___chkstk_ms==__chkstk __chkstk",
}
_WINDOWS_ENTRY = 'extern "C" int DllMainCRTStartup(void*, unsigned, void*) { return 1; }\n'


def split(text: str, windows: bool = sys.platform == "win32") -> list[str]:
    """The words of a command. A path may have spaces without quotes, if it is all there is."""
    if shutil.which(text):
        return [text]
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if windows:
        words.escape, words.quotes = "", '"'
    return list(words)


def _zig() -> str | None:
    """The program of the `compiler` extra."""
    package = importlib.util.find_spec("ziglang")
    origin = package.origin if package else None
    return shutil.which("zig", path=Path(origin).parent) if origin else None


def candidates(named: str) -> Iterator[list[str]]:
    """The commands to try. Away from Linux, the system's g++ is often a stub that asks to install
    one, or a port that misaligns vectors; so Zig comes first there."""
    zig = [[path, "cc"]] if named in ("", "zig") and (path := _zig()) else []
    if named:
        yield from zig or [split(named) or [""]]
        return
    usual = [["g++"], ["clang++"], ["c++"]]
    yield from usual + zig if sys.platform == "linux" else zig + usual


@dataclass(frozen=True)
class Toolchain:
    """A compiler as its predefined macros show it. They name the target, which a flag may have
    changed, and not this system."""

    command: tuple[str, ...]
    macros: str

    def defines(self, name: str) -> bool:
        return f"#define {name} " in self.macros

    @property
    def zig(self) -> bool:
        return Path(self.command[0]).stem == "zig"

    def prologue(self) -> str:
        return _WINDOWS_ENTRY if self.zig and self.defines("_WIN32") else ""

    def flags(self) -> list[str]:
        gcc, windows = not self.defines("__clang__"), self.defines("_WIN32")
        flags = ["-shared", *_GCC_FLAGS * gcc, *["-fPIC"] * (not windows)]
        if windows and gcc:  # which does not align AVX's vectors on the stack
            flags += ["-Wa,-muse-unaligned-vector-move", "-static"]
        return flags + _ZIG_FLAGS * self.zig

    def libraries(self, work: Path, run: Callable[[list[str]], object]) -> list[str]:
        """Some have to be made in the directory `work`, by the commands given to `run`."""
        if not self.zig:
            return [] if self.defines("_WIN32") else ["-lm"]
        if self.defines("__APPLE__"):
            stub = Path(os.path.realpath(self.command[0])).parent / "lib/libc/darwin/libSystem.tbd"
            return [str(stub)]
        if not self.defines("_WIN32"):
            return []  # Python has loaded the C library already
        machine = "arm64" if self.defines("__aarch64__") else "i386:x86-64"
        for name, symbols in _WINDOWS_IMPORTS.items():
            lines = f"LIBRARY {name}.dll", "EXPORTS", *symbols.split()
            (work / f"{name}.def").write_text("\n".join(lines).replace("==", " == "))
            run([self.command[0], "dlltool", "-m", machine, f"-d{name}.def", f"-l{name}.lib"])
        return [f"{name}.lib" for name in _WINDOWS_IMPORTS]
