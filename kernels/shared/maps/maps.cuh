// Importance maps of the unit cube onto itself. gpumc/_sampling/maps.py has their references.
#pragma once
#include "shared/plan.cuh"

#if GPUMC_MAP == MAP_SMOOTH

// Bins shrink geometrically toward both ends of an axis, to follow a tail or a singularity. The
// bin is read off the exponent and the leading digits of the distance to the nearer end; `bins`
// is how many digits. Each has a quadratic in the distance from its start.
constexpr int OCTAVES = 20;
constexpr scalar INNERMOST = (scalar)0.5 / (1 << OCTAVES);

// Marks the bin, and returns the distance from its start.
INLINE real find_bin(int bins, real u, int* mark) {
  const real distance = smaller(u, 1 - u) + INNERMOST;
  const real start = from_bits(to_bits(smaller(distance, splat(ALMOST_ONE / 2))) &
                               (~(digits)0 << (FRACTION_BITS - bins)));
  constexpr int PLACE = FRACTION_BITS - (WORD_BITS - 32);  // of the exponent, in the upper bits
  constexpr int HALF = (GPUMC_SINGLE ? 126 : 1022) << PLACE, FIRST = HALF - (OCTAVES << PLACE);
  const whole far_end = (HALF - 1 - upper_bits(u)) >> 31 & 4;
  store_whole(mark, (upper_bits(start) - FIRST) >> (PLACE - 3 - bins) | far_end);
  return distance - start;
}

// The Jacobian changes its sign toward the far end.
INLINE real map_axis(const scalar* map, int bins, int axis, real t, const int* mark,
                     real& jacobian) {
  const scalar* table = map + ((i64)axis * 8 * OCTAVES << bins);
  real start, slope;
  const real bend = gather<1>(table + 2, mark);
  gather_two<1>(table, mark, start, slope);
  slope = multiply_add(bend, t, slope);
  jacobian *= multiply_add(bend, t, slope);
  return multiply_add(slope, t, start);
}

#else

// VEGAS's grid has equal bins in u. The factor is a little short, so that u = 1 is in the last.
INLINE real find_bin(int bins, real u, int* mark) {
  store_whole(mark, to_whole(u * (bins * (1 - 8 * (1 - ALMOST_ONE)))));
  return u;
}

// It stretches each bin linearly. The table holds pairs of intercept and slope.
INLINE real map_axis(const scalar* map, int bins, int axis, real u, const int* mark,
                     real& jacobian) {
  real intercept, slope;
  gather_two<2>(map + 2 * (i64)axis * bins, mark, intercept, slope);
  jacobian *= slope;
  return multiply_add(slope, u, intercept);
}

#endif
