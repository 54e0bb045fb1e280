// Transforms and matrix products on ordinary arrays of complex rows, by the vector kernels.
#pragma once

#include <algorithm>

#include "complex_products.hpp"
#include "cpu/transform.hpp"
#include "cpu/workspace.hpp"

namespace gofdm::core::cpu {

// out[i] = factor·exp(j2π·step·i). Each value is one product of two exact ones, so errors do not build up.
template <class T>
void fill_ramp(std::complex<T>* out, Index count, std::complex<double> factor, double step) {
    constexpr Index run = 32;
    std::complex<T> fine[run];
    std::complex<double> turn = 1;
    const auto one = rotation(step);
    for (Index i = 0; i < run; ++i, turn = times(turn, one)) fine[i] = std::complex<T>(turn);
    for (Index first = 0; first < count; first += run, factor = times(factor, turn)) {
        const std::complex<T> coarse(factor);
        for (Index i = 0, n = std::min(run, count - first); i < n; ++i) out[first + i] = times(coarse, fine[i]);
    }
}

// Σ w·a·b, and the same with term i weighted by i − count/2.
template <class T>
std::pair<std::complex<double>, std::complex<double>> weighted_sums(const Kernels<T>& kernel, const std::complex<T>* a,
                                                                    const std::complex<T>* b, const T* weights,
                                                                    Index count) {
    double sums[4];
    kernel.weighted_sums(reinterpret_cast<const T*>(a), reinterpret_cast<const T*>(b), weights, count, sums);
    return {{sums[0], sums[1]}, {sums[2], sums[3]}};
}

// out = base + factor·a·b·weights, value by value. Any of `base`, `b` and `weights` may be null, and is then left out.
// `out` may be any of the inputs.
template <class T, class Complex = std::complex<T>>
void multiply_add(std::complex<T>* out, Index count, const std::common_type_t<Complex>* base,
                  std::complex<double> factor, const std::common_type_t<Complex>* a,
                  const std::common_type_t<Complex>* b = nullptr, const std::common_type_t<T>* weights = nullptr) {
    static const Kernels<T>& kernel = kernels<T>();
    const Complex own(factor);
    const auto parts = [](const Complex* values) { return reinterpret_cast<const T*>(values); };
    kernel.multiply_add(parts(base), parts(&own), parts(a), parts(b), weights, reinterpret_cast<T*>(out), count);
}

// The unnormalised DFT of `points` points of rows of `inputs` values. It has scratch memory for each thread's slot.
template <class T>
class RowDft {
public:
    using Complex = std::complex<T>;

    RowDft(Index inputs, Index points, Index threads) : transform_(inputs, points), work_(threads), cells_(points) {
        work_.allocate(transform_.work_size(), points);
        for (Index cell = 0; cell < points; ++cell) cells_[transform_.order()[cell]] = cell;
    }

    // How many rows are transformed together.
    Index lanes() const { return work_.lanes; }

    // The kernel's output positions for `count` bins from `first` on, which may be any integers.
    std::vector<Index> cells(Index first, Index count) const {
        std::vector<Index> found(count);
        for (Index i = 0; i < count; ++i) found[i] = cells_[wrap(first + i, Index(cells_.size()))];
        return found;
    }

    // Transforms row(i) into result(i) for each i from `first` up to `last`. The two may be the same memory. A result
    // has the first `outputs` of `cells`, or by default of the bins.
    template <class Row, class Result>
    void operator()(Index first, Index last, const Row& row, const Result& result, Index outputs, bool inverse,
                    Index slot, T scale = 1, const Index* cells = nullptr) const {
        for (; first < last; first += lanes()) {
            DftRows<T> rows{
                {}, {}, int(std::min(lanes(), last - first)), inverse, scale, cells ? cells : cells_.data(), outputs};
            for (int lane = 0; lane < rows.count; ++lane) {
                rows.inputs[lane] = reinterpret_cast<const T*>(row(first + lane));
                rows.results[lane] = reinterpret_cast<T*>(result(first + lane));
            }
            work_.kernel.dft_rows(transform_.tables(), rows, work_.scratch(slot));
        }
    }

private:
    const Transform<T> transform_;
    Workspace<T> work_;
    std::vector<Index> cells_;
};

// Row i of a dense array whose rows have `length` values.
template <class Value>
auto rows_of(Value* data, Index length) {
    return [data, length](Index row) { return data + row * length; };
}

// entry(result, input) as (block of results, input, result in the block), padded with zeros: the kernels' order.
template <class T, class Entry>
std::vector<T> blocked(Index results, Index inputs, const Entry& entry) {
    std::vector<T> matrix(ceil_divide(results, mixed_together) * mixed_together * inputs);
    for (Index result = 0; result < results; ++result) {
        T* column = &matrix[result / mixed_together * mixed_together * inputs + result % mixed_together];
        for (Index input = 0; input < inputs; ++input) column[input * mixed_together] = T(entry(result, input));
    }
    return matrix;
}

}  // namespace gofdm::core::cpu
