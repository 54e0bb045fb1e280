// The inputs of one sweep of simulated annealing. Plain data, which the vector kernels read too.
//
// The annealer works for any linear waveform: symbol (l, i) of a group adds value·mixing[l][k]·basis[i][m] to the grid
// and value·mixing[l][k]·pulses[patterns[group][k]][i][n] to the samples. Complex arrays are interleaved floats.
#pragma once

#include "types.hpp"

namespace gofdm::core::anneal {

constexpr int moment_count = 4;

struct Alphabet {
    Index groups, symbols, subcarriers;
    Index rows, length;  // of a group's sequences
    int phases;
    const float* values;  // complex (phases)
    const float* mixing;  // complex (rows, symbols)
    const float* basis;   // complex (length, subcarriers)
};

// The ambiguity terms enter as a model around the grid X₀ at the start of the sweep, with Δ = X − X₀:
//   Re⟨gradient, Δ⟩ + Σ curvature[m]·|Δ|² + ½ Σr (Σ moments[r][m]·(|X|² − |X₀|²))²
// The PAPR enters exactly, as weight·Σ max(|z|²/(aim·mean power) − 1, 0)² for each symbol.
struct Sweep {
    std::int32_t* indices;   // (groups, rows, length): the state
    const float* grid;       // complex (groups, symbols, subcarriers)
    const float* gradient;   // the same
    const float* samples;    // complex (groups, symbols, points), scaled so that their mean power is the energy
    const float* curvature;  // (subcarriers)
    const float* moments;    // (moment_count, subcarriers)
    const float* weights;    // (groups, symbols)
    float aim;               // the target PAPR as a power ratio; 0 for no PAPR term
    float ceiling;           // no move takes a symbol's PAPR above this ratio, or further above it; 0 for none
    float temperature;
    float trust_region;  // a group stops once ‖Δ‖² passes this
    float most_gain;     // or once the model has fallen by this much, since a p-norm is linear only over a short range
    std::uint64_t seed;
    float* peaks;           // out, (groups, symbols): each symbol's PAPR as a ratio
    std::int32_t* changes;  // out, (groups): accepted moves
};

// Σm weight[m]·|basis[i]|² and Σm weight[m]·conj(basis[i])·basis[i + 1], for the curvature and then each moment.
struct Overlaps {
    float own[1 + moment_count], next[1 + moment_count][2];
};

// The tables as packets, for the kernels.
struct Tables {
    Alphabet alphabet;
    Index points, band_chunks, sample_chunks, window_chunks;
    const float *basis, *pulses;
    const Index* patterns;  // (groups, symbols): which set of pulses each has, since symbols can lie on different bins
    const Index* window_starts;  // of the chunks that hold most of each pulse
    float tail;                  // the fraction of a pulse's amplitude that lies outside them
    const float* weights;        // (band_chunks, 1 + moment_count) vectors: the curvature, then the moments
    Overlaps* overlaps;
    const float* thresholds;  // 256 quantiles of the exponential distribution
};

}  // namespace gofdm::core::anneal
