// A warp's private histogram: in shared memory if it fits, else in the warp's own stretch of
// global memory. The warp hands its 32 points to two lanes per axis, which add them in order.
// That is repeatable and exact, which atomics are not both.
#pragma once
#include "cuda/warp.cuh"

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

// The halves of one output: number 0 is the whole cell, and number 1 + axis its lower part.
// In few dimensions each lane sums its own points for every half. That would take too many
// registers in more, where each lane sums all the warp's points for a few halves instead.
template <int DIM> struct Halves {
  static constexpr bool SHARED_OUT = DIM > 12;
  static constexpr int COUNT = SHARED_OUT ? DIM / LANES + 1 : DIM + 1;
  Half own[COUNT];

  MEMBER void add(double v, bool live, const int* marks) {
    EACH_AXIS
    for (int k = 0; k < COUNT; k++) {
      if (!SHARED_OUT) {
        own[k].add(v, live && (k == 0 || marks[k ? k - 1 : 0]));
        continue;
      }
      u32 in = 0;
      EACH_AXIS
      for (int bit = 0, h = k * LANES; bit < LANES; bit++, h++)
        if (h <= DIM) in |= (u32)(live && (h == 0 || marks[h ? h - 1 : 0])) << bit;
#pragma unroll 4
      for (int i = 0; i < LANES; i++)
        own[k].add(__shfl_sync(ALL_LANES, v, i), __shfl_sync(ALL_LANES, in, i) >> lane() & 1);
    }
  }

  MEMBER void write(double* out) const {
    EACH_AXIS
    for (int k = 0; k < COUNT; k++) {
      const int h = k * LANES + lane();
      if (!SHARED_OUT) own[k].write(out + 3 * k);
      else if (h <= DIM)
        out[3 * h] = own[k].count, out[3 * h + 1] = own[k].sum, out[3 * h + 2] = own[k].square;
    }
  }
};
