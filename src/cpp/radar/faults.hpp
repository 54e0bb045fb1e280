// Diagnoses a radio impairment from a frame's residual, after the targets and the static clutter are removed.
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

// Returns an empty string if no known impairment fits. `centre` is where the radio's DC lies in these products, in
// hertz.
std::string fault_in(const Demodulator<float>& demodulator, const std::vector<std::complex<float>>& left,
                     double centre);

}  // namespace gofdm::core::radar
