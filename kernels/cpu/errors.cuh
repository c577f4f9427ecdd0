// The error function on a CPU. Part of maths.cuh. tools/chebyshev_fits.py makes the polynomials.
#pragma once

// The fit is of (1 + 2 a) exp(a^2) erfc(a) in (a - 3) / (a + 3) (Shepherd and Laframboise, 1981).
FUNCTION real op_erfc(real x) {
#if GPUMC_SINGLE
  constexpr double fit[] = {
      1.253008099, -0.1356210062, -0.04756597185, 0.1296411501, -0.1192215857, 0.06836640525,
      -0.02400673122, 0.002206370103, 0.002200212725, -0.000178940757};
#else
  constexpr double fit[] = {
      1.2530080582697296, -0.1356211061245807, -0.04756229435344601, 0.12964515870270693,
      -0.11927366341554653, 0.06830802734575751, -0.0237705149138926, 0.0025293917890060616,
      0.0018886903087594607, -0.0007798320443850716, -0.0001051594729330308, 0.000125098185791977,
      4.948092861953475e-06, -2.0096744462661272e-05, -7.274871705654969e-07,
      3.464237127857368e-06, 3.4890113634653304e-07, -6.05314482836576e-07,
      -1.3110966615768804e-07, 9.208593454487262e-08, 3.296891515823686e-08,
      -8.569093851929107e-09, -4.239427932041743e-09};
#endif
  const real a = smaller(splat(GPUMC_SINGLE ? 10.3 : 27.5), op_absolute(x)), square = a * a;
  const real scaled = polynomial(multiply_add(a / (a + 3), splat(2), splat(-1)), fit) / (1 + 2 * a);
  const real y = exp_of_sum<true>(-square, -product_error(a, a, square)) * scaled;
  return choose(x == 0, splat(1), choose(x < 0, 2 - y, y));
}

APART real far_erf(real a) { return 1 - op_erfc(smaller(a, splat(6))); }

// The fit is of erf(x) / x in x^2, up to 1.
HOT real op_erf(real x) {
#if GPUMC_SINGLE
  constexpr double fit[] = {
      1.128379166, -0.3761262667, 0.1128359472, -0.02685421201, 0.005189087423, -0.0008016864287,
      7.875875063e-05};
#else
  constexpr double fit[] = {
      1.1283791670955126, -0.37612638903183543, 0.11283791670945006, -0.02686617064323777,
      0.0052239776071164225, -0.0008548325975389692, 0.00012055294904839707,
      -1.492473690741966e-05, 1.6447424703317362e-06, -1.6208483801871705e-07,
      1.3720064546777686e-08, -7.795898827002142e-10};
#endif
  const real a = op_absolute(x), near = x * polynomial(x * x, fit);
  if (!any_lane(a > 1)) return near;
  return choose(a > 1, op_copysign(far_erf(a), x), near);
}
