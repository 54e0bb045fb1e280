// The Doppler shift of a tile of symbols, as a short convolution over the band, and its adjoint.
#pragma once

#include "cpu/simd/fft.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// Where the lanes of one round belong in the shifted slab, and the phase at which their symbols start.
template <class T>
struct RoundLanes {
    Index row[lanes<T>];  // −1 for an idle lane
    Packet<T> phase{};

    RoundLanes(const DopplerShift<T>& s, Index first_row, Index round) {
        for (int lane = 0; lane < lanes<T>; ++lane) {
            const Index source = first_row + lane % s.rows_per_tile;
            const Index bin = round * s.bins_per_round + lane / s.rows_per_tile;
            row[lane] = source < s.rows && bin < s.bins ? bin * s.rows + source : -1;
            if (row[lane] < 0) continue;
            const T* complex = s.phases + 2 * (bin * s.symbols + source % s.symbols);
            phase.re[lane] = complex[0];
            phase.im[lane] = complex[1];
        }
    }
};

// Calls body(packet of `unit`, packet of `shifted`) all over a tile's still round.
template <class T, class Body>
GOFDM_INLINE void for_still_round(const DopplerShift<T>& s, Slab<T> unit, Slab<T> shifted, Index first_row, Body body) {
    const Index count = s.rows - first_row < lanes<T> ? s.rows - first_row : lanes<T>;
    for (Index chunk = 0; chunk < chunks_of<T>(s.transform->span); ++chunk) {
        Packet<T>* own = packets(unit, chunk) + first_row;
        Packet<T>* copy = packets(shifted, chunk) + s.still_round * s.rows + first_row;
        for (Index row = 0; row < count; ++row) body(own[row], copy[row]);
    }
}

template <class T>
void shift(const DopplerShift<T>& s, Slab<T> unit, Slab<T> shifted, Index first_row, Index first_round,
           Index last_round, const Scratch<T>& scratch) {
    using P = Packet<T>;
    constexpr int w = lanes<T>;
    const TransformTables<T>& t = *s.transform;
    const Index chunks = chunks_of<T>(t.span);
    P *input = P::at(scratch.input), *cells = P::at(scratch.cells), *output = P::at(scratch.output);
    bool transformed = false;
    for (Index round = first_round; round < last_round; ++round) {
        if (round == s.still_round) {
            for_still_round(s, unit, shifted, first_row, [](const P& own, P& copy) { copy.set(own.get()); });
            continue;
        }
        if (!transformed) {
            for (Index chunk = 0; chunk < chunks; ++chunk) {
                const P* rows = packets(unit, chunk) + first_row;
                transpose_between<T>([rows, mask = s.rows_per_tile - 1](int lane) { return rows + (lane & mask); },
                                     [tile = input + chunk * w](int i) { return tile + i; });
            }
            transform(t, scratch, scratch.spectrum);
            transformed = true;
        }
        const RoundLanes<T> where(s, first_row, round);
        const P* response = P::at(s.responses) + round * t.points;
        adjoint(t, P::at(scratch.spectrum), cells, output,
                [response](Index i, P x) { return x.held() * response[i].held(); });
        clear(output, t.span, chunks * w);
        for (Index chunk = 0; chunk < chunks; ++chunk) {
            P *tile = output + chunk * w, *rows = packets(shifted, chunk);
            prefetch<true>(rows + chunks_ahead * shifted.stride + where.row[0], w);
            for (int i = 0; i < w; ++i) tile[i].set(tile[i] * where.phase);
            transpose_between<T>([tile](int i) { return tile + i; },
                                 [&](int lane) { return where.row[lane] < 0 ? tile + lane : rows + where.row[lane]; });
        }
    }
}

template <class T>
struct AddConjProduct {
    Packet<T>* sum;
    const Packet<T>* response;
    GOFDM_INLINE void operator()(Index i, int, Packet<T> value) const {
        sum[i].set(sum[i].plus_conj(value, response[i].get()));
    }
};

template <class T>
void shift_adjoint(const DopplerShift<T>& s, Slab<T> unit, Slab<T> shifted, Index first_row,
                   const unsigned char* touched, const Scratch<T>& scratch) {
    using P = Packet<T>;
    constexpr int w = lanes<T>;
    const TransformTables<T>& t = *s.transform;
    const Index chunks = chunks_of<T>(t.span);
    P *input = P::at(scratch.input), *cells = P::at(scratch.cells), *output = P::at(scratch.output);
    P* spectrum = P::at(scratch.spectrum);
    bool any = false;
    for (Index round = 0; round * s.bins_per_round < s.bins; ++round) {
        if (!touched[round]) continue;
        if (round == s.still_round) {
            for_still_round(s, unit, shifted, first_row, [](P& own, P& copy) {
                own.set(own + copy.get());
                copy.set(P{});
            });
            continue;
        }
        if (!any) clear(spectrum, 0, t.points);
        any = true;
        const RoundLanes<T> where(s, first_row, round);
        for (Index chunk = 0; chunk < chunks; ++chunk) {
            P *tile = input + chunk * w, *rows = packets(shifted, chunk);
            prefetch<true>(rows + chunks_ahead * shifted.stride + where.row[0], w);
            for (int lane = 0; lane < w; ++lane) {
                tile[lane].set(where.row[lane] < 0 ? P{} : rows[where.row[lane]].get());
                if (where.row[lane] >= 0) rows[where.row[lane]].set(Packet<T>{});
            }
            transpose(tile, tile);
            for (int i = 0; i < w; ++i) tile[i].set(tile[i].times_conj(where.phase));
        }
        pad(t, input);
        for (Index coset = 0; coset < t.cosets; ++coset) {
            AddConjProduct<T> sink{spectrum + coset * t.size, P::at(s.responses) + round * t.points + coset * t.size};
            forward(t, coset, input, cells, sink);
        }
    }
    if (!any) return;

    adjoint(t, spectrum, cells, output, Unchanged<T>{});
    clear(output, t.span, chunks * w);
    for (Index chunk = 0; chunk < chunks; ++chunk) {
        P *tile = output + chunk * w, *rows = packets(unit, chunk) + first_row;
        transpose(tile, tile);
        for (int lane = 0; lane < w; ++lane) {
            P& row = rows[lane & (s.rows_per_tile - 1)];
            row.set(row + tile[lane].get());
        }
    }
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
