// Real and complex vectors of GOFDM_VECTOR_BYTES bytes, on the vector extensions of GCC and Clang.
#pragma once

#include <utility>

#include "cpu/kernels.hpp"

#define GOFDM_INLINE inline __attribute__((always_inline))
#define GOFDM_UNROLL _Pragma("GCC unroll 16")

namespace gofdm::core::cpu::GOFDM_ISA {

template <class T>
struct VectorOf {
    typedef T type __attribute__((vector_size(GOFDM_VECTOR_BYTES)));
    typedef T unaligned __attribute__((vector_size(GOFDM_VECTOR_BYTES), aligned(sizeof(T))));
};

template <class T>
using Vector = typename VectorOf<T>::type;

template <class T>
constexpr int lanes = GOFDM_VECTOR_BYTES / sizeof(T);

template <class T>
GOFDM_INLINE Vector<T> splat(T value) {
    return value - Vector<T>{};
}

template <class V>
GOFDM_INLINE V larger(V a, V b) {
    return a > b ? a : b;
}

template <class T>
struct Packet {
    Vector<T> re, im;

    static GOFDM_INLINE Packet* at(T* data) { return reinterpret_cast<Packet*>(data); }
    static GOFDM_INLINE const Packet* at(const T* data) { return reinterpret_cast<const Packet*>(data); }
    static GOFDM_INLINE Packet broadcast(const T* complex) { return {splat(complex[0]), splat(complex[1])}; }

    // Whole-struct copies can become memcpy calls in narrow pieces, so loads and stores go by member.
    GOFDM_INLINE Packet get() const { return {re, im}; }
    // The same, for a value that is used twice: GCC would load it twice, and the loads would then limit the speed.
    GOFDM_INLINE Packet held() const {
        Vector<T> real = re, imaginary = im;
#if defined(__AVX512F__) || (defined(__AVX2__) && GOFDM_VECTOR_BYTES == 32)
        asm("" : "+v"(real), "+v"(imaginary));
#endif
        return {real, imaginary};
    }
    GOFDM_INLINE void set(Packet value) {
        re = value.re;
        im = value.im;
    }

    GOFDM_INLINE Vector<T> power() const { return re * re + im * im; }
    GOFDM_INLINE Packet operator+(Packet b) const { return {re + b.re, im + b.im}; }
    GOFDM_INLINE Packet operator-(Packet b) const { return {re - b.re, im - b.im}; }
    GOFDM_INLINE Packet operator*(Vector<T> s) const { return {re * s, im * s}; }
    GOFDM_INLINE Packet operator*(Packet b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
    GOFDM_INLINE Packet times_conj(Packet b) const { return {re * b.re + im * b.im, im * b.re - re * b.im}; }
    // this + a·b and this + a·conj(b), as four fused multiply-adds
    GOFDM_INLINE Packet plus(Packet a, Packet b) const {
        return {(re + a.re * b.re) - a.im * b.im, (im + a.re * b.im) + a.im * b.re};
    }
    GOFDM_INLINE Packet plus_conj(Packet a, Packet b) const {
        return {(re + a.re * b.re) + a.im * b.im, (im + a.im * b.re) - a.re * b.im};
    }
    // this ∓ j·b
    GOFDM_INLINE Packet minus_j(Packet b) const { return {re + b.im, im - b.re}; }
    GOFDM_INLINE Packet plus_j(Packet b) const { return {re - b.im, im + b.re}; }
};

template <class T>
GOFDM_INLINE Packet<T>* packets(Slab<T> slab, Index chunk) {
    return Packet<T>::at(slab.data) + chunk * slab.stride;
}

template <class T>
GOFDM_INLINE Index chunks_of(Index span) {
    return (span + lanes<T> - 1) / lanes<T>;
}

// Picks from the 2W lanes of a and b. `Pattern::source(i)` names the lane that goes to lane i.
template <class Pattern, class V, int... I>
GOFDM_INLINE V shuffle(V a, V b, std::integer_sequence<int, I...>) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, Pattern::source(I)...);
#else
    return __builtin_shuffle(a, b, decltype(a > b){Pattern::source(I)...});
#endif
}

template <int Block>
struct Neighbour {
    static constexpr int source(int i) { return i ^ Block; }
};

// Joins all lanes in pairs, then the pairs, and so on, which is several times faster than one lane after another.
template <class T, int Block = lanes<T> / 2, class Join>
GOFDM_INLINE T across_lanes(Vector<T> v, const Join& join) {
    v = join(v, shuffle<Neighbour<Block>>(v, v, std::make_integer_sequence<int, lanes<T>>{}));
    if constexpr (Block > 1) return across_lanes<T, Block / 2>(v, join);
    return v[0];
}

template <class T>
GOFDM_INLINE T largest_lane(Vector<T> v) {
    return across_lanes<T>(v, [](Vector<T> a, Vector<T> b) { return larger(a, b); });
}

