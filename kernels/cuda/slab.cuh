// Slabs: arrays of shape [lines][size] that hold the points of the rows [begin, begin + rows).
// Neighbouring lanes touch neighbouring elements, so every access to a slab is coalesced.
#pragma once
#include "cuda/warp.cuh"

struct Slab {
  scalar *values, *jacobian;
  int* marks;
  i64 size, begin, rows;
};

INLINE i64 row_offset(const Plan& plan, const Slab& slab, const Row& row) {
  return row.offset - plan.rows[slab.begin].offset;
}
