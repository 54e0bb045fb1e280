// The transform of a tile and its adjoint.
//
// Zero padding makes the first splits free, which leaves the cosets. A coset that outgrows the first-level cache goes
// depth first, in *leaves* that do fit, so that a caller can work on a leaf and send it back while it is there.
#pragma once

#include "cpu/simd/passes.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

template <class T>
GOFDM_INLINE Index leaf_size(const TransformTables<T>& t) {
    constexpr Index cached_packets = 20 * 1024 / sizeof(Packet<T>);
    Index size = t.size;
    for (int level = 0; size > cached_packets && level + 1 < t.pass_count; ++level) size = t.passes[level].length;
    return size;
}

// The packets from `begin` to `end` of a coset.
struct Leaf {
    Index coset, begin, end;
};

template <class T, class Body>
GOFDM_INLINE void for_each_leaf(const TransformTables<T>& t, Index coset, const Body& body) {
    for (Index size = leaf_size(t), begin = 0; begin < t.size; begin += size) body(Leaf{coset, begin, begin + size});
}

// All passes but the last that this leaf is the first to need. Returns the last pass's input.
template <class T>
const Packet<T>* leading_passes(const TransformTables<T>& t, Leaf leaf, const Packet<T>* in, Packet<T>* cells) {
    if (t.pass_count == 1) return in;
    const Index start = leaf.coset * t.size;
    if (leaf.begin == 0) first_pass<false>(t, start, in, Store<T>{cells});
    for (int level = 1; level + 1 < t.pass_count; ++level) {
        const Index block = larger(t.passes[level - 1].length, leaf.end - leaf.begin);
        if (block > leaf.end - leaf.begin && leaf.begin % block != 0) continue;
        any_pass<false>(t.passes[level], start, leaf.begin, leaf.begin + block, cells, Store<T>{cells});
    }
    return cells;
}

template <class T, class Sink>
void forward_passes(const TransformTables<T>& t, Leaf leaf, const Packet<T>* in, Packet<T>* cells, Sink& sink) {
    in = leading_passes(t, leaf, in, cells);
    const Pass<T>& last = t.passes[t.pass_count - 1];
    Sink local = sink;  // a copy that the compiler can keep in registers
    if (last.radix == 4) {
        run_pass<4, false, 1>(last, leaf.coset * t.size, leaf.begin, leaf.end, in, local);
    } else {
        any_pass<false>(last, leaf.coset * t.size, leaf.begin, leaf.end, in, Store<T>{cells});
        for (Index i = leaf.begin; i < leaf.end; ++i) local(i, 0, cells[i].get());
    }
    sink = local;
}

// Multiplies a leaf's cells by factor(index), and undoes in place every pass but the first that the leaf completes.
template <class T, class Factor>
void adjoint_leaf(const TransformTables<T>& t, Leaf leaf, const Packet<T>* in, Packet<T>* cells, Factor factor) {
    using P = Packet<T>;
    const Index start = leaf.coset * t.size;
    int level = t.pass_count - 1;
    if (level > 0 && t.passes[level].radix == 4) {
        const T* twiddles = t.passes[level--].twiddles + 6 * ((start + leaf.begin) / 4);
        for (Index i = leaf.begin; i < leaf.end; i += 4, twiddles += 6) {
            P x[4];
            GOFDM_UNROLL
            for (int leg = 0; leg < 4; ++leg) x[leg].set(factor(i + leg, in[i + leg].get()));
            const P w[] = {P::broadcast(twiddles), P::broadcast(twiddles + 2), P::broadcast(twiddles + 4)};
            adjoint_butterfly<4>(x, w);
            GOFDM_UNROLL
            for (int leg = 0; leg < 4; ++leg) cells[i + leg].set(x[leg].get());
        }
    } else {
        for (Index i = leaf.begin; i < leaf.end; ++i) cells[i].set(factor(i, in[i].get()));
    }
    for (; level > 0; --level) {
        const Index block = larger(t.passes[level - 1].length, leaf.end - leaf.begin);
        if (block > leaf.end - leaf.begin && leaf.end % block != 0) break;
        any_pass<true>(t.passes[level], start, leaf.end - block, leaf.end, cells, Store<T>{cells});
    }
}

template <class T>
struct Unchanged {
    GOFDM_INLINE Packet<T> operator()(Index, Packet<T> value) const { return value.get(); }
};

