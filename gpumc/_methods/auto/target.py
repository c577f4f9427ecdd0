"""What a training batch says about the integrand, and which outputs the plan must serve."""

from dataclasses import dataclass

import numpy as np

from ..._core.tally import Samples
from ..outline import Outline

_MOST_KEPT = 64
_WITNESSES = 96


def kept_outputs(outline: Outline, only_focus: bool) -> np.ndarray:
    """The lines in focus, then the first of the others."""
    others = range(0 if only_focus else min(outline.probe.outputs, _MOST_KEPT))
    return np.array([*outline.focus, *(k for k in others if k not in outline.focus)])


@dataclass(frozen=True, eq=False)
class Target:
    """The samples in logarithms, which hold any range. `logs` and `signs` have a line for each
    kept output."""

    x: np.ndarray
    logs: np.ndarray
    signs: np.ndarray
    log_jacobian: np.ndarray

    @classmethod
    def of(cls, samples: Samples, log: bool) -> "Target":
        y = samples.y.astype(np.float64)
        with np.errstate(divide="ignore"):
            logs, log_jacobian = y if log else np.log(abs(y)), np.log(samples.jacobian, dtype=float)
        logs = np.where(log_jacobian > -np.inf, logs, -np.inf)
        return cls(samples.x, logs, np.ones_like(y) if log else np.sign(y), log_jacobian)

    def balance(self, parts: int) -> np.ndarray:
        """For each line, the log of the factor with which it counts; -inf if it does not.

        A plan that suits the output in focus also suits those that it bounds, such as its parts
        or moments. Any other output would be starved, so it counts as much as the focus.
        """
        factors = np.zeros(len(self.logs))
        if len(factors) == parts:
            return factors
        focus = np.logaddexp.reduce(self.logs[:parts])
        masses = np.logaddexp.reduce(self.logs + self.log_jacobian, axis=1)
        own = np.logaddexp.reduce(masses[:parts])
        free = (self.logs[parts:] > focus + np.log(100)).any(axis=1)
        factors[parts:] = -np.inf
        factors[parts:][free] = (own if own > -np.inf else 0) - masses[parts:][free]
        return factors

    def weighted(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The logs and signs of the lines that count."""
        counted = factors > -np.inf
        return self.logs[counted] + factors[counted, None], self.signs[counted]

    def log_size(self, factors: np.ndarray) -> np.ndarray:
        logs = self.weighted(factors)[0]
        return logs[0] if len(logs) == 1 else np.logaddexp.reduce(2 * logs) / 2


@dataclass(frozen=True, eq=False)
class Witnesses:
    """The heaviest samples of a training batch. Learning can lose a peak that an early batch
    touched; these show whether a plan still covers it."""

    x: np.ndarray
    log_f: np.ndarray
    log_mass: np.ndarray  # what each contributed to that batch's estimate of the integral of |f|

    @classmethod
    def of(cls, x: np.ndarray, log_f: np.ndarray, log_jacobian: np.ndarray) -> "Witnesses":
        log_mass = log_f + log_jacobian - np.log(len(log_f))
        place = max(len(log_mass) - _WITNESSES, 0)
        heaviest = (log_mass >= max(np.partition(log_mass, place)[place], -1e308)).nonzero()[0]
        heaviest = heaviest[(-log_mass[heaviest]).argsort(kind="stable")[:_WITNESSES]]
        return cls(x[:, heaviest].astype(np.float64), log_f[heaviest], log_mass[heaviest])
