// Transcendental functions on a GPU: CUDA's own.
#pragma once
#include "shared/lanes.cuh"

#define GPUMC_UNARY(name) \
  INLINE real op_##name(real a) { return GPUMC_LIBM(name)(a); }
#define GPUMC_TWO_ARGUMENTS(name) \
  INLINE real op_##name(real a, real b) { return GPUMC_LIBM(name)(a, b); }

GPUMC_UNARY(exp) GPUMC_UNARY(log) GPUMC_UNARY(sin) GPUMC_UNARY(cos) GPUMC_UNARY(tan)
GPUMC_UNARY(exp2) GPUMC_UNARY(expm1) GPUMC_UNARY(log2) GPUMC_UNARY(log10) GPUMC_UNARY(log1p)
GPUMC_UNARY(asin) GPUMC_UNARY(acos) GPUMC_UNARY(atan) GPUMC_UNARY(cbrt)
GPUMC_UNARY(sinh) GPUMC_UNARY(cosh) GPUMC_UNARY(tanh)
GPUMC_UNARY(asinh) GPUMC_UNARY(acosh) GPUMC_UNARY(atanh)
GPUMC_UNARY(erf) GPUMC_UNARY(erfc) GPUMC_UNARY(lgamma) GPUMC_UNARY(tgamma)
GPUMC_UNARY(j0) GPUMC_UNARY(j1) GPUMC_UNARY(y0) GPUMC_UNARY(y1)
GPUMC_TWO_ARGUMENTS(pow) GPUMC_TWO_ARGUMENTS(atan2) GPUMC_TWO_ARGUMENTS(hypot)
GPUMC_TWO_ARGUMENTS(fmod)
