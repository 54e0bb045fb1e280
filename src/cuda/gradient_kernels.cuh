// The adjoint of the matched-filter outputs. Each output belongs to one thread, which gathers its terms in a fixed
// order.
#pragma once

#include "level_kernels.cuh"

namespace gofdm::core::cuda {

// The symbol whose gradient one block computes. It belongs to an arrival or, if the arrival is −1, to a new group's
// filter.
struct Output {
    Index arrival, group, k;
};

template <class T>
__device__ Output output_of(const Signals<T>& s) {
    const Index row = blockIdx.x / s.symbols, arrival = row - s.own_groups, k = blockIdx.x % s.symbols;
    return arrival < 0 ? Output{-1, row, k} : Output{arrival, s.arrivals[arrival].transmitter, k};
}

// What a row with this weight at one position adds to an output.
template <class T>
__device__ Complex<T> from_row(const Batch<T>& b, Output out, Index row, Index slot, Index position,
                               Complex<T> weight) {
    const Signals<T>& s = b.s;
    const Pair pair = b.pairs[row];
    if (pair.view >= 0) weight = weight * b.ramp(pair, position).conj();
    if (out.arrival < 0) return weight.conj() * s.moved(b.bin(row), pair.arrival, out.k, slot);
    return weight * s.filter(pair.receiver, out.k, slot) *
           s.factor(b.bin(row), out.arrival / s.copy_step, out.k).conj();
}

// Some of a level's rows.
struct Rows {
    const Entry *begin, *end;
};

template <class T>
__device__ Rows in_batch(const Batch<T>& b, const Lists& lists, Index key) {
    return {lists.from(key, b.first), lists.from(key, b.first + b.count)};
}

// The rows of a batch that reach an output.
template <class T>
__device__ Rows rows_for(const Batch<T>& b, Output out) {
    return out.arrival < 0 ? in_batch(b, b.by_receiver, out.group)
                           : in_batch(b, b.by_arrival, out.arrival % b.s.copy_step);
}

// A p-norm's gradient from the rows of a batch, at the scale of the level's peak so far.
template <class T>
__device__ Complex<T> from_rows(const Batch<T>& b, Rows rows, Output out, Index slot) {
    const Index position = b.s.offsets[out.k] + slot * b.s.spread;
    if (position >= b.s.row_span) return {};
    Complex<T> sum{};
    for (const Entry* row = rows.begin; row < rows.end; ++row) {
        sum = sum +
              from_row(b, out, *row, slot, position, b.row(*row - b.first)[position] * b.result(*row - b.first).factor);
    }
    return b.zone.cells > 0 ? sum * b.zone.tapers[position] : sum;
}

// The same with respect to an edge's peak.
template <class T>
__device__ T edge_from_rows(const Batch<T>& b, Index edge) {
    const Rows rows = in_batch(b, b.by_edge, edge);
    T sum = 0;
    for (const Entry* row = rows.begin; row < rows.end; ++row)
        sum += b.result(*row - b.first).weight * b.result(*row - b.first).factor;
    return sum;
}

template <class T>
__device__ T peak_weight(const Batch<T>& b) {
    return 1 / at_least_floor(b.totals().best.value.power() + b.totals().best.edge);
}

// A maximum's gradient comes from one cell, whose row of weights is a pure tone.
template <class T>
__device__ Complex<T> from_peak(const Batch<T>& b, Output out, Index slot) {
    const Signals<T>& s = b.s;
    const RowResult<T>& best = b.totals().best;
    const Pair pair = b.pairs[b.totals().best_row];
    const Index position = s.offsets[out.k] + slot * s.spread;
    if (position >= s.row_span ||
        (out.arrival < 0 ? out.group != pair.receiver : out.arrival % s.copy_step != pair.arrival))
        return {};
    const Complex<T> tone =
        b.zone.cells > 0 ? half_turns<T>((best.cell - b.zone.reach) * (2 * position - (s.row_span - 1)), b.zone.period)
                         : half_turns<T>(2 * position * best.cell, b.transform.shape.points);
    return from_row(b, out, b.totals().best_row, slot, position, best.value * peak_weight(b) * tone);
}

template <class T>
__device__ T edge_from_peak(const Batch<T>& b, Index edge) {
    return b.s.views[b.pairs[b.totals().best_row].view].edge == edge ? peak_weight(b) : 0;
}

// The gradients with respect to the arrivals, the filters and the edges. Until `combine_levels`, they are the
// cross-AF's sums so far.
template <class T>
struct Gradients {
    Complex<T>* by_shifted;  // (arrivals, K, shift_points)
    Complex<T>* by_filter;   // (groups, K, length)
    T* by_edge;              // (edges): twice the derivative with respect to each one's peak

