"""Prints the polynomials of kernels/cpu/circular.cuh and errors.cuh, with their errors.

python tools/chebyshev_fits.py        (needs mpmath)
"""

import textwrap

import mpmath as mp

mp.mp.dps = 50


def odd_rest(function):
    """(f(x) - x) / x^3, as a function of x^2."""
    return lambda t: (function(mp.sqrt(t)) - mp.sqrt(t)) / mp.sqrt(t) ** 3


def scaled_erfc(t):
    a = 3 * (1 + t) / (1 - t)
    return (1 + 2 * a) * mp.erfc(a) * mp.exp(a * a)


# The function; then its interval and its number of terms in float32, and in float64.
FITS = {
    "sin": (odd_rest(mp.sin), ((0, 2.47), 5), ((0, 2.47), 9)),
    "atan": (odd_rest(mp.atan), ((0, 1), 9), ((0, 1), 21)),
    "erf": (lambda t: mp.erf(mp.sqrt(t)) / mp.sqrt(t), ((0, 1), 7), ((0, 1), 12)),
    "erfc": (scaled_erfc, ((-1, 0.55), 10), ((-1, 0.81), 23)),
}

for name, (function, *precisions) in FITS.items():
    for (interval, terms), digits in zip(precisions, (10, 17)):
        fit, error = mp.chebyfit(function, interval, terms, error=True)
        print(f"// {name}, within {float(error):.0e}")
        text = ", ".join(repr(float(f"{float(c):.{digits}g}")) for c in fit[::-1])
        print(textwrap.indent(textwrap.fill(text, 92), " " * 6))
