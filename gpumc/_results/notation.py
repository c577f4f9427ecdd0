"""Numbers with their errors, as people write them: 1.39320(31)."""

import math
from typing import Any

import numpy as np

_MOST_SHOWN = 50


def _real(value: float, error: float) -> str:
    if not (math.isfinite(value) and math.isfinite(error)) or error == 0:
        return f"{value:.15g}({error:.2g})"
    digits, _, power = f"{error:.1e}".partition("e")
    last = int(power) - 1  # the place of the error's second digit
    lead = max(int(f"{value:e}".partition("e")[2]), last + 1) if value else last + 1
    if last < 0 and lead > -5:
        return f"{value:.{-last}f}({digits if last == -1 else digits.replace('.', '')})"
    if last <= 1 and 0 <= lead < 7:
        return f"{round(value, -last):.0f}({float(f'{error:.1e}'):.0f})"
    from decimal import Decimal

    mantissa = f"{Decimal(value).scaleb(-lead):.{lead - last}f}"
    return f"{mantissa}({digits if lead - last == 1 else digits.replace('.', '')})e{lead:+03d}"


def with_error(value: Any, error: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k!r}: {with_error(v, error[k])}" for k, v in value.items()) + "}"
    if np.ndim(value):
        shown = len(value) if value.size <= _MOST_SHOWN else 3
        items = [with_error(v, e) for v, e in zip(value[:shown], error)]
        return "[" + ", ".join(items + ["..."] * (shown < len(value))) + "]"
    if isinstance(value, complex):
        sign = "-" if value.imag < 0 else "+"
        return f"{_real(value.real, error)} {sign} {_real(abs(value.imag), error)}j"
    return _real(float(value), float(error))


def formatted(value: Any, spec: str) -> str:
    """Applies a format specification to each number of an output."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k!r}: {formatted(v, spec)}" for k, v in value.items()) + "}"
    if np.ndim(value):
        return "[" + ", ".join(formatted(item, spec) for item in value) + "]"
    return format(value, spec)
