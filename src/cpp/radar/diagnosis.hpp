// Diagnoses a radio's faults: channels that are silent or late, and the impairments that a frame's residual shows.
#pragma once

#include <sstream>

#include "radar/demodulator.hpp"

namespace gofdm::core::radar {

template <class... Parts>
std::string text(const Parts&... parts) {
    std::ostringstream message;
    message.precision(3);
    (message << ... << parts);
    return message.str();
}

struct Channels {
    std::vector<Index> used = {0};
    std::vector<double> lags = {};  // of each channel, in samples
    std::string note = {};          // which names those that are not used
};

// Compares the first `count` symbols of each channel's products.
Channels compare_channels(const Demodulator<float>& demodulator, const ByAntenna& products, Index count);

// Returns an empty string if no known impairment fits `left`, which is the residual of `products`. `centre` is where
// the radio's DC lies in them, in hertz.
std::string fault_in(const Demodulator<float>& demodulator, const Products& products, const Products& left,
                     double centre);

}  // namespace gofdm::core::radar
