// Lanes on a GPU: each thread of a warp holds one point.
#pragma once

#define INLINE __device__ __forceinline__
#define FUNCTION static __device__ inline
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")
#define OUTLINE static __device__ __attribute__((noinline))
#define MEMBER __device__ __forceinline__

// Loops over axes unroll completely in few dimensions, which keeps a point in registers.
#if GPUMC_UNROLL
#define EACH_AXIS UNROLL
#else
#define EACH_AXIS ROLLED
#endif

constexpr int LANES = 32;
constexpr int OWN_LANES = 1;  // that one thread holds
typedef scalar real;
typedef digits word;
typedef double wide;
typedef int whole;

INLINE word lane_numbers() { return threadIdx.x % LANES; }
// An offset of 0 that is not known until `previous` is. Loads that use it wait their turn; the
// compiler would otherwise issue a whole table's worth at once, and run out of registers.
INLINE int in_turn(real previous) { return previous != previous; }

INLINE real splat(scalar x) { return x; }
INLINE scalar first_lane(real x) { return x; }
INLINE real load(const scalar* p) { return *p; }
INLINE void store(scalar* p, real x) { *p = x; }
INLINE int to_whole(real x) { return (int)x; }
INLINE void store_whole(int* p, int n) { *p = n; }
template <int STEP> INLINE real gather(const scalar* table, const int* index) {
  return table[STEP * *index];
}

template <int STEP>
INLINE void gather_two(const scalar* table, const int* index, real& a, real& b) {
  a = gather<STEP>(table, index), b = gather<STEP>(table + 1, index);
}

#if GPUMC_SINGLE
INLINE real from_bits(word x) { return __int_as_float(x); }
INLINE word to_bits(real x) { return __float_as_int(x); }
#else
INLINE real from_bits(word x) { return __longlong_as_double(x); }
INLINE word to_bits(real x) { return __double_as_longlong(x); }
#endif

INLINE int upper_bits(real x) { return to_bits(x) >> (WORD_BITS - 32); }
INLINE double double_from_bits(u64 x) { return __longlong_as_double(x); }
INLINE real from_integer(word x) { return (real)(int)x; }
// As on a CPU, the second argument wins when either is NaN.
INLINE real smaller(real a, real b) { return a < b ? a : b; }
INLINE real larger(real a, real b) { return a > b ? a : b; }
INLINE real multiply_add(real a, real b, real c) { return GPUMC_LIBM(fma)(a, b, c); }
INLINE real round_down(real x) { return GPUMC_LIBM(floor)(x); }
INLINE real square_root(real x) { return GPUMC_LIBM(sqrt)(x); }
INLINE wide magnitude(wide x) { return fabs(x); }
INLINE wide wide_larger(wide a, wide b) { return a > b ? a : b; }
INLINE int lowest_bit(u64 x) { return __ffsll(x) - 1; }
INLINE bool any_lane(bool x) { return x; }

// The two halves of a 32 x 32 bit product.
INLINE void multiply_32(word a, u32 b, word& high, word& low) {
  high = __umulhi((u32)a, b);
  low = (u32)a * b;
}
