// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) with the counter
// (stream, low half of the index, high half of the index, group of axes).
// One call gives two 64-bit coordinates or four 32-bit ones.
#pragma once
#include "shared/lanes.cuh"

constexpr int PHILOX_AXES = 128 / WORD_BITS;

#if GPUMC_CUDA

#include <curand_philox4x32_x.h>

INLINE void philox(u64 key, u32 stream, u64 first, u32 group, word* bits) {
  uint4 counter = {stream, (u32)first + (u32)lane_numbers(), (u32)(first >> 32), group};
  uint4 r = curand_Philox4x32_10(counter, uint2{(u32)key, (u32)(key >> 32)});
#if GPUMC_SINGLE
  bits[0] = r.x, bits[1] = r.y, bits[2] = r.z, bits[3] = r.w;
#else
  bits[0] = (u64)r.x << 32 | r.y, bits[1] = (u64)r.z << 32 | r.w;
#endif
}

#else

// For three rounds, every product depends on the index or on the group but not on both. Working
// those out separately leaves 14 of the 20 vector multiplications.
struct Philox {
  static constexpr u32 M0 = 0xD2511F53, M1 = 0xCD9E8D57, W0 = 0x9E3779B9, W1 = 0xBB67AE85;
  struct IndexPart { word c0, c1, c2; };
  struct GroupPart { word c0, c2, c3; };

  u32 k0, k1;
  u64 p0, p1;  // the first round's products
  word keys[7][2];

  explicit Philox(u64 key) : k0(key), k1(key >> 32) {
    for (u32 round = 3; round < 10; round++) {
      const int shift = round == 9 ? WORD_BITS - 32 : 0;
      keys[round - 3][0] = word{} + ((digits)(k0 + round * W0) << shift);
      keys[round - 3][1] = word{} + ((digits)(k1 + round * W1) << shift);
    }
  }

  void seek(u32 stream, u64 first) { p0 = (u64)M0 * stream, p1 = M1 * (first >> 32); }

  IndexPart index_part(u64 first) const {
    IndexPart part;
    word high;
    multiply_32((lane_numbers() + (u32)first) ^ (u32)(p1 >> 32 ^ k0), M0, high, part.c2);
    multiply_32(high ^ ((u32)p0 ^ (k1 + W1)), M1, part.c0, part.c1);
    return part;
  }

  GroupPart group_part(u32 group) const {
    u64 second = (u64)M1 * (u32)(p0 >> 32 ^ group ^ k1);
    u64 third = (u64)M0 * (u32)(second >> 32 ^ p1 ^ (k0 + W0));
    return {word{} + ((u32)second ^ (k0 + 2 * W0)), word{} + ((u32)(third >> 32) ^ (k1 + 2 * W1)),
            word{} + (u32)third};
  }

  static MEMBER void multiply(word a, u32 b, word& high, word& low) {
#if GPUMC_SINGLE
    multiply_32(a, b, high, low);
#else
    high = upper_halves(low = widening_product(a, word{} + b));
#endif
  }

  // N vectors at once, because one alone leaves the multiplier waiting for its own results.
  template <int N>
  MEMBER void finish(const IndexPart* index, const GroupPart& group,
                     word (*bits)[PHILOX_AXES]) const {
    word c[N][4];
    UNROLL
    for (int v = 0; v < N; v++) {
      c[v][0] = index[v].c0 ^ group.c0, c[v][1] = index[v].c1;
      c[v][2] = index[v].c2 ^ group.c2, c[v][3] = group.c3;
    }
    UNROLL
    for (int round = 0; round < (GPUMC_SINGLE ? 7 : 6); round++) {
      UNROLL
      for (int v = 0; v < N; v++) {
        word high0, low0, high1, low1, mix0 = c[v][1] ^ keys[round][0],
                                       mix1 = c[v][3] ^ keys[round][1];
        multiply(c[v][0], M0, high0, low0);
        multiply(c[v][2], M1, high1, low1);
        c[v][0] = high1 ^ mix0, c[v][1] = low1, c[v][2] = high0 ^ mix1, c[v][3] = low0;
      }
    }
    UNROLL
    for (int v = 0; v < N; v++) {
#if GPUMC_SINGLE
      UNROLL
      for (int k = 0; k < 4; k++) bits[v][k] = c[v][k];
#else
      // Each product of the last round is a coordinate already, but for the mixing of its top.
      bits[v][0] = widening_product(c[v][2], word{} + M1) ^ (c[v][1] << 32 ^ keys[6][0]);
      bits[v][1] = widening_product(c[v][0], word{} + M0) ^ (c[v][3] << 32 ^ keys[6][1]);
#endif
    }
  }
};

#endif
