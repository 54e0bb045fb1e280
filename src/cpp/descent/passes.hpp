// The interface that lets the code in this folder compile for both the CPU and CUDA.
//
// A *pass* is a struct of plain values. It cuts each design's work into `pieces` of about `width` values, and
// pass(design, piece, team) does one of them. A *team* is one CPU thread, or one block of a GPU. All its members make
// the same calls, and each call is complete when it returns.
//   each(count, body)                       calls body(i) for each i
//   each(rows, columns, body)               calls body(row, column) for each pair
//   sum(count, term)                        returns Σ term(i), added in a fixed order
//   dots(sums, rows, used, vector, n)       sums[r] = rows[r]·vector if bit r of `used` is set, and else 0
//   combine(out, base, scale, rows, w, n)   out = scale·base + Σ w[r]·rows[r], where rows of weight 0 are not read
//   phasors(out, angles, n)                 out = exp(j·angles)
//   scratch()                               2·max_rows numbers that the team shares
//
// A *back end* runs passes in order, and owns the memory that they use. cpu/descent_backend.cpp and
// cuda/descent_backend.cuh are the two.
//   Array<T>, HostArray<T>                  memory on the device, and host memory that the device can write to
//   Dft(backend, points, rows)              dft(values, inputs, inverse) transforms dense rows in place, unnormalised.
//                                           Only the first `inputs` values of a row may differ from zero
//   enter(stream)                           returns a guard, while which the calls below go to that stream
//   run(designs, values, passes...)         `values` is about how many numbers the passes read for each design
//   replay(key, body)                       calls body, or repeats the calls that it made under the same key
//   copy(to, from, n), send(to, from, n)    `send` is from the host, and its source may change once it returns
//   fill(to, byte, n), wait()
#pragma once

#include "plain_complex.hpp"

#ifdef __CUDACC__
#define GOFDM_TEAMWORK __device__ inline
#else
#define GOFDM_TEAMWORK inline
#endif

namespace gofdm::core::descent {

using Value = PlainComplex<float>;

constexpr Index max_rows = 32;        // in a call of `dots` or `combine`
constexpr Index piece_values = 2048;  // small enough to stay in the L1 cache while rows stream past

struct Rows {
    const float* values;
    Index stride, count;
};

struct Extent {
    Index pieces, width;
};

}  // namespace gofdm::core::descent
