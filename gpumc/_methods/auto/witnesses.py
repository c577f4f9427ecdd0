"""The heaviest samples of training, kept to test the plans.

Learning can lose a peak that an early round touched, and a short trial of the plan will not find
it again. The witnesses show whether the plan still covers it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._util.records import record
from ..plans import Plan
from . import tuning


@record("witnesses", x="real[dim,n]", log_f="real[n]", log_mass="real[n]")
@dataclass(frozen=True, eq=False)
class Witnesses:
    x: np.ndarray
    log_f: np.ndarray
    log_mass: np.ndarray  # what each contributed to its round's estimate of the integral of |f|

    @classmethod
    def of(cls, x: np.ndarray, log_f: np.ndarray, log_jacobian: np.ndarray) -> "Witnesses":
        log_mass = log_f + log_jacobian - np.log(len(log_f))
        place = max(len(log_mass) - tuning.WITNESSES, 0)
        heaviest = (log_mass >= max(np.partition(log_mass, place)[place], -1e308)).nonzero()[0]
        heaviest = heaviest[(-log_mass[heaviest]).argsort(kind="stable")[: tuning.WITNESSES]]
        return cls(x[:, heaviest].astype(np.float64), log_f[heaviest], log_mass[heaviest])


def witnessed(plan: Plan, witnesses: Sequence[Witnesses], log_total: float, points: int) -> Plan:
    """Marks a plan with the risks, in a run of so many points, that are too rare for a trial."""
    x, log_f, log_mass = (
        np.concatenate(parts, -1) for parts in zip(*(vars(w).values() for w in witnesses))
    )
    batch = np.repeat(np.arange(len(witnesses)), [len(w.log_f) for w in witnesses])
    term = np.exp(np.minimum(log_f - plan.log_density(x) - log_total, 200)) / points
    mass = np.exp(np.minimum(log_mass - log_total, 0)) * (term > tuning.NOTABLE_TERM / points**0.5)
    missed = term > tuning.MISSED_TERM * np.bincount(batch, mass)[batch]
    lost = float(np.bincount(batch, mass * missed).max())
    exposure = float(np.bincount(batch, mass * ~missed * term).max()) + lost**2
    return replace(plan, lost=lost, exposure=exposure)
