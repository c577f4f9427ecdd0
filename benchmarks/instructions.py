"""Counts from the compiled CUDA kernels of the 8-D Gaussian. Needs no GPU.

python benchmarks/instructions.py
"""

import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from report import row, table

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import nvrtc


def loop_over_points(cubin: bytes) -> list[str]:
    """The opcodes of the shortest loop that evaluates the exponential."""
    (tool,) = nvrtc.toolkit(13)[1][0].parent.parent.glob("*/bin/nvdisasm")
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(cubin)
        lines = subprocess.check_output([tool, "-c", file.name], text=True).splitlines()
    labels = {line[:-1]: k for k, line in enumerate(lines) if line.startswith(".L_x")}
    jumps = [
        (labels[m[1]], k)
        for k, line in enumerate(lines)
        if (m := re.search(r"BRA.*\((\S+)\)", line))
    ]
    loops = ["\n".join(lines[start:end]) for start, end in jumps if start < end]
    found = [re.findall(r"\*/\s+(?:@\S+ )?([A-Z][\w.]*)", loop) for loop in loops]
    return min((own for own in found if "MUFU.EX2" in own or own.count("DFMA") > 10), key=len)


def main() -> None:
    warnings.simplefilter("ignore")
    table(
        "Instructions in the loop over points, sm_80, rare branches included",
        "method",
        "dtype",
        "registers",
        "all",
        "double precision",
    )
    for method in ("plain", "sobol"):
        for dtype in ("float64", "float32"):
            kernel = nvrtc.compile_for(nvrtc.gaussian_kernels(method, dtype=dtype)["fused"][0], 80)
            opcodes = loop_over_points(kernel.cubin)
            doubles = sum(
                code.startswith(("DADD", "DMUL", "DFMA", "DSETP")) or "F64" in code
                for code in opcodes
            )
            row(method, dtype, kernel.registers, len(opcodes), doubles)


if __name__ == "__main__":
    main()
