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

// These return an empty string if the impairment does not fit. The first looks for a tone and for an IQ image in a
// residual, and `centre` is where the radio's DC lies in it, in hertz.
std::string fault_in(const Demodulator<float>& demodulator, const Products& left, double centre);
// `scene` is the static gain of each bin.
std::string droop_in(const Demodulator<float>& demodulator, const Products& products, const Products& scene,
                     const Products& left);

}  // namespace gofdm::core::radar
