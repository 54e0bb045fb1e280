// Which delay-Doppler cells of the ambiguity function (AF) enter a level: the zone of delays, the main lobe, and the
// sidelobe mask.
#pragma once

#include "scenario.hpp"

namespace gofdm::core {

// The first delay outside the main lobe, in samples.
Index first_sidelobe(const Scenario& scenario);

// The first Doppler shift outside the main lobe, in hertz.
double first_doppler_sidelobe(const Scenario& scenario);

// The Doppler shifts below this lie inside the main lobe. The margin keeps a bin that sits on the first null outside,
// however it was rounded.
inline double doppler_lobe_edge(const Scenario& scenario) { return first_doppler_sidelobe(scenario) * (1 - 1e-9); }

// The largest cyclic delay that counts, in samples.
Index last_delay(const Scenario& scenario);

inline bool limits_delay(const Scenario& scenario) { return last_delay(scenario) < scenario.fft_size / 2; }

// The power gain of each delay from 0 to N/2. It is 0 before `start` and beyond `last`. Between them it is the mask in
// dB, scaled by `mask_share`. An empty mask is flat.
std::vector<double> delay_gains(const Scenario& scenario, Index start, Index last,
                                const std::vector<double>& mask_db = {}, double mask_share = 1);

// A sidelobe mask that rises 20 dB a decade from 1.5 range cells, up to 20 dB.
std::vector<double> sloped_mask(const Scenario& scenario);

void require_mask_size(Index size, const Scenario& scenario);

}  // namespace gofdm::core
