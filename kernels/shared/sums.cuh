// The running sums of one output over one row, and the record they end in.
//
// A record is: count; exponent, mean, peak and nonzero for each output; products; survey.
// `products` are centred second moments: the squares first, then any pairs a < b row by row.
// An output's values are counted in units of 2^exponent, so that 1e200 and 1e-200 can be squared
// and a logarithmic integrand can leave the range of a double altogether.
#pragma once
#include "shared/plan.cuh"
#if GPUMC_LOG
#include "shared/operations.cuh"
#endif

constexpr double NO_EXPONENT = -1e300;  // of a row of zeros: any other unit prevails

struct Record {
  double* data;
  i64 outputs;
  MEMBER double& count() const { return data[0]; }
  MEMBER double& exponent(i64 k) const { return data[1 + k]; }
  MEMBER double& mean(i64 k) const { return data[1 + outputs + k]; }
  MEMBER double& peak(i64 k) const { return data[1 + 2 * outputs + k]; }
  MEMBER double& nonzero(i64 k) const { return data[1 + 3 * outputs + k]; }
  MEMBER double& product(i64 p) const { return data[1 + 4 * outputs + p]; }
};

INLINE Record record_of(const Plan& plan, i64 row) {
  return {plan.records + row * plan.record_size, plan.outputs};
}

// 2^exponent for a whole exponent up to 1023; 0 where that is not a normal number.
INLINE double two_to(double exponent) {
  return exponent < -1022 ? 0 : double_from_bits((u64)(1023 + (int)exponent) << 52);
}

// A value is brought into its unit in two steps, of which one does nothing: a logarithm is
// shifted and raised, anything else is scaled.
INLINE real raised(real y, double exponent) {
#if GPUMC_LOG
  return op_exp(y - (scalar)(exponent * 0.6931471805599453));
#else
  return y;
#endif
}

INLINE double scale_of(double exponent) { return GPUMC_LOG ? 1 : two_to(-exponent); }

// Deviations are taken from a pivot, the row's first value, so that 1e9 + x keeps its variance.
template <class T, class Count = T> struct Sums {
  T total, deviation, peak;
  Count nonzero;
};

// The unit that suits a row, from its largest magnitude or its highest logarithm. Few units are
// used, so that the guess a row was summed in is nearly always right.
INLINE double exponent_for(double peak, double highest_log, double guess) {
  if (!GPUMC_LOG) return peak > 0x1p300 ? 600 : peak == 0 ? guess : peak < 0x1p-300 ? -600 : 0;
  constexpr double step = GPUMC_SINGLE ? 64 : 512, rounder = 0x1.8p52;
  if (highest_log <= NO_EXPONENT) return guess;
  return ((highest_log / (step * 0.6931471805599453) + rounder) - rounder) * step;
}

// Adds y in the lanes that are `live`, and returns its scaled deviation (0 in the others).
template <class Count, class Mask>
INLINE wide add_value(Sums<wide, Count>& sums, wide y, Mask live, double scale, double pivot) {
  y = live ? y : wide{};
  wide scaled = y * scale, deviation = live ? scaled - pivot : wide{};
  sums.total += scaled;
  sums.deviation += deviation;
  sums.peak = wide_larger(sums.peak, magnitude(y));
  sums.nonzero += y != 0 ? Count{} + 1 : Count{};
  return deviation;
}

template <class Count>
INLINE void write_output(Record record, i64 k, const Sums<double, Count>& sums, double count,
                         double exponent, double pivot) {
  // Near the pivot the deviations are the more exact sum; far from it they cancel.
  double shift = sums.deviation / count;
  record.mean(k) = 4 * shift * shift <= pivot * pivot ? pivot + shift : sums.total / count;
  record.exponent(k) = sums.peak == 0 ? NO_EXPONENT : exponent;
  record.peak(k) = sums.peak * scale_of(exponent);
  record.nonzero(k) = sums.nonzero;
}

// Paired points are compared with each other: their products are of differences within a pair.
INLINE double centred(double product, double deviation_a, double deviation_b, double count) {
  return GPUMC_PAIRED ? product / 2 : product - deviation_a * deviation_b / count;
}
