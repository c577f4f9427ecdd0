"""An expression as a kernel takes it: C++ text, and the numbers that are its arguments."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from .expression import Expression
from .graph import Node
from .printer import Code, print_graph
from .reciprocals import with_reciprocals


@dataclass(frozen=True)
class Program:
    code: Code
    numbers: np.ndarray

    @classmethod
    def of(cls, expression: Expression, dtype: np.dtype) -> "Program":
        shape = _Shape(expression.structure, expression.nodes, expression.outputs)
        (code, inverted), numbers = _print(shape, True), expression.numbers.copy()
        if len(inverted):
            divisors, least = abs(numbers[inverted]), float(np.finfo(dtype).tiny)
            if ((least < divisors) & (divisors < 1 / least)).all():
                numbers[inverted] = 1 / numbers[inverted]
            else:
                code = _print(shape, False)[0]
        with np.errstate(over="ignore"):
            return cls(code, numbers.astype(dtype))


@dataclass(frozen=True)
class _Shape:
    """An expression without its numbers, by which printed code is cached."""

    structure: tuple[Any, ...]
    nodes: list[Node] = field(compare=False)
    outputs: np.ndarray = field(compare=False)


@lru_cache(maxsize=64)
def _print(shape: _Shape, reciprocals: bool) -> tuple[Code, np.ndarray]:
    """Prints the code, and lists the places of the numbers whose reciprocals it expects."""
    nodes, inverted = shape.nodes, np.empty(0, np.intp)
    if reciprocals and any(node.op == "divide" for node in nodes):
        nodes, inverted = with_reciprocals(nodes, shape.outputs)
    return print_graph(nodes, shape.outputs), inverted
