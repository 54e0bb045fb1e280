// What the vector kernels take and return. They are compiled once per instruction set, so this file holds plain data
// only: an inline function here could be linked in its AVX version and then run on a processor without AVX.
//
// A *packet* is W real parts followed by W imaginary parts, W being the vector width.
// In a *tile* (packets in a row) each lane holds another signal, so that a transform needs no shuffles.
// In a *slab* each packet holds W neighbouring bins of one signal, so that any signals can be multiplied.
#pragma once

#include "cpu/sweep.hpp"
#include "pairs.hpp"

namespace gofdm::core::cpu {

constexpr int max_lanes = 16;
constexpr int max_input_tiles = 16;  // tiles whose products are formed together

// Bins chunk·W onward of a row are the packet at data + 2W·(chunk·stride + row).
template <class T>
struct Slab {
    T* data;
    Index stride;
};

// One pass splits each block of radix·length packets into `radix` blocks.
template <class T>
struct Pass {
    int radix;
    Index length;
    const T* twiddles;  // radix − 1 complex numbers per block, over all cosets
};

// One bin of a zone's short transform, made straight from the input of that transform's last pass.
template <class T>
struct ZoneNode {
    Index block, node;  // the first of the pass's four inputs, within its coset; the node's number
    T factors[8];       // complex, for those inputs
};

// See zone.hpp.
template <class T>
struct ZoneTransform {
    const T *tapers, *taps;
    const Index* starts;
    const ZoneNode<T>* nodes;
    const Index* coset_ends;  // in `nodes`, which are sorted by coset
    Index node_count, width;
};

// The DFT of `points` points of a signal with `span` leading non-zero values, as `cosets` transforms of `size` points.
// Outputs stay in the order in which the passes leave them: `Transform::order` gives it.
template <class T>
struct TransformTables {
    Index span, points, size, cosets;
    int pass_count;
    Pass<T> passes[32];
    // A length with a large prime factor is one coset: a chirp convolution through the `inner` transform.
    const TransformTables* inner;
    const T* chirp;   // `points` complex numbers
    const T* filter;  // `inner->size` complex numbers
    // The cells of a zone are one coset too, interpolated from the `inner` transform.
    const ZoneTransform<T>* zone;
};

// The DFT of a lone row with `span` leading non-zero values, as a `tile` of W shorter rows: see simd/lone.hpp.
template <class T>
struct LoneTables {
    const TransformTables<T>* tile;
    Index span;
    const T* roots;      // the W-th roots of unity, as complex numbers
    const T* twiddles;   // a packet for each chunk of the tile and each lane
    const Index* cells;  // for each W consecutive bins, their cell of the tile
};

// The first four are tiles of `Transform::work_size` packets.
template <class T>
struct Scratch {
    T* input;
    T* cells;
    T* powers;
    T* output;
    T* spectrum;       // room for a whole Doppler transform, or for half of a row's powers
    Index input_step;  // values from one input tile to the next, where there are several
};

// Upper bounds that let the search for the maximum abandon a tile that cannot beat the best peak so far.
template <class T>
struct Screening {
    // After coset c no cell of a row exceeds its peak so far times bounds[c]; 0 where nothing is known.
    // In a zone, no cell exceeds the largest node times bounds[0].
    const T* bounds;
    // The first half of the cosets gives every other cell. Interpolating their powers gives the rest, which exceed the
    // result by at most `error` times the half's peak; 0 where that is of no use.
    T error;
    T taps[3];                  // for the two nearest powers, the next two and the last two
    const std::int32_t* cells;  // the half's cells in order of delay, and then the first ten again
};

// How a tile of rows is reduced.
template <class T>
struct Reduction {
    double exponent;                // of the powers; infinite for the maximum
    const T* gains;                 // of each cell, or null for 1
    const T* outside;               // replaces `gains` for rows outside the Doppler main lobe
    const Screening<T>* screening;  // for a maximum without gains; null for none
    T best_peak;
    T* row_peaks;  // if not null, gets each row's own peak
    // For links, and otherwise null.
    const View* views;
    const T *delays, *edges;  // of each cell, and each edge's estimated peak
    T* row_weights;  // gets each row's Σ (power/peak)^exponent·g/power, its derivative with respect to the edge's peak
};

template <class T>
struct TileSum {
    T peak;             // of the powers with their gains
    T unweighted_peak;  // of the powers that count, without gains
    T frame_peak;  // envelopes only: against the group's mean power, where `unweighted_peak` is against the symbol's
    double sum;    // Σ (power/peak)^exponent
};

// How a slab holds the rows of the AF. The symbols of a staggered comb fall into *classes* by their offset. Each class
// has `chunks` chunks, and its slot s is the row's position offsets[class] + s·spread.
struct RowLayout {
    Index classes, spread, chunks;
    const Index* offsets;
};

template <class T>
struct Correlation {
    Slab<T> shifted;  // row arrival·K + symbol
    Slab<T> unit;     // row group·K + symbol, with the receiver's weights
    Index groups, symbols, copy_step;
    RowLayout layout;
    Slab<T> ramps;  // a row for each view
};

// Combines a split route's copies into Doppler bins, for one class. It is a real matrix from *terms*, the
// matched-filter outputs of one copy of one symbol, to *sums*. Sums 2h and 2h + 1 are a and b in the rows a − jb and a
// + jb of bin h and of its mirror image.
constexpr Index mixed_together = 6;  // results that stay in registers
template <class T>
struct Mixing {
    const T *forward, *adjoint;  // the matrix and its transpose, as (block of results, input, result in the block)
    const Index* symbols;
    Index symbol_count, copies, bins;
    Index first_chunk;  // of the class, in a slab of rows
};

// One arrival for each lane of a tile of symbols.
template <class T>
struct Round {
    T phases[2 * max_lanes];  // one packet
    const T* responses;       // a tile of the transform's size; null if every lane arrives unchanged
    Index rows[max_lanes];    // where each lane goes among the arrivals' rows; −1 for an idle lane
};

// A tile of transmitted symbols, and the rounds that make their arrivals.
template <class T>
struct SourceTile {
    const TransformTables<T>* transform;
    Index first_row;
    int rows;  // a power of two: a small problem repeats its symbols, to fill its lanes with more arrivals
    const Round<T>* rounds;
    Index round_count;
    // If not null, `shift` leaves the tile's transform here, and `shift_adjoint` reads the gradient with respect to it
    // from here.
    T* spectrum;
};

// The adjoint of the pair products, for some of the chunks and symbols.
template <class T>
struct Backpropagation {
    Slab<T> weights;   // the gradient with respect to each row
    const T* factors;  // for each tile of rows
    const Pair* pairs;
    Index first_row, last_row;
    Slab<T> shifted_gradient, unit_gradient;
};

// The DFTs of up to W rows of interleaved complex values. Output i of a row is its cell `cells[i]` times `scale`.
template <class T>
struct DftRows {
    const T* inputs[max_lanes];
    T* results[max_lanes];
    int count;
    bool inverse;
    T scale;
    const Index* cells;
    Index outputs;
};

template <class T>
struct Kernels {
    int lanes;

