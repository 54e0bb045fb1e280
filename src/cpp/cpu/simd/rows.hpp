// Transforms and matrix products on rows of ordinary unaligned arrays, whose complex values are interleaved.
#pragma once

#include "cpu/simd/lone.hpp"
#include "cpu/simd/mix.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// Reads or writes up to one vector; `count` may be more than that, or less. Part of a vector goes through an array of
// its own, since a vector that is indexed anywhere stays in memory everywhere.
template <class T>
GOFDM_INLINE Vector<T> load(const T* from, Index count = lanes<T>) {
    using Unaligned = typename VectorOf<T>::unaligned;
    if (__builtin_expect(count >= lanes<T>, 1)) return *reinterpret_cast<const Unaligned*>(from);
    T part[lanes<T>];
    for (int i = 0; i < lanes<T>; ++i) part[i] = i < count ? from[i] : 0;
    return *reinterpret_cast<const Unaligned*>(part);
}

template <class T>
GOFDM_INLINE void store(T* to, Vector<T> v, Index count = lanes<T>) {
    using Unaligned = typename VectorOf<T>::unaligned;
    if (__builtin_expect(count >= lanes<T>, 1)) return void(*reinterpret_cast<Unaligned*>(to) = v);
    T part[lanes<T>];
    *reinterpret_cast<Unaligned*>(part) = v;
    for (int i = 0; i < lanes<T>; ++i) {
        if (i < count) to[i] = part[i];
    }
}

template <int Odd>
struct Alternate {
    static constexpr int source(int i) { return 2 * i + Odd; }
};

// `count` interleaved complex numbers as a packet, and back.
template <class T>
GOFDM_INLINE Packet<T> load_complex(const T* from, Index count) {
    constexpr auto all = std::make_integer_sequence<int, lanes<T>>{};
    const Vector<T> low = load(from, 2 * count), high = load(from + lanes<T>, 2 * count - lanes<T>);
    return {shuffle<Alternate<0>>(low, high, all), shuffle<Alternate<1>>(low, high, all)};
}

template <class T>
GOFDM_INLINE void store_complex(T* to, Packet<T> value, Index count) {
    constexpr int w = lanes<T>;
    constexpr auto all = std::make_integer_sequence<int, w>{};
    store(to, shuffle<Zip<w, w, 0>>(value.re, value.im, all), 2 * count);
    store(to + w, shuffle<Zip<w, w, 1>>(value.re, value.im, all), 2 * count - w);
}

template <class T>
void dft_rows(const TransformTables<T>& t, const DftRows<T>& rows, const Scratch<T>& scratch) {
    using P = Packet<T>;
    constexpr int w = lanes<T>;
    const Vector<T> sign =
        splat(T(rows.inverse ? -1 : 1));  // the inverse is the forward transform between two conjugations
    const Vector<T> scale = splat(rows.scale);
    const Index outputs = rows.outputs, span = t.span;
    P *input = P::at(scratch.input), tile[w];
    for (Index i = 0; i < span; i += w) {
        for (int lane = 0; lane < w; ++lane) {
            const P value = lane < rows.count ? load_complex(rows.inputs[lane] + 2 * i, span - i) : P{};
            tile[lane].set(P{value.re, value.im * sign});
        }
        transpose(tile, input + i);
    }
    transform(t, scratch, scratch.spectrum);
    for (Index i = 0; i < outputs; i += w) {
        for (int bin = 0; bin < w; ++bin) {
            const P value = i + bin < outputs ? P::at(scratch.spectrum)[rows.cells[i + bin]] * scale : P{};
            tile[bin].set(P{value.re, value.im * sign});
        }
        transpose(tile, tile);
        for (int lane = 0; lane < rows.count; ++lane)
            store_complex(rows.results[lane] + 2 * i, tile[lane].get(), outputs - i);
    }
}

template <class T>
void dft_lone(const LoneTables<T>& t, T* row, bool inverse, const Scratch<T>& scratch) {
    using P = Packet<T>;
    constexpr int w = lanes<T>;
    const auto signed_for = [sign = splat(T(inverse ? -1 : 1))](P value) { return P{value.re, value.im * sign}; };
    const auto chunk_of = [&](Index chunk) {
        return signed_for(load_complex(row + 2 * w * chunk, t.span - w * chunk));
    };
    split_row(t, chunk_of, P::at(scratch.input));
    transform(*t.tile, scratch, scratch.spectrum);
    for (Index chunk = 0; chunk < t.tile->points; ++chunk)
        store_complex(row + 2 * w * chunk, signed_for(P::at(scratch.spectrum)[t.cells[chunk]].get()), w);
}

template <class T>
void weighted_sums(const T* a, const T* b, const T* weights, Index count, double* sums) {
    constexpr int w = lanes<T>;
    Packet<T> sum{}, moment{};
    Vector<T> places;
    for (int lane = 0; lane < w; ++lane) places[lane] = T(lane - count / 2);
    for (Index i = 0; i < count; i += w, places += T(w)) {
        const Packet<T> term =
            load_complex(a + 2 * i, count - i) * load_complex(b + 2 * i, count - i) * load(weights + i, count - i);
        sum.set(sum + term.get());
        moment.set(moment + term * places);
    }
    sums[0] = lane_sum<T>(sum.re), sums[1] = lane_sum<T>(sum.im), sums[2] = lane_sum<T>(moment.re),
    sums[3] = lane_sum<T>(moment.im);
}

template <class T>
void multiply_add(const T* base, const T* factor, const T* a, const T* b, const T* weights, T* out, Index count) {
    const Packet<T> scale = Packet<T>::broadcast(factor);
    const auto run = [&](Index i, Index left) __attribute__((always_inline)) {
        Packet<T> value = load_complex(a + 2 * i, left) * scale;
        if (b) value.set(value * load_complex(b + 2 * i, left));
        if (weights) value.set(value * load(weights + i, left));
        if (base) value.set(value + load_complex(base + 2 * i, left));
        store_complex(out + 2 * i, value.get(), left);
    };
    Index i = 0;
    for (; i + lanes<T> <= count; i += lanes<T>) run(i, lanes<T>);
    if (i < count) run(i, count - i);
}

// results = matrix·inputs, for a real matrix in `apply_matrix`'s order. The inputs are rows of `length` ≤ 2W real
// values that lie `stride` apart, and the results are rows of 2W. `scratch` holds a packet for each input and each
// result, with the results rounded up to whole blocks.
template <class T>
void multiply_rows(const T* matrix, const T* inputs, Index input_count, Index stride, Index length, T* results,
                   Index result_count, T* scratch) {
    constexpr int w = lanes<T>;
    Packet<T>*in = Packet<T>::at(scratch), *out = in + input_count;
    for (Index row = 0; row < input_count; ++row, inputs += stride)
        in[row].set({load(inputs, length), load(inputs + w, length - w)});
    apply_matrix(matrix, in, input_count, out, result_count);
    for (Index row = 0; row < result_count; ++row) Packet<T>::at(results)[row].set(out[row].get());
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
