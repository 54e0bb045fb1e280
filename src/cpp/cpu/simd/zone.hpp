// The cells of a zone for a tile of rows, and their adjoint. ../../zone.hpp has the method.
#pragma once

#include "cpu/simd/cosets.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// A zone's `cells` buffer holds its cells, then its nodes, then one coset of the inner transform, then the tapered
// input.
template <class T>
struct ZoneParts {
    Packet<T>*nodes, *coset, *tapered;
    GOFDM_INLINE ZoneParts(const TransformTables<T>& t, Packet<T>* cells)
        : nodes(cells + t.size), coset(nodes + t.zone->node_count), tapered(coset + t.inner->size) {}
};

template <class T>
void find_zone_nodes(const TransformTables<T>& t, const Packet<T>* in, ZoneParts<T> parts) {
    using P = Packet<T>;
    const ZoneTransform<T> z = *t.zone;
    for (Index i = 0; i < t.span; ++i) parts.tapered[i].set(in[i] * splat(z.tapers[i]));
    pad(*t.inner, parts.tapered);
    const ZoneNode<T>* node = z.nodes;
    for (Index coset = 0; coset < t.inner->cosets; ++coset) {
        for_each_leaf(*t.inner, coset, [&](Leaf leaf) {
            leading_passes(*t.inner, leaf, parts.tapered, parts.coset);
            for (; node < z.nodes + z.coset_ends[coset] && node->block < leaf.end; ++node) {
                const P* x = parts.coset + node->block;
                const P even =
                    (x[0].held() * P::broadcast(node->factors)).plus(x[2].held(), P::broadcast(node->factors + 4));
                const P odd =
                    (x[1].held() * P::broadcast(node->factors + 2)).plus(x[3].held(), P::broadcast(node->factors + 6));
                parts.nodes[node->node].set(even + odd.get());
            }
        });
    }
}

// `Width` is the kernel's where that is known to the compiler, and otherwise 0.
template <int Width, class T, class Sink>
GOFDM_INLINE void interpolate_zone(const TransformTables<T>& t, const Packet<T>* nodes, Sink& sink) {
    const ZoneTransform<T> z = *t.zone;
    const Index width = Width ? Width : z.width;
    const T* taps = z.taps;
    Sink local = sink;  // a copy that the compiler can keep in registers
    for (Index cell = 0, count = t.size; cell < count; ++cell, taps += width) {
        const Packet<T>* from = nodes + z.starts[cell];
        Packet<T> sum = from[0] * splat(taps[0]);
        GOFDM_UNROLL
        for (Index i = 1; i < width; ++i) sum.set(sum + from[i] * splat(taps[i]));
        local(cell, 0, sum.get());
    }
    sink = local;
}

template <class T, class Sink>
void cells_from_nodes(const TransformTables<T>& t, ZoneParts<T> parts, Sink& sink) {
    if (sizeof(T) == 4 && t.zone->width == 1) return interpolate_zone<1>(t, parts.nodes, sink);
    if (sizeof(T) == 4 && t.zone->width == 7) return interpolate_zone<7>(t, parts.nodes, sink);
    if (sizeof(T) == 4 && t.zone->width == 8) return interpolate_zone<8>(t, parts.nodes, sink);
    interpolate_zone<0>(t, parts.nodes, sink);
}

template <class T, class Sink>
void forward_zone(const TransformTables<T>& t, const Packet<T>* in, Packet<T>* cells, Sink& sink) {
    const ZoneParts<T> parts(t, cells);
    find_zone_nodes(t, in, parts);
    cells_from_nodes(t, parts, sink);
}

template <class T>
void adjoint_zone(const TransformTables<T>& t, Packet<T>* cells, Packet<T>* out) {
    using P = Packet<T>;
    const ZoneTransform<T> z = *t.zone;
    const ZoneParts<T> parts(t, cells);
    const TransformTables<T>& inner = *t.inner;
    clear(parts.nodes, 0, z.node_count);
    for (Index cell = 0; cell < t.size; ++cell) {
        const P value = cells[cell].held();
        P* to = parts.nodes + z.starts[cell];
        for (Index i = 0; i < z.width; ++i) to[i].set(to[i] + value * splat(z.taps[cell * z.width + i]));
    }
    const ZoneNode<T>* node = z.nodes;
    for (Index coset = 0; coset < inner.cosets; ++coset) {
        for_each_leaf(inner, coset, [&](Leaf leaf) {
            clear(parts.coset, leaf.begin, leaf.end);
            for (; node < z.nodes + z.coset_ends[coset] && node->block < leaf.end; ++node) {
                const P value = parts.nodes[node->node].held();
                P* x = parts.coset + node->block;
                GOFDM_UNROLL
                for (int i = 0; i < 4; ++i) x[i].set(x[i].plus_conj(value, P::broadcast(node->factors + 2 * i)));
            }
            adjoint_passes(inner, leaf, inner.pass_count - 2, parts.coset);
        });
        adjoint_first_pass(inner, coset, parts.coset, parts.tapered, T(coset > 0));
    }
    for (Index i = 0; i < t.span; ++i) out[i].set(parts.tapered[i] * splat(z.tapers[i]));
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
