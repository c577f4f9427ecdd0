"""Integrands in the styles of five fields, written as their users would and not for gpumc."""

from . import astronomy, bayes, engineering, finance, particles  # noqa: F401
from .case import CORPUS

__all__ = ["CORPUS"]
