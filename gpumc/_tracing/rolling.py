"""Rolls the steps that a Python loop left in a trace back into a C++ loop.

A compiler's time grows faster than the number of lines. So lines are compared with their numbers
and variables taken out, and a stretch that repeats is printed once. What a step hands to the next
stays in a variable. What is needed later than that is kept in the scratch array `t`.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A variable, or a whole number that is no part of a name or of a literal.
_TOKEN = re.compile(r"(\bv[\d_]+|(?<![\w.+-])\d+(?![\w.]))")
_FEWEST_STEPS, _FEWEST_LINES = 4, 48
_WINDOWS = 1, 8, 64  # lengths of the stretches whose recurrences suggest a period


class _Run(NamedTuple):
    start: int
    period: int
    steps: int

    @property
    def end(self) -> int:
        return self.start + self.period * self.steps


def rolled(
    lines: list[str], allocate: Callable[[int], int], subscript: Callable[[np.ndarray], str]
) -> list[str]:
    """Returns lines that do the same, or `lines` itself if nothing repeats.

    `allocate` reserves so many places in `t`; `subscript` writes numbers as a function of `k`.
    """
    roller = _Roller(lines, allocate, subscript)
    return roller.lines() if roller.runs else lines


def _periods(shapes: np.ndarray) -> set[int]:
    periods, digests, width = set[int](), shapes.astype(np.uint64), 1
    while width <= _WINDOWS[-1] and len(digests) > width:
        if width in _WINDOWS:
            order = np.argsort(digests, kind="stable")
            gaps = np.diff(order)[np.diff(digests[order]) == 0]
            common = [gap for gap, _ in Counter(gaps.tolist()).most_common(8)]
            periods |= {gap * times for gap in common for times in (1, 2, 3, 4)}
        factor = np.uint64(pow(0x9E3779B97F4A7C15, width, 2**64))
        digests, width = digests[:-width] * factor + digests[width:], 2 * width
    return periods


def _runs(shapes: np.ndarray, reach: np.ndarray) -> list[_Run]:
    """Finds stretches that repeat. `reach` says how far back each line's operands are defined."""
    found = []
    for period in _periods(shapes):
        if period * _FEWEST_STEPS <= len(shapes):
            earlier, later = reach[:-period], reach[period:]
            alike = ((earlier == later) | (later > period)).all(axis=1)
            alike &= shapes[:-period] == shapes[period:]
            edges = np.flatnonzero(np.diff(alike, prepend=False, append=False)).reshape(-1, 2)
            edges = edges[np.diff(edges)[:, 0] + period >= _FEWEST_LINES]
            found += [(start - end, period, start, end + period) for start, end in edges.tolist()]
    runs, taken = [], np.zeros(len(shapes), bool)
    for _, period, start, end in sorted(found):  # those that save the most lines first
        free = np.flatnonzero(np.diff(~taken[start:end], prepend=False, append=False))
        for first, last in (start + free.reshape(-1, 2)).tolist():
            run = _Run(first, period, (last - first) // period)
            if run.steps >= _FEWEST_STEPS and run.end - first >= _FEWEST_LINES:
                taken[first : run.end] = True
                runs.append(run)
    return sorted(runs)


class _Roller:
    def __init__(
        self,
        lines: list[str],
        allocate: Callable[[int], int],
        subscript: Callable[[np.ndarray], str],
    ) -> None:
        self.allocate, self.subscript = allocate, subscript
        self.pieces = [_TOKEN.split(line) for line in lines]  # tokens are at the odd places
        self.home: dict[str, int] = {}  # the line that defines each variable
        self.reads: list[list[int]] = []  # for each line, those whose variables it reads
        shapes: dict[tuple[str | bool, ...], int] = {}
        numbered = []
        for number, pieces in enumerate(self.pieces):
            names = [token for token in pieces[1::2] if token[0] == "v"]
            if pieces[0] == "const real ":
                self.home[names.pop(0)] = number
            self.reads.append([self.home[name] for name in names])
            shape = (*pieces[::2], *[token[0] == "v" for token in pieces[1::2]])
            numbered.append(shapes.setdefault(shape, len(shapes)))
        reach = np.zeros((len(lines), max(map(len, self.reads))), np.int64)
        for number, reads in enumerate(self.reads):
            reach[number, : len(reads)] = [number - read for read in reads]
        self.runs = _runs(np.array(numbered), reach)
        self.run_of: list[_Run | None] = [None] * len(lines)
        for run in self.runs:
            self.run_of[run.start : run.end] = [run] * (run.end - run.start)
        # These three know a line in a run by the first step's.
        self.address: dict[int, int] = {}  # in `t`
        self.carried: dict[int, str] = {}  # with the variable's initial value
        self.text: dict[int, str] = {}

    def lines(self) -> list[str]:
        for number, run in enumerate(self.run_of):
            if run is None or number < run.start + run.period:
                self.text[number] = self._line(number, run)
        starts, lines = {run.start: run for run in self.runs}, []
        for number, run in enumerate(self.run_of):
            if run is None:
                lines += self._statements(number, "")
            elif number in starts:
                lines += self._loop(run)
        return lines

    def _loop(self, run: _Run) -> list[str]:
        body = range(run.start, run.start + run.period)
        carried = {self._name(n): self.carried[n] for n in body if n in self.carried}
        return [
            *[f"real last_{name} = {initial};" for name, initial in carried.items()],
            f"for (int k = 0; k < {run.steps}; k++) {{",
            *[f"  {line}" for number in body for line in self._statements(number, " + k")],
            *[f"  last_{name} = {name};" for name in carried],
            "}",
        ]

    def _statements(self, number: int, step: str) -> list[str]:
        if number not in self.address:
            return [self.text[number]]
        return [self.text[number], f"t[{self.address[number]}{step}] = {self._name(number)};"]

    def _name(self, number: int) -> str:
        return self.pieces[number][1]

    def _line(self, number: int, run: _Run | None) -> str:
        pieces = list(self.pieces[number])
        steps = self.pieces[number : run.end : run.period] if run else [pieces]
        for place in range(3 if pieces[0] == "const real " else 1, len(pieces), 2):
            tokens = [step[place] for step in steps]
            if tokens[0][0] == "v":
                pieces[place] = self._read(np.array([self.home[name] for name in tokens]), run)
            elif len(set(tokens)) > 1:
                pieces[place] = f"({self.subscript(np.array(tokens, np.int64))})"
        return "".join(pieces)

    def _read(self, homes: np.ndarray, run: _Run | None) -> str:
        """The expression for the variable that line homes[k] defines, in step k."""
        first = int(homes[0])
        if run is None or (homes == first).all():
            return self._afterwards(first)
        if (np.diff(homes) == run.period).all() and first >= run.start - run.period:
            if first >= run.start:
                return self._name(first)
            self.carried[first + run.period] = self._afterwards(first)
            return f"last_{self._name(first + run.period)}"
        return f"t[{self.subscript(np.array([self._kept(home) for home in homes.tolist()]))}]"

    def _afterwards(self, number: int) -> str:
        """The expression for a line's variable, once any loop that holds the line has ended."""
        if (run := self.run_of[number]) is None:
            return self._name(number)
        if number < run.end - run.period:
            return f"t[{self._kept(number)}]"
        first = run.start + (number - run.start) % run.period
        self.carried.setdefault(first, "splat(0)")
        return f"last_{self._name(first)}"

    def _kept(self, number: int) -> int:
        """Gives a line's variable a place in `t`."""
        run = self.run_of[number] or _Run(number, 1, 1)
        step, place = divmod(number - run.start, run.period)
        if run.start + place not in self.address:
            self.address[run.start + place] = self.allocate(run.steps)
        return self.address[run.start + place] + step
