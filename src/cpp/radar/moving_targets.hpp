// The moving targets that have been fitted to a frame after interference rejection, and the residual that they leave.
#pragma once

#include "radar/rejection.hpp"
#include "radar/residual.hpp"

namespace gofdm::core::radar {

// Its gain at each antenna is free, so it is subtracted whatever the array's calibration.
struct MovingTarget {
    double delay, shift;
    Weighting gains = {};
    bool exact = false;               // whether its model includes inter-symbol and inter-carrier interference
    double passed = 0;                // the largest share of it that any of the filters so far has let through
    Products shape = {}, scene = {};  // of unit gain: behind the rejection, and its static part over the band
};

// The rejection filter's response to an echo at one Doppler shift, relative to the unfiltered periodogram.
struct Response {
    std::complex<double> value, early, late;  // the second and third with the time as a factor, on either side
    std::complex<double> spread;              // the variance of the time that is left
    double noise;
};

class MovingTargets {
public:
    MovingTargets(Demodulator<float>& demodulator, const Pulses& pulses, bool takes_static);

    // Learns the interference from what the targets so far leave of these products.
    void learn(const ByAntenna& products, double tone, Targets protection);

    void clear();

    // Moves a target that is not subtracted to the top of its peak. Returns its power in the map.
    double locate(MovingTarget& target);
    void add(MovingTarget target, double noise);
    // Fits the targets again until that gains less than `noise` does. Returns whether any changed.
    bool settle(double noise);
    void drop_weaker_than(double least);

    // Takes out a small carrier offset and clock error of the static clutter.
    void remove_drift();

    Response response(double shift) const;
    // Its `noise` alone, at evenly spaced shifts.
    std::vector<double> noise_responses(double lowest, double step, Index count) const;
    // Each antenna's output of the map at a target.
    Weighting outputs(const MovingTarget& target) const;
    double power(const MovingTarget& target) const;
    // The static clutter's gain in each bin of the band, without the targets' contribution.
    Products scene(Index antenna) const;
    ByAntenna without_targets(ByAntenna products);

    Rejection rejection;
    std::vector<MovingTarget> targets;
    ByAntenna left;
    double drift = 0;  // the carrier offset that has been taken out of `left`, in hertz

private:
    Weighting behind_static(Weighting window) const;
    bool needs_exact_model(const MovingTarget& target, double noise) const;
    double passed(const MovingTarget& target) const;
    double step(MovingTarget& target, bool subtracted);
    const Products& echo(const MovingTarget& target);
    void model(MovingTarget& target);
    void subtract(const MovingTarget& target, const Products& shape, double sign, ByAntenna& from) const;

    Demodulator<float>& d_;
    const Pulses pulses_;
    Residual<float> points_;
    std::vector<double> times_, weights_;  // of each pulse: from the frame's centre, and its share of the map
    double inner_variance_;                // of the time within the pulses
    ByAntenna scenes_, spare_shapes_;      // the second saves the time that fresh memory takes
};

}  // namespace gofdm::core::radar
