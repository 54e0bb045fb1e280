// The power that unfiltered symbols leak into the adjacent bands, each as wide as the band and a tenth of it away.
// On NR's symbols they are one channel away, and each symbol has its own prefix.
//
// A symbol that is switched on and off has the spectrum exp(−j2πf)·A(f) − exp(j2πfP/N)·B(f) outside its band, with f in
// subcarriers. A = Σ X[i]/(f − i) comes from its end, and B, the same sum of X[i]·exp(−j2πiP/N), from its start. Both
// are smooth in the logarithm of the distance from the band, so a dozen *nodes* give the power in a whole region.
#pragma once

#include "scenario.hpp"

namespace gofdm::core::air {

// The power in a region is Σ plain·(|A|² + |B|²) − 2·Re(mixed·A·conj(B)) over its nodes, in units of |X|².
struct LeakageRegion {
    std::vector<double> kernels;  // (span, nodes): each position's share of A and of B, but for its phase
    std::vector<double> plain;
    std::vector<std::complex<double>> mixed;
};

struct Leakage {
    static constexpr Index nodes = 12;  // which leave an error below 0.01 dB at a ratio of 80 dB

    // For the symbols with the normal prefix, or with NR's longer one.
    Leakage(const Scenario& scenario, bool longer);

    Index samples;                                               // in a body
    double prefix;                                               // as a share of a body
    std::vector<std::complex<double>> end_phases, start_phases;  // of each position in A and in B
    LeakageRegion adjacent[2], others[4];                        // above and below the band
};

// For each symbol, 1 if NR gives it the longer prefix and otherwise 0. It is empty unless the scenario has NR's
// spacing, normal prefix and times, as one from `for_nr` has.
std::vector<double> longer_prefixes(const Scenario& scenario);

// From the centre of a band of this width to the next channel's, in hertz: NR's channel that it fills, or with the
// usual guard if there is none.
double channel_spacing(double width);

// `longer` has the share of the time in which each symbol has the longer prefix; by default `longer_prefixes`.
// The worst group's power in the band over that in its worse adjacent band. `grid` is (D, K, M), and must be valid.
double aclr_db(const Scenario& scenario, const std::complex<double>* grid, Index threads,
               std::vector<double> longer = {});

}  // namespace gofdm::core::air
