// One pass of a transform over a tile, and its adjoint.
//
// A block holds a polynomial modulo t^s − c. A pass splits that modulus into `radix` factors, with one twiddle per
// block and none per element.
#pragma once

#include "cpu/simd/vector.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

constexpr double root_cosines[8][4] = {{}, {},
                                       {}, {1, -0.5},
                                       {}, {1, 0.30901699437494742, -0.80901699437494742},
                                       {}, {1, 0.62348980185873353, -0.22252093395631440, -0.90096886790241913}};
constexpr double root_sines[8][4] = {{}, {},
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
                const T cosine = T(root_cosines[R][turn <= half ? turn : R - turn]);
                const T sine = T(turn <= half ? root_sines[R][turn] : -root_sines[R][R - turn]);
                even.set(even + sums[b - 1] * splat(cosine));
                odd.set(b == 1 ? differences[0] * splat(sine) : odd + differences[b - 1] * splat(sine));
            }
            x[Adjoint ? R - c : c].set(even.minus_j(odd));
            x[Adjoint ? c : R - c].set(even.plus_j(odd));
        }
    }
}

template <int R, int Legs, class T>
GOFDM_INLINE void butterfly(Packet<T>* x, const Packet<T>* w) {
    using P = Packet<T>;
    if constexpr (R == 4) {
        // a − w·b is 2a − (a + w·b), which folds the twiddles into the additions.
        const Vector<T> two = splat(T(2));
        const P s0 = x[0].plus(w[1], x[2]), d0 = x[0] * two - s0;
        const P b1 = w[0] * x[1], s1 = Legs == 4 ? b1.plus(w[2], x[3]) : b1.get();
        const P d1 = Legs == 4 ? b1 * two - s1 : b1.get();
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

// Only the first `Legs` legs of a forward input are not zero, and only those of an adjoint's output are wanted.
template <int R, int Legs, bool Adjoint, class T, class Sink>
GOFDM_INLINE void run_butterfly(const Packet<T>* w, const Packet<T>* in, Index i, Index length, Sink& sink) {
    Packet<T> x[R];
    GOFDM_UNROLL
    for (int b = 0; b < (Adjoint ? R : Legs); ++b) x[b].set(in[i + b * length].held());
    if constexpr (Adjoint) {
        adjoint_butterfly<R>(x, w);
    } else {
        butterfly<R, Legs>(x, w);
    }
    GOFDM_UNROLL
    for (int b = 0; b < (Adjoint ? Legs : R); ++b) sink(i + b * length, b % 4, x[b].get());
}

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
        for (Index i = block; i < block + length; ++i) run_butterfly<R, R, Adjoint>(w, in, i, length, sink);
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

// The first pass of a coset, of radix 4. Most of its last leg is padding, which is neither read nor written.
template <bool Adjoint, class T, class Sink>
__attribute__((noinline)) void padded_pass(const TransformTables<T>& t, Index coset_start, const Packet<T>* in,
                                           Sink sink) {
    using P = Packet<T>;
    const Index length = t.passes[0].length, whole = t.span - 3 * length;
    const T* twiddles = t.passes[0].twiddles + 6 * (coset_start / t.size);
    const P w[] = {P::broadcast(twiddles), P::broadcast(twiddles + 2), P::broadcast(twiddles + 4)};
    Index i = 0;
    for (; i < whole; ++i) run_butterfly<4, 4, Adjoint>(w, in, i, length, sink);
    for (; i < length; ++i) run_butterfly<4, 3, Adjoint>(w, in, i, length, sink);
}

template <bool Adjoint, class T, class Sink>
GOFDM_INLINE void first_pass(const TransformTables<T>& t, Index coset_start, const Packet<T>* in, Sink sink) {
    if (t.passes[0].radix == 4) return padded_pass<Adjoint>(t, coset_start, in, sink);
    any_pass<Adjoint>(t.passes[0], coset_start, 0, t.size, in, sink);
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
