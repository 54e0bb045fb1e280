// Finds short discrete sequences within a PAPR limit, by a tabu search on the eighth moment of the envelope.
#pragma once

#include <complex>
#include <vector>

#include "types.hpp"

namespace gofdm::core::anneal {

// The time-domain pulse of each position of a sequence, as (length, points).
struct Pulses {
    Index length, points;
    const std::complex<float>* values;
};

// Makes `steps` single-symbol moves on the `coarse` samples, and returns up to `most` distinct sequences whose `fine`
// samples have a peak of at most `limit` times their mean power. Each is `length` indices into `phases` evenly spaced
// phases, of which the first is 0.
std::vector<std::int32_t> low_papr_sequences(const Pulses& coarse, const Pulses& fine, int phases, double limit,
                                             Index steps, Index most, std::uint64_t seed);

}  // namespace gofdm::core::anneal
