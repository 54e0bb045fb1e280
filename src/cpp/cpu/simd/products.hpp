// The matched-filter outputs Σk X′P·conj(XQ) on the band, and their adjoint.
#pragma once

#include "cpu/simd/vector.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// The rows that fill one 128-bit part of a tile's vectors. The pointers are for the first chunk.
template <class T>
struct Part {
    const Packet<T>*left[part_lanes<T>], *right[part_lanes<T>];
    T* out;
    unsigned offsets;  // a bit for each row that has the one view of a route that is not split
    bool shared;       // all rows have the same left
};

template <bool Shared, class T>
GOFDM_INLINE void multiply_part(const Part<T>& part, const Correlation<T>& c, Index chunk) {
    constexpr int count = part_lanes<T>;
    const Packet<T>*a[count], *b[count];
    Packet<T> sums[count], x{};
    GOFDM_UNROLL
    for (int i = 0; i < count; ++i) {
        a[i] = part.left[i] + chunk * c.shifted.stride, b[i] = part.right[i] + chunk * c.unit.stride;
        if (!Shared || i == 0) x.set(a[i]->held());
        sums[i].set(x.times_conj(b[i]->held()));
    }
    for (Index k = 1; k < c.symbols; ++k) {
        GOFDM_UNROLL
        for (int i = 0; i < count; ++i) {
            if (!Shared || i == 0) x.set(a[i][k].held());
            sums[i].set(sums[i].plus_conj(x, b[i][k].held()));
        }
    }
    if (part.offsets != 0) {
        GOFDM_UNROLL
        for (int i = 0; i < count; ++i) {
            if (part.offsets >> i & 1) sums[i].set(sums[i] * packets(c.ramps, chunk)->get());
        }
    }
    Vector<T> re[count], im[count];
    GOFDM_UNROLL
    for (int i = 0; i < count; ++i) re[i] = sums[i].re, im[i] = sums[i].im;
    T* out = part.out + 2 * lanes<T> * lanes<T> * chunk;
    store_lanes(re, out);
    store_lanes(im, out + lanes<T>);
}

// All the tiles take one chunk before the next, in order of Q, so that a chunk of XQ is fetched once for all of them.
// The last tile's spare lanes repeat the last row, which changes no peak.
template <class T>
void multiply(const Correlation<T>& correlation, const Pair* pairs, Index count, Index span,
              const Scratch<T>& scratch) {
    constexpr int w = lanes<T>, rows = part_lanes<T>;
    const Correlation<T> c = correlation;  // a local copy, so that the compiler need not assume aliasing
    const auto left_of = [&](const Pair& p) { return packets(c.shifted, 0) + p.arrival * c.symbols; };
    Part<T> parts[max_input_tiles * w / rows];
    Part<T>* const end = parts + chunks_of<T>(count) * (w / rows);
    for (Index first = 0; parts + first / rows < end; first += rows) {
        Part<T> part{{}, {}, scratch.input + first / w * scratch.input_step + first % w, 0, false};
        for (int i = 0; i < rows; ++i) {
            const Pair& pair = pairs[first + i < count ? first + i : count - 1];
            part.left[i] = left_of(pair);
            part.right[i] = packets(c.unit, 0) + pair.receiver * c.symbols;
            part.offsets |= unsigned(pair.view >= 0) << i;
        }
        part.shared = part.left[0] == part.left[rows - 1];  // rows are sorted, so those between are equal too
        Part<T>* place = parts + first / rows;
        for (; place > parts && place[-1].right[0] > part.right[0]; --place) place[0] = place[-1];
        *place = part;
    }

    // Each part prefetches its share of the next chunk, whose stride is too long for the hardware prefetcher.
    const Packet<T>*first_left = left_of(pairs[0]), *first_right = parts[0].right[0];
    const Index lefts = left_of(pairs[count - 1]) + c.symbols - first_left;
    const Index rights = (count < c.groups ? count : c.groups) * c.symbols;
    const Index left_share = (lefts - 1) / (end - parts) + 1, right_share = (rights - 1) / (end - parts) + 1;
    for (Index chunk = 0; chunk < chunks_of<T>(span); ++chunk) {
        const Packet<T>* next_left = first_left + (chunk + 1) * c.shifted.stride;
        const Packet<T>* next_right = first_right + (chunk + 1) * c.unit.stride;
        for (const Part<T>* part = parts; part < end; ++part, next_left += left_share, next_right += right_share) {
            prefetch(next_left, left_share);
            prefetch(next_right, right_share);
            if (part->shared) {
                multiply_part<true>(*part, c, chunk);
            } else {
                multiply_part<false>(*part, c, chunk);
            }
        }
    }
}

