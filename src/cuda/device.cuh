// What all the kernels share: complex numbers, block reductions and powers.
#pragma once

#include "loss.hpp"
#include "pairs.hpp"
#include "plain_complex.hpp"
#include "runtime.cuh"

// The compiler leaves room for this many blocks on a multiprocessor: 64 registers for each thread allow four, 80 three,
// and 128 two. A kernel asks for fewer than four only where it would otherwise spill, as some do in double precision.
#define GOFDM_KERNEL_FOR(blocks) __global__ void __launch_bounds__(max_threads, blocks)
#define GOFDM_KERNEL GOFDM_KERNEL_FOR(4)
#define GOFDM_LARGE_KERNEL(T, blocks) GOFDM_KERNEL_FOR(sizeof(T) == 4 ? (blocks) : 1)

// Follows each __shared__ array, so that a host build can check its size and poison it.
#ifndef GOFDM_SHARED_ARRAY
#define GOFDM_SHARED_ARRAY(array)
#endif

// Declares the shared memory whose size a launch gives.
#ifndef GOFDM_LAUNCH_MEMORY
#define GOFDM_LAUNCH_MEMORY(name) extern __shared__ __align__(16) unsigned char name[]
#endif

namespace gofdm::core::cuda {

template <class T>
using Complex = PlainComplex<T>;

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

// The value of the lane that is `distance` further up the warp.
template <class T>
__device__ T from_above(T value, unsigned distance) {
    return __shfl_down_sync(~0u, value, distance);
}

template <class T>
__device__ Peak<T> from_above(Peak<T> peak, unsigned distance) {
    return {from_above(peak.value, distance), from_above(peak.at, distance)};
}

// Combines one value from each lane of a warp in a fixed tree. The first lane gets the result.
template <class Value, class Combine>
__device__ Value warp_reduce(Value value, Combine combine) {
    GOFDM_UNROLLED
    for (unsigned distance = warp_size / 2; distance > 0; distance /= 2)
        value = combine(value, from_above(value, distance));
    return value;
}

// The same for a block, all of whose threads get the result. There are no atomics anywhere, so results repeat bit for
// bit. Each call is also a barrier. A kernel makes all its calls through one object.
class BlockReduce {
public:
    template <class Value, class Combine>
    __device__ Value operator()(Value value, Combine combine) {
        // Calls alternate between two buffers, so a warp that runs ahead does not overwrite what another is reading.
        __shared__ Value buffers[2][max_threads / warp_size];
        GOFDM_SHARED_ARRAY(buffers);
        Value* of_warps = buffers[turn_ ^= 1];
        value = warp_reduce(value, combine);
        if (threadIdx.x % warp_size == 0) of_warps[threadIdx.x / warp_size] = value;
        __syncthreads();  // until every warp has written
        value = of_warps[0];
        for (unsigned warp = 1; warp < blockDim.x / warp_size; ++warp) value = combine(value, of_warps[warp]);
        return value;
    }

private:
    int turn_ = 0;
};

// For a positive exponent, in the kernel's own precision: double arithmetic is slow on most GPUs. powf would spend
// most of its instructions on the relative accuracy of results that are too small to count in a sum. Near 1, the error
// of the hardware's logarithm is that of four roundings of the base.
template <class T>
__device__ T raised(T base, T exponent) {
    if constexpr (sizeof(T) == 4) {
        return exp2f(exponent * __log2f(base));
    } else {
        return pow(base, exponent);
    }
}

// In single precision this is right to two units in the last place, for a denominator below 2¹²⁶.
template <class T>
__device__ T quotient(T numerator, T denominator) {
    if constexpr (sizeof(T) == 4) {
        return __fdividef(numerator, denominator);
    } else {
        return numerator / denominator;
    }
}

// `share` of loss.hpp, in the kernel's precision.
template <class T>
__device__ T ratio_power(T part, T whole, T exponent) {
    return part >= whole ? 1 : raised(quotient(part, whole), exponent);
}

template <class T>
__device__ T at_least_floor(T power) {
    constexpr T floor = power_floor<T>;
    return power > floor ? power : floor;
}

// exp(jπ·numerator/denominator), reduced in integers first.
template <class T>
__device__ Complex<T> half_turns(Index numerator, Index denominator) {
    double sine, cosine;
    sincospi(double(numerator % (2 * denominator)) / double(denominator), &sine, &cosine);
    return {T(cosine), T(sine)};
}

// For each of some keys, a rising list of entries.
struct Lists {
    const Entry *starts, *entries;

