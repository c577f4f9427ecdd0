// A traced integrand, evaluated over one tile. The host writes "integrand.cuh".
#include "shared/lanes.cuh"

#if GPUMC_TWIN
#include "cpu/twin.cuh"
namespace twin {
#endif

#include "integrand.cuh"

EXPORTED void evaluate(const scalar* __restrict__ x, scalar* __restrict__ y, i64 pitch, i64 count,
                       const scalar* __restrict__ numbers, const int* __restrict__ indices,
                       scalar* __restrict__ scratch) {
  for (i64 i = 0; i < count; i += LANES)
    integrand(x + i, y + i, pitch, numbers, indices, (real*)scratch);
}

#if GPUMC_TWIN
}
#endif
