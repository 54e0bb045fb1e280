// The rows of the ambiguity function: Σk X′P·conj(XQ) on the band, its reduction, and the adjoint of the product.
#pragma once

#include "cpu/simd/reduce.hpp"
#include "pairs.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// Σk a[k]·conj(b[k]) for `Count` rows at once. With `Shared` they all have the same a, which is then loaded once.
template <int Count, bool Shared, class T>
GOFDM_INLINE void multiply_rows(const Packet<T>* shifted, const Packet<T>* unit, const Index* left, const Index* right,
                                Index symbols, Packet<T>* out) {
    Packet<T> sums[Count];
    GOFDM_UNROLL
    for (int i = 0; i < Count; ++i) sums[i].set(shifted[left[Shared ? 0 : i]].times_conj(unit[right[i]].get()));
    for (Index k = 1; k < symbols; ++k) {
        ++shifted, ++unit;
        GOFDM_UNROLL
        for (int i = 0; i < Count; ++i)
            sums[i].set(sums[i].plus_conj(shifted[left[Shared ? 0 : i]].get(), unit[right[i]].get()));
    }
    GOFDM_UNROLL
    for (int i = 0; i < Count; ++i) out[i].set(sums[i].get());
}

// Lanes beyond `count` repeat the last row, which changes no peak.
template <class T>
void multiply_pairs(const Correlation<T>& c, const Pair* pairs, int count, Index chunks, Packet<T>* tile) {
    using P = Packet<T>;
    constexpr int w = lanes<T>, together = w < 4 ? w : 4;
    Index left[w], right[w];
    unsigned offsets = 0;
    for (int lane = 0; lane < w; ++lane) {
        const Pair& pair = pairs[lane < count ? lane : count - 1];
        left[lane] = (pair.bin * c.groups + pair.shifted) * c.symbols;
        right[lane] = pair.other * c.symbols;
        offsets |= unsigned(pair.offset) << lane;
    }
    const Index symbols = c.symbols;
    for (Index chunk = 0; chunk < chunks; ++chunk, tile += w) {
        const P *shifted = packets(c.shifted, chunk), *unit = packets(c.unit, chunk);
        for (int lane = 0; lane < w; lane += together) {
            if (left[lane] == left[lane + together - 1]) {  // rows are sorted, so those between are equal too
                multiply_rows<together, true>(shifted, unit, left + lane, right + lane, symbols, tile + lane);
            } else {
                multiply_rows<together, false>(shifted, unit, left + lane, right + lane, symbols, tile + lane);
            }
        }
        const P ramp = P::at(c.half_step)[chunk].get();
        for (unsigned rest = offsets; rest != 0; rest &= rest - 1) {
            P& row = tile[__builtin_ctz(rest)];
            row.set(row * ramp);
        }
        transpose(tile, tile);
    }
}

template <class T>
TileSum<T> correlate(const TransformTables<T>& t, const Correlation<T>& c, const Pair* pairs, int count,
                     const Reduction<T>& how, Slab<T> weights, Index first_row, const Scratch<T>& scratch) {
    using P = Packet<T>;
    const Index chunks = chunks_of<T>(t.span);
    multiply_pairs(c, pairs, count, chunks, P::at(scratch.input));

    Vector<T> copies{}, inside{}, outside{};
    bool any_doubled = false;
    for (int lane = 0; lane < count; ++lane) {
        copies[lane] = pairs[lane].doubled ? 2 : 1;
        any_doubled |= pairs[lane].doubled;
        (how.in_lobe[pairs[lane].bin] ? inside : outside)[lane] = 1;
    }
    const bool gradient = weights.data != nullptr;
    const LaneSums<T> sums =
        how.gains ? reduce(t, MaskGain<T>{how.gains, how.outside, inside, outside}, how, gradient, scratch)
                  : reduce(t, UnitGain<T>{}, how, gradient, scratch);
    if (gradient) {
        P* tile = P::at(scratch.output);
        clear(tile, t.span, chunks * lanes<T>);
        if (any_doubled) {
            for (Index i = 0; i < t.span; ++i) tile[i].set(tile[i] * copies);
        }
        for (Index chunk = 0; chunk < chunks; ++chunk) {
            P* rows = packets(weights, chunk) + first_row;
            transpose(tile + chunk * lanes<T>, rows);
            const P ramp = P::at(c.half_step)[chunk].get();
            for (int lane = 0; lane < count; ++lane) {
                if (pairs[lane].offset) rows[lane].set(rows[lane].times_conj(ramp));
            }
        }
    }
    return {largest_lane<T>(sums.peak), largest_lane<T>(sums.plain_peak), 0, lane_sum<T>(sums.sum * copies)};
}

// Rows come in runs with one shifted group, whose gradient stays in registers for the run.
template <int Symbols, class T>
GOFDM_INLINE void backpropagate_symbols(const Correlation<T>& c, const Backpropagation<T>& b, Index chunk,
                                        Index symbol) {
    using P = Packet<T>;
    const P *weights = packets(b.weights, chunk), *shifted = packets(c.shifted, chunk) + symbol;
    const P* unit = packets(c.unit, chunk) + symbol;
    P* shifted_gradient = packets(b.shifted_gradient, chunk) + symbol;
    P* unit_gradient = packets(b.unit_gradient, chunk) + symbol;
    const Index symbols = c.symbols, last_row = b.last_row;
    const Pair* pairs = b.pairs;
    const T* factors = b.factors;
    for (Index row = b.first_row; row < last_row;) {
        const Index bin = pairs[row].bin, group = pairs[row].shifted, left = (bin * c.groups + group) * symbols;
        P x[Symbols], sum[Symbols];
        GOFDM_UNROLL
        for (int k = 0; k < Symbols; ++k) {
            x[k].set(shifted[left + k].get());
            sum[k].set(shifted_gradient[left + k].get());
        }
        do {
            const P weight = weights[row] * splat(factors[std::size_t(row) / lanes<T>]);
            const Index right = pairs[row].other * symbols;
            GOFDM_UNROLL
            for (int k = 0; k < Symbols; ++k) {
                sum[k].set(sum[k].plus(weight, unit[right + k].get()));
                unit_gradient[right + k].set(unit_gradient[right + k].plus_conj(x[k], weight));
            }
        } while (++row < last_row && pairs[row].shifted == group && pairs[row].bin == bin);
        GOFDM_UNROLL
        for (int k = 0; k < Symbols; ++k) shifted_gradient[left + k].set(sum[k]);
    }
}

template <class T>
void backpropagate(const Correlation<T>& c, const Backpropagation<T>& b, Index chunk, Index symbol, Index last_symbol) {
    for (; symbol + 2 <= last_symbol; symbol += 2) backpropagate_symbols<2>(c, b, chunk, symbol);
    if (symbol < last_symbol) backpropagate_symbols<1>(c, b, chunk, symbol);
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
