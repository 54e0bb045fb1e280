// The tables of pairs.hpp for a route. All pairs, existing groups and links differ only in what they put here.
#pragma once

#include "pairs.hpp"
#include "route.hpp"

namespace gofdm::core {

// What an arrival does to a symbol's samples. It multiplies them by a Chebyshev polynomial if `term` is not −1.
// Otherwise it shifts them by `shift` hertz, over a body that starts `delay` samples before the symbol's own.
// The result is read `offset` bins along.
struct Response {
    Index term;
    double shift, delay;
    Index offset;

    bool changes_nothing() const { return term <= 0 && shift == 0 && offset == 0; }
    bool operator<(const Response& b) const {
        return std::tie(term, shift, delay, offset) < std::tie(b.term, b.shift, b.delay, b.offset);
    }
};

// A split route's rows go by pair and then by Doppler bin, and its copy c of an arrival a is a + c·copy_step.
// Otherwise they go by Doppler bin, then by transmitter, and then by receiver.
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
