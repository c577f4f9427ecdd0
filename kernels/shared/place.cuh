// From a point of the sequence to a point of the domain: stratum, cell, each map in turn, limits.
//
// The host writes "chain.cuh", which includes the maps and lists their structs in GPUMC_CHAIN.
// A map of single axes has JOINT false, and `find_bin` and `map_axis` as in maps/grid.cuh.
// One that mixes them has JOINT true, and `POINTS` and `map_points` as in maps/mixture.cuh.
// SIGNED says that its Jacobian may be negative.
#pragma once
#include "shared/plan.cuh"
#include "chain.cuh"

struct NoMap {
  static constexpr bool JOINT = false, SIGNED = false;
  static MEMBER real find_bin(int, real u, int*) { return u; }
  static MEMBER real map_axis(const scalar*, int, int, real u, const int*, real&) { return u; }
};

template <class Map> constexpr bool IS_MAP = true;
template <> constexpr bool IS_MAP<NoMap> = false;

// Whether anything lies between the sequence and the limits.
constexpr bool PLACED = GPUMC_CELLS || GPUMC_MAPS;
// Whether the survey needs the bins of the first map.
constexpr bool KEEPS_BINS = GPUMC_SURVEY == SURVEY_SQUARES || GPUMC_SURVEY == SURVEY_VARIANCE;

// A cell or a map may round a coordinate onto an end.
INLINE real off_the_ends(real u) {
  return PLACED ? clamp(u, GPUMC_SINGLE ? 0x1p-126 : 0x1p-1022, ALMOST_ONE) : u;
}

INLINE real into_limits(const Limits& limits, real u) {
  return limits.lower + off_the_ends(u) * limits.width;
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

// One coordinate, into its cell. A survey of halves marks the half that it is in.
INLINE real into_cell(const Side& side, real u, int* mark) {
  if (GPUMC_SURVEY == SURVEY_HALVES) store_whole(mark, upper_bits(u - side.cut) >> 31 & 1);
  return GPUMC_CELLS ? side.lower + u * side.step : u;
}

// Runs the chain from map number K on. A pass over the axes also does the cell if it is the first,
// and the limits if it is the last, so the usual chain of one map costs one pass.
template <int K, class Map, class... Later, class Points> INLINE void run_chain(Points& points) {
  constexpr bool FIRST = K == 0, LAST = sizeof...(Later) == 0;
  if constexpr (Map::JOINT) {
    if (FIRST && GPUMC_CELLS) points.template each_axis<NoMap, true, false>(K);
    points.template all_axes<Map>(K);
    points.template each_axis<NoMap, false, LAST>(K);
  } else {
    points.template each_axis<Map, FIRST, LAST>(K);
  }
  if (Map::SIGNED) points.drop_sign();
  if constexpr (!LAST) run_chain<K + 1, Later...>(points);
}
