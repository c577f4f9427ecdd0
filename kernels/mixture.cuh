// A mixture of the uniform density and `bins` correlated, heavy-tailed bumps in
// z = logit(margin + (1 - 2 margin) x). The margin bounds the density near the faces of the cube,
// where many integrands lose all precision; a point that falls in it gets no weight.
// Cell 0 draws from the uniform and cell k from bump k; each point is weighed by the whole mixture.
//
// A bump is a standard normal n, stretched along its radius to give g, with
//   |g|^2 = tail (exp(|n|^2 / tail) - 1),
// and then z = mean + L g. The table holds the uniform's share and the margin, then for each bump:
// tail, the log of its share over its normalisation, and the rows of [L | mean] and of its inverse.
#pragma once
#include "operations.cuh"
#include "plan.cuh"

// A harmless coordinate for a point without weight, unlike that of any other axis.
INLINE scalar spare_place(int axis) { return (scalar)0.3183 + (scalar)0.00314 * axis; }

// Row i of a lower-triangular affine map, applied to x.
INLINE real affine_row(const scalar* rows, int i, const scalar* x, i64 pitch) {
  const scalar* row = rows + i * (i + 3) / 2;
  real sum = splat(row[i + 1]);
  EACH_AXIS
  for (int j = 0; j <= i; j++) sum = multiply_add(splat(row[j]), load(x + j * pitch), sum);
  return sum;
}

// Standard normal for a bump; for the uniform density, z itself.
OUTLINE real unbounded(real u, bool bump, scalar margin) {
  const scalar span = 1 - 2 * margin;
  return bump ? op_ndtri(u) : op_log((margin + span * u) / (margin + span * (1 - u)));
}

OUTLINE real decay(real size) { return op_exp(-smaller(size, splat(40))); }

// Takes x[axis * pitch] from the sequence to the mixture, and returns the reciprocal of its
// density.
INLINE real into_mixture(const scalar* map, int bumps, int dim, int own, scalar* x, i64 pitch) {
  const int triangle = dim * (dim + 3) / 2, size = 2 + 2 * triangle;
  constexpr scalar NEAR_CENTRE = GPUMC_SINGLE ? 1e-2 : 1e-4, HALF = 0.5;
  const scalar margin = map[1], span = 1 - 2 * margin;
  real radius = splat(0);  // squared
  EACH_AXIS
  for (int j = 0; j < dim; j++) {
    const real n = unbounded(load(x + j * pitch), own, margin);
    radius = multiply_add(n, n, radius);
    store(x + j * pitch, n);
  }
  if (own) {
    const scalar* bump = map + 2 + (own - 1) * size;
    const real t = radius / bump[0];
    const real stretch =
        square_root(choose(t < NEAR_CENTRE, 1 + t * (HALF + t / 6), (op_exp(t) - 1) / t));
    EACH_AXIS
    for (int j = 0; j < dim; j++) store(x + j * pitch, load(x + j * pitch) * stretch);
    real z = stretch;
    EACH_AXIS
    for (int i = dim - 1; i >= 0; i--)
      store(x + i * pitch, z = affine_row(bump + 2 + in_turn(z), i, x, pitch));
  }

  real distance = splat(0), product = splat(1);
  EACH_AXIS
  for (int j = 0; j < dim; j++) {
    const real size = op_absolute(load(x + j * pitch));
    distance += size, product *= 1 + decay(size);
  }
  const real log_stretch = distance + 2 * op_log(product);  // of dz/dx
  real density = splat(map[0]);
  ROLLED
  for (int k = 0; k < bumps; k++) {
    const scalar* bump = map + 2 + k * size;
    radius = splat(0);
    EACH_AXIS
    for (int i = 0; i < dim; i++) {
      const real g = affine_row(bump + 2 + triangle + in_turn(radius), i, x, pitch);
      radius = multiply_add(g, g, radius);
    }
    const real t = radius * (1 / bump[0]), log = op_log(1 + t);
    const real shrink = op_log(choose(t < NEAR_CENTRE, 1 - t * (HALF - t / 3), log / t));
    density +=
        op_exp(bump[1] + log_stretch - (bump[0] * HALF + 1) * log + (dim - 2) * HALF * shrink);
  }
  real jacobian = 1 / density;
  EACH_AXIS
  for (int j = 0; j < dim; j++) {
    const real e = decay(op_absolute(load(x + j * pitch)));
    const real inward = (e / (1 + e) - margin) * (1 / span);
    const real kept = choose(inward > 0, inward, splat(spare_place(j)));
    jacobian = choose(inward > 0, jacobian, splat(0));
    store(x + j * pitch, choose(load(x + j * pitch) < 0, kept, 1 - kept));
  }
  return jacobian;
}
