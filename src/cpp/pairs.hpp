// Who hears whom, as tables. The vector kernels and the CUDA kernels both read these, so they are plain data.
//
// An *arrival* is one group's signal as it reaches a receiver, and a *filter* is a receiver's own group times its
// windows. A *row* is all the delays of one arrival through one filter, in one Doppler bin.
#pragma once

#include "types.hpp"

namespace gofdm::core {

using Entry = std::int32_t;  // of a table; −1 for none

struct Arrival {
    Entry transmitter;
    Entry response;  // what happens to each symbol on its way
};

struct Pair {
    Entry arrival;  // on a split route, the first of those that are mixed
    Entry receiver;
    Entry view;    // −1 for a row that is sampled on whole delays, and counts as it stands
    bool doubled;  // stands for its exact mirror image too
    bool in_lobe;  // lies in the Doppler main lobe
};

// How some rows are sampled. All but `turns` applies only to links.
struct View {
    double turns;        // of the phase ramp that moves the row's delays, for each position of the row
    double gain;         // on the powers
    double first, last;  // the cells that count, as signed delays
    Entry edge;          // the edge energy whose estimated peak is added to every cell's power
};

// An energy in some samples of a transmitter's symbols, which a link loses or spills into another symbol.
struct Edge {
    Entry transmitter;
    Entry shape;  // which samples, with their weights
};

}  // namespace gofdm::core
