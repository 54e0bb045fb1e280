// Names the fault of a radio that is left in a frame's products, once the targets and what does not move are out.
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

// Empty if it knows none. `centre` is where the radio's DC lies in these products, in hertz.
std::string fault_in(const Demodulator<float>& demodulator, const std::vector<std::complex<float>>& left,
                     double centre);

}  // namespace gofdm::core::radar
