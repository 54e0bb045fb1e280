// The arrivals of a tile of symbols, each a short convolution over the band, and their adjoint.
#pragma once

#include "cpu/simd/fft.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// Calls body(packet of `unit`, packet of `shifted`) all over a round whose symbols arrive unchanged.
template <class T, class Body>
GOFDM_INLINE void for_unchanged(const SourceTile<T>& d, const Round<T>& round, Slab<T> unit, Slab<T> shifted,
                                Body body) {
    for (Index chunk = 0; chunk < chunks_of<T>(d.transform->span); ++chunk) {
        Packet<T>*own = packets(unit, chunk) + d.first_row, *copies = packets(shifted, chunk);
        for (int lane = 0; lane < lanes<T>; ++lane) {
            if (round.rows[lane] >= 0) body(own[lane & (d.rows - 1)], copies[round.rows[lane]]);
        }
    }
}

template <class T>
GOFDM_INLINE Packet<T> phases_of(const Round<T>& round) {
    Packet<T> phases;
    __builtin_memcpy(&phases, round.phases, sizeof phases);
    return phases;
}

template <class T>
void shift(const SourceTile<T>& d, Slab<T> unit, Slab<T> shifted, const Scratch<T>& scratch) {
    using P = Packet<T>;
    constexpr int w = lanes<T>;
    const TransformTables<T>& t = *d.transform;
    const Index chunks = chunks_of<T>(t.span);
    P *input = P::at(scratch.input), *cells = P::at(scratch.cells), *output = P::at(scratch.output);
    T* spectrum = d.spectrum ? d.spectrum : scratch.spectrum;
    bool needed = d.spectrum != nullptr;
    for (Index r = 0; r < d.round_count; ++r) needed |= d.rounds[r].responses != nullptr;
    for (Index chunk = 0; needed && chunk < chunks; ++chunk) {
        const P* rows = packets(unit, chunk) + d.first_row;
        transpose_between<T>([rows, mask = d.rows - 1](int lane) { return rows + (lane & mask); },
                             [tile = input + chunk * w](int i) { return tile + i; });
    }
    if (needed) transform(t, scratch, spectrum);
    for (Index r = 0; r < d.round_count; ++r) {
        const Round<T> round = d.rounds[r];  // a local copy, so that the compiler need not assume aliasing
        if (!round.responses) {
            for_unchanged(d, round, unit, shifted, [](const P& own, P& copy) { copy.set(own.get()); });
            continue;
        }
        const P *response = P::at(round.responses), phases = phases_of(round);
        adjoint(t, P::at(spectrum), cells, output, [response](Index i, P x) { return x.held() * response[i].held(); });
        clear(output, t.span, chunks * w);
        for (Index chunk = 0; chunk < chunks; ++chunk) {
            P *tile = output + chunk * w, *rows = packets(shifted, chunk);
            prefetch<true>(rows + chunks_ahead * shifted.stride + round.rows[0], w);
            for (int i = 0; i < w; ++i) tile[i].set(tile[i] * phases);
            transpose_between<T>(
                [tile](int i) { return tile + i; },
                [&](int lane) { return round.rows[lane] < 0 ? tile + lane : rows + round.rows[lane]; });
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
void shift_adjoint(const SourceTile<T>& d, Slab<T> unit, Slab<T> shifted, const unsigned char* touched,
                   const Scratch<T>& scratch) {
    using P = Packet<T>;
    constexpr int w = lanes<T>;
    const TransformTables<T>& t = *d.transform;
    const Index chunks = chunks_of<T>(t.span);
    P *input = P::at(scratch.input), *cells = P::at(scratch.cells), *output = P::at(scratch.output);
    P* spectrum = P::at(d.spectrum ? d.spectrum : scratch.spectrum);
    bool any = d.spectrum != nullptr;
    for (Index r = 0; r < d.round_count; ++r) {
        if (!touched[r]) continue;
        const Round<T> round = d.rounds[r];
        if (!round.responses) {
            for_unchanged(d, round, unit, shifted, [](P& own, P& copy) {
                own.set(own + copy.get());
                copy.set(P{});
            });
            continue;
        }
        if (!any) clear(spectrum, 0, t.points);
        any = true;
        const P phases = phases_of(round);
        for (Index chunk = 0; chunk < chunks; ++chunk) {
            P *tile = input + chunk * w, *rows = packets(shifted, chunk);
            prefetch<true>(rows + chunks_ahead * shifted.stride + round.rows[0], w);
            for (int lane = 0; lane < w; ++lane) {
                tile[lane].set(round.rows[lane] < 0 ? P{} : rows[round.rows[lane]].get());
                if (round.rows[lane] >= 0) rows[round.rows[lane]].set(Packet<T>{});
            }
            transpose(tile, tile);
            for (int i = 0; i < w; ++i) tile[i].set(tile[i].times_conj(phases));
        }
        pad(t, input);
        for (Index coset = 0; coset < t.cosets; ++coset) {
            AddConjProduct<T> sink{spectrum + coset * t.size, P::at(round.responses) + coset * t.size};
            forward(t, coset, input, cells, sink);
        }
    }
    if (!any) return;

    adjoint(t, spectrum, cells, output, Unchanged<T>{});
    clear(output, t.span, chunks * w);
    for (Index chunk = 0; chunk < chunks; ++chunk) {
        P *tile = output + chunk * w, *rows = packets(unit, chunk) + d.first_row;
        transpose(tile, tile);
        for (int lane = 0; lane < w; ++lane) {
            P& row = rows[lane & (d.rows - 1)];
            row.set(row + tile[lane].get());
        }
    }
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