    __device__ const Entry* begin(Index key) const { return entries + starts[key]; }
    __device__ const Entry* end(Index key) const { return entries + starts[key + 1]; }
    // The first of a key's entries that is `least` or more.
    __device__ const Entry* from(Index key, Index least) const {
        const Entry *low = begin(key), *high = end(key);
        while (low < high) {
            const Entry* middle = low + (high - low) / 2;
            *middle < least ? low = middle + 1 : high = middle;
        }
        return low;
    }
};

// An active design, and its place in the caller's arrays. A plan's own arrays hold the active designs alone.
struct Active {
    LossSettings settings;
    Index place;
};

// The sizes of a plan, its tables and its signals; route.hpp explains the sizes. A grid's y is the design, so every
// array that is not a table has a leading axis of designs, and the functions here give this block's part of it.
template <class T>
struct Signals {
    Index groups, own_groups, senders, symbols, subcarriers, bins, copies;
    Index length, shift_points, row_span, spread;
    Index patterns, arrival_count, copy_step, edge_count;  // `patterns` is 1, or `groups`
    const Arrival* arrivals;
    const View* views;
    const Edge* edges;
    const Index* subcarrier_at;                 // (patterns, K, length): of each slot; −1 for an empty one
    const Index* offsets;                       // (K)
    const Index *class_starts, *class_symbols;  // the symbols of each offset, from 0 to `spread`
    const T* weights;                           // (patterns, K, length): the receiver's; null for 1
    const Complex<T>* mixing;                   // (J, copies, K); null unless the route is split
    const Active* active;
    Complex<T>* all_units;    // (groups, K, length): the groups, scaled so that Σ w·|X|² is 1
    Complex<T>* all_shifted;  // (arrivals, K, shift_points)
    T* all_edge_peaks;        // (edges)
    T* all_energies;          // (groups, K)
    T* all_totals;            // (groups): the sums of the energies
    double* all_scales;       // (groups): 1/√G, or 0 for a group that cannot be scored

    __device__ const LossSettings& settings() const { return active[blockIdx.y].settings; }
    __device__ Index place() const { return active[blockIdx.y].place; }
    __device__ Index group_index(Index group) const { return blockIdx.y * groups + group; }
    __device__ Index row_index(Index group, Index k) const { return group_index(group) * symbols + k; }
    __device__ Index arrival_index(Index arrival, Index k) const {
        return (blockIdx.y * arrival_count + arrival) * symbols + k;
    }
    __device__ Index edge_index(Index edge) const { return blockIdx.y * edge_count + edge; }
    __device__ Index table_index(Index group, Index k, Index slot) const {
        return (group % patterns * symbols + k) * length + slot;
    }
    __device__ Complex<T>* unit(Index group, Index k) const { return all_units + row_index(group, k) * length; }
    __device__ Complex<T>* shifted(Index arrival, Index k) const {
        return all_shifted + arrival_index(arrival, k) * shift_points;
    }
    __device__ T weight(Index group, Index k, Index slot) const {
        return weights ? weights[table_index(group, k, slot)] : 1;
    }
    // A mismatched filter has its windows in `unit` already.
    __device__ bool is_filter(Index group) const { return groups > senders && group < own_groups; }
    __device__ T filter_weight(Index group, Index k, Index slot) const {
        return is_filter(group) ? 1 : weight(group, k, slot);
    }
    __device__ Complex<T> filter(Index group, Index k, Index slot) const {
        return unit(group, k)[slot] * filter_weight(group, k, slot);
    }

    // Symbol k of an arrival in a Doppler bin. Only a split route has more to do than to read it.
    __device__ Complex<T> moved(Index bin, Index arrival, Index k, Index slot) const {
        if (!mixing) return shifted(arrival, k)[slot];
        Complex<T> sum{};
        for (Index copy = 0; copy < copies; ++copy)
            sum = sum + factor(bin, copy, k) * shifted(arrival + copy * copy_step, k)[slot];
        return sum;
    }
    // The derivative of that with respect to one copy.
    __device__ Complex<T> factor(Index bin, Index copy, Index k) const {
        return mixing ? mixing[(bin * copies + copy) * symbols + k] : Complex<T>{1, 0};
    }

    // Position i of a row.
    __device__ Complex<T> product(Index bin, Index arrival, Index receiver, Index i) const {
        const int slot = int(i) / int(spread), offset = int(i) - slot * int(spread);
        const int first = spread == 1 ? 0 : int(class_starts[offset]);
        const int end = int(spread == 1 ? symbols : class_starts[offset + 1]);
        Complex<T> sum{};
        for (int at = first; at < end; ++at) {
            const Index k = spread == 1 ? at : class_symbols[at];
            sum = sum + moved(bin, arrival, k, slot) * filter(receiver, k, slot).conj();
        }
        return sum;
    }
};

}  // namespace gofdm::core::cuda
