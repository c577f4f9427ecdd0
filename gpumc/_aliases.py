"""The names by which the pickles of earlier releases refer to our classes."""

import sys
from importlib import import_module
from types import ModuleType

_MOVED = {
    "_batch": "Boxes",
    "_compare": "Comparison compare",
    "_domain": "",
    "_domain.axes": "Integers",
    "_domain.domain": "Scale",
    "_estimate": "Estimate",
    "_events": "Events sample",
    "_histogram": "Histogram histogram",
    "_methods.learning": "",
    "_methods.learning.choice": "Choice",
    "_methods.learning.scouts": "Scouts",
    "_methods.learning.target": "Witnesses",
    "_methods.learning.training": "Training",
    "_methods.learning.trials": "Candidate",
    "_methods.learning.warp": "Warp",
    "_options": "Goal",
    "_outputs": "Field Layout",
    "_points": "points",
    "_reading": "Reading Units",
    "_result": "Iteration Result",
    "_run": "Run Signature",
    "_scan": "ScanRun scan",
    "_sphere": "hypersphere_volume hypersphere_volume_exact",
    "_storage": "load",
    "_tally": "Samples Tally",
}


class _Moved(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name not in _MOVED[self.__name__.removeprefix("gpumc.")].split():
            raise AttributeError(name)
        found = import_module("gpumc._files.archive")._classes().get(name)
        return found or getattr(import_module("gpumc"), name)


def install() -> None:
    for module in _MOVED:
        sys.modules[f"gpumc.{module}"] = _Moved(f"gpumc.{module}")
