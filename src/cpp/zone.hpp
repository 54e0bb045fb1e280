// Computes only the delays of a zone, from a short transform and interpolation. This is a non-uniform FFT with a
// Kaiser-Bessel kernel.
//
// A row x of `span` values has the cells A(τ) = Σi x[i]·exp(−j2π(i − c)τ/period), with c = (span − 1)/2. They are
//   node[n] = ramps[n]·DFT(tapers·x)[(first_node + n) mod points]
//   A(cell − reach) = Σt taps[cell][t]·node[starts[cell] + t]
// where the DFT has only about twice `span` points, however long the period is. A short period is transformed
// itself, and its nodes are then the cells.
#pragma once

#include <optional>

#include "options.hpp"

namespace gofdm::core {

// The sizes of that method.
struct ZoneSizes {
    Index span, period, reach;  // the zone has the 2·reach + 1 delays from −reach to reach
    Index points, width;        // of the DFT and of the kernel
    Index first_node, nodes;

    Index cells() const { return 2 * reach + 1; }
};

// The cheapest sizes that reach the precision; none if `choice` or the cost prefers a DFT of the whole period.
std::optional<ZoneSizes> zone_sizes(Index span, Index period, Index reach, Precision precision, Shortcut choice);

struct ZoneTables {
    explicit ZoneTables(const ZoneSizes& sizes);

    std::vector<double> tapers, taps;
    std::vector<Index> starts;
    std::vector<std::complex<double>> ramps;
};

// Whether a size has no prime factor above 7.
bool is_smooth(Index size);

// Estimates, in multiply-adds, of the DFT of `span` values padded to `points`, and of the zone's method.
double transform_cost(Index span, Index points);
double zone_cost(const ZoneSizes& sizes);

}  // namespace gofdm::core
