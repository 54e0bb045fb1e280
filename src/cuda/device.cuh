// What all the kernels share: complex numbers, block reductions and powers.
#pragma once

#include "loss.hpp"
#include "runtime.cuh"

// Asking for one block on a multiprocessor lets the compiler use registers where it would otherwise spill.
#define GOFDM_KERNEL __global__ void __launch_bounds__(most_threads, 1)

// Follows each __shared__ array, so that a host build can check its size and poison it.
#ifndef GOFDM_SHARED_ARRAY
#define GOFDM_SHARED_ARRAY(array)
#endif

namespace gofdm::core::cuda {

template <class T>
struct alignas(2 * sizeof(T)) Complex {
    T re, im;

    GOFDM_ANYWHERE T power() const { return re * re + im * im; }
    GOFDM_ANYWHERE Complex conj() const { return {re, -im}; }
    GOFDM_ANYWHERE Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
    GOFDM_ANYWHERE Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
    GOFDM_ANYWHERE Complex operator*(T s) const { return {re * s, im * s}; }
    GOFDM_ANYWHERE Complex operator*(Complex b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
};

// Combines one value from each thread of the block in a fixed tree, and gives the result to all of them. There are no
// atomics anywhere, so results repeat bit for bit.
template <class Value, class Combine>
__device__ Value block_reduce(Value value, Combine combine) {
    __shared__ Value partial[most_threads];
    GOFDM_SHARED_ARRAY(partial);
    partial[threadIdx.x] = value;
    __syncthreads();
    for (unsigned half = blockDim.x / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) partial[threadIdx.x] = combine(partial[threadIdx.x], partial[threadIdx.x + half]);
        __syncthreads();
    }
    value = partial[0];
    __syncthreads();  // the next reduction writes here
    return value;
}

struct Add {
    template <class T>
    __device__ T operator()(T a, T b) const {
        return a + b;
    }
};

struct Larger {
    template <class T>
    __device__ T operator()(T a, T b) const {
        return a > b ? a : b;
    }
};

// The largest value and where it is; of equal values, the first.
template <class T>
struct Peak {
    T value;
    Index at;
};

struct Higher {
    template <class T>
    __device__ Peak<T> operator()(Peak<T> a, Peak<T> b) const {
        return b.value > a.value || (b.value == a.value && b.at < a.at) ? b : a;
    }
};

// `share` in the kernel's own precision: double arithmetic is slow on most GPUs.
template <class T>
__device__ T ratio_power(T part, T whole, T exponent) {
    if (part >= whole) return 1;
    if constexpr (sizeof(T) == 4) {
        return powf(part / whole, exponent);
    } else {
        return pow(part / whole, exponent);
    }
}

template <class T>
__device__ T at_least_floor(T power) {
    constexpr T floor = power_floor<T>;
    return power > floor ? power : floor;
}

// The sizes of a plan, and its signals.
template <class T>
struct Signals {
    Index groups, symbols, subcarriers, bins, span;
    Index shift_points;          // the stride of `shifted`'s rows
    const Index* subcarrier_at;  // of each position in the band; −1 in a gap
    Complex<T>* unit;            // (D, K, span): the groups at unit energy
    Complex<T>* shifted;         // (J, D, K, shift_points)
    T* energies;                 // (D, K)
    double* scales;              // (D): 1/√energy, or 0 for a group that is refused
};

}  // namespace gofdm::core::cuda
