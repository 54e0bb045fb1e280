// Mismatched receive filters. A receiver correlates with its filter H in place of its own pilots X.
#pragma once

#include <algorithm>

#include "error.hpp"
#include "scenario.hpp"

namespace gofdm::core {

// One group's filter, scaled so that Σ w·X·conj(H) = Σ w·|X|². An echo then has the same peak as through the matched
// filter. weight(i) is the receiver's window at pilot i.
template <class Weight>
std::vector<std::complex<double>> scaled_filter(const std::complex<double>* pilots,
                                                std::vector<std::complex<double>> filter, const Weight& weight) {
    const Index count = Index(filter.size());
    double largest_pilot = 0, largest_tap = 0, gain = 0;
    for (Index i = 0; i < count; ++i) {
        require(std::isfinite(std::abs(filter[i])), "every value of a filter must be finite");
        require(filter[i] == 0.0 || pilots[i] != 0.0, "a filter must be zero wherever its group's grid is zero");
        largest_pilot = std::max(largest_pilot, std::abs(pilots[i]));
        largest_tap = std::max(largest_tap, std::abs(filter[i]));
    }
    std::complex<double> peak;
    for (Index i = 0; i < count; ++i) {
        const auto pilot = pilots[i] / largest_pilot;
        gain += weight(i) * std::norm(pilot), peak += weight(i) * std::conj(pilot) * (filter[i] /= largest_tap);
    }
    require(std::abs(peak) > 1e-9 * gain, "a filter does not respond to its own group's pilots");
    for (auto& value : filter) value *= largest_pilot * gain / peak;
    return filter;
}

// The scenario with these (D, K, M) filters for its own groups, each scaled as above. `grid` must be valid.
inline Scenario with_filters(Scenario s, const std::complex<double>* grid, const std::complex<double>* filters) {
    const Band band(s);
    const Weights weights(s);
    const Index m = s.subcarriers, size = s.symbols * m;
    s.filters.clear();
    for (Index group = 0; group < s.groups; ++group, grid += size, filters += size) {
        const auto weight = [&](Index i) { return weights(i / m, band.position(group, i / m, i % m)); };
        const auto scaled = scaled_filter(grid, {filters, filters + size}, weight);
        s.filters.insert(s.filters.end(), scaled.begin(), scaled.end());
    }
    return s;
}

// A group's filter, or null if it is matched. Existing groups always are.
inline const std::complex<double>* filter_of(const Scenario& s, Index group) {
    return s.filters.empty() || group >= s.groups ? nullptr : &s.filters[group * s.symbols * s.subcarriers];
}

}  // namespace gofdm::core
