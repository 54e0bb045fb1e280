// Raises vectors to the power of a p-norm.
#pragma once

#include "cpu/simd/vector.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

template <class T>
class Power {
public:
    explicit Power(double exponent) : exponent_(exponent) {
        if (exponent > 65536 || exponent != double(Index(exponent))) return;
        for (odd_ = Index(exponent); odd_ % 2 == 0; odd_ /= 2) ++squarings_;
    }

    GOFDM_INLINE bool is_maximum() const { return exponent_ == __builtin_inf(); }

    T of_ratio(T part, T whole) const {
        if (part >= whole) return 1;
        return is_maximum() ? 0 : T(__builtin_pow(double(part) / double(whole), exponent_));
    }

    // x = (x/scale)^exponent, on several vectors at once to hide the latency of the squarings.
    template <int Count>
    GOFDM_INLINE void apply(Vector<T>* x, T scale, T inverse) const {
        if (odd_ == 0) return apply_slowly(x, Count, scale);
        GOFDM_UNROLL
        for (int i = 0; i < Count; ++i) x[i] *= inverse;
        if (odd_ > 1) {
            Vector<T> square[Count];
            GOFDM_UNROLL
            for (int i = 0; i < Count; ++i) square[i] = x[i];
            for (Index bits = odd_ / 2; bits > 0; bits /= 2) {
                GOFDM_UNROLL
                for (int i = 0; i < Count; ++i) {
                    square[i] *= square[i];
                    if (bits % 2) x[i] *= square[i];
                }
            }
        }
        for (int round = 0; round < squarings_; ++round) {
            GOFDM_UNROLL
            for (int i = 0; i < Count; ++i) x[i] *= x[i];
        }
    }

private:
    GOFDM_INLINE void apply_slowly(Vector<T>* x, int count, T scale) const {
        GOFDM_UNROLL
        for (int i = 0; i < count; ++i)
            x[i] = is_maximum() ? (x[i] >= scale ? splat(T(1)) : Vector<T>{}) : by_lane(x[i], scale);
    }

    __attribute__((noinline)) Vector<T> by_lane(Vector<T> x, T scale) const {
        for (int lane = 0; lane < lanes<T>; ++lane) {
            if constexpr (sizeof(T) == 4) {
                x[lane] = __builtin_powf(x[lane] / scale, float(exponent_));
            } else {
                x[lane] = __builtin_pow(x[lane] / scale, exponent_);
            }
        }
        return x;
    }

    double exponent_;
    Index odd_ = 0;  // exponent = odd·2^squarings; 0 for a fraction, or where squaring would lose all precision
    int squarings_ = 0;
};

}  // namespace gofdm::core::cpu::GOFDM_ISA
