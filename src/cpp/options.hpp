// What a caller may choose about a plan, besides its scenario.
#pragma once

#include <cmath>
#include <complex>
#include <vector>

#include "types.hpp"

namespace gofdm::core {

enum class Precision { float32, float64 };

// AF[Q,P] at −f is close to a mirror image of AF[P,Q] at f, and equal to it at f = 0.
enum class Pairing {
    all,        // every ordered pair, or every link
    staggered,  // every ordered pair, with mirror images and neighbouring bins half a delay step apart
    half,       // one of each two mirror images, with neighbouring bins half a delay step apart
    existing,   // only the pairs or the links of a new group and an existing one
};

inline bool staggers(Pairing pairing) { return pairing == Pairing::staggered || pairing == Pairing::half; }

// Coarser grids for an optimiser's early stages. The defaults give the exact metrics.
struct Sampling {
    Index cross_points = 0;     // delays in a row of the cross-AF; 0 for fft_size
    Index envelope_points = 0;  // samples in a symbol's envelope; 0 for fft_size
    Pairing pairing = Pairing::all;
    double link_density = 2;           // how densely each link's delays and shifts are sampled; see views.hpp
    double link_floor_db = -HUGE_VAL;  // a link is left out if even random pilots would keep it below this
};

// Whether a plan takes a shortcut. Tests force each choice; everything else leaves it to the estimate of the cost.
enum class Shortcut { if_cheaper, always, never };

struct PlanOptions {
    Precision precision = Precision::float32;
    int device = -1;         // a CUDA device, or −1 for the CPU
    Index threads = 0;       // 0 for every core that the process may use
    Index batch_bytes = 0;   // memory for the rows in flight; 0 for the back end's default
    Index shared_bytes = 0;  // shared memory of a GPU block for a row's transform; 0 for what every GPU has
    Sampling sampling;
    // Groups that are already deployed, as (E, K, M). Each new group's cross-AF with them counts, in both orders.
    std::vector<std::complex<double>> existing;
    // If these (D, K, M) pilots are given, they stay fixed, and the arrays that the plan evaluates are their receive
    // filters. The gradient is then by the filters. Such a plan reports PAPRs of 0 dB and has no PAPR term. It leaves
    // out the existing groups' receivers, which no filter can help, unless the pairing is `existing`.
    std::vector<std::complex<double>> pilots;
    Index designs = 1;  // the expected batch size, so that a GPU allocates only once
    Shortcut split_doppler = Shortcut::if_cheaper, prune_delays = Shortcut::if_cheaper;
};

}  // namespace gofdm::core
