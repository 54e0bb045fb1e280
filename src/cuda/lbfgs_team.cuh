// The passes of an L-BFGS step as kernels, with one block for each piece.
#pragma once

#include "device.cuh"
#include "lbfgs.hpp"

namespace gofdm::core::cuda {

struct Team {
    double *numbers, *partial;

    __device__ double* scratch() const { return numbers; }

    template <class Body>
    __device__ void each(Index count, const Body& body) const {
        for (Index i = threadIdx.x; i < count; i += blockDim.x) body(i);
        __syncthreads();
    }

    // The rows share out the threads, of which a block has at least `most_slots`.
    __device__ void dots(double* sums, lbfgs::Rows rows, unsigned used, const float* vector, Index n) const {
        if (rows.count == 0) return;
        const unsigned lanes = blockDim.x / unsigned(rows.count), row = threadIdx.x / lanes;
        float sum = 0;
        if (row < rows.count && (used >> row & 1)) {
            for (Index i = threadIdx.x % lanes; i < n; i += lanes)
                sum += rows.values[row * rows.stride + i] * vector[i];
        }
        partial[threadIdx.x] = sum;
        __syncthreads();
        each(rows.count, [&](Index r) {
            double total = 0;
            for (unsigned lane = 0; lane < lanes; ++lane) total += partial[r * lanes + lane];
            sums[r] = total;
        });
    }

    __device__ void combine(float* out, const float* base, double scale, lbfgs::Rows rows, const double* weights,
                            Index n) const {
        each(n, [&](Index i) {
            float sum = float(scale) * base[i];
            for (Index r = 0; r < rows.count; ++r) {
                if (const float weight = float(weights[r]); weight != 0)
                    sum += weight * rows.values[r * rows.stride + i];
            }
            out[i] = sum;
        });
    }
};

struct PassOfStep {
    lbfgs::Step step;
    lbfgs::Pass pass;
    Index pieces;
};

static GOFDM_KERNEL lbfgs_pass(PassOfStep a) {
    __shared__ double numbers[2 * lbfgs::most_slots + most_threads];
    GOFDM_SHARED_ARRAY(numbers);
    const Team team{numbers, numbers + 2 * lbfgs::most_slots};
    lbfgs::Piece<Team>(a.step, blockIdx.x / a.pieces, blockIdx.x % a.pieces, team).run(a.pass);
}

inline void run_passes(const lbfgs::Step& step, lbfgs::Pass first, lbfgs::Pass last, int device, void* stream) {
    const OnDevice scope(device);
    for (int number = int(first); number <= int(last); ++number) {
        const Index pieces = pieces_of(step, lbfgs::Pass(number));
        launch(lbfgs_pass, step.designs * pieces, step.size, {static_cast<cudaStream_t>(stream), 1},
               PassOfStep{step, lbfgs::Pass(number), pieces});
    }
}

}  // namespace gofdm::core::cuda
