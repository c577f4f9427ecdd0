// A GPU gives each row to one warp. Sums within a warp are a fixed tree of shuffles, so results
// repeat to the bit and no kernel needs an atomic.
#pragma once
#include "shared/sums.cuh"

constexpr unsigned ALL_LANES = 0xffffffff;
constexpr int BLOCK = 128, WARPS = BLOCK / LANES;  // as in gpumc/_backends/cuda_launch.py

INLINE int lane() { return threadIdx.x % LANES; }
INLINE i64 warp_number() { return (i64)blockIdx.x * (blockDim.x / LANES) + threadIdx.x / LANES; }
INLINE double partners(double x) { return __shfl_xor_sync(ALL_LANES, x, 1); }

// Every lane of a team gets the team's result.
INLINE double lane_sum(double x, int team = LANES) {
  for (int step = team / 2; step; step /= 2) x += __shfl_xor_sync(ALL_LANES, x, step);
  return x;
}

INLINE double lane_peak(double x, int team = LANES) {
  for (int step = team / 2; step; step /= 2) x = fmax(x, __shfl_xor_sync(ALL_LANES, x, step));
  return x;
}

INLINE void reduce(Sums<double, int>& sums) {
  sums.total = lane_sum(sums.total);
  sums.deviation = lane_sum(sums.deviation);
  sums.nonzero = lane_sum(sums.nonzero);
}

// The outputs whose product is number p of a record.
INLINE void factors_of(int p, int outputs, int& a, int& b) {
  a = b = p;
  if (p < outputs) return;
  for (a = 0, b = p - outputs + 1; b >= outputs; a++) b += a + 2 - outputs;
}

// A row's indices in blocks of LANES: a lane's point is `done` from the start of the row, which
// puts it outside the row in part of the first block and of the last.
struct Walk {
  u64 first;
  int done, count;

  MEMBER Walk(const Row& row)
      : first(row.start / LANES * LANES),
        done(lane() - (int)(row.start % LANES)),
        count(row.count) {}
  MEMBER bool more() const { return done - lane() < count; }
  MEMBER bool starting() const { return done <= lane(); }
  MEMBER bool live() const { return (u32)done < (u32)count; }
  MEMBER word index() const { return (u32)first + lane(); }
  MEMBER void advance() { first += LANES, done += LANES; }
};
