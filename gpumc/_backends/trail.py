"""A small sample of the points at which a batched integrand was called, with its values there.

It costs no evaluation, and lets a run that continues this one tell whether f is still the same.
"""

import threading

import numpy as np

MOST_POINTS = 1024  # at least half as many are kept, which a change to 1% of them seldom escapes
_MOST_NUMBERS = 2**19
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and follow no pattern of a point set
_NONE = np.empty(0, np.intp)


class Trail:
    def __init__(self, numbers_per_point: int) -> None:
        self._most = max(min(MOST_POINTS, _MOST_NUMBERS // numbers_per_point), 2)
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []
        self._spacing = 1  # points that are evaluated, for each that is kept
        self._kept = self._owed = self._picked = 0
        self._lock = threading.Lock()

    def pick(self, count: int) -> np.ndarray:
        """Chooses which of the next so many points to keep."""
        with self._lock:
            while self._kept + count // self._spacing > self._most:
                self._parts = [(x[:, ::2], y[:, ::2]) for x, y in self._joined()]
                self._kept, self._spacing = self._kept - self._kept // 2, 2 * self._spacing
            number, self._owed = divmod(self._owed + count, self._spacing)
            self._kept, self._picked = self._kept + number, self._picked + number
            if number in (0, count):
                return np.arange(count) if number else _NONE
            turns = np.arange(self._picked - number, self._picked) * _GOLDEN
            return (turns % 1 * count).astype(np.intp)

    def keep(self, x: np.ndarray, y: np.ndarray) -> None:
        if x.shape[1]:
            with self._lock:
                self._parts.append((x, y))

    def _joined(self) -> list[tuple[np.ndarray, np.ndarray]]:
        if len(self._parts) < 2:
            return self._parts
        x, y = zip(*self._parts)
        return [(np.hstack(x), np.hstack(y))]

    def samples(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The points and their values, or nothing if none is kept yet."""
        with self._lock:
            return list(self._joined())
