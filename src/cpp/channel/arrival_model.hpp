// The exact range-Doppler map of one signal that arrives with a given delay and frequency shift. Both back ends share
// this part.
//
// Each FFT window (*body*) of the receiver holds some samples of the corresponding transmitted symbol, and may hold
// samples of other symbols, which are inter-symbol interference (ISI). Truncating and shifting a symbol is a
// convolution over its subcarriers, so no transform of the full symbol length is needed. Bin i of a body is
// exp(j2πi·lead/N)·Σδ X[i + δ]·exp(j2πδ·lead/N)·(1/N)·Σn exp(j2π(δ + shift)n/N), with the shift in subcarriers. The
// phase between two symbols depends on the framing and the carrier, so the maps of the wanted symbols and of the ISI
// are added in magnitude, which is the worst case.
#pragma once

#include "channel/repetition.hpp"

namespace gofdm::core::channel {

// A map's highest cell, and where it is.
struct Peak {
    double power = 0;
    double delay = 0, shift = 0;            // of the arrival, in samples and hertz
    double cell_delay = 0, cell_shift = 0;  // of the cell
};

// One arrival of a link to evaluate. The caller sets the peak's delay and shift, and `find_peaks` fills in the rest.
struct Probe {
    Index link;
    Peak peak;
};

// The samples from `first` up to `last` of one body, which hold a symbol that is `lead` samples ahead.
struct Overlap {
    Index body, symbol, first, last;
    Index sent_offset, own_offset;  // on the comb
    double lead;
};

class ArrivalModel {
public:
    using Complex = std::complex<double>;
    static constexpr Index lobe_rows = 2;  // an echo's map also has a row on each side of its Doppler main lobe

    // `grid` is (groups, K, M), with any existing groups last. The model refers to its arguments.
    ArrivalModel(const Scenario& scenario, const Complex* grid, Index groups, const std::vector<Link>& links);

    // A group's symbols, scaled so that Σ w·|X|² is 1, and its filter w·conj(H). Each is (symbols, comb.length), and a
    // null one is left out.
    void scale(Index group, Complex* unit, Complex* filter) const;
    // Replaces `overlaps`, in the order of the bodies.
    void find_overlaps(const Link& link, double delay, std::vector<Overlap>& overlaps) const;

    Index rows(const Link& link) const { return axes.bins() + link.is_echo() * lobe_rows; }
    double row_shift(Index row, double shift) const {
        return row < axes.bins() ? axes.shifts[row] : shift + (row > axes.bins() ? lobe_shift : -lobe_shift);
    }
    bool in_zone(double shift) const { return std::abs(shift) <= axes.shifts.back(); }
    // Raises `found` to the highest of one row's magnitudes. An echo's main lobe does not count.
    template <class Level>
    void take_peak(const Link& link, Index row, const Level* levels, Peak& found) const;

    const Scenario& s;
    const std::vector<Link>& links;
    const Index groups;
    const Comb comb;
    const MapAxes axes;
    const Repetition repetition;
    const Index symbols;  // the symbols to process: all, or those of one repeated pulse
    const Index points;   // of the convolution
    const double lobe_delay, lobe_shift;
    Index most_overlaps = 1;  // of one body

private:
    double prefix(Index symbol) const {
        return double(s.symbol_prefixes.empty() ? s.cyclic_prefix : s.symbol_prefixes[symbol]);
    }

    const Complex* const grid_;
    const Weights weights_;
    std::vector<double> starts_;  // of the bodies, in samples
};

// The maps of a model's links, on one back end.
class ArrivalMaps {
public:
    virtual ~ArrivalMaps() = default;

    // Finds each probe's peak, without its link's gain. The CPU is fastest where probes of one link and one shift
    // follow each other.
    virtual void find_peaks(Probe* probes, Index count) = 0;
};

}  // namespace gofdm::core::channel
