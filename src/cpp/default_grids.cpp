#include "default_grids.hpp"

#include <algorithm>
#include <cmath>

#include "cells.hpp"
#include "error.hpp"
#include "links.hpp"

namespace gofdm::core {
namespace {

constexpr double bins_per_doppler_cell = 8;  // a peak between two bins is then underestimated by at most 0.17 dB
constexpr Index min_doppler_bins = 9;        // as in the paper
constexpr double max_bins_on_a_side = 1e9;   // avoids integer overflow; such a plan fails the memory check anyway
constexpr double near_edge = 0.002;          // in Doppler cells; the main lobe falls by a few tenths of a dB in that
constexpr Index max_counts_tried = 1000;
constexpr Index points_per_range_cell = 4;
constexpr Index max_oversampling = 1024;
constexpr double min_pulse_gap = 2;  // in symbols; a longer time between two symbols' starts begins a new pulse

double top_echo_shift(const Scenario& s) {
    double longest = 0, pulse = 0;
    for (Index k = 1; k < s.symbols; ++k) {
        const double start = symbol_start(s, k);
        if (start - symbol_start(s, k - 1) > min_pulse_gap / s.subcarrier_spacing)
            longest = std::max(longest, start - pulse), pulse = start;
    }
    if (longest == 0) return top_doppler(s);
    return std::clamp(1 / longest - first_doppler_sidelobe(s) - s.max_doppler, 0.0, top_doppler(s));
}

}  // namespace

Index default_doppler_bins(const Scenario& s) {
    const double side = std::min(bins_per_doppler_cell * s.max_doppler * duration(s), max_bins_on_a_side);
    const Index least = std::max(min_doppler_bins / 2, Index(std::ceil(side - 1e-9)));
    if (s.max_doppler * duration(s) <= 1 && !s.doppler_sidelobe_start) return 2 * least + 1;
    // Put a bin just outside the main lobe. The lobe is steep at its edge, so an optimiser could otherwise widen it up
    // to the next bin without the level showing it.
    const double edge = doppler_lobe_edge(s) / s.max_doppler;
    const auto gap = [&](Index count) {
        return (std::ceil(edge * double(count)) / double(count) - edge) * s.max_doppler * duration(s);
    };
    Index best = least;
    const Index most = edge < 1 ? least + std::min(least, max_counts_tried) : least;
    for (Index count = least; count <= most && gap(best) > near_edge; ++count) {
        if (gap(count) < gap(best)) best = count;
    }
    return 2 * best + 1;
}

Index default_oversampling(const Scenario& s) {
    return (points_per_range_cell * Band(s).span + s.fft_size - 1) / s.fft_size;
}

Scenario oversampled(Scenario s, Index factor) {
    require(factor >= 1 && factor <= max_oversampling, "oversampling must be from 1 to ", max_oversampling, ", not ",
            factor);
    if (factor == 1) return s;
    if (s.subcarrier_indices) {  // the index N − 3 stands for the frequency −3
        const Band band(s);
        const Index lowest = band.lowest(s.fft_size);
        for (Index& index : *s.subcarrier_indices) index = lowest + wrap(index - lowest, s.fft_size);
    }
    for (auto* delay : {&s.sidelobe_start, &s.max_delay}) {
        if (*delay) *delay = std::min(**delay, s.fft_size) * factor;
    }
    s.fft_size *= factor, s.cyclic_prefix *= factor;
    for (Index& prefix : s.symbol_prefixes) prefix *= factor;
    validate(s);
    return s;
}

std::vector<double> oversampled_mask(const std::vector<double>& mask_db, const Scenario& s, Index factor) {
    require_mask_size(Index(mask_db.size()), s);
    std::vector<double> values;
    for (Index point = 0; point <= s.fft_size * factor / 2; ++point) {
        const Index below = point / factor, above = std::min(below + 1, s.fft_size / 2);
        const double share = double(point % factor) / double(factor);
        values.push_back(share == 0 ? mask_db[below] : (1 - share) * mask_db[below] + share * mask_db[above]);
    }
    return values;
}

bool passes_prefix(const Scenario& s) { return s.cyclic_prefix > 0 && s.max_delay.value_or(0) > s.cyclic_prefix; }

Link link_over_zone(const Scenario& s, Index transmitter, Index receiver) {
    const double shift = std::min(transmitter == receiver ? top_echo_shift(s) : top_doppler(s), sample_rate(s) / 2);
    const double latest = double(s.max_delay ? last_map_delay(s) : s.cyclic_prefix) / sample_rate(s);
    return {transmitter, receiver, 0, latest, 0 - shift, shift};
}

}  // namespace gofdm::core
