// Lanes on a CPU: the vector extension that g++ and clang++ share.
//
// The few operations that it cannot express have an AVX instruction and a portable loop. They
// are inline assembly because <immintrin.h> would double the time of every compile.
#pragma once

#define INLINE static inline __attribute__((always_inline))
#define FUNCTION static inline
#define UNROLL _Pragma("GCC unroll 32")
#define OUTLINE static inline
#define MEMBER inline __attribute__((always_inline))
#define ROLLED
#define EACH_AXIS

#if _WIN32
#define EXPORTED extern "C" __declspec(dllexport)
#else
#define EXPORTED extern "C"
#endif

#if defined(__x86_64__) && defined(__AVX2__) && defined(__FMA__) && !GPUMC_PORTABLE
#define GPUMC_AVX 1
#else
#define GPUMC_AVX 0
#endif

#ifndef GPUMC_VECTOR_BYTES
#if GPUMC_AVX && defined(__AVX512F__) && defined(__AVX512DQ__)
#define GPUMC_VECTOR_BYTES 64
#elif GPUMC_AVX
#define GPUMC_VECTOR_BYTES 32
#else
#define GPUMC_VECTOR_BYTES 16
#endif
#endif

#if GPUMC_SINGLE
#define GPUMC_PACKED "ps"
#else
#define GPUMC_PACKED "pd"
#endif

constexpr int LANES = GPUMC_VECTOR_BYTES / sizeof(scalar);
constexpr int OWN_LANES = LANES;  // that one thread holds
constexpr int WIDE_LANES = GPUMC_VECTOR_BYTES / sizeof(double);
typedef scalar real __attribute__((vector_size(GPUMC_VECTOR_BYTES)));
typedef digits word __attribute__((vector_size(GPUMC_VECTOR_BYTES)));
typedef double wide __attribute__((vector_size(GPUMC_VECTOR_BYTES)));
typedef u64 wide_word __attribute__((vector_size(GPUMC_VECTOR_BYTES)));
typedef int whole __attribute__((vector_size(LANES * sizeof(int))));
typedef decltype(real{} < real{}) mask;

#define EACH_LANE(i) UNROLL for (int i = 0; i < LANES; i++)

template <class Vector, class T> INLINE Vector load_as(const T* p) {
  Vector x;
  __builtin_memcpy(&x, p, sizeof x);
  return x;
}

INLINE word lane_numbers() {
  word x;
  EACH_LANE(i) x[i] = i;
  return x;
}

INLINE int in_turn(real) { return 0; }
INLINE real splat(scalar x) { return x - real{}; }  // subtracting keeps the sign of -0
INLINE scalar first_lane(real x) { return x[0]; }
INLINE real load(const scalar* p) { return load_as<real>(p); }
INLINE void store(scalar* p, real x) { __builtin_memcpy(p, &x, sizeof x); }
INLINE real from_bits(word x) { return (real)x; }
INLINE word to_bits(real x) { return (word)x; }
INLINE double double_from_bits(u64 x) { return load_as<double>(&x); }
INLINE wide magnitude(wide x) { return (wide)((wide_word)x & ~0ull >> 1); }
INLINE int lowest_bit(u64 x) { return __builtin_ctzll(x); }

// WIDE_LANES numbers of any type, as doubles.
template <class T> INLINE wide load_wide(const T* p) {
  typedef T narrow __attribute__((vector_size(WIDE_LANES * sizeof(T))));
  return __builtin_convertvector(load_as<narrow>(p), wide);
}

#if GPUMC_AVX  // g++ would convert each half on its own
INLINE wide load_wide(const int* p) {
  typedef int Narrow __attribute__((vector_size(WIDE_LANES * sizeof(int)), aligned(4), may_alias));
  wide x;
  asm("vcvtdq2pd %1, %0" : "=v"(x) : "m"(*(const Narrow*)p));
  return x;
}
#endif

INLINE whole to_whole(real x) { return __builtin_convertvector(x, whole); }
INLINE void store_whole(int* p, whole n) { __builtin_memcpy(p, &n, sizeof n); }

