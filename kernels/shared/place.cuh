// From a point of the sequence to a point of the domain: cell, stratum, map and limits.
#pragma once
#include "shared/maps/maps.cuh"

// On a CPU a mixture runs on twins, unless the sums need its functions for single vectors.
#define GPUMC_TWIN_MIXTURE (GPUMC_MAP == MAP_MIXTURE && !GPUMC_CUDA && !GPUMC_LOG)
#if GPUMC_TWIN_MIXTURE
#include "cpu/twin.cuh"
namespace twin {
#include "shared/maps/mixture.cuh"
}
#elif GPUMC_MAP == MAP_MIXTURE
#include "shared/maps/mixture.cuh"
#endif

// Whether anything lies between the sequence and the limits.
constexpr bool PLACED = GPUMC_CELLS || GPUMC_MAP != MAP_NONE;

INLINE real into_limits(const Limits& limits, real u) {
  constexpr scalar ALMOST_ZERO = GPUMC_SINGLE ? 0x1p-126 : 0x1p-1022;
  if (PLACED) u = clamp(u, ALMOST_ZERO, ALMOST_ONE);  // a cell or a map may round onto an end
  return limits.lower + u * limits.width;
}

// Where the pairs of points `index / 2` lie along the cell's strata, as 32-bit fractions.
// Multiplying by an axis's number of strata then peels off that axis's stratum.
INLINE word pair_position(u64 pair_width, word index) {
  word pair = (index & 0xffffffff) >> 1, coarse, fine, unused;
  multiply_32(pair, pair_width >> 32, unused, coarse);
  multiply_32(pair, (u32)pair_width, fine, unused);
  return coarse + fine + (u32)(pair_width >> 33);
}

// One coordinate, counted in strata from the start of its cell.
INLINE real into_stratum(const Side& side, real u, word& position) {
  word stratum;
  multiply_32(position, side.strata, stratum, position);
  return u + from_integer(stratum);
}

// One coordinate, into its cell. Its mark is its half of the cell or its bin.
INLINE real into_cell(const Side& side, int bins, real u, int* mark) {
  if (GPUMC_SURVEY == SURVEY_HALVES) store_whole(mark, upper_bits(u - side.cut) >> 31 & 1);
  if (GPUMC_CELLS) u = side.lower + u * side.step;
  return GPUMC_MAPS_AXES ? find_bin(bins, u, mark) : u;
}
