// Consecutive Halton points along one axis, on a CPU.
//
// The first digits of the index repeat with a period of base^places, and are tabulated. The next
// digit counts up once per period, and the higher ones are worked out only when it carries.
#pragma once
#include "shared/halton.cuh"

// As in gpumc/_backends/cpu.py. So many primes are below the longest period.
constexpr int LONGEST_PERIOD = 256, PERIOD_PITCH = LONGEST_PERIOD + 16, TABULATED_AXES = 54;

struct HaltonCursor {
  const u64* low;  // one period, of which a vector may read past the end
  u64 higher, rest, digit, scrambled;
  u32 period, places, at;

  void prepare(const u64* axis, u64* room) {
    const u64 base = axis[0];
    low = axis + 2, period = 1, places = 0;
    if (!room) return;
    low = room, room[0] = axis[2];
    for (; period * base <= LONGEST_PERIOD; period *= base, places++) {
      const u64 *entry = axis + 3 + 2 * places, offset = entry[1] >> 32;
      for (u64 d = 1, own = offset; d < base; d++) {
        own = stepped(own, (u32)entry[1], base);
        for (u32 i = 0; i < period; i++) room[d * period + i] = room[i] + (own - offset) * entry[0];
      }
    }
  }

  void seek(const u64* axis, u64 index) {
    at = index % period, higher = index / period;
    digit = next_digit(axis, higher);
    const u64 packed = axis[4 + 2 * places];
    u64 unreduced = (u32)packed * digit + (packed >> 32);
    scrambled = next_digit(axis, unreduced);
    rest = beyond(axis);
  }

  // May write up to a vector past x + count.
  void fill(const u64* axis, scalar* x, u32 count) {
    typedef u64 Fractions __attribute__((vector_size(LANES * sizeof(u64))));
    const u64 base = axis[0], unit = axis[3 + 2 * places], packed = axis[4 + 2 * places];
    HaltonCursor own = *this;  // which the stores to x cannot alias
    while (count) {
      const u32 run = own.period - own.at < count ? own.period - own.at : count;
      const u64 term = own.rest + own.scrambled * unit;
      for (u32 i = 0; i < run; i += LANES) {
        Fractions sum;
        __builtin_memcpy(&sum, own.low + own.at + i, sizeof sum);
        store(x + i, inside(__builtin_convertvector((sum + term) >> (64 - WORD_BITS), word)));
      }
      x += run, count -= run, own.at += run;
      if (own.at < own.period) break;
      own.at = 0, own.scrambled = stepped(own.scrambled, (u32)packed, base);
      if (++own.digit == base) own.digit = 0, own.higher++, own.rest = own.beyond(axis);
    }
    *this = own;
  }

 private:
  static MEMBER u64 stepped(u64 scrambled, u64 factor, u64 base) {
    return scrambled + factor - (scrambled + factor >= base ? base : 0);
  }

  // What the higher digits add, less the counting digit's value at index 0.
  MEMBER u64 beyond(const u64* axis) const {
    const u64* entry = axis + 3 + 2 * places;
    return halton_digits(axis, higher, places + 1) - (entry[1] >> 32) * entry[0];
  }
};

static_assert(sizeof(HaltonCursor) <= 64, "the room that the host gives each axis");
