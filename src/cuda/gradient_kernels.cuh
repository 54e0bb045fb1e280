// The adjoint of the pair products. Each output belongs to one thread, which gathers its terms in a fixed order.
#pragma once

#include "level_kernels.cuh"

namespace gofdm::core::cuda {

// The cross-AF's gradient so far, without its normalisation. A *run* is the rows of one bin and one shifted group.
template <class T>
struct CrossSums {
    Complex<T>* by_shifted;  // (J, D, K, span), each run at the scale of its entry in `run_peaks`
    Complex<T>* by_unit;     // (D, K, span), at the scale of the level's peak so far
    double* run_peaks;       // (J, D, K); 0 for a run with no rows
};

template <class T>
struct Gather {
    Batch<T> b;
    CrossSums<T> sums;
    Index first_run, runs;
};

template <class T>
__device__ Complex<T> row_weight(const Batch<T>& b, Index row, Index position) {
    const Complex<T> weight = b.rows[row * b.points + position] * b.results[row].factor;
    return b.results[row].offset ? weight * b.half_step[position].conj() : weight;
}

template <class T>
__device__ void gather_shifted(const Gather<T>& a, Index run, Index symbol) {
    const Batch<T>& b = a.b;
    const Signals<T>& s = b.s;
    const Index bin = run / s.groups, group = run % s.groups, output = run * s.symbols + symbol;
    // Only the batch's first run can have begun in the batch before.
    bool resumed = false;
    if (b.first > 0) {
        const Pair before = b.pairs[b.first - 1];
        resumed = before.bin == bin && before.shifted == group;
    }
    const T keep = T(b.totals->keep);
    for (Index i = threadIdx.x; i < s.span; i += blockDim.x) {
        Complex<T> sum = resumed ? a.sums.by_shifted[output * s.span + i] * keep : Complex<T>{};
        for (Index other = 0; other < s.groups; ++other) {
            const Index row = b.pairs.find(bin, group, other) - b.first;
            if (row >= 0 && row < b.count)
                sum = sum + row_weight(b, row, i) * s.unit[(other * s.symbols + symbol) * s.span + i];
        }
        a.sums.by_shifted[output * s.span + i] = sum;
    }
    if (threadIdx.x == 0) a.sums.run_peaks[output] = b.totals->cells.peak;
}

template <class T>
__device__ void gather_unit(const Gather<T>& a, Index other, Index symbol) {
    const Batch<T>& b = a.b;
    const Signals<T>& s = b.s;
    const T keep = T(b.totals->keep);
    for (Index i = threadIdx.x; i < s.span; i += blockDim.x) {
        Complex<T>& output = a.sums.by_unit[(other * s.symbols + symbol) * s.span + i];
        Complex<T> sum = b.first > 0 ? output * keep : Complex<T>{};
        Index bin = a.first_run / s.groups, group = a.first_run % s.groups;
        for (Index run = a.first_run; run < a.first_run + a.runs; ++run) {
            const Index row = b.pairs.find(bin, group, other) - b.first;
            if (row >= 0 && row < b.count) {
                sum = sum + row_weight(b, row, i).conj() * s.shifted[(run * s.symbols + symbol) * s.shift_points + i];
            }
            if (++group == s.groups) group = 0, ++bin;
        }
        output = sum;
    }
}

// K blocks for each run of the batch, then K for each group.
template <class T>
GOFDM_KERNEL gather_crosses(Gather<T> a) {
    const Index item = blockIdx.x / a.b.s.symbols, symbol = blockIdx.x % a.b.s.symbols;
    if (item < a.runs) {
        gather_shifted(a, a.first_run + item, symbol);
    } else {
        gather_unit(a, item - a.runs, symbol);
    }
}

template <class T>
struct Combine {
    Batch<T> autos, crosses;
    double auto_weight, cross_weight;  // 0 leaves a term out
    CrossSums<T> sums;
    Complex<T>* shifted_gradient;  // (J, D, K, shift_points), padded with zeros
    Complex<T>* unit_gradient;     // (D, K, span)
};

// A maximum's gradient comes from one cell, whose row of weights is a pure tone.
template <class T>
__device__ Complex<T> peak_weight(const Batch<T>& b, Index position, T slope) {
    const RowResult<T>& best = b.totals->best;
    double sine, cosine;
    sincospi(double((2 * best.cell + best.offset) * position % (2 * b.points)) / double(b.points), &sine, &cosine);
    return best.value * (slope / at_least_floor(best.value.power())) * Complex<T>{T(cosine), T(sine)};
}

// What a level's peak cell adds to one element of either gradient. `bin` is −1 for the gradient by `unit`.
template <class T>
__device__ Complex<T> from_peak(const Batch<T>& b, T slope, Index bin, Index group, Index symbol, Index i) {
    const Signals<T>& s = b.s;
    const Pair pair = b.pairs[b.totals->best_row];
    if (bin < 0 ? pair.other != group : pair.bin != bin || pair.shifted != group) return {};
    const Complex<T> weight = peak_weight(b, i, slope);
    if (bin >= 0) return weight * s.unit[(pair.other * s.symbols + symbol) * s.span + i];
    return weight.conj() * s.shifted[((pair.bin * s.groups + pair.shifted) * s.symbols + symbol) * s.shift_points + i];
}

template <class T>
__device__ Complex<T> from_auto_rows(const Batch<T>& b, Index bin, Index group, Index symbol, Index i) {
    const Signals<T>& s = b.s;
    if (bin >= 0) return row_weight(b, bin * s.groups + group, i) * s.unit[(group * s.symbols + symbol) * s.span + i];
    Complex<T> sum{};
    for (Index row = group; row < b.count; row += s.groups) {
        sum = sum + row_weight(b, row, i).conj() * s.shifted[(row * s.symbols + symbol) * s.shift_points + i];
    }
    return sum;
}

// Normalises both levels and adds them. One block for each row of `unit_gradient`, then of `shifted_gradient`.
template <class T>
GOFDM_KERNEL combine_levels(Combine<T> a) {
    const Signals<T>& s = a.autos.s;
    const Index rows = s.groups * s.symbols, bin = blockIdx.x / rows - 1, row = blockIdx.x % rows;
    const Index group = row / s.symbols, symbol = row % s.symbols, output = bin < 0 ? row : bin * rows + row;
    const T auto_slope = a.auto_weight > 0 ? T(norm_slope(a.autos.totals->cells, a.auto_weight)) : 0;
    T cross_slope = a.cross_weight > 0 ? T(norm_slope(a.crosses.totals->cells, a.cross_weight)) : 0;
    if (cross_slope != 0 && a.crosses.exponent != unbounded && bin >= 0) {
        cross_slope *= ratio_power(T(a.sums.run_peaks[output]), T(a.crosses.totals->cells.peak), T(a.crosses.exponent));
    }
    const Index width = bin < 0 ? s.span : s.shift_points;
    for (Index i = threadIdx.x; i < width; i += blockDim.x) {
        Complex<T> sum{};
        if (i < s.span && auto_slope != 0) {
            sum = a.autos.exponent == unbounded ? from_peak(a.autos, auto_slope, bin, group, symbol, i)
                                                : from_auto_rows(a.autos, bin, group, symbol, i) * auto_slope;
        }
        if (i < s.span && cross_slope != 0) {
            sum = sum + (a.crosses.exponent == unbounded
                             ? from_peak(a.crosses, cross_slope, bin, group, symbol, i)
                             : (bin < 0 ? a.sums.by_unit : a.sums.by_shifted)[output * s.span + i] * cross_slope);
        }
        (bin < 0 ? a.unit_gradient : a.shifted_gradient)[output * width + i] = sum;
    }
}

}  // namespace gofdm::core::cuda
