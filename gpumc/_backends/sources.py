"""Finds the kernel sources and joins them into one text, on which every cache is keyed."""

import re
from functools import cache
from pathlib import Path

Macros = tuple[tuple[str, int], ...]

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


@cache
def directory() -> Path:
    """Beside the package in a checkout or an editable install; inside it in a wheel."""
    package = Path(__file__).resolve().parent.parent
    inside = package / "_kernels"
    return inside if inside.is_dir() else package.parent / "kernels"


@cache
def _read(name: str) -> str:
    return (directory() / name).read_text(encoding="utf-8")


def assemble(name: str, macros: Macros, integrand: str = "") -> str:
    included: set[str] = set()

    def expand(name: str, certain: bool) -> str:
        """A header that was included inside an #if may be needed again, so each gets a guard."""
        if name in included:
            return ""
        included.update([name] * certain)
        text = integrand if name == "integrand.cuh" else _read(name)
        text = text.replace("#pragma once\n", "")

        def include(match: re.Match[str]) -> str:
            before = text[: match.start()]
            return expand(match[1], certain and before.count("#if") == before.count("#endif"))

        guard = "GPUMC_HAS_" + re.sub(r"\W", "_", name).upper()
        return f"#ifndef {guard}\n#define {guard}\n{_INCLUDE.sub(include, text)}#endif"

    definitions = "".join(f"#define GPUMC_{key} {int(value)}\n" for key, value in macros)
    return f"{definitions}{expand(name, True)}\n"
