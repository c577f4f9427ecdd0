// Transcendental functions on a CPU.
//
// exp and log are written out: they dominate most integrands, vectorise on any processor this
// way, and glibc's vector exp falls back to scalar code wherever a peak's tail underflows.
// The rest come from glibc's libmvec where the host found it (GPUMC_LIBMVEC is
// glibc's minor version), and otherwise from the C library, lane by lane.
#pragma once
#include "shared/polynomial.cuh"

#define GPUMC_JOIN(a, b, c) GPUMC_JOIN_NOW(a, b, c)
#define GPUMC_JOIN_NOW(a, b, c) a##b##c

#if GPUMC_VECTOR_BYTES == 64 && GPUMC_SINGLE
#define GPUMC_VECTOR_ABI _ZGVeN16
#elif GPUMC_VECTOR_BYTES == 64 || GPUMC_SINGLE
#define GPUMC_VECTOR_ABI GPUMC_JOIN(_ZGV, GPUMC_ISA, N8)
#else
#define GPUMC_VECTOR_ABI _ZGVdN4
#endif
#if GPUMC_VECTOR_BYTES == 64
#define GPUMC_ISA e
#else
#define GPUMC_ISA d
#endif

#define GPUMC_VECTOR(name, arguments) GPUMC_JOIN(GPUMC_VECTOR_ABI, arguments, GPUMC_LIBM(name))
#define GPUMC_VECTOR_1(name)                                                        \
  extern "C" native GPUMC_VECTOR(name, v_)(native) __attribute__((const, nothrow)); \
  INLINE real op_##name(real a) { return each_vector(GPUMC_VECTOR(name, v_), a); }
#define GPUMC_VECTOR_2(name)                                                                 \
  extern "C" native GPUMC_VECTOR(name, vv_)(native, native) __attribute__((const, nothrow)); \
  INLINE real op_##name(real a, real b) { return each_vector(GPUMC_VECTOR(name, vv_), a, b); }
#define GPUMC_SCALAR_1(name)                               \
  extern "C" double name(double) noexcept;                 \
  FUNCTION native lanes_##name(native a) {                 \
    for (int i = 0; i < ::LANES; i++) a[i] = name(a[i]);   \
    return a;                                              \
  }                                                        \
  INLINE real op_##name(real a) { return each_vector(lanes_##name, a); }
#define GPUMC_SCALAR_2(name)                                     \
  extern "C" double name(double, double) noexcept;               \
  FUNCTION native lanes_##name(native a, native b) {             \
    for (int i = 0; i < ::LANES; i++) a[i] = name(a[i], b[i]);   \
    return a;                                                    \
  }                                                              \
  INLINE real op_##name(real a, real b) { return each_vector(lanes_##name, a, b); }

#if GPUMC_AVX && GPUMC_LIBMVEC >= 22
GPUMC_VECTOR_1(sin) GPUMC_VECTOR_1(cos) GPUMC_VECTOR_2(pow)
#else
GPUMC_SCALAR_1(sin) GPUMC_SCALAR_1(cos) GPUMC_SCALAR_2(pow)
#endif

#if GPUMC_AVX && GPUMC_LIBMVEC >= 35
#define GPUMC_RECENT_1 GPUMC_VECTOR_1
#define GPUMC_RECENT_2 GPUMC_VECTOR_2
#else
#define GPUMC_RECENT_1 GPUMC_SCALAR_1
#define GPUMC_RECENT_2 GPUMC_SCALAR_2
#endif

GPUMC_RECENT_1(tan) GPUMC_RECENT_1(exp2) GPUMC_RECENT_1(expm1) GPUMC_RECENT_1(log2)
GPUMC_RECENT_1(log10) GPUMC_RECENT_1(log1p) GPUMC_RECENT_1(asin) GPUMC_RECENT_1(acos)
GPUMC_RECENT_1(atan) GPUMC_RECENT_1(cbrt) GPUMC_RECENT_1(sinh) GPUMC_RECENT_1(cosh)
GPUMC_RECENT_1(tanh) GPUMC_RECENT_1(asinh) GPUMC_RECENT_1(acosh) GPUMC_RECENT_1(atanh)
GPUMC_RECENT_1(erf) GPUMC_RECENT_1(erfc) GPUMC_RECENT_2(atan2) GPUMC_RECENT_2(hypot)
GPUMC_SCALAR_1(lgamma) GPUMC_SCALAR_1(tgamma) GPUMC_SCALAR_2(fmod)
GPUMC_SCALAR_1(y0) GPUMC_SCALAR_1(y1)

// A call passes twins through memory, but inlining many calls takes long to compile.
#if GPUMC_MANY_CALLS
#define HOT FUNCTION
#else
#define HOT INLINE
#endif

