// Importance maps of the unit cube onto itself. gpumc/_sampling/maps.py has their references.
#pragma once
#include "plan.cuh"

// VEGAS's grid: equal bins in u, each stretched linearly. The table holds (edge, width) pairs.
INLINE real map_axis(const Plan& plan, int axis, real u, real& jacobian, int* mark) {
  scalar bins = plan.bins;
  real position = u * bins, bin = smaller(round_down(position), splat(bins - 1)), edge, width;
  if (GPUMC_HISTOGRAM) store_whole(mark, bin);
  gather_two(plan.map + 2 * axis * plan.bins, bin, edge, width);
  jacobian *= width * bins;
  return edge + (position - bin) * width;
}
