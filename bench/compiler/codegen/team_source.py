"""Write a program as a CUDA kernel with a team of threads for each run, and the time loop inside.

A team is one block, or several where there are few runs and very many particles. Its arrays lie in
a `Memory` of its own, so a team takes one run after another.
"""

from string import Template

from filterbench.bench.compiler.ir.graph import Program, size_of
from filterbench.bench.compiler.passes.schedule import schedule

THREADS = 256
"""The threads of a block. A team has at most as many blocks."""

PRELUDE = Template("""\
struct Meeting { unsigned long long arrivals; long long partial[$threads]; };
struct Team { long rank, size; int block, blocks; Meeting *meeting; long long *shared; };

/* A team of several blocks needs a cooperative launch, so that all of them run at once. */
static __device__ void team_sync(const Team &team) {
    __syncthreads();
    if (team.blocks == 1) return;
    if (!threadIdx.x) {
        __threadfence();
        const unsigned long long mine = atomicAdd(&team.meeting->arrivals, 1ULL);
        while (atomicAdd(&team.meeting->arrivals, 0ULL) < (mine / team.blocks + 1) * team.blocks) {}
        __threadfence();
    }
    __syncthreads();
}

template <class T, class F> static __device__ T block_reduce(const Team &team, T own, F combine) {
    T *const of_warp = (T *)team.shared;
    for (int gap = 16; gap; gap /= 2) own = combine(own, __shfl_down_sync(~0u, own, gap));
    if (threadIdx.x % 32 == 0) of_warp[threadIdx.x / 32] = own;
    __syncthreads();
    own = of_warp[0];
    for (int warp = 1; warp < $threads / 32; warp++) own = combine(own, of_warp[warp]);
    __syncthreads();
    return own;
}

/* Reduce the first `count` of the blocks' results. The other threads bring `nothing`. */
template <class T, class F>
static __device__ T over_blocks(const Team &team, T of_block, int count, T nothing, F combine) {
    T *const partial = (T *)team.meeting->partial;
    if (!threadIdx.x) partial[team.block] = of_block;
    team_sync(team);
    const T own = (int)threadIdx.x < count ? partial[threadIdx.x] : nothing;
    team_sync(team);
    return block_reduce(team, own, combine);
}

template <class T, class F>
static __device__ T team_reduce(const Team &team, T own, T nothing, F combine) {
    own = block_reduce(team, own, combine);
    return team.blocks == 1 ? own : over_blocks(team, own, team.blocks, nothing, combine);
}

/* The sum of `own` over the threads of lower rank. */
template <class T> static __device__ T team_sum_before(const Team &team, T own) {
    T *const of_warp = (T *)team.shared, before = 0, of_block = 0;
    const int lane = threadIdx.x % 32, warp = threadIdx.x / 32;
    for (int gap = 1; gap < 32; gap *= 2) {
        const T lower = __shfl_up_sync(~0u, own, gap);
        if (lane >= gap) own += lower;
    }
    const T in_warp = __shfl_up_sync(~0u, own, 1);
    if (lane == 31) of_warp[warp] = own;
    __syncthreads();
    for (int each = 0; each < $threads / 32; of_block += of_warp[each++])
        if (each == warp) before = of_block;
    __syncthreads();
    if (team.blocks > 1)
        before += over_blocks(team, of_block, team.block, (T)0, [](T a, T b) { return a + b; });
    return lane ? before + in_warp : before;
}
""").substitute(threads=THREADS)

SOURCE = Template("""\
namespace ${name}_parts {
$types
typedef struct { void *data[$ports]; } Ports;
typedef struct { Meeting meeting; State even, odd; Work work; } Memory;
static_assert(sizeof(Memory) <= $memory, "the launch gives each team so many bytes");
$definition
static __device__ __forceinline__ void step(
    const Team &team, const State *now, State *next, Work *work, const Constants *constants,
    void *const *data, long long rows, long long runs, long long row, long long run
) {
    const long long at = row * runs + run;
$body
}

extern "C" __global__ void __launch_bounds__($threads, 1) $name(
    const GRID_CONSTANT Ports ports, long long rows, long long runs, long long first_row,
    char *memories, long long blocks$parameter
) {
    __shared__ long long shared[$threads / 32];
    Memory *const memory = (Memory *)(memories + blockIdx.x / blocks * $memory);
    const int block = blockIdx.x % blocks;
    const long rank = (long)block * $threads + threadIdx.x, size = blocks * $threads;
    const Team team = {rank, size, block, (int)blocks, &memory->meeting, shared};
    void *const *data = ports.data;
    for (long long run = blockIdx.x / blocks; run < runs; run += gridDim.x / blocks) {
        State *now = &memory->even, *next = &memory->odd;
$load
        team_sync(team);
        for (long long row = first_row; row < rows; row++) {
            step(team, now, next, &memory->work, $constants, data, rows, runs, row, run);
            team_sync(team);
            State *const done = now;
            now = next, next = done;
        }
$save
        team_sync(team);
    }
}
}
""")
_ALIGNMENT = 256  # bytes


def memory_bytes(program: Program) -> int:
    """Return an upper bound on the size of a team's `Memory`."""
    total = 8 * (THREADS + 4) + array_bytes(program)
    return -(-total // _ALIGNMENT) * _ALIGNMENT


def array_bytes(program: Program) -> int:
    """Return the bytes of one run's state, of its next state, and of its buffers."""
    arrays = [(port.dtype, port.size) for _, port in program.numbered("state", "next")]
    return sum(
        max(size_of(dtype), 4) * size + 4 for dtype, size in arrays + schedule(program).buffers
    )


def most_blocks(program: Program) -> int:
    """Return how many blocks one run can keep busy. A factorisation has too many barriers."""
    if any(node.op in ("cholesky", "solve") for node in program.nodes):
        return 1
    return min(max(max(node.turns for node in program.nodes) // (2 * THREADS), 1), THREADS)
