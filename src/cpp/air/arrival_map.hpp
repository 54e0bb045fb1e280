// What a receiver's map holds of one signal that arrives with one delay and one shift, exactly.
//
// Each body of the receiver holds some samples of the transmitter's own symbol, and may hold some of other symbols.
// Cutting and shifting a symbol is a convolution over its slots, so no transform is as long as the symbol.
#pragma once

#include "air/repetition.hpp"

namespace gofdm::core::air {

// A map's highest cell, and where it is.
struct Peak {
    double power = 0;
    double delay = 0, shift = 0;            // of the arrival, in samples and hertz
    double cell_delay = 0, cell_shift = 0;  // of the cell
};

class ArrivalMaps {
public:
    using Complex = std::complex<double>;

    // `grid` is (groups, K, M), with any existing groups last. Only the groups that `links` name are prepared.
    ArrivalMaps(const Scenario& scenario, const Complex* grid, Index groups, const std::vector<Link>& links,
                Index threads);

    // Without the link's gain. An echo's main lobe does not count. No two threads may share a slot.
    Peak peak(const Link& link, double delay, double shift, Index slot);

private:
    // The samples from `first` up to `last` of one body, which hold a symbol that is `lead` samples ahead.
    struct Cut {
        Index first, last, sent_offset, own_offset;
        double lead;
    };
    struct Overlap {
        Index body, symbol;
        Cut cut;
    };
    struct Scratch {
        std::vector<Overlap> overlaps;
        std::vector<Cut> cuts;
        std::vector<Complex> responses, ramps, rows, products, profiles, map;
        std::vector<double> levels;
        std::vector<Complex> terms, factors;
        std::vector<float> parts, sums;  // the profiles as rows of real and of imaginary parts, and a row of the map
    };

    void prepare(const Complex* values, Index group, Index slot);
    void find_overlaps(const Link& link, double delay, bool own, Scratch& scratch) const;
    Index response_of(const Cut& cut, double shift, Scratch& scratch, Index slot) const;
    void receive(const Link& link, double shift, Scratch& scratch, Index slot) const;
    void add_levels(double shift, bool echo, Scratch& scratch, Index slot) const;
    Peak peak_of_repeats(const Link& link, double delay, double shift, Index slot);
    double row_shift(Index row, double shift) const;
    template <class Level>
    void take_peak(const Link& link, Index row, const Level* levels, Peak& found) const;

    const Scenario& s_;
    const Comb comb_;
    const Weights weights_;
    const Index points_;
    const double lobe_delay_, lobe_shift_;
    const PlainMap<double> map_;
    const Repetition repetition_;
    const Index symbols_;  // that are received: all, or those of one pulse
    const cpu::RowDft<double> forward_, cyclic_;
    std::vector<double> starts_;  // of the bodies, in samples
    std::vector<std::vector<Complex>> spectra_, filters_;
    std::vector<Scratch> scratch_;
};

}  // namespace gofdm::core::air
