// Transform, power, reduction and adjoint, fused over one coset at a time so that a tile stays in cache.
#pragma once

#include "cpu/simd/fft.hpp"
#include "cpu/simd/power.hpp"
#include "cpu/simd/screen.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// A gain maps a cell's index to the factor on its power.
template <class T>
struct UnitGain {
    static constexpr bool masks = false, links = false;
    GOFDM_INLINE Vector<T> operator()(Index) const { return splat(T(1)); }
};

template <class T>
struct LaneGain {
    static constexpr bool masks = false, links = false;
    Vector<T> gain;
    GOFDM_INLINE Vector<T> operator()(Index) const { return gain; }
};

template <class T>
struct MaskGain {
    static constexpr bool masks = true, links = false;
    const T *inside, *outside;
    Vector<T> is_inside, is_outside;
    GOFDM_INLINE Vector<T> operator()(Index cell) const {
        return is_inside * inside[cell] + is_outside * outside[cell];
    }
};

// Each lane is a view of a link, which has its own gain and cells, and adds its edge's peak to every power.
template <class T>
struct ViewGain {
    static constexpr bool masks = true, links = true;
    MaskGain<T> mask;
    const T* delays;
    Vector<T> gain, first, last, edge;
    GOFDM_INLINE Vector<T> operator()(Index cell) const {
        const Vector<T> delay = splat(delays[cell]);
        return larger(first - delay, delay - last) > 0 ? Vector<T>{} : mask(cell) * gain;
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
        Vector<T> raw = value.power();
        if constexpr (Gain::links) raw += gain.edge;
        const Vector<T> power = raw * gain(first_cell + i);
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
    Vector<T> peak, unweighted_peak, sum;  // `sum` is relative to the largest lane of `peak`
    Vector<T> weight = {};                 // for links: the sum of the cells' weights in the gradient
};

template <class T, class Gain, bool Keep>
GOFDM_INLINE LaneSums<T> sums_of(const PeakSink<T, Gain, Keep>& sink, Vector<T> sum, Vector<T> weight) {
    if constexpr (Gain::links) return {sink.peak(), sink.plain * sink.gain.gain, sum, weight};
    return {sink.peak(), Gain::masks ? sink.plain : sink.peak(), sum};
}

template <class T, class Gain>
LaneSums<T> find_peaks(const TransformTables<T>& t, Gain gain, const Scratch<T>& scratch) {
    PeakSink<T, Gain, false> sink{gain, nullptr, nullptr};
    for (Index coset = 0; coset < t.cosets; ++coset) {
        sink.first_cell = coset * t.size;
        forward(t, coset, Packet<T>::at(scratch.input), Packet<T>::at(scratch.cells), sink);
    }
    return sums_of(sink, Vector<T>{}, Vector<T>{});
}

template <class T, class Gain>
Index peak_coset(const TransformTables<T>& t, Gain gain, const Scratch<T>& scratch) {
    Index best = 0;
    T best_peak = 0;
    for (Index coset = 0; coset < t.cosets; ++coset) {
        PeakSink<T, Gain, false> sink{gain, nullptr, nullptr, coset * t.size};
        forward(t, coset, Packet<T>::at(scratch.input), Packet<T>::at(scratch.cells), sink);
        if (const T peak = largest_lane<T>(sink.peak()); peak > best_peak) best_peak = peak, best = coset;
    }
    return best;
}

// Replaces `Count` powers by (power/scale)^exponent·g/power, and returns the sum of those shares.
template <int Count, class T, class Gain>
GOFDM_INLINE Vector<T> weigh(const Power<T>& power, T scale, T inverse, const Gain& gain, Index cell,
                             Vector<T>* powers) {
    Vector<T> shares[Count], sums[2] = {};
    GOFDM_UNROLL
    for (int i = 0; i < Count; ++i) shares[i] = powers[i];
    power.template apply<Count>(shares, scale, inverse);
    GOFDM_UNROLL
    for (int i = 0; i < Count; ++i) {
        sums[i % 2] = i < 2 ? shares[i] : sums[i % 2] + shares[i];
        powers[i] = gain(cell + i) * (shares[i] / (powers[i] + power_floor<T>));
    }
    return sums[0] + sums[1];
}

template <class T, class Gain>
Vector<T> weigh_leaf(const Power<T>& power, T scale, const Gain& gain, Index cell, Vector<T>* powers, Index count) {
    constexpr int batch = 8;
    const T inverse = 1 / scale;
    Vector<T> sum{};
    Index i = 0;
    for (; i + batch <= count; i += batch) sum += weigh<batch>(power, scale, inverse, gain, cell + i, powers + i);
    for (; i < count; ++i) sum += weigh<1>(power, scale, inverse, gain, cell + i, powers + i);
    return sum;
}

// Sums (power/peak)^exponent. With `gradient`, leaves the weighted cells' adjoint in `scratch.output`. The scale is the
// peak so far; when a later leaf raises it, the sum so far is rescaled, as in an online softmax. A maximum has its
// gradient from one coset, and only that one is summed.
template <class T, class Gain>
LaneSums<T> sum_powers(const TransformTables<T>& t, Gain gain, double exponent, bool gradient,
                       const Scratch<T>& scratch) {
    using P = Packet<T>;
    const Power<T> power(exponent);
    P *input = P::at(scratch.input), *cells = P::at(scratch.cells);
    auto* powers = reinterpret_cast<Vector<T>*>(scratch.powers);
    PeakSink<T, Gain, true> sink{gain, cells, powers};
    Vector<T> total{}, weight{};
    T scale = power_floor<T>, keep_output = 0;
    const Index first_coset = power.is_maximum() ? peak_coset(t, gain, scratch) : 0;
    for (Index coset = first_coset; coset < (power.is_maximum() ? first_coset + 1 : t.cosets); ++coset) {
        const Index first = sink.first_cell = coset * t.size;
        for_each_leaf(t, coset, [&](Leaf leaf) {
            const Vector<T>* weights = sink.powers = powers - leaf.begin;
            forward_leaf(t, leaf, input, cells, sink);
            if (const T peak = largest_lane<T>(sink.peak()); peak > scale) {
                const T keep = power.of_ratio(scale, peak);
                scale = peak, total *= keep, weight *= keep, keep_output *= keep;
                for (Index i = 0; gradient && i < leaf.begin; ++i) cells[i].set(cells[i] * splat(keep));
            }
            total += weigh_leaf(power, scale, gain, first + leaf.begin, powers, leaf.end - leaf.begin);
            for (Index i = 0; Gain::links && i < leaf.end - leaf.begin; ++i) weight += powers[i];
            if (gradient) adjoint_leaf(t, leaf, cells, cells, [weights](Index i, P x) { return x * weights[i]; });
        });
        if (gradient) finish_adjoint(t, coset, cells, P::at(scratch.output), keep_output);
        keep_output = 1;
    }
    return sums_of(sink, total, weight);
}

// Reduces the tile in `scratch.input`.
template <class T, class Gain>
LaneSums<T> reduce(const TransformTables<T>& t, Gain gain, const Reduction<T>& how, bool gradient,
                   const Scratch<T>& scratch) {
    pad(t, Packet<T>::at(scratch.input));
    if (how.exponent != __builtin_inf() || gradient) return sum_powers(t, gain, how.exponent, gradient, scratch);
    if (!how.screening) return find_peaks(t, gain, scratch);
    const Vector<T> peaks = screen_peaks(t, *how.screening, how.best_peak, scratch);
    if (Gain::masks && !(largest_lane<T>(peaks) < how.best_peak)) return find_peaks(t, gain, scratch);
    return {peaks, peaks, Vector<T>{}};
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
