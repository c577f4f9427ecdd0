// A mixture of the uniform density and correlated, heavy-tailed bumps in
// z = logit(margin + (1 - 2 margin) x). The margin bounds the density near the faces of the cube,
// where many integrands lose all precision; a point that falls in it gets no weight.
// Cell 0 draws from the uniform and cell k from bump k; each point is weighed by the whole mixture.
//
// A bump is a standard normal n, stretched along its radius to give g, with
//   |g|^2 = tail (exp(|n|^2 / tail) - 1),
// and then z = mean + L g. The table holds the uniform's share and the margin, then for each bump:
// tail, the log of its share over its normalisation, and the rows of [L | mean] and of its inverse.
#pragma once
#include "shared/maps/joint.cuh"

namespace GPUMC_JOINT {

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

// x^(n / 2), for n from -1 up.
INLINE real half_power(real x, int n) {
  real power = n & 1 ? square_root(x) : splat(1);
  if (n < 0) return 1 / power;
  for (n >>= 1; n; n >>= 1, x = x * x)
    if (n & 1) power = power * x;
  return power;
}

// Takes x[axis * pitch] from the sequence to the mixture, and returns the reciprocal of its
// density.
INLINE real into_mixture(const scalar* map, int bumps, int dim, int component, scalar* x, i64 pitch) {
  const int triangle = dim * (dim + 3) / 2, size = 2 + 2 * triangle;
  constexpr scalar NEAR_CENTRE = GPUMC_SINGLE ? 1e-2 : 1e-4, HALF = 0.5;
  constexpr scalar TOP = GPUMC_SINGLE ? 88 : 709;  // of what exp can raise
  const scalar margin = map[1], span = 1 - 2 * margin;
  real radius = splat(0);  // squared
  EACH_AXIS
  for (int j = 0; j < dim; j++) {
    const real n = unbounded(load(x + j * pitch), component, margin);
    radius = multiply_add(n, n, radius);
    store(x + j * pitch, n);
  }
  if (component) {
    const scalar* bump = map + 2 + (component - 1) * size;
    const real t = radius * (1 / bump[0]);
    const real stretch =
        square_root(choose(t < NEAR_CENTRE, 1 + t * (HALF + t * (scalar)(1. / 6)), (op_exp(t) - 1) / t));
    EACH_AXIS
    for (int j = 0; j < dim; j++) store(x + j * pitch, load(x + j * pitch) * stretch);
    real z = stretch;
    EACH_AXIS
    for (int i = dim - 1; i >= 0; i--)
      store(x + i * pitch, z = affine_row(bump + 2 + in_turn(z), i, x, pitch));
  }

  // dz/dx = exp(distance) product^2, of which only the first factor can leave the range.
  real distance = splat(0), product = splat(1), density = splat(0);
  EACH_AXIS
  for (int j = 0; j < dim; j++) distance = distance + op_absolute(load(x + j * pitch));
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
    const real shrink = choose(t < NEAR_CENTRE, 1 - t * (HALF - t * (scalar)(1. / 3)), log / t);
    const real height = smaller(bump[1] + distance - (bump[0] * HALF + 1) * log, splat(TOP));
    density = multiply_add(op_exp(height), half_power(shrink, dim - 2), density);
  }
  real weight = splat(1);
  EACH_AXIS
  for (int j = 0; j < dim; j++) {
    const real z = load(x + j * pitch), e = decay(op_absolute(z));
    const real inward = (e / (1 + e) - margin) * (1 / span);
    const real kept = choose(inward > 0, inward, splat(spare_place(j)));
    product = product * (1 + e), weight = choose(inward > 0, weight, splat(0));
    store(x + j * pitch, choose(z < 0, kept, 1 - kept));
  }
  return weight / multiply_add(density, product * product, splat(map[0]));
}

struct MixtureMap {
  static constexpr bool JOINT = true, SIGNED = false;
  static constexpr int POINTS = LANES;

  static MEMBER void map_points(const scalar* table, int bumps, int dim, int component, scalar* x,
                                i64 pitch, scalar* jacobian) {
    store(jacobian, into_mixture(table, bumps, dim, component, x, pitch) * load(jacobian));
  }
};

}  // namespace GPUMC_JOINT
using GPUMC_JOINT::MixtureMap;
