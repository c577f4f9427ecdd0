// What a map that mixes the axes needs. Its code goes inside `namespace GPUMC_JOINT`.
// On a CPU it then runs on twins, unless the sums need the operations for single vectors.
#pragma once
#include "shared/plan.cuh"

#if GPUMC_CUDA || GPUMC_LOG
#define GPUMC_JOINT joint
#include "shared/operations.cuh"
#else
#define GPUMC_JOINT twin
#include "cpu/twin.cuh"
namespace twin {
#include "shared/operations.cuh"
}
#endif
