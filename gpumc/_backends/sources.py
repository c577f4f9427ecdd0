"""Finds the kernel sources and joins them into one text, on which every cache is keyed."""

import re
from functools import cache
from pathlib import Path

Macros = tuple[tuple[str, int | str], ...]  # "MAPS" may name the kernels of a chain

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


def _chain(kernels: list[str]) -> str:
    includes = "".join(f'#include "shared/maps/{kernel}.cuh"\n' for kernel in kernels)
    structs = ", ".join(f"{kernel.title()}Map" for kernel in kernels) or "NoMap"
    return f"{includes}#define GPUMC_CHAIN {structs}\n"


def assemble(name: str, macros: Macros, integrand: str = "") -> str:
    """Joins a file, the headers that it includes, and the two that the host writes."""
    values, written = dict(macros), {"integrand.cuh": integrand}
    if isinstance(kernels := values.get("MAPS"), str):
        values["MAPS"], written["chain.cuh"] = len(kernels.split()), _chain(kernels.split())
    included: set[str] = set()

    def expand(name: str, certain: bool) -> str:
        """A header that was included inside an #if may be needed again, so each gets a guard."""
        if name in included:
            return ""
        included.update([name] * certain)
        text = written[name] if name in written else _read(name)
        text = text.replace("#pragma once\n", "")

        def include(match: re.Match[str]) -> str:
            before = text[: match.start()]
            return expand(match[1], certain and before.count("#if") == before.count("#endif"))

        guard = "GPUMC_HAS_" + re.sub(r"\W", "_", name).upper()
        return f"#ifndef {guard}\n#define {guard}\n{_INCLUDE.sub(include, text)}#endif"

    definitions = "".join(f"#define GPUMC_{key} {int(value)}\n" for key, value in values.items())
    return f"{definitions}{expand(name, True)}\n"
