// Finds the highest cell of the map of a frame of repeated pulses, on the CPU, from the range profiles of one pulse.
//
// The method is branch and bound. A row of the map is Σk f[k]·profile[k], where the *factors* f come from the two
// slow-time codes. Rows are visited in decreasing order of ‖f‖, and most are skipped: if f = α·g + r, where g are the
// factors of a computed row, then no cell exceeds |α| times that row's peak plus ‖r‖ times the largest column norm of
// the profiles.
#pragma once

#include "channel/arrival_model.hpp"

namespace gofdm::core::channel {

class RepeatedMap {
public:
    using Complex = std::complex<double>;

    RepeatedMap(const ArrivalModel& model, Index threads);

    // Adds the (symbols, delays) profiles of one part: the wanted symbols, or the inter-symbol interference. Parts add
    // in magnitude.
    void add_part(const Complex* profiles, Index slot);
    // Finds the peak of the parts added since the last call. `found` must hold the arrival's shift.
    void find_peak(const Link& link, Peak& found, Index slot);

private:
    struct Scratch {
        const Link* link = nullptr;  // with `shift`, the key of the cached factors
        double shift = 0;
        std::vector<Complex> terms, factors;
        std::vector<double> squares, peaks;  // for each row: ‖f‖², and its peak once it is computed
        std::vector<Index> order;
        Index parts = 0;
        double longest = 0;
        std::vector<float> profiles, sums;  // as rows of real and of imaginary parts
        std::vector<double> weights;
    };

    void multiply(const Complex* factors, Index step, const float* rows, Index count, Index length, Scratch& own) const;
    void find_factors(const Link& link, double shift, Scratch& own) const;
    bool is_below(Index row, double best_peak, const Scratch& own) const;

    const ArrivalModel& m_;
    const Index pulses_;
    std::vector<float> pulse_turns_;     // (pulses, 2, bins)
    std::vector<Complex> symbol_turns_;  // (bins, symbols)
    std::vector<Scratch> scratch_;
};

}  // namespace gofdm::core::channel
