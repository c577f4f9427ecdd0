// The sums of products of two different outputs, over one row.
#pragma once
#include "cuda/warp.cuh"

// With few outputs each lane sums its own points for every pair.
template <int OUTPUTS, bool FEW = OUTPUTS <= 8> struct Pairs {
  double sums[OUTPUTS * (OUTPUTS - 1) / 2 + 1];

  MEMBER void add(const double* d) {
    UNROLL
    for (int a = 0, p = 0; a < OUTPUTS; a++) {
      UNROLL
      for (int b = a + 1; b < OUTPUTS; b++, p++) sums[p] = fma(d[a], d[b], sums[p]);
    }
  }

  // Calls write(a, b, sum) in one lane for each a < b.
  template <class Write> MEMBER void each(Write write) const {
    UNROLL
    for (int a = 0, p = 0; a < OUTPUTS; a++) {
      UNROLL
      for (int b = a + 1; b < OUTPUTS; b++, p++) {
        const double sum = lane_sum(sums[p]);
        if (lane() == 0) write(a, b, sum);
      }
    }
  }
};

// With many that would fill a thread's stack. So each lane sums all the warp's points for a few
// outputs, each with the half of the others that follow it around a circle.
template <int OUTPUTS> struct Pairs<OUTPUTS, false> {
  static constexpr int OWN = (OUTPUTS + LANES - 1) / LANES, STEPS = OUTPUTS / 2;
  double sums[OWN][STEPS];

  MEMBER void add(const double* d) {
    __shared__ double stages[WARPS][OUTPUTS];
    double* const stage = stages[threadIdx.x / LANES];
    ROLLED
    for (int source = 0; source < LANES; source++) {
      __syncwarp();
      for (int k = 0; lane() == source && k < OUTPUTS; k++) stage[k] = d[k];
      __syncwarp();
      for (int j = 0, a = lane(); a < OUTPUTS; j++, a += LANES) {
        ROLLED
        for (int step = 0; step < STEPS; step++)
          sums[j][step] = fma(stage[a], stage[(a + step + 1) % OUTPUTS], sums[j][step]);
      }
    }
  }

  template <class Write> MEMBER void each(Write write) const {
    for (int j = 0, a = lane(); a < OUTPUTS; j++, a += LANES) {
      ROLLED
      for (int step = 0; step < STEPS; step++) {
        const int b = (a + step + 1) % OUTPUTS;
        if (a < b) write(a, b, sums[j][step]);
        else if (2 * (step + 1) < OUTPUTS) write(b, a, sums[j][step]);
      }
    }
  }
};
