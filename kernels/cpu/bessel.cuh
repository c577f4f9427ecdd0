// J0 and J1 on a CPU, where no C library vectorises them. The absolute error is a few times 1e-15.
//
// Up to |x| = 8, a Chebyshev fit in x^2 / 32 - 1. Beyond, Hankel's form
//   J_n(x) = sqrt(2 / (pi x)) (P cos(w) - Q sin(w)),  w = x - (2 n + 1) pi / 4,
// with Chebyshev fits of P and x Q in (8 / x)^2. Needs op_sin and op_cos.
#pragma once
#include "shared/polynomial.cuh"

template <int ORDER, int N> APART real hankel(real x, const double (&p)[N], const double (&q)[N]) {
  real inverse = 1 / x, t = 64 * inverse * inverse;
  real angle = choose(x < INFINITE, x, splat(0)), s = op_sin(angle), c = op_cos(angle);
  real even = ORDER ? s - c : s + c, odd = ORDER ? s + c : c - s;
  return square_root(inverse * (scalar)0.3183098861837907) *
         (polynomial(t, p) * even + inverse * polynomial(t, q) * odd);
}

// `near` is (J0(x) - 1) / x^2.
HOT real op_j0(real x) {
  constexpr double near[] = {
      -0.02981782297313082, 0.05888973695112636, -0.07915440204760084, 0.05390162680792268,
      -0.021452268647181826, 0.005593892214464651, -0.001031740696722763, 0.00014196824011033482,
      -1.5153271721672664e-05, 1.2924617003249573e-06, -9.017421356480444e-08,
      5.244478862217072e-09, -2.5826514583740633e-10, 1.0958916282500283e-11,
      -4.012234977400193e-13};
  constexpr double p[] = {
      1.0, -0.0010986328124932216, 2.738088336416646e-05, -2.1839132224663715e-06,
      3.619758767812361e-07, -1.020564570797483e-07, 4.2546291790572966e-08, -2.220099170349574e-08,
      1.1738404575384732e-08, -5.095567444423025e-09, 1.4750393967466458e-09,
      -2.0391504603291065e-10};
  constexpr double q[] = {
      -0.1249999999999998, 0.00114440917963086, -5.5446286721922284e-05, 6.590703805725098e-06,
      -1.4526426169610195e-06, 5.100309763429601e-07, -2.5138935008632303e-07,
      1.4720055161325787e-07, -8.34850383197435e-08, 3.773489343283679e-08, -1.1184786504599909e-08,
      1.568888565760958e-09};
  real square = x * x;
  real y = multiply_add(square, polynomial(square * (scalar)0.03125 - 1, near), splat(1));
  if (!any_lane(square > 64)) return y;
  return choose(square > 64, hankel<0>(choose(x < 0, -x, x), p, q), y);
}

// `near` is J1(x) / x.
HOT real op_j1(real x) {
  constexpr double near[] = {
      -0.05814382795599107, 0.08105866038589796, 0.15151665143806636, -0.2595948652859303,
      0.15858376432721838, -0.05474581821284725, 0.012456814392263375, -0.0020290394945704573,
      0.00024949458135972767, -2.404574866003479e-05, 1.8684526037182737e-06,
      -1.196708182234105e-07, 6.43119017895857e-09, -2.943016833829492e-10, 1.1658971884036515e-11,
      -4.0037632815796753e-13};
  constexpr double p[] = {
      1.0, 0.0018310546874928113, -3.5203992971025806e-05, 2.5809891297171923e-06,
      -4.102441117732622e-07, 1.1281774072269541e-07, -4.6292540376970764e-08,
      2.3923017346240325e-08, -1.2580302532198723e-08, 5.444932988370198e-09,
      -1.5735706702738963e-09, 2.1732281186744534e-10};
  constexpr double q[] = {
      0.3749999999999998, -0.0016021728515025649, 6.776768422389128e-05, -7.604663376505256e-06,
      1.6235747565820837e-06, -5.587360808416015e-07, 2.718348629873536e-07,
      -1.5791505604237622e-07, 8.916395714788661e-08, -4.020335738019531e-08,
      1.1899879663888225e-08, -1.667789879556041e-09};
  real square = x * x, y = x * polynomial(square * (scalar)0.03125 - 1, near);
  if (!any_lane(square > 64)) return y;
  real far = hankel<1>(choose(x < 0, -x, x), p, q);
  return choose(square > 64, choose(x < 0, -far, far), y);
}
