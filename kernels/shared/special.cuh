// Special functions that a C library lacks, for both targets. Needs op_log.
#pragma once
#include "shared/polynomial.cuh"

// The normal quantile's tails, with the rational approximations of Wichura's algorithm AS 241
// (1988). They hold where p or 1 - p is below 0.075.
OUTLINE real normal_tail(real p) {
  constexpr double near_top[] = {
      1.4234371107496835, 4.630337846156546, 5.769497221460691, 3.6478483247632045,
      1.2704582524523684, 0.2417807251774506, 0.022723844989269184, 0.0007745450142783414};
  constexpr double near_bottom[] = {
      1.0, 2.053191626637759, 1.6763848301838038, 0.6897673349851, 0.14810397642748008,
      0.015198666563616457, 0.0005475938084995345, 1.0507500716444169e-09};
  constexpr double far_top[] = {
      6.657904643501103, 5.463784911164114, 1.7848265399172913, 0.29656057182850487,
      0.026532189526576124, 0.0012426609473880784, 2.7115555687434876e-05, 2.0103343992922881e-07};
  constexpr double far_bottom[] = {
      1.0, 0.599832206555888, 0.1369298809227358, 0.014875361290850615, 0.0007868691311456133,
      1.8463183175100548e-05, 1.421511758316446e-07, 2.0442631033899397e-15};
  real depth = square_root(-op_log(choose(p < (scalar)0.5, p, 1 - p))), near = depth - (scalar)1.6;
  real top = polynomial(near, near_top), bottom = polynomial(near, near_bottom);
  if (any_lane(depth > 5)) {
    top = choose(depth > 5, polynomial(depth - 5, far_top), top);
    bottom = choose(depth > 5, polynomial(depth - 5, far_bottom), bottom);
    top = choose(depth == INFINITE, depth, top);
    bottom = choose(depth == INFINITE, splat(1), bottom);
  }
  return choose(p < (scalar)0.5, -top, top) / bottom;
}

// The normal quantile over p - 1/2 is so smooth in w = -log(4 p (1 - p)) that one Chebyshev fit
// covers all but 0.1% of the points (Giles, 2011). So the lanes seldom need both branches.
FUNCTION real op_ndtri(real p) {
#if GPUMC_SINGLE
  constexpr double fit[] = {
      4.67724142, 0.6792699142, -0.01706583309, -0.002095012318, 0.000528235359, -3.927842319e-05,
      -3.903156698e-06, 1.203956183e-06, -7.255729239e-08, -1.303239236e-08, 1.975283201e-09};
#else
  constexpr double fit[] = {
      4.677241420053186, 0.6792699174022778, -0.017065798354537514, -0.002095023138970764,
      0.0005281640990949132, -3.926570572865955e-05, -3.86213008102979e-06,
      1.1977789738280351e-06, -8.222345771920401e-08, -1.1632361418234641e-08,
      2.9732939407438165e-09, -1.531391677222886e-10, -3.670417501796957e-11,
      7.440130809216707e-12, -2.296230119431586e-13, -1.1317209342491929e-13,
      1.8657458499696055e-14, -1.139351379435706e-16, -3.6817432283575694e-16,
      4.405082983392989e-17, 3.25275413180589e-18, -9.89837611118075e-19, -3.1494076975594577e-21,
      9.166096396196052e-21};
#endif
  const real centred = (scalar)-3.125 - op_log(4 * p * (1 - p));
  const real z = (p - (scalar)0.5) * polynomial(centred, fit);
  const auto far = centred > (scalar)3.125;
  return any_lane(far) ? choose(far, normal_tail(p), z) : z;
}
