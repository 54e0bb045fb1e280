// The default delay and Doppler grids, and the default links. An optimiser moves sidelobe peaks to wherever they are
// not measured, so the default grids are fine enough that no peak falls between their points.
#pragma once

#include "scenario.hpp"

namespace gofdm::core {

// An odd number of at least 9, with 8 to 16 bins in a Doppler cell and one of them just outside the main lobe.
Index default_doppler_bins(const Scenario& scenario);

// The least whole number that gives 4 points to a range cell.
Index default_oversampling(const Scenario& scenario);

// The same signal, receiver and zone at `factor` times as many points.
Scenario oversampled(Scenario scenario, Index factor);

// A sidelobe mask for the delays from 0 to N/2, interpolated onto those points.
std::vector<double> oversampled_mask(const std::vector<double>& mask_db, const Scenario& scenario, Index factor);

// Whether max_delay exceeds the cyclic prefix. An echo then suffers inter-symbol interference, which the periodic
// ambiguity function does not show.
bool passes_prefix(const Scenario& scenario);

// A link over the zone's delays and shifts. An echo's shift is limited so that the Doppler ambiguity at the pulse
// repetition frequency stays outside the zone.
Link link_over_zone(const Scenario& scenario, Index transmitter, Index receiver);

}  // namespace gofdm::core
