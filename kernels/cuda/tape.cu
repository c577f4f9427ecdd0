// A tape with a thread for each point. Its registers lie side by side with its neighbours'.
#include "shared/tape.cuh"

extern "C" __global__ void interpret(Tape tape, scalar* memory) {
  const i64 at = (i64)blockIdx.x * blockDim.x + threadIdx.x;
  if (at < tape.pitch) run_tape(tape, at, memory + at, tape.pitch);
}
