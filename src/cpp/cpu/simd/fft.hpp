// The transform of a tile and its adjoint.
//
// A block holds a polynomial modulo t^s − c. A pass splits that modulus into `radix` factors, with one twiddle per
// block and none per element. Zero padding makes the first splits free, which leaves the cosets.
#pragma once

#include "cpu/simd/vector.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

constexpr double cosines[8][4] = {{}, {},
                                  {}, {1, -0.5},
                                  {}, {1, 0.30901699437494742, -0.80901699437494742},
                                  {}, {1, 0.62348980185873353, -0.22252093395631440, -0.90096886790241913}};
constexpr double sines[8][4] = {{}, {},
                                {}, {0, 0.86602540378443865},
                                {}, {0, 0.95105651629515357, 0.58778525229247313},
                                {}, {0, 0.78183148246802981, 0.97492791218182361, 0.43388373911755812}};

// The R-point DFT in place, or its adjoint.
template <int R, bool Adjoint, class T>
GOFDM_INLINE void small_dft(Packet<T>* x) {
    using P = Packet<T>;
    if constexpr (R == 2) {
        const P a = x[0].get(), b = x[1].get();
        x[0].set(a + b);
        x[1].set(a - b);
    } else if constexpr (R == 4) {
        const P s0 = x[0] + x[2], d0 = x[0] - x[2], s1 = x[1] + x[3], d1 = x[1] - x[3];
        x[0].set(s0 + s1);
        x[2].set(s0 - s1);
        x[Adjoint ? 3 : 1].set(d0.minus_j(d1));
        x[Adjoint ? 1 : 3].set(d0.plus_j(d1));
    } else if constexpr (R > 1) {
        constexpr int half = R / 2;
        const P first = x[0].get();
        P sums[half], differences[half];
        GOFDM_UNROLL
        for (int b = 1; b <= half; ++b) {
            sums[b - 1].set(x[b] + x[R - b]);
            differences[b - 1].set(x[b] - x[R - b]);
            x[0].set(x[0] + sums[b - 1]);
        }
        GOFDM_UNROLL
        for (int c = 1; c <= half; ++c) {
            P even = first.get(), odd{};
            GOFDM_UNROLL
            for (int b = 1; b <= half; ++b) {
                const int turn = b * c % R;
                const T cosine = T(cosines[R][turn <= half ? turn : R - turn]);
                const T sine = T(turn <= half ? sines[R][turn] : -sines[R][R - turn]);
                even.set(even + sums[b - 1] * splat(cosine));
                odd.set(b == 1 ? differences[0] * splat(sine) : odd + differences[b - 1] * splat(sine));
            }
            x[Adjoint ? R - c : c].set(even.minus_j(odd));
            x[Adjoint ? c : R - c].set(even.plus_j(odd));
        }
    }
}

template <int R, class T>
GOFDM_INLINE void butterfly(Packet<T>* x, const Packet<T>* w) {
    using P = Packet<T>;
    if constexpr (R == 4) {
        // a − w·b is 2a − (a + w·b), which folds the twiddles into the additions.
        const Vector<T> two = splat(T(2));
        const P s0 = x[0].plus(w[1], x[2]), d0 = x[0] * two - s0;
        const P b1 = w[0] * x[1], s1 = b1.plus(w[2], x[3]), d1 = b1 * two - s1;
        x[0].set(s0 + s1);
        x[1].set(d0.minus_j(d1));
        x[2].set(s0 - s1);
        x[3].set(d0.plus_j(d1));
    } else {
        GOFDM_UNROLL
        for (int b = 1; b < R; ++b) x[b].set(w[b - 1] * x[b]);
        small_dft<R, false>(x);
    }
}

template <int R, class T>
GOFDM_INLINE void adjoint_butterfly(Packet<T>* x, const Packet<T>* w) {
    small_dft<R, true>(x);
    GOFDM_UNROLL
    for (int b = 1; b < R; ++b) x[b].set(x[b].times_conj(w[b - 1]));
}

