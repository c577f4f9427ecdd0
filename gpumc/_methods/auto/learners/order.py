"""The learners, in the order of their turns. Each may read what the earlier ones found."""

from .base import Learner
from .bumps import BumpsLearner
from .edges import EdgeProbe
from .look import FirstLook
from .nets import PlainNets
from .scouts import Scouts
from .tree import TreeLearner
from .warp import WarpLearner
from .warped import WarpedPlan

LEARNERS: tuple[type[Learner], ...] = (
    FirstLook,
    EdgeProbe,
    WarpLearner,
    Scouts,
    WarpedPlan,
    BumpsLearner,
    TreeLearner,
    PlainNets,
)

# The plans that a user can ask for by name.
NAMED_PLANS = {kind.plan_name: kind for kind in LEARNERS if kind.plan_name}
