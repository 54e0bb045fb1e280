// Element-wise steps of an optimiser's loop, on ordinary unaligned float arrays.
#pragma once

#include "cpu/simd/fft.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

using Floats = Vector<float>;
constexpr int float_lanes = lanes<float>;

// Reads or writes up to one vector; `count` may be more than that, or less.
GOFDM_INLINE Floats load(const float* from, Index count = float_lanes) {
    Floats v{};
    if (count >= float_lanes) {
        __builtin_memcpy(&v, from, sizeof v);
    } else {
        for (Index i = 0; i < count; ++i) v[i] = from[i];
    }
    return v;
}

GOFDM_INLINE void store(float* to, Floats v, Index count = float_lanes) {
    if (count >= float_lanes) {
        __builtin_memcpy(to, &v, sizeof v);
    } else {
        for (Index i = 0; i < count; ++i) to[i] = v[i];
    }
}

template <int Odd>
struct Alternate {
    static constexpr int source(int i) { return 2 * i + Odd; }
};

constexpr auto all_floats = std::make_integer_sequence<int, float_lanes>{};

// `count` interleaved complex numbers as a packet, and back.
GOFDM_INLINE Packet<float> load_complex(const float* from, Index count) {
    const Floats low = load(from, 2 * count), high = load(from + float_lanes, 2 * count - float_lanes);
    return {shuffle<Alternate<0>>(low, high, all_floats), shuffle<Alternate<1>>(low, high, all_floats)};
}

GOFDM_INLINE void store_complex(float* to, Packet<float> value, Index count) {
    store(to, shuffle<Zip<float_lanes, float_lanes, 0>>(value.re, value.im, all_floats), 2 * count);
    store(to + float_lanes, shuffle<Zip<float_lanes, float_lanes, 1>>(value.re, value.im, all_floats),
          2 * count - float_lanes);
}

// exp(j·x)
GOFDM_INLINE Packet<float> phasor(Floats x) {
    // Adding 1.5·2^23 rounds to a whole number of quarter turns, which then sits in the low bits.
    const Floats shifted = x * float(2 / pi) + 0x1.8p23f, quarters = shifted - 0x1.8p23f;
    const Floats r = (x - quarters * 1.5703125f) - quarters * float(pi / 2 - 1.5703125), r2 = r * r;
    const Floats sine = r + r * r2 * (-1 / 6.f + r2 * (1 / 120.f + r2 * (-1 / 5040.f + r2 * (1 / 362880.f))));
    const Floats cosine = 1 + r2 * (-1 / 2.f + r2 * (1 / 24.f + r2 * (-1 / 720.f + r2 * (1 / 40320.f))));
    const auto turn = reinterpret_cast<decltype(x > x)>(shifted);
    const Floats re = (turn & 1) != 0 ? -sine : cosine, im = (turn & 1) != 0 ? cosine : sine;
    return {(turn & 2) != 0 ? -re : re, (turn & 2) != 0 ? -im : im};
}

inline void phasors(const float* phases, float* values, Index count) {
    for (Index i = 0; i < count; i += float_lanes) {
        store_complex(values + 2 * i, phasor(load(phases + i, count - i)), count - i);
    }
}

inline void sines(const float* angles, float scale, float* result, Index count) {
    for (Index i = 0; i < count; i += float_lanes) {
        store(result + i, phasor(load(angles + i, count - i)).im * scale, count - i);
    }
}

inline void times_cosines(const float* values, const float* angles, float scale, float* result, Index count) {
    for (Index i = 0; i < count; i += float_lanes) {
        store(result + i, load(values + i, count - i) * phasor(load(angles + i, count - i)).re * scale, count - i);
    }
}

inline void turning(const float* gradient, const float* values, float* result, Index count) {
    for (Index i = 0; i < count; i += float_lanes) {
        const Packet<float> g = load_complex(gradient + 2 * i, count - i);
        store(result + i, g.times_conj(load_complex(values + 2 * i, count - i)).im, count - i);
    }
}

inline double dot(const float* a, const float* b, Index count) {
    Floats sums[4] = {};
    Index i = 0;
    for (; i + 4 * float_lanes <= count; i += 4 * float_lanes) {
        GOFDM_UNROLL
        for (int j = 0; j < 4; ++j) sums[j] += load(a + i + j * float_lanes) * load(b + i + j * float_lanes);
    }
    for (; i < count; i += float_lanes) sums[0] += load(a + i, count - i) * load(b + i, count - i);
    return lane_sum<float>((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

inline void add_scaled(const float* base, float scale, const float* row, float weight, float* result, Index count) {
    Index i = 0;
    for (; i + float_lanes <= count; i += float_lanes)
        store(result + i, load(base + i) * scale + load(row + i) * weight);
    for (; i < count; ++i) result[i] = base[i] * scale + row[i] * weight;
}

inline void dft_rows(const TransformTables<float>& t, const Index* cell_of_bin, const float* rows, int count,
                     bool inverse, float scale, Index outputs, float* result, const Scratch<float>& scratch) {
    using P = Packet<float>;
    const Floats sign = splat(inverse ? -1.f : 1.f);  // the inverse is the forward transform between two conjugations
    P *input = P::at(scratch.input), tile[float_lanes];
    for (Index i = 0; i < t.span; i += float_lanes) {
        for (int lane = 0; lane < float_lanes; ++lane) {
            const P value = lane < count ? load_complex(rows + 2 * (lane * t.span + i), t.span - i) : P{};
            tile[lane].set(P{value.re, value.im * sign});
        }
        transpose(tile, input + i);
    }
    transform(t, scratch, scratch.spectrum);
    for (Index i = 0; i < outputs; i += float_lanes) {
        for (int bin = 0; bin < float_lanes; ++bin) {
            const P value = i + bin < outputs ? P::at(scratch.spectrum)[cell_of_bin[i + bin]] * splat(scale) : P{};
            tile[bin].set(P{value.re, value.im * sign});
        }
        transpose(tile, tile);
        for (int lane = 0; lane < count; ++lane)
            store_complex(result + 2 * (lane * outputs + i), tile[lane].get(), outputs - i);
    }
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
