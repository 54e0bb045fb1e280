// A presence detector, which skips noise far faster than acquisition can. It applies to long frames of pulses with gaps
// between them.
//
// Half a frame is taken as noise if its power has no component at the pulse repetition frequency, and it shows no
// cyclic-prefix correlation. With 64 pulses of 4096-point symbols, this still detects a frame 19 dB below the noise.
#pragma once

#include "radar/pulses.hpp"
#include "radar/samples.hpp"

namespace gofdm::core::radar {

class PresenceDetector {
public:
    PresenceDetector(const Demodulator<float>& demodulator, const Pulses& pulses);

    // How many samples from `first` on hold no frame's start. It reads up to two `half`s of a frame.
    Index quiet(const Samples& samples, Index first) const;

    Index half = 0;  // 0 if the frame is too short or has no gaps

private:
    // Of a block of N samples, without its mean.
    struct Block {
        double power;
        std::complex<double> repeat;  // its correlation with the next block
    };

    std::vector<Block> blocks(const Samples& samples, Index first, Index count) const;
    bool has_prefixes(const std::vector<Block>& blocks) const;
    bool has_pulse_period(const std::vector<Block>& blocks) const;

    const Index size_, threads_;
    double period_ = 0, length_ = 0;  // of a pulse, in blocks
};

}  // namespace gofdm::core::radar
