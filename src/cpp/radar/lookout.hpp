// Passes over noise far faster than the search can, for a long frame of pulses with gaps between them.
//
// Half a frame's time is quiet if its power does not follow the pulses' rhythm, and no prefix in it repeats a symbol's
// end. At 64 pulses of 4096-point symbols that still sees a frame which is 19 dB under the noise.
#pragma once

#include "radar/pulses.hpp"
#include "radar/samples.hpp"

namespace gofdm::core::radar {

class Lookout {
public:
    Lookout(const Demodulator<float>& demodulator, const Pulses& pulses);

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
    bool has_rhythm(const std::vector<Block>& blocks) const;

    const Index size_, threads_;
    double period_ = 0, length_ = 0;  // of a pulse, in blocks
};

}  // namespace gofdm::core::radar
