// A warp's private histogram: in shared memory if it fits, else in the warp's own stretch of
// global memory. The warp hands its 32 points to two lanes per axis, which add them in order.
// That is repeatable and exact, which atomics are not both.
#pragma once
#include "cuda_warp.cuh"

class Histogram {
  static constexpr int AXES = LANES / 2;  // at a time, as a bin has two sums
  static constexpr int STAGE_PITCH = LANES + 2;  // keeps the lanes on different banks
  static constexpr int STAGE_DOUBLES = 2 * LANES + AXES * STAGE_PITCH / 4;
  double *weights, *lines, *destination;
  unsigned short* stage;
  int size, bins;

 public:
  MEMBER Histogram(const Plan& plan, double* histograms, bool carry_on = false)
      : size(2 * plan.histogram_axes * plan.histogram_bins), bins(plan.histogram_bins) {
    extern __shared__ double shared[];
    weights = shared + threadIdx.x / LANES * (STAGE_DOUBLES + (GPUMC_SHARED_HISTOGRAM ? size : 0));
    stage = (unsigned short*)(weights + 2 * LANES);
    destination = histograms + warp_number() * size;
    lines = GPUMC_SHARED_HISTOGRAM ? weights + STAGE_DOUBLES : destination;
    for (int i = lane(); i < size; i += LANES) lines[i] = carry_on ? destination[i] : 0;
  }

  MEMBER void add(double square, double weight, const int* marks, i64 pitch, int dim) {
    const int own = lane() / 2, sum = lane() % 2;
    EACH_AXIS
    for (int first = 0; first < dim; first += AXES) {
      __syncwarp();
      weights[2 * lane()] = square * weight, weights[2 * lane() + 1] = weight;
      EACH_AXIS
      for (int k = 0; k < AXES; k++)
        if (first + k < dim) stage[k * STAGE_PITCH + lane()] = marks[(first + k) * pitch];
      __syncwarp();
      if (first + own < dim) {
        double* line = lines + 2 * (first + own) * bins + sum;
#pragma unroll 4
        for (int i = 0; i < LANES; i++)
          line[2 * stage[own * STAGE_PITCH + i]] += weights[2 * i + sum];
      }
    }
  }

  MEMBER void finish() {
    __syncwarp();
    for (int i = lane(); GPUMC_SHARED_HISTOGRAM && i < size; i += LANES) destination[i] = lines[i];
  }
};

// A value as its cell's survey measures it.
INLINE double surveyed(const Cell& cell, real y, real jacobian) {
  return (double)raised(y, cell.exponent) * jacobian * scale_of(cell.exponent);
}

INLINE double histogram_square(double v, bool live) {
  if (GPUMC_SURVEY == SURVEY_VARIANCE) v -= partners(v);
  return !live ? 0 : GPUMC_SURVEY == SURVEY_BINS ? v : v * v;
}

// Count, sum and sum of squares over a part of a cell.
struct Half {
  int count;
  double sum, square;

  MEMBER void add(double v, bool in) {
    if (in) count++, sum += v, square += v * v;
  }

  MEMBER void write(double* out) const {
    double n = lane_sum(count), s = lane_sum(sum), q = lane_sum(square);
    if (lane() == 0) out[0] = n, out[1] = s, out[2] = q;
  }
};
