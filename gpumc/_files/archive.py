"""The file that holds a result or a checkpoint. docs/files.md describes the format.

It is a zip archive of one JSON text and some .npy arrays, and holds no pickle: only the classes
named here are ever built from it.
"""

import contextlib
import dataclasses
import io
import json
import math
import os
import secrets
import zipfile
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .._results.result import Iteration, Result

FORMAT, VERSION = "gpumc", 2
_HEADER = "gpumc.json"
_MAX_BYTES = 2**31  # unpacked; far above any real file


@cache
def _classes() -> dict[str, type]:
    """A class's name and its fields are part of the format."""
    from .._api.scan import ScanRun
    from .._core.batch import Boxes
    from .._core.tally import Samples, Tally
    from .._engine.goal import Goal
    from .._engine.run import Run, Signature
    from .._methods import (
        blocks,
        cells,
        grid,
        miser,
        outline,
        plain,
        plans,
        quasi,
        strata,
        vegas,
    )
    from .._methods.auto import choice, target, training, trials
    from .._methods.auto import controller as auto
    from .._methods.auto.learners import bumps, scouts, tree, warp
    from .._problem.domain import Scale
    from .._problem.outputs import Field, Layout
    from .._results.estimate import Estimate
    from .._results.reading import Reading, Units
    from .._sampling import maps

    shared = (
        Result,
        Run,
        Signature,
        Goal,
        Reading,
        Units,
        Scale,
        Layout,
        Field,
        Estimate,
        Tally,
        Samples,
    )
    methods = (
        *(
            outline.Outline,
            blocks.Streams,
            blocks.Design,
            Boxes,
            cells.Cells,
            plain.PlainRun,
            ScanRun,
            quasi.QuasiRun,
            grid.GridRun,
        ),
        *(
            miser.Miser,
            miser.MiserRun,
            strata.Strata,
            strata.StrataRun,
            vegas.Vegas,
            vegas.VegasRun,
        ),
        *(auto.Auto, auto.AutoRun, training.Training, choice.Choice, target.Witnesses),
        *(warp.Warp, scouts.Scouts, bumps.Bumps, tree.Tree, plans.Candidate, trials.Trial),
        *maps.STORED,
    )
    return {kind.__name__: kind for kind in (*shared, *methods)}


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays) for item in items]

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, complex):
        return {"complex": each((value.real, value.imag))}
    if isinstance(value, range):
        return {"range": [value.start, value.stop]}
    if isinstance(value, Iteration):
        return {"iteration": each(value)}
    if isinstance(value, tuple):
        return each(value)
    if isinstance(value, dict):
        return {"dict": each(value.items())}
    if dataclasses.is_dataclass(value) and _classes().get(type(value).__name__) is type(value):
        fields = {
            f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(value)
        }
        return {"class": type(value).__name__, "fields": fields}
    raise TypeError(
        f"cannot store {value!r}; the keys of f's dict must be strings, numbers or tuples"
    )


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, archive) for item in value)
    if not isinstance(value, dict):
        return value
    if "class" in value:
        fields = {name: _decode(item, archive) for name, item in value["fields"].items()}
        return _classes()[value["class"]](**fields)
    ((kind, content),) = value.items()
    if kind == "array":
        return np.lib.format.read_array(io.BytesIO(archive.read(content)), allow_pickle=False)
    if kind in ("float", "dict"):
        return (float if kind == "float" else dict)(_decode(content, archive))
    builders: dict[str, Any] = {"complex": complex, "range": range, "iteration": Iteration}
    return builders[kind](*_decode(content, archive))


def write(path: str | os.PathLike[str], contents: dict[str, Any]) -> None:
    """All or nothing: the old file stays until the new one is safely on the disk."""
    arrays: list[np.ndarray] = []
    header = {"format": FORMAT, "version": VERSION}
    header |= {name: _encode(value, arrays) for name, value in contents.items()}
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with open(draft, "xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header), zipfile.ZIP_DEFLATED)
                for number, array in enumerate(arrays):
                    with archive.open(f"{number}.npy", "w") as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    name = os.fspath(path)
    with open(path, "rb") as file:
        opening = file.read(64)
        if not (
            opening.startswith(b"PK") and _HEADER.encode() in opening
        ) and not zipfile.is_zipfile(file):
            raise ValueError(f"{name} is not a gpumc file, or is empty; give another path")
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                    raise ValueError("it is implausibly large")
                known = _HEADER in archive.namelist()
                header = json.loads(archive.read(_HEADER)) if known else {}
                version = header.pop("version", None)
                if header.pop("format", None) == FORMAT and version in range(1, VERSION + 1):
                    contents = {key: _decode(value, archive) for key, value in header.items()}
                    if not isinstance(contents["result"], Result | None):
                        raise ValueError("it holds no result")
                    return contents
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError),
            *(ValueError, LookupError, TypeError, AttributeError),
        ) as error:
            raise ValueError(
                f"{name} is truncated or damaged ({error}); restore a copy, or move it away to "
                "start afresh"
            ) from error
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, from a newer gpumc; this one reads up to "
            f"version {VERSION}, so upgrade it"
        )
    raise ValueError(f"{name} is not a gpumc file; give another path")


def save(result: Result, path: str | os.PathLike[str]) -> None:
    write(path, {"result": result})


def load(path: str | os.PathLike[str]) -> Result:
    """Read what `Result.save` wrote, or the estimate so far in a checkpoint.

    The result can be given to `integrate(..., resume=result)` on any backend.
    """
    result = read(path)["result"]
    if result is None:
        raise ValueError(
            f"{os.fspath(path)} is the checkpoint of a run that has no estimate yet; "
            "repeat the call that made it to continue"
        )
    return result
