// Transcendental functions on a CPU. They are written out, so that they vectorise on any processor
// and with any C library, and are right to a few units in the last place.
#pragma once
#include "shared/polynomial.cuh"

// The C library serves, lane by lane, for rare functions and rare arguments.
#define GPUMC_SCALAR_1(name, own)                                \
  extern "C" double name(double) noexcept;                       \
  FUNCTION native lanes_##name(native a) {                       \
    for (int i = 0; i < ::LANES; i++) a[i] = name(a[i]);         \
    return a;                                                    \
  }                                                              \
  INLINE real own(real a) { return each_vector(lanes_##name, a); }
#define GPUMC_SCALAR_2(name, own)                                \
  extern "C" double name(double, double) noexcept;               \
  FUNCTION native lanes_##name(native a, native b) {             \
    for (int i = 0; i < ::LANES; i++) a[i] = name(a[i], b[i]);   \
    return a;                                                    \
  }                                                              \
  INLINE real own(real a, real b) { return each_vector(lanes_##name, a, b); }

// gpumc/_backends/toolchains.py lists these for Windows.
GPUMC_SCALAR_1(lgamma, op_lgamma) GPUMC_SCALAR_1(tgamma, op_tgamma) GPUMC_SCALAR_2(fmod, op_fmod)
GPUMC_SCALAR_1(y0, op_y0) GPUMC_SCALAR_1(y1, op_y1)
GPUMC_SCALAR_1(sin, library_sin) GPUMC_SCALAR_1(cos, library_cos)
GPUMC_SCALAR_2(pow, library_pow) GPUMC_SCALAR_2(hypot, library_hypot)

// A call passes twins through memory, but inlining many calls takes long to compile.
#if GPUMC_MANY_CALLS
#define HOT FUNCTION
#else
#define HOT INLINE
#endif

// A long branch that is kept out of line, so that the short one beside it can be inlined.
#define APART static __attribute__((noinline))

// Adding this rounds to a whole number, which is then found in the low bits.
constexpr scalar ROUNDER = GPUMC_SINGLE ? 0x1.8p23 : 0x1.8p52;
constexpr scalar SMALLEST_NORMAL = GPUMC_SINGLE ? 0x1p-126 : 0x1p-1022;
constexpr scalar HALF = 0.5;

// a * b - product, exactly, where `product` is its rounded value.
INLINE real product_error(real a, real b, real product) {
  if (GPUMC_AVX) return multiply_add(a, b, -product);
  constexpr scalar splitter = GPUMC_SINGLE ? 0x1p12 + 1 : 0x1p27 + 1;  // Dekker (1971)
  const real a_high = a * splitter - (a * splitter - a), a_low = a - a_high;
  const real b_high = b * splitter - (b * splitter - b), b_low = b - b_high;
  return ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low;
}

#include "cpu/exponential.cuh"
#include "cpu/circular.cuh"
#include "cpu/errors.cuh"
