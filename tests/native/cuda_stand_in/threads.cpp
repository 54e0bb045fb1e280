// A block's threads as fibres on x86-64. ucontext would cost a system call at each barrier of each thread.
#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <set>
#include <vector>

#include "device.hpp"

#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_start_switch_fiber(...)
#define __sanitizer_finish_switch_fiber(...)
#define ASAN_UNPOISON_MEMORY_REGION(...)
#endif

thread_local dim3 threadIdx, blockIdx, blockDim, gridDim;

// Saves the callee-saved registers and the stack pointer in *from, and resumes `to`.
extern "C" void stand_in_switch(void** from, void* to);
asm(R"(
    .text
    .hidden stand_in_switch
    .type stand_in_switch, @function
stand_in_switch:
    .irp r, rbp, rbx, r12, r13, r14, r15
    push %\r
    .endr
    mov %rsp, (%rdi)
    mov %rsi, %rsp
    .irp r, r15, r14, r13, r12, rbx, rbp
    pop %\r
    .endr
    ret
)");

namespace stand_in {
namespace {

constexpr std::size_t stack_words = 8192;

struct Fibre {
    std::vector<void*> stack = std::vector<void*>(stack_words);
    void* resume = nullptr;
    bool finished = false;
};

std::vector<Fibre> fibres;
Fibre* running = nullptr;
void* scheduler = nullptr;
[[maybe_unused]] const void* scheduler_stack = nullptr;
[[maybe_unused]] std::size_t scheduler_bytes = 0;
const std::function<void()>* body = nullptr;
std::set<void*> shared_arrays;
std::size_t shared_bytes = 0;
std::vector<unsigned char> launched;  // the shared memory whose size the launch gives
std::mt19937 shuffler(2026);

void yield() {
    [[maybe_unused]] void* fake_stack = nullptr;
    __sanitizer_start_switch_fiber(running->finished ? nullptr : &fake_stack, scheduler_stack, scheduler_bytes);
    stand_in_switch(&running->resume, scheduler);
    __sanitizer_finish_switch_fiber(fake_stack, &scheduler_stack, &scheduler_bytes);
}

void enter() {
    __sanitizer_finish_switch_fiber(nullptr, &scheduler_stack, &scheduler_bytes);
    (*body)();
    running->finished = true;
    yield();
}

void resume(Fibre& fibre) {
    [[maybe_unused]] void* fake_stack = nullptr;
    running = &fibre;
    __sanitizer_start_switch_fiber(&fake_stack, fibre.stack.data(), stack_words * sizeof(void*));
    stand_in_switch(&scheduler, fibre.resume);
    __sanitizer_finish_switch_fiber(fake_stack, nullptr, nullptr);
}

dim3 position(std::uint64_t i, dim3 size) { return dim3(i % size.x, i / size.x % size.y, i / size.x / size.y); }

std::vector<std::uint64_t> all_of(dim3 size) {
    std::vector<std::uint64_t> order(std::uint64_t(size.x) * size.y * size.z);
    std::iota(order.begin(), order.end(), 0);
    return order;
}

cudaError_t run_block(std::vector<std::uint64_t>& order) {
    for (const std::uint64_t i : order) {
        Fibre& fibre = fibres[i];
        void** top = fibre.stack.data() + stack_words;
        ASAN_UNPOISON_MEMORY_REGION(top - 512, 512 * sizeof(void*));
        top[-1] = nullptr;
        top[-2] = reinterpret_cast<void*>(enter);
        fibre.resume = top - 8;
        fibre.finished = false;
    }
    shared_arrays.clear();
    shared_bytes = launched.size();
    std::fill(launched.begin(), launched.end(), 0xff);
    for (;;) {
        std::shuffle(order.begin(), order.end(), shuffler);
        std::size_t finished = 0;
        for (const std::uint64_t i : order) {
            threadIdx = position(i, blockDim);
            resume(fibres[i]);
            finished += fibres[i].finished;
        }
        if (shared_bytes > 48 * 1024) return cudaErrorInvalidConfiguration;
        if (finished > 0) return finished == order.size() ? cudaSuccess : cudaErrorLaunchFailure;
    }
}

}  // namespace

void declare_shared(void* array, std::size_t bytes) {
    if (!shared_arrays.insert(array).second) return;
    shared_bytes += bytes;
    std::memset(array, 0xff, bytes);
}

void* launch_memory() { return launched.data(); }

cudaError_t run_grid(dim3 grid, dim3 block, std::size_t launch_bytes, const std::function<void()>& thread) {
    launched = std::vector<unsigned char>(launch_bytes);
    gridDim = grid, blockDim = block, body = &thread;
    auto blocks = all_of(grid), threads = all_of(block);
    ++counters.kernels, counters.blocks += blocks.size();
    if (fibres.size() < threads.size()) fibres.resize(threads.size());
    std::shuffle(blocks.begin(), blocks.end(), shuffler);
    for (const std::uint64_t i : blocks) {
        blockIdx = position(i, grid);
        if (const cudaError_t status = run_block(threads); status != cudaSuccess) return status;
    }
    return cudaSuccess;
}

}  // namespace stand_in

void __syncthreads() { stand_in::yield(); }
