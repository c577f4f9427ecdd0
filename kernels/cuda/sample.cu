// Fills a slab with points, for a batched integrand or for the host.
#include "cuda/points.cuh"
#include "cuda/slab.cuh"

// Elementwise: a warp writes one group of axes of one row. Points that have only the limits
// ahead of them are finished here.
extern "C" __global__ void draw(const Plan plan, const Slab slab) {
  const u32 groups = (plan.dim + GROUP - 1) / GROUP, task = warp_number();
  if (task >= slab.rows * groups) return;
  const int group = task % groups;
  const Row row = plan.rows[slab.begin + task / groups];
  const Stream stream(plan, plan.dim, plan.cells[row.cell]);
  scalar* x = slab.values + (i64)group * GROUP * slab.size + row_offset(plan, slab, row);
  Walk walk(row);
  Cursor cursor;
  cursor.seek(stream, plan.cells[row.cell].salt, group, walk.first);
  for (; walk.more(); walk.advance()) {
    real u[GROUP];
    cursor.draw(stream, group, walk.first, u);
#pragma unroll
    for (int k = 0; k < GROUP; k++) {
      const int axis = group * GROUP + k;
      if (walk.live() && axis < plan.dim)
        x[k * slab.size + walk.done] = PLACED ? u[k] : into_limits(plan.limits[axis], u[k]);
    }
  }
}

// Elementwise: takes drawn points through their cell and the map.
extern "C" __global__ void position(const Plan plan, const Slab slab) {
  if (warp_number() >= slab.rows) return;
  const Row row = plan.rows[slab.begin + warp_number()];
  for (Walk walk(row); walk.more(); walk.advance()) {
    const i64 at = row_offset(plan, slab, row) + walk.done;
    if (!walk.live()) continue;
    const real jacobian = place(plan, 0, plan.dim, row.cell, walk.index(),
                                slab.values + at, slab.marks + at, slab.size);
    if (GPUMC_MAPS) slab.jacobian[at] = jacobian;
  }
}