// The upper 32 bits of each lane: the sign, the exponent and the leading digits of a number.
INLINE whole upper_bits(real x) {
#if GPUMC_SINGLE
  return (whole)x;
#elif GPUMC_AVX && GPUMC_VECTOR_BYTES == 32
  whole bits;
  asm("vextractf128 $1, %1, %0; vshufps $0xdd, %0, %x1, %0" : "=&x"(bits) : "x"(x));
  return bits;
#else
  return __builtin_convertvector(to_bits(x) >> 32, whole);
#endif
}

// table[STEP * index]. Separate loads beat the gather instructions on most processors.
template <int STEP> INLINE real gather(const scalar* table, const int* index) {
#define GPUMC_AT(k) table[STEP * (i64)index[k]]
#define GPUMC_FOUR(k) GPUMC_AT(k), GPUMC_AT(k + 1), GPUMC_AT(k + 2), GPUMC_AT(k + 3)
#if GPUMC_VECTOR_BYTES << GPUMC_SINGLE == 16
  return real{GPUMC_AT(0), GPUMC_AT(1)};
#elif GPUMC_VECTOR_BYTES << GPUMC_SINGLE == 32
  return real{GPUMC_FOUR(0)};
#elif GPUMC_VECTOR_BYTES << GPUMC_SINGLE == 64
  return real{GPUMC_FOUR(0), GPUMC_FOUR(4)};
#else
  return real{GPUMC_FOUR(0), GPUMC_FOUR(4), GPUMC_FOUR(8), GPUMC_FOUR(12)};
#endif
}

// table[STEP * index] and the entry after it.
template <int STEP>
INLINE void gather_two(const scalar* table, const int* index, real& a, real& b) {
#if GPUMC_AVX && !GPUMC_SINGLE
  typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
#define GPUMC_PAIR(k) "m"(*(const Pair*)&GPUMC_AT(k))
  real even, odd;
#if GPUMC_VECTOR_BYTES == 64
#define GPUMC_PAIRS(into, k)                                                                 \
  asm("vbroadcastf32x4 %1, %0; vinsertf32x4 $1, %2, %0, %0;"                                 \
      "vinsertf32x4 $2, %3, %0, %0; vinsertf32x4 $3, %4, %0, %0"                             \
      : "=v"(into) : GPUMC_PAIR(k), GPUMC_PAIR(k + 2), GPUMC_PAIR(k + 4), GPUMC_PAIR(k + 6))
#else
#define GPUMC_PAIRS(into, k) \
  asm("vmovupd %1, %x0; vinsertf128 $1, %2, %0, %0" : "=x"(into) : GPUMC_PAIR(k), GPUMC_PAIR(k + 2))
#endif
  GPUMC_PAIRS(even, 0);
  GPUMC_PAIRS(odd, 1);
  asm("vunpcklpd %2, %1, %0" : "=v"(a) : "v"(even), "v"(odd));
  asm("vunpckhpd %2, %1, %0" : "=v"(b) : "v"(even), "v"(odd));
#else
  a = gather<STEP>(table, index), b = gather<STEP>(table + 1, index);
#endif
}

// The low 31 bits of each lane, as a number.
INLINE real from_integer(word x) {
#if GPUMC_SINGLE
  return __builtin_convertvector((whole)x, real);
#else
  return from_bits(x | 0x4330000000000000) - 0x1p52;
#endif
}

INLINE bool any_lane(mask x) {
#if GPUMC_AVX && GPUMC_VECTOR_BYTES == 32
  int signs;
  asm("vmovmskps %1, %0" : "=r"(signs) : "x"(x));
  return signs;
#elif GPUMC_AVX
  unsigned short set;
  asm("vptestmd %1, %1, %0" : "=k"(set) : "v"(x));
  return set;
#else
  digits any = 0;
  EACH_LANE(i) any |= x[i];
  return any;
#endif
}

#if GPUMC_AVX

#define GPUMC_BINARY(type, name, instruction)                      \
  INLINE type name(type a, type b) {                               \
    type c;                                                        \
    asm(instruction " %2, %1, %0" : "=v"(c) : "v"(a), "v"(b));     \
    return c;                                                      \
  }
