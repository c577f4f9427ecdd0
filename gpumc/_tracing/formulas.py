"""The ufuncs that fuse, each in terms of the rows of operations.py."""

import math
from collections.abc import Callable
from functools import partial

from .graph import Term
from .operations import OPERATIONS

Complex = tuple[Term, Term]


def _op(name: str) -> Callable[..., Term]:
    return lambda first, *rest: first.to(name, *rest)


exp, log, sqrt, floor, log1p = map(_op, ("exp", "log", "sqrt", "floor", "log1p"))
sin, cos, sinh, cosh, maximum = map(_op, ("sin", "cos", "sinh", "cosh", "maximum"))


def trunc(a: Term) -> Term:
    return floor(abs(a)).to("copysign", a)


def _wraps(rest: Term, b: Term) -> Term:
    """Whether C's remainder has the wrong sign for Python's, which takes the divisor's."""
    return rest.differs(0) * (rest < 0).differs(b < 0)


def _remainder(a: Term, b: Term) -> Term:
    rest = a.to("fmod", b)
    return _wraps(rest, b).pick(rest + b, rest)


def _floor_divide(a: Term, b: Term) -> Term:
    rest = a.to("fmod", b)
    return b.equals(0).pick(a / b, ((a - rest) / b - _wraps(rest, b)).to("rint"))


def _whole_remainder(a: Term, b: Term) -> Term:
    return b.equals(0).pick(0, a - floor(a / b) * b)


def _logaddexp(a: Term, b: Term) -> Term:
    return a.equals(b).pick(a + math.log(2), maximum(a, b) + log1p(exp(-abs(a - b))))


def _times_log(a: Term, logarithm: Term, b: Term) -> Term:
    return (a.equals(0) * b.equals(b)).pick(0, a * logarithm)


def _ndtr(a: Term) -> Term:
    return (a * -math.sqrt(0.5)).to("erfc") * 0.5


def _ignoring_nan(op: str, a: Term, b: Term) -> Term:
    return a.differs(a).pick(b, b.differs(b).pick(a, a.to(op, b)))


