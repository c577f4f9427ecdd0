"""Learning a partition into boxes, for singular points, thin ridges and edges in few dimensions.

Each round explores the newest boxes and halves the neediest, behind the warp if that helps. The
tree stops at its share of the budget, or early if its first hundred boxes promise little.
"""

from dataclasses import dataclass
from typing import Self

from ...._core.batch import Batch
from ...._core.tally import Samples
from ...._sampling.maps.base import Chain
from ...._sampling.point_sets import unit_points
from ...._util.copies import changed
from ...._util.records import record
from ...cells import narrowest
from ...plans import Plan
from .. import tuning
from ..fits.tree import Tree, net_size
from ..fits.warp import Warp
from ..study import Study
from .base import Learner
from .bumps import far_ahead
from .edges import WIDEST_MARGIN
from .warp import warp_of
from .warped import warped_plan_of

_MOST_AXES = 6  # in more, a few cuts on each axis already use up the boxes
_LEAST_VARIANCE = (
    0.02  # that the warp must leave: below it, cutting the net costs more than it gains
)
_SHARE = 0.6  # in allowances
_MOST_CELLS = 2**16  # of a final batch, in which each box has so many replicates
_FEWEST_BOXES, _FEWEST_BOXES_BY_NAME = 60, 3  # a smaller tree seldom wins its trial
_REVIEW_AT, _LEAST_GAIN = 100, 1.2  # boxes, and the gain in variance that they must show
# The boxes go behind the warp if it is this concentrated; or if it leaves little variance, and has
# gained the factor given or takes out an end that rises as this power. Otherwise it only bends
# the features that the boxes should follow.
_CONCENTRATED, _LITTLE_VARIANCE, _WARP_GAIN, _SINGULAR_POWER = 1.5, 0.5, 30, 0.55
_MARGINS, _WIDEST_LEAST_BOX = 10, 0.01  # no box is cut below so many margins, up to this width


def _most_boxes(study: Study) -> int:
    schedule = study.schedule
    left = schedule.budget * tuning.LEARNING_SHARE - schedule.spent + schedule.learner_spent
    affordable = int(min(schedule.allowance * _SHARE, left)) // net_size(study.task.dim)
    return min(affordable, study.task.most_cells(_MOST_CELLS) // tuning.REPLICATES_IN_BOXES)


def _suits(study: Study, warp: Warp) -> bool:
    return (
        study.task.dim <= _MOST_AXES
        and warp.variance > _LEAST_VARIANCE
        and study.margin < WIDEST_MARGIN  # or its boxes would crowd where f fails
        and not far_ahead(study)
    )


def _warp_helps(study: Study, warp: Warp) -> bool:
    if warp.concentration() > _CONCENTRATED:
        return True
    gained = warp.variance < study.uniform_variance / _WARP_GAIN
    return warp.variance < _LITTLE_VARIANCE and (gained or warp.rises().max() > _SINGULAR_POWER)


@record("learner.tree", done="bool", tree="tree", maps="list of map")
@dataclass(frozen=True, eq=False)
class TreeLearner(Learner):
    tree: Tree
    maps: Chain

    plan_name = "tree"

    @classmethod
    def start(cls, study: Study) -> tuple[Self, Study] | None:
        warp, warped = warp_of(study), warped_plan_of(study)
        if not (warp and warped and study.allows("tree")):
            return None
        if _most_boxes(study) < (_FEWEST_BOXES_BY_NAME if study.only_plan else _FEWEST_BOXES):
            return None
        if not (study.only_plan or _suits(study, warp)):
            return None
        maps = warped.maps if _warp_helps(study, warp) else ()
        return cls(Tree.root(study.task.dim), maps), study

    def batch(self, study: Study) -> Batch:
        return study.probing(self.tree.unexplored(), net_size(study.task.dim), self.maps)

    def learn(self, study: Study, batch: Batch, samples: Samples) -> tuple[Self, Study]:
        u = unit_points(batch.points, batch.stream, batch.start, batch.count, False, batch.streams)
        target = study.read(samples)
        logs, signs = target.counted()
        tree = self.tree.explored(u, logs + target.log_jacobian, signs)
        least = max(min(_MARGINS * study.margin, _WIDEST_LEAST_BOX), narrowest(study.task))
        grown = tree.grown(_most_boxes(study), least)
        reviewed = len(self.tree.axis) < _REVIEW_AT <= len(tree.axis) and not study.only_plan
        done = len(grown.parent) == len(tree.parent) or (
            reviewed and tree.pruned()[2] < _LEAST_GAIN
        )
        return changed(self, tree=tree if done else grown, done=done), study

    def offer(self, study: Study) -> Study:
        boxes, shares, _ = self.tree.pruned()
        if len(shares) > 1:
            return study.offering(Plan("tree", "sobol", self.maps, boxes, shares))
        return study.offering(Plan("tree", maps=self.maps)) if study.only_plan else study
