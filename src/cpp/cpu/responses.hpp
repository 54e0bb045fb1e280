// The tables that turn a symbol into its arrivals and its edge energies. The CUDA plan uses them too.
#pragma once

#include "pair_tables.hpp"

namespace gofdm::core::cpu {

// Multiplying a symbol's samples by a function of time is a convolution over its slots. This returns the frequency
// responses that perform it as a cyclic convolution, as (responses, shift_points), with the 1/points of the inverse
// transform included.
std::vector<std::complex<double>> frequency_responses(const Scenario& scenario, const Route& route,
                                                      const PairTables& pairs);

// The factor on a symbol of an arrival: the phase that its shift has reached when the symbol starts.
inline std::complex<double> arrival_phase(const Scenario& s, const Response& response, Index symbol) {
    return rotation(response.shift * symbol_start(s, symbol));
}

// The convolution's transform of a symbol samples its envelope densely enough to give the energy in any of its samples.
// This returns the weights on that transform's powers, as (shapes, shift_points).
std::vector<double> edge_weights(const Scenario& scenario, const Route& route, const PairTables& pairs);

}  // namespace gofdm::core::cpu
