"""Regions with flat faces, from the graph: simplices, ordered variables, orthants.

Where f is 0 unless some comparisons hold, those that are linear in x become bounds on one axis
after another. Any others stay in f.
"""

import math
from dataclasses import replace

import numpy as np

from ..._problem.shapes.cuts import Cuts
from ..._tracing.support import Gap, Junction, compact
from .landscape import Landscape

_MOST_FACES, _MOST_NEW_FACES = 256, 32  # in all, and from doing away with one axis
_MOST_TERMS = 2**14  # of all bounds, which every point goes through
_FLAT = 1e-12  # a slope, beside the largest of its face, that is only rounding
_NEAR = 1e-3  # a distance from a bound, at which the later intervals show how they shrink
_TYPICAL = 64  # points


def cuts_of(land: Landscape) -> Cuts | None:
    domain = land.usual.domain
    normal = bool(domain.normal.all())
    if domain.normal.any() != normal or not (land.graph and land.support):
        return None
    support = land.support
    sides = support.sides if isinstance(support, Junction) and support.every else (support,)
    gaps = [own for own in sides if isinstance(own, Gap) and not own.exponent]
    gaps = [own for own in gaps if land.graph.affine[list(own.slots)].all()][:_MOST_FACES]
    if not gaps or land.usual.outputs > len(land.focus):
        return None
    # A face has its slopes and then its constant, and is positive inside.
    width = np.diff(domain.ends)[:, 0]
    steps = np.where(np.isfinite(width) & (not normal), width, 1)
    x = np.hstack([np.zeros((land.dim, 1)), np.diag(steps)])
    slots, faces_only = compact(Junction(True, tuple(gaps)))
    assert isinstance(faces_only, Junction)
    margins = faces_only.margins(land.graph.evaluate(x, slots))
    faces = np.column_stack([(margins[:, 1:] - margins[:, :1]) / steps, margins[:, 0]])
    faces = faces[faces[:, :-1].any(axis=1)]
    if not (len(faces) and np.isfinite(faces).all()):
        return None
    cuts = _turned(faces, domain.ends) if normal else _eliminated(faces, domain.ends, steps)
    if not cuts or np.count_nonzero(cuts.slopes) > _MOST_TERMS:
        return None
    cuts = cuts if normal else replace(cuts, powers=_powers(cuts))
    logs = _log_weights(cuts, land.uniform(_TYPICAL))
    return replace(cuts, unit=float(logs.max())) if logs.max() > -np.inf else None


def share(cuts: Cuts, u: np.ndarray) -> float:
    """Estimates the share of the usual points that lie within the cuts."""
    usual = np.log(np.diff(cuts.ends)).sum() if cuts.turn is None else 0
    logs = _log_weights(cuts, u.astype(float)) + cuts.unit - np.nan_to_num(usual, posinf=0)
    return float(np.exp(np.minimum(logs, 0)).mean())


def _as_cuts(faces: np.ndarray, ends: np.ndarray, turn: np.ndarray | None) -> Cuts:
    """Solves each face for the last axis that it involves."""
    dim, rows = len(ends), np.arange(len(faces))
    axes = dim - 1 - (faces[:, -2::-1] != 0).argmax(axis=1)
    solved, sides = -faces / faces[rows, axes, None], (faces[rows, axes] < 0).astype(int)
    solved[rows, axes] = 0
    return Cuts(ends, turn, axes, sides, solved[:, :-1].copy(), solved[:, -1].copy(), np.zeros(dim))


