// The power that unfiltered symbols leak into the adjacent bands, each as wide as the band and a tenth of it away.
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

    explicit Leakage(const Scenario& scenario);

    std::vector<std::complex<double>> end_phases, start_phases;  // of each position in A and in B
    LeakageRegion adjacent[2], others[4];                        // above and below the band
};

// The worst group's power in the band over that in its worse adjacent band. `grid` is (D, K, M), and must be valid.
double aclr_db(const Scenario& scenario, const std::complex<double>* grid, Index threads);

}  // namespace gofdm::core::air
