// What one transmitter sends, as its own receiver knows it.
#pragma once

#include <cmath>

#include "scenario.hpp"

namespace gofdm::core::radar {

constexpr double largest_clock_error = 60e-6;  // two crystals of 25 ppm, and some room

struct Transmission {
    Scenario scenario;                       // of one group, at the samples' rate, with the symbols' true times
    std::vector<std::complex<double>> grid;  // (K, M), with any phase that the framing puts on a symbol
    std::vector<double> weights;             // (K, M), in place of the scenario's windows; or empty
    Index period = 0;                        // samples from one frame to the next when it is sent in a loop
    bool undo_shift = false;                 // whether a map compensates each Doppler shift within the symbols too
    bool has_links = false;                  // whether it was designed for windows that are exactly its bodies
    std::vector<std::complex<double>> filter = {};  // like `grid`, at any scale; empty for the matched filter
    double carrier = 0;                             // in hertz; 0 if it is not known
};

inline Index prefix_of(const Scenario& s, Index k) {
    return s.symbol_prefixes.empty() ? s.cyclic_prefix : s.symbol_prefixes[k];
}

// The sample at which a symbol's body starts, from the start of the first prefix. The rounding keeps a whole number
// from falling just short.
inline double body_start(const Scenario& s, Index k) {
    return double(prefix_of(s, 0)) + std::round(symbol_start(s, k) * sample_rate(s) * 1e6) / 1e6;
}

inline Index frame_extent(const Scenario& s) { return Index(std::ceil(body_start(s, s.symbols - 1))) + s.fft_size; }

}  // namespace gofdm::core::radar
