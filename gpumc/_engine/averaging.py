"""Turning the integral of a log-density into the means under it."""

from dataclasses import replace

import numpy as np

from .._problem.moments import Moments
from .._problem.outputs import Field, Layout
from .._problem.problem import Problem
from .._survey.findings import Survey
from .settings import Settings

_POINTS, _SHARE = 512, 32  # that gauge the weights and g; and the budget over them, at least


def begin(problem: Problem, settings: Settings, found: Survey | None) -> Survey:
    """`problem` follows the change of variables that has been `found` for its density."""
    assert problem.averaged
    if problem.outputs != 1:
        raise ValueError("log_density must return one real number for each point")
    count, survey = min(max(settings.goal.n // _SHARE, 1), _POINTS), found or Survey()
    logs, g = problem.logs_and_averaged(problem.interior_points(count - (count == problem.dim > 1)))
    layout = problem.averaged.layout
    assert layout
    if settings.joint:
        layout = Layout((Field("value", (), False), replace(layout.fields[0], key="grad")), True)
    moments = Moments.gauged(
        layout, settings.joint, np.where(logs[0] < np.inf, logs[0], -np.inf), g
    )
    if survey.expected is not None:  # a short run has found mass that these points may miss
        scale = problem.domain.scale
        mean = survey.expected[0, 0] - np.log(scale.fraction) - scale.exponent * np.log(2)
        moments = replace(moments, level=float(np.fmax(moments.level, mean)))
    problem.average(moments)
    doubts = None if survey.doubts is None else survey.doubts.repeat(problem.outputs)
    return replace(survey, doubts=doubts, evaluations=survey.evaluations + count)
