// The detector. From each antenna's matched-filter outputs, its stages are:
//
//   interference suppression (`Suppression`), which is the identity where there is nothing to learn;
//   the range-Doppler map (`Zone`) and the beams (`Beams`);
//   CFAR detection (`Cfar`), in rounds that each subtract the strong echoes (`Clean`);
//   estimation of each echo's delay, shift and gains (`Clean`), and of its angles (`Beams`).
//
// Where the suppression takes the static clutter out, that is one gain for each bin. It is then treated as a frame of
// one symbol, in which another `Detector` finds the static paths.
#pragma once

#include "radar/clean.hpp"
#include "radar/frame.hpp"

namespace gofdm::core::radar {

class Detector {
public:
    using Complex = std::complex<float>;
    static constexpr Index max_detections = 200;

    // `summed` is for the frame of the static clutter.
    Detector(Demodulator<float>& demodulator, const Pulses& pulses, const Bounds& bounds, const CfarSettings& settings,
             bool summed = false);

    // The first step of a frame. `tone` is where a DC offset lies, in hertz. With `locked`, a path is known to lie near
    // delay and shift 0. It sets the carrier offset, and its shape shows how the radio's filters distort the others.
    void learn(const ByAntenna& products, const Array& array, double tone, bool locked);
    // The second step, which lists the strongest first. With `equalized`, each symbol's gain was taken from the locked
    // path, so nothing can be said to move at its range.
    std::vector<Detection> detect(const ByAntenna& products, bool equalized = false);

    // After either: the carrier offset of the static clutter, in hertz, or 0 if it is too small to matter.
    double drift() const;

    // After both, for each pilot of one antenna: the power that is left, and that of the echoes and the static clutter.
    double unexplained() const;
    double explained() const;
    // Whether a strong echo showed that the array's channels do not match its geometry. No angle is then given.
    bool is_uncalibrated() const { return misfits_ > 0 && confirmations_ == 0; }
    // The map that was searched, with each subtracted echo restored as its main lobe alone.
    SnrMap snr_map(const std::vector<Detection>& found);
    // Matched-filter outputs of the residual, the echoes and the static clutter, in the strongest moving echo's beam.
    Products restored_products();

    Clean clean;

private:
    // The noise around a point, and the SNR against it that a detection needs.
    struct Floor {
        double noise, threshold;
    };
    struct Peak {
        Point point;
        double power, snr;
        Floor floor;
    };

    void relearn(const ByAntenna& products, Targets protection);
    void form_beams();
    void form_map();
    void form_powers(bool everywhere);
    Weighting values_at(Index cell) const;
    Weighting whitened(const Weighting& beam) const;
    double power_in_beam(const Weighting& whitened_beam, Index cell) const;
    Floor floor_along(const Point& point, const Weighting& whitened_beam) const;
    Floor floor_across(const Echo& echo, Floor along) const;
    std::vector<Peak> peaks(double range) const;
    bool add_echoes(const std::vector<Peak>& peaks, bool may_subtract);
    // Whether the first echo is the path that was locked to.
    bool has_leakage() const { return locked_ && !clean.suppression.takes_static; }
    bool is_new(const Echo& echo);
    bool has_diffuse_clutter(double floor) const;
    void cancel(const ByAntenna& products);
    double overlap(const Point& one, const Point& other) const;
    void measure_distortion();
    bool is_residue(const Echo& echo, const Weighting& beam, double power);
    void estimate(const Echo& echo, const Peak* peak, std::vector<Detection>& found);
    void add_static(const ByAntenna& products, std::vector<Detection>& found);
    void join_slow(std::vector<Detection>& found, std::size_t statics) const;
    std::vector<Detection> listed(const ByAntenna& products);

    Demodulator<float>& d_;
    const Pulses pulses_;
    const bool summed_;
    Zone zone_;
    const Cfar in_row_;
    const double zone_threshold_;
    std::optional<Demodulator<float>> static_frame_;
    std::unique_ptr<Detector> static_detector_;
    Array array_;
    std::optional<Beams> beams_;
    // Each antenna's map, and those of the echoes that have been subtracted since, which saves forming all again.
    ByAntenna by_antenna_, by_echo_;
    std::vector<Weighting> echo_gains_;
    Index revision_ = -1;  // that of `clean` when `by_antenna_` was formed without any echo subtracted
    Products maps_;  // (antennas, rows, columns): whitened over the antennas, with each row scaled to the same noise
    std::vector<float> powers_, row_scales_;
    std::vector<std::pair<Echo, Peak>> weak_;  // the echoes that are not subtracted
    bool locked_ = false, equalized_ = false, tries_strongest_ = true, on_trial_ = false;
    double tone_ = 0, noise_ = 0, highest_ = 0, rounding_ = 0, threshold_ = 0, hiding_snr_ = 0, total_ = 0,
           distortion_ = 0, leakage_ = 0;
    Index misfits_ = 0, confirmations_ = 0;
};

// Makes a shift NaN if two standard deviations exceed the zone's largest, takes a delay that is negative as zero or as
// one that has wrapped, and gives the amplitudes in the units of a capture that was multiplied by `scale`.
void finish_detections(std::vector<Detection>& found, const Demodulator<float>& demodulator, const Bounds& bounds,
                       double scale);

}  // namespace gofdm::core::radar
