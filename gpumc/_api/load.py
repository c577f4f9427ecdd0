"""`load`: reading a saved result."""

import os

from .._engine import saved
from .._results.result import Result
from .._util.public import public


@public
def load(path: str | os.PathLike[str]) -> Result:
    """Read what `Result.save` wrote, or the estimate so far in a checkpoint.

    The result can be given to `integrate(..., resume=result)` on any backend.
    """
    result = saved.read(path).result
    if result is None:
        raise ValueError(
            f"{os.fspath(path)} is the checkpoint of a run that has no estimate yet; "
            "repeat the call that made it to continue"
        )
    return result
