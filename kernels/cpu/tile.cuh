// The CPU's loop over points: fills a tile that stays in the first-level cache, one axis at a time.
#pragma once
#include "shared/linear.cuh"
#include "shared/philox.cuh"
#include "shared/place.cuh"

constexpr int MAX_TILE = 256;
constexpr int BLOCK = STRIDE;  // tiles start and end on multiples of this index

// One thread's buffers, each of shape [rows][pitch].
struct Tile {
  scalar *x, *y, *jacobian, *scratch;
  int* marks;
  word* cursors;  // where a quasi-random sequence stands on each axis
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

#if GPUMC_SEQUENCE == SEQUENCE_PHILOX

struct Sequence {
  Philox philox;
  explicit Sequence(const Plan& plan) : philox(plan.key) {}

  // The tile has room for a whole last group of axes.
  void fill(const Plan& plan, const Cell& cell, Span span, scalar* x, i64 pitch, word*) {
    philox.seek(cell.stream, span.first);
    Philox::IndexPart parts[MAX_TILE / LANES];
    for (int i = 0; i < span.size; i += LANES) parts[i / LANES] = philox.index_part(span.first + i);
    for (i64 axis = 0, dim = plan.dim; axis < dim; axis += PHILOX_AXES, x += PHILOX_AXES * pitch) {
      const Philox::GroupPart group = philox.group_part(axis / PHILOX_AXES);
      const Philox::IndexPart* part = parts;
      for (scalar* at = x; at < x + span.size; at += BLOCK, part += 2) {
        word bits[2][PHILOX_AXES];
        philox.finish<2>(part, group, bits);
        UNROLL
        for (int k = 0; k < PHILOX_AXES; k++) {
          store(at + k * pitch, inside(bits[0][k]));
          store(at + k * pitch + LANES, inside(bits[1][k]));
        }
      }
    }
  }
};

#elif GPUMC_SEQUENCE == SEQUENCE_HALTON

#include "cpu/halton.cuh"

struct Sequence {
  const u64* tabulated = nullptr;  // the stream's table, from which the cursors were prepared
  u64 next = 0;
  explicit Sequence(const Plan&) {}

  void fill(const Plan& plan, const Cell& cell, Span span, scalar* x, i64 pitch, word* memory) {
    const u64* const table = plan.table + cell.stream * plan.dim * plan.table_pitch;
    HaltonCursor* const cursors = (HaltonCursor*)memory;
    u64* const periods = (u64*)(cursors + plan.dim);
    for (i64 j = 0; j < plan.dim; j++, x += pitch) {
      const u64* axis = table + j * plan.table_pitch;
      if (GPUMC_TEXTBOOK) {
        for (int i = 0; i < span.size; i++) x[i] = halton_textbook(axis, span.first + i);
        continue;
      }
      if (table != tabulated)
        cursors[j].prepare(axis, j < TABULATED_AXES ? periods + j * PERIOD_PITCH : nullptr);
      if (table != tabulated || span.first != next) cursors[j].seek(axis, span.first);
      cursors[j].fill(axis, x, span.size);
    }
    tabulated = table, next = span.first + span.size;
  }
};

#else

struct Sequence {
  const Cell* last = nullptr;  // whose points the cursors continue, from the index `next`
  u64 next = 0;
  explicit Sequence(const Plan&) {}

  static word seek(const u64* axis, u64 first, u64 salt, u32 number) {
    word bits = word{} + linear_point(axis, first, salt, number);
    UNROLL
    for (int k = 0; 1 << k < LANES; k++)
      bits = combine(bits, (word{} - (lane_numbers() >> k & 1)) & (digits)axis[1 + k]);
    return bits;
  }

