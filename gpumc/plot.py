"""Pictures. Each function but `corner` draws on the matplotlib `Axes` it is given, or on new ones,
and returns them. Where a result has several outputs, the first is drawn."""

from ._api.corner import corner
from ._api.pictures import cells, convergence, grid, histogram, hyperspheres, iterations, point_sets

__all__ = [
    "cells",
    "convergence",
    "corner",
    "grid",
    "histogram",
    "hyperspheres",
    "iterations",
    "point_sets",
]
