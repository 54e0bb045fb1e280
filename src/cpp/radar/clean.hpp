// Successive cancellation of point echoes (the CLEAN and RELAX algorithms), behind the interference suppression.
#pragma once

#include "radar/beams.hpp"
#include "radar/suppression.hpp"
#include "radar/zone.hpp"

namespace gofdm::core::radar {

// In samples and hertz. The delay and the phase are those at the centre of the band and of the frame, so that the
// numbers hardly interact.
struct Point {
    double delay, shift;
    double walk = 0;  // the range walk, in samples for each second
};

// One symbol's matched-filter output at a point, and its first moment over the band.
struct Sum {
    std::complex<double> value, over_band;
};
using Sums = std::vector<Sum>;

// Its gain at each antenna is free, so it is subtracted whatever the array's calibration.
struct Echo : Point {
    Weighting gains = {};
    double alias = 0;                 // the distance to another shift of the zone that fits as well
    bool exact = false;               // whether its model includes inter-symbol and inter-carrier interference
    bool periodic = false;            // whether the frame has shown that it has none
    double caught = 1;                // the share of its amplitude that the FFT windows catch
    double passed = 0;                // the largest share of it that any of the filters so far has let through
    Sums in_beam = {};                // of `left`, at its last step
    Products shape = {}, scene = {};  // of unit gain: behind the suppression, and its static part over the band
};

// What the suppression makes of an echo at one Doppler shift, for its least-squares fit.
struct Response {
    // In each symbol: its factor, and the part of that factor's derivative by the shift, over j2π, that a change of the
    // gain cannot match.
    Weighting factors, slopes;
    double energy = 1e-24, spread = 0;  // of those two
    std::complex<double> lag = 0;       // the rest of the derivative, over the factors
    double noise = 0;                   // in the correlation with the factors, relative to a cell of the unfiltered map
};

class Clean {
public:
    using Complex = std::complex<float>;

    // With `periodic`, no echo gets the exact model. That is for a frame that was not received as such.
    Clean(Demodulator<float>& demodulator, const Pulses& pulses, const Bounds& bounds, bool periodic);

    // Learns the interference from what the echoes so far leave of these products, and makes `left` anew. `tone` is
    // where a DC offset lies, in hertz.
    void learn(const ByAntenna& products, double tone, Targets protection);
    void clear();

    // Moves an echo that is not subtracted to the top of its peak. Returns its power in the map.
    double locate(Echo& echo, const Beams& beams, double noise);
    // The echo, anywhere in the pattern's unambiguous delays and shifts, of which a located one may be a sidelobe.
    std::optional<Echo> stronger_source(const Echo& echo, const Beams& beams);
    // Where one of the waves that share a subtracted echo lies, as a beam with a null on the other sees it.
    Point point_in(const Echo& echo, const Beams& beams, const Weighting& beam) {
        Echo own{echo, echo.gains};
        return step(own, beams, true, HUGE_VAL, &beam), own;
    }
    void add(Echo echo);
    // Fits the echoes again until that gains less than `noise` does. Returns whether any changed.
    bool settle(const Beams& beams, double noise);
    void keep_strongest();

    // These take out what is left of a DC offset, and a small carrier offset and clock error of the static clutter.
    void remove_tone();
    void remove_drift();

    Response response(double shift) const;
    // The noise in the map's rows at evenly spaced shifts, relative to the unfiltered map's.
    std::vector<double> noise_responses(double lowest, double step, Index count) const;
    // Each antenna's correlation with an echo, scaled to the noise of the map.
    Weighting outputs(const Echo& echo) const;
    double power(const Echo& echo) const;
    // The envelope of a subtracted echo's sidelobes at a point, relative to its peak.
    double sidelobe(const Echo& echo, const Point& point);
    // The median power of `left` in an echo's beam and at its delay, over all shifts but its own.
    double floor_across(const Echo& echo) const;
    // An echo of unit gain, before the suppression.
    const Products& unit_echo(Echo& echo);
    const ByAntenna& without_echoes(const ByAntenna& products);

    Suppression suppression;
    std::vector<Echo> echoes;
    ByAntenna left, scenes;    // the residual, and its static gain in each bin of the band
    Index revision = 0;        // which rises when `left` changes by anything but echoes
    double largest_drift = 0;  // in hertz; what changes faster is taken for a target
    double drift = 0;          // the carrier offset that has been taken out of `left`, in hertz

private:
    std::vector<Sums> sums(const Products* sources, Index count, const Point& point);
    Sums in_beam(const std::vector<Sums>& sums, const Weighting& beam) const;
    std::complex<double> shifted(const Sums& sums, double by) const;
    std::vector<double> range_profile(const Weighting& beam, const Point& point);
    double noise_behind(Weighting weights) const;
    std::complex<double> phase(const Point& point, Index k) const;
    const Complex* ramp(const Point& point, Index k, Index slot, double sign);
    double step(Echo& echo, const Beams& beams, bool subtracted, double noise, const Weighting* beam = nullptr);
    void scan_shifts(Echo& echo) const;
    void choose_alias(Echo& echo, double noise) const;
    bool needs_exact_model(const Echo& echo, double noise) const;
    void try_exact_model(Echo& echo);
    void model(Echo& echo);
    void subtract(const Weighting& gains, const Products& shape, double sign, ByAntenna& from) const;
    void subtract(const Echo& echo, double sign);

    Demodulator<float>& d_;
    const Pulses pulses_;
    const Bounds bounds_;
    const bool periodic_;
    const Index oversampling_;  // of `range_profile`
    const cpu::RowDft<float> profile_dft_;
    std::vector<double> times_, weights_;  // of each pulse: from the frame's centre, and its share of the map
    std::vector<double> shares_;           // of each symbol in the map
    double pulse_rate_ = 0;                // 0 if there are no gaps between pulses
    double tone_ = 0, confined_below_ = 0;
    ByAntenna rest_, spare_shapes_, ramps_;
    std::vector<double> ramp_turns_;  // what each thread's ramp holds
    Products unit_, filtered_;
};

}  // namespace gofdm::core::radar