    // All cosets of `scratch.input`, into `output`.
    void (*transform)(const TransformTables<T>&, const Scratch<T>&, T* output);

    void (*shift)(const SourceTile<T>&, Slab<T> unit, Slab<T> shifted, const Scratch<T>&);
    // Adds to `unit`, and leaves zeros in `shifted`. Rounds whose flag in `touched` is 0 hold zeros already.
    void (*shift_adjoint)(const SourceTile<T>&, Slab<T> unit, Slab<T> shifted, const unsigned char* touched,
                          const Scratch<T>&);

    // The products of `count` rows, into at most `max_input_tiles` input tiles.
    void (*multiply)(const Correlation<T>&, const Pair* pairs, Index count, Index span, const Scratch<T>&);
    // Reduces the `count` ≤ W rows of the AF whose products are in `scratch.input`. With `weights.data` set, also
    // writes Σ (power/peak)^exponent·g·a/power, transformed back to the band, to its rows from `first_row` on.
    TileSum<T> (*correlate)(const TransformTables<T>&, const Correlation<T>&, const Pair* pairs, int count,
                            const Reduction<T>&, Slab<T> weights, Index first_row, const Scratch<T>&);
    // `multiply` and `correlate` for a lone row without views. `gains` has a vector for each cell of the tile.
    TileSum<T> (*correlate_lone)(const LoneTables<T>&, const Correlation<T>&, const Pair&, double exponent,
                                 const T* gains, Slab<T> weights, const Scratch<T>&);
    void (*backpropagate)(const Correlation<T>&, const Backpropagation<T>&, Index chunk, Index first_symbol,
                          Index last_symbol);

    // A split route's rows of one pair in one chunk, into `rows` from `first_row` on, and the adjoint of that.
    // `scratch` holds a packet for each term and each sum, with both counts rounded up to whole blocks.
    void (*mix)(const Correlation<T>&, const Mixing<T>&, const Pair&, Index chunk, Slab<T> rows, Index first_row,
                T* scratch);
    void (*mix_adjoint)(const Correlation<T>&, const Mixing<T>&, const Backpropagation<T>&, Index chunk, T* scratch);
    // Takes `count` ≤ W of those rows to `scratch.input`.
    void (*gather)(const Correlation<T>&, const Pair* pairs, int count, Slab<T> rows, Index first_row, Index span,
                   const Scratch<T>&);

    // The same as `correlate` for `count` envelopes, from each symbol's energy and its group's mean energy. A positive
    // `limit` sums squared excesses over it in place of powers. A lone symbol may come with its `LoneTables`.
    TileSum<T> (*envelope)(const TransformTables<T>&, const LoneTables<T>*, Slab<T> unit, const T* energies,
                           const T* means, Index first_row, int count, double exponent, T limit, Slab<T> weights,
                           const Scratch<T>&);

    // On ordinary interleaved arrays: see rows.hpp.
    void (*dft_rows)(const TransformTables<T>&, const DftRows<T>&, const Scratch<T>&);
    void (*dft_lone)(const LoneTables<T>&, T* row, bool inverse, const Scratch<T>&);  // in place
    void (*weighted_sums)(const T* a, const T* b, const T* weights, Index count, double* sums);
    void (*multiply_add)(const T* base, const T* factor, const T* a, const T* b, const T* weights, T* out, Index count);
    void (*multiply_rows)(const T* matrix, const T* inputs, Index input_count, Index stride, Index length, T* results,
                          Index result_count, T* scratch);
};

// For the optimisers, in single precision: see simd/arrays.hpp and cpu/sweep.hpp.
struct ArrayKernels {
    void (*phasors)(const float* phases, float* values, Index count);
    double (*dot)(const float* a, const float* b, Index count);
    void (*dots)(const float* const* rows, Index rank, const float* vector, Index count, double* results);
    void (*combine)(const float* base, float scale, const float* rows, Index stride, const double* weights, Index rank,
                    float* result, Index count);
    void (*find_overlaps)(const anneal::Tables&, Index position);
    void (*anneal_group)(const anneal::Tables&, const anneal::Sweep&, Index group, float* scratch);
};

struct InstructionSet {
    const Kernels<float>& float32;
    const Kernels<double>& float64;
    const ArrayKernels& arrays;
};

}  // namespace gofdm::core::cpu
