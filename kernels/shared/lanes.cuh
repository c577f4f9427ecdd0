// The types that let one source serve a GPU and a CPU.
//
// Kernels are written for LANES points at a time. On a GPU the lanes are the threads of a warp
// and `real` is a plain number; on a CPU they are the elements of one vector register.
//
//   scalar, real    a coordinate or a value: one, and one per lane (float or double)
//   digits, word    an unsigned integer of the same width: one, and one per lane
//   whole           an int per lane
//   wide            a double per lane, for sums
#pragma once

typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

#ifndef GPUMC_CUDA
#define GPUMC_CUDA 0
#endif

#if GPUMC_SINGLE
typedef float scalar;
typedef u32 digits;
#define GPUMC_LIBM(name) name##f
#else
typedef double scalar;
typedef u64 digits;
#define GPUMC_LIBM(name) name
#endif

constexpr int WORD_BITS = 8 * sizeof(digits), FRACTION_BITS = GPUMC_SINGLE ? 23 : 52;

#if GPUMC_CUDA
#include "cuda/lanes.cuh"
#else
#include "cpu/lanes.cuh"
#endif

// The compilers' own vector type, which `real` is but for an integrand that runs on twins.
typedef real native;
template <class F, class... R> INLINE real each_vector(F f, R... x) { return f(x...); }
template <class Mask> INLINE real choose(Mask m, real x, real y) { return m ? x : y; }

INLINE real clamp(real x, scalar low, scalar high) {
  return smaller(larger(x, splat(low)), splat(high));
}

#define INFINITE ((scalar)double_from_bits(0x7ff0000000000000))
#define NOT_A_NUMBER ((scalar)double_from_bits(0x7ff8000000000000))

// The largest scalar below 1.
constexpr scalar ALMOST_ONE = GPUMC_SINGLE ? 1 - 0x1p-24 : 1 - 0x1p-53;

// A binary fraction as a number strictly inside (0, 1).
INLINE real inside(word bits) {
#if GPUMC_SINGLE
  return smaller(from_integer(bits >> 1 | 1) * 0x1p-31f, splat(ALMOST_ONE));
#else
  return from_bits(bits >> 12 | 0x3ff0000000000000) - ALMOST_ONE;  // (k + 1/2) 2^-52, exactly
#endif
}

// A binary fraction as it stands, in [0, 1).
INLINE real truncated(word bits) {
#if GPUMC_SINGLE
  return from_bits(bits >> 9 | 0x3f800000) - 1.0f;
#else
  return from_bits(bits >> 12 | 0x3ff0000000000000) - 1.0;
#endif
}
