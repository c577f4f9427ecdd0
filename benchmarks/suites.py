"""The five suites in one form, with their peers and the runs that the tables are made from."""

import json
import time
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import peers
from field_problems import FIELD, Case
from fresh_problems import FRESH
from more_problems import MORE
from problems import SUITE, Problem
from report import calls_timed
from unseen_problems import UNSEEN

from gpumc._backends.threads import Team
from gpumc._survey import survey

N = 2**20
FLOOR = 1e-13  # of a relative error, below which the exact values are not known
PEERS = {
    "vegas": peers.vegas_package,
    "Sobol": partial(peers.scipy_qmc, "sobol"),
    "Cuhre": peers.cuhre,
}
_CUHRE_AXES, _PEER_SEEDS = 16, 5


def _cases(problems: list[Problem]) -> list[Case]:
    return [Case(p.name, "cube", p.dim, p.f, p.exact, [(0, 1)] * p.dim) for p in problems]


SUITES = {
    "field": FIELD,
    "fresh": FRESH,
    "unseen": UNSEEN,
    "cube": _cases(SUITE),
    "more": _cases(MORE),
}
CASES = {case.name: case for cases in SUITES.values() for case in cases}


class Outcome(NamedTuple):
    """Of one run. The errors are relative."""

    miss: float
    bar: float
    held: bool
    warned: bool
    method: str
    seconds: float
    outside_kernels: float


def outcome(name: str, options: dict, seed: int) -> Outcome:
    survey._recent.clear()  # a user's first call on an integrand has no survey to reuse
    case, began = CASES[name], time.perf_counter()
    with warnings.catch_warnings(action="ignore"), calls_timed(Team, "map") as inside:
        try:
            result = case.run(seed=seed, backend="cpu", **options)
        except ValueError:  # a refusal
            return Outcome(1, 1, False, True, "none", 0, 0)
    seconds, (low, high) = time.perf_counter() - began, result.interval()
    unit, slack = 1 if case.log else abs(case.exact), FLOOR * abs(case.exact)
    held = bool(low - slack <= case.exact <= high + slack)
    facts = held, bool(result.warnings), result.method, seconds, seconds - sum(inside)
    return Outcome(case.miss(result.value), result.error / unit, *facts)


def rms(misses: list[float]) -> float:
    return max(float(np.sqrt(np.mean(np.square(misses)))), FLOOR)


def for_peers(case: Case) -> Problem:
    if case.family == "cube":
        return Problem(case.name, case.dim, case.f, case.exact)
    return Problem(case.name, case.dim, case.on_unit_cube, 1.0)


def peer_miss(peer: str, problem: Problem, n: int, seed: int) -> tuple[float, float]:
    """The true relative error, capped at 1, and the peer's own."""
    try:
        with warnings.catch_warnings(action="ignore"):
            answer = PEERS[peer](problem, n, seed)
    except (ArithmeticError, ValueError):  # as vegas raises where every sample is 0
        return 1, 1
    return float(np.fmin(abs(answer.value / problem.exact - 1), 1)), answer.error / problem.exact


def peer_errors(name: str) -> dict[str, float]:
    """Takes those that are recorded, and runs the peers on the other problems."""
    here, names = Path(__file__), {"vegas": "vegas", "scipy_sobol": "Sobol", "cuhre": "Cuhre"}
    if own := json.loads(here.with_name("field_peer_errors.json").read_text()).get(name):
        return {names[peer]: max(error, FLOOR) for peer, error in own.items()}
    if own := json.loads(here.with_name("peer_errors.json").read_text()).get(name):
        return {names[peer]: own[peer]["relative_rms"] for peer in ("vegas", "scipy_sobol")}
    case, seeds = CASES[name], {"vegas": _PEER_SEEDS, "Sobol": _PEER_SEEDS}
    seeds |= {"Cuhre": 1} if case.family != "cube" and case.dim <= _CUHRE_AXES else {}
    return {
        peer: rms([peer_miss(peer, for_peers(case), N, seed)[0] for seed in range(count)])
        for peer, count in seeds.items()
    }
