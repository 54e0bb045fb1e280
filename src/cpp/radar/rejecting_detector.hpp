// Detection after interference rejection, for any number of antennas.
//
// Moving targets are sought in the beams' maps, in rounds that each subtract the strong targets. Static clutter is one
// gain per bin, so it is treated as a frame of one symbol, in which `Detector` finds the static targets.
#pragma once

#include "radar/beams.hpp"
#include "radar/detector.hpp"
#include "radar/moving_targets.hpp"

namespace gofdm::core::radar {

class RejectingDetector {
public:
    using Complex = std::complex<float>;

    // `spacing` is that of the antennas, in wavelengths. The demodulator must not compensate Doppler shifts.
    RejectingDetector(Demodulator<float>& demodulator, const Pulses& pulses, const Bounds& bounds,
                      const CfarSettings& settings, double spacing);

    // The first step of a frame.
    void learn(const ByAntenna& products, double tone);
    // The second step, which `Detector` describes.
    std::vector<Detection> detect(const ByAntenna& products, bool locked, bool equalized);

    // After either: the carrier offset of the static clutter, in hertz, or 0 if it is too small to matter.
    double drift() const;

    // After both, for each pilot: the power that is left, and that of the targets and the static clutter.
    double unexplained() const;
    double noise() const { return noise_; }
    double explained() const { return explained_; }
    double rejected_db() const { return 10 * std::log10(moving_targets.rejection.gain()); }
    // Matched-filter outputs whose periodogram shows the frame as it was searched, in the beam of the strongest target
    // that moves.
    Products picture() const;

    MovingTargets moving_targets;

private:
    struct Peak {
        MapPeak place;
        Weighting values;  // at the antennas
    };

    void form_maps();
    Weighting values_at(Index cell) const;
    double noise_at(Index row, Index column, double sine) const;
    std::vector<Peak> peaks() const;
    bool add_targets(const std::vector<Peak>& peaks);
    bool is_distortion(const Detection& found, const std::vector<Detection>& stronger) const;
    Detection detection_of(double delay, double shift, const Weighting& values, double rise) const;
    void add_static(const ByAntenna& received, bool locked, std::vector<Detection>& found);

    Demodulator<float>& d_;
    const Pulses pulses_;
    const double spacing_;
    Zone<float> zone_;
    const Cfar in_row_;
    Demodulator<float> static_;
    Detector<float> static_detector_;
    std::optional<Beams> beams_;
    Products map_, maps_;  // the second as (antennas, rows, columns), with each row scaled to the same noise
    std::vector<float> powers_, row_scales_;
    double tone_ = 0, noise_ = 0, floor_ = 0, threshold_ = 0, explained_ = 0, strongest_ = 0;
};

}  // namespace gofdm::core::radar
