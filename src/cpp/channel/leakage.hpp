// The adjacent-channel leakage ratio (ACLR) of unfiltered symbols. Each adjacent band is as wide as the signal's band,
// behind a guard of a tenth of that width. For NR symbols the adjacent bands are one channel spacing away, and each
// symbol has its own prefix length.
//
// A rectangular-windowed symbol has the spectrum exp(−j2πf)·A(f) − exp(j2πfP/N)·B(f) outside its band, with f in
// subcarriers. A = Σ X[i]/(f − i) comes from its end, and B, the same sum of X[i]·exp(−j2πiP/N), from its start. Both
// are smooth in the logarithm of the distance from the band, so a dozen Chebyshev nodes give the power in a whole
// region.
#pragma once

#include "scenario.hpp"

namespace gofdm::core::channel {

// The power in a region is Σ plain·(|A|² + |B|²) − 2·Re(mixed·A·conj(B)) over its nodes, in units of |X|².
struct LeakageRegion {
    std::vector<double> kernels;  // (span, nodes): each bin's contribution to A and B, without its phase
    std::vector<double> plain;
    std::vector<std::complex<double>> mixed;
};

struct Leakage {
    static constexpr Index nodes = 12;  // which leave an error below 0.01 dB at a ratio of 80 dB

    // For the symbols with the normal prefix, or with NR's longer one. With `written` samples in a body, it is for
    // those in place of the definition's, if they cover the adjacent bands and are not NR's.
    Leakage(const Scenario& scenario, bool longer, Index written = 0);

    Index samples;                                               // in a body
    double prefix;                                               // as a fraction of a body
    std::vector<std::complex<double>> end_phases, start_phases;  // of each position in A and in B
    LeakageRegion adjacent[2], others[4];                        // above and below the band
};

// For each symbol, 1 if NR gives it the longer prefix and otherwise 0. It is empty unless the scenario has NR's
// spacing, normal prefix and times, as one from `for_nr` has.
std::vector<double> longer_prefixes(const Scenario& scenario);

// The distance to the adjacent channel's centre, in hertz, for a band of this width. It is the NR channel bandwidth
// that the band fills or, if there is none, the width plus the usual guard.
double channel_spacing(double width);

// The worst group's in-band power over the power in its worse adjacent band, in dB. `grid` is (D, K, M), and must be
// valid. `longer` is the fraction of the time for which each symbol has the longer prefix; by default it is
// `longer_prefixes`.
double aclr_db(const Scenario& scenario, const std::complex<double>* grid, Index threads,
               std::vector<double> longer = {});

}  // namespace gofdm::core::channel
