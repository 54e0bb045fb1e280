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

// Its gain at each antenna is free, so it is subtracted whatever the array's calibration.
struct Echo : Point {
    Weighting gains = {};
    double alias = 0;                 // the distance to another shift of the zone that fits as well
    bool exact = false;               // whether its model includes inter-symbol and inter-carrier interference
    double caught = 1;                // the share of its amplitude that the FFT windows catch
    Products shape = {}, scene = {};  // of unit gain: behind the suppression, and its static part over the band
};

// What the suppression makes of an echo at one Doppler shift, relative to the unfiltered periodogram.
struct Response {
    std::complex<double> value;  // of its peak in the map
    double noise;                // the power of the noise in its row
    // For the least-squares fit. In each symbol: its factor, and the part of that factor's derivative by the shift,
    // over j2π, that a change of the gain cannot match.
    Weighting factors = {}, slopes = {};
    double energy = 0, spread = 0;  // of those two
    std::complex<double> lag = 0;   // the rest of the derivative, over the factors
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
    void add(Echo echo, double noise);
    // Fits the echoes again until that gains less than `noise` does. Returns whether any changed.
    bool settle(const Beams& beams, double noise);
    void keep_strongest();

    // These take out what is left of a DC offset, and a small carrier offset and clock error of the static clutter.
    void remove_tone();
    void remove_drift();

    Response response(double shift) const;
    // Each antenna's output of the map at an echo.
    Weighting outputs(const Echo& echo) const;
    double power(const Echo& echo) const;
    // The envelope of a subtracted echo's sidelobes at a point, relative to its peak.
    double sidelobe(const Echo& echo, const Point& point);
    // The median power of `left` in a beam at this point's delay, over all shifts but its own.
    double floor_across(const Point& point, const Weighting& beam);
    // An echo of unit gain, before the suppression.
    const Products& unit_echo(Echo& echo);
    const ByAntenna& without_echoes(const ByAntenna& products);

    Suppression suppression;
    std::vector<Echo> echoes;
    ByAntenna left, scenes;  // the residual, and its static gain in each bin of the band
    double drift = 0;        // the carrier offset that has been taken out of `left`, in hertz

private:
    // One symbol's matched-filter output at a point, and its first moment over the band.
    struct Sum {
        std::complex<double> value, over_band;
    };
    using Sums = std::vector<Sum>;

    std::vector<Sums> sums(const Products* sources, Index count, const Point& point);
    Sums in_beam(const std::vector<Sums>& sums, const Weighting& beam) const;
    std::complex<double> shifted(const Sums& sums, double by) const;
    std::vector<double> range_profile(const Weighting& beam, const Point& point);
    std::complex<double> phase(const Point& point, Index k) const;
    const Complex* ramp(const Point& point, Index k, Index slot, double sign);
    double step(Echo& echo, const Beams& beams, bool subtracted, double noise, Sums* beamed = nullptr);
    void scan_shifts(Echo& echo, const Sums& beamed) const;
    void choose_alias(Echo& echo, const Sums& beamed, double noise) const;
    bool needs_exact_model(const Echo& echo, double noise) const;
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
