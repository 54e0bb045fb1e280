// Checked, owning wrappers around the CUDA runtime and cuFFT.
#pragma once

#include <cuda_runtime.h>
#include <cufft.h>

#include <cstdlib>
#include <cstring>
#include <deque>
#include <vector>

#include "context.cuh"
#include "types.hpp"

namespace gofdm::core::cuda {

inline void check(cudaError_t status, const char* call) {
    if (status == cudaSuccess) return;
    (void)cudaGetLastError();  // so that the next call does not report it again
    fail(status == cudaErrorMemoryAllocation ? Fault::out_of_memory : Fault::device, call, " failed with ",
         cudaGetErrorName(status), ": ", cudaGetErrorString(status));
}

// cuFFT has no function for this, and its releases define different subsets of these names.
inline const char* cufft_name(int status) {
    static const char* const names[] = {"SUCCESS",
                                        "INVALID_PLAN",
                                        "ALLOC_FAILED",
                                        "INVALID_TYPE",
                                        "INVALID_VALUE",
                                        "INTERNAL_ERROR",
                                        "EXEC_FAILED",
                                        "SETUP_FAILED",
                                        "INVALID_SIZE",
                                        "UNALIGNED_DATA",
                                        "INCOMPLETE_PARAMETER_LIST",
                                        "INVALID_DEVICE",
                                        "PARSE_ERROR",
                                        "NO_WORKSPACE",
                                        "NOT_IMPLEMENTED",
                                        "LICENSE_ERROR",
                                        "NOT_SUPPORTED",
                                        "MISSING_DEPENDENCY",
                                        "NVRTC_FAILURE",
                                        "NVJITLINK_FAILURE",
                                        "NVSHMEM_FAILURE"};
    return status >= 0 && status < int(sizeof names / sizeof *names) ? names[status] : "UNKNOWN_STATUS";
}

inline void check(cufftResult status, const char* call) {
    if (status == CUFFT_SUCCESS) return;
    fail(status == CUFFT_ALLOC_FAILED ? Fault::out_of_memory : Fault::device, call, " failed with CUFFT_",
         cufft_name(status), " (", int(status), ")");
}

// Any host memory must stay as it is until the stream has been waited for.
inline void copy(void* to, const void* from, std::size_t bytes, cudaStream_t stream) {
    check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, stream), "cudaMemcpyAsync");
}

// A copy from the host whose source may change at once. CUDA does not promise to have read pageable memory when an
// asynchronous copy returns, so it is given a duplicate, which the stream itself frees afterwards.
inline void send(void* to, const void* from, std::size_t bytes, cudaStream_t stream) {
    if (bytes == 0) return;
    void* duplicate = std::malloc(bytes);
    if (!duplicate) throw std::bad_alloc();
    std::memcpy(duplicate, from, bytes);
    const cudaError_t copied = cudaMemcpyAsync(to, duplicate, bytes, cudaMemcpyHostToDevice, stream);
    const cudaError_t queued = copied == cudaSuccess ? cudaLaunchHostFunc(stream, std::free, duplicate) : copied;
    if (queued != cudaSuccess) (void)cudaStreamSynchronize(stream), std::free(duplicate);
    check(queued, "a copy to the device");
}

inline void wait_for(cudaStream_t stream) { check(cudaStreamSynchronize(stream), "cudaStreamSynchronize"); }

// Destructors ignore their status: they cannot throw, and at exit the runtime may be gone already.
template <class T>
class DeviceBuffer {
public:
    explicit DeviceBuffer(Index size) : size_(size) {
        check(cudaMalloc(reinterpret_cast<void**>(&data_), (size > 0 ? size : 1) * sizeof(T)), "cudaMalloc");
    }
    explicit DeviceBuffer(const std::vector<T>& values) : DeviceBuffer(Index(values.size())) {
        upload(values, nullptr);
    }
    ~DeviceBuffer() { (void)cudaFree(data_); }
    DeviceBuffer(const DeviceBuffer&) = delete;
    DeviceBuffer& operator=(const DeviceBuffer&) = delete;

    T* data() const { return data_; }
    std::size_t bytes() const { return size_ * sizeof(T); }

    // The kernels take a null pointer for a table that does not apply.
    T* data_or_null() const { return size_ > 0 ? data_ : nullptr; }

