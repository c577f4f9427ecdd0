"""The host's compilers, other processors, and the compile cache."""

import os
import platform
import shutil
import subprocess

import numpy as np
import pytest
from scipy import special
from support import approx, assert_close, cube, integrate, peak, python

import gpumc
from gpumc._backends import compiler, sources

pytestmark = pytest.mark.slow

RUN = """
import gpumc
from support import *
def run(seed=1):
    result = integrate(peak, cube(3), method="plain", backend="cpu", fuse=True, n=2**18)
    return result.value
"""
X86 = platform.machine() == "x86_64"


def require(program):
    if not shutil.which(program):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


def assorted(x):
    return (
        np.sin(x[0]) * special.ndtri(x[1]) ** 2
        + np.floor(3 * x[2]) * np.log(x[0])
        + np.sqrt(peak(x))
    )


@pytest.mark.parametrize(
    ("cxx", "flags"),
    [
        ("clang++", ""),
        ("g++", "-DGPUMC_PORTABLE -march=x86-64" if X86 else "-DGPUMC_PORTABLE"),
        ("clang++", "-DGPUMC_PORTABLE -DGPUMC_VECTOR_BYTES=64"),
        ("g++", "-mno-avx512f" if X86 else ""),
    ],
    ids=["clang", "no AVX, x86 or glibc code", "eight lanes", "no AVX-512"],
)
@pytest.mark.sample(flags=["", "-DGPUMC_PORTABLE -march=x86-64", "-DGPUMC_PORTABLE"])
def test_other_compilers_and_vector_widths(cxx, flags, monkeypatch):
    require(cxx)
    monkeypatch.setenv("GPUMC_CXX", cxx)
    monkeypatch.setenv("GPUMC_CXXFLAGS", flags)
    for method, dtype in (
        ("vegas", float),
        ("sobol", float),
        ("halton", float),
        ("miser", np.float32),
    ):
        ours, reference = (
            integrate(assorted, cube(3), method=method, dtype=dtype, backend=b)
            for b in ("cpu", "numpy")
        )
        assert ours.fused and ours.value == approx(
            reference.value, rel=1e-10 if dtype is float else 1e-5
        )


@pytest.mark.parametrize(
    "command",
    [
        "g++ -march=skylake-avx512 -DGPUMC_LIBMVEC=35",
        "clang++ -march=skylake-avx512 -DGPUMC_LIBMVEC=35",
        "clang++ --target=aarch64-linux-musl",
    ],
)
@pytest.mark.parametrize("single", [False, True])
def test_the_kernels_compile_for_processors_that_we_cannot_run(command, single):
    require(command.split()[0])
    if not X86 and "skylake" in command:
        pytest.skip("needs an x86 compiler")
    macros = {
        "SINGLE": single,
        "LOG": 1,
        "SEQUENCE": 0,
        "TEXTBOOK": 0,
        "CELLS": 1,
        "PAIRED": 1,
        "MAPS": "grid smooth",
        "SURVEY": 2,
        "TWIN": 1,
    }
    body = '#include "shared/operations.cuh"\n#define integrand(x, y, ...) '
    body += "store(y, op_erf(op_ndtri(op_floor(load(x)))))\n"
    for name in ("cpu/engine.cpp", "cpu/integrand.cpp"):
        source = sources.assemble(name, tuple(macros.items()), body)
        arguments = [
            *command.split(),
            "-std=c++17",
            "-O2",
            "-c",
            "-x",
            "c++",
            "-",
            "-o",
            os.devnull,
        ]
        done = subprocess.run(arguments, input=source, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("cxx", ["no-such-compiler", "false", "g++ -Wl,--no-such-option"])
def test_without_a_working_compiler(cxx, monkeypatch):
    monkeypatch.setenv("GPUMC_CXX", cxx)
    result = integrate(lambda x: x[0], cube(4), n=2**19, method="sobol")
    assert result.backend in ("numpy", "cuda")
    assert_close(result, 0.5)
    with pytest.raises(gpumc.BackendError, match=r"install g\+\+"):
        integrate(peak, cube(2), backend="cpu")


def test_the_key_covers_the_compiler_and_the_processor(monkeypatch):
    native = compiler.find()
    monkeypatch.setenv("GPUMC_CXXFLAGS", "-mno-avx2" if X86 else "-DOTHER")
    assert "__VERSION__" in native.identity and compiler.find().identity != native.identity


def test_the_cache_is_private_reused_and_repaired(tmp_path):
    def run():
        return python(RUN + "print(run())", GPUMC_CACHE_DIR=str(tmp_path))

    def state():
        return {path.name: path.stat().st_mtime_ns for path in (tmp_path / "kernels").iterdir()}

    expected, before = run(), state()
    assert (tmp_path / "kernels").stat().st_mode & 0o077 == 0
    assert run() == expected and state() == before
    for path in (tmp_path / "kernels").glob("*.so"):
        path.write_bytes(path.read_bytes()[:3000])
    assert run() == expected
    for path in (tmp_path / "kernels").iterdir():
        path.write_bytes(b"\xff\x00")
    assert run() == expected


def test_an_unusable_or_shared_cache_is_passed_over(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "kernels").mkdir()
    (tmp_path / "kernels").chmod(0o777)
    values = {
        python(RUN + "print(run())", GPUMC_CACHE_DIR=str(path))
        for path in (tmp_path / "file", tmp_path)
    }
    assert len(values) == 1 and not list((tmp_path / "kernels").iterdir())


@pytest.mark.parametrize("start", ["fork", "spawn"])
@pytest.mark.sample(start=["fork"])
def test_processes_share_a_cold_cache(start, tmp_path):
    (tmp_path / "job.py").write_text(RUN)
    code = f"""if 1:
        import multiprocessing, sys
        sys.path.insert(0, {str(tmp_path)!r})
        import job
        with multiprocessing.get_context({start!r}).Pool(3) as pool:
            values = pool.map(job.run, range(3))
        values.append(job.run())
        with multiprocessing.get_context({start!r}).Pool(1) as pool:  # after threads have run
            print(len(set(values + pool.map(job.run, [1]))))
    """
    assert python(code, GPUMC_CACHE_DIR=str(tmp_path)) == "1"
