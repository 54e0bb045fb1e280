// The rows of one level, APSL or CPSL: their matched-filter outputs, their reduction, and the totals over all batches
// of rows.
#pragma once

#include "row_transform.cuh"
#include "tables.cuh"

namespace gofdm::core::cuda {

template <class T>
struct RowResult {
    Complex<T> value;  // at the peak
    Entry cell;
    T peak, unweighted_peak, sum;
    T factor;  // that brings the row's weights to the scale of the level's peak so far
    T weight;  // the row's derivative with respect to its edge's peak, at the scale of its own peak
    T edge;    // that peak
};

template <class T>
struct LevelTotals {
    PowerSum cells;
    double unweighted_peak;
    double keep;  // the factor by which the last batch rescaled the earlier batches' sum
    Index best_row;
    RowResult<T> best;
};

// One batch of a level's rows, for every design.
template <class T>
struct Batch {
    Signals<T> s;
    const Pair* pairs;
    Lists by_arrival, by_receiver, by_edge;
    bool linked;
    bool autos;  // which level this is
    bool gradient;
    Index first, count, capacity;  // `capacity` rows fit in the buffers
    RowTransform<T> transform;
    Zone<T> zone;
    Complex<T>* all_rows;     // (capacity, the transform's stride)
    Complex<T>* all_cells;    // (capacity, the zone's cells)
    const Complex<T>* ramps;  // (views, row_span)
    const T* gains;           // (2, cells): outside and inside the Doppler main lobe; null for 1
    RowResult<T>* all_results;
    LevelTotals<T>* all_totals;

    __device__ Index bin(Index row) const { return row % s.bins; }  // used only on a split route
    __device__ Complex<T> ramp(const Pair& pair, Index i) const { return ramps[pair.view * s.row_span + i]; }
    __device__ Index index(Index row) const { return blockIdx.y * capacity + row; }
    __device__ Complex<T>* row(Index number) const { return all_rows + index(number) * transform.shape.stride(); }
    __device__ RowResult<T>& result(Index row) const { return all_results[index(row)]; }
    __device__ LevelTotals<T>& totals() const { return all_totals[blockIdx.y]; }
    __device__ double exponent() const { return (autos ? s.settings().auto_norm : s.settings().cross_norm) / 2; }

    // A plain level has no links, zone, windows, mixing or comb offsets, and is transformed in shared memory.
    bool is_plain() const {
        return !linked && zone.cells == 0 && !s.weights && !s.mixing && s.spread == 1 && transform.shape.length > 0;
    }
    // Tells the compiler so. Without those branches and their registers, a level takes 30% less time on an H100.
    __device__ void assume_plain() {
        linked = false, zone.cells = 0, s.weights = nullptr, s.mixing = nullptr, s.spread = 1;
        __builtin_assume(int(transform.shape.length) > 0);
    }

