// The rows of one level, APSL or CPSL: their products, their reduction, and the totals over all batches.
#pragma once

#include "device.cuh"
#include "pairs.hpp"

namespace gofdm::core::cuda {

template <class T>
struct RowResult {
    Complex<T> value;  // at the peak
    Index cell;
    T peak, plain_peak, sum;
    T factor;  // that brings the row's weights to the scale of the level's peak so far
    bool offset;
};

template <class T>
struct LevelTotals {
    PowerSum cells;
    double plain_peak;
    double keep;  // by which the last batch shrank what the earlier ones had summed
    Index best_row;
    RowResult<T> best;
};

// One batch of rows.
template <class T>
struct Batch {
    Signals<T> s;
    PairList pairs;
    Index first, count, points;
    Complex<T>* rows;             // (rows in a batch, points)
    const Complex<T>* half_step;  // (span)
    const T* gains;               // (2, points): outside and inside the Doppler main lobe; null for 1
    const unsigned char* in_lobe;
    double exponent;
    bool gradient;
    RowResult<T>* results;
    LevelTotals<T>* totals;
    Index only_p, only_q;  // if not negative, row j is this pair in bin j
};

// One block for each row of the buffer. cuFFT transforms them all, so rows beyond `count` get zeros.
template <class T>
GOFDM_KERNEL multiply_pairs(Batch<T> b) {
    const Signals<T>& s = b.s;
    const Index row = blockIdx.x;
    Pair pair{row, b.only_p, b.only_q, false, false};
    if (b.only_p < 0 && row < b.count) pair = b.pairs[b.first + row];
    for (Index i = threadIdx.x; i < b.points; i += blockDim.x) {
        Complex<T> sum{};
        if (i < s.span && row < b.count) {
            const Complex<T>* shifted = s.shifted + (pair.bin * s.groups + pair.shifted) * s.symbols * s.shift_points;
            const Complex<T>* unit = s.unit + pair.other * s.symbols * s.span;
            for (Index k = 0; k < s.symbols; ++k)
                sum = sum + shifted[k * s.shift_points + i] * unit[k * s.span + i].conj();
            if (pair.offset) sum = sum * b.half_step[i];
        }
        b.rows[row * b.points + i] = sum;
    }
}

// One block for each row. For a p-norm's gradient it replaces each cell a by (power/row's peak)^exponent·g·a/power.
template <class T>
GOFDM_KERNEL reduce_rows(Batch<T> b) {
    const Pair pair = b.pairs[b.first + blockIdx.x];
    Complex<T>* cells = b.rows + blockIdx.x * b.points;
    const T* gains = b.gains ? b.gains + b.in_lobe[pair.bin] * b.points : nullptr;
    Peak<T> peak{0, 0};
    T plain = 0;
    for (Index i = threadIdx.x; i < b.points; i += blockDim.x) {
        const T power = cells[i].power(), gain = gains ? gains[i] : 1;
        if (power * gain > peak.value) peak = {power * gain, i};
        if (gain > 0) plain = Larger{}(plain, power);
    }
    peak = block_reduce(peak, Higher{});
    plain = gains ? block_reduce(plain, Larger{}) : peak.value;

    RowResult<T> result{{}, peak.at, peak.value, plain, 1, 0, pair.offset};
    if (b.exponent == unbounded) {
        result.value = cells[peak.at];
    } else {
        const T copies = pair.doubled ? 2 : 1, scale = at_least_floor(peak.value);
        T sum = 0;
        for (Index i = threadIdx.x; i < b.points; i += blockDim.x) {
            const T gain = gains ? gains[i] : 1, power = cells[i].power() * gain;
            const T weight = copies * ratio_power(power, scale, T(b.exponent));
            sum += weight;
            if (b.gradient) cells[i] = cells[i] * (weight / at_least_floor(power)) * gain;
        }
        result.sum = block_reduce(sum, Add{});
    }
    if (threadIdx.x == 0) b.results[blockIdx.x] = result;
}

// One block. Adds a batch to the totals, which stay on the device so that the host need not wait.
template <class T>
GOFDM_KERNEL merge_rows(Batch<T> b) {
    const PowerSum earlier = b.first == 0 ? PowerSum{} : b.totals->cells;
    Peak<T> best{0, 0};
    T plain = b.first == 0 ? 0 : T(b.totals->plain_peak);
    for (Index row = threadIdx.x; row < b.count; row += blockDim.x) {
        if (b.results[row].peak > best.value) best = {b.results[row].peak, row};
        plain = Larger{}(plain, b.results[row].plain_peak);
    }
    best = block_reduce(best, Higher{});
    plain = block_reduce(plain, Larger{});
    const T peak = Larger{}(best.value, T(earlier.peak));
    double sum = 0;
    if (b.exponent != unbounded) {
        for (Index row = threadIdx.x; row < b.count; row += blockDim.x) {
            b.results[row].factor = ratio_power(b.results[row].peak, peak, T(b.exponent));
            sum += b.results[row].factor * b.results[row].sum;
        }
        sum = block_reduce(sum, Add{});
    }
    if (threadIdx.x != 0) return;
    LevelTotals<T>& totals = *b.totals;
    totals.keep = share(earlier.peak, peak, b.exponent);
    totals.cells = {peak, b.exponent == unbounded ? 1 : earlier.sum * totals.keep + sum};
    totals.plain_peak = plain;
    if (b.first == 0 || best.value > earlier.peak) {
        totals.best_row = b.first + best.at;
        totals.best = b.results[best.at];
    }
}

template <class T>
struct Rotate {
    Complex<T>* rows;
    Index points, first_bin;
};

// The kernels count bins from the band's start. This restores the phase that the AF has with the true bins.
template <class T>
GOFDM_KERNEL rotate_rows(Rotate<T> a) {
    for (Index i = threadIdx.x; i < a.points; i += blockDim.x) {
        double sine, cosine;
        sincospi(-2 * double(a.first_bin * i % a.points) / double(a.points), &sine, &cosine);
        Complex<T>& cell = a.rows[blockIdx.x * a.points + i];
        cell = cell * Complex<T>{T(cosine), T(sine)};
    }
}

}  // namespace gofdm::core::cuda
