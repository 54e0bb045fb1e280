// The kernels of the exact maps of arrivals, in double precision. channel/arrival_model.hpp has the method.
//
// The launch grid's y index is the probe. Each FFT window (body) has a row for each symbol that can overlap it. An
// unused row has an empty range of samples.
#pragma once

#include "channel/arrival_model.hpp"
#include "tables.cuh"

namespace gofdm::core::cuda {

struct DeviceProbe {
    Index transmitter, receiver;
    double delay, shift;
};

// A map's highest magnitude, at row·delays + delay.
using MapPeak = Peak<double>;

struct MapBatch {
    using Value = Complex<double>;
    Index size, lowest, step, length;  // N, and the comb
    Index points, period;              // of the convolution, and of the transform over the slots
    Index frame_symbols, symbols, most_overlaps, delays, bins, rows;
    double spacing, lobe_delay, lobe_shift;
    const double *starts, *shifts, *doppler_weights;  // (K) in seconds, (bins), and (K) or null
    const Index* offsets;                             // (groups, symbols)
    const Value *spectra, *filters, *codes;           // (groups, symbols, ·), and (groups, pulses) or null
    const DeviceProbe* probes;
    const channel::Overlap* all_overlaps;  // (symbols, most_overlaps)
    Value* all_arrivals;                   // (symbols, most_overlaps, points)
    Value* all_products;                   // (2, symbols, period): wanted symbols, and inter-symbol interference
    Value* all_profiles;                   // (2, symbols, delays)
    Value* all_factors;                    // (rows, symbols)
    MapPeak *all_row_peaks, *peaks;

