// A mixture of the uniform density and `bins` correlated, heavy-tailed bumps in z = logit(x).
// Cell 0 draws from the uniform and cell k from bump k; each point is weighed by the whole mixture.
//
// A bump is a standard normal n, stretched along its radius to |g|^2 = tail (exp(|n|^2 / tail) - 1),
// and then z = mean + L g. The table holds the uniform's share, then for each bump: tail, the log
// of its share over its normalisation, and the rows of [L | mean] and of its inverse.
#pragma once
#include "operations.cuh"
#include "plan.cuh"

constexpr int MAX_MIXTURE_DIM = 32;

// Row i of a lower-triangular affine map, applied to x.
INLINE real affine_row(const scalar* rows, int i, const scalar* x, i64 pitch) {
  const scalar* row = rows + i * (i + 3) / 2;
  real sum = splat(row[i + 1]);
  EACH_AXIS
  for (int j = 0; j <= i; j++) sum = multiply_add(splat(row[j]), load(x + j * pitch), sum);
  return sum;
}

// Takes x[axis * pitch] from the sequence to the mixture, and returns the reciprocal of its density.
INLINE real into_mixture(const scalar* map, int bumps, int dim, int own, scalar* x, i64 pitch) {
  const int triangle = dim * (dim + 3) / 2, size = 2 + 2 * triangle;
  constexpr scalar REACH = GPUMC_SINGLE ? 16 : 36, NEAR_CENTRE = GPUMC_SINGLE ? 1e-2 : 1e-4, HALF = 0.5;
  scalar spare[MAX_MIXTURE_DIM * OWN_LANES];
  real radius = splat(0);  // squared
  EACH_AXIS
  for (int j = 0; j < dim; j++) {
    const real u = load(x + j * pitch), n = own ? op_ndtri(u) : op_log(u / (1 - u));
    radius = multiply_add(n, n, radius);
    store(x + j * pitch, n);
  }
  if (own) {
    const scalar* bump = map + 1 + (own - 1) * size;
    const real t = radius / bump[0];
    const real stretch = square_root(choose(t < NEAR_CENTRE, 1 + t * (HALF + t / 6), (op_exp(t) - 1) / t));
    EACH_AXIS
    for (int j = 0; j < dim; j++) store(x + j * pitch, load(x + j * pitch) * stretch);
    EACH_AXIS
    for (int i = dim - 1; i >= 0; i--) store(x + i * pitch, affine_row(bump + 2, i, x, pitch));
  }

  real distance = splat(0), product = splat(1);
  EACH_AXIS
  for (int j = 0; j < dim; j++) {
    const real size = op_absolute(load(x + j * pitch));
    const real e = op_exp(-smaller(size, splat(REACH)));
    distance += size, product *= 1 + e;
    store(spare + j * OWN_LANES, e);
  }
  const real log_stretch = distance + 2 * op_log(product);  // of dz/dx
  real density = splat(map[0]);
  for (int k = 0; k < bumps; k++) {
    const scalar* bump = map + 1 + k * size;
    radius = splat(0);
    EACH_AXIS
    for (int i = 0; i < dim; i++) {
      const real g = affine_row(bump + 2 + triangle, i, x, pitch);
      radius = multiply_add(g, g, radius);
    }
    const real t = radius * (1 / bump[0]), log = op_log(1 + t);
    const real shrink = op_log(choose(t < NEAR_CENTRE, 1 - t * (HALF - t / 3), log / t));
    density += op_exp(bump[1] + log_stretch - (bump[0] * HALF + 1) * log + (dim - 2) * HALF * shrink);
  }
  EACH_AXIS
  for (int j = 0; j < dim; j++) {
    const real e = load(spare + j * OWN_LANES);
    store(x + j * pitch, choose(load(x + j * pitch) < 0, e, splat(1)) / (1 + e));
  }
  return 1 / density;
}
