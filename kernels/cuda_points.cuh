// A thread's view of the sequence: a group of neighbouring axes, one block of indices at a time.
#pragma once
#include "halton.cuh"
#include "linear.cuh"
#include "philox.cuh"
#include "place.cuh"

constexpr int GROUP = GPUMC_SEQUENCE == SEQUENCE_PHILOX ? PHILOX_AXES : 1;

struct Cursor {
  word bits;  // the state of a linear sequence

  static MEMBER const u64* table(const Plan& plan, int dim, u64 stream, int axis) {
    constexpr bool fixed = GPUMC_SEQUENCE != SEQUENCE_HALTON;
    const i64 pitch = fixed ? 129 : plan.table_pitch;
    return plan.table + stream * dim * pitch + axis * pitch;
  }

  MEMBER void seek(const Plan& plan, int dim, const Cell& cell, int group, u64 first) {
    if (GPUMC_SEQUENCE != SEQUENCE_PHILOX && GPUMC_SEQUENCE != SEQUENCE_HALTON)
      bits = linear_seek(table(plan, dim, cell.stream, group), first, cell.salt, group);
  }

  // The group's coordinates of the point first + lane. Blocks must be asked for in order.
  MEMBER void draw(const Plan& plan, int dim, u64 stream, int group, u64 first, real* u) {
#if GPUMC_SEQUENCE == SEQUENCE_PHILOX
    word drawn[GROUP];
    philox(plan.key, stream, first, group, drawn);
#pragma unroll
    for (int k = 0; k < GROUP; k++) u[k] = inside(drawn[k]);
#elif GPUMC_SEQUENCE == SEQUENCE_HALTON
    const u64* axis = table(plan, dim, stream, group);
    const u64 index = first + lane_numbers();
    *u = GPUMC_TEXTBOOK ? (real)halton_textbook(axis, index)
                        : inside(halton_bits(axis[2] + halton_digits(axis, index, 0)));
#else
    *u = linear_coordinate(bits);
    bits = linear_advance(table(plan, dim, stream, group), linear_step_number(first), bits);
#endif
  }
};

// Takes the drawn point x[axis * pitch] to the domain, and returns the map's Jacobian.
INLINE real place(const Plan& plan, const Limits* limits, int dim, u32 cell, word index, scalar* x,
                  int* marks, i64 pitch) {
  const Side* sides = plan.sides + (i64)cell * dim;
  word position = GPUMC_PAIRED ? pair_position(plan.cells[cell].pair_width, index) : 0;
  real jacobian = 1;
#if GPUMC_MAP == MAP_MIXTURE
  jacobian = into_mixture(plan.map, plan.bins, dim, plan.cells[cell].component, x, pitch);
#endif
  EACH_AXIS
  for (int axis = 0; axis < dim; axis++) {
    int mark;
    real u = into_cell(sides[axis], plan.bins, x[axis * pitch], position, &mark);
    if (GPUMC_MAPS_AXES) u = map_axis(plan.map, plan.bins, axis, u, &mark, jacobian);
    if (GPUMC_SURVEY != SURVEY_NONE && GPUMC_SURVEY != SURVEY_BINS) marks[axis * pitch] = mark;
    x[axis * pitch] = into_limits(limits[axis], u);
  }
  return jacobian;
}
