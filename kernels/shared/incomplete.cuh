// The regularised incomplete gamma and beta functions, for both targets. Needs the op_ functions.
//
// Each is a power series or a continued fraction (DLMF 8.7.1, 8.9.2 and 8.17.22), taken by Lentz's
// method until every lane has converged. The steps grow as the root of the parameters, and so does
// the rounding of the leading factor: about 1e-11 at 10,000.
#pragma once

constexpr scalar CONVERGED = GPUMC_SINGLE ? 2e-7 : 4e-16, NOT_ZERO = GPUMC_SINGLE ? 1e-30 : 1e-300;
constexpr int MOST_TERMS = 1 << 20;

// The fraction 1 / (b0 + a1 / (b1 + a2 / ...)), one term at a time.
struct Fraction {
  real value, c, d;

  static MEMBER real off_zero(real x) { return choose(op_absolute(x) < NOT_ZERO, splat(NOT_ZERO), x); }
  MEMBER Fraction(real b0) : value(1 / off_zero(b0)), c(splat(1 / NOT_ZERO)), d(value) {}

  // Returns the relative change.
  MEMBER real add(real a, real b) {
    d = 1 / off_zero(b + a * d), c = off_zero(b + a / c);
    value = value * c * d;
    return op_absolute(c * d - 1);
  }
};

OUTLINE real incomplete_gamma(real a, real x, bool upper) {
  const auto usual = (a > 0) & (x > 0) & (a < INFINITE) & (x < INFINITE);
  const auto low = x < a + 1;
  // Lanes that do not need a loop are given numbers with which it ends at once.
  const real near = choose(usual & low, x, splat(0)), shape = choose(usual, a, splat(1));
  real term = 1 / shape, sum = term;
  for (int k = 1; k < MOST_TERMS && any_lane(term > sum * CONVERGED); k++)
    term = term * near / (shape + (scalar)k), sum = sum + term;
  const real order = choose(low, splat(1), shape), far = choose(usual, larger(x, order + 1), splat(2));
  Fraction fraction(far + 1 - order);
  for (scalar k = 1; k < MOST_TERMS; k++)
    if (!any_lane(fraction.add(k * (order - k), far + (2 * k + 1) - order) > CONVERGED)) break;
  const real tail = op_exp(a * op_log(x) - x - op_lgamma(a)) * choose(low, sum, fraction.value);
  const real rest = upper ? choose(low, 1 - tail, tail) : choose(low, tail, 1 - tail);
  const real below = choose(x > a, splat(1), splat(0));
  const real edge = choose((a >= 0) & (x >= 0) & (a != x), upper ? 1 - below : below, splat(NOT_A_NUMBER));
  return choose(usual, rest, edge);
}

INLINE real op_gammainc(real a, real x) { return incomplete_gamma(a, x, false); }
INLINE real op_gammaincc(real a, real x) { return incomplete_gamma(a, x, true); }

OUTLINE real op_betainc(real a, real b, real x) {
  const auto shaped = (a > 0) & (b > 0) & (a < INFINITE) & (b < INFINITE);
  const auto usual = shaped & (x > 0) & (x < 1);
  const auto low = x * (a + b + 2) < a + 1;  // otherwise the mirror image converges sooner
  const real p = choose(usual, choose(low, a, b), splat(1));
  const real q = choose(usual, choose(low, b, a), splat(1));
  const real z = choose(usual, choose(low, x, 1 - x), splat(0));
  Fraction fraction(1 - (p + q) * z / (p + 1));
  fraction.c = splat(1);
  for (scalar m = 1; m < MOST_TERMS; m++) {
    const real top = p + 2 * m;
    fraction.add(m * (q - m) * z / ((top - 1) * top), splat(1));
    const real odd = -(p + m) * (p + q + m) * z / (top * (top + 1));
    if (!any_lane(fraction.add(odd, splat(1)) > CONVERGED)) break;
  }
  const real log = a * op_log(x) + b * op_log1p(-x) + op_lgamma(a + b) - op_lgamma(a) - op_lgamma(b);
  const real tail = op_exp(log) * fraction.value / p;
  // With a parameter at 0 or at infinity, all the mass is at one end.
  const auto at_zero = ((a == 0) & (b > 0)) | ((b == INFINITE) & (a >= 0) & (a < INFINITE));
  const auto at_one = ((b == 0) & (a > 0)) | ((a == INFINITE) & (b >= 0) & (b < INFINITE));
  const real step = choose((x == 1) | (at_zero & (x > 0)), splat(1), splat(0));
  const auto defined = (shaped | at_zero | at_one) & (x >= 0) & (x <= 1);
  return choose(usual, choose(low, tail, 1 - tail), choose(defined, step, splat(NOT_A_NUMBER)));
}
