#pragma once
#include "shared/lanes.cuh"

// The polynomial with the coefficients c[0], c[1], ..., from the constant term up. Every WAYS-th
// term is summed in a chain of its own, and the chains advance in step, so that none of them
// leaves the processor waiting.
template <int N> INLINE real polynomial(real x, const double (&c)[N]) {
  constexpr int WAYS = N > 12 && !GPUMC_CUDA ? 4 : 2;
  const real square = x * x, step = WAYS == 4 ? square * square : square;
  real sums[WAYS];
  UNROLL
  for (int k = N - 1; k >= 0; k--)
    sums[k % WAYS] = k + WAYS >= N ? splat(c[k]) : multiply_add(sums[k % WAYS], step, splat(c[k]));
  const real low = multiply_add(sums[1], x, sums[0]);
  if (WAYS == 2) return low;
  return multiply_add(multiply_add(sums[WAYS - 1], x, sums[WAYS - 2]), square, low);
}
