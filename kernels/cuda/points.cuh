// A thread's view of the sequence: a group of neighbouring axes, one block of indices at a time.
#pragma once
#include "shared/halton.cuh"
#include "shared/linear.cuh"
#include "shared/philox.cuh"
#include "shared/place.cuh"

constexpr int GROUP = GPUMC_SEQUENCE == SEQUENCE_PHILOX ? PHILOX_AXES : 1;

// The parameters of one stream, for all axes.
struct Stream {
  const u64* table;
  u64 key;
  u32 number;
  int pitch;

  MEMBER Stream(const Plan& plan, int dim, const Cell& cell)
      : key(plan.key), number(cell.stream),
        pitch(GPUMC_SEQUENCE == SEQUENCE_HALTON ? plan.table_pitch : 129) {
    table = plan.table + (i64)number * dim * pitch;
  }
};

struct Cursor {
  word bits;  // the state of a linear sequence

  MEMBER void seek(const Stream& stream, u64 salt, int group, u64 first) {
    if (GPUMC_SEQUENCE != SEQUENCE_PHILOX && GPUMC_SEQUENCE != SEQUENCE_HALTON)
      bits = linear_point(stream.table + group * stream.pitch, first + lane_numbers(), salt, group);
  }

  // The group's coordinates of the point first + lane. Blocks must be asked for in order.
  MEMBER void draw(const Stream& stream, int group, u64 first, real* u) {
#if GPUMC_SEQUENCE == SEQUENCE_PHILOX
    word drawn[GROUP];
    philox(stream.key, stream.number, first, group, drawn);
#pragma unroll
    for (int k = 0; k < GROUP; k++) u[k] = inside(drawn[k]);
#elif GPUMC_SEQUENCE == SEQUENCE_HALTON
    const u64* axis = stream.table + group * stream.pitch;
    const u64 index = first + lane_numbers();
    *u = GPUMC_TEXTBOOK ? (real)halton_textbook(axis, index)
                        : inside(halton_bits(axis[2] + halton_digits(axis, index, 0)));
#else
    *u = linear_coordinate(bits);
    bits = linear_advance(stream.table + group * stream.pitch, linear_step_number(first), bits);
#endif
  }
};

// A thread's point, x[axis * pitch], on its way to the domain.
//
// `zero` changes from point to point for all the compiler knows, which keeps the axes' constants
// in the cache rather than in registers.
struct ThreadPoint {
  const Plan& plan;
  int zero, dim;
  u32 cell;
  word index;
  scalar* x;
  int* marks;
  i64 pitch;
  real jacobian;

  template <class Map, bool FIRST, bool LAST> MEMBER void each_axis(int link) {
    const Side* sides = plan.sides + (i64)cell * dim;
    const int bins = plan.map_sizes[link];
    word position = FIRST && GPUMC_PAIRED ? pair_position(plan.cells[cell].pair_width, index) : 0;
    EACH_AXIS
    for (int axis = 0; axis < dim; axis++) {
      int half, bin;
      real u = x[axis * pitch];
      if (FIRST && GPUMC_PAIRED) u = into_stratum((sides + zero)[axis], u, position);
      if (FIRST) u = into_cell((sides + zero)[axis], u, &half);
      u = Map::find_bin(bins, u, &bin);
      u = Map::map_axis(plan.map_tables[link] + zero, bins, axis, u, &bin, jacobian);
      if (FIRST && GPUMC_SURVEY == SURVEY_HALVES) marks[axis * pitch] = half;
      if (FIRST && KEEPS_BINS) marks[axis * pitch] = bin;
      x[axis * pitch] = LAST ? into_limits((plan.limits + zero)[axis], u) : off_the_ends(u);
      if (axis % 2) zero = in_turn(x[axis * pitch]);
    }
  }

  template <class Map> MEMBER void all_axes(int link) {
    Map::map_points(plan.map_tables[link] + zero, plan.map_sizes[link], dim,
                    plan.cells[cell].component, x, pitch, &jacobian);
  }

  MEMBER void drop_sign() { jacobian = GPUMC_LIBM(fabs)(jacobian); }
};

// Takes the drawn point to the domain, and returns the Jacobian of the maps.
INLINE real place(const Plan& plan, int zero, int dim, u32 cell, word index, scalar* x, int* marks,
                  i64 pitch) {
  ThreadPoint point = {plan, zero, dim, cell, index, x, marks, pitch, 1};
  run_chain<0, GPUMC_CHAIN>(point);
  return point.jacobian;
}
