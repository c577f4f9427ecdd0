"""Threads, executors, clusters, checkpoints and Ctrl-C: always the same bits."""

import asyncio
import errno
import io
import json
import os
import signal
import subprocess
import sys
import threading
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from support import (
    PEAK_1D,
    SAMPLING,
    assert_close,
    bits,
    cube,
    environment,
    integrate,
    peak,
    two_peaks,
    with_ctrl_c,
)

import gpumc
from gpumc._backends import spread
from gpumc._engine import checkpoint as _checkpoint
from gpumc._files import archive as _storage

METHODS = "plain", "sobol", "miser", "vegas", "auto"
SMALL = {"n": 2**17, "batch_size": 4096, "backend": "cpu"}
# Dask leaves sockets and ports for the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
    "ignore:Port 8787",
    "ignore:This process.*fork",
)


@pytest.mark.host
@pytest.mark.parametrize("method", METHODS)
def test_threads_do_not_change_a_bit(method, way):
    if way["backend"] == "cuda":
        pytest.skip("on cuda, workers are GPUs")
    options = {"method": method, "n": 2**20 if way["fuse"] else 2**17} | way
    assert len({bits(integrate(peak, cube(3), workers=w, **options)) for w in (None, 1, 2, 5)}) == 1


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with LocalCluster(env=environment(), **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("method", METHODS)
def test_executors_give_the_local_bits(method, client, processes):
    shift = np.array([[0.1], [0.2], [0.3]])
    options = {"f": lambda x: peak(x - shift), "domain": cube(3), "method": method} | SMALL
    local = integrate(**options)
    with ThreadPoolExecutor(3) as threads:
        for executor in (client, processes, threads):
            result = integrate(executor=executor, **options)
            assert bits(result) == bits(local) and result.fused


def test_a_slow_transfer_from_dask_is_not_cancelled(client, monkeypatch):
    """A wait that times out within a gather would cancel it, and make the next one fail."""
    gather, cancelled = client._gather_remote, []

    async def lagging(*arguments):
        try:
            await asyncio.sleep(2 * spread._POLL)
            return await gather(*arguments)
        except asyncio.CancelledError:
            cancelled.append(arguments)
            raise

    monkeypatch.setattr(client, "_gather_remote", lagging)
    options = {"method": "plain", "backend": "numpy"}
    remote = integrate(peak, cube(3), executor=client, **options)
    assert not cancelled and bits(remote) == bits(integrate(peak, cube(3), **options))


def test_the_integrand_travels_once_and_few_tasks_fly(processes):
    class Counting:
        _max_workers, sent, futures, most = 2, 0, (), 0

        def submit(self, function, token, payload, *rest):
            self.sent += payload is not None
            self.futures += (processes.submit(function, token, payload, *rest),)
            self.most = max(self.most, sum(not future.done() for future in self.futures))
            return self.futures[-1]

    executor = Counting()
    integrate(peak, cube(3), method="plain", executor=executor, **SMALL | {"batch_size": 1024})
    assert executor.sent <= 6 and executor.most <= 5 and len(executor.futures) > 100


def test_a_killed_worker_loses_nothing(client, tmp_path):
    def f(x):
        if (x[0] < 2e-5).any() and os.getpid() != parent and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return peak(x)

    parent, options = (
        os.getpid(),
        SMALL | {"method": "plain", "fuse": False, "n": 2**20, "batch_size": 512},
    )
    result = integrate(f, cube(3), executor=client, **options)
    assert (tmp_path / "killed").exists() and bits(result) == bits(integrate(f, cube(3), **options))


def failing(x):
    if (x[0] < 1e-3).any():
        raise KeyError("from the integrand")
    return x[0]


def test_an_exception_keeps_its_type_and_leaves_nothing_running(client, processes):
    client.wait_for_workers(2)
    for options in ({}, {"workers": 3}, {"executor": client}, {"executor": processes}):
        with pytest.raises(KeyError, match="from the integrand") as caught:
            integrate(failing, cube(1), method="plain", fuse=False, **SMALL | options)
        assert "failing" in [entry.name for entry in caught.traceback] or "in failing" in str(
            caught.value.__cause__
        )
        assert not [thread for thread in threading.enumerate() if thread.name.startswith("gpumc")]


@pytest.mark.parametrize("method", SAMPLING)
def test_an_interrupted_run_continues_to_the_same_bits(method, tmp_path):
    options = {"method": method, "n": 2**16, "batch_size": 32, "fuse": False, "backend": "cpu"}
    path, estimates = tmp_path / "run", []
    for _ in range(40):
        try:
            result = integrate(with_ctrl_c(peak, 9000), cube(3), checkpoint=path, **options)
            break
        except KeyboardInterrupt as interrupt:
            estimates.append(interrupt.result)
    assert len(estimates) > 5 and bits(result) == bits(integrate(peak, cube(3), **options))
    assert (
        bits(integrate(with_ctrl_c(peak, 20), cube(3), checkpoint=path, **options))
        == bits(result)
        == bits(gpumc.load(path))
    )
    for estimate in filter(None, estimates):
        assert not estimate.converged and abs(estimate.value - PEAK_1D**3) < 6 * estimate.error
    assert estimates[-1] is not None


KILLED = """
import os, signal, sys, gpumc, gpumc._engine.checkpoint
from support import two_peaks, bits, cube, integrate, peak
method, path, fatal = sys.argv[1], sys.argv[2], int(sys.argv[3])
gpumc._engine.checkpoint.INTERVAL, replace, saves = 0, os.replace, []
def dying(old, new):
    saves.append(new) if str(new) == path else None
    if len(saves) == fatal and fatal % 2:
        os.kill(os.getpid(), signal.SIGKILL)
    replace(old, new)
    if len(saves) == fatal:
        os.kill(os.getpid(), signal.SIGKILL)
os.replace = dying
options = {"n": 2**17, "batch_size": 4096, "backend": "cpu", "checkpoint": path}
print(bits(integrate(peak, cube(3), method=method, **options)))
"""


@pytest.mark.parametrize("method", METHODS)
def test_sigkill_loses_nothing(method, tmp_path):
    """Killed just before a save's rename, and just after one."""
    expected = bits(integrate(peak, cube(3), method=method, **SMALL))
    for fatal in (5, 12, 10**6):
        command = [sys.executable, "-c", KILLED, method, str(tmp_path / "run"), str(fatal)]
        done = subprocess.run(command, capture_output=True, text=True, env=environment())
        assert done.returncode == (0 if fatal == 10**6 else -signal.SIGKILL), done.stderr
    assert done.stdout.strip() == str(expected)


def test_a_real_ctrl_c(way, tmp_path, request):
    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    options = {"method": "plain", "batch_size": 2**14} | way
    first = integrate(peak, cube(3), **options)
    endless = options | {"n": 1e13, "max_time": 60, "checkpoint": tmp_path / "run"}

    def press_once_it_has_saved():
        while not endless["checkpoint"].exists() and time.monotonic() < began + 5:
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGINT)

    began = time.monotonic()
    threading.Timer(0.5, press_once_it_has_saved).start()
    with pytest.raises(KeyboardInterrupt) as caught:
        integrate(peak, cube(3), resume=first, **endless)
    assert_close(caught.value.result, PEAK_1D**3)
    assert gpumc.load(tmp_path / "run").value == caught.value.result.value
    assert_close(integrate(peak, cube(3), resume=caught.value.result, **options), PEAK_1D**3)