  void fill(const Plan& plan, const Cell& cell, Span span, scalar* x, i64 pitch, word* cursors) {
    const int blocks = span.size / BLOCK;
    int steps[MAX_TILE / BLOCK];
    for (int k = 0; k < blocks; k++) steps[k] = linear_step_number(span.first + k * BLOCK);
    const i64 dim = plan.dim, table_pitch = plan.table_pitch;
    const u64* axis = plan.table + cell.stream * dim * table_pitch;
    for (i64 j = 0; (&cell != last || span.first != next) && j < dim; j++)
      cursors[j] = seek(axis + j * table_pitch, span.first, cell.salt, j);
    last = &cell, next = span.first + span.size;
    for (i64 j = 0; j < dim; j++, x += pitch, axis += table_pitch) {
      const word second = word{} + (digits)axis[1 + lowest_bit(LANES)];
      word bits = cursors[j];
      for (i64 k = 0; k < blocks; k++) {
        store(x + k * BLOCK, linear_coordinate(bits));
        store(x + k * BLOCK + LANES, linear_coordinate(combine(bits, second)));
        bits = linear_advance(axis, steps[k], bits);
      }
      cursors[j] = bits;
    }
  }
};

#endif

// Takes a tile's points to the domain. Each step is a short loop of its own over one axis, which
// keeps the axis's constants in registers.
struct TilePoints {
  const Plan& plan;
  const Tile& tile;
  const u32 cell;
  const Span span;

  template <class Map, bool FIRST, bool LAST> MEMBER void each_axis(int link) {
    const i64 size = span.size, dim = plan.dim, pitch = tile.pitch;
    const int bins = plan.map_sizes[link];
    const scalar* const table = plan.map_tables[link];
    scalar* const jacobians = tile.jacobian;
    constexpr bool STRATA = FIRST && GPUMC_PAIRED;
    word positions[MAX_TILE / LANES];
    const u64 pair_width = plan.cells[cell].pair_width;
    for (i64 i = 0; STRATA && i < size; i += LANES)
      positions[i / LANES] = pair_position(pair_width, lane_numbers() + (u32)(span.first + i));
    alignas(64) int spare[MAX_TILE];

    for (i64 axis = 0; axis < dim; axis++) {
      const Limits limits = plan.limits[axis];
      if (!PLACED && limits.lower == 0 && limits.width == 1) continue;
      const Side side = FIRST && GPUMC_CELLS ? plan.sides[cell * dim + axis] : Side{};
      scalar* const x = tile.x + axis * pitch;
      int* const kept = tile.marks + (GPUMC_SURVEY == SURVEY_NONE ? 0 : axis * pitch);
      int* const marks = FIRST && KEEPS_BINS ? kept : spare;
      auto find_bins = [&](bool cut) __attribute__((always_inline)) {
        for (i64 i = 0, k = 0; i < size; i += LANES, k++) {
          real u = cut ? into_stratum(side, load(x + i), positions[k]) : load(x + i);
          u = Map::find_bin(bins, FIRST ? into_cell(side, u, kept + i) : u, marks + i);
          store(x + i, IS_MAP<Map> ? u : LAST ? into_limits(limits, u) : off_the_ends(u));
        }
      };
      STRATA && side.strata > 1 ? find_bins(true) : find_bins(false);
      for (i64 i = 0; IS_MAP<Map> && i < size; i += LANES) {
        real jacobian = load(jacobians + i);
        const real u = Map::map_axis(table, bins, axis, load(x + i), marks + i, jacobian);
        store(x + i, LAST ? into_limits(limits, u) : off_the_ends(u));
        store(jacobians + i, jacobian);
      }
    }
  }

  template <class Map> MEMBER void all_axes(int link) {
    const i64 size = span.size, dim = plan.dim, pitch = tile.pitch;
    const int count = plan.map_sizes[link], component = plan.cells[cell].component;
    const scalar* const table = plan.map_tables[link];
    scalar *const x = tile.x, *const jacobians = tile.jacobian;
    for (i64 i = 0; i < size; i += Map::POINTS)
      Map::map_points(table, count, dim, component, x + i, pitch, jacobians + i);
  }

  MEMBER void drop_sign() {
    scalar* const jacobians = tile.jacobian;
    for (i64 i = 0, size = span.size; i < size; i += LANES)
      store(jacobians + i, larger(load(jacobians + i), -load(jacobians + i)));
  }
};

static void place_tile(const Plan& plan, u32 cell, Span span, const Tile& tile) {
  scalar* const jacobians = tile.jacobian;
  for (i64 i = 0; GPUMC_MAPS && i < span.size; i += LANES) store(jacobians + i, splat(1));
  TilePoints points = {plan, tile, cell, span};
  run_chain<0, GPUMC_CHAIN>(points);
}

static void fill_tile(const Plan& plan, Sequence& sequence, const Row& row, Span span,
                      const Tile& tile) {
  sequence.fill(plan, plan.cells[row.cell], span, tile.x, tile.pitch, tile.cursors);
  place_tile(plan, row.cell, span, tile);
}