// Rows with one arrival, whose gradient stays in registers while they pass.
template <class T>
struct RowRun {
    static constexpr int most = 32;
    Packet<T> weights[most];
    Index right[most];  // in bytes
    Index left;
    int count;
};

template <int Symbols, class T>
GOFDM_INLINE void backpropagate_symbols(const RowRun<T>& run, const Packet<T>* shifted, const Packet<T>* unit,
                                        Packet<T>* shifted_gradient, Packet<T>* unit_gradient) {
    using P = Packet<T>;
    P x[Symbols], sum[Symbols];
    GOFDM_UNROLL
    for (int k = 0; k < Symbols; ++k) {
        x[k].set(shifted[k].get());
        sum[k].set(shifted_gradient[k].get());
    }
    for (int row = 0, count = run.count; row < count; ++row) {
        const P weight = run.weights[row].held();
        const P* other = reinterpret_cast<const P*>(reinterpret_cast<const char*>(unit) + run.right[row]);
        P* by_other = reinterpret_cast<P*>(reinterpret_cast<char*>(unit_gradient) + run.right[row]);
        GOFDM_UNROLL
        for (int k = 0; k < Symbols; ++k) {
            sum[k].set(sum[k].plus(weight, other[k].held()));
            by_other[k].set(by_other[k].plus_conj(x[k], weight));
        }
    }
    GOFDM_UNROLL
    for (int k = 0; k < Symbols; ++k) shifted_gradient[k].set(sum[k]);
}

template <class T>
void backpropagate(const Correlation<T>& c, const Backpropagation<T>& b, Index chunk, Index first_symbol,
                   Index last_symbol) {
    using P = Packet<T>;
    const P *weights = packets(b.weights, chunk), *shifted = packets(c.shifted, chunk), *unit = packets(c.unit, chunk);
    P *shifted_gradient = packets(b.shifted_gradient, chunk), *unit_gradient = packets(b.unit_gradient, chunk);
    const Index symbols = c.symbols, last_row = b.last_row;
    const Pair* pairs = b.pairs;
    const T* factors = b.factors;
    RowRun<T> run;
    for (Index row = b.first_row; row < last_row;) {
        const Index arrival = pairs[row].arrival, left = arrival * symbols;
        prefetch(shifted + left + symbols + first_symbol, last_symbol - first_symbol);
        prefetch(shifted_gradient + left + symbols + first_symbol, last_symbol - first_symbol);
        int count = 0;
        do {
            prefetch(weights + row + run.most, 1);
            run.weights[count].set(weights[row] * splat(factors[std::size_t(row) / lanes<T>]));
            run.right[count++] = pairs[row].receiver * symbols * Index(sizeof(P));
        } while (++row < last_row && count < run.most && pairs[row].arrival == arrival);
        run.count = count;
        Index k = first_symbol;
        for (; k + 2 <= last_symbol; k += 2) {
            backpropagate_symbols<2>(run, shifted + left + k, unit + k, shifted_gradient + left + k, unit_gradient + k);
        }
        if (k < last_symbol) {
            backpropagate_symbols<1>(run, shifted + left + k, unit + k, shifted_gradient + left + k, unit_gradient + k);
        }
    }
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
