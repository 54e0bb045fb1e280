// Detection by successive cancellation (CLEAN). Each round maps the residual, and subtracts the peaks that pass the
// CFAR test, with their sidelobes. If much static clutter remains, moving targets are sought in a map without it.
#pragma once

#include "radar/clutter_filter.hpp"
#include "radar/residual.hpp"
#include "radar/zone.hpp"

namespace gofdm::core::radar {

// In samples and hertz. The errors are one standard deviation, from the noise around the target.
struct Detection {
    double delay, shift;
    double power, snr;
    double delay_error, shift_error;            // the second is infinite where the frame shows no shift
    double azimuth = NAN, azimuth_error = NAN;  // in degrees, with an array
};

template <class T>
Detection with_errors(const Demodulator<T>& d, double delay, double shift, double power, double snr) {
    const auto error = [&](int axis) {
        const double offset = d.noise[axis].centre - d.signal[axis].centre, variance = d.signal[axis].variance;
        return variance > 0 ? std::sqrt((d.noise[axis].variance + offset * offset) / (2 * snr)) / variance / (2 * pi)
                            : HUGE_VAL;
    };
    return {delay, shift, power, snr, error(0) * double(d.size), error(1)};
}

// Makes the shift NaN where two standard deviations are more than the zone's largest shift, so the frame shows none.
inline void drop_unmeasured_shifts(std::vector<Detection>& found, const Bounds& bounds) {
    const double top = std::max(-bounds.lowest, bounds.highest);
    for (Detection& each : found) {
        if (top > 0 && 2 * each.shift_error > top) each.shift = NAN;
    }
}

template <class T>
class Detector {
public:
    using Layers = std::vector<std::complex<T>>;
    static constexpr Index max_targets = 200;

    Detector(Demodulator<T>& demodulator, const Bounds& bounds, const CfarSettings& settings);

    // The strongest first. `tone` is where a DC offset lies, in hertz. With `locked`, a path is known to lie near delay
    // and shift 0, and its shape shows how the radio's filters distort the others. With `equalized`, each
    // symbol's gain was taken from that path, so nothing can be said to move at its range.
    std::vector<Detection> operator()(const Layers& products, double tone = 0, bool locked = false,
                                      bool equalized = false);

    // After a call: the power on the pilots that is neither a target nor static, for each pilot.
    double unexplained();
    // The same without the samples that suffer inter-symbol interference.
    double unexplained_without_isi();

    double noise() const { return noise_; }  // in a typical cell
    const Layers& residual() const { return residual_.layers; }
    const Bounds& bounds() const { return zone_.bounds; }

private:
    using Point = typename Residual<T>::Point;
    struct Target {
        Point point;
        bool moving, known = false;  // whether it was found among the moving ones; whether it is the locked path
        double other_shift = 0;      // the distance to a repeat of it that fits as well
        bool in_zone = false;        // whether only the zone itself showed it to be one
    };

    void form_map();
    void form_moving_map();
    bool improve(double noise);
    bool add_targets();
    bool accept(const MapPeak& peak, bool moving);
    bool is_doppler_sidelobe(const MapPeak& peak, const std::vector<float>& powers) const;
    bool is_explained(const MapPeak& peak, bool moving) const;
    void choose_repeat(Target& target, double noise);
    double noise_in_zone(const std::vector<float>& powers, Index row) const;
    double noise_at(const Target& target) const;
    bool is_separable() const;  // whether moving targets can be separated from static clutter
    bool is_slow(double shift) const { return std::abs(shift) < d_.doppler_cell; }
    const Layers& source(bool moving);
    Detection detection_of(const Target& target) const;

    Demodulator<T>& d_;
    Zone<T> zone_;
    Residual<T> residual_;
    ClutterFilter<T> clutter_filter_;
    const double zone_threshold_;
    double repeat_ = 0;      // of the pulses, in hertz; 0 for none
    double own_noise_ = -1;  // the CFAR's estimate around a lone target of unit power, once it is needed
    std::vector<Target> targets_;
    Layers moving_, map_, moving_map_, first_map_;
    std::vector<float> powers_, moving_powers_;
    bool cluttered_ = false, moving_is_stale_ = true, equalized_ = false;
    bool masked_ = false;  // whether the sidelobes of what was subtracted may explain a moving peak
    double noise_ = 0, floor_ = 0, distortion_ = 0;
};

}  // namespace gofdm::core::radar