    // Position i of a row of the batch, before its transform.
    __device__ Complex<T> input(Index row, Index i) const {
        const Pair& pair = pairs[first + row];
        Complex<T> sum = s.product(bin(first + row), pair.arrival, pair.receiver, i);
        if (pair.view >= 0) sum = sum * ramp(pair, i);
        return zone.cells > 0 ? sum * zone.tapers[i] : sum;
    }
};

// One block for each row that cuFFT will transform, which includes those beyond `count`.
template <class T>
GOFDM_LARGE_KERNEL(T, 4)
pad_rows(Batch<T> b) {
    const Index row = blockIdx.x;
    for (Index i = threadIdx.x; i < b.transform.shape.points; i += blockDim.x)
        b.row(row)[i] = row < b.count && i < b.s.row_span ? b.input(row, i) : Complex<T>{};
}

template <class T>
__device__ void interpolate_zone(const Zone<T>& z, const Chunk<T>& spectrum, Complex<T>* cells) {
    for (Index cell = threadIdx.x; cell < z.cells; cell += blockDim.x) {
        Complex<T> sum{};
        for (Index tap = 0; tap < z.width; ++tap) {
            const Index node = z.starts[cell] + tap, bin = z.first_node + node;
            sum = sum +
                  spectrum[int(bin < 0 ? bin + spectrum.count : bin)] * z.ramps[node] * z.taps[cell * z.width + tap];
        }
        cells[cell] = sum;
    }
}

template <class T>
__device__ void interpolate_zone_adjoint(const Zone<T>& z, const Chunk<T>& spectrum, const Complex<T>* cells) {
    for (Index node = threadIdx.x; node < spectrum.count; node += blockDim.x) {
        Complex<T> sum{};
        if (node < z.nodes) {
            for (Index cell = z.first_cells[node]; cell < z.cells && z.starts[cell] <= node; ++cell) {
                sum = sum + cells[cell] * z.taps[cell * z.width + node - z.starts[cell]];
            }
            sum = sum * z.ramps[node].conj();
        }
        const Index bin = z.first_node + node;
        spectrum[int(bin < 0 ? bin + spectrum.count : bin)] = sum;
    }
}

// For a p-norm's gradient it replaces each cell a by (power/chunk's peak)^exponent·g·a/power.
template <class T>
__device__ RowResult<T> reduce_chunk(const Batch<T>& b, const Chunk<T>& chunk, BlockReduce& block_reduce) {
    const Pair pair = b.pairs[b.first + blockIdx.x];
    const bool pruned = b.zone.cells > 0;
    const Index all = pruned ? b.zone.cells : b.transform.shape.points;
    const int count = pruned ? int(all) : chunk.count;
    Complex<T>* cells = pruned ? b.all_cells + b.index(blockIdx.x) * count : chunk.values;
    if (pruned) interpolate_zone(b.zone, chunk, cells);
    const T* gains = b.gains ? b.gains + pair.in_lobe * all : nullptr;
    const T share = T(b.s.settings().mask_share);
    const View view = b.linked ? b.s.views[pair.view] : View{0, 1, 0, 0, -1};
    const T link_gain = T(view.gain), edge = view.edge < 0 ? 0 : b.s.all_edge_peaks[b.s.edge_index(view.edge)];
    const Index first = Index(view.first), last = Index(view.last);
    const auto cell_of = [&](int i) { return pruned ? i : chunk.cell(i); };
    const auto gain_of = [&](int i) {
        if (!gains && !b.linked) return T(1);
        const Index cell = cell_of(i), delay = pruned ? cell - b.zone.reach : 2 * cell > all ? cell - all : cell;
        if (b.linked && (delay < first || delay > last)) return T(0);
        return link_gain * (!gains ? T(1) : share == 1 || gains[cell] == 0 ? gains[cell] : raised(gains[cell], share));
    };
    Peak<T> peak{0, 0};
    T plain = 0;
    for (int i = threadIdx.x; i < count; i += blockDim.x) {
        const T power = cells[i].power() + edge, gain = gain_of(i);
        if (power * gain > peak.value) peak = {power * gain, i};
        if (gain > 0) plain = Larger{}(plain, power * link_gain);
    }
    peak = block_reduce(peak, Higher{});
    plain = gains ? block_reduce(plain, Larger{}) : peak.value;

    RowResult<T> result{{}, Entry(cell_of(int(peak.at))), peak.value, plain, 1, 0, 0, edge};
    if (b.exponent() == unbounded) {
        result.value = cells[peak.at];
        return result;
    }
    const T copies = pair.doubled ? 2 : 1, scale = at_least_floor(peak.value), exponent = T(b.exponent());
    T sum = 0, weights = 0;
    for (int i = threadIdx.x; i < count; i += blockDim.x) {
        const T gain = gain_of(i), power = (cells[i].power() + edge) * gain;
        const T weight = copies * ratio_power(power, scale, exponent);
        sum += weight;
        const T slope = quotient(weight, at_least_floor(power));
        weights += slope * gain;
        if (b.gradient) cells[i] = cells[i] * slope * gain;
    }
    result.sum = block_reduce(sum, Add{});
    if (b.linked) result.weight = block_reduce(weights, Add{});
    if (pruned && b.gradient) interpolate_zone_adjoint(b.zone, chunk, cells);
    return result;
}

// Three blocks of `reduce_rows` fit a multiprocessor without a spill on sm_90, but not on every architecture.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ == 900
constexpr int row_blocks = 3;
#else
constexpr int row_blocks = 2;
#endif

// One block for each row.
template <class T, bool Plain>
GOFDM_LARGE_KERNEL(T, row_blocks)
reduce_rows(Batch<T> b) {
    if (Plain) b.assume_plain();
    BlockReduce block_reduce;
    RowResult<T> total{};
    const auto input = [&](Index i) { return b.input(blockIdx.x, i); };
    b.transform.run(b.row(blockIdx.x), b.gradient && b.exponent() != unbounded, input, [&](const Chunk<T>& chunk) {
        const RowResult<T> earlier = total, own = reduce_chunk(b, chunk, block_reduce);
        const Rescaling<T> scales = rescaling(earlier.peak, own.peak, T(b.exponent()));
        if (chunk.first_coset == 0 || own.peak > earlier.peak) total = own;
        total.unweighted_peak = Larger{}(earlier.unweighted_peak, own.unweighted_peak);
        total.sum = earlier.sum * scales.earlier + own.sum * scales.own;
        total.weight = earlier.weight * scales.earlier + own.weight * scales.own;
        return scales;
    });
    if (threadIdx.x == 0) b.result(blockIdx.x) = total;
}

// One block. Adds a batch to the totals, which stay on the device so that the host need not wait.
template <class T>
GOFDM_KERNEL merge_rows(Batch<T> b) {
    BlockReduce block_reduce;
    LevelTotals<T>& totals = b.totals();
    const double exponent = b.exponent();
    const PowerSum earlier = b.first == 0 ? PowerSum{} : totals.cells;
    Peak<T> best{0, 0};
    T plain = b.first == 0 ? 0 : T(totals.unweighted_peak);
    for (Index row = threadIdx.x; row < b.count; row += blockDim.x) {
        if (b.result(row).peak > best.value) best = {b.result(row).peak, row};
        plain = Larger{}(plain, b.result(row).unweighted_peak);
    }
    best = block_reduce(best, Higher{});
    plain = block_reduce(plain, Larger{});
    const T peak = Larger{}(best.value, T(earlier.peak));
    double sum = 0;
    if (exponent != unbounded) {
        for (Index row = threadIdx.x; row < b.count; row += blockDim.x) {
            b.result(row).factor = ratio_power(b.result(row).peak, peak, T(exponent));
            sum += b.result(row).factor * b.result(row).sum;
        }
        sum = block_reduce(sum, Add{});
    }
    if (threadIdx.x != 0) return;
    totals.keep = share(earlier.peak, peak, exponent);
    totals.cells = {peak, exponent == unbounded ? 1 : earlier.sum * totals.keep + sum};
    totals.unweighted_peak = plain;
    if (b.first == 0 || best.value > earlier.peak) {
        totals.best_row = b.first + best.at;
        totals.best = b.result(best.at);
    }
}

}  // namespace gofdm::core::cuda
