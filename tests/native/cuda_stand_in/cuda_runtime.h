// A test-only stand-in for the CUDA runtime, with which the .cu sources build for the host. It is never shipped.
//
// It is strict where a GPU is unforgiving:
// - A block's threads are fibres that run in shuffled order, and meet only at __syncthreads. A warp's lanes also
//   meet at a shuffle, and each warp runs as far ahead of the others as it can. Blocks are shuffled too.
// - Work is queued, and runs only when its stream is waited for. That is when a copy reads the host's memory too.
// - New device memory and shared memory hold NaNs, and AddressSanitizer sees each allocation's bounds.
// - A context opens on a device that is chosen with cudaSetDevice, or that is current in a call that needs one.
// - A thread that captures a graph may not allocate, free or wait.
// - Launch sizes, shared memory, argument sizes and the device's memory are limited as documented.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <functional>

#define CUDART_VERSION 13000
#define __global__
#define __device__ inline
#define __launch_bounds__(threads, blocks)
// Blocks run one after another, so a static array serves as shared memory. See `stand_in::declare_shared`.
#define __shared__ static
#define GOFDM_SHARED_ARRAY(array) stand_in::declare_shared(array, sizeof array)
#define GOFDM_LAUNCH_MEMORY(name) void* const name = stand_in::launch_memory()
#define GOFDM_CUDA_DRIVER "libstand_in.so"
#define STAND_IN_EXPORT extern "C" __attribute__((visibility("default")))

struct dim3 {
    dim3(unsigned x_ = 1, unsigned y_ = 1, unsigned z_ = 1) : x(x_), y(y_), z(z_) {}
    unsigned x, y, z;
};
extern thread_local dim3 threadIdx, blockIdx, blockDim, gridDim;

enum cudaError_t {
    cudaSuccess = 0,
    cudaErrorInvalidValue = 1,
    cudaErrorMemoryAllocation = 2,
    cudaErrorInvalidConfiguration = 9,
    cudaErrorInsufficientDriver = 35,
    cudaErrorNoDevice = 100,
    cudaErrorInvalidDevice = 101,
    cudaErrorInvalidResourceHandle = 400,
    cudaErrorIllegalAddress = 700,
    cudaErrorLaunchFailure = 719,
    cudaErrorStreamCaptureUnsupported = 900,
    cudaErrorStreamCaptureInvalidated = 901,
};
enum cudaMemcpyKind { cudaMemcpyHostToDevice = 1, cudaMemcpyDeviceToHost = 2, cudaMemcpyDefault = 4 };
enum cudaMemoryType { cudaMemoryTypeUnregistered, cudaMemoryTypeHost, cudaMemoryTypeDevice, cudaMemoryTypeManaged };
struct cudaPointerAttributes {
    cudaMemoryType type;
    int device;
};
using cudaStream_t = struct CUstream_st*;
using cudaGraph_t = struct Graph*;
using cudaGraphExec_t = struct GraphExec*;
enum cudaStreamCaptureMode { cudaStreamCaptureModeThreadLocal = 1 };
constexpr unsigned cudaStreamNonBlocking = 1;

__attribute__((visibility("default"))) void __syncthreads();

inline float __fdividef(float numerator, float denominator) { return numerator / denominator; }
#define __log2f log2f  // the C library reserves the name
#define __builtin_assume(condition) ((condition) ? void() : std::abort())

inline void sincospi(double x, double* sine, double* cosine) {
    *sine = std::sin(x * M_PI);
    *cosine = std::cos(x * M_PI);
}

inline void sincospif(float x, float* sine, float* cosine) {
    *sine = float(std::sin(x * M_PI));
    *cosine = float(std::cos(x * M_PI));
}

