// A tape on a vector of points at a time. `pitch` is a multiple of the lanes.
#include "shared/tape.cuh"

EXPORTED void interpret(const Tape& tape, i64 count, scalar* memory) {
  for (i64 at = 0; at < count; at += LANES) run_tape(tape, at, memory, LANES);
}
