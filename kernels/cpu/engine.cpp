// The entry points of the `cpu` backend. They know nothing of the integrand, which is compiled on
// its own (cpu/integrand.cpp), so one engine serves every integrand and every dimension.
// A build has only the entry point that GPUMC_ENTRY names, which halves the time for a first call.
#define ENTRY_FUSED 0
#define ENTRY_FILL 1
#define ENTRY_TALLY 2
#include "cpu/sums.cuh"
#if GPUMC_SEQUENCE == SEQUENCE_SOBOL
#include "cpu/scramble.cuh"
#endif

typedef void Evaluate(const scalar* x, scalar* y, i64 pitch, i64 count, const scalar* numbers,
                      const int* indices, scalar* scratch);

// Arrays of shape [lines][size] that hold the points of several rows, for a batched integrand.
struct Slab {
  scalar *values, *jacobian;
  int* marks;
  i64 size;
};

template <class T>
static void copy_lines(T* to, i64 to_pitch, const T* from, i64 from_pitch, i64 lines, int count) {
  for (i64 line = 0; line < lines; line++)
    __builtin_memcpy(to + line * to_pitch, from + line * from_pitch, count * sizeof(T));
}

EXPORTED int lanes() { return LANES; }

#if GPUMC_ENTRY == ENTRY_FUSED

// Samples, evaluates and sums the rows [begin, end).
EXPORTED void fused(const Plan& plan, const Tile& tile, i64 begin, i64 end, Evaluate* evaluate,
                    const scalar* numbers, const int* indices) {
  Sequence sequence(plan);
  RowSums sums(plan, tile);
  for (i64 row = begin; row < end; row++) {
    sums.sum(row, [&](Span span, u32) {
      fill_tile(plan, sequence, plan.rows[row], span, tile);
      evaluate(tile.x, tile.y, tile.pitch, span.size, numbers, indices, tile.scratch);
    });
  }
}

#elif GPUMC_ENTRY == ENTRY_FILL

// Writes the points of the rows [begin, end) to a slab.
EXPORTED void fill(const Plan& plan, const Tile& tile, i64 begin, i64 end, const Slab& slab) {
  Sequence sequence(plan);
  for (const Row* row = plan.rows + begin; row < plan.rows + end; row++) {
    for (u32 done = 0; done < row->count;) {
      const Span span(*row, done, tile.size);
      const i64 at = row->offset - plan.rows[begin].offset + done;
      fill_tile(plan, sequence, *row, span, tile);
      copy_lines(slab.values + at, slab.size, tile.x + span.skip, tile.pitch, plan.dim, span.count);
      if (GPUMC_MAPS)
        copy_lines(slab.jacobian + at, 0, tile.jacobian + span.skip, 0, 1, span.count);
      if (GPUMC_SURVEY != SURVEY_NONE)
        copy_lines(slab.marks + at, slab.size, tile.marks + span.skip, tile.pitch, plan.dim,
                   span.count);
      done += span.count;
    }
  }
}

#else

// Sums the rows [begin, end) from a slab of the integrand's values.
EXPORTED void tally(const Plan& plan, const Tile& tile, i64 begin, i64 end, const Slab& slab) {
  RowSums sums(plan, tile);
  for (i64 row = begin; row < end; row++) {
    sums.sum(row, [&](Span span, u32 done) {
      const i64 at = plan.rows[row].offset - plan.rows[begin].offset + done;
      copy_lines(tile.y + span.skip, tile.pitch, slab.values + at, slab.size, plan.outputs,
                 span.count);
      if (GPUMC_MAPS)
        copy_lines(tile.jacobian + span.skip, 0, slab.jacobian + at, 0, 1, span.count);
      if (GPUMC_SURVEY != SURVEY_NONE)
        copy_lines(tile.marks + span.skip, tile.pitch, slab.marks + at, slab.size, plan.dim,
                   span.count);
    });
  }
}

#endif
