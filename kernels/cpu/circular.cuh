// The circular functions and their inverses on a CPU. Part of maths.cuh.
// tools/chebyshev_fits.py makes the polynomials.
#pragma once

// Pi in parts, whose multiples are exact for arguments up to REDUCIBLE.
#if GPUMC_SINGLE
constexpr scalar PI_PARTS[] = {0x1.92p1, 0x1.fb4p-11, 0x1.444p-23, 0x1.68c234p-38}, REDUCIBLE = 1e4;
#else
constexpr scalar PI_PARTS[] = {
    0x1.921fb58p1, -0x1.dde974p-26, 0x1.1a6263p-53, 0x1.8a2e03707344ap-80}, REDUCIBLE = 1e8;
#endif

// sin(x - n pi), negated if `rounded` - ROUNDER is odd. The fit is of (sin(r) - r) / r^3 in r^2.
INLINE real sine_from(real x, real n, real rounded) {
#if GPUMC_SINGLE
  constexpr double fit[] = {
      -0.1666666666, 0.008333332766, -0.0001984108599, 2.753642016e-06, -2.407918618e-08};
#else
  constexpr double fit[] = {
      -0.16666666666666666, 0.008333333333333333, -0.00019841269841269806, 2.755731922397117e-06,
      -2.5052108382375375e-08, 1.6059043477918484e-10, -7.64713904463284e-13,
      2.810466712020113e-15, -8.005846770976473e-18};
#endif
  UNROLL
  for (int k = 0; k < 4; k++) x = multiply_add(n, splat(-PI_PARTS[k]), x);
  const real square = x * x, y = multiply_add(x * square, polynomial(square, fit), x);
  return from_bits(to_bits(y) ^ to_bits(rounded) << (WORD_BITS - 1));
}

HOT real op_sin(real x) {
  if (any_lane(op_absolute(x) > REDUCIBLE)) return library_sin(x);
  const real rounded = multiply_add(x, splat(0.3183098861837907), splat(ROUNDER));
  return choose(x == 0, x, sine_from(x, rounded - ROUNDER, rounded));
}

HOT real op_cos(real x) {
  if (any_lane(op_absolute(x) > REDUCIBLE)) return library_cos(x);
  const real rounded = multiply_add(x, splat(0.3183098861837907), splat(HALF)) + ROUNDER;
  return choose(x == 0, splat(1), sine_from(x, (rounded - ROUNDER) - HALF, rounded));
}

FUNCTION real op_tan(real x) { return op_sin(x) / op_cos(x); }

// The fit is of (atan(t) - t) / t^3 in t^2, up to 1.
FUNCTION real op_atan2(real y, real x) {
#if GPUMC_SINGLE
  constexpr double fit[] = {
      -0.3333333173, 0.1999973933, -0.1427856875, 0.1103376412, -0.0865688043, 0.06250169445,
      -0.03587153898, 0.01350777143, -0.002386997317};
#else
  constexpr double fit[] = {
      -0.3333333333333333, 0.19999999999999554, -0.14285714285648404, 0.11111111107234799,
      -0.09090908969557403, 0.07692305354678655, -0.06666636435777692, 0.05882074956371294,
      -0.05261265735709454, 0.04752086773576656, -0.04308119655330471, 0.03872640214042632,
      -0.033750132001619734, 0.027567942297344678, -0.020238706986393514, 0.012756172907694298,
      -0.006575683344151699, 0.002622977891906089, -0.0007518472526973822, 0.0001368724853148122,
      -1.1832505417555692e-05};
#endif
  constexpr scalar pi = 3.141592653589793;
  const real a = op_absolute(y), b = op_absolute(x);
  real t = choose(a > b, b, a) / choose(a > b, a, b);
  t = choose(a == b, choose(a == 0, a, splat(1)), t);
  real angle = multiply_add(t * t * t, polynomial(t * t, fit), t);
  angle = choose(a > b, pi / 2 - angle, angle);
  return op_copysign(choose(op_copysign(splat(1), x) < 0, pi - angle, angle), y);
}

INLINE real op_atan(real x) { return op_atan2(x, splat(1)); }
INLINE real op_asin(real x) { return op_atan2(x, square_root((1 - x) * (1 + x))); }
INLINE real op_acos(real x) { return op_atan2(square_root((1 - x) * (1 + x)), x); }
