// The transform of a lone row, which would leave all but one lane of a tile idle.
//
// One decimation-in-frequency step of radix W splits the row into W shorter rows, one in each lane. Lane l then gives
// the bins that are congruent to l modulo W, so a packet of the result holds W consecutive bins.
#pragma once

#include "cpu/simd/fft.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// The DFT of N packets, which lie `Step` apart in `in`, or its adjoint. `roots` are the W-th roots of unity.
template <int N, int Step, bool Adjoint, class T>
GOFDM_INLINE void dft_of_packets(const Packet<T>* in, Packet<T>* out, const T* roots) {
    if constexpr (N <= 4) {
        GOFDM_UNROLL
        for (int i = 0; i < N; ++i) out[i].set(in[i * Step].get());
        small_dft<N, Adjoint>(out);
    } else {
        dft_of_packets<N / 2, 2 * Step, Adjoint>(in, out, roots);
        dft_of_packets<N / 2, 2 * Step, Adjoint>(in + Step, out + N / 2, roots);
        GOFDM_UNROLL
        for (int i = 0; i < N / 2; ++i) {
            const Packet<T> root = Packet<T>::broadcast(roots + 2 * i * Step), even = out[i].get();
            const Packet<T> odd = Adjoint ? out[i + N / 2].times_conj(root) : out[i + N / 2] * root;
            out[i].set(even + odd);
            out[i + N / 2].set(even - odd);
        }
    }
}

// Makes the input tile from the row's chunks, which load(chunk) gives.
template <class T, class Load>
void split_row(const LoneTables<T>& t, const Load& load, Packet<T>* tile) {
    constexpr int w = lanes<T>;
    const Index chunks = chunks_of<T>(t.span), each = chunks_of<T>(t.tile->span);
    for (Index chunk = 0; chunk < each; ++chunk) {
        Packet<T> parts[w], *rows = tile + chunk * w;
        for (int i = 0; i < w; ++i) parts[i].set(chunk + i * each < chunks ? load(chunk + i * each) : Packet<T>{});
        dft_of_packets<w, 1, false>(parts, rows, t.roots);
        for (int lane = 1; lane < w; ++lane) rows[lane].set(rows[lane] * Packet<T>::at(t.twiddles)[chunk * w + lane]);
        transpose(rows, rows);
    }
}

// The adjoint of `split_row`, which hands the row's chunks to store(chunk, packet).
template <class T, class Store>
void join_row(const LoneTables<T>& t, Packet<T>* tile, const Store& store) {
    constexpr int w = lanes<T>;
    const Index chunks = chunks_of<T>(t.span), each = chunks_of<T>(t.tile->span);
    clear(tile, t.tile->span, each * w);
    for (Index chunk = 0; chunk < each; ++chunk) {
        Packet<T> parts[w], *rows = tile + chunk * w;
        transpose(rows, rows);
        for (int lane = 1; lane < w; ++lane)
            rows[lane].set(rows[lane].times_conj(Packet<T>::at(t.twiddles)[chunk * w + lane].get()));
        dft_of_packets<w, 1, true>(rows, parts, t.roots);
        if (chunk == (chunks - 1) % each) {  // the padding of the last chunk must stay zero
            Packet<T>& last = parts[(chunks - 1) / each];
            for (Index lane = t.span - (chunks - 1) * w; lane < w; ++lane) last.re[lane] = last.im[lane] = 0;
        }
        for (int i = 0; i < w && chunk + i * each < chunks; ++i) store(chunk + i * each, parts[i].get());
    }
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
