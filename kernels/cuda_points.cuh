// A thread's view of the sequence: a group of neighbouring axes, one block of indices at a time.
#pragma once
#include "halton.cuh"
#include "linear.cuh"
#include "philox.cuh"

constexpr int GROUP = GPUMC_SEQUENCE == SEQUENCE_PHILOX ? PHILOX_AXES : 1;

struct Cursor {
  word bits;  // the state of a linear sequence

  static MEMBER const u64* table(const Plan& plan, int dim, u64 stream, int axis) {
    constexpr bool fixed = GPUMC_SEQUENCE != SEQUENCE_HALTON;
    const i64 pitch = fixed ? 129 : plan.table_pitch;
    return plan.table + stream * dim * pitch + axis * pitch;
  }

  MEMBER void seek(const Plan& plan, int dim, u64 stream, int group, u64 first) {
    if (GPUMC_SEQUENCE != SEQUENCE_PHILOX && GPUMC_SEQUENCE != SEQUENCE_HALTON)
      bits = linear_seek(table(plan, dim, stream, group), first);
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
