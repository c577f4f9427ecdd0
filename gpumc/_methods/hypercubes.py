"""VEGAS+'s stratification (Lepage, 2021), in two tiers that keep the host's work bounded.

The cube is cut into a limited number of cells, among which the points are reallocated. The kernels
cut each cell further, into one box for each of its pairs of points.
"""

from functools import lru_cache

import numpy as np

from .._core.batch import MAX_PAIRS, Boxes

_EVEN_SHARE = 0.25  # of the points go to all cells alike, whatever they seemed to need


def divisions(count: np.ndarray, dim: int) -> np.ndarray:
    """Shape (len(count), dim): as many equal parts as `count` allows, k or k + 1 to an axis, with
    the larger numbers first."""
    if not dim:
        return np.ones((len(count), 0), np.int64)
    log = np.log(np.maximum(count, 1)) + 1e-12
    k = np.floor(np.exp(log / dim))
    larger = np.floor((log - dim * np.log(k)) / np.log1p(1 / k))
    return (k[:, None] + (np.arange(dim) < larger[:, None])).astype(np.int64)


@lru_cache(maxsize=2)
def _places(shape: tuple[int, ...]) -> np.ndarray:
    """Each cell's position along each axis."""
    return np.arange(np.prod(shape))[:, None] // _strides(shape) % shape


def _strides(shape: tuple[int, ...]) -> np.ndarray:
    return np.cumprod((1, *shape[:-1]))


def carried_over(values: np.ndarray, old: tuple[int, ...], new: tuple[int, ...]) -> np.ndarray:
    """For each new cell, the value of the old cell that holds its centre."""
    return (
        values
        if old == new
        else values[(2 * _places(new) + 1) * old // (2 * np.array(new)) @ _strides(old)]
    )


def allocate(shape: tuple[int, ...], pairs: int, need: np.ndarray | None) -> Boxes:
    """At most `pairs` pairs, shared in proportion to `need` as nearly as whole boxes allow."""
    places = _places(shape)
    cells, dim = places.shape
    wanted = np.full(cells, pairs / cells)
    if need is not None:
        even = max(_EVEN_SHARE * pairs / cells, 1)
        wanted = even + (pairs - even * cells) * need / need.sum()
    wanted = np.clip(wanted, 1, MAX_PAIRS / 2)
    # The last axis takes up the slack; a cell with a large share needs fine steps there.
    last = np.maximum(wanted ** (1 / dim), np.minimum(np.minimum(wanted, 16), 512 * wanted / pairs))
    strata = np.empty((cells, dim), np.int64)
    strata[:, :-1] = divisions(wanted / last, dim - 1)[:, ::-1]
    step = strata[:, :-1].prod(axis=1)
    strata[:, -1], rest = np.divmod(wanted * (1 + 1e-13), step)
    order = np.argsort(-(rest / step).astype(np.float32), kind="stable")
    strata[order[np.cumsum(step[order]) <= pairs - strata[:, -1] @ step], -1] += 1
    width = 1 / np.array(shape)
    return Boxes(places * width, np.broadcast_to(width, places.shape), strata, step * strata[:, -1])
