// The rows of a split route: the products of each symbol's copies, mixed into all the Doppler bins by a real matrix.
#pragma once

#include "cpu/simd/vector.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

GOFDM_INLINE Index whole_blocks(Index count) { return (count + mixed_together - 1) / mixed_together * mixed_together; }

// The first `Count` results of one block of a matrix.
template <int Count, class T>
GOFDM_INLINE void apply_block(const T* block, const Packet<T>* inputs, Index input_count, Packet<T>* results) {
    Packet<T> sums[Count] = {};
    for (Index input = 0; input < input_count; ++input, block += mixed_together) {
        const Packet<T> value = inputs[input].held();
        GOFDM_UNROLL
        for (int i = 0; i < Count; ++i) sums[i].set(sums[i] + value * splat(block[i]));
    }
    GOFDM_UNROLL
    for (int i = 0; i < Count; ++i) results[i].set(sums[i].get());
}

template <class T>
GOFDM_INLINE void apply_matrix(const T* matrix, const Packet<T>* inputs, Index input_count, Packet<T>* results,
                               Index result_count) {
    for (Index left = result_count; left > 0; left -= mixed_together) {
        left > 4   ? apply_block<mixed_together>(matrix, inputs, input_count, results)
        : left > 2 ? apply_block<4>(matrix, inputs, input_count, results)
                   : apply_block<2>(matrix, inputs, input_count, results);
        matrix += input_count * mixed_together, results += mixed_together;
    }
}

// Calls body(term, row of `shifted`, row of `unit`) for each term of a pair.
template <class T, class Body>
GOFDM_INLINE void for_each_term(const Correlation<T>& c, const Mixing<T>& m, const Pair& pair, const Body& body) {
    for (Index copy = 0, term = 0; copy < m.copies; ++copy) {
        const Index left = (copy * c.copy_step + pair.arrival) * c.symbols, right = pair.receiver * c.symbols;
        for (Index i = 0; i < m.symbol_count; ++i) body(term++, left + m.symbols[i], right + m.symbols[i]);
    }
}

template <class T>
void mix(const Correlation<T>& c, const Mixing<T>& m, const Pair& pair, Index chunk, Slab<T> rows, Index first_row,
         T* scratch) {
    using P = Packet<T>;
    const Index term_count = m.copies * m.symbol_count, halves = (m.bins + 1) / 2;
    P *terms = P::at(scratch), *sums = terms + whole_blocks(term_count);
    const P *shifted = packets(c.shifted, chunk), *unit = packets(c.unit, chunk);
    for_each_term(c, m, pair, [&](Index term, Index left, Index right) {
        terms[term].set(shifted[left].times_conj(unit[right].held()));
    });
    apply_matrix(m.forward, terms, term_count, sums, 2 * halves);
    P* out = packets(rows, m.first_chunk + chunk) + first_row;
    for (Index h = 0; h < halves; ++h) {
        out[h].set(sums[2 * h].minus_j(sums[2 * h + 1].get()));
        out[m.bins - 1 - h].set(sums[2 * h].plus_j(sums[2 * h + 1].get()));
    }
}

// The rows of `b` are whole pairs.
template <class T>
void mix_adjoint(const Correlation<T>& c, const Mixing<T>& m, const Backpropagation<T>& b, Index chunk, T* scratch) {
    using P = Packet<T>;
    const Index term_count = m.copies * m.symbol_count, halves = (m.bins + 1) / 2;
    P *terms = P::at(scratch), *sums = terms + whole_blocks(term_count);
    const P *shifted = packets(c.shifted, chunk), *unit = packets(c.unit, chunk);
    const P* weights = packets(b.weights, m.first_chunk + chunk);
    P *shifted_gradient = packets(b.shifted_gradient, chunk), *unit_gradient = packets(b.unit_gradient, chunk);
    const auto weight = [&](Index row) { return weights[row] * splat(b.factors[std::size_t(row) / lanes<T>]); };
    for (Index first = b.first_row; first < b.last_row; first += m.bins) {
        for (Index h = 0; h < halves; ++h) {
            const P high = weight(first + m.bins - 1 - h), low = 2 * h + 1 == m.bins ? P{} : weight(first + h);
            sums[2 * h].set(high + low.get());
            sums[2 * h + 1].set(P{}.minus_j(high - low.get()));
        }
        apply_matrix(m.adjoint, sums, 2 * halves, terms, term_count);
        for_each_term(c, m, b.pairs[first], [&](Index term, Index left, Index right) {
            const P value = terms[term].held();
            shifted_gradient[left].set(shifted_gradient[left].plus(value, unit[right].held()));
            unit_gradient[right].set(unit_gradient[right].plus_conj(shifted[left].held(), value));
        });
    }
}

// The tile's spare lanes repeat the last row, which changes no peak.
template <class T>
void gather(const Correlation<T>& c, const Pair* pairs, int count, Slab<T> rows, Index first_row, Index span,
            const Scratch<T>& scratch) {
    using P = Packet<T>;
    const RowLayout layout = c.layout;
    P *tile = P::at(scratch.input), staged[lanes<T>];
    if (layout.classes < layout.spread) clear(tile, 0, span);
    for (Index chunk = 0; chunk < layout.classes * layout.chunks; ++chunk) {
        const P *from = packets(rows, chunk) + first_row, *ramps = packets(c.ramps, chunk);
        prefetch(from + chunks_ahead * rows.stride, lanes<T>);
        for (int lane = 0; lane < lanes<T>; ++lane) {
            const int row = lane < count ? lane : count - 1;
            staged[lane].set(pairs[row].view >= 0 ? from[row] * ramps[pairs[row].view].get() : from[row].get());
        }
        P* to = tile + layout.offsets[chunk / layout.chunks] + chunk % layout.chunks * lanes<T> * layout.spread;
        transpose_between<T>([&](int lane) { return staged + lane; }, [&](int i) { return to + i * layout.spread; });
    }
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
