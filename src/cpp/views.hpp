// The loss's model of links: a few views of each, and an estimate of what lies between and beyond them.
//
// Inside the prefix, a delay changes little but the cells at which a link's rows are read. A *view* is therefore the
// arrival at one delay and one shift, read at every lag that the delays around it can reach. A delay outside the prefix
// also cuts samples from each symbol and brings in samples of its neighbour. The energy in those samples, the *edge*,
// gives an estimate of the peak that they leave, and an optimiser lowers it by making the samples nearly zero.
#pragma once

#include <tuple>

#include "options.hpp"
#include "scenario.hpp"

namespace gofdm::core {

// The samples from `first` up to `last` of a symbol, counted cyclically from the start of its body.
struct Piece {
    Index first, last;
    double weight;

    bool operator<(const Piece& b) const { return std::tie(first, last, weight) < std::tie(b.first, b.last, b.weight); }
};

struct LinkView {
    Index transmitter, receiver;
    double delay, shift;  // in samples and in hertz
    double gain;          // on the powers
    double centre;        // the lag of cell 0; a lag is the arrival's delay less the map's
    Index first, last;    // the cells that count
    std::vector<Piece> edge;

    bool is_echo() const { return transmitter == receiver; }
};

std::vector<LinkView> link_views(const Scenario& scenario, const Sampling& sampling, Index existing);

// About the mean level that each link has between random pilots.
std::vector<double> typical_levels_db(const Scenario& scenario, const std::vector<Link>& links);

// The Doppler bins of each view.
Index link_doppler_bins(const Scenario& scenario, const Sampling& sampling);

}  // namespace gofdm::core
