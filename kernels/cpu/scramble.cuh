// The random scrambling of Sobol's direction numbers, for which NumPy would take a twentieth of a
// short run. `scrambled` in gpumc/_sampling/linear.py is its reference.
#pragma once
#include "shared/philox.cuh"

// The two 64-bit words of one counter.
static void philox_words(u64 key, u32 stream, u32 index, u32 group, u64* words) {
  u32 c0 = stream, c1 = index, c2 = 0, c3 = group, k0 = key, k1 = key >> 32;
  for (int round = 0; round < 10; round++, k0 += Philox::W0, k1 += Philox::W1) {
    const u64 first = (u64)Philox::M0 * c0, second = (u64)Philox::M1 * c2;
    c0 = second >> 32 ^ c1 ^ k0, c1 = second, c2 = first >> 32 ^ c3 ^ k1, c3 = first;
  }
  words[0] = (u64)c0 << 32 | c1, words[1] = (u64)c2 << 32 | c3;
}

// From directions[dim][bits] to table[dim][1 + bits], whose lines start with the shift.
EXPORTED void scramble(u64 key, i64 stream, i64 dim, i64 bits, const u64* directions,
                         u64* table) {
  for (i64 axis = 0; axis < dim; axis++) {
    u64 words[66];
    for (int k = 0; k <= bits; k += 2) philox_words(key, stream, axis, k / 2, words + k);
    *table++ = words[0];
    for (int c = 0; c < bits; c++, table++) {
      *table = 0;
      for (u64 rest = *directions++; rest; rest &= rest - 1) {
        const int place = 63 - lowest_bit(rest);
        *table ^= (words[1 + place] | 1ull << 63) >> place;
      }
    }
  }
}
