"""How a run comes by its survey, and what each kind of method does with it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._methods.base import Use
from .._methods.registry import read_method
from .._problem.problem import Problem
from .._results.result import Result
from .._survey.findings import Survey
from .._survey.screen import alarming
from .._survey.survey import affordable, survey
from .._tracing.budget import Budget
from .._tracing.expression import Expression
from .._tracing.graph import Untraceable
from .._tracing.trace import CHECKED_POINTS, trace
from .goal import Goal
from .settings import Settings

_PILOT, _PILOT_SHARE = 2**14, 16  # evaluations of the run that a named method is held against


def graph_of(problem: Problem, settings: Settings) -> Expression | None:
    """Traces the bare problem, and keeps the outcome for the backend if that can use it."""
    if settings.fuse is False:
        return None
    bare, x = problem.bare(), problem.interior_points(CHECKED_POINTS)
    with np.errstate(all="ignore"):
        x = problem.domain.bare_points(x)
    try:
        outcome = trace(bare.flat, x, budget=None if settings.fuse else Budget(settings.goal.n))
    except Untraceable as obstacle:
        bare.traced = obstacle
        return None
    bare.traced = outcome
    return outcome


def wanted(problem: Problem, settings: Settings) -> bool:
    usable = settings.surveyed and settings.method._survey is not Use.NONE
    return usable and not problem.device_only and affordable(problem, settings.goal.n)


def surveyed(
    problem: Problem,
    settings: Settings,
    graph: Expression | None,
    probed: np.ndarray,
    run: Callable[[Problem, Settings], Result],
) -> Survey:
    """`probed` has f's first values, and `run` integrates a problem."""
    use = settings.method._survey
    if use is not Use.FOLLOWED and not (graph or alarming(problem.bare(), probed)):
        return Survey()
    found = survey(problem.bare(), graph, settings.goal.n, trusting=use is not Use.DOUBTED)
    if use is Use.FOLLOWED:
        return found
    kept, chart = found.only_guarding(), found.chart
    if chart and chart.moves_points:
        goal = Goal(min(_PILOT, settings.goal.n // _PILOT_SHARE))
        options = Settings(
            read_method("sobol"),
            goal,
            settings.seed,
            "numpy",
            progress=False,
            log=settings.log,
            surveyed=False,
        )
        other = replace(problem)
        other.follow(chart)
        pilot = run(other, options)._reading
        doubts = (
            0 if found.doubts is None else found.doubts * (1 if settings.log else abs(pilot.value))
        )
        expected = np.array([pilot.value, pilot.error + doubts])
        kept = replace(kept, expected=expected)
    return replace(kept, evaluations=0)
