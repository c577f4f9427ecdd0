// Sobol, Kronecker and lattice points. All three are linear in the bits of the index:
// a coordinate is a shift combined with one column for each bit that is set, where "combined"
// is exclusive-or for Sobol and addition modulo 1 for the others.
//
// An axis's table holds the shift, 64 columns and 64 steps. steps[t] takes a point to the one
// STRIDE further on, when that one's block of STRIDE indices starts with t zero bits.
#pragma once
#include "shared/plan.cuh"

constexpr int STRIDE = GPUMC_CUDA ? LANES : 2 * LANES;

template <class A, class B> INLINE A combine(A a, B b) {
  return GPUMC_SEQUENCE == SEQUENCE_SOBOL ? a ^ b : a + b;
}

INLINE digits linear_point(const u64* axis, u64 index, u64 salt, u32 axis_number) {
  digits bits = axis[0];
  if (GPUMC_SEQUENCE == SEQUENCE_SOBOL) {
    u64 hash = salt * (0x9E3779B97F4A7C15 * (2 * axis_number + 1));
    bits ^= (hash ^ hash >> 32) * 0xD6E8FEB86659FD93 >> (GPUMC_SINGLE ? 32 : 12);
  }
  ROLLED
  for (; index; index &= index - 1) bits = combine(bits, (digits)axis[1 + lowest_bit(index)]);
  return bits;
}

INLINE int linear_step_number(u64 first) { return 65 + lowest_bit((first + STRIDE) | 1ull << 63); }

INLINE word linear_advance(const u64* axis, int step_number, word bits) {
  return combine(bits, (digits)axis[step_number]);
}

INLINE real linear_coordinate(word bits) {
  // Exclusive-or has no carries, so Sobol's table holds the bits of doubles in [1, 2) already.
  if (GPUMC_SEQUENCE == SEQUENCE_SOBOL && !GPUMC_SINGLE)
    return from_bits(bits) - (GPUMC_TEXTBOOK ? 1 : ALMOST_ONE);
  if (GPUMC_TEXTBOOK) return truncated(bits);
  // The tent transform 1 - |2u - 1| makes any smooth integrand periodic, as a lattice needs.
  if (GPUMC_SEQUENCE == SEQUENCE_LATTICE) bits = bits << 1 ^ (word{} - (bits >> (WORD_BITS - 1)));
  return inside(bits);
}
