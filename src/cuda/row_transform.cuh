// The DFT of a short row that is padded with zeros, and its adjoint, inside the block that uses the result.
//
// The DFT of P·L points of a row that fits in L is P *cosets*: the DFTs of L points of the row times a ramp. A block
// computes a *chunk* of cosets at a time in its shared memory, so global memory holds the short row alone. A row with
// no such L goes through cuFFT at its full length.
#pragma once

#include <algorithm>

#include "device.cuh"
#include "options.hpp"

namespace gofdm::core::cuda {

// With the arrays of the reductions, this is within the 48 KB that a block has on every GPU.
constexpr Index max_shared_bytes = 32 << 10;

struct RowShape {
    // `in_order` asks for all the cells at once, in their natural order.
    RowShape(Index inputs, Index outputs, bool in_order, Index room) : values(inputs), points(outputs) {
        for (Index size = in_order ? points : values; size <= std::min(points, room) && length == 0; ++size) {
            Index rest = size;
            radices = 0;
            for (const unsigned radix : {5, 3, 4, 2}) {
                for (; rest % radix == 0; rest /= radix) radices = radices << 4 | radix;
            }
            if (rest == 1 && points % size == 0) length = size;
        }
        if (length > 0) cosets = points / length, chunk = std::min(cosets, room / length);
    }

    // The global memory of a row. With several chunks, the input is kept beside the adjoint's sum.
    GOFDM_ANYWHERE Index stride() const { return length == 0 ? points : chunk < cosets ? 2 * values : values; }

    Index values, points;
    Index length = 0, cosets = 1, chunk = 0;  // L, which is 0 for cuFFT; P; and the cosets of a chunk
    std::uint64_t radices = 0;                // of L, in four bits each, from the first pass up
};

template <class T>
RowShape row_shape(Index values, Index points, bool in_order, const PlanOptions& options) {
    const Index bytes = options.shared_bytes > 0 ? std::min(options.shared_bytes, max_shared_bytes) : max_shared_bytes;
    return {values, points, in_order, bytes / Index(sizeof(Complex<T>))};
}

// Where value i of a chunk is stored. Shared memory's banks hold 16 single-precision values side by side, and the
// digit-reversed scatter and the first passes have strides that are powers of two, so up to 16 threads would wait for
// one bank. The low four bits of i are therefore replaced by the remainder of i, as a polynomial over GF(2), by x⁴ + x²
// + 1. Indices that differ only within four neighbouring bits then lie in different banks. The map is its own inverse.
GOFDM_ANYWHERE int swizzled(int i) {
    const int folded = (i ^ i >> 6) & 63;  // x⁶ leaves the remainder 1, and a chunk has up to 2¹² values
    return (i & ~15) | ((folded & 15) ^ (folded >> 4) * 5);
}

// Some cells of a row's transform.
template <class T>
struct Chunk {
    Complex<T>* values;
    int count, length, cosets, first_coset;

    __device__ int stored(int i) const { return length > 0 && length % 16 == 0 ? swizzled(i) : i; }
    __device__ Complex<T>& operator[](int i) const { return values[stored(i)]; }
    // The cell that values[at] holds.
    __device__ int cell(int at) const {
        const int i = stored(at);
        return cosets == 1 ? i : i % length * cosets + first_coset + i / length;
    }
};

// The factors that rescale the weights of the earlier chunks, and those of this chunk, to a common peak.
template <class T>
struct Rescaling {
    T earlier, own;
};

// For weights of (power/peak)^exponent, with the peak of the chunks before and that of this one.
template <class T>
__device__ Rescaling<T> rescaling(T earlier, T own, T exponent) {
    return {ratio_power(earlier, own, exponent), ratio_power(own, earlier, exponent)};
}

template <class T>
struct RowTransform {
    RowShape shape;
    const Complex<T>* roots;  // exp(−2πj·n/points)
    const Entry* places;      // of each input, with the digits of its number reversed

    GOFDM_ANYWHERE std::size_t shared_bytes() const { return shape.chunk * shape.length * sizeof(Complex<T>); }

    // Calls reduce(chunk) on all the cells of the row whose values are input(i). With `adjoint`, that replaces the
    // cells by weights, whose adjoint transform is left in `row`. For cuFFT, `row` holds the cells, and keeps the
    // weights.
    template <class Input, class Reduce>
    __device__ void run(Complex<T>* row, bool adjoint, const Input& input, const Reduce& reduce) const {
        GOFDM_LAUNCH_MEMORY(memory);
        const int length = int(shape.length), cosets = int(shape.cosets), values = int(shape.values);
        Chunk<T> chunk{length > 0 ? reinterpret_cast<Complex<T>*>(memory) : row, int(shape.points), length, cosets, 0};
        do {
            const int first = chunk.first_coset,
                      count = int(shape.chunk < cosets - first ? shape.chunk : cosets - first);
            for (int i = threadIdx.x; i < length; i += blockDim.x) {
                const Complex<T> value = i >= values ? Complex<T>{} : first == 0 ? input(i) : row[values + i];
                if (i < values && first == 0 && count < cosets) row[values + i] = value;
                for (int c = 0; c < count; ++c) chunk[c * length + places[i]] = value * roots[(first + c) * i];
            }
            if (length > 0) chunk.count = count * length, transform<false>(chunk);
            const Rescaling<T> scales = reduce(chunk);
            if (length == 0) return;
            if (adjoint) transform<true>(chunk);
            for (int i = threadIdx.x; adjoint && i < values; i += blockDim.x) {
                Complex<T> sum{};
                for (int c = 0; c < count; ++c)
                    sum = sum + chunk[c * length + places[i]] * roots[(first + c) * i].conj();
                row[i] = first == 0 ? sum : row[i] * scales.earlier + sum * scales.own;
            }
            if (first + count < cosets) __syncthreads();  // the next chunk takes the same memory
        } while ((chunk.first_coset += int(shape.chunk)) < cosets);
    }

private:
    template <bool Adjoint>
    __device__ Complex<T> root(int n) const {
        return Adjoint ? roots[n].conj() : roots[n];
    }

