// The cells in which a receiver looks for targets, on a grid that is fine enough to show their peaks.
#pragma once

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

template <class T>
class Zone {
public:
    Zone(const Demodulator<T>& demodulator, const Bounds& bounds, const CfarSettings& settings,
         double columns_per_cell = usual_columns_per_cell);

    // Forms `map` and `powers`.
    void form(const std::vector<std::complex<T>>& layers, std::vector<std::complex<T>>& map,
              std::vector<float>& powers);

    void form(const std::vector<std::complex<T>>& layers, std::vector<std::complex<T>>& map) {
        mapper_.form(layers, map);
    }

    double delay(double column) const { return (double(axes().first_delay) + column) / double(oversampling); }
    double shift(double row) const { return bounds.lowest + row * row_step; }
    Index column(double at) const;
    Index row(double at) const;
    const channel::MapAxes& axes() const { return mapper_.axes; }

    const Bounds bounds;
    const Index oversampling;  // columns for each sample
    const Axis rows, columns;
    const double row_step;
    const Index tested;  // columns; a narrow zone has some more beyond it, to train on
    const Cfar cfar;

private:
    Mapper<T> mapper_;
};

// The axis of a map's ranges, at `oversampling` samples for each of the signal's.
template <class T>
Axis range_axis(const Demodulator<T>& demodulator, Index count, Index oversampling);

// The axis of its shifts, at a step in hertz.
template <class T>
Axis shift_axis(const Demodulator<T>& demodulator, Index count, double step);

}  // namespace gofdm::core::radar
