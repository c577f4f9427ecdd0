// A traced integrand on given points, to check it against the Python function.
#include "integrand.cuh"

extern "C" __global__ void evaluate(const scalar* x, scalar* y, i64 count, const scalar* numbers,
                                    const int* indices) {
  const i64 i = (i64)blockIdx.x * blockDim.x + threadIdx.x;
  real scratch[GPUMC_SCRATCH + 1];
  if (i < count) integrand(x + i, y + i, count, numbers, indices, scratch);
}
