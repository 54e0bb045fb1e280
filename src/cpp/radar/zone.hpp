// The cells in which a receiver looks for targets, on a grid that is fine enough to show their peaks.
#pragma once

#include <deque>

#include "radar/cfar.hpp"
#include "radar/mapper.hpp"

namespace gofdm::core::radar {

// With this many samples to a resolution cell, a parabola finds a target's top to about 0.05 dB.
constexpr double usual_columns_per_cell = 2.4;

// Delays in samples, and shifts in hertz.
struct Bounds {
    double nearest, furthest, lowest, highest;
};

// The delays from 0 to `max_delay`, or up to where a comb repeats, and the shifts of ±`max_doppler`.
Bounds scenario_bounds(const Scenario& scenario);

class Zone {
public:
    Zone(const Demodulator<float>& demodulator, const Bounds& bounds, const CfarSettings& settings,
         double columns_per_cell = usual_columns_per_cell);

    void form(const Products& layers, Products& map);
    // The same, and the map's powers.
    void form(const Products& layers, Products& map, std::vector<float>& powers);

    double delay(double column) const { return (double(first_delay_) + column) / double(oversampling); }
    double shift(double row) const { return bounds.lowest + row * row_step; }
    Index column(double at) const;
    Index row(double at) const;

    const Bounds bounds;
    const Index oversampling;  // columns for each sample
    const Axis rows, columns;
    const double row_step;
    const Index tested;  // columns; a narrow zone has some more beyond it, to train on
    const Cfar cfar;

private:
    const Index first_delay_;
    std::deque<Mapper<float>> mappers_;  // each has the rows whose range walk it follows
};

}  // namespace gofdm::core::radar
