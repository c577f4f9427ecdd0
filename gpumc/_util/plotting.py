"""Matplotlib, which is optional."""

from pathlib import Path
from typing import Any

_CURE = "pictures need matplotlib; install gpumc with the extra `plot`"


def axes_or_new(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(_CURE) from error
    return pyplot.subplots(layout="constrained")[1]


def figure_for(path: Path) -> Any:
    """A figure that needs no screen, once it is clear that it can be saved to `path`."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError(_CURE) from error
    figure = Figure(layout="constrained", dpi=130)
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(
            f"cannot tell the kind of picture from {path.name!r}; end it in .png, .svg or .pdf"
        )
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(
            f"cannot write a picture to {str(path)!r}; give a file in a folder that exists"
        )
    return figure


def literal(label: object) -> str:
    """A user's label, which matplotlib must not read as mathematics or hide for its underscore."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
