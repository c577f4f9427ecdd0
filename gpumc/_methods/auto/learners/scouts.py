"""Following up a point where f is far larger than the warp expects.

A narrow peak beside a broad one is easily lost: the warp closes in on the broad one, and no later
point goes near the other. But the first look will often have touched its far tail, where f is tiny
and yet much larger than the warp's density explains. From each such point a small box climbs and
shrinks, as in the cross-entropy method (Rubinstein, 1999), until it holds what is there.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...._core.batch import Batch, Boxes
from ...._core.tally import Samples
from ...._sampling.maps.mixture import Mixture
from ...._sampling.weights import tempering
from ...._util.copies import changed
from ...._util.records import record
from ...cells import narrowest
from ..fits.bumps import Peaks
from ..fits.warp import Warp
from ..study import Study
from ..witnesses import Witnesses
from .base import Learner
from .warp import WarpLearner, warp_of

_SURPRISE = np.log(100)  # of f over the warp's density; less is the warp's ordinary misfit
_REACH = 2.2  # of a box from its centre, in standard deviations: less loses the peak as it moves
_WIDEST_SPACING = 0.3  # of the first look's points, which sets the size of the first boxes
_APART = 1.5  # spacings between two scouts, or they climb the same peak
_SHRINK = 3  # the most that a box shrinks in a round; faster, and it stops short of the peak
_MOST_ROUNDS = 7
_BOXES_AFFORDED = 8  # that the schedule must still have room for
# Points in a box, and the effective number that moves it: fewer make its steps erratic.
_POINTS, _POINTS_IN_FEW_AXES, _FEW_AXES = 128, 64, 4
_EFFECTIVE, _EFFECTIVE_AXES = 4, 8
# A find matters if its mass exceeds a share of the aim, or at least the second number; and if it
# adds so many times the warp's variance, taken as the last number at least.
_AIM_SHARE, _LEAST_MASS, _ADDED_VARIANCE, _LEAST_VARIANCE = 30, 1e-7, 10, 0.1


def _points_per_box(study: Study) -> int:
    return _POINTS_IN_FEW_AXES if study.task.dim <= _FEW_AXES else _POINTS


def _affordable(study: Study) -> bool:
    return study.schedule.affords(_BOXES_AFFORDED * _points_per_box(study))


def _relative(study: Study, warp: Warp, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Returns the logs of f over its integral, and of the warp's density."""
    return study.read(samples).log_f - study.log_total, warp.log_density(samples.x)


@record("learner.scouts", done="bool", peaks="peaks?")
@dataclass(frozen=True, eq=False)
class Scouts(Learner):
    peaks: Peaks | None  # where the scouts stand; when they are done, the finds that matter

    @classmethod
    def start(cls, study: Study) -> tuple[Self, Study] | None:
        """Sends scouts to a few distinct points of the first look, if any is a surprise."""
        fitted, look = study.outcome(WarpLearner), study.first_look
        if not (fitted and look and _affordable(study)):
            return None
        if fitted.astray or study.task.dim > Mixture.max_dim:
            return None
        x, (log_f, log_density) = look.x, _relative(study, fitted.warp, look)
        surprise, spacing = log_f - log_density, min(x.shape[1] ** (-1 / len(x)), _WIDEST_SPACING)
        left, chosen = surprise > _SURPRISE, []
        # The greatest surprises may all be in the main peak's tails, where nothing is to be found.
        for score in (surprise, surprise + log_f) * 2:
            if left.any():
                chosen.append(np.where(left, score, -np.inf).argmax())
                left &= abs(x - x[:, chosen[-1:]]).max(axis=0) > _APART * spacing
        if not chosen:
            return None
        centre, unknown = x[:, chosen].T.astype(np.float64), np.zeros(len(chosen))
        return cls(Peaks(centre, np.full(centre.shape, spacing / _REACH), unknown, unknown)), study

    def batch(self, study: Study) -> Batch:
        assert self.peaks is not None
        margin, reach = max(study.margin, narrowest(study.task)), _REACH * self.peaks.deviation
        lower, upper = (
            np.clip(self.peaks.centre + side * reach, margin, 1 - margin) for side in (-1, 1)
        )
        return study.probing(Boxes(lower, upper - lower), _points_per_box(study))

    def learn(self, study: Study, batch: Batch, samples: Samples) -> tuple[Self, Study]:
        warp = warp_of(study)
        assert warp and self.peaks and batch.boxes
        log_f, log_density = _relative(study, warp, samples)
        # What each point stands for.
        log_volume = np.log(batch.boxes.width).sum(axis=1) - np.log(batch.count)
        log_volume, count = log_volume.repeat(batch.count), len(batch.count)
        surprise, terms = (a.reshape(count, -1) for a in (log_f - log_density, log_f + log_volume))
        centre, deviation, arrived = _climbed(self.peaks, samples.x, surprise)
        log_mass, log_variance = (np.logaddexp.reduce(a, 1) for a in (terms, terms + surprise))
        peaks = Peaks(centre, deviation, log_mass, log_f.reshape(count, -1).max(axis=1))
        if not arrived and study.schedule.rounds < _MOST_ROUNDS and _affordable(study):
            return changed(self, peaks=peaks), study
        matters = log_mass > np.log(max(study.aim / _AIM_SHARE, _LEAST_MASS))
        matters &= log_variance > np.log(_ADDED_VARIANCE * max(warp.variance, _LEAST_VARIANCE))
        seen = Witnesses.of(samples.x, log_f + study.log_total, log_volume + np.log(batch.size))
        return (
            changed(self, peaks=peaks[matters] if matters.any() else None, done=True),
            changed(study, witnesses=(*study.witnesses, seen)),
        )


def _climbed(
    peaks: Peaks, x: np.ndarray, surprise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Moves each box toward its surprises, and says whether they have all arrived."""
    count, dim = peaks.centre.shape
    centre, deviation, arrived = peaks.centre.copy(), peaks.deviation.copy(), True
    for k, (points, logs) in enumerate(zip(x.reshape(dim, count, -1).swapaxes(0, 1), surprise)):
        if logs.max() > -np.inf:
            wanted = _EFFECTIVE + min(dim, _EFFECTIVE_AXES)
            power, weights = tempering(logs, np.ones(len(logs)), wanted)
            centre[k] = points @ weights / weights.sum()
            spread = np.sqrt((points - centre[k, :, None]) ** 2 @ weights / weights.sum())
            deviation[k] = np.maximum(spread, deviation[k] / _SHRINK)
            arrived &= power == 1
    return centre, deviation, arrived


def finds_of(study: Study) -> Peaks | None:
    scouts = study.outcome(Scouts)
    return scouts.peaks if scouts else None
