// Tables of which transmitter is correlated with which receiver. The vector kernels and the CUDA kernels both read
// these, so they are plain data.
//
// An *arrival* is one group's signal as it reaches a receiver, and a *filter* is a receiver's matched filter: its own
// group times its windows. A *row* is all the delays of one arrival through one filter, in one Doppler bin.
#pragma once

#include "types.hpp"

namespace gofdm::core {

using Entry = std::int32_t;  // of a table; −1 for none

struct Arrival {
    Entry transmitter;
    Entry response;  // the channel that each symbol passes through
};

struct Pair {
    Entry arrival;  // on a split route, the first of the copies that are combined
    Entry receiver;
    Entry view;    // −1 for a row that is sampled at integer delays and is not weighted
    bool doubled;  // counts twice, since its mirror image is equal and is not computed
    bool in_lobe;  // lies in the Doppler main lobe
};

// How some rows are sampled in delay. All but `turns` applies only to links.
struct View {
    double turns;        // the phase ramp that shifts the row in delay, in cycles per bin
    double gain;         // a power ratio
    double first, last;  // the cells that count, as signed delays
    Entry edge;          // the edge energy whose estimated peak is added to every cell's power
};

// The energy in the samples at the ends of a transmitter's symbols that a link cuts off, or turns into inter-symbol
// interference.
struct Edge {
    Entry transmitter;  // in a plan for receive filters, the filter that weights those samples
    Entry shape;        // which samples, with their weights
};

}  // namespace gofdm::core