    __device__ const DeviceProbe& probe() const { return probes[blockIdx.y]; }
    __device__ Index overlap_index(Index row) const { return blockIdx.y * symbols * most_overlaps + row; }
    __device__ const channel::Overlap& overlap(Index row) const { return all_overlaps[overlap_index(row)]; }
    __device__ Value* arrival(Index row) const { return all_arrivals + overlap_index(row) * points; }
    __device__ Value* product(Index row) const { return all_products + (blockIdx.y * 2 * symbols + row) * period; }
    __device__ Value* profile(Index row) const { return all_profiles + (blockIdx.y * 2 * symbols + row) * delays; }
};

// exp(j2π·turns)
static __device__ Complex<double> turned(double turns) {
    Complex<double> value;
    sincospi(2 * turns, &value.im, &value.re);
    return value;
}

// One block for each overlap. Tap d is on the slot that lies d below the output's.
static GOFDM_KERNEL fill_taps(MapBatch b) {
    const channel::Overlap cut = b.overlap(blockIdx.x);
    const double n = double(b.size), count = double(cut.last - cut.first);
    for (Index i = threadIdx.x; i < b.points; i += blockDim.x) {
        const Index d = i < b.length ? i : i - b.points;
        const double bins = double(cut.sent_offset - cut.own_offset - d * b.step);
        const double step = remainder(bins + b.probe().shift / b.spacing, n) / n;
        const double sum = step == 0 ? count : turned(step * count / 2).im / turned(step / 2).im;
        const Complex<double> phase = turned(step * double(cut.first + cut.last - 1) / 2 + bins * cut.lead / n);
        b.arrival(blockIdx.x)[i] = phase * (d > -b.length ? sum / (n * double(b.points)) : 0.0);
    }
}

// One block for each overlap.
static GOFDM_KERNEL apply_taps(MapBatch b) {
    const Complex<double>* sent =
        b.spectra + (b.probe().transmitter * b.symbols + b.overlap(blockIdx.x).symbol) * b.points;
    Complex<double>* row = b.arrival(blockIdx.x);
    for (Index i = threadIdx.x; i < b.points; i += blockDim.x) row[i] = row[i] * sent[i];
}

// One block for each body of each part.
static GOFDM_KERNEL filter_bodies(MapBatch b) {
    const Index body = blockIdx.x % b.symbols;
    const bool own = blockIdx.x < b.symbols;
    const Complex<double>* filter = b.filters + (b.probe().receiver * b.symbols + body) * b.length;
    for (Index i = threadIdx.x; i < b.period; i += blockDim.x) {
        Complex<double> sum{};
        for (Index row = body * b.most_overlaps; i < b.length && row < (body + 1) * b.most_overlaps; ++row) {
            const channel::Overlap& cut = b.overlap(row);
            if (cut.first == cut.last || own != (cut.symbol == body)) continue;
            const double bin = double(b.lowest + cut.own_offset + i * b.step);
            const double turns = cut.lead * bin / double(b.size) + b.probe().shift * b.starts[body];
            sum = sum + b.arrival(row)[i] * filter[i] * turned(turns);
        }
        b.product(blockIdx.x)[i] = sum;
    }
}

// One block for each body of each part. The transform over the slots ignores the comb's offset, so this applies its
// phase ramp.
static GOFDM_KERNEL offset_profiles(MapBatch b) {
    const Index offset = b.offsets[b.probe().receiver * b.symbols + blockIdx.x % b.symbols];
    for (Index i = threadIdx.x; i < b.delays; i += blockDim.x)
        b.profile(blockIdx.x)[i] = b.product(blockIdx.x)[i % b.period] * half_turns<double>(2 * offset * i, b.size);
}

// The weight of one received symbol in the map's row at a shift, summed over all the pulses that repeat it.
static __device__ Complex<double> row_factor(const MapBatch& b, double shift, Index symbol) {
    const DeviceProbe& p = b.probe();
    Complex<double> sum{};
    for (Index k = symbol; k < b.frame_symbols; k += b.symbols) {
        const Complex<double> turn = turned(p.shift * b.starts[k - symbol] - shift * b.starts[k]);
        if (!b.codes) return turn;
        const Complex<double> sent = b.codes[(p.transmitter * b.frame_symbols + k) / b.symbols],
                              own = b.codes[(p.receiver * b.frame_symbols + k) / b.symbols];
        sum = sum + turn * sent * own.conj() * (b.doppler_weights ? b.doppler_weights[k] : 1.0);
    }
    return sum;
}

// One block for each row of the map.
static GOFDM_KERNEL_FOR(2) reduce_map_rows(MapBatch b) {
    BlockReduce block_reduce;
    const DeviceProbe p = b.probe();
    const Index row = blockIdx.x;
    const bool echo = p.transmitter == p.receiver;
    const double shift = row < b.bins ? b.shifts[row] : p.shift + (row > b.bins ? b.lobe_shift : -b.lobe_shift);
    const bool counts = row < b.bins || (echo && fabs(shift) <= b.shifts[b.bins - 1]);
    const bool in_lobe = echo && row < b.bins && fabs(shift - p.shift) < b.lobe_shift;
    Complex<double>* factors = b.all_factors + (blockIdx.y * b.rows + row) * b.symbols;
    for (Index k = threadIdx.x; counts && k < b.symbols; k += blockDim.x) factors[k] = row_factor(b, shift, k);
    __syncthreads();
    MapPeak peak{0, 0};
    for (Index i = threadIdx.x; counts && i < b.delays; i += blockDim.x) {
        if (in_lobe && fabs(remainder(double(i) - p.delay, double(b.size))) < b.lobe_delay) continue;
        Complex<double> own{}, others{};
        for (Index k = 0; k < b.symbols; ++k) {
            own = own + factors[k] * b.profile(k)[i];
            others = others + factors[k] * b.profile(b.symbols + k)[i];
        }
        peak = Higher{}(peak, MapPeak{sqrt(own.power()) + sqrt(others.power()), row * b.delays + i});
    }
    peak = block_reduce(peak, Higher{});
    if (threadIdx.x == 0) b.all_row_peaks[blockIdx.y * b.rows + row] = peak;
}

// One block.
static GOFDM_KERNEL merge_map_rows(MapBatch b) {
    BlockReduce block_reduce;
    MapPeak peak{0, 0};
    for (Index row = threadIdx.x; row < b.rows; row += blockDim.x)
        peak = Higher{}(peak, b.all_row_peaks[blockIdx.y * b.rows + row]);
    peak = block_reduce(peak, Higher{});
    if (threadIdx.x == 0) b.peaks[blockIdx.y] = peak;
}

}  // namespace gofdm::core::cuda
