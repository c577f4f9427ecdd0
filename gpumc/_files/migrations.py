"""The format's version, and the steps that bring the plain data of each earlier one up to it."""

from typing import Any

from . import version2

VERSION = 4


def _to_version_4(value: Any) -> Any:
    """A survey gains a shape and a rule."""
    if isinstance(value, list):
        return list(map(_to_version_4, value))
    if not isinstance(value, dict):
        return value
    added = {"shape": None, "rule": None} if value.get("record") == "survey" else {}
    return {name: _to_version_4(item) for name, item in value.items()} | added


# Step k takes the contents of a file from version k to version k + 1.
_STEPS = {1: version2.from_version_1, 2: version2.to_version_3, 3: _to_version_4}


def migrated(contents: dict[str, Any], version: int) -> dict[str, Any]:
    for step in range(version, VERSION):
        contents = _STEPS[step](contents)
    return contents
