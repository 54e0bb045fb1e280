// Builds the tables of pairs.hpp for a route. The kernels are the same for all pairs, for existing groups and for
// links; only these tables differ.
#pragma once

#include "pairs.hpp"
#include "route.hpp"

namespace gofdm::core {

// The channel that turns a transmitted symbol into an arrival. If `term` is not −1, it multiplies the samples by that
// Chebyshev polynomial. Otherwise it shifts them by `shift` hertz, over an FFT window that starts `delay` samples
// before the symbol's body. The output is moved by `offset` bins.
struct Response {
    Index term;
    double shift, delay;
    Index offset;

    bool changes_nothing() const { return term <= 0 && shift == 0 && offset == 0; }
    bool operator<(const Response& b) const {
        return std::tie(term, shift, delay, offset) < std::tie(b.term, b.shift, b.delay, b.offset);
    }
};

// On a split route the rows are sorted by pair and then by Doppler bin, and copy c of arrival a has the index a +
// c·copy_step. Otherwise they are sorted by Doppler bin, then by transmitter, and then by receiver.
struct PairTables {
    PairTables(const Scenario& scenario, const Route& route, Pairing pairing);

    std::vector<Response> responses;
    std::vector<Arrival> arrivals;
    Index copy_step;
    std::vector<View> views;
    std::vector<Edge> edges;
    std::vector<std::vector<Piece>> shapes;
    std::vector<Pair> autos, crosses;
};

// An upper estimate of their memory.
double table_bytes(const Route& route);

}  // namespace gofdm::core
