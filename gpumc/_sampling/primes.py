"""Prime numbers, for Halton's bases and Kronecker's square roots."""

import math

import numpy as np


def first_primes(count: int) -> np.ndarray:
    bound = 15 + int(count * (math.log(count + 2) + math.log(math.log(count + 2))))
    sieve = np.ones(bound, bool)
    sieve[:2] = False
    for p in range(2, math.isqrt(bound) + 1):
        if sieve[p]:
            sieve[p * p :: p] = False
    return np.flatnonzero(sieve)[:count].astype(np.uint64)
