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

// Takes the drawn point x[axis * pitch] to the domain, and returns the map's Jacobian.
//
// `zero` changes from point to point for all the compiler knows, which keeps the axes' constants
// in the cache rather than in registers.
INLINE real place(const Plan& plan, int zero, int dim, u32 cell, word index, scalar* x, int* marks,
                  i64 pitch) {
  const Side* sides = plan.sides + (i64)cell * dim;
  word position = GPUMC_PAIRED ? pair_position(plan.cells[cell].pair_width, index) : 0;
  real jacobian = 1;
#if GPUMC_MAP == MAP_MIXTURE
  jacobian = into_mixture(plan.map + zero, plan.bins, dim, plan.cells[cell].component, x, pitch);
#endif
  EACH_AXIS
  for (int axis = 0; axis < dim; axis++) {
    int mark;
    real u = x[axis * pitch];
    if (GPUMC_PAIRED) u = into_stratum((sides + zero)[axis], u, position);
    u = into_cell((sides + zero)[axis], plan.bins, u, &mark);
    if (GPUMC_MAPS_AXES) u = map_axis(plan.map + zero, plan.bins, axis, u, &mark, jacobian);
    if (GPUMC_SURVEY != SURVEY_NONE && GPUMC_SURVEY != SURVEY_BINS) marks[axis * pitch] = mark;
    x[axis * pitch] = into_limits((plan.limits + zero)[axis], u);
    if (axis % 2) zero = in_turn(x[axis * pitch]);
  }
  return GPUMC_MAP == MAP_SMOOTH ? GPUMC_LIBM(fabs)(jacobian) : jacobian;
}
