// The highest cell of a repeated frame's map on the CPU, from the range profiles of its one pulse.
//
// A row of the map is Σk f[k]·profile[k], where its *factors* f come from the two codes. The rows are taken in the
// order of their factors' lengths, and most are left out by a bound: if f = α·g + r for the factors g of a row that is
// known, then no cell exceeds |α| times that row's peak plus |r| times the longest column of the profiles.
#pragma once

#include "air/arrival_model.hpp"

namespace gofdm::core::air {

class RepeatedMap {
public:
    using Complex = std::complex<double>;

    RepeatedMap(const ArrivalModel& model, Index threads);

    // Takes the (symbols, delays) profiles of one of the parts that add at their worst.
    void add_part(const Complex* profiles, Index slot);
    // Of the parts since the last call. `found` has the arrival's shift.
    void find_peak(const Link& link, Peak& found, Index slot);

private:
    struct Scratch {
        const Link* link = nullptr;  // and the shift, whose factors are kept
        double shift = 0;
        std::vector<Complex> terms, factors;
        std::vector<double> squares, peaks;  // of each row: its factors' length squared, and its peak if it is known
        std::vector<Index> order;
        Index parts = 0;
        double longest = 0;
        std::vector<float> profiles, sums;  // as rows of real and of imaginary parts
        std::vector<double> weights;
    };

    void multiply(const Complex* factors, Index step, const float* rows, Index count, Index length, Scratch& own) const;
    void find_factors(const Link& link, double shift, Scratch& own) const;
    bool is_below(Index row, double record, const Scratch& own) const;

    const ArrivalModel& m_;
    const Index pulses_;
    std::vector<float> pulse_turns_;     // (pulses, 2, bins)
    std::vector<Complex> symbol_turns_;  // (bins, symbols)
    std::vector<Scratch> scratch_;
};

}  // namespace gofdm::core::air
