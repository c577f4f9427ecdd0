// Two vectors that act as one, for an integrand or a mixture on a CPU.
//
// Either is mostly one long chain of dependent operations, more than a processor can look
// past. Running two chains in step keeps its arithmetic units busy. Code that is compiled inside
// `namespace twin` gets these types in place of the single vectors.
#pragma once
#include "shared/lanes.cuh"

namespace twin {

template <class V> struct Twin { V a, b; };
template <class V> INLINE Twin<V> both(V a, V b) { return {a, b}; }
template <class V> using Lane = decltype(+V{}[0]);

typedef Twin<::real> real;
typedef Twin<::word> word;
typedef Twin<::mask> mask;
constexpr int LANES = 2 * ::LANES;

#define GPUMC_OPERATOR(op)                                           \
  template <class V> INLINE auto operator op(Twin<V> x, Twin<V> y) { \
    return both(x.a op y.a, x.b op y.b);                             \
  }                                                                  \
  template <class V> INLINE auto operator op(Twin<V> x, Lane<V> y) { \
    return both(x.a op y, x.b op y);                                 \
  }                                                                  \
  template <class V> INLINE auto operator op(Lane<V> x, Twin<V> y) { \
    return both(x op y.a, x op y.b);                                 \
  }
GPUMC_OPERATOR(+) GPUMC_OPERATOR(-) GPUMC_OPERATOR(*) GPUMC_OPERATOR(/)
GPUMC_OPERATOR(<) GPUMC_OPERATOR(<=) GPUMC_OPERATOR(>) GPUMC_OPERATOR(>=)
GPUMC_OPERATOR(==) GPUMC_OPERATOR(!=) GPUMC_OPERATOR(&) GPUMC_OPERATOR(|)
GPUMC_OPERATOR(<<) GPUMC_OPERATOR(>>) GPUMC_OPERATOR(^)

INLINE real operator-(real x) { return {-x.a, -x.b}; }
INLINE mask operator~(mask x) { return {~x.a, ~x.b}; }
INLINE real splat(scalar x) { return {::splat(x), ::splat(x)}; }
INLINE int in_turn(real) { return 0; }
INLINE scalar first_lane(real x) { return x.a[0]; }
INLINE real load(const scalar* p) { return {::load(p), ::load(p + ::LANES)}; }
INLINE void store(scalar* p, real x) { ::store(p, x.a), ::store(p + ::LANES, x.b); }
INLINE real from_bits(word x) { return {::from_bits(x.a), ::from_bits(x.b)}; }
INLINE word to_bits(real x) { return {::to_bits(x.a), ::to_bits(x.b)}; }
INLINE real from_integer(word x) { return {::from_integer(x.a), ::from_integer(x.b)}; }
INLINE bool any_lane(mask x) { return ::any_lane(x.a | x.b); }
INLINE real choose(mask m, real x, real y) { return {m.a ? x.a : y.a, m.b ? x.b : y.b}; }
INLINE real smaller(real x, real y) { return {::smaller(x.a, y.a), ::smaller(x.b, y.b)}; }
INLINE real larger(real x, real y) { return {::larger(x.a, y.a), ::larger(x.b, y.b)}; }
INLINE real round_down(real x) { return {::round_down(x.a), ::round_down(x.b)}; }
INLINE real square_root(real x) { return {::square_root(x.a), ::square_root(x.b)}; }

INLINE real multiply_add(real x, real y, real z) {
  return {::multiply_add(x.a, y.a, z.a), ::multiply_add(x.b, y.b, z.b)};
}

template <class F, class... R> INLINE real each_vector(F f, R... x) {
  return {f(x.a...), f(x.b...)};
}

}  // namespace twin