STAND_IN_EXPORT cudaError_t cudaGetDeviceCount(int* count);
STAND_IN_EXPORT cudaError_t cudaGetDevice(int* device);
STAND_IN_EXPORT cudaError_t cudaSetDevice(int device);
STAND_IN_EXPORT cudaError_t cudaGetLastError();
STAND_IN_EXPORT const char* cudaGetErrorName(cudaError_t status);
STAND_IN_EXPORT const char* cudaGetErrorString(cudaError_t status);
STAND_IN_EXPORT cudaError_t cudaMemGetInfo(std::size_t* free, std::size_t* total);
STAND_IN_EXPORT cudaError_t cudaMalloc(void** pointer, std::size_t bytes);
STAND_IN_EXPORT cudaError_t cudaMallocHost(void** pointer, std::size_t bytes);
STAND_IN_EXPORT cudaError_t cudaFree(void* pointer);
STAND_IN_EXPORT cudaError_t cudaFreeHost(void* pointer);
STAND_IN_EXPORT cudaError_t cudaPointerGetAttributes(cudaPointerAttributes* attributes, const void* pointer);
STAND_IN_EXPORT cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                                            cudaStream_t stream);
STAND_IN_EXPORT cudaError_t cudaMemsetAsync(void* to, int value, std::size_t bytes, cudaStream_t stream);
STAND_IN_EXPORT cudaError_t cudaLaunchHostFunc(cudaStream_t stream, void (*function)(void*), void* argument);
STAND_IN_EXPORT cudaError_t cudaStreamSynchronize(cudaStream_t stream);
STAND_IN_EXPORT cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags);
STAND_IN_EXPORT cudaError_t cudaStreamDestroy(cudaStream_t stream);
STAND_IN_EXPORT cudaError_t cudaStreamBeginCapture(cudaStream_t stream, cudaStreamCaptureMode mode);
STAND_IN_EXPORT cudaError_t cudaStreamEndCapture(cudaStream_t stream, cudaGraph_t* graph);
STAND_IN_EXPORT cudaError_t cudaGraphInstantiateWithFlags(cudaGraphExec_t* ready, cudaGraph_t graph,
                                                          unsigned long long flags);
STAND_IN_EXPORT cudaError_t cudaGraphLaunch(cudaGraphExec_t ready, cudaStream_t stream);
STAND_IN_EXPORT cudaError_t cudaGraphDestroy(cudaGraph_t graph);
STAND_IN_EXPORT cudaError_t cudaGraphExecDestroy(cudaGraphExec_t ready);

namespace __attribute__((visibility("default"))) stand_in {

    // What has been asked of the device since the process began.
    struct Counters {
        std::int64_t launches, transforms;  // calls by the host; a graph's launch is one, and so is a copy or a fill
        std::int64_t synchronisations, allocations, plans;
        std::int64_t transfer_bytes;   // between the host and the device
        std::int64_t transform_bytes;  // read and written by cuFFT, taking one pass for each transform
        std::int64_t device_bytes;     // allocated now
        std::int64_t on_default_stream;
        std::int64_t kernels, blocks;  // that have run, in a graph or not
        std::int64_t contexts;         // a bit for each device that has one
    };

    // Counts an array toward the block's 48 KB, and fills it with NaNs when the block first comes to it.
    void declare_shared(void* array, std::size_t bytes);

    void* launch_memory();

    // Every lane of the warp must call it. A lane with none that far above it gets its own bits.
    std::uint64_t shuffle_down(std::uint64_t bits, unsigned distance);

    cudaError_t launch(dim3 grid, dim3 block, std::size_t shared_bytes, cudaStream_t stream,
                       std::function<void()> thread);

}  // namespace stand_in

STAND_IN_EXPORT stand_in::Counters stand_in_counters();
// Takes memory back as CuPy's pool does, without a call of the runtime.
STAND_IN_EXPORT cudaError_t stand_in_release(void* pointer);

template <class T>
T __shfl_down_sync(unsigned, T value, unsigned distance) {
    static_assert(std::is_arithmetic_v<T> && sizeof(T) <= 8, "CUDA shuffles only numbers");
    std::uint64_t bits = 0;
    std::memcpy(&bits, &value, sizeof value);
    bits = stand_in::shuffle_down(bits, distance);
    std::memcpy(&value, &bits, sizeof value);
    return value;
}

template <class Arguments>
Arguments stand_in_arguments_of(void (*kernel)(Arguments));

// This is the signature of CUDA 12.0, which accepts fewer calls than later ones.
template <class Kernel>
cudaError_t cudaLaunchKernel(const Kernel* kernel, dim3 grid, dim3 block, void** arguments, std::size_t shared_bytes,
                             cudaStream_t stream) {
    using Arguments = decltype(stand_in_arguments_of(kernel));
    static_assert(sizeof(Arguments) <= 4096, "a kernel's arguments are limited to 4 KB");
    return stand_in::launch(grid, block, shared_bytes, stream,
                            [kernel, copy = *static_cast<Arguments*>(arguments[0])] { kernel(copy); });
}