constexpr digits EXPONENT_BIAS = GPUMC_SINGLE ? 127 : 1023;
// Adding this rounds to a whole number, which is then found in the low bits.
constexpr scalar ROUNDER = GPUMC_SINGLE ? 0x1.8p23 : 0x1.8p52;
// log(2) in two parts; the first has so few bits that its multiples are exact.
constexpr scalar LOG2_HIGH = GPUMC_SINGLE ? 0x1.63p-1 : 0x1.62e42ffp-1;
constexpr scalar LOG2_LOW = GPUMC_SINGLE ? -2.1219444005469057e-4 : -4.2009150726810846e-11;

// 2^n from n + ROUNDER.
INLINE real power_of_two(real rounded) {
  return from_bits((to_bits(rounded) + EXPONENT_BIAS) << FRACTION_BITS);
}

// exp(x) = 2^n exp(r), with |r| <= log(2) / 2 and a Chebyshev fit of (exp(r) - 1 - r) / r^2.
HOT real op_exp(real x) {
#if GPUMC_SINGLE
  constexpr double fit[] = {
      0.5, 0.16666576666119928, 0.04166655421298415, 0.008363232883682618, 0.0013926250831497611};
  constexpr scalar ordinary = 87, subnormal = 87.34, limit = 105;
#else
  constexpr double fit[] = {
      0.5000000000000001, 0.16666666666666669, 0.041666666666623824, 0.008333333333330039,
      0.0013888888917367081, 0.00019841269863171557, 2.4801521057868204e-05,
      2.7557268276905696e-06, 2.7620201591031547e-07, 2.5100472505694996e-08};
  constexpr scalar ordinary = 708, subnormal = 708.4, limit = 746;
#endif
  // Most peaks' tails underflow in float32, so often that a branch would be mispredicted.
  const bool extreme = GPUMC_SINGLE || any_lane(x * x > ordinary * ordinary);
  if (extreme) x = smaller(splat(limit), larger(splat(-limit), x));  // clamp would lose a NaN
  real rounded = multiply_add(x, splat(1.4426950408889634), splat(ROUNDER)), n = rounded - ROUNDER;
  real r = multiply_add(n, splat(-LOG2_LOW), multiply_add(n, splat(-LOG2_HIGH), x));
  real reduced = multiply_add(polynomial(r, fit), r * r, r) + 1;
  if (!extreme) return reduced * power_of_two(rounded);
  // A product that is subnormal takes Intel's processors over 100 cycles. So such a result is found
  // in units of the least number, and rounded to a whole number, which is its bit pattern.
  const auto tiny = x < -subnormal;
  constexpr scalar rounder = (digits)1 << FRACTION_BITS;
  n = choose(tiny, n + (scalar)(EXPONENT_BIAS - 1 + FRACTION_BITS), n);
  real half = n * (scalar)0.5 + ROUNDER;  // two factors reach infinity
  real y = reduced * power_of_two(half) * power_of_two(n - (half - ROUNDER) + ROUNDER);
  return choose(tiny, from_bits(to_bits(y + rounder) - to_bits(splat(rounder))), y);
}

// log(x) = n log(2) + 2 atanh(s), with x = 2^n m, sqrt(1/2) <= m < sqrt(2), s = (m - 1) / (m + 1),
// and a Chebyshev fit of (2 atanh(s) - 2 s) / s^3 in s^2.
HOT real op_log(real x) {
#if GPUMC_SINGLE
  constexpr double fit[] = {
      0.6666668509542907, 0.39988757716604845, 0.29580985929974424};
  constexpr scalar smallest = 0x1p-126;
#else
  constexpr double fit[] = {
      0.666666666666667, 0.3999999999989889, 0.28571428626253836, 0.22222211089379496,
      0.1818289243253687, 0.15331611722055008, 0.14617807153417325};
  constexpr scalar smallest = 0x1p-1022;
#endif
  const bool special = any_lane(~((x >= smallest) & (x < INFINITE)));
  const real given = x;
  real bias = splat(EXPONENT_BIAS);
  if (special) {
    bias = choose(x < smallest, bias + 60, bias);
    x = choose(x < smallest, x * (scalar)0x1p60, x);
  }
  const word root_half = to_bits(splat(0.7071067811865476));
  word shifted = to_bits(x) + (to_bits(splat(1)) - root_half);
  real n = from_integer(shifted >> FRACTION_BITS) - bias;
  real f = from_bits((shifted & (((digits)1 << FRACTION_BITS) - 1)) + root_half) - 1;
  real s = f / (f + 2), square = s * s;
  real tail = multiply_add(s, multiply_add(square, polynomial(square, fit), -f), n * LOG2_LOW);
  real y = multiply_add(n, splat(LOG2_HIGH), f + tail);
  if (!special) return y;
  y = choose(given == 0, splat(-INFINITE), choose(given > 0, y, splat(NOT_A_NUMBER)));
  return choose(given == INFINITE, given, y);
}
