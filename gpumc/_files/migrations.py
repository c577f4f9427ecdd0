"""The format's version, and the steps that bring the plain data of each earlier one up to it."""

from typing import Any

from . import version2

VERSION = 3

# Step k takes the contents of a file from version k to version k + 1.
_STEPS = {1: version2.from_version_1, 2: version2.to_version_3}


def migrated(contents: dict[str, Any], version: int) -> dict[str, Any]:
    for step in range(version, VERSION):
        contents = _STEPS[step](contents)
    return contents