template <class T>
GOFDM_INLINE double lane_sum(Vector<T> v) {
    return across_lanes<T>(v, [](Vector<T> a, Vector<T> b) { return a + b; });
}

// Interleaves the low or high halves of each 128-bit part of `Part` lanes.
template <int W, int Part, int High>
struct Zip {
    static constexpr int source(int i) { return i % 2 * W + i / Part * Part + High * Part / 2 + i % Part / 2; }
};

// Takes the even or odd blocks of both vectors.
template <int W, int Block, int High>
struct Swap {
    static constexpr int source(int i) { return (i & Block ? W + i - Block : i) + High * Block; }
};

template <class T, int Block>
GOFDM_INLINE void swap_blocks(Vector<T>* v) {
    constexpr int w = lanes<T>;
    if constexpr (Block < w) {
        constexpr auto all = std::make_integer_sequence<int, w>{};
        GOFDM_UNROLL
        for (int i = 0; i < w; ++i) {
            if (i & Block) continue;
            const Vector<T> a = v[i], b = v[i + Block];
            v[i] = shuffle<Swap<w, Block, 0>>(a, b, all);
            v[i + Block] = shuffle<Swap<w, Block, 1>>(a, b, all);
        }
        swap_blocks<T, 2 * Block>(v);
    }
}

// The lanes in 128 bits, within which shuffles are cheap.
template <class T>
constexpr int part_lanes = 16 / sizeof(T);

// Transposes each 128-bit part of `part_lanes` vectors.
template <class T>
GOFDM_INLINE void transpose_parts(Vector<T>* v) {
    constexpr int w = lanes<T>, part = part_lanes<T>;
    constexpr auto all = std::make_integer_sequence<int, w>{};
    GOFDM_UNROLL
    for (int round = 0; round < part / 2; ++round) {
        Vector<T> zipped[part];
        GOFDM_UNROLL
        for (int i = 0; i < part / 2; ++i) {
            zipped[2 * i] = shuffle<Zip<w, part, 0>>(v[i], v[i + part / 2], all);
            zipped[2 * i + 1] = shuffle<Zip<w, part, 1>>(v[i], v[i + part / 2], all);
        }
        GOFDM_UNROLL
        for (int i = 0; i < part; ++i) v[i] = zipped[i];
    }
}

// Transposes W vectors: within their parts first, then the parts themselves.
template <class T>
GOFDM_INLINE void transpose(Vector<T>* v) {
    GOFDM_UNROLL
    for (int base = 0; base < lanes<T>; base += part_lanes<T>) transpose_parts<T>(v + base);
    swap_blocks<T, part_lanes<T>>(v);
}

// Writes `part_lanes` vectors of a slab into as many lanes of W packets of a tile, the first value going to `to`.
template <class T>
GOFDM_INLINE void store_lanes(Vector<T>* v, T* to) {
    constexpr int w = lanes<T>, part = part_lanes<T>;
    transpose_parts<T>(v);
    GOFDM_UNROLL
    for (int bin = 0; bin < w; ++bin) {
        const Vector<T> from = v[bin % part];
        __builtin_memcpy(to + 2 * w * bin, reinterpret_cast<const char*>(&from) + bin / part * 16, 16);
    }
}

// The prefetch distance along a slab, in chunks. Their stride is too long for the hardware prefetcher.
constexpr Index chunks_ahead = 3;

// Prefetches `count` packets.
template <bool Write = false, class T>
GOFDM_INLINE void prefetch(const Packet<T>* data, Index count) {
    const char* bytes = reinterpret_cast<const char*>(data);
    for (Index at = 0; at < count * Index(sizeof(Packet<T>)); at += 64) __builtin_prefetch(bytes + at, Write);
}

// Turns W packets of a slab into W packets of a tile, or back: from(i) and to(i) give their places, which may coincide.
template <class T, class From, class To>
GOFDM_INLINE void transpose_between(const From& from, const To& to) {
    Vector<T> v[lanes<T>];
    GOFDM_UNROLL
    for (int i = 0; i < lanes<T>; ++i) v[i] = from(i)->re;
    transpose<T>(v);
    GOFDM_UNROLL
    for (int i = 0; i < lanes<T>; ++i) to(i)->re = v[i];
    GOFDM_UNROLL
    for (int i = 0; i < lanes<T>; ++i) v[i] = from(i)->im;
    transpose<T>(v);
    GOFDM_UNROLL
    for (int i = 0; i < lanes<T>; ++i) to(i)->im = v[i];
}

template <class T>
GOFDM_INLINE void transpose(const Packet<T>* from, Packet<T>* to) {
    transpose_between<T>([from](int i) { return from + i; }, [to](int i) { return to + i; });
}

template <class T>
GOFDM_INLINE void clear(Packet<T>* data, Index from, Index to) {
    for (Index i = from; i < to; ++i) data[i].set(Packet<T>{});
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
