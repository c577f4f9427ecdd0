"""The default method against the vegas package and SciPy's Sobol points.

    python benchmarks/accuracy.py [errors] [coverage] [time] [--plot FILE]

All three parts run if none is named. Together they take about two hours.
"""

import argparse
import itertools
import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import peers
from more_problems import MORE
from problems import SUITE, Problem
from report import calls_timed, geometric_mean, hardware, row, table

import gpumc
from gpumc._backends.threads import Team

N = 2**20
TARGET, PATIENCE = 1e-4, 60.0
PEERS = {"vegas": peers.vegas_package, "Sobol": partial(peers.scipy_qmc, "sobol")}


def ours(problem: Problem, seed: int, **options: object) -> gpumc.Result:
    return gpumc.integrate(problem.f, [(0, 1)] * problem.dim, seed=seed, backend="cpu", **options)


def rms(problem: Problem, answers: list) -> float:
    return float(np.sqrt(np.mean([(a.value / problem.exact - 1) ** 2 for a in answers])))


def errors(seeds: int, recorded: dict) -> None:
    for title, problems in (("problems.py", SUITE), ("more_problems.py", MORE)):
        table(
            f"Relative RMS error at 2^20 evaluations, {seeds} seeds: {title}",
            "problem",
            "plan",
            "gpumc",
            "vegas",
            "Sobol",
            "vegas / gpumc",
            "gpumc / better peer",
            "error bar / RMS",
        )
        gains = []
        for p in problems:
            results = [ours(p, seed, n=N, workers=1) for seed in range(seeds)]
            own, plans = rms(p, results), [r.method for r in results]
            if p.name in recorded:
                vegas, sobol = (
                    recorded[p.name][k]["relative_rms"] for k in ("vegas", "scipy_sobol")
                )
            else:
                vegas, sobol = (
                    rms(p, [peer(p, N, s) for s in range(seeds)]) for peer in PEERS.values()
                )
            bar = np.median([r.error for r in results]) / abs(p.exact) / own
            gains.append(vegas / own)
            row(
                p.name,
                max(sorted(plans), key=plans.count),
                f"{own:.1e}",
                f"{vegas:.1e}",
                f"{sobol:.1e}",
                gains[-1],
                own / min(vegas, sobol),
                bar,
            )
        row("geometric mean", "", "", "", "", geometric_mean(gains), "", "")


def percentages(held: float, warned: float, runs: int) -> str:
    return f"{100 * held / max(runs - warned, 1e-9):.1f} ({100 * warned / runs:.1f})"


def coverage(seeds: int, problems: list[Problem]) -> None:
    settings = {"2^14": {"n": 2**14}, "rtol=1e-3": {"rtol": 1e-3}, "2^20": {"n": N}}
    table(
        f"Percent held by the 95% interval, of runs with no warning (percent of {seeds} warned)",
        "problem",
        *settings,
        "error bar / RMS at 2^20",
    )
    shares = []
    for p in problems:
        for options in settings.values():
            results = [ours(p, 1000 + seed, workers=1, **options) for seed in range(seeds)]
            held = np.array(
                [low <= p.exact <= high for low, high in (r.interval() for r in results)]
            )
            warned = np.array([bool(r.warnings) for r in results])
            shares.append(((held & ~warned).sum(), warned.sum()))
        bar = np.median([r.error for r in results]) / abs(p.exact) / rms(p, results)
        row(p.name, *(percentages(*counts, seeds) for counts in shares[-3:]), bar)
    row(
        "pooled",
        *(percentages(*counts, seeds) for counts in np.reshape(shares, (-1, 3, 2)).mean(axis=0)),
        "",
    )


def timed(problem: Problem, run: Callable[[int], object], seeds: int) -> tuple[float, float]:
    """The median seconds, and the true relative RMS error."""
    answers, seconds = [], []
    for seed in range(seeds):
        began = time.perf_counter()
        answers.append(run(seed))
        seconds.append(time.perf_counter() - began)
    return float(np.median(seconds)), rms(problem, answers)


