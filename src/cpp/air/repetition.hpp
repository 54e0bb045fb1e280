// A frame in which each group sends one pulse under a code. Its map is then the pulse's map times the codes', so only
// one pulse has to be received, however many there are.
#pragma once

#include "air/plain_map.hpp"

namespace gofdm::core::air {

class Repetition {
public:
    using Complex = std::complex<double>;

    // It finds none unless the pulses are equal to rounding, and no link makes one spill into the next.
    Repetition(const Scenario& scenario, const Comb& comb, const Complex* grid, Index groups,
               const std::vector<Link>& links, const std::vector<double>& shifts);

    bool found() const { return !codes_.empty(); }
    // The energy of a group's code on one symbol of the pulse, with the Doppler window.
    double weight(Index group, Index symbol) const;
    // What the row at `shifts[row]`, or at the shift `other` for a negative row, takes of each symbol of the pulse.
    // `terms` are those of `terms_of`.
    void factors(const std::vector<Complex>& terms, Index row, double other, Complex* out) const;
    void terms_of(const Link& link, double shift, std::vector<Complex>& terms) const;

    Index symbols;  // of the pulse, or of the frame if none was found

private:
    bool has_even_pulses(const Comb& comb, Index each, Index groups, double reach) const;
    bool find_codes(const Complex* grid, Index groups);

    const Scenario& s_;
    const Weights weights_;
    std::vector<Complex> codes_, turns_;  // (groups, pulses), and (shifts, K)
};

}  // namespace gofdm::core::air