// Bluestein's convolution: the first `count` values of `in` go in, and the result comes out in `cells`.
template <bool Adjoint, class T>
void chirp_convolve(const TransformTables<T>& t, const Packet<T>* in, Index count, Packet<T>* cells) {
    const auto times = [](Packet<T> x, const T* complex) {
        return Adjoint ? x.times_conj(Packet<T>::broadcast(complex)) : x * Packet<T>::broadcast(complex);
    };
    for (Index i = 0; i < count; ++i) cells[i].set(times(in[i].get(), t.chirp + 2 * i));
    clear(cells, count, t.inner->size);
    Store<T> store{cells};
    const auto filter = [times, taps = t.filter](Index i, Packet<T> x) { return times(x.get(), taps + 2 * i); };
    for_each_leaf(*t.inner, 0, [&](Leaf leaf) {
        forward_passes(*t.inner, leaf, cells, cells, store);
        adjoint_leaf(*t.inner, leaf, cells, cells, filter);
    });
    first_pass<true>(*t.inner, 0, cells, store);
    for (Index i = 0; i < (Adjoint ? t.span : t.points); ++i) cells[i].set(times(cells[i].get(), t.chirp + 2 * i));
}

// Pads a tile whose chunks have been written with the zeros that `forward` reads.
template <class T>
GOFDM_INLINE void pad(const TransformTables<T>& t, Packet<T>* in) {
    if (!t.inner) clear(in, t.span, t.pass_count > 1 && t.passes[0].radix == 4 ? 3 * t.passes[0].length : t.size);
}

// Hands the cells of a leaf to sink(index, leg, value). Legs 0 to 3 alternate, for sinks that reduce.
// The leaves of a coset must come in order.
template <class T, class Sink>
void forward_leaf(const TransformTables<T>& t, Leaf leaf, const Packet<T>* in, Packet<T>* cells, Sink& sink) {
    if (!t.inner) return forward_passes(t, leaf, in, cells, sink);
    chirp_convolve<false>(t, in, t.span, cells);
    for (Index i = 0; i < t.size; ++i) sink(i, 0, cells[i].get());
}

template <class T, class Sink>
GOFDM_INLINE void forward(const TransformTables<T>& t, Index coset, const Packet<T>* in, Packet<T>* cells, Sink& sink) {
    for_each_leaf(t, coset, [&](Leaf leaf) { forward_leaf(t, leaf, in, cells, sink); });
}

template <class T>
struct Accumulate {
    Packet<T>* data;
    Vector<T> keep;
    GOFDM_INLINE void operator()(Index i, int, Packet<T> value) const { data[i].set(data[i] * keep + value); }
};

// After `adjoint_leaf` on all its leaves: out = keep·out + the adjoint of the coset. With a `keep` of 0, `out` may hold
// anything before. Only its first `span` packets mean anything afterwards.
template <class T>
void finish_adjoint(const TransformTables<T>& t, Index coset, Packet<T>* cells, Packet<T>* out, T keep) {
    if (t.inner) {
        chirp_convolve<true>(t, cells, t.points, cells);
        for (Index i = 0; i < t.span; ++i) out[i].set(cells[i].get());
    } else if (keep == 0) {
        first_pass<true>(t, coset * t.size, cells, Store<T>{out});
    } else {
        first_pass<true>(t, coset * t.size, cells, Accumulate<T>{out, splat(keep)});
    }
}

// The adjoint of all cosets of a spectrum, whose cells are first multiplied by factor(index).
template <class T, class Factor>
void adjoint(const TransformTables<T>& t, const Packet<T>* spectrum, Packet<T>* cells, Packet<T>* out, Factor factor) {
    for (Index coset = 0; coset < t.cosets; ++coset) {
        const auto within = [factor, first = coset * t.size](Index i, Packet<T> x) {
            return factor(first + i, x.get());
        };
        for_each_leaf(t, coset, [&](Leaf leaf) { adjoint_leaf(t, leaf, spectrum + coset * t.size, cells, within); });
        finish_adjoint(t, coset, cells, out, T(coset > 0));
    }
}

template <class T>
void transform(const TransformTables<T>& t, const Scratch<T>& scratch, T* output) {
    Packet<T>* in = Packet<T>::at(scratch.input);
    pad(t, in);
    for (Index coset = 0; coset < t.cosets; ++coset) {
        Store<T> store{Packet<T>::at(output) + coset * t.size};
        forward(t, coset, in, Packet<T>::at(scratch.cells), store);
    }
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
