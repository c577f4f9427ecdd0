// Enough of CUDA for g++ to build a kernel and run it on one core.
//
// Blocks run one after another. The threads of a block are fibers, each of which runs until it
// must wait for others; in reverse order too, since a missing barrier may show in only one.
#pragma once
#include <assert.h>
#include <math.h>
#include <setjmp.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <utility>

#define __global__
#define __device__
#define __host__
#define __constant__
#define __forceinline__ inline
#define __shared__ static
#define __launch_bounds__(...)
#define __align__(n) __attribute__((aligned(n)))

struct uint2 { unsigned x, y; };
struct uint3 { unsigned x, y, z; };
struct uint4 { unsigned x, y, z, w; };
static uint3 threadIdx, blockIdx, blockDim, gridDim;
static const int warpSize = 32;

namespace emulator {

enum State { READY, AT_WARP_BARRIER, AT_BLOCK_BARRIER, DONE };
constexpr int MAX_THREADS = 1024;
constexpr size_t STACK_BYTES = 1 << 17;

struct Fiber {
  jmp_buf context;
  uint3 index;
  State state;
  unsigned mask;
  // A shuffle posts its value and waits once. The slots alternate, so that a lane that runs
  // ahead to the next shuffle does not overwrite a value that another has yet to read.
  unsigned long long posted[2];
  int turn;
};

static Fiber fibers[MAX_THREADS];
static int created, current;
static jmp_buf scheduler;
static void (*kernel)(void**);
static void** arguments;
static void* dynamic_shared;

static void pause(State state) {
  fibers[current].state = state;
  if (!_setjmp(fibers[current].context)) _longjmp(scheduler, 1);
}

static void fiber_main() {
  for (;;) {
    pause(DONE);
    kernel(arguments);
  }
}

// makecontext gives a fiber its stack. Later switches use _longjmp, which needs no system call.
static void create_fiber() {
  ucontext_t context;
  getcontext(&context);
  context.uc_stack = {malloc(STACK_BYTES), 0, STACK_BYTES};
  makecontext(&context, fiber_main, 0);
  current = created++;
  if (!_setjmp(scheduler)) setcontext(&context);
}

__attribute__((noinline)) static void resume(int thread) {
  current = thread;
  threadIdx = fibers[thread].index;
  if (!_setjmp(scheduler)) _longjmp(fibers[thread].context, 1);
}

// Frees the lanes whose warp barrier is complete, and says whether there were any.
static bool release_warp(Fiber* lanes, int count) {
  unsigned waiting = 0, absent = count < 32 ? ~0u << count : 0;
  for (int k = 0; k < count; k++) {
    waiting |= (lanes[k].state == AT_WARP_BARRIER) << k;
    absent |= (lanes[k].state == DONE) << k;
  }
  bool released = false;
  for (int k = 0; k < count; k++)
    if (waiting >> k & 1 && !(lanes[k].mask & ~(waiting | absent)))
      lanes[k].state = READY, released = true;
  return released;
}

// False on a deadlock.
static bool run_block(int threads, bool reverse) {
  const int warps = (threads + 31) / 32;
  for (int t = 0; t < threads; t++) fibers[t].state = READY, fibers[t].turn = 0;
  for (;;) {
    for (int w = 0; w < warps; w++) {
      const int first = 32 * (reverse ? warps - 1 - w : w);
      const int count = threads - first < 32 ? threads - first : 32;
      do {
        for (int k = 0; k < count; k++) {
          const int t = first + (reverse ? count - 1 - k : k);
          if (fibers[t].state == READY) resume(t);
        }
      } while (release_warp(fibers + first, count));
    }
    bool finished = true;
    for (int t = 0; t < threads; t++) {
      if (fibers[t].state == AT_WARP_BARRIER) return false;
      if (fibers[t].state == AT_BLOCK_BARRIER) fibers[t].state = READY, finished = false;
    }
    if (finished) return true;
  }
}

static bool launch(void (*body)(void**), void** given, const unsigned* shape, size_t shared_bytes,
                   bool reverse) {
  kernel = body, arguments = given;
  gridDim = {shape[0], shape[1], shape[2]}, blockDim = {shape[3], shape[4], shape[5]};
  const unsigned threads = blockDim.x * blockDim.y * blockDim.z;
  while (created < (int)threads) create_fiber();
  for (unsigned t = 0; t < threads; t++)
    fibers[t].index = {t % blockDim.x, t / blockDim.x % blockDim.y, t / blockDim.x / blockDim.y};
  dynamic_shared = malloc(shared_bytes + 1);
  const size_t blocks = (size_t)gridDim.x * gridDim.y * gridDim.z;
  bool alive = true;
  for (size_t k = 0; alive && k < blocks; k++) {
    const size_t b = reverse ? blocks - 1 - k : k;
    blockIdx = {unsigned(b % gridDim.x), unsigned(b / gridDim.x % gridDim.y),
                unsigned(b / gridDim.x / gridDim.y)};
    memset(dynamic_shared, 0xff, shared_bytes);  // NaN, for whoever reads before writing
    alive = run_block(threads, reverse);
  }
  free(dynamic_shared);
  if (!alive) created = 0;  // the stuck fibers cannot be used again
  return alive;
}

template <class... A, size_t... I> void call(void (*f)(A...), void** p, std::index_sequence<I...>) {
  f(*(A*)p[I]...);
}

template <class... A> void call(void (*f)(A...), void** p) {
  call(f, p, std::index_sequence_for<A...>{});
}

template <class T> T shuffle(unsigned mask, T value, int source) {
  Fiber& own = fibers[current];
  const int turn = own.turn ^= 1;
  memcpy(own.posted + turn, &value, sizeof value);
  own.mask = mask;
  pause(AT_WARP_BARRIER);
  const Fiber& other = fibers[current / 32 * 32 + source];
  memcpy(&value, other.posted + turn, sizeof value);
  if (!(mask >> source & 1)) memset(&value, 0xff, sizeof value);
  return value;
}

// The lanes for whose value `test` holds.
template <class Test> unsigned vote(unsigned mask, int value, Test test) {
  shuffle(mask, value, 0);
  unsigned lanes = 0;
  for (int k = 0; k < 32; k++) {
    int other;
    memcpy(&other, fibers[current / 32 * 32 + k].posted + fibers[current].turn, sizeof other);
    lanes |= (unsigned)test(other) << k;
  }
  return lanes & mask;
}

// Subnormal numbers become 0 meanwhile, as with NVRTC's -ftz=true.
struct Flushing {
#ifdef __x86_64__
  const unsigned before = __builtin_ia32_stmxcsr();
  Flushing(bool on) { __builtin_ia32_ldmxcsr(before | (on ? 0x8040 : 0)); }
  ~Flushing() { __builtin_ia32_ldmxcsr(before); }
#else
  Flushing(bool) {}
#endif
};

template <class To, class From> To reinterpreted(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

}  // namespace emulator

inline void __syncthreads() { emulator::pause(emulator::AT_BLOCK_BARRIER); }

inline void __syncwarp(unsigned mask = ~0u) {
  emulator::fibers[emulator::current].mask = mask;
  emulator::pause(emulator::AT_WARP_BARRIER);
}

template <class T> T __shfl_sync(unsigned mask, T value, int lane) {
  return emulator::shuffle(mask, value, lane & 31);
}

template <class T> T __shfl_xor_sync(unsigned mask, T value, int flipped) {
  return emulator::shuffle(mask, value, (emulator::current & 31) ^ flipped);
}

inline unsigned __match_any_sync(unsigned mask, int value) {
  return emulator::vote(mask, value, [=](int other) { return other == value; });
}

inline int __any_sync(unsigned mask, int value) {
  return emulator::vote(mask, value, [](int other) { return other != 0; }) != 0;
}

// Fibers switch only at barriers, so every operation is atomic.
#define EMULATOR_ATOMICS(T)                                                   \
  inline T atomicAdd(T* p, T value) { return std::exchange(*p, *p + value); } \
  inline T atomicCAS(T* p, T expected, T value) {                             \
    return std::exchange(*p, *p == expected ? value : *p);                    \
  }
EMULATOR_ATOMICS(int) EMULATOR_ATOMICS(unsigned) EMULATOR_ATOMICS(unsigned long long)
EMULATOR_ATOMICS(float) EMULATOR_ATOMICS(double)

#define EMULATOR_ORDERING(T)                                 \
  inline T min(T a, T b) { return a < b || b != b ? a : b; } \
  inline T max(T a, T b) { return a > b || b != b ? a : b; }
EMULATOR_ORDERING(int) EMULATOR_ORDERING(unsigned) EMULATOR_ORDERING(long long)
EMULATOR_ORDERING(unsigned long long) EMULATOR_ORDERING(float) EMULATOR_ORDERING(double)

inline long long __double_as_longlong(double x) { return emulator::reinterpreted<long long>(x); }
inline double __longlong_as_double(long long x) { return emulator::reinterpreted<double>(x); }
inline int __float_as_int(float x) { return emulator::reinterpreted<int>(x); }
inline float __int_as_float(int x) { return emulator::reinterpreted<float>(x); }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline int __ffsll(long long x) { return __builtin_ffsll(x); }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
// CUDA's own, which CuPy's scipy.special calls.
inline double normcdf(double x) { return erfc(-x * M_SQRT1_2) / 2; }

inline double normcdfinv(double p) {
  if (p > 0.5) return -normcdfinv(1 - p);
  if (!(p > 0)) return p == 0 ? -INFINITY : NAN;
  double x = -sqrt(-2 * log(p));
  for (int step = 0; step < 12; step++)  // Newton's method on the logarithm
    x -= log(normcdf(x) / p) * normcdf(x) * sqrt(2 * M_PI) * exp(x * x / 2);
  return x;
}
