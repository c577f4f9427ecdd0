#pragma once
#include "lanes.cuh"

// The polynomial with the coefficients c[0], c[STEP], ..., from the constant term up.
template <int N, int STEP = 1> INLINE real horner(real x, const double* c) {
  real sum = splat(c[(N - 1) * STEP]);
  UNROLL
  for (int k = N - 2; k >= 0; k--) sum = multiply_add(sum, x, splat(c[k * STEP]));
  return sum;
}

// Even and odd terms side by side, which halves the chain of dependent operations.
template <int N> INLINE real polynomial(real x, const double (&c)[N]) {
  real square = x * x;
  return multiply_add(horner<N / 2, 2>(square, c + 1), x, horner<(N + 1) / 2, 2>(square, c));
}