template <class T>
struct Store {
    Packet<T>* data;
    GOFDM_INLINE void operator()(Index i, int, Packet<T> value) const { data[i].set(value); }
};

// Runs one pass over the packets from `begin` to `end` of a coset, and hands each result to sink(index, leg, value).
// `Length` is the pass's length where that is known to the compiler, and otherwise 0.
template <int R, bool Adjoint, int Length = 0, class T, class Sink>
GOFDM_INLINE void run_pass(const Pass<T>& pass, Index coset_start, Index begin, Index end, const Packet<T>* in,
                           Sink& sink) {
    const Index length = Length ? Length : pass.length;
    const T* twiddles = pass.twiddles + 2 * (R - 1) * ((coset_start + begin) / (R * length));
    for (Index block = begin; block < end; block += R * length, twiddles += 2 * (R - 1)) {
        Packet<T> w[R];
        GOFDM_UNROLL
        for (int b = 1; b < R; ++b) w[b - 1].set(Packet<T>::broadcast(twiddles + 2 * (b - 1)));
        for (Index i = block; i < block + length; ++i) {
            Packet<T> x[R];
            GOFDM_UNROLL
            for (int b = 0; b < R; ++b) x[b].set(in[i + b * length].get());
            if constexpr (Adjoint) {
                adjoint_butterfly<R>(x, w);
            } else {
                butterfly<R>(x, w);
            }
            GOFDM_UNROLL
            for (int b = 0; b < R; ++b) sink(i + b * length, b % 4, x[b].get());
        }
    }
}

template <bool Adjoint, class T, class Sink>
__attribute__((noinline)) void any_pass(const Pass<T>& pass, Index coset_start, Index begin, Index end,
                                        const Packet<T>* in, Sink sink) {
    if (pass.radix == 4) {
        switch (pass.length) {
            case 1:
                return run_pass<4, Adjoint, 1>(pass, coset_start, begin, end, in, sink);
            case 4:
                return run_pass<4, Adjoint, 4>(pass, coset_start, begin, end, in, sink);
            default:
                return run_pass<4, Adjoint>(pass, coset_start, begin, end, in, sink);
        }
    }
    switch (pass.radix) {
        case 2:
            return run_pass<2, Adjoint>(pass, coset_start, begin, end, in, sink);
        case 3:
            return run_pass<3, Adjoint>(pass, coset_start, begin, end, in, sink);
        case 5:
            return run_pass<5, Adjoint>(pass, coset_start, begin, end, in, sink);
        case 7:
            return run_pass<7, Adjoint>(pass, coset_start, begin, end, in, sink);
        default:
            return run_pass<1, Adjoint>(pass, coset_start, begin, end, in, sink);
    }
}

// Blocks of up to this many packets fit in the first-level cache, and go through all their passes together.
template <class T>
constexpr Index cached_packets = 20 * 1024 / sizeof(Packet<T>);

template <class T, class Sink>
void forward_block(const TransformTables<T>& t, int level, Index coset_start, Index begin, Index end,
                   const Packet<T>* in, Packet<T>* cells, Sink& sink) {
    const int last = t.pass_count - 1;
    for (; level < last; ++level, in = cells) {
        const Pass<T>& pass = t.passes[level];
        any_pass<false>(pass, coset_start, begin, end, in, Store<T>{cells});
        if (end - begin > cached_packets<T>) {
            for (Index part = begin; part < end; part += pass.length) {
                forward_block(t, level + 1, coset_start, part, part + pass.length, cells, cells, sink);
            }
            return;
        }
    }
    Sink local = sink;  // a copy that the compiler can keep in registers
    if (t.passes[last].radix == 4) {
        run_pass<4, false, 1>(t.passes[last], coset_start, begin, end, in, local);
    } else {
        any_pass<false>(t.passes[last], coset_start, begin, end, in, Store<T>{cells});
        for (Index i = begin; i < end; ++i) local(i, 0, cells[i].get());
    }
    sink = local;
}

