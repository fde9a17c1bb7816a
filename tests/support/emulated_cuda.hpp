// What CUDA text needs to run on the host. emulated_cuda.py says how its threads take turns.
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <functional>
#include <utility>
#include <vector>

#define __dmul_rn(a, b) ({ volatile double p = (a) * (b); p; })
#define __fmul_rn(a, b) ({ volatile float p = (a) * (b); p; })
#define __global__
#define __device__
#define __forceinline__ inline
#define __noinline__
#define __launch_bounds__(threads, blocks)
// One section holds the shared memory, and is swapped whenever another block takes its turn.
#define __shared__ static __attribute__((section("in_block")))
extern char __start_in_block[] __attribute__((visibility("hidden")));
extern char __stop_in_block[] __attribute__((visibility("hidden")));
__shared__ __attribute__((used)) long long never_empty;

static struct { unsigned x; } gridDim, blockIdx, blockDim, threadIdx;
struct Barrier { unsigned arrived, passed; };
struct Thread { ucontext_t context; bool is_done; Barrier *barrier; unsigned awaited; };
struct Block {
    std::vector<Thread> threads;
    std::vector<char> shared;
    Barrier all, warps[32];
    char exchanged[1024][8];
};
static ucontext_t scheduler;
static Block *this_block;
static std::function<void()> work;

static void give_way() { swapcontext(&this_block->threads[threadIdx.x].context, &scheduler); }
static void meet(Barrier &barrier, unsigned count) {
    Thread &own = this_block->threads[threadIdx.x];
    own.barrier = &barrier, own.awaited = barrier.passed + 1;
    if (++barrier.arrived == count) barrier.arrived = 0, barrier.passed++;
    give_way();
}
static void __syncthreads() { meet(this_block->all, blockDim.x); }
static void __threadfence() {}
template <class T> static T from_lane(T own, int gap) {
    const int lane = threadIdx.x % 32 + gap;
    memcpy(this_block->exchanged[threadIdx.x], &own, sizeof own);
    meet(this_block->warps[threadIdx.x / 32], 32);
    if (lane >= 0 && lane < 32) memcpy(&own, this_block->exchanged[threadIdx.x + gap], sizeof own);
    meet(this_block->warps[threadIdx.x / 32], 32);
    return own;
}
template <class T> static T __shfl_down_sync(unsigned, T own, int gap) { return from_lane(own, gap); }
template <class T> static T __shfl_up_sync(unsigned, T own, int gap) { return from_lane(own, -gap); }
template <class T> static T atomicAdd(T *place, T amount) {
    if (!amount) give_way();  // it may be waiting for another block
    const T before = *place;
    return *place += amount, before;
}

template <class T> static std::vector<T> in_order(T count) {
    const char *order = getenv("EMULATED_ORDER");
    static unsigned seed = 1;
    std::vector<T> turns(count);
    for (T i = 0; i < count; i++) turns[i] = order && order[0] == 'f' ? i : count - 1 - i;
    for (T i = 1; order && order[0] == 's' && i < count; i++)
        std::swap(turns[i], turns[rand_r(&seed) % (i + 1)]);
    return turns;
}
static void run_thread() { work(), this_block->threads[threadIdx.x].is_done = true; }

// Blocks of an ordinary launch come one after another, so those that wait for each other hang.
static void run_blocks(unsigned first, unsigned count) {
    const size_t stack = 1 << 20, size = stack * count * blockDim.x;
    const size_t shared = __stop_in_block - __start_in_block;
    char *stacks = (char *)mmap(
        0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    std::vector<Block> blocks(count);
    char *next = stacks;
    for (Block &block : blocks) {
        block.threads.resize(blockDim.x), block.shared.assign(shared, -1);
        for (Thread &thread : block.threads) {
            getcontext(&thread.context);
            thread.context.uc_stack = {next, 0, stack}, thread.context.uc_link = &scheduler;
            makecontext(&thread.context, run_thread, 0), next += stack;
        }
    }
    for (bool is_busy = true; std::exchange(is_busy, false);)
        for (unsigned number : in_order(count)) {
            this_block = &blocks[number], blockIdx.x = first + number;
            memcpy(__start_in_block, this_block->shared.data(), shared);
            for (unsigned turn : in_order(blockDim.x)) {
                Thread &thread = this_block->threads[threadIdx.x = turn];
                is_busy |= !thread.is_done;
                if (!thread.is_done && (!thread.barrier || thread.barrier->passed >= thread.awaited))
                    swapcontext(&scheduler, &thread.context);
            }
            memcpy(this_block->shared.data(), __start_in_block, shared);
        }
    munmap(stacks, size);
}
static void run_grid(unsigned blocks, unsigned threads, bool together, std::function<void()> each) {
    gridDim.x = blocks, blockDim.x = threads, work = each;
    if (together) run_blocks(0, blocks);
    else for (unsigned first : in_order(blocks)) run_blocks(first, 1);
}

template <class... T, std::size_t... i>
static void call(void (*kernel)(T...), void **parameters, std::index_sequence<i...>) {
    kernel(*(std::remove_const_t<T> *)parameters[i]...);
}
template <class... T> static void call(void (*kernel)(T...), void **parameters) {
    call(kernel, parameters, std::index_sequence_for<T...>());
}
