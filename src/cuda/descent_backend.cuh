// The team and the back end of descent/passes.hpp, with one block for each piece.
#pragma once

#include "descent/rounds.hpp"
#include "device.cuh"
#include "graphs.cuh"

namespace gofdm::core::cuda {

struct Team {
    double* numbers;
    mutable BlockReduce reduce;

    __device__ double* scratch() const { return numbers; }

    template <class Body>
    __device__ void each(Index count, const Body& body) const {
        for (int i = threadIdx.x; i < int(count); i += blockDim.x) body(i);
        __syncthreads();
    }

    template <class Body>
    __device__ void each(Index rows, Index columns, const Body& body) const {
        each(rows * columns, [&](int i) { body(i / int(columns), i % int(columns)); });
    }

    template <class Term>
    __device__ double sum(Index count, const Term& term) const {
        double total = 0;
        GOFDM_ROLLED
        for (int i = threadIdx.x; i < int(count); i += blockDim.x) total += term(i);
        return reduce(total, Add{});
    }

    // Each warp takes whole rows.
    __device__ void dots(double* sums, descent::Rows rows, unsigned used, const float* vector, Index n) const {
        for (int r = threadIdx.x / warp_size; r < int(rows.count); r += blockDim.x / warp_size) {
            const float* row = rows.values + r * rows.stride;
            const int count = used >> r & 1 ? int(n) : 0;
            float part = 0;
            for (int i = threadIdx.x % warp_size; i < count; i += warp_size) part += row[i] * vector[i];
            const double total = count > 0 ? warp_reduce(double(part), Add{}) : 0;
            if (threadIdx.x % warp_size == 0) sums[r] = total;
        }
        __syncthreads();
    }

    __device__ void combine(float* out, const float* base, double scale, descent::Rows rows, const double* weights,
                            Index n) const {
        each(n, [&](int i) {
            float total = float(scale) * base[i];
            for (int r = 0; r < int(rows.count); ++r) {
                if (const float weight = float(weights[r]); weight != 0)
                    total += weight * rows.values[r * rows.stride + i];
            }
            out[i] = total;
        });
    }

    // sincosf would need local memory, for reducing huge angles.
    __device__ void phasors(descent::Value* out, const float* angles, Index n) const {
        each(n, [&](int i) {
            descent::Value value;
            sincospif(angles[i] * float(1 / pi), &value.im, &value.re);
            out[i] = value;
        });
    }
};

template <class Pass>
constexpr int blocks_of = 4;
template <descent::lbfgs::Part part>
constexpr int blocks_of<descent::lbfgs::Pass<part>> = 3;
template <>
constexpr int blocks_of<descent::Multiply> = 2;

template <class Pass>
GOFDM_KERNEL_FOR(blocks_of<Pass>)
run_pass(Pass pass) {
    __shared__ double numbers[2 * descent::max_rows];
    GOFDM_SHARED_ARRAY(numbers);
    const auto pieces = unsigned(pass.pieces);
    pass(blockIdx.x / pieces, blockIdx.x % pieces, Team{numbers, {}});
}

class DescentBackend {
public:
    explicit DescentBackend(int device) : device_(device) {}

    template <class T>
    using Array = DeviceBuffer<T>;
    template <class T>
    using HostArray = Pinned<T>;

    class Dft {
    public:
        Dft(const DescentBackend& backend, Index points, Index rows) : backend_(backend), fft_(points, rows, 1) {}

        void operator()(descent::Value* values, Index, bool inverse) const {
            inverse ? fft_.adjoint(values, {backend_.stream_, 1}) : fft_.forward(values, {backend_.stream_, 1});
        }

    private:
        const DescentBackend& backend_;
        const BatchedFft<float> fft_;
    };

    OnDevice enter(void* stream) {
        stream_ = static_cast<cudaStream_t>(stream);
        return OnDevice(device_);
    }

    template <class... Passes>
    void run(Index designs, Index, const Passes&... passes) const {
        (launch(run_pass<Passes>, designs * passes.pieces, passes.width, {stream_, 1}, passes), ...);
    }

    template <class Body>
    void replay(int key, const Body& body) {
        const cudaStream_t callers = stream_;
        graphs_.replay({key}, callers, [&](cudaStream_t own) { stream_ = own, body(); });
        stream_ = callers;
    }

    template <class T>
    void copy(T* to, const T* from, Index count) const {
        cuda::copy(to, from, count * sizeof(T), stream_);
    }
    template <class T>
    void send(T* to, const T* from, Index count) const {
        cuda::send(to, from, count * sizeof(T), stream_);
    }
    template <class T>
    void fill(T* to, int byte, Index count) const {
        check(cudaMemsetAsync(to, byte, count * sizeof(T), stream_), "cudaMemsetAsync");
    }
    void wait() const { wait_for(stream_); }

private:
    int device_;
    cudaStream_t stream_ = nullptr;
    Graphs graphs_;
};

inline std::shared_ptr<descent::Descent> make_descent(const descent::ChainSpec& spec, const descent::Trace& trace,
                                                      int device) {
    const OnDevice scope(device);
    std::shared_ptr<descent::Descent> made(new descent::Rounds<DescentBackend>(spec, trace, DescentBackend(device)),
                                           DeleteOnDevice{primary_context(device)});
    wait_for(nullptr);  // the caller's stream need not wait for the default stream, which carried the tables
    return made;
}

}  // namespace gofdm::core::cuda