// Undoes the passes from `deepest` down to `level` ≥ 1, in place.
template <class T>
void adjoint_block(const TransformTables<T>& t, int level, int deepest, Index coset_start, Index begin, Index end,
                   Packet<T>* cells) {
    if (level < deepest && end - begin > cached_packets<T>) {
        const Index length = t.passes[level].length;
        for (Index part = begin; part < end; part += length) {
            adjoint_block(t, level + 1, deepest, coset_start, part, part + length, cells);
        }
        deepest = level;
    }
    for (int i = deepest; i >= level; --i) any_pass<true>(t.passes[i], coset_start, begin, end, cells, Store<T>{cells});
}

template <class T, class Sink>
void adjoint_passes(const TransformTables<T>& t, Index coset, int deepest, Packet<T>* cells, Sink sink) {
    const Index length = t.passes[0].length;
    const Index step = t.size > cached_packets<T> ? length : t.size;
    for (Index part = 0; part < t.size; part += step)
        adjoint_block(t, 1, deepest, coset * t.size, part, part + step, cells);
    any_pass<true>(t.passes[0], coset * t.size, 0, t.size, cells, sink);
}

// Bluestein's convolution, in place: the first `count` values of `cells` in, and its result without the last chirp out.
template <bool Adjoint, class T>
void chirp_convolve(const TransformTables<T>& t, const Packet<T>* in, Index count, Packet<T>* cells) {
    const auto times = [](Packet<T> x, const T* complex) {
        return Adjoint ? x.times_conj(Packet<T>::broadcast(complex)) : x * Packet<T>::broadcast(complex);
    };
    const Index size = t.inner->size;
    for (Index i = 0; i < count; ++i) cells[i].set(times(in[i].get(), t.chirp + 2 * i));
    clear(cells, count, size);
    Store<T> store{cells};
    forward_block(*t.inner, 0, 0, 0, size, cells, cells, store);
    for (Index i = 0; i < size; ++i) cells[i].set(times(cells[i].get(), t.filter + 2 * i));
    adjoint_passes(*t.inner, 0, t.inner->pass_count - 1, cells, store);
    for (Index i = 0; i < (Adjoint ? t.span : t.points); ++i) cells[i].set(times(cells[i].get(), t.chirp + 2 * i));
}

// Pads a tile whose chunks have been written with the zeros that `forward` reads.
template <class T>
GOFDM_INLINE void pad(const TransformTables<T>& t, Packet<T>* in) {
    if (!t.inner) clear(in, t.span, t.size);
}

// Hands the cells of one coset to sink(index, leg, value). Legs 0 to 3 alternate, for sinks that reduce.
template <class T, class Sink>
void forward(const TransformTables<T>& t, Index coset, const Packet<T>* in, Packet<T>* cells, Sink& sink) {
    if (!t.inner) return forward_block(t, 0, coset * t.size, 0, t.size, in, cells, sink);
    chirp_convolve<false>(t, in, t.span, cells);
    for (Index i = 0; i < t.size; ++i) sink(i, 0, cells[i].get());
}

template <class T>
struct Accumulate {
    Packet<T>* data;
    Vector<T> keep;
    GOFDM_INLINE void operator()(Index i, int, Packet<T> value) const { data[i].set(data[i] * keep + value); }
};

// out = keep·out + the adjoint of one coset, whose `cells` are overwritten. The first coset ignores `keep` and `out`.
// Only the first `span` packets of `out` mean anything. The caller may have `undone` the last pass itself.
template <class T>
void adjoint(const TransformTables<T>& t, Index coset, Packet<T>* cells, Packet<T>* out, T keep = 1, int undone = 0) {
    if (t.inner) {
        chirp_convolve<true>(t, cells, t.points, cells);
        for (Index i = 0; i < t.span; ++i) out[i].set(cells[i].get());
    } else if (coset == 0) {
        adjoint_passes(t, coset, t.pass_count - 1 - undone, cells, Store<T>{out});
    } else {
        adjoint_passes(t, coset, t.pass_count - 1 - undone, cells, Accumulate<T>{out, splat(keep)});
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
