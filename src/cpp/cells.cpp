#include "cells.hpp"

#include <algorithm>
#include <cmath>

#include "error.hpp"

namespace gofdm::core {
namespace {

// The first local minimum of |Σ weight·exp(j2π·x·place)| above x = 0, or 0 if there is none up to `last`.
// `cell` is the first null of equal weights.
template <class Place>
double first_null(const std::vector<double>& weights, const Place& place, double cell, double last) {
    constexpr double steps_per_cell = 64;  // the first sidelobe of a Blackman window is a twentieth of a cell wide
    constexpr double max_cells = 32;       // far beyond the main lobe of any window in use
    constexpr double negligible = 1e-7;    // a window with no null, such as a Gaussian, is cut off at this level
    const auto response = [&](double x) {
        std::complex<double> sum;
        for (std::size_t i = 0; i < weights.size(); ++i) sum += weights[i] * rotation(x * place(Index(i)));
        return std::abs(sum);
    };
    const double step = cell / steps_per_cell, top = response(0);
    double before = top;
    for (double x = step; x <= std::min(last + 2 * step, max_cells * cell); x += step) {
        const double here = response(x);
        if (here > before + 1e-12 * top || here < negligible * top) {
            double low = std::max(x - 2 * step, 0.0), high = x + (here > before ? 0 : step);
            for (int round = 0; round < 50; ++round) {
                const double third = (high - low) / 3;
                (response(low + third) <= response(high - third) ? high -= third : low += third);
            }
            return low;
        }
        before = here;
    }
    return 0;
}

}  // namespace

Index first_sidelobe(const Scenario& s) {
    if (s.sidelobe_start) return *s.sidelobe_start;
    const Index span = Band(s).span, plain = std::max<Index>(1, (2 * s.fft_size + span) / (2 * span));
    const std::vector<double> weights = Weights(s).range;
    if (weights.empty()) return plain;
    const double n = double(s.fft_size);
    const double null = first_null(weights, [n](Index i) { return double(i) / n; }, n / double(span), n / 2);
    return std::max(plain, Index(std::ceil(null - 1e-6)));
}

double first_doppler_sidelobe(const Scenario& s) {
    if (s.doppler_sidelobe_start) return *s.doppler_sidelobe_start;
    const double plain = 1 / duration(s);
    const std::vector<double> weights = Weights(s).doppler;
    if (weights.empty()) return plain;
    const auto start = [&s](Index k) { return symbol_start(s, k); };
    return std::max(plain, first_null(weights, start, plain, plain * double(s.symbols) / 2));
}

Index last_delay(const Scenario& s) { return std::min(s.max_delay.value_or(s.fft_size), s.fft_size / 2); }

std::vector<double> delay_gains(const Scenario& s, Index start, Index last, const std::vector<double>& mask_db,
                                double mask_share) {
    std::vector<double> gains(s.fft_size / 2 + 1);
    for (Index delay = start; delay <= std::min(last, s.fft_size / 2); ++delay) {
        gains[delay] = mask_db.empty() ? 1 : std::pow(10.0, mask_share * mask_db[delay] / 10);
    }
    return gains;
}

std::vector<double> sloped_mask(const Scenario& s) {
    const double knee = 1.5 * double(s.fft_size) / double(Band(s).span);
    std::vector<double> mask_db;
    for (Index delay = 0; delay <= s.fft_size / 2; ++delay)
        mask_db.push_back(20 * std::log10(std::clamp(double(delay) / knee, 1.0, 10.0)));
    return mask_db;
}

void require_mask_size(Index size, const Scenario& s) {
    require(size == s.fft_size / 2 + 1, "sidelobe_mask_db has ", size, " values but needs ", s.fft_size / 2 + 1,
            ", one for each delay from 0 to fft_size // 2");
}

}  // namespace gofdm::core
