// Sobol, Kronecker and lattice points. All three are linear in the bits of the index:
// a coordinate is a shift combined with one column for each bit that is set, where "combined"
// is exclusive-or for Sobol and addition modulo 1 for the others.
//
// An axis's table holds the shift, 64 columns and 64 steps. steps[t] takes a point to the one
// LANES further on, when that one's block of LANES indices starts with t zero bits.
#pragma once
#include "plan.cuh"

template <class A, class B> INLINE A combine(A a, B b) {
  return GPUMC_SEQUENCE == SEQUENCE_SOBOL ? a ^ b : a + b;
}

// The points first + lane, where `first` is a multiple of LANES.
INLINE word linear_seek(const u64* axis, u64 first) {
  digits shared = axis[0];
  for (; first; first &= first - 1) shared = combine(shared, (digits)axis[1 + lowest_bit(first)]);
  word bits = word{} + shared;
  for (int k = 0; 1 << k < LANES; k++)
    bits = combine(bits, (word{} - (lane_numbers() >> k & 1)) & (digits)axis[1 + k]);
  return bits;
}

INLINE int linear_step_number(u64 first) { return 65 + lowest_bit((first + LANES) | 1ull << 63); }

INLINE word linear_advance(const u64* axis, int step_number, word bits) {
  return combine(bits, (digits)axis[step_number]);
}

INLINE real linear_coordinate(word bits) {
  if (GPUMC_TEXTBOOK) return truncated(bits);
  // The tent transform 1 - |2u - 1| makes any smooth integrand periodic, as a lattice needs.
  if (GPUMC_SEQUENCE == SEQUENCE_LATTICE) bits = bits << 1 ^ (word{} - (bits >> (WORD_BITS - 1)));
  return inside(bits);
}
