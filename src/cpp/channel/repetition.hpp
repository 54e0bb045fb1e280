// Detects a frame in which each group repeats one pulse under a slow-time code. The map is then the product of the
// pulse's map and the codes' map, so only one pulse has to be processed.
#pragma once

#include "channel/periodogram.hpp"

namespace gofdm::core::channel {

class Repetition {
public:
    using Complex = std::complex<double>;

    // A repetition is found only if the pulses are equal up to rounding, and no link delays one pulse into the next.
    // A receive filter must repeat under the same code as its pilots.
    Repetition(const Scenario& scenario, const Comb& comb, const Complex* grid, Index groups,
               const std::vector<Link>& links);

    bool found() const { return !codes.empty(); }
    // Σ weight·|code|² over the repeats of one symbol of the pulse. `weights` is empty, or has one for each symbol.
    double energy(Index group, Index symbol, const std::vector<double>& weights) const;
    // For each symbol of the frame: the two codes, the Doppler window, and the phase of the shift at its pulse.
    void terms_of(const Link& link, double shift, Complex* terms) const;

    Index symbols;               // of the pulse, or of the frame if none was found
    std::vector<Complex> codes;  // (groups, pulses), relative to the first pulse

private:
    bool has_even_pulses(const Comb& comb, Index each, Index groups, double reach) const;
    bool find_codes(const Complex* grid, Index groups);

    const Scenario& s_;
    const Weights weights_;
};

}  // namespace gofdm::core::channel
