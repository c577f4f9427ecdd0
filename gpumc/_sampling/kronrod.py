"""The 21-point Gauss-Kronrod rule on (0, 1), and the 10-point Gauss rule within it.

The nodes and weights are QUADPACK's (Piessens, de Doncker-Kapenga, Ueberhuber and Kahaner, 1983).
"""

import numpy as np

POINTS = 21

# On (-1, 1), from the outermost node to the middle one.
_NODES = """0.9956571630258081 0.9739065285171717 0.9301574913557082 0.8650633666889845
0.7808177265864169 0.6794095682990244 0.5627571346686047 0.4333953941292472 0.2943928627014602
0.14887433898163122 0"""
_WEIGHTS = """0.011694638867371874 0.032558162307964725 0.054755896574351995 0.07503967481091996
0.0931254545836976 0.10938715880229764 0.12349197626206584 0.13470921731147334
0.14277593857706009 0.14773910490133849 0.1494455540029169"""
_GAUSS_WEIGHTS = """0 0.06667134430868814 0 0.1494513491505806 0 0.21908636251598204 0
0.26926671930999635 0 0.29552422471475287 0"""


def _mirrored(half: str, sign: int = 1) -> np.ndarray:
    values = np.array(half.split(), float)
    return np.append(sign * values, values[-2::-1]) / 2


NODES = 0.5 + _mirrored(_NODES, -1)
WEIGHTS, GAUSS_WEIGHTS = _mirrored(_WEIGHTS), _mirrored(_GAUSS_WEIGHTS)


def product_nodes(index: np.ndarray, dim: int) -> np.ndarray:
    """Returns the points of the product rule that have these numbers; shape (dim, n)."""
    return NODES[index.astype(np.int64) // POINTS ** np.arange(dim)[:, None] % POINTS]
