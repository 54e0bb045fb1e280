// Threaded single-precision array operations, which stand in for NumPy's in the optimisers' inner loop.
// Arrays are dense, and no result depends on the number of threads. One thread at a time may use an object.
#pragma once

#include <map>

#include "cpu/rows.hpp"

namespace gofdm::core::cpu {

class ArrayOps {
public:
    explicit ArrayOps(Index threads);

    // exp(j·phases), and Im(gradient·conj(values)).
    void phasors(const float* phases, float* values, Index count) const;
    void turning(const float* gradient, const float* values, float* result, Index count) const;

    // scale·sin(angles), and scale·values·cos(angles).
    void sines(const float* angles, float scale, float* result, Index count) const;
    void times_cosines(const float* values, const float* angles, float scale, float* result, Index count) const;

    // For (batch, rank, length) rows and (batch, length) vectors: their (batch, rank) dot products, and
    // scales·base + weights·rows, with a scale for each item of the batch.
    void dots(const float* rows, const float* vectors, double* result, Index batch, Index rank, Index length) const;
    void combine(const float* base, const double* scales, const double* weights, const float* rows, float* result,
                 Index batch, Index rank, Index length) const;

    // The first `outputs` bins of the unitary DFT of `size` points of each row of `inputs` complex values.
    void dft(const float* rows, float* result, Index count, Index inputs, Index size, Index outputs, bool inverse);

private:
    // Calls body(item, first, count) on blocks of `length` values of each of `batch` items.
    template <class Body>
    void in_blocks(Index batch, Index length, const Body& body) const;

    const ArrayKernels& kernel_;
    const Index threads_;
    std::map<std::pair<Index, Index>, RowDft<float>> transforms_;
};

}  // namespace gofdm::core::cpu