    __device__ Complex<T>* of(const Signals<T>& s, Output out) const {
        return out.arrival < 0 ? by_filter + s.row_index(out.group, out.k) * s.length
                               : by_shifted + s.arrival_index(out.arrival, out.k) * s.shift_points;
    }
};

// The edges are few, so the threads of the outputs' blocks share them.
template <class Body>
__device__ void for_own_edges(Index edges, const Body& body) {
    for (Index edge = blockIdx.x + Index(threadIdx.x) * gridDim.x; edge < edges; edge += Index(blockDim.x) * gridDim.x)
        body(edge);
}

template <class T>
struct Gather {
    Batch<T> b;
    Gradients<T> sums;
};

// One block for each output.
template <class T, bool Plain>
GOFDM_LARGE_KERNEL(T, 4)
gather_crosses(Gather<T> a) {
    if (Plain) a.b.assume_plain();
    const Batch<T>& b = a.b;
    if (b.exponent() == unbounded) return;
    const T keep = T(b.totals().keep);
    for_own_edges(b.s.edge_count, [&](Index edge) {
        T& sum = a.sums.by_edge[b.s.edge_index(edge)];
        sum = (b.first > 0 ? sum * keep : 0) + edge_from_rows(b, edge);
    });
    const Output out = output_of(b.s);
    const Rows rows = rows_for(b, out);
    if (out.group >= b.s.own_groups || (b.first > 0 && keep == 1 && rows.begin == rows.end)) return;
    Complex<T>* sums = a.sums.of(b.s, out);
    for (Index slot = threadIdx.x; slot < b.s.length; slot += blockDim.x) {
        sums[slot] = (b.first > 0 ? sums[slot] * keep : Complex<T>{}) + from_rows(b, rows, out, slot);
    }
}

// The factors that turn the two levels' sums into the loss's gradient.
template <class T>
struct Slopes {
    T autos, crosses;
};

template <class T>
struct Combine {
    Batch<T> autos, crosses;
    const Slopes<T>* slopes;
    Gradients<T> sums;
};

// Normalises both levels and adds them. One block for each output.
template <class T>
GOFDM_LARGE_KERNEL(T, 4)
combine_levels(Combine<T> a) {
    const Signals<T>& s = a.autos.s;
    const Slopes<T> slopes = a.slopes[blockIdx.y];
    const bool smooth_autos = a.autos.exponent() != unbounded, smooth_crosses = a.crosses.exponent() != unbounded;
    for_own_edges(s.edge_count, [&](Index edge) {
        T &stored = a.sums.by_edge[s.edge_index(edge)], sum = 0;
        if (slopes.autos != 0)
            sum = (smooth_autos ? edge_from_rows(a.autos, edge) : edge_from_peak(a.autos, edge)) * slopes.autos;
        if (slopes.crosses != 0) sum += (smooth_crosses ? stored : edge_from_peak(a.crosses, edge)) * slopes.crosses;
        stored = sum;
    });
    const Output out = output_of(s);
    if (out.group >= s.own_groups) return;
    const Rows rows = rows_for(a.autos, out);
    Complex<T>* sums = a.sums.of(s, out);
    for (Index slot = threadIdx.x; slot < (out.arrival < 0 ? s.length : s.shift_points); slot += blockDim.x) {
        Complex<T> sum{};
        if (slot < s.length && slopes.autos != 0) {
            sum = (smooth_autos ? from_rows(a.autos, rows, out, slot) : from_peak(a.autos, out, slot)) * slopes.autos;
        }
        if (slot < s.length && slopes.crosses != 0) {
            sum = sum + (smooth_crosses ? sums[slot] : from_peak(a.crosses, out, slot)) * slopes.crosses;
        }
        sums[slot] = sum;
    }
}

}  // namespace gofdm::core::cuda
