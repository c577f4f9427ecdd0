"""What an integration returns."""

import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._files import archive, migrations, records, version2
from .._util import options, tables
from .._util.public import public
from .._util.records import record
from . import diagnostics, propagation
from .estimate import Estimate
from .notation import formatted, with_error
from .reading import Reading


@public
@record("iteration", value="any", error="any", n_evals="count")
class Iteration(NamedTuple):
    """One iteration of VEGAS on its own; for other methods, the estimate of one round."""

    value: Any
    error: Any
    n_evals: int


@public
@record(
    "result",
    {"reading": "_reading", "notes": "_notes", "run": "_run", "deviations": "_deviations"},
    value="any",
    error="any",
    covariance="any",
    n_evals="count",
    converged="bool",
    chi2_dof="float?",
    q_value="float?",
    iterations="list of iteration",
    warnings="list of str",
    method="str",
    backend="str",
    fused="bool",
    seed="int",
    seconds="float",
    hit_fraction="float",
    grid="real[dim,edges]?",
    reading="reading",
    notes="list of str",
    run="stored run?",
    log_evidence="result?",
    deviations="real[replicates,outputs]?",
)
@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An integral and its error. It unpacks as `value, error = result`.

    `float(result)` and f"{result:.3f}" give the value.

    Attributes
    ----------
    value, error
        The estimate and one standard error, each with the structure that `f` returns. A complex
        value has one real error, that of its distance from the truth.
    covariance
        A square matrix over the flattened outputs; None above 64 real numbers.
    n_evals
        Evaluations of `f`, training and resumed runs included.
    converged
        False if a tolerance was asked for and not met, or the run was interrupted.
    chi2_dof, q_value
        How well independent iterations agree; None where there are none.
    iterations
        An `Iteration` for each.
    warnings
        Reasons for doubt, each also raised as an `IntegrationWarning`.
    method, backend, fused
        What ran, and how.
    seed
        The integer that repeats the run.
    seconds
        Wall time, compiling included.
    hit_fraction
        The share of the estimate's samples at which `f` was not zero.
    grid
        After VEGAS, its bin edges in the unit cube, of shape (dim, bins + 1).
    log_evidence
        After `expect(log_density=...)`, a `Result` for the log of the density's integral.
    """

    value: Any
    error: Any
    covariance: np.ndarray | None
    n_evals: int
    converged: bool
    chi2_dof: float | None
    q_value: float | None
    iterations: tuple[Iteration, ...]
    warnings: tuple[str, ...]
    method: str
    backend: str
    fused: bool
    seed: int
    seconds: float
    hit_fraction: float
    grid: np.ndarray | None
    log_evidence: "Result | None" = field(default=None, kw_only=True)
    _reading: Reading = field(kw_only=True)
    _notes: tuple[str, ...] = field(default=(), kw_only=True)
    # The state to resume from, or its record. Only the engine looks inside.
    _run: Any = field(default=None, kw_only=True)
    _deviations: np.ndarray | None = field(default=None, kw_only=True)  # as in an `Estimate`

    @property
    def efficiency(self) -> Any:
        """1 / (seconds * error**2), which does not depend on n for a Monte Carlo method."""

        def of(error: Any) -> Any:
            with np.errstate(all="ignore"):
                efficiency = 1 / (self.seconds * np.square(error))
            return efficiency if np.ndim(error) else float(efficiency)

        return (
            {k: of(e) for k, e in self.error.items()}
            if isinstance(self.error, dict)
            else of(self.error)
        )

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The ends of a Student-t confidence interval; for each part of a complex value."""
        from scipy.special import stdtrit

        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}")
        reading = self._reading
        estimate, units = reading.estimate, reading.units
        reach = stdtrit(min(estimate.dof, 1e9), (1 + level) / 2) * reading.spread
        ends = reading.convert(estimate.value - reach), reading.convert(estimate.value + reach)
        low, high = np.minimum(*ends), np.maximum(*ends)
        if units.log_ceiling is not None:
            # With no hit in n trials, this is the chance that would have made that unlikely.
            chance = -math.expm1(math.log((1 - level) / 2) / estimate.samples)
            bound = units.log_ceiling + math.log(chance)
            with np.errstate(over="ignore"):
                high = np.where(estimate.nonzero == 0, bound if units.log else np.exp(bound), high)
        return units.layout.values(low), units.layout.values(high)

    def apply(self, g: Callable[[Any], Any]) -> "Result":
        """A `Result` for a function of the outputs, such as a ratio.

        `g` gets `value`, and returns a number, an array or a dict of them. The covariance and the
        degrees of freedom are carried through to first order, with a warning if `g` is too curved
        within the error bars for that. The new result cannot be resumed.

        >>> import gpumc
        >>> r = gpumc.integrate(lambda x: {"top": x[0] ** 2, "bottom": x[0]}, (0, 3), seed=1)
        >>> round(r.apply(lambda v: v["top"] / v["bottom"]).value, 6)
        2.0
        """
        options.function("g", g, optional=False)
        reading, deviations, warnings = propagation.carried(self._reading, self._deviations, g)
        diagnostics.raise_warnings(warnings)
        warned = *self.warnings, *warnings
        return replace(
            self._read_as(reading),
            warnings=warned,
            iterations=(),
            _run=None,
            _deviations=deviations,
        )

    def _read_as(self, reading: Reading) -> "Result":
        layout = reading.units.layout
        value, error = layout.values(reading.value), layout.errors(reading.error)
        return replace(
            self, value=value, error=error, covariance=reading.covariance(), _reading=reading
        )

    def summary(self) -> str:
        """A few lines on the result and how it was reached."""
        how = f"{self.backend}, {'fused' if self.fused else 'batched'}"
        rate = self.n_evals / max(self.seconds, 1e-9)
        lines = [
            f"value        {self}",
            *[f"log evidence {self.log_evidence}"] * bool(self.log_evidence),
            f"method       {self.method} on {how}; seed {self.seed}",
            f"evaluations  {self.n_evals:,} in {self.seconds:.3g} s ({rate:.3g} per second)",
            *(f"note         {note}" for note in self._notes),
        ]
        if self.chi2_dof is not None:
            lines.append(f"agreement    chi2/dof = {self.chi2_dof:.2f}, Q = {self.q_value:.2g}")
        if self.chi2_dof is not None or self.grid is not None:
            lines += [
                f"iteration {k:<3}{with_error(value, error)} from {n:,} evaluations"
                for k, (value, error, n) in enumerate(self.iterations, 1)
            ]
        return "\n".join([*lines, *(f"warning      {text}" for text in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        """The attributes as JSON can hold them: arrays become lists, a complex number becomes
        {"real": ..., "imag": ...}, and a number that is not finite becomes None."""
        names = [name for name in self.__dataclass_fields__ if not name.startswith("_")]
        if self.log_evidence is None:
            names.remove("log_evidence")
        return {name: as_json(getattr(self, name)) for name in [*names, "efficiency"]}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, with all that is needed to resume it. `gpumc.load` reads it back."""
        archive.write(path, {"result": self._record()})

    def _record(self) -> records.Record:
        try:
            return records.encode(self)
        except records.NotARecord:  # the running total of a histogram, which cannot be resumed
            return records.encode(replace(self, _run=None))

    # A pickle holds the records of a file, so that it names no private class.

    def __getstate__(self) -> dict[str, Any]:
        return {"version": migrations.VERSION, "result": self._record()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        archive.require_known("a pickled Result", version := state.get("version", 1))
        with archive.damage_reported("a pickled Result"):
            contents = {"result": state["result"]} if version > 1 else version2.from_pickle(state)
            record = migrations.migrated(contents, version)["result"]
            vars(self).update(vars(records.decode(record, "result")))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.value, self.error))

    def _number(self) -> Any:
        if isinstance(self.value, dict) or np.size(self.value) != 1:
            raise TypeError("this result has several outputs; take one from its `value`")
        return np.ravel(self.value)[0].item()

    def __float__(self) -> float:
        return float(self._number())

    def __complex__(self) -> complex:
        return complex(self._number())

    def __format__(self, spec: str) -> str:
        """A format for numbers applies to each value; one that only pads, to the usual text."""
        if re.fullmatch(r"(.?[<>^])?\d*s?", spec):
            return format(str(self), spec)
        return formatted(self.value, spec)

    def __str__(self) -> str:
        return with_error(self.value, self.error)

    def __repr__(self) -> str:
        return f"<Result {self}, {self.method}, {self.n_evals:,} evaluations>"

    def _repr_html_(self) -> str:
        lines = self.summary().split("\n")
        return tables.as_html([(line[:13].strip(), line[13:]) for line in lines], heading=False)


def as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Result):
        value = {"value": value.value, "error": value.error}
    if isinstance(value, Iteration):
        value = value._asdict()
    if isinstance(value, complex):
        value = {"real": value.real, "imag": value.imag}
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def result_of(
    reading: Reading,
    agreement: tuple[float, int] | None = None,
    iterations: tuple[Estimate, ...] = (),
    grid: np.ndarray | None = None,
    read: Callable[[Estimate], Reading] | None = None,
    **facts: object,
) -> Result:
    """`read` is for the `iterations`, if they are not in the units of the reading."""
    units, estimate = reading.units, reading.estimate

    def shown(part: Reading) -> Iteration:
        return Iteration(
            units.layout.values(part.value), units.layout.errors(part.error), part.estimate.samples
        )

    value, error, _ = shown(reading)
    return Result(
        value=value,
        error=error,
        covariance=reading.covariance(),
        chi2_dof=agreement[0] / agreement[1] if agreement else None,
        q_value=diagnostics.q_value(*agreement) if agreement else None,
        iterations=tuple(
            shown(reading if part is estimate else (read or units.read)(part))
            for part in iterations
        ),
        hit_fraction=float(estimate.nonzero.max() / max(estimate.samples, 1)),
        grid=grid,
        _reading=reading,
        _deviations=estimate.deviations,
        **facts,  # type: ignore[arg-type]
    )
