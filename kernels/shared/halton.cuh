// Halton points, with digit d at place k scrambled to (a_k d + c_k) mod base.
//
// An axis's table holds the base, 2^64 / base, the point of index 0, and for each place its
// value in 64-bit fixed point and a_k | c_k << 32. Integer sums make every route to a coordinate
// give the same bits.
#pragma once
#include "shared/plan.cuh"

INLINE u64 high_product(u64 a, u64 b) {
#if defined(__SIZEOF_INT128__) && !GPUMC_CUDA && !GPUMC_PORTABLE
  return (unsigned __int128)a * b >> 64;
#else
  u64 cross = (a >> 32) * (u32)b + ((u64)(u32)a * (u32)b >> 32);
  return (a >> 32) * (b >> 32) + (cross >> 32) + (((u32)a * (b >> 32) + (u32)cross) >> 32);
#endif
}

// Replaces n by n / base and returns the remainder, without a 64-bit division.
INLINE u32 next_digit(const u64* axis, u64& n) {
  u64 quotient = high_product(n, axis[1]);
  u32 base = axis[0], digit = (u32)n - (u32)quotient * base;
  n = quotient + (digit >= base);
  return digit >= base ? digit - base : digit;
}

// What the digits of n, from place `place` on, add to the point of index 0.
INLINE u64 halton_digits(const u64* axis, u64 n, int place) {
  u64 sum = 0;
  for (const u64* entry = axis + 3 + 2 * place; n; entry += 2) {
    u64 offset = entry[1] >> 32, scrambled = (u32)entry[1] * next_digit(axis, n) + offset;
    sum += (next_digit(axis, scrambled) - offset) * entry[0];
  }
  return sum;
}

INLINE digits halton_bits(u64 fraction) { return fraction >> (64 - WORD_BITS); }

// The unscrambled radical inverse, summed in floating point from the first digit.
INLINE double halton_textbook(const u64* axis, u64 n) {
  double sum = 0, base = axis[0];
  for (double place = 1 / base; n; place /= base) sum += next_digit(axis, n) * place;
  return sum;
}
