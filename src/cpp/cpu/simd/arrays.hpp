// Element-wise steps of an optimiser's loop, on ordinary unaligned float arrays.
#pragma once

#include "cpu/simd/rows.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

using Floats = Vector<float>;
constexpr int float_lanes = lanes<float>;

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

// Four rows at a time, which share their loads of the vector and overlap their memory latency.
inline void dots(const float* const* rows, Index rank, const float* vector, Index count, double* results) {
    for (; rank >= 4; rank -= 4, rows += 4, results += 4) {
        Floats sums[4][2] = {};
        Index i = 0;
        for (; i + 2 * float_lanes <= count; i += 2 * float_lanes) {
            const Floats low = load(vector + i), high = load(vector + i + float_lanes);
            GOFDM_UNROLL
            for (int r = 0; r < 4; ++r)
                sums[r][0] += load(rows[r] + i) * low, sums[r][1] += load(rows[r] + i + float_lanes) * high;
        }
        GOFDM_UNROLL
        for (int r = 0; r < 4; ++r)
            results[r] = lane_sum<float>(sums[r][0] + sums[r][1]) + dot(rows[r] + i, vector + i, count - i);
    }
    for (Index r = 0; r < rank; ++r) results[r] = dot(rows[r], vector, count);
}

// scale·base + Σ weights[r]·rows[r]. A row of weight 0 is not read.
inline void combine(const float* base, float scale, const float* rows, Index stride, const double* weights, Index rank,
                    float* result, Index count) {
    constexpr int run = 8;  // vectors whose sums stay in registers
    Index i = 0;
    for (; i + run * float_lanes <= count; i += run * float_lanes) {
        Floats sums[run];
        GOFDM_UNROLL
        for (int j = 0; j < run; ++j) sums[j] = load(base + i + j * float_lanes) * scale;
        for (Index r = 0; r < rank; ++r) {
            const float weight = float(weights[r]), *row = rows + r * stride + i;
            if (weight == 0) continue;
            GOFDM_UNROLL
            for (int line = 0; line < run * float_lanes; line += 16) __builtin_prefetch(row + run * float_lanes + line);
            GOFDM_UNROLL
            for (int j = 0; j < run; ++j) sums[j] += load(row + j * float_lanes) * weight;
        }
        GOFDM_UNROLL
        for (int j = 0; j < run; ++j) store(result + i + j * float_lanes, sums[j]);
    }
    for (; i < count; i += float_lanes) {
        Floats sum = load(base + i, count - i) * scale;
        for (Index r = 0; r < rank; ++r) {
            if (const float weight = float(weights[r]); weight != 0)
                sum += load(rows + r * stride + i, count - i) * weight;
        }
        store(result + i, sum, count - i);
    }
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
