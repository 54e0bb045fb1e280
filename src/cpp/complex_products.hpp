// Products of complex numbers for inner loops.
#pragma once

#include <complex>

namespace gofdm::core {

// a·b without the checks for infinities that keep a compiler from vectorising the operator.
template <class T>
inline std::complex<T> times(std::complex<T> a, std::complex<T> b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

template <class T>
inline T power_of(std::complex<T> a) {
    return a.real() * a.real() + a.imag() * a.imag();
}

}  // namespace gofdm::core