def peer_curve(problem: Problem, peer: Callable, limit: float) -> list[tuple[float, float]]:
    """(seconds, error) at growing budgets, until the target is met or is out of reach in `limit`
    seconds even if the error fell as 1 / time from there on. Long runs are made once, and their
    error is the root mean square of the true error and the peer's own error bar."""
    curve: list[tuple[float, float]] = []
    for power in itertools.count(12):
        if not curve or curve[-1][0] < 0.2:
            curve.append(timed(problem, partial(peer, problem, 2**power), 6))
        else:
            began, answer = time.perf_counter(), peer(problem, 2**power, 0)
            error = (
                np.hypot(answer.value - problem.exact, answer.error) / abs(problem.exact) / 2**0.5
            )
            curve.append((time.perf_counter() - began, float(error)))
        seconds, error = curve[-1]
        if error <= TARGET or (seconds > limit / 8 and seconds * error / TARGET > limit):
            break
    return curve


def time_to_target(curve: list[tuple[float, float]]) -> float:
    """Interpolated between the last two budgets."""
    if curve[-1][1] > TARGET:
        return PATIENCE
    seconds, errors = np.log(curve[-2:][::-1]).T
    return min(float(np.exp(np.interp(np.log(TARGET), errors, seconds))), PATIENCE)


def race(picture: str | None) -> None:
    table(
        "Warm seconds to a true relative error of 1e-4",
        "problem",
        "gpumc",
        "of which in kernels",
        "its RMS error",
        "better peer",
        "its seconds",
        "peer / gpumc",
    )
    ratios, bounds, curves = [], [], {}
    for p in SUITE:
        rtol, error = TARGET / 0.7, np.inf
        while error > TARGET:
            run = partial(ours, p, rtol=(rtol := 0.7 * rtol))
            timed(p, run, 2)  # compiles
            with calls_timed(Team, "map") as inside:
                seconds, error = timed(p, run, 10)
        own, best, windows = curves.setdefault(p.name, {}), PATIENCE, [seconds]
        for name in ("vegas", "Sobol"):
            own[name] = peer_curve(p, PEERS[name], best)
            best = min(best, time_to_target(own[name]))
            # The same runs again, so that both sides see the same drift of the machine.
            windows.append(timed(p, run, 10)[0])
        kernels = min(sum(inside) / 10, seconds)
        seconds = float(np.median(windows))
        winner = min(own, key=lambda name: time_to_target(own[name]))
        ratios.append(best / seconds)
        bounds.append(best / kernels)
        name = winner if best < PATIENCE else "neither in 60 s"
        row(p.name, seconds, kernels, f"{error:.1e}", name, best, ratios[-1])
    row("geometric mean", "", "", "", "", "", geometric_mean(ratios))
    row("the same, if only the kernels took time", "", "", "", "", "", geometric_mean(bounds))
    if picture:
        draw({name: curves[name] for name in ("gaussian", "random_walk", "tilted_ridge")}, picture)


def draw(curves: dict, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.3), layout="constrained", dpi=100)
    for ax, (name, own) in zip(figure.subplots(1, len(curves), sharey=True), curves.items()):
        p = next(p for p in SUITE if p.name == name)
        mine = [timed(p, partial(ours, p, n=2**power), 5) for power in range(14, 25, 2)]
        labelled = {"gpumc": mine, "vegas package": own["vegas"], "SciPy Sobol": own["Sobol"]}
        for label, curve in labelled.items():
            ax.loglog(*np.transpose(curve), "o-", markersize=3, label=label)
        ax.set(title=f"{name}, {p.dim}-D", xlabel="seconds")
    figure.axes[0].set(ylabel="relative error")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["errors", "coverage", "time"])
    parser.add_argument("--plot", help="a file for the error-against-time picture")
    parser.add_argument("--seeds", type=int, help="default: 30 for errors, 200 for coverage")
    parser.add_argument("--only", choices=["suite", "more"], help="one set of problems' coverage")
    parser.add_argument(
        "--recorded",
        action="store_true",
        help="take the peers' errors on problems.py from peer_errors.json",
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(hardware())
    if "errors" in options.parts:
        recorded = json.loads(Path(__file__).with_name("peer_errors.json").read_text())
        errors(options.seeds or 30, recorded if options.recorded else {})
    if "coverage" in options.parts:
        for problems in {None: (SUITE, MORE), "suite": (SUITE,), "more": (MORE,)}[options.only]:
            coverage(options.seeds or 200, problems)
    if "time" in options.parts:
        race(options.plot)


if __name__ == "__main__":
    main()