def rewritten(data, change):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w") as new:
        for name in old.namelist():
            new.writestr(
                name,
                json.dumps(change(json.loads(old.read(name))))
                if name.endswith("json")
                else old.read(name),
            )
    return out.getvalue()


@pytest.mark.parametrize(
    ("options", "damage", "text"),
    [
        ({"domain": [(0, 1), (0, 2)]}, None, "other limits"),
        ({"domain": [(0, 1), (0, lambda x: x[0])]}, None, "other values"),
        ({"f": lambda x: peak(x) + 1e-6}, None, "other values"),
        ({"f": lambda x: [peak(x)]}, None, "other outputs"),
        ({"dtype": "float32"}, None, "dtype"),
        ({"method": "miser"}, None, "the method vegas"),
        ({"method": gpumc.Vegas(alpha=1)}, None, "alpha"),
        ({"seed": 2}, None, "the seed 1"),
        ({"n": 100}, None, "n = 16,384"),
        ({}, lambda data: data[: len(data) // 2], "truncated"),
        ({}, lambda data: data[:200] + bytes(50) + data[250:], "damaged"),
        ({}, lambda data: b"x,y\n1,2\n", "not a gpumc file"),
        ({}, lambda data: b"", "not a gpumc file"),
        ({}, lambda data: rewritten(data, lambda h: h | {"version": 99}), "newer gpumc"),
        (
            {},
            lambda data: rewritten(
                data, lambda h: h | {"result": {"class": "Popen", "fields": {}}}
            ),
            "damaged",
        ),
    ],
)
def test_the_wrong_checkpoint_is_refused_and_left_alone(options, damage, text, tmp_path):
    usual = {"f": peak, "domain": cube(2), "method": "vegas", "checkpoint": tmp_path / "run"}
    integrate(**usual)
    data = (damage or bytes)((tmp_path / "run").read_bytes())
    (tmp_path / "run").write_bytes(data)
    with pytest.raises(ValueError, match=text):
        integrate(**usual | options)
    assert (tmp_path / "run").read_bytes() == data and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("method", ["tree", "vegas"])
def test_a_checkpoint_within_a_batch_continues_with_larger_batches(method, tmp_path):
    options = {"domain": cube(2), "method": method, "n": 2**17, "backend": "numpy"}
    call, path = partial(integrate, peak, **options), tmp_path / "run"
    for points, size in ((90_000, 64), (300, 1)):
        with pytest.raises(KeyboardInterrupt):
            integrate(with_ctrl_c(peak, points), checkpoint=path, batch_size=size, **options)
    assert gpumc.load(path)._run.partial_points > 0
    assert call(checkpoint=path).value == pytest.approx(call().value, rel=1e-9)


def test_a_checkpoint_without_a_seed_and_with_a_larger_n(tmp_path):
    options = {"method": "plain", "checkpoint": tmp_path / "run", "seed": None}
    first = integrate(peak, cube(2), **options)
    second = integrate(peak, cube(2), **options | {"n": 2**15})
    assert second.value == pytest.approx(
        integrate(peak, cube(2), method="plain", seed=first.seed, n=2**15).value, rel=1e-13
    )
    with pytest.raises(FileNotFoundError, match="nowhere"):
        integrate(peak, cube(2), checkpoint=tmp_path / "nowhere" / "run")


def test_a_full_disk_keeps_the_last_checkpoint_and_the_result(tmp_path, monkeypatch):
    def fsync(descriptor):
        if len(saves := fsync.__dict__.setdefault("saves", [])) >= 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        saves.append(descriptor)

    monkeypatch.setattr(_checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(os, "fsync", fsync)
    result = integrate(peak, cube(2), method="plain", checkpoint=tmp_path / "run", **SMALL)
    assert "No space left" in result.warnings[-1] and result.n_evals == 2**17
    assert 0 < gpumc.load(tmp_path / "run").n_evals < 2**17 and len(list(tmp_path.iterdir())) == 1


def test_checkpoints_are_saved_only_every_few_seconds(tmp_path, monkeypatch):
    writes, write = [], _storage.write
    monkeypatch.setattr(_storage, "write", lambda *a: writes.append(1) or write(*a))
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    integrate(peak, cube(2), method="plain", checkpoint=tmp_path / "run", **SMALL)
    assert len(writes) == 2


def test_a_saved_result_is_whole(tmp_path):
    result = integrate(lambda x: {"a": x * 1j, (1, "b"): 0}, cube(2), method="vegas")
    result.save(tmp_path / "result")
    loaded = gpumc.load(tmp_path / "result")
    assert loaded.to_dict() == result.to_dict() and loaded.summary() == result.summary()
    assert str(loaded.interval()) == str(result.interval())


def test_a_checkpoint_holds_the_scouts_and_the_aim(tmp_path):
    f, _ = two_peaks(3, 1500, 1)
    options, interrupted = {"rtol": 1e-3, "backend": "numpy"}, with_ctrl_c(f, 2**14 + 6000)
    with pytest.raises(KeyboardInterrupt):
        integrate(interrupted, cube(3), checkpoint=tmp_path / "run", **options)
    training = gpumc.load(tmp_path / "run")._run.controller.training
    assert training.scouts and training.aim == pytest.approx(1e-3)
    resumed = integrate(f, cube(3), checkpoint=tmp_path / "run", **options)
    assert bits(resumed) == bits(integrate(f, cube(3), **options))
