// From a point of the sequence to a point of the domain: cell, stratum, map and limits.
#pragma once
#include "maps.cuh"

// Whether anything lies between the sequence and the limits.
constexpr bool PLACED = GPUMC_CELLS || GPUMC_MAP != MAP_NONE || GPUMC_SURVEY != SURVEY_NONE;

INLINE real into_limits(const Limits& limits, real u) {
  return clamp(limits.lower + u * limits.width, limits.low, limits.high);
}

// Where the pairs of points `index / 2` lie along the cell's strata, as 32-bit fractions.
// Multiplying by an axis's number of strata then peels off that axis's stratum.
INLINE word pair_position(u64 pair_width, word index) {
  word pair = (index & 0xffffffff) >> 1, coarse, fine, unused;
  multiply_32(pair, pair_width >> 32, unused, coarse);
  multiply_32(pair, (u32)pair_width, fine, unused);
  return coarse + fine + (u32)(pair_width >> 33);
}

// Moves the point x[axis * pitch] in place, and returns the map's Jacobian. A survey gets the
// point's bin on each axis in marks[axis * pitch].
INLINE real place(const Plan& plan, const Limits* limits, int dim, u32 cell, word index, scalar* x,
                  int* marks, i64 pitch) {
  const Side* sides = plan.sides + (i64)cell * dim;
  word position = GPUMC_PAIRED ? pair_position(plan.cells[cell].pair_width, index) : index;
  real jacobian = splat(1);
  EACH_AXIS
  for (int axis = 0; axis < dim; axis++) {
    real u = load(x + axis * pitch);
    if (GPUMC_SURVEY == SURVEY_HALVES)
      store_whole(marks + axis * pitch, u < sides[axis].cut ? splat(1) : splat(0));
    if (GPUMC_PAIRED) {
      word stratum;
      multiply_32(position, sides[axis].strata, stratum, position);
      u += from_integer(stratum);
    }
    if (GPUMC_CELLS) u = sides[axis].lower + u * sides[axis].step;
    if (GPUMC_MAP != MAP_NONE) u = map_axis(plan, axis, u, jacobian, marks + axis * pitch);
    store(x + axis * pitch, into_limits(limits[axis], u));
  }
  return jacobian;
}
