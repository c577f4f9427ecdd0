// Special functions that a C library lacks, for both targets. Needs op_log.
#pragma once
#include "polynomial.cuh"

// The normal quantile, with the rational approximations of Wichura's algorithm AS 241 (1988).
FUNCTION real op_ndtri(real p) {
  constexpr double centre_top[] = {
      3.3871328727963665, 133.14166789178438, 1971.5909503065513, 13731.69376550946,
      45921.95393154987, 67265.7709270087, 33430.57558358813, 2509.0809287301227};
  constexpr double centre_bottom[] = {
      1.0, 42.31333070160091, 687.1870074920579, 5394.196021424751, 21213.794301586597,
      39307.89580009271, 28729.085735721943, 5226.495278852854};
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
  real q = p - (scalar)0.5, r = (scalar)0.180625 - q * q;
  real top = q * polynomial(r, centre_top), bottom = polynomial(r, centre_bottom);
  if (!any_lane(r < 0)) return top / bottom;
  real depth = square_root(-op_log(choose(q < 0, p, 1 - p))), near = depth - (scalar)1.6;
  real tail = polynomial(near, near_top), tail_bottom = polynomial(near, near_bottom);
  if (any_lane(depth > 5)) {
    tail = choose(depth > 5, polynomial(depth - 5, far_top), tail);
    tail_bottom = choose(depth > 5, polynomial(depth - 5, far_bottom), tail_bottom);
    tail = choose(depth == INFINITE, depth, tail);
    tail_bottom = choose(depth == INFINITE, splat(1), tail_bottom);
  }
  return choose(r >= 0, top, choose(q < 0, -tail, tail)) / choose(r >= 0, bottom, tail_bottom);
}
