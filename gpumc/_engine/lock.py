"""Keeping a second run away from a checkpoint that is in use.

The lock is the operating system's, on a file beside the checkpoint. So it ends with its process,
however that dies, and is not inherited by the processes that it starts.
"""

import contextlib
import errno
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

# The system's locks do not tell the threads of one process apart.
_held: set[tuple[int, Path]] = set()
_guard = threading.Lock()


class InUse(Exception):
    """Another run holds the lock."""


def _lock(descriptor: int) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other error means a file system without locks, which is no reason to refuse a run.
        if error.errno in (errno.EACCES, errno.EAGAIN):
            os.close(descriptor)
            raise InUse from None


def _acquire(path: Path) -> int | None:
    while True:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError:  # then the checkpoint cannot be written either, and that is reported
            return None
        _lock(descriptor)
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        os.close(descriptor)  # its last holder has removed it meanwhile


@contextlib.contextmanager
def locked(checkpoint: str) -> Iterator[None]:
    target = Path(os.path.realpath(checkpoint))
    path = target.with_name(f".{target.name[-200:]}.lock")
    key = os.getpid(), path
    with _guard:
        if key in _held:
            raise InUse
        descriptor = _acquire(path)
        _held.add(key)
    try:
        yield
    finally:
        if descriptor is not None:
            with contextlib.suppress(OSError):  # Windows keeps a file that is open
                path.unlink()
            os.close(descriptor)
        _held.discard(key)
