from dataclasses import dataclass

from .quasi import Quasi


@dataclass(frozen=True)
class Auto(Quasi):
    kind: str = "sobol"
