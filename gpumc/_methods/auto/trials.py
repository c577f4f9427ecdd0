"""A short run of each plan on offer, and the choice between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.batch import Batch, power_of_two_below
from ..._core.tally import Tally
from ..._results.estimate import Estimate
from ..._util.copies import changed
from ..._util.records import record
from ..blocks import Streams
from ..quasi import replicate_estimate
from . import tuning
from .study import Study

MOST_REPLICATES = 16  # each takes a stream, after the learners' own
_ROUND_OFF = 1e-15  # relative: no trial is credited with less error


@record("trial", magnitude="real[n]", variance="real[n]", predicted="real[n]")
@dataclass(frozen=True, eq=False)
class Trial:
    """What one plan's trial showed of each output that counts, as logs to base 2."""

    magnitude: np.ndarray
    variance: np.ndarray
    predicted: np.ndarray  # variance of the final run

    @classmethod
    def of(
        cls, streams: Streams, batch: Batch, tally: Tally, outputs: np.ndarray, final_points: int
    ) -> "Trial":
        design, count = streams.design, len(streams.numbers)
        estimate = replicate_estimate(streams.absorbed(batch, tally), batch.points.dim)
        assert estimate is not None
        random = Estimate.of_cells(tally, np.tile(design.volumes / count, count)).variance[outputs]
        floor = (_ROUND_OFF * estimate.size[outputs]) ** 2 + 1e-300
        variance, exponent = estimate.variance[outputs] + floor, estimate.exponent[outputs]
        # The gain over random points grows as a power of a net's length; the trial fixes the power.
        gain = np.log2(np.maximum(random / variance, 1))
        length = design.sizes / design.size @ np.log2(design.sizes * streams.target)
        power = np.minimum(gain / max(length - 1, 2), tuning.STEEPEST_GAIN)
        growth = np.log2(final_points / tuning.REPLICATES / (batch.size / count))
        predicted = np.log2(variance * batch.size / final_points) - power * growth
        with np.errstate(divide="ignore"):
            magnitude = np.log2(abs(estimate.value[outputs])) + exponent
        return cls(magnitude, np.log2(variance) + 2 * exponent, predicted + 2 * exponent)


@record("trials", size="count", done="list of trial")
@dataclass(frozen=True, eq=False)
class Trials:
    size: int  # points in each
    done: tuple[Trial, ...] = ()

    @classmethod
    def start(cls, study: Study) -> tuple["Trials", Study]:
        """Gives the trials what is left over once the final replicates have a round length."""
        plans, budget = study.plans, study.schedule.budget
        left, kinds = budget - study.schedule.spent, len({plan.label for plan in plans})
        least = min(budget // tuning.TRIAL_SHARE * kinds, budget // tuning.ALL_TRIALS_SHARE)
        length = power_of_two_below((left - least) // tuning.REPLICATES)
        size = (least + (left - least) % length) // len(plans)
        tried = tuple(plan for plan in plans if size >= tuning.TRIAL_POINTS_PER_CELL * plan.cells)
        # What only the learners needed would swell every checkpoint from here on.
        study = changed(study, plans=tried or plans[:1], first_look=None, finished=())
        if len(study.plans) == 1:
            reason = "as asked" if study.only_plan else "no other plan came near it in training"
            study = study.choosing(study.plans[0], reason)
        return cls(size), study

    def _streams(self, study: Study) -> Streams:
        plan = study.plans[len(self.done)]
        many = plan.cells > tuning.MANY_TRIAL_CELLS
        fewest = tuning.TRIAL_REPLICATES_IN_BOXES if many else tuning.TRIAL_REPLICATES
        design, steps = plan.design(self.size // fewest)
        count = min(self.size // (design.size * steps), MOST_REPLICATES)
        return Streams(design, range(study.stream + 1, study.stream + 1 + count), target=steps)

    def batch(self, study: Study) -> Batch:
        streams = self._streams(study)
        return streams.design.batch(study.task, streams.numbers, np.array([0, streams.target]))

    def absorbed(self, study: Study, batch: Batch, tally: Tally) -> tuple["Trials", Study]:
        assert study.balance is not None
        counts = study.balance > -np.inf
        final_points = study.schedule.final_points
        trial = Trial.of(self._streams(study), batch, tally, study.kept[counts], final_points)
        done = (*self.done, trial)
        if len(done) == len(study.plans):
            study = _decided(study, done, study.balance[counts] - study.log_total)
        return Trials(self.size, done), study


def _shortfalls(trials: Sequence[Trial]) -> np.ndarray:
    """Finds how far each trial falls short of another, where chance cannot explain it: the log of
    the square, to base 2."""
    magnitude = np.array([trial.magnitude for trial in trials])
    variance = np.array([trial.variance for trial in trials])
    top = np.maximum(np.maximum(magnitude, variance / 2).max(axis=0), -1e290)
    value, spread = np.exp2(magnitude - top), np.exp2(variance - 2 * top)
    gap = value[None] - value[:, None]
    gap = np.where(gap > tuning.SHORTFALL * np.sqrt(spread[None] + spread[:, None]), gap, 0)
    with np.errstate(divide="ignore"):
        return 2 * (np.log2(gap.max(axis=1)) + top)


def _decided(study: Study, trials: Sequence[Trial], scales: np.ndarray) -> Study:
    """Chooses the winner. `scales` are the natural logs of what makes each error a relative one."""
    plans = study.plans
    variances = np.logaddexp2([trial.predicted for trial in trials], _shortfalls(trials))
    scores = np.logaddexp2(
        np.logaddexp2.reduce(variances + 2 * scales / np.log(2), axis=1),
        np.log2([plan.exposure + plan.blind**2 for plan in plans]),
    )
    # A trial is noisy, so a plan must win by its handicap over the simpler ones.
    best = int((scores + [plan.handicap for plan in plans]).argmin())
    ratios = np.exp2(np.clip((scores - scores[best]) / 2, -99, 99))
    others = [f"{plan.label} {ratios[k]:.2g}x" for k, plan in enumerate(plans) if k != best]
    reason = f"trials put the error of the others at: {', '.join(others)}"
    close = " (a narrow lead goes to the simpler plan)" * bool(ratios.min() < 1)
    return study.choosing(plans[best], reason + close)
