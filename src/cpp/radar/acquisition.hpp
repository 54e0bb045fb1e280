// Frame acquisition. A few symbols are correlated with the samples at each of several carrier-offset hypotheses. Their
// powers are added non-coherently, so a residual offset or a clock error does not matter yet.
#pragma once

#include "radar/pulses.hpp"
#include "radar/samples.hpp"

namespace gofdm::core::radar {

// In subcarriers: 13 ppm at 28 GHz and 120 kHz, and 25 ppm at 3.5 GHz and 30 kHz.
constexpr double largest_offset = 3;

struct Hit {
    double start;   // the sample at which the frame's first prefix arrived
    double offset;  // hertz
    double height;  // the fraction of the band's power that the symbols explain
    double scale;   // normalises the samples there to about 1
};

class Search {
public:
    using Complex = std::complex<float>;

    enum class Part { head, tail, whole };

    // `tuning` is the offsets' centre, in hertz.
    Search(const Demodulator<float>& demodulator, Part part, double tuning);

    // Adds the hits whose first searched body starts within `stride` samples of `position`. It tries the offsets near
    // `known`, or all if that is NaN.
    void find(const Samples& samples, Index position, double known, std::vector<Hit>& hits);

    // A coherent search over the whole frame at the offset `tuning`, for a frame that is *buried* under stronger
    // neighbours. The height of its hit is a power.
    std::optional<Hit> find_buried(const Samples& samples, Index position, const Pulses& pulses);

    std::vector<Index> symbols;  // that are searched for
    Index stride, reach;         // `find` reads up to `reach` samples after `position`

private:
    float take(const Samples& samples, Index position);
    void correlate(const std::vector<Index>& shifts);

    const Demodulator<float>& d_;
    const bool whole_;
    const double tuning_;
    const Index block_, width_, points_;  // the block's transform, its bins in the band, and the correlation's
    const cpu::RowDft<float> forward_, inverse_;
    Index kept_;
    std::vector<Index> taken_;
    std::vector<Complex> templates_, pieces_, rows_;
    std::vector<float> scales_, heights_;
    double least_;
};

}  // namespace gofdm::core::radar