REAL: dict[str, Callable[..., Term]] = {
    **{row.ufunc: _op(row.name) for row in OPERATIONS.values() if row.ufunc},
    "float_power": _op("pow"),
    "fabs": abs,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "reciprocal": lambda a: 1 / a,
    "ceil": lambda a: -floor(-a),
    "trunc": trunc,
    "sign": lambda a: a.differs(a).pick(a, (a > 0) - (a < 0)),
    "signbit": lambda a: a.graph.apply("copysign", 1, a) < 0,
    "heaviside": lambda a, b: a.differs(a).pick(a, a.equals(0).pick(b, a > 0)),
    "remainder": _remainder,
    "floor_divide": _floor_divide,
    "fmax": partial(_ignoring_nan, "maximum"),
    "fmin": partial(_ignoring_nan, "minimum"),
    "greater": lambda a, b: b < a,
    "greater_equal": lambda a, b: b.to("less_equal", a),
    "logical_and": lambda a, b: a.differs(0) * b.differs(0),
    "logical_or": lambda a, b: (a.differs(0) + b.differs(0)).differs(0),
    "logical_xor": lambda a, b: a.differs(0).differs(b.differs(0)),
    "logical_not": lambda a: a.equals(0),
    "isnan": lambda a: a.differs(a),
    "isinf": lambda a: abs(a).equals(math.inf),
    "isfinite": lambda a: abs(a) < math.inf,
    "logaddexp": _logaddexp,
    "logaddexp2": lambda a, b: _logaddexp(a * math.log(2), b * math.log(2)) / math.log(2),
    **dict.fromkeys(("deg2rad", "radians"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda a: a * (180 / math.pi)),
    "ndtr": _ndtr,
    "expit": lambda a: 1 / (exp(-a) + 1),
    "logit": lambda a: (a > 0.3).pick(log1p((a * 2 - 1) / (1 - a)), log(a / (1 - a))),
    "log_expit": lambda a: a.to("minimum", 0) - log1p(exp(-abs(a))),
    "exp10": lambda a: a.graph.apply("pow", 10, a),
    "cosm1": lambda a: sin(a * 0.5).to("square") * -2,
    "entr": lambda a: (a < 0).pick(-math.inf, -_times_log(a, log(a), a)),
    "exprel": lambda a: a.equals(0).pick(1, a.to("expm1") / a),
    "xlogy": lambda a, b: _times_log(a, log(b), b),
    "xlog1py": lambda a, b: _times_log(a, log1p(b), b),
    "erfcinv": lambda a: (a * 0.5).to("ndtri") * -math.sqrt(0.5),
}

# Rows that take precedence when the result is an integer or a boolean.
INTEGER: dict[str, Callable[..., Term]] = {
    "remainder": _whole_remainder,
    "floor_divide": lambda a, b: b.equals(0).pick(0, floor(a / b)),
    "fmod": lambda a, b: b.equals(0).pick(0, a.to("fmod", b)),
    "reciprocal": lambda a: trunc(1 / a),
    "power": lambda a, b: a.to("pow", b).to("rint"),
}
BOOLEAN: dict[str, Callable[..., Term]] = {
    "add": maximum,
    "bitwise_or": maximum,
    "bitwise_and": lambda a, b: a * b,
    "bitwise_xor": lambda a, b: a.differs(b),
    "invert": lambda a: 1 - a,
}


def _multiply(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _divide(a: Complex, b: Complex) -> Complex:
    size = maximum(abs(b[0]), abs(b[1]))  # scaling by it keeps the squares from overflowing
    x, y = b[0] / size, b[1] / size
    re, im = _multiply(a, (x, -y))
    norm = b[0] * x + b[1] * y
    return re / norm, im / norm


def _exp(a: Complex) -> Complex:
    return exp(a[0]) * cos(a[1]), exp(a[0]) * sin(a[1])


def _log(a: Complex) -> Complex:
    return log(a[0].to("hypot", a[1])), a[1].to("atan2", a[0])


def _sqrt(a: Complex) -> Complex:
    large = sqrt((a[0].to("hypot", a[1]) + abs(a[0])) * 0.5)
    small = large.equals(0).pick(0, abs(a[1]) / (large * 2))
    left = a[0] < 0
    return left.pick(small, large), left.pick(large, small).to("copysign", a[1])


def _power(a: Complex, b: Complex) -> Complex:
    re, im = _exp(_multiply(_log(a), b))
    zero = a[0].equals(0) * a[1].equals(0)
    at_zero = (b[0] > 0).pick(0, (b[0].equals(0) * b[1].equals(0)).pick(1, math.nan))
    return zero.pick(at_zero, re), zero.pick(0, im)


def _tanh(a: Complex) -> Complex:
    t, decay = a[0].to("tanh"), 1 / cosh(a[0])  # in these terms nothing overflows
    c, s = cos(a[1]), sin(a[1])
    size = c * c + (t * s) * (t * s)
    return t / size, s * c * decay * decay / size


def _one(like: Complex) -> Complex:
    return like[0].graph.literal(1), like[0].graph.literal(0)


COMPLEX: dict[str, Callable[..., tuple[Term, ...]]] = {
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "subtract": lambda a, b: (a[0] - b[0], a[1] - b[1]),
    "multiply": _multiply,
    "divide": _divide,
    "reciprocal": lambda a: _divide(_one(a), a),
    "negative": lambda a: (-a[0], -a[1]),
    "positive": lambda a: a,
    "conjugate": lambda a: (a[0], -a[1]),
    "absolute": lambda a: (a[0].to("hypot", a[1]),),
    "square": lambda a: _multiply(a, a),
    "sqrt": _sqrt,
    "power": _power,
    "exp": _exp,
    "log": _log,
    "sin": lambda a: (sin(a[0]) * cosh(a[1]), cos(a[0]) * sinh(a[1])),
    "cos": lambda a: (cos(a[0]) * cosh(a[1]), -sin(a[0]) * sinh(a[1])),
    "tanh": _tanh,
    "tan": lambda a: (lambda t: (t[1], -t[0]))(_tanh((-a[1], a[0]))),
    "sinh": lambda a: (sinh(a[0]) * cos(a[1]), cosh(a[0]) * sin(a[1])),
    "cosh": lambda a: (cosh(a[0]) * cos(a[1]), sinh(a[0]) * sin(a[1])),
    "equal": lambda a, b: (a[0].equals(b[0]) * a[1].equals(b[1]),),
    "not_equal": lambda a, b: (maximum(a[0].differs(b[0]), a[1].differs(b[1])),),
}
