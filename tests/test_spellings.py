"""The ways to write a problem that people try first."""

import ctypes
import json
import math

import numpy as np
import pytest
import scipy
from scipy import stats
from support import approx, bits, cube, integrate, quietly

import gpumc
from gpumc._cli.main import main

SMALL = {"method": "sobol", "n": 2**10, "seed": 1}


@pytest.mark.parametrize("f", [lambda x: x**2, lambda x: x[0] ** 2])
def test_a_bare_pair_is_one_axis(f, way):
    result = integrate(f, (0, 2), **SMALL, **way)
    assert result.fused == bool(way["fuse"]) and type(result.value) is float
    assert bits(result) == bits(integrate(lambda x: x[0] ** 2, [(0, 2)], **SMALL, **way))


@pytest.mark.parametrize("f", [math.sin, lambda x: math.sin(x[0])])
def test_a_bare_pair_with_one_point_at_a_time(f):
    result = integrate(f, (0, math.pi), vectorized=False, backend="cpu", fuse=True, **SMALL)
    assert result.value == approx(2, rel=1e-3)


def test_names_and_rows_give_the_same_bits(way):
    options = {"args": (3.0,), **SMALL, **way}
    usual = integrate(
        lambda x, a: [a * x[0] * x[1], x[1]],
        [(0, 1), (0, lambda x: x[0])],
        where=lambda x: x[1] < 0.8,
        **options,
    )
    named = integrate(
        lambda y, x, a: [a * x * y, y],
        {"x": (0, 1), "y": (0, lambda x: x)},
        where=lambda y: y < 0.8,
        **options,
    )
    rows = integrate(
        lambda p, a: np.stack([a * p[:, 0] * p[:, 1], p[:, 1]], axis=1),
        [(0, 1), (0, lambda p: p[:, 0])],
        where=lambda p: p[:, 1] < 0.8,
        layout="n,dim",
        **options,
    )
    assert bits(usual) == bits(named) == bits(rows)
    assert named.fused == rows.fused == bool(way["fuse"])


@pytest.mark.parametrize(
    ("f", "scanned", "first", "domain", "options"),
    [
        (
            lambda x, y: x * y**2,
            lambda x, y, p: p * x * y**2,
            lambda x: x,
            {"x": (0, 1), "y": (0, 2)},
            {},
        ),
        (
            lambda x: x[:, 0] * x[:, 1] ** 2,
            lambda x, p: p * x[:, 0] * x[:, 1] ** 2,
            lambda x: x[:, 0],
            [(0, 1), (0, 2)],
            {"layout": "n,dim"},
        ),
    ],
)
def test_every_function_takes_them(f, scanned, first, domain, options):
    options = options | {"n": 2**14, "seed": 1}
    exact = approx(4 / 3, rel=1e-3)
    assert gpumc.scan(scanned, domain, [1.0, 2.0], **options).value[0] == exact
    assert gpumc.compare(f, domain, ["sobol"], **options)["sobol"].value == exact
    halves = gpumc.histogram(f, domain, first, [0, 0.5, 1], **options).value
    assert halves == approx([1 / 3, 1], rel=1e-2)
    events = gpumc.sample(f, domain, 4000, **options)
    means = events.x.mean(axis=0 if "layout" in options else 1)
    assert means == approx([2 / 3, 3 / 2], rel=0.03)


def test_named_distributions():
    laws = {"a": stats.norm(1, 2), "b": stats.expon()}
    assert quietly(gpumc.expect, lambda b, a: a + 3 * b, laws, **SMALL).value == approx(4, 0.01)


@pytest.mark.parametrize(
    ("f", "domain", "options", "message"),
    [
        (lambda x, z: x, {"x": (0, 1)}, {}, "takes 'z'"),
        (lambda x: x, {"x": (0, lambda y: y), "y": (0, 1)}, {}, "reorder the domain"),
        (lambda x: x[0], cube(2), {"layout": "n,dim"}, "leave out layout"),
        (lambda x: x[0], cube(2), {"layout": "rows"}, "n,dim"),
        (lambda x: x, {"x": (0, 1)}, {"density": {"y": stats.norm()}}, "'y', which is no variable"),
    ],
)
def test_mistakes_name_their_cure(f, domain, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        integrate(f, domain, **options)


def test_a_compiled_callback_is_told_what_to_pass():
    kind = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double))
    callback = kind(lambda n, x: x[0])
    for f in (callback, scipy.LowLevelCallable(callback)):
        with pytest.raises(TypeError, match="Pass the Python function"):
            integrate(f, cube(2))


def test_a_result_is_a_number():
    result = integrate(lambda x: x, (0, 3))
    assert float(result) == result.value and f"{result:.2f}".startswith("4.50")
    assert complex(integrate(lambda x: 1j * x, (0, 2))) == approx(2j)
    with pytest.raises(TypeError, match="value"):
        float(integrate(lambda x: [x[0], x[1]], cube(2)))


def test_the_layout_of_a_file_on_the_command_line(tmp_path, capsys):
    (model := tmp_path / "model.py").write_text("def f(p):\n    return p[:, 0] * p[:, 1]\n")
    words = ["x=0:2", "y=0:x", "--layout", "n,dim", "--seed", "1", "--json"]
    assert main(["integrate", str(model), *words]) == 0
    assert json.loads(capsys.readouterr().out)["value"] == approx(2)
    assert main(["integrate", "x*y", *words]) == 2