GPUMC_BINARY(real, smaller, "vmin" GPUMC_PACKED)
GPUMC_BINARY(real, larger, "vmax" GPUMC_PACKED)
GPUMC_BINARY(wide, wide_larger, "vmaxpd")
GPUMC_BINARY(wide_word, widening_product, "vpmuludq")

INLINE real multiply_add(real a, real b, real c) {
#if GPUMC_VECTOR_BYTES == 32 && !defined(__clang__) && GPUMC_SINGLE
  return __builtin_ia32_vfmaddps256(a, b, c);  // leaves the choice of operands to the compiler
#elif GPUMC_VECTOR_BYTES == 32 && !defined(__clang__)
  return __builtin_ia32_vfmaddpd256(a, b, c);
#else
  asm("vfmadd213" GPUMC_PACKED " %2, %1, %0" : "+v"(a) : "v"(b), "v"(c));
  return a;
#endif
}

// The upper half of each 64 bits in its lower half, above which is a don't-care. Processors
// have more units that shuffle than that shift.
INLINE wide_word upper_halves(wide_word x) {
  wide_word y;
  asm("vpshufd $0xb1, %1, %0" : "=v"(y) : "v"(x));
  return y;
}

INLINE real square_root(real x) {
  asm("vsqrt" GPUMC_PACKED " %0, %0" : "+v"(x));
  return x;
}

INLINE real round_down(real x) {
#if GPUMC_VECTOR_BYTES == 64
  asm("vrndscale" GPUMC_PACKED " $9, %0, %0" : "+v"(x));
#else
  asm("vround" GPUMC_PACKED " $9, %0, %0" : "+x"(x));
#endif
  return x;
}

#else

// As on x86, the second argument wins when either is NaN.
INLINE real smaller(real a, real b) { return a < b ? a : b; }
INLINE real larger(real a, real b) { return a > b ? a : b; }
INLINE wide wide_larger(wide a, wide b) { return a > b ? a : b; }
INLINE real multiply_add(real a, real b, real c) { return a * b + c; }

INLINE wide_word upper_halves(wide_word x) { return x >> 32; }

INLINE wide_word widening_product(wide_word a, wide_word b) {
  return (a & 0xffffffff) * (b & 0xffffffff);
}

INLINE real square_root(real x) {
  EACH_LANE(i) x[i] = GPUMC_LIBM(__builtin_sqrt)(x[i]);
  return x;
}

INLINE real round_down(real x) {
  EACH_LANE(i) x[i] = GPUMC_LIBM(__builtin_floor)(x[i]);
  return x;
}

#endif

// The two halves of a 32 x 32 bit product. In 64-bit lanes the upper halves of `a` and `low`
// are don't-cares, which saves masking them in every round of Philox.
INLINE void multiply_32(word a, u32 b, word& high, word& low) {
  wide_word factor = wide_word{} + b, even = widening_product((wide_word)a, factor);
#if GPUMC_SINGLE
  wide_word odd = widening_product(upper_halves((wide_word)a), factor);
#if GPUMC_AVX && GPUMC_VECTOR_BYTES == 32
  asm("vpblendd $0xaa, %2, %1, %0" : "=x"(high) : "x"(upper_halves(even)), "x"(odd));
  asm("vpblendd $0xaa, %2, %1, %0" : "=x"(low) : "x"(even), "x"(upper_halves(odd)));
#elif GPUMC_AVX
  high = (word)odd, low = (word)even;
  asm("vpshufd $0xb1, %1, %0%{%2%}" : "+v"(high) : "v"(even), "Yk"((unsigned short)0x5555));
  asm("vpshufd $0xb1, %1, %0%{%2%}" : "+v"(low) : "v"(odd), "Yk"((unsigned short)0xaaaa));
#else
  high = (word)(even >> 32 | (odd & 0xffffffff00000000));
  low = (word)((even & 0xffffffff) | odd << 32);
#endif
#else
  high = even >> 32;
  low = even;
#endif
}
