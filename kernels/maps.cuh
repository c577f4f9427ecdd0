// Importance maps of the unit cube onto itself. gpumc/_sampling/maps.py has their references.
#pragma once
#include "plan.cuh"

#if GPUMC_MAP == MAP_SMOOTH

// Bins shrink geometrically toward both ends of an axis, to follow a tail or a singularity. The
// bin is read off the exponent and the leading digits of the distance to the nearer end; `bins`
// is how many digits. Each has a quadratic in the distance from its start.
constexpr int OCTAVES = 20;
constexpr scalar INNERMOST = (scalar)0.5 / (1 << OCTAVES);

INLINE real end_distance(real u) { return smaller(u, 1 - u) + INNERMOST; }

INLINE word leading_digits(int bins, real distance) {
  return to_bits(smaller(distance, splat(ALMOST_ONE / 2))) >> (FRACTION_BITS - bins);
}

INLINE void find_bin(int bins, real u, int* mark) {
  word bin = leading_digits(bins, end_distance(u)) - leading_digits(bins, splat(INNERMOST));
  store_whole(mark, to_whole(from_integer(bin << 2) + choose(u > (scalar)0.5, splat(2), splat(0))));
}

INLINE real map_axis(const scalar* map, int bins, int axis, real u, const int* mark,
                     real& jacobian) {
  const scalar* table = map + ((i64)axis * 8 * OCTAVES << bins);
  const real distance = end_distance(u);
  const real t = distance - from_bits(leading_digits(bins, distance) << (FRACTION_BITS - bins));
  real start, slope, bend = gather<2>(table + 2, mark) * t;
  gather_two(table, mark, start, slope);
  slope += bend;
  jacobian *= larger(slope + bend, -(slope + bend));
  return start + slope * t;
}

#else

// VEGAS's grid has equal bins in u. The factor is a little short, so that u = 1 is in the last.
INLINE void find_bin(int bins, real u, int* mark) {
  store_whole(mark, to_whole(u * (bins * (1 - 8 * (1 - ALMOST_ONE)))));
}

// It stretches each bin linearly. The table holds pairs of intercept and slope.
INLINE real map_axis(const scalar* map, int bins, int axis, real u, const int* mark,
                     real& jacobian) {
  real intercept, slope;
  gather_two(map + 2 * (i64)axis * bins, mark, intercept, slope);
  jacobian *= slope;
  return intercept + slope * u;
}

#endif
