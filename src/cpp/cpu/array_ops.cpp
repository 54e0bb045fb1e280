#include "cpu/array_ops.hpp"

#include <algorithm>
#include <cmath>

namespace gofdm::core::cpu {
namespace {

constexpr Index block = 2048;          // values that stay in the first-level cache while rows stream past
constexpr Index worth_threads = 8192;  // values

}  // namespace

ArrayOps::ArrayOps(Index threads) : kernel_(instruction_set().arrays), threads_(usable_threads(threads)) {}

template <class Body>
void ArrayOps::in_blocks(Index batch, Index length, const Body& body) const {
    const Index blocks = ceil_divide(length, block);
    parallel_for(batch * blocks, std::min(threads_, ceil_divide(batch * length, worth_threads)),
                 [&](Index task, Index) {
                     const Index first = task % blocks * block;
                     body(task / blocks, first, std::min(block, length - first));
                 });
}

void ArrayOps::phasors(const float* phases, float* values, Index count) const {
    in_blocks(1, count, [&](Index, Index first, Index n) { kernel_.phasors(phases + first, values + 2 * first, n); });
}

void ArrayOps::turning(const float* gradient, const float* values, float* result, Index count) const {
    in_blocks(1, count, [&](Index, Index first, Index n) {
        kernel_.turning(gradient + 2 * first, values + 2 * first, result + first, n);
    });
}

void ArrayOps::sines(const float* angles, float scale, float* result, Index count) const {
    in_blocks(1, count, [&](Index, Index first, Index n) { kernel_.sines(angles + first, scale, result + first, n); });
}

void ArrayOps::times_cosines(const float* values, const float* angles, float scale, float* result, Index count) const {
    in_blocks(1, count, [&](Index, Index first, Index n) {
        kernel_.times_cosines(values + first, angles + first, scale, result + first, n);
    });
}

void ArrayOps::dots(const float* rows, const float* vectors, double* result, Index batch, Index rank,
                    Index length) const {
    const Index blocks = ceil_divide(length, block);
    std::vector<double> parts(batch * rank * blocks);
    in_blocks(batch, length, [&](Index item, Index first, Index n) {
        for (Index row = item * rank; row < (item + 1) * rank; ++row) {
            parts[row * blocks + first / block] =
                kernel_.dot(rows + row * length + first, vectors + item * length + first, n);
        }
    });
    std::fill_n(result, batch * rank, 0.0);
    for (Index part = 0; part < Index(parts.size()); ++part) result[part / blocks] += parts[part];
}

void ArrayOps::combine(const float* base, const double* scales, const double* weights, const float* rows, float* result,
                       Index batch, Index rank, Index length) const {
    in_blocks(batch, length, [&](Index item, Index first, Index n) {
        kernel_.combine(base + item * length + first, float(scales[item]), rows + item * rank * length + first, length,
                        weights + item * rank, rank, result + item * length + first, n);
    });
}

void ArrayOps::dft(const float* rows, float* result, Index count, Index inputs, Index size, Index outputs,
                   bool inverse) {
    const RowDft<float>& plan = transforms_.try_emplace({inputs, size}, inputs, size, threads_).first->second;
    const Index w = plan.lanes();
    const Index threads = std::min(threads_, ceil_divide(count * size, worth_threads));
    parallel_for(ceil_divide(count, w), threads, [&](Index tile, Index slot) {
        plan(tile * w, std::min(count, (tile + 1) * w), rows_of(rows, 2 * inputs), rows_of(result, 2 * outputs),
             outputs, inverse, slot, float(1 / std::sqrt(double(size))));
    });
}

}  // namespace gofdm::core::cpu
