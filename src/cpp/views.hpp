// The differentiable model of links in the loss. Each link is sampled at a few delays and shifts, and the error
// elsewhere is estimated.
//
// Within the cyclic prefix, a delay does little more than shift a link's rows along the delay axis. A *view* is
// therefore the arrival at one delay and one shift, read at every lag that nearby delays can reach. A delay outside the
// prefix also cuts samples off each symbol and causes inter-symbol interference. The energy in those samples, the
// *edge*, gives an estimate of the peak that they cause. An optimiser lowers it by making those samples nearly zero.
// Where the pilots are fixed, the edge is the receive filter's energy on the samples that are affected.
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
    double gain;          // a power ratio
    double centre;        // the lag of cell 0; a lag is the arrival's delay less the map's
    Index first, last;    // the cells that count
    std::vector<Piece> edge;

    bool is_echo() const { return transmitter == receiver; }
};

std::vector<LinkView> link_views(const Scenario& scenario, const Sampling& sampling, Index existing, bool filters);

// The approximate mean level of each link if all groups sent random pilots.
std::vector<double> typical_levels_db(const Scenario& scenario, const std::vector<Link>& links);

// The Doppler bins of each view.
Index link_doppler_bins(const Scenario& scenario, const Sampling& sampling);

}  // namespace gofdm::core