def _eliminated(faces: np.ndarray, ends: np.ndarray, steps: np.ndarray) -> Cuts | None:
    """Does away with the axes from the last to the first, as Fourier and Motzkin did: each lower
    bound must lie below each upper one. Leaving some of those out only wastes points."""
    dim, kept, faces = len(ends), [], _binding(faces, ends, steps)
    if not len(faces):
        return None
    for k in reversed(range(dim)):
        limits = np.zeros((2, dim + 1))
        limits[:, k], limits[:, -1] = (1, -1), ends[k] * (-1, 1)
        own = np.vstack([limits[np.isfinite(ends[k])], faces[faces[:, k] != 0]])
        own /= abs(own[:, k, None])
        lower, upper = own[own[:, k] > 0], own[own[:, k] < 0]
        if not (len(lower) and len(upper)):
            return None
        # Those with a limit come first, as they alone keep a simplex or an ordering whole.
        first, second = np.indices((len(lower), len(upper))).reshape(2, -1)
        order = np.argsort(np.minimum(first, second), kind="stable")
        new = _binding(lower[first[order]] + upper[second[order]], ends, steps)
        faces = np.vstack([faces[faces[:, k] == 0], new[:_MOST_NEW_FACES]])[:_MOST_FACES]
        kept.append(own)
    return _as_cuts(np.vstack(kept), ends, None)


def _binding(faces: np.ndarray, ends: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Keeps the faces that cut something off the box."""
    rises = abs(faces[:, :-1]) * steps
    faces[:, :-1] *= rises > _FLAT * rises.max(axis=1, keepdims=True)
    slopes = faces[:, :-1]
    least = np.where(slopes == 0, 0, slopes * np.where(slopes > 0, *ends.T)).sum(axis=1)
    return faces[slopes.any(axis=1) & (least + faces[:, -1] < -_FLAT * rises.max(axis=1))]


def _turned(faces: np.ndarray, ends: np.ndarray) -> Cuts | None:
    """Turns normal inputs so that each face involves one more axis. The face that is least likely
    to hold, given the mean so far, comes next (Gibson, Glasbey and Elston, 1994)."""
    from scipy.special import log_ndtr

    faces = faces / np.linalg.norm(faces[:, :-1], axis=1, keepdims=True)
    rest, mean, directions = faces[:, :-1].copy(), np.zeros(len(ends)), []
    while (open_ := (lengths := np.linalg.norm(rest, axis=1)) > _FLAT**0.5).any():
        bounds = np.where(open_, -(faces[:, :-1] @ mean + faces[:, -1]) / lengths, -np.inf)
        bound, own = bounds.max(), bounds.argmax()
        directions.append(direction := rest[own] / lengths[own])
        mean += direction * np.exp(-(bound**2) / 2 - log_ndtr(-bound)) / math.sqrt(2 * math.pi)
        rest -= np.outer(rest @ direction, direction)
    if len(directions) < 2:  # one edge is left to the fit that also follows f along it
        return None
    turn, triangle = np.linalg.qr(np.column_stack([*directions, np.eye(len(ends))]))
    turn *= np.where(triangle.diagonal() < 0, -1, 1)
    slopes = faces[:, :-1] @ turn
    slopes *= abs(slopes) > _FLAT
    if slopes[:, len(directions) :].any():  # faces that are nearly alike, but not quite
        return None
    return _as_cuts(np.column_stack([slopes, faces[:, -1]]), ends, turn)


def _log_weights(cuts: Cuts, u: np.ndarray) -> np.ndarray:
    change = cuts.apply(u)
    return np.where(change.inside, change.logs[0], -np.inf)


def _powers(cuts: Cuts) -> np.ndarray:
    """Measures how the weight falls toward each bound, from a point at which it is large."""
    dim = len(cuts.ends)
    starts = np.tile([1 / (dim + 1), 0.5, dim / (dim + 1)], (dim, 1))
    start = starts[0, _log_weights(cuts, starts).argmax()]
    u, axes = np.full((dim, 4, dim), start), np.arange(dim)
    u[axes, :, axes] = 1 - _NEAR, 1 - _NEAR**2, _NEAR, _NEAR**2
    logs = _log_weights(cuts, u.reshape(dim, -1)).reshape(2, 2, dim)
    upper, lower = np.nan_to_num(
        np.round(np.diff(logs, axis=1)[:, 0] / np.log(_NEAR)), posinf=0, neginf=0
    )
    return np.where(upper * lower, 0, np.maximum(upper, 0) - np.maximum(lower, 0))
