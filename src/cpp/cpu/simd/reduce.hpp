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
LaneSums<T> find_peaks(const TransformTables<T>& t, Gain gain, const Scratch<T>& scratch) {
    PeakSink<T, Gain, false> sink{gain, nullptr, nullptr};
    for (Index coset = 0; coset < t.cosets; ++coset) {
        sink.first_cell = coset * t.size;
        forward(t, coset, Packet<T>::at(scratch.input), Packet<T>::at(scratch.cells), sink);
    }
    return sums_of(sink, Vector<T>{});
}

// Tracks each lane's peak, and with `places` also lays the powers out in order of delay.
template <class T>
struct OrderingSink {
    Vector<T>* powers;
    const std::int32_t* places;
    Vector<T> peaks[2] = {};

    GOFDM_INLINE void operator()(Index i, int leg, Packet<T> value) {
        const Vector<T> power = value.power();
        peaks[leg % 2] = larger(peaks[leg % 2], power);
        if (places) powers[places[i]] = power;
    }
};

// The largest value halfway between neighbours of a cyclic row, by Lagrange interpolation on 8 points.
template <class T>
T largest_midpoint(Vector<T>* row, Index count) {
    for (Index i = 0; i < 7; ++i) row[count + i] = row[i];
    Vector<T> peak{};
    GOFDM_UNROLL
    for (const Vector<T>* x = row; x < row + count; ++x) {
        peak = larger(
            peak, (x[3] + x[4]) * T(1225) - (x[2] + x[5]) * T(245) + ((x[1] + x[6]) * T(49) - (x[0] + x[7]) * T(5)));
    }
    return largest_lane<T>(peak) / 2048;
}

// The peaks of a tile, or values that are as surely below `record` as its peaks are.
template <class T>
LaneSums<T> screen_peaks(const TransformTables<T>& t, const Screening<T>& screening, T record,
                         const Scratch<T>& scratch) {
    OrderingSink<T> sink{reinterpret_cast<Vector<T>*>(scratch.spectrum), nullptr};
    for (Index coset = 0; coset < t.cosets; ++coset) {
        const bool ordering = screening.error > 0 && 2 * coset < t.cosets;
        sink.places = ordering ? screening.places + coset * t.size : nullptr;
        forward(t, coset, Packet<T>::at(scratch.input), Packet<T>::at(scratch.cells), sink);
        const T peak = largest_lane<T>(larger(sink.peaks[0], sink.peaks[1]));
        if (screening.bounds[coset] > 0 && peak * screening.bounds[coset] < record) break;
        if (ordering && 2 * (coset + 1) == t.cosets && peak < record &&
            largest_midpoint<T>(sink.powers, t.points / 2) + screening.error * peak < record) {
            break;
        }
    }
    const Vector<T> peaks = larger(sink.peaks[0], sink.peaks[1]);
    return {peaks, peaks, Vector<T>{}};
}

// Turns `Count` cells a into (power/scale)^exponent·g·a/power, and returns the sum of those shares. With `Undo`
// it also undoes the last pass, of radix 4, while the cells are in registers.
template <int Count, bool Undo, class T, class Gain>
GOFDM_INLINE Vector<T> weigh(const Power<T>& power, T scale, T inverse, const Gain& gain, Index cell,
                             const Vector<T>* powers, Packet<T>* cells, const T* twiddles) {
    Vector<T> shares[Count], sum{};
    GOFDM_UNROLL
    for (int i = 0; i < Count; ++i) shares[i] = powers[i];
    power.template apply<Count>(shares, scale, inverse);
    constexpr int legs = Undo ? 4 : 1;
    GOFDM_UNROLL
    for (int first = 0; first < Count; first += legs) {
        Packet<T> x[legs];
        GOFDM_UNROLL
        for (int leg = 0, i = first; leg < legs; ++leg, ++i) {
            sum += shares[i];
            x[leg].set(cells[i] * (shares[i] / (powers[i] + power_floor<T>)) * gain(cell + i));
        }
        if constexpr (Undo) {
            const T* own = twiddles + 6 * (first / 4);
            const Packet<T> w[] = {Packet<T>::broadcast(own), Packet<T>::broadcast(own + 2),
                                   Packet<T>::broadcast(own + 4)};
            adjoint_butterfly<4>(x, w);
        }
        GOFDM_UNROLL
        for (int leg = 0; leg < legs; ++leg) cells[first + leg].set(x[leg].get());
    }
    return sum;
}

// Sums (power/peak)^exponent. With `gradient`, leaves the weighted cells' adjoint in `scratch.output`.
// The scale is the peak so far; when a later coset raises it, what has been summed shrinks to match.
template <class T, class Gain>
LaneSums<T> sum_powers(const TransformTables<T>& t, Gain gain, double exponent, bool gradient,
                       const Scratch<T>& scratch) {
    constexpr int batch = 8;
    const bool fused = gradient && !t.inner && t.size % batch == 0;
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
        for (; fused && i < t.size; i += batch) {
            const T* twiddles = t.passes[t.pass_count - 1].twiddles + 6 * ((first + i) >> 2);
            sum += weigh<batch, true>(power, scale, inverse, gain, first + i, powers + i, cells + i, twiddles);
        }
        for (const T* none = nullptr; i < t.size; i += i + batch <= t.size ? batch : 1) {
            sum += i + batch <= t.size
                       ? weigh<batch, false>(power, scale, inverse, gain, first + i, powers + i, cells + i, none)
                       : weigh<1, false>(power, scale, inverse, gain, first + i, powers + i, cells + i, none);
        }
        total = total * keep + sum;
        if (gradient) adjoint(t, coset, cells, Packet<T>::at(scratch.output), keep, fused);
    }
    return sums_of(sink, total);
}

// Reduces the tile in `scratch.input`.
template <class T, class Gain>
LaneSums<T> reduce(const TransformTables<T>& t, Gain gain, const Reduction<T>& how, bool gradient,
                   const Scratch<T>& scratch) {
    pad(t, Packet<T>::at(scratch.input));
    if (how.exponent != __builtin_inf() || gradient) return sum_powers(t, gain, how.exponent, gradient, scratch);
    return how.screening ? screen_peaks(t, *how.screening, how.record, scratch) : find_peaks(t, gain, scratch);
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
