// The two-dimensional periodogram: a DFT of the matched-filter outputs over the subcarriers, then over the symbols.
//   MAP(f, τ) = Σk Σi product[k,i]·exp(j2πiτ/N)·exp(−j2πf·t_k),   with i counted from the band's first bin.
#pragma once

#include <map>

#include "cpu/rows.hpp"

namespace gofdm::core::channel {

// Each symbol's pilots without the empty bins of their comb: slot s lies at the band's position offset + s·step.
struct Comb {
    explicit Comb(const Scenario& scenario);

    Index offset(Index group, Index k) const { return band.position(group, k, 0) % step; }
    Index slot(Index group, Index k, Index m) const { return band.position(group, k, m) / step; }

    Band band;
    Index step, length;
};

// The delays from `first_delay` on, in steps of 1/`oversampling` samples, at some Doppler shifts in hertz.
struct MapAxes {
    Index first_delay, delays, oversampling;
    std::vector<double> shifts;

    Index bins() const { return Index(shifts.size()); }
};

// `count` shifts from `lowest` to `highest`.
std::vector<double> evenly(double lowest, double highest, Index count);

template <class T>
class Periodogram {
public:
    using Complex = std::complex<T>;

    Periodogram(const Scenario& scenario, const Comb& comb, const MapAxes& axes, Index threads);

    // The range transform: from a group's (K, length) matched-filter outputs to rows [first, last) of its (K, delays)
    // range profiles.
    void over_bins(Index group, const Complex* products, Index first, Index last, Complex* profiles, Index slot) const;

    // The Doppler transform: from the range profiles to the (bins, delays) map, for the delays from `first` up to
    // `last`.
    void over_symbols(const Complex* profiles, Complex* map, Index first, Index last, Index slot) const;

    Index lanes() const { return dft_.lanes(); }

    const MapAxes axes;

private:
    const Comb& comb_;
    const Index symbols_;
    const cpu::RowDft<T> dft_;
    const std::vector<Index> cells_;
    std::map<Index, std::vector<Complex>> ramps_;  // for each offset of a comb but 0
    bool mirrored_ = true;                         // whether each shift's negative is among them
    std::vector<T> matrix_;
    std::vector<Buffer<T>> scratch_;
    const cpu::Kernels<T>& kernel_;
};

}  // namespace gofdm::core::channel
