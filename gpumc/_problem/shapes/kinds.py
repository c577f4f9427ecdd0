"""The changes of variable that can take the place of a domain's own."""

from .cuts import Cuts
from .folds import Folds
from .shape import Shape

AnyShape = Shape | Folds | Cuts
