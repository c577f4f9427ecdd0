"""Versions 1 and 2 of the format, which named classes: {"class": name, "fields": {...}}.

The pickles of those releases hold the same classes, and are brought to the same form. Everything
here works on plain data, and describes what was written then; it does not follow later changes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Fields = dict[str, Any]

_ADDED_IN_VERSION_2: dict[str, Fields] = {
    "Training": {"aim": 0.0, "scouts": None},
    "VegasRun": {"lean_warmup": False},
}


def from_version_1(value: Any) -> Any:
    if isinstance(value, list):
        return [from_version_1(item) for item in value]
    if not isinstance(value, dict):
        return value
    value = {key: from_version_1(item) for key, item in value.items()}
    if "class" in value:
        value["fields"] = _ADDED_IN_VERSION_2.get(value["class"], {}) | value["fields"]
    return value


def from_pickle(state: Fields) -> Fields:
    """Writes the attributes of an unpickled result as the contents of a file of version 1."""
    if type(getattr(state["_run"], "controller", None)).__name__ == "_BinnedRun":
        state = state | {"_run": None}  # the running total of a histogram could not be resumed
    return {"result": {"class": "Result", "fields": {k: _plain(v) for k, v in state.items()}}}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, range):
        return {"range": [value.start, value.stop]}
    if isinstance(value, dict):
        return {"dict": [_plain(pair) for pair in value.items()]}
    name, ours = type(value).__name__, type(value).__module__.partition(".")[0] == "gpumc"
    if isinstance(value, tuple):
        items = [_plain(item) for item in value]
        return {"iteration": items} if ours else items
    if not ours:
        return value
    cached = _CACHED.get(name, "").split()
    fields = {key: _plain(item) for key, item in vars(value).items() if key not in cached}
    return {"class": name, "fields": fields}


# Attributes that a pickle may hold beside the fields.
_CACHED = {
    "Design": "size volumes",
    "Layout": "lines starts",
    "Mixture": "_inverses table",
    "Reading": "value error",
    "Warp": "_broad _broad_profile",
}


def to_version_3(contents: Fields) -> Fields:
    return {key: _converted(value) for key, value in contents.items()}


def _converted(value: Any) -> Any:
    if isinstance(value, list):
        return [_converted(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "class" in value:
        kind, *changes = _CLASSES[value["class"]]
        fields = {name: _converted(item) for name, item in value["fields"].items()}
        for change in changes:
            fields = change(fields)
        return {"record": kind, **fields}
    ((form, content),) = value.items()
    if form == "iteration":
        return _record("iteration", **dict(zip(("value", "error", "n_evals"), _converted(content))))
    return content if form == "range" else {form: _converted(content)}


def _record(kind: str, /, **fields: Any) -> Fields:
    return {"record": kind, **fields}


def _renaming(**new_names: str) -> Callable[[Fields], Fields]:
    return lambda fields: {new_names.get(name, name): item for name, item in fields.items()}


def _adding(**added: Any) -> Callable[[Fields], Fields]:
    return lambda fields: fields | added


def _dropping(*names: str) -> Callable[[Fields], Fields]:
    return lambda fields: {name: item for name, item in fields.items() if name not in names}


def _chain(link: Fields | None) -> list[Fields]:
    return [link] if link else []


def _with_chain(fields: Fields) -> Fields:
    return _dropping("map")(fields) | {"maps": _chain(fields["map"])}


def _with_handicap(plan: Fields) -> Fields:
    handicap = {"warped": 0.3, "mixture": 1.5}.get(plan["name"], 0) + (plan["kind"] == "lattice")
    return plan | {"handicap": handicap}


def _streams(fields: Fields) -> Fields:
    names, spread = ("size", "number", "log_variance"), fields["spread"]
    return fields | {"spread": spread and _record("block_spread", **dict(zip(names, spread)))}


def _training(old: Fields) -> Fields:
    """One state with a stage becomes a study, the learners that have finished, and a step."""
    stage, plans = old["stage"], old["candidates"]
    warped = next((plan for plan in plans if plan["name"] == "warped"), None)

    def stalls(name: str) -> int:
        return old["stalls"] * (stage == name)

    learners: Fields = {
        "look": _record("learner.look"),
        "edges": _record("learner.edges"),
        "warp": old["warp"]
        and _record("learner.warp", warp=old["warp"], stalls=stalls("warp"), astray=False),
        "scouts": _record("learner.scouts", peaks=old["scouts"]),
        "ends": warped and _record("learner.warped", plan=warped),
        "bumps": _record("learner.bumps", bumps=old["bumps"], stalls=stalls("bumps")),
        "tree": _record("learner.tree", tree=old["tree"], maps=_chain(old["tree_map"])),
    }
    if stage == "trial":
        finished, step = [], _record("trials", size=old["trial_size"], done=old["trials"])
    else:
        earlier = list(learners.values())[: list(learners).index(stage)]
        finished = [learner | {"done": True} for learner in earlier if learner]
        step = learners[stage] | {"done": False}
    counts = {name: old[name] for name in ("budget", "spent", "rounds")}
    same = "only_focus stream aim witnesses log_total uniform_variance unreachable choice"
    study = _record(
        "study",
        task=old["outline"],
        only_plan=old["plans"][0] if len(old["plans"]) == 1 else None,
        schedule=_record("schedule", learner_spent=old["stage_spent"], **counts),
        first_look=old["first"],
        balance=old["factors"],
        margin=1e-4 if stage == "look" else old["margin"],
        finished=finished,
        plans=[] if stage == "ends" else plans,
        **{name: old[name] for name in same.split()},
    )
    return {"study": study, "step": step}


_TASK = _renaming(outline="task")
_NO_EVIDENCE = _adding(even_values=None, met_points=None, met_values=None)

# For each class: its kind of record, and the changes to its fields.
_CLASSES: dict[str, tuple[Any, ...]] = {
    "Auto": ("options.auto",),
    "AutoRun": ("method.auto", _TASK),
    "Boxes": ("boxes", _dropping("strata", "pairs")),
    "Bumps": ("bumps",),
    "Candidate": ("plan", _with_chain, _with_handicap),
    "Cells": ("cells",),
    "Choice": ("choice", _renaming(candidate="plan")),
    "Design": ("design", _with_chain),
    "Estimate": ("estimate",),
    "Field": ("output",),
    "Goal": ("goal", _adding(implied=False)),
    "GridRun": ("method.grid", _TASK),
    "Layout": ("layout",),
    "Miser": ("options.miser",),
    "MiserRun": ("method.miser", _TASK),
    "Mixture": ("map.mixture",),
    "Outline": ("task", _adding(infinite=None)),
    "PlainRun": ("method.plain", _TASK),
    "QuasiRun": ("method.quasi", _TASK),
    "Reading": ("reading",),
    "Result": ("result", _renaming(_reading="reading", _notes="notes", _run="run")),
    "Run": ("run", _adding(survey=None)),
    "Samples": ("samples",),
    "Scale": ("scale",),
    "ScanRun": ("method.scan", _TASK),
    "Scouts": ("peaks", _renaming(log_peak="log_height"), _dropping("log_variance", "arrived")),
    "Signature": ("signature", _NO_EVIDENCE, _adding(fingerprint=None, numbers=None)),
    "SmoothMap": ("map.smooth",),
    "Strata": ("options.strata",),
    "StrataRun": ("method.strata", _TASK),
    "Streams": ("streams", _streams),
    "Tally": ("tally",),
    "Training": ("training", _training),
    "Tree": ("tree",),
    "Trial": ("trial", _dropping("points")),
    "Units": ("units",),
    "Vegas": ("options.vegas",),
    "VegasRun": ("method.vegas", _TASK, _adding(sighted=None)),
    "Warp": ("warp",),
    "Witnesses": ("witnesses",),
}
