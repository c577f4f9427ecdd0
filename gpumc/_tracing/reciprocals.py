"""Dividing by one of the integrand's own numbers, as a multiplication by its reciprocal.

That is several times quicker, and changes the quotient by a rounding. So it is done only where the
outputs follow from the quotient by steps that a rounding cannot flip or take out of their domain.
"""

import numpy as np

from .graph import Node
from .operations import OPERATIONS


def with_reciprocals(nodes: list[Node], outputs: np.ndarray) -> tuple[list[Node], np.ndarray]:
    """The rewritten nodes, and the places of the numbers that must be inverted for them."""
    bases = np.array([node.base for node in nodes])
    delicate = np.zeros(nodes[-1].base + nodes[-1].size, bool)
    readers = np.zeros(len(nodes), int)
    readers[bases.searchsorted(outputs, "right") - 1] = 1
    divisions = []
    for k, node in reversed(list(enumerate(nodes))):
        feeds_delicate = delicate[node.base : node.base + node.size].any()
        for place, slots in enumerate(node.operands):
            forgiving = place in OPERATIONS[node.op].forgives
            delicate[slots] |= feeds_delicate or not forgiving
            owners = bases.searchsorted(slots.ravel(), "right") - 1
            readers[owners] += 1
            if (node.op, place) == ("divide", 1) and not feeds_delicate and np.ptp(owners) == 0:
                divisions.append((k, owners[0]))
    rewritten, inverted = list(nodes), list[int]()
    for k, owner in divisions:
        divisor = nodes[owner]
        if divisor.kind == "number" and readers[owner] == 1:
            rewritten[k] = nodes[k]._replace(op="multiply")
            inverted += range(divisor.detail, divisor.detail + divisor.size)
    return rewritten, np.array(inverted, np.intp)
