// Sample, place, evaluate and sum in one kernel; a point lives in registers alone.
// The host writes "integrand.cuh" and sets GPUMC_DIM, _OUTPUTS, _PRODUCTS, _SCRATCH, _NUMBERS,
// _SURVEY_FIRST and _SURVEY_PARTS.
#include "cuda/points.cuh"
#include "cuda/survey.cuh"
#include "integrand.cuh"

constexpr int DIM = GPUMC_DIM, OUTPUTS = GPUMC_OUTPUTS, PRODUCTS = GPUMC_PRODUCTS;
constexpr int GROUPS = (DIM + GROUP - 1) / GROUP;
constexpr int HALVES = GPUMC_SURVEY == SURVEY_HALVES ? GPUMC_SURVEY_PARTS : 0;

// The integrand's numbers. A few are passed by value, which puts them in the
// constant bank, where using one costs neither a load nor a register.
struct Constants {
#if GPUMC_BY_VALUE
  scalar data[GPUMC_NUMBERS];
#else
  const scalar* data;
#endif
};

// Lets a kernel take the address of an argument without copying it to local memory.
#ifdef __CUDA_ARCH__
#define IN_PLACE const __grid_constant__
#else
#define IN_PLACE const
#endif

// A linear sequence's state would take two registers for each axis.
#define SHARED_CURSORS                                                                     \
  (GPUMC_SEQUENCE != SEQUENCE_PHILOX && GPUMC_SEQUENCE != SEQUENCE_HALTON && GPUMC_UNROLL && \
   !GPUMC_HISTOGRAM)

#if GPUMC_LOG
typedef double Exponent;
#else
typedef int Exponent;  // which saves a register
#endif

#if GPUMC_OUTPUTS <= 8
#define EACH_OUTPUT UNROLL
#else
#define EACH_OUTPUT ROLLED
#endif

extern "C" __global__ void __launch_bounds__(128, GPUMC_MIN_BLOCKS)
    fused(IN_PLACE Plan plan, IN_PLACE Constants constants,
          const int* __restrict__ indices, i64 rows, double* histograms) {
#if GPUMC_HISTOGRAM
  Histogram histogram(plan, histograms);
#endif
  for (int number = warp_number(); number < (int)rows; number += (int)warp_count()) {
    const Row& row = plan.rows[number];
    const Cell& cell = plan.cells[row.cell];
    Stream stream(plan, DIM, cell);
    Exponent exponent[OUTPUTS] = {};
    double pivot[OUTPUTS], products[PRODUCTS];
    Sums<double, int> sums[OUTPUTS];
    Halves<DIM> halves[HALVES + 1] = {};

    // A row whose values turn out to need another unit is summed again.
    for (bool surveying = true;; surveying = false) {
      double scale[OUTPUTS];
      real highest_log[OUTPUTS];
      EACH_OUTPUT
      for (int k = 0; k < OUTPUTS; k++) {
        sums[k] = {};
        scale[k] = scale_of(exponent[k]);
        highest_log[k] = -INFINITE;
      }
      EACH_OUTPUT
      for (int p = 0; p < PRODUCTS; p++) products[p] = 0;
      Walk walk(row);
#if SHARED_CURSORS
      __shared__ Cursor all_cursors[128][GROUPS | 1];  // an odd pitch spreads them over the banks
      Cursor* cursors = all_cursors[threadIdx.x];
#else
      Cursor cursors[GROUPS];
#endif
#if SHARED_CURSORS
      ROLLED
#else
      EACH_AXIS
#endif
      for (int g = 0; g < GROUPS; g++) cursors[g].seek(stream, cell.salt, g, walk.first);

      for (; walk.more(); walk.advance()) {
        real x[GROUPS * GROUP], y[OUTPUTS], scratch[GPUMC_SCRATCH + 1];
        int marks[DIM];
        const int zero = walk.first >> 63;  // see `place`
        stream.table += zero;
        EACH_AXIS
        for (int g = 0; g < GROUPS; g++)
          cursors[g + SHARED_CURSORS * zero].draw(stream, g, walk.first, x + g * GROUP);
        const real jacobian = place(plan, zero, DIM, row.cell, walk.index(), x, marks, 1);
        integrand(x, y, 1, constants.data, indices, scratch);

        const bool live = walk.live();
        double d[OUTPUTS];
        EACH_OUTPUT
        for (int k = 0; k < OUTPUTS; k++) {
          if (GPUMC_LOG && live) highest_log[k] = larger(highest_log[k], y[k]);
          double value = raised(y[k], exponent[k]);
          if (GPUMC_MAPS) value *= jacobian;
          if (walk.starting())
            pivot[k] = __shfl_sync(ALL_LANES, value, lane() - walk.done) * scale[k];
          d[k] = add_value(sums[k], value, live, scale[k], pivot[k]);
          if (GPUMC_PAIRED) d[k] -= partners(d[k]);
          products[k] = fma(d[k], d[k], products[k]);
        }
        EACH_OUTPUT
        for (int a = 0, p = OUTPUTS; PRODUCTS > OUTPUTS && a < OUTPUTS; a++) {
          EACH_OUTPUT
          for (int b = a + 1; b < OUTPUTS; b++, p++) products[p] = fma(d[a], d[b], products[p]);
        }

        if (GPUMC_SURVEY == SURVEY_NONE || !surveying) continue;
        double square = 0;
#pragma unroll
        for (int part = 0; part < GPUMC_SURVEY_PARTS; part++) {
          double v = surveyed(cell, y[GPUMC_SURVEY_FIRST + part], jacobian);
          if (GPUMC_HISTOGRAM) square += histogram_square(v, live);
          if (HALVES) halves[part].add(v - cell.centre[part], live, marks);
        }
#if GPUMC_HISTOGRAM
        if (GPUMC_SURVEY == SURVEY_BINS) marks[0] = y[OUTPUTS - 1];
        histogram.add(square, live ? cell.weight : 0, marks, 1,
                      GPUMC_SURVEY == SURVEY_BINS ? 1 : DIM);
#endif
      }

      bool settled = true;
      EACH_OUTPUT
      for (int k = 0; k < OUTPUTS; k++) {
        sums[k].peak = lane_peak(sums[k].peak);
        const double highest = GPUMC_LOG ? lane_peak(highest_log[k]) : 0;
        const double fitting = exponent_for(sums[k].peak, highest, exponent[k]);
        settled &= fitting == exponent[k];
        exponent[k] = fitting;
      }
      if (settled || !surveying) break;
    }

    const Record record = {plan.records + number * plan.record_size, OUTPUTS};
    const double count = row.count;
    EACH_OUTPUT
    for (int k = 0; k < OUTPUTS; k++) reduce(sums[k]);
    if (lane() == 0) record.count() = count;
    EACH_OUTPUT
    for (int a = 0, p = OUTPUTS; a < OUTPUTS; a++) {
      if (lane() == 0) write_output(record, a, sums[a], count, exponent[a], pivot[a]);
      EACH_OUTPUT
      for (int b = a; b < (PRODUCTS > OUTPUTS ? OUTPUTS : a + 1); b++) {
        const int at = b == a ? a : p++;
        const double product = lane_sum(products[at]);
        if (lane() == 0)
          record.product(at) = centred(product, sums[a].deviation, sums[b].deviation, count);
      }
    }
    UNROLL
    for (int part = 0; part < HALVES; part++)
      halves[part].write(&record.product(PRODUCTS + 3 * (DIM + 1) * part));
  }
#if GPUMC_HISTOGRAM
  histogram.finish();
#endif
}
