// The CPU's loop over points: fills a tile that stays in the first-level cache, one axis at a time.
#pragma once
#include "halton.cuh"
#include "linear.cuh"
#include "philox.cuh"
#include "place.cuh"

constexpr int MAX_TILE = 256;
constexpr int BLOCK = 2 * LANES;  // tiles start and end on multiples of this index

// One thread's buffers, each of shape [rows][pitch].
struct Tile {
  scalar *x, *y, *jacobian, *scratch;
  int* marks;
  double *sums, *histogram;
  i64 size, pitch;
};

// A tile holds the indices [first, first + size), of which [first + skip, + count) are wanted.
struct Span {
  u64 first;
  int skip, count, size;

  Span(const Row& row, u32 done, i64 tile_size) {
    u64 index = row.start + done;
    skip = index % BLOCK;
    first = index - skip;
    count = row.count - done < tile_size - skip ? row.count - done : tile_size - skip;
    size = (skip + count + BLOCK - 1) / BLOCK * BLOCK;
  }
};

// With nothing between the sequence and the limits, one pass does both.
INLINE void emit(const Limits& limits, scalar* x, real u) {
  store(x, PLACED ? u : into_limits(limits, u));
}

#if GPUMC_SEQUENCE == SEQUENCE_PHILOX

static void fill_sequence(const Plan& plan, u64 stream, Span span, scalar* x, i64 pitch) {
  const Philox philox(plan.key, stream, span.first);
  Philox::IndexPart parts[MAX_TILE / LANES];
  for (int i = 0; i < span.size; i += LANES) parts[i / LANES] = philox.index_part(span.first + i);
  // Limits and tile are padded to a whole group of axes.
  for (i64 axis = 0; axis < plan.dim; axis += PHILOX_AXES) {
    const Philox::GroupPart group = philox.group_part(axis / PHILOX_AXES);
    const Limits* limits = plan.limits + axis;
    for (int i = 0; i < span.size; i += BLOCK) {
      word bits[2][PHILOX_AXES];
      philox.finish<2>(parts + i / LANES, group, bits);
#pragma GCC unroll 4
      for (int k = 0; k < PHILOX_AXES; k++) {
        const Limits own = limits[k];
        emit(own, x + (axis + k) * pitch + i, inside(bits[0][k]));
        emit(own, x + (axis + k) * pitch + i + LANES, inside(bits[1][k]));
      }
    }
  }
}

#elif GPUMC_SEQUENCE == SEQUENCE_HALTON

// The first digits repeat with a period of base^places. They are tabulated, and the rest of the
// sum is worked out once per period.
static void halton_fractions(const u64* axis, Span span, u64* fractions) {
  const u32 base = axis[0];
  u64 higher = span.first, low[MAX_TILE];
  u32 period = 1, at = 0;
  int places = 0;
  low[0] = axis[2];
  for (; period * base <= (u32)span.size / 2; period *= base, places++) {
    at += period * next_digit(axis, higher);
    for (u32 digit = 1; digit < base; digit++) {
      u64 term = halton_digits(axis, digit, places);
      for (u32 i = 0; i < period; i++) low[digit * period + i] = low[i] + term;
    }
  }
  // The next digit counts up, and its scrambled value goes up by a_k each time.
  const u64* entry = axis + 3 + 2 * places;
  const u64 unit = entry[0], offset = entry[1] >> 32;
  const u32 factor = entry[1];
  u32 digit = next_digit(axis, higher);
  for (int i = 0; i < span.size; higher++, digit = 0) {
    u64 rest = halton_digits(axis, higher, places + 1) - offset * unit;
    u64 unreduced = factor * digit + offset;
    u32 scrambled = next_digit(axis, unreduced);
    for (; digit < base && i < span.size; digit++, at = 0) {
      for (u64 term = rest + scrambled * unit; at < period && i < span.size; at++, i++)
        fractions[i] = low[at] + term;
      scrambled += factor;
      scrambled -= scrambled >= base ? base : 0;
    }
  }
}

static void fill_sequence(const Plan& plan, u64 stream, Span span, scalar* x, i64 pitch) {
  for (i64 j = 0; j < plan.dim; j++, x += pitch) {
    const u64* axis = plan.table + (stream * plan.dim + j) * plan.table_pitch;
    if (GPUMC_TEXTBOOK) {
      for (int i = 0; i < span.size; i++) x[i] = halton_textbook(axis, span.first + i);
      continue;
    }
    u64 fractions[MAX_TILE];
    halton_fractions(axis, span, fractions);
    const Limits limits = plan.limits[j];
    for (int i = 0; i < span.size; i += LANES) {
      word bits;
      EACH_LANE(lane) bits[lane] = halton_bits(fractions[i + lane]);
      emit(limits, x + i, inside(bits));
    }
  }
}

#else

static void fill_sequence(const Plan& plan, u64 stream, Span span, scalar* x, i64 pitch) {
  int steps[MAX_TILE / LANES];
  for (int i = 0; i < span.size; i += LANES) steps[i / LANES] = linear_step_number(span.first + i);
  for (i64 j = 0; j < plan.dim; j++, x += pitch) {
    const u64* axis = plan.table + (stream * plan.dim + j) * plan.table_pitch;
    const Limits limits = plan.limits[j];
    word bits = linear_seek(axis, span.first);
#pragma GCC unroll 2
    for (unsigned i = 0; i < (unsigned)span.size / LANES; i++) {
      emit(limits, x + i * LANES, linear_coordinate(bits));
      bits = linear_advance(axis, steps[i], bits);
    }
  }
}

#endif

static void fill_tile(const Plan& shared_plan, const Row& row, Span span, const Tile& shared_tile) {
  const Plan plan = shared_plan;  // copies that the stores below cannot alias
  const Tile tile = shared_tile;
  fill_sequence(plan, plan.cells[row.cell].stream, span, tile.x, tile.pitch);
  if (!PLACED) return;
  for (int i = 0; i < span.size; i += LANES) {
    word index = lane_numbers() + (u32)(span.first + i);
    store(tile.jacobian + i, place(plan, plan.limits, plan.dim, row.cell, index, tile.x + i,
                                   tile.marks + i, tile.pitch));
  }
}
