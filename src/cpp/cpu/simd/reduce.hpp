// Transform, power, reduction and the way back, fused over one coset at a time so that a tile stays in cache.
#pragma once

#include "cpu/simd/fft.hpp"
#include "cpu/simd/power.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// A gain maps a cell's index to the factor on its power.
template <class T>
struct UnitGain {
    static constexpr bool masks = false;
    GOFDM_INLINE Vector<T> operator()(Index) const { return splat(T(1)); }
};

template <class T>
struct LaneGain {
    static constexpr bool masks = false;
    Vector<T> gain;
    GOFDM_INLINE Vector<T> operator()(Index) const { return gain; }
};

template <class T>
struct MaskGain {
    static constexpr bool masks = true;
    const T *inside, *outside;
    Vector<T> is_inside, is_outside;
    GOFDM_INLINE Vector<T> operator()(Index cell) const {
        return is_inside * inside[cell] + is_outside * outside[cell];
    }
};

// Tracks each lane's peak. With `Keep` it also stores the cells and their powers.
template <class T, class Gain, bool Keep>
struct PeakSink {
    Gain gain;
    Packet<T>* cells;
    Vector<T>* powers;
    Index first_cell = 0;
    Vector<T> peaks[2] = {}, plain = {};

    GOFDM_INLINE void operator()(Index i, int leg, Packet<T> value) {
        const Vector<T> raw = value.power(), power = raw * gain(first_cell + i);
        peaks[leg % 2] = larger(peaks[leg % 2], power);
        if constexpr (Gain::masks) plain = larger(plain, power > 0 ? raw : Vector<T>{});
        if constexpr (Keep) {
            cells[i].set(value);
            powers[i] = power;
        }
    }
    GOFDM_INLINE Vector<T> peak() const { return larger(peaks[0], peaks[1]); }
};

template <class T>
struct LaneSums {
    Vector<T> peak, plain_peak, sum;  // `sum` is relative to the largest lane of `peak`
};

template <class T, class Gain, bool Keep>
GOFDM_INLINE LaneSums<T> sums_of(const PeakSink<T, Gain, Keep>& sink, Vector<T> sum) {
    return {sink.peak(), Gain::masks ? sink.plain : sink.peak(), sum};
}

template <class T, class Gain>
LaneSums<T> find_peaks(const TransformTables<T>& t, Gain gain, const T* bounds, T record, const Scratch<T>& scratch) {
    PeakSink<T, Gain, false> sink{gain, nullptr, nullptr};
    for (Index coset = 0; coset < t.cosets; ++coset) {
        sink.first_cell = coset * t.size;
        forward(t, coset, Packet<T>::at(scratch.input), Packet<T>::at(scratch.cells), sink);
        if (bounds && bounds[coset] > 0 && largest_lane<T>(sink.peak()) * bounds[coset] < record) break;
    }
    return sums_of(sink, Vector<T>{});
}

template <int Count, class T, class Gain>
GOFDM_INLINE Vector<T> weigh(const Power<T>& power, T scale, T inverse, const Gain& gain, Index cell,
                             const Vector<T>* powers, Packet<T>* cells) {
    Vector<T> shares[Count], sum{};
    GOFDM_UNROLL
    for (int i = 0; i < Count; ++i) shares[i] = powers[i];
    power.template apply<Count>(shares, scale, inverse);
    GOFDM_UNROLL
    for (int i = 0; i < Count; ++i) {
        sum += shares[i];
        cells[i].set(cells[i] * (shares[i] / (powers[i] + power_floor<T>)) * gain(cell + i));
    }
    return sum;
}

// Sums (power/peak)^exponent. With `gradient`, leaves the weighted cells' adjoint in `scratch.output`.
// The scale is the peak so far; when a later coset raises it, what has been summed shrinks to match.
template <class T, class Gain>
LaneSums<T> sum_powers(const TransformTables<T>& t, Gain gain, double exponent, bool gradient,
                       const Scratch<T>& scratch) {
    constexpr int batch = 8;
    const Power<T> power(exponent);
    Packet<T>* cells = Packet<T>::at(scratch.cells);
    auto* powers = reinterpret_cast<Vector<T>*>(scratch.powers);
    PeakSink<T, Gain, true> sink{gain, cells, powers};
    Vector<T> total{};
    T scale = power_floor<T>;
    for (Index coset = 0; coset < t.cosets; ++coset) {
        const Index first = sink.first_cell = coset * t.size;
        forward(t, coset, Packet<T>::at(scratch.input), cells, sink);
        const T peak = larger(scale, largest_lane<T>(sink.peak())), keep = power.of_ratio(scale, peak);
        const T inverse = 1 / (scale = peak);
        Vector<T> sum{};
        Index i = 0;
        for (; i + batch <= t.size; i += batch) {
            sum += weigh<batch>(power, scale, inverse, gain, first + i, powers + i, cells + i);
        }
        for (; i < t.size; ++i) sum += weigh<1>(power, scale, inverse, gain, first + i, powers + i, cells + i);
        total = total * keep + sum;
        if (gradient) adjoint(t, coset, cells, Packet<T>::at(scratch.output), keep);
    }
    return sums_of(sink, total);
}

// Reduces the tile in `scratch.input`.
template <class T, class Gain>
LaneSums<T> reduce(const TransformTables<T>& t, Gain gain, const Reduction<T>& how, bool gradient,
                   const Scratch<T>& scratch) {
    pad(t, Packet<T>::at(scratch.input));
    if (how.exponent == __builtin_inf() && !gradient) return find_peaks(t, gain, how.bounds, how.record, scratch);
    return sum_powers(t, gain, how.exponent, gradient, scratch);
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