    // z·exp(∓2πj·k/Radix), where the loops around it make k a constant.
    template <int Radix, bool Adjoint>
    __device__ Complex<T> turned(Complex<T> z, int k) const {
        if (k == 0) return z;
        if (2 * k == Radix) return {-z.re, -z.im};
        if (Radix == 4) return (k == 1) == Adjoint ? Complex<T>{-z.im, z.re} : Complex<T>{z.im, -z.re};
        return z * root<Adjoint>(k * (int(shape.points) / Radix));
    }

    // The DFT of Radix values in registers.
    template <int Radix, bool Adjoint>
    __device__ void butterfly(Complex<T> (&z)[Radix]) const {
        Complex<T> in[Radix];
        GOFDM_UNROLLED
        for (int r = 0; r < Radix; ++r) in[r] = z[r];
        GOFDM_UNROLLED
        for (int q = 0; q < Radix; ++q) {
            if constexpr (Radix == 4) {
                const Complex<T> even = in[0] + turned<4, Adjoint>(in[2], 2 * q % 4);
                z[q] = even + turned<4, Adjoint>(in[1] + turned<4, Adjoint>(in[3], 2 * q % 4), q);
            } else {
                z[q] = in[0];
                GOFDM_UNROLLED
                for (int r = 1; r < Radix; ++r) z[q] = z[q] + turned<Radix, Adjoint>(in[r], r * q % Radix);
            }
        }
    }

    // Joins each Radix neighbouring transforms of `size` points into one, in place. The even radices come first, so
    // their `size` is a power of two. The swizzle is linear, so each of their places then costs one exclusive or.
    template <int Radix, bool Adjoint>
    __device__ void pass(const Chunk<T>& chunk, int size) const {
        constexpr bool binary = Radix % 2 == 0;
        const int step = int(shape.points) / (Radix * size);
        GOFDM_ROLLED
        for (int n = threadIdx.x; n < chunk.count / Radix; n += blockDim.x) {
            const int j = binary ? n & (size - 1) : n % size, first = (n - j) * Radix + j;
            int at[Radix];
            Complex<T> z[Radix];
            GOFDM_UNROLLED
            for (int r = 0; r < Radix; ++r) {
                at[r] = binary ? chunk.stored(first) ^ chunk.stored(r * size) : chunk.stored(first + r * size);
                z[r] = chunk.values[at[r]];
                if (!Adjoint && r > 0) z[r] = z[r] * root<false>(r * j * step);
            }
            butterfly<Radix, Adjoint>(z);
            GOFDM_UNROLLED
            for (int q = 0; q < Radix; ++q)
                chunk.values[at[q]] = Adjoint && q > 0 ? z[q] * root<true>(q * j * step) : z[q];
        }
    }

    template <bool Adjoint>
    __device__ void transform(const Chunk<T>& chunk) const {
        int passes = 0, size = Adjoint ? chunk.length : 1;
        while (shape.radices >> 4 * passes != 0) ++passes;
        __syncthreads();
        for (int done = 0; done < passes; ++done) {
            const int radix = int(shape.radices >> 4 * (Adjoint ? passes - 1 - done : done) & 15);
            if (Adjoint) size /= radix;
            if (radix == 2) pass<2, Adjoint>(chunk, size);
            if (radix == 3) pass<3, Adjoint>(chunk, size);
            if (radix == 4) pass<4, Adjoint>(chunk, size);
            if (radix == 5) pass<5, Adjoint>(chunk, size);
            if (!Adjoint) size *= radix;
            __syncthreads();
        }
    }
};

// The tables of a transform, or cuFFT's plans if it has no cosets.
template <class T>
class RowTransformer {
public:
    RowTransformer(const RowShape& sizes, Index rows, Index designs)
        : shape(sizes), fft(shape.points, by_cufft() ? rows : 0, designs), roots_(roots()), places_(places()) {}

    bool by_cufft() const { return shape.length == 0; }
    RowTransform<T> view() const { return {shape, roots_.data(), places_.data()}; }

    const RowShape shape;
    const BatchedFft<T> fft;

private:
    std::vector<Complex<T>> roots() const {
        std::vector<Complex<T>> values;
        for (Index n = 0; !by_cufft() && n < shape.points; ++n) {
            const double angle = -2 * pi * double(n) / double(shape.points);
            values.push_back({T(std::cos(angle)), T(std::sin(angle))});
        }
        return values;
    }

    std::vector<Entry> places() const {
        std::vector<Entry> values;
        for (Index i = 0; i < shape.length; ++i) {
            Index place = 0, size = 1;
            for (std::uint64_t rest = shape.radices; rest != 0; size *= rest & 15, rest >>= 4)
                place += i / (shape.length / (size * Index(rest & 15))) % Index(rest & 15) * size;
            values.push_back(Entry(place));
        }
        return values;
    }

    const DeviceBuffer<Complex<T>> roots_;
    const DeviceBuffer<Entry> places_;
};

}  // namespace gofdm::core::cuda
