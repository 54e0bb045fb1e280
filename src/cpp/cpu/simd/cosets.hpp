// The passes of one coset of a tile's transform, and their adjoints.
//
// With zero padding, the first decimation steps need no arithmetic, and leave independent short transforms: the
// *cosets*. A coset that exceeds the L1 cache is processed depth first, in *leaves* that fit. A caller can then use a
// leaf and run its adjoint while it is still in the cache.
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

// Runs the passes that this leaf needs and no earlier leaf has run, except the last pass. Returns the last pass's
// input.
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

// Runs in place the adjoints of the passes from `level` down that a leaf completes, but never the first.
template <class T>
GOFDM_INLINE void adjoint_passes(const TransformTables<T>& t, Leaf leaf, int level, Packet<T>* cells) {
    for (; level > 0; --level) {
        const Index block = larger(t.passes[level - 1].length, leaf.end - leaf.begin);
        if (block > leaf.end - leaf.begin && leaf.end % block != 0) break;
        any_pass<true>(t.passes[level], leaf.coset * t.size, leaf.end - block, leaf.end, cells, Store<T>{cells});
    }
}

// Multiplies a leaf's cells by factor(index), and runs in place the adjoint of every pass but the first that the leaf
// completes.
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
    adjoint_passes(t, leaf, level, cells);
}

template <class T>
struct Unchanged {
    GOFDM_INLINE Packet<T> operator()(Index, Packet<T> value) const { return value.get(); }
};

// Pads a tile whose chunks have been written with the zeros that `forward` reads.
template <class T>
GOFDM_INLINE void pad(const TransformTables<T>& t, Packet<T>* in) {
    if (!t.inner) clear(in, t.span, t.pass_count > 1 && t.passes[0].radix == 4 ? 3 * t.passes[0].length : t.size);
}

template <class T>
struct Accumulate {
    Packet<T>* data;
    Vector<T> keep;
    GOFDM_INLINE void operator()(Index i, int, Packet<T> value) const { data[i].set(data[i] * keep + value); }
};

// out = keep·out + the adjoint of a coset's first pass.
template <class T>
GOFDM_INLINE void adjoint_first_pass(const TransformTables<T>& t, Index coset, Packet<T>* cells, Packet<T>* out,
                                     T keep) {
    if (keep == 0) return first_pass<true>(t, coset * t.size, cells, Store<T>{out});
    first_pass<true>(t, coset * t.size, cells, Accumulate<T>{out, splat(keep)});
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