    void upload(const std::vector<T>& values, cudaStream_t stream) {
        send(data_, values.data(), values.size() * sizeof(T), stream);
    }

    void clear(cudaStream_t stream) { check(cudaMemsetAsync(data_, 0, bytes(), stream), "cudaMemsetAsync"); }

private:
    Index size_;
    T* data_ = nullptr;
};

// Page-locked, so that a copy into it does not synchronise by itself.
template <class T>
class Pinned {
public:
    explicit Pinned(Index size) {
        check(cudaMallocHost(reinterpret_cast<void**>(&data_), size * sizeof(T)), "cudaMallocHost");
    }
    ~Pinned() { (void)cudaFreeHost(data_); }
    Pinned(const Pinned&) = delete;
    Pinned& operator=(const Pinned&) = delete;

    T* data() const { return data_; }

private:
    T* data_ = nullptr;
};

constexpr int warp_size = 32, max_threads = 256;

constexpr Index max_designs = 65535;  // the limit of a grid's y

// Where kernels run, and for how many designs.
struct Queue {
    cudaStream_t stream;
    Index designs;
};

// Unnormalised in-place transforms of `rows` dense rows for each of up to `designs` designs. A cuFFT plan has a fixed
// batch, so there is one for each power of two, and any number of designs is a sum of those.
template <class T>
class BatchedFft {
public:
    BatchedFft(Index points, Index rows, Index designs) : design_values_(points * rows) {
        for (Index count = 1; points > 1 && rows > 0 && 2 * count - 1 <= designs; count *= 2) {
            Handle& handle = handles_.emplace_back();
            long long size = points;
            std::size_t work_bytes = 0;
            // With the embed arguments null, cuFFT would ignore the stride and the distance.
            check(cufftMakePlanMany64(handle.value, 1, &size, &size, 1, points, &size, 1, points,
                                      sizeof(T) == 4 ? CUFFT_C2C : CUFFT_Z2Z, count * rows, &work_bytes),
                  "cufftMakePlanMany64");
        }
    }

    void forward(void* rows, Queue queue) const { run(rows, CUFFT_FORWARD, queue); }
    void adjoint(void* rows, Queue queue) const { run(rows, CUFFT_INVERSE, queue); }

private:
    void run(void* rows, int direction, Queue queue) const {
        Index done = 0;
        for (std::size_t power = handles_.size(); power-- > 0;) {
            const cufftHandle handle = handles_[power].value;
            for (; done + (Index{1} << power) <= queue.designs; done += Index{1} << power) {
                check(cufftSetStream(handle, queue.stream), "cufftSetStream");
                if constexpr (sizeof(T) == 4) {
                    auto* data = static_cast<cufftComplex*>(rows) + done * design_values_;
                    check(cufftExecC2C(handle, data, data, direction), "cufftExecC2C");
                } else {
                    auto* data = static_cast<cufftDoubleComplex*>(rows) + done * design_values_;
                    check(cufftExecZ2Z(handle, data, data, direction), "cufftExecZ2Z");
                }
            }
        }
    }

    struct Handle {
        Handle() { check(cufftCreate(&value), "cufftCreate"); }
        Handle(const Handle&) = delete;
        ~Handle() { (void)cufftDestroy(value); }
        cufftHandle value = 0;
    };

    const Index design_values_;
    std::deque<Handle> handles_;
};

// One block for each of `blocks` items of each design, with a power of two of threads that suits `width` elements.
// The limit of a grid's x is 2^31 − 1.
template <class Arguments>
void launch(void (*kernel)(Arguments), Index blocks, Index width, Queue queue, Arguments arguments,
            std::size_t shared_bytes = 0) {
    if (blocks > 0x7fffffff) fail(Fault::device, "this problem needs ", blocks, " blocks, more than CUDA can launch");
    unsigned threads = warp_size;
    while (threads < max_threads && threads < width) threads *= 2;
    void* pointers[] = {&arguments};
    // The first releases of CUDA 12 take a pointer to const, from which a function's type cannot be deduced.
    check(cudaLaunchKernel<void(Arguments)>(kernel, dim3(unsigned(blocks), unsigned(queue.designs)), dim3(threads),
                                            pointers, shared_bytes, queue.stream),
          "cudaLaunchKernel");
}

}  // namespace gofdm::core::cuda
