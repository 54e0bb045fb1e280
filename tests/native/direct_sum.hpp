// The definitions, term by term, with nothing from the core but the fields of a scenario.
#pragma once

#include <algorithm>
#include <random>

#include "plan.hpp"

namespace direct {

using namespace gofdm::core;
using Values = std::vector<std::complex<double>>;

inline Values random_grid(const Scenario& s, unsigned seed) {
    std::mt19937 random(seed);
    Values grid(s.groups * s.symbols * s.subcarriers);
    for (auto& value : grid) value = {random() % 2001 / 1e3 - 1, random() % 2001 / 1e3 - 1};
    return grid;
}

inline Scenario sized(Index groups, Index symbols, Index subcarriers, Index fft_size, Index bins) {
    Scenario s;
    s.groups = groups, s.symbols = symbols, s.subcarriers = subcarriers, s.fft_size = fft_size, s.doppler_bins = bins;
    s.sidelobe_start = (fft_size + subcarriers - 1) / subcarriers;
    return s;
}

// The samples of each group at unit energy, (D, K, N).
inline Values samples(const Scenario& s, const Values& grid) {
    const Index n = s.fft_size;
    Values z(s.groups * s.symbols * n);
    for (Index row = 0; row < s.groups * s.symbols; ++row) {
        for (Index m = 0; m < s.subcarriers; ++m) {
            const Index bin =
                s.subcarrier_indices
                    ? (*s.subcarrier_indices)[(row / s.symbols % s.index_groups * s.index_rows + row % s.index_rows) *
                                                  s.subcarriers +
                                              m]
                    : m;
            for (Index i = 0; i < n; ++i) {
                z[row * n + i] +=
                    grid[row * s.subcarriers + m] * std::polar(1.0, 2 * pi * double(bin * i % n) / double(n));
            }
        }
    }
    for (auto group = z.begin(); group != z.end(); group += s.symbols * n) {
        double energy = 0;
        std::for_each(group, group + s.symbols * n, [&](auto value) { energy += std::norm(value); });
        std::for_each(group, group + s.symbols * n, [&](auto& value) { value /= std::sqrt(energy); });
    }
    return z;
}

inline double shift(const Scenario& s, Index j) {
    return s.doppler_bins == 1 ? 0 : s.max_doppler * (2.0 * double(j) / double(s.doppler_bins - 1) - 1);
}

inline double start(const Scenario& s, Index k) {
    if (s.symbol_times) return (*s.symbol_times)[k] - s.symbol_times->front();
    return double(k) *
           s.symbol_interval.value_or((1 + double(s.cyclic_prefix) / double(s.fft_size)) / s.subcarrier_spacing);
}

inline double doppler_lobe(const Scenario& s) {
    const double frame =
        s.symbols == 1 ? start(s, 1) : start(s, s.symbols - 1) * double(s.symbols) / double(s.symbols - 1);
    return s.doppler_sidelobe_start.value_or(1 / frame);
}

// The samples as the receiver's windows weigh them. A range window starts at the lowest index as it is written.
inline Values filtered(const Scenario& s, const Values& z) {
    const Index n = s.fft_size;
    const Index lowest =
        s.subcarrier_indices ? *std::min_element(s.subcarrier_indices->begin(), s.subcarrier_indices->end()) : 0;
    Values response(n), result(z.size());
    response[0] = !s.range_window;
    for (Index i = 0; s.range_window && i < n * Index(s.range_window->size()); ++i) {
        const double turns = double((lowest + i / n) * (i % n) % n) / double(n);
        response[i % n] += (*s.range_window)[i / n] * std::polar(1.0, 2 * pi * turns) / double(n);
    }
    for (Index i = 0; i < Index(z.size()); ++i) {
        const double weight = s.doppler_window ? (*s.doppler_window)[i / n % s.symbols] : 1;
        for (Index lag = 0; lag < (s.range_window ? n : 1); ++lag) {
            result[i] += weight * response[lag] * z[i / n * n + (i % n - lag + n) % n];
        }
    }
    return result;
}

inline Values ambiguity(const Scenario& s, const Values& z, const Values& filters, Index p, Index q) {
    const Index n = s.fft_size, size = s.symbols * n;
    double gains[2] = {};
    for (Index i = 0; i < size; ++i) {
        gains[0] += (z[p * size + i] * std::conj(filters[p * size + i])).real();
        gains[1] += (z[q * size + i] * std::conj(filters[q * size + i])).real();
    }
    Values af(s.doppler_bins * n);
    for (Index j = 0; j < s.doppler_bins; ++j) {
        for (Index k = 0; k < s.symbols; ++k) {
            for (Index i = 0; i < n; ++i) {
                const double time = double(i) / (double(n) * s.subcarrier_spacing) + start(s, k);
                const auto moved = z[p * size + k * n + i] *
                                   std::polar(1 / std::sqrt(gains[0] * gains[1]), 2 * pi * shift(s, j) * time);
                for (Index tau = 0; tau < n; ++tau)
                    af[j * n + tau] += moved * std::conj(filters[q * size + k * n + (i + tau) % n]);
            }
        }
    }
    return af;
}

inline Values ambiguity(const Scenario& s, const Values& z, Index p, Index q) {
    return ambiguity(s, z, filtered(s, z), p, q);
}

// The powers that count in each term.
struct Cells {
    std::vector<double> autos, crosses, envelopes;
    std::vector<Index> auto_delays;
};

inline Cells cells(Scenario s, Values grid, const Values& existing = {}) {
    const Index n = s.fft_size, own = s.groups;
    s.groups += Index(existing.size()) / (s.symbols * s.subcarriers);
    grid.insert(grid.end(), existing.begin(), existing.end());
    const Values z = samples(s, grid), filters = filtered(s, z);
    Cells c;
    for (Index pair = 0; pair < s.groups * s.groups; ++pair) {
        const Index p = pair / s.groups, q = pair % s.groups;
        if (p >= own && q >= own) continue;
        const Values af = ambiguity(s, z, filters, p, q);
        for (Index cell = 0; cell < Index(af.size()); ++cell) {
            const Index delay = std::min(cell % n, n - cell % n);
            const bool lobe = delay < *s.sidelobe_start && std::abs(shift(s, cell / n)) < doppler_lobe(s) * (1 - 1e-9);
            if (delay > s.max_delay.value_or(n) || (p == q && lobe)) continue;
            (p == q ? c.autos : c.crosses).push_back(std::norm(af[cell]));
            if (p == q) c.auto_delays.push_back(delay);
        }
    }
    for (Index row = 0; row < own * s.symbols; ++row) {
        double energy = 0;
        for (Index i = 0; i < n; ++i) energy += std::norm(z[row * n + i]);
        const double mean = std::min(energy, 1 / double(s.symbols)) / double(n);
        for (Index i = 0; i < n; ++i) c.envelopes.push_back(std::norm(z[row * n + i]) / mean);
    }
    return c;
}

inline double level(const std::vector<double>& powers, double norm = unbounded) {
    if (powers.empty()) return -unbounded;
    const double peak = *std::max_element(powers.begin(), powers.end());
    double sum = 0;
    for (const double power : powers) sum += std::pow(power / peak, norm / 2);
    return 10 * std::log10(peak) + 20 / norm * std::log10(sum);
}

inline double loss(Cells c, const Objective& o) {
    for (std::size_t i = 0; i < c.autos.size() && !o.sidelobe_mask_db.empty(); ++i) {
        c.autos[i] *= std::pow(10, o.sidelobe_mask_db[c.auto_delays[i]] / 10);
    }
    return (c.autos.empty() ? 0 : o.apsl_weight * level(c.autos, o.auto_norm)) +
           (c.crosses.empty() ? 0 : (1 - o.apsl_weight) * level(c.crosses, o.cross_norm)) +
           o.papr_penalty * std::max(level(c.envelopes, o.papr_norm) - o.papr_limit_db, 0.0);
}

}  // namespace direct
