#include "library/signal.hpp"

#include <algorithm>

#include "cells.hpp"
#include "cpu/spectrum.hpp"
#include "filters.hpp"

namespace gofdm::core {
namespace {

using Complex = std::complex<double>;

template <class T>
void modulate_as(const Scenario& s, const std::complex<T>* grid, std::complex<T>* samples) {
    const Band band(s);
    const Index n = s.fft_size, prefix = s.cyclic_prefix;
    std::vector<Complex> carrier(n);
    for (Index i = 0; i < n; ++i) carrier[i] = root_of_unity(-band.first * i, n) / std::sqrt(double(n));
    cpu::for_each_spectrum(
        s.groups * s.symbols, band.span, n,
        [&](Index row, Complex* values) {
            for (Index m = 0; m < s.subcarriers; ++m)
                values[band.position(row / s.symbols, row % s.symbols, m)] = grid[row * s.subcarriers + m];
        },
        [&](Index row, Complex* values) {
            std::complex<T>* symbol = samples + row * (n + prefix);
            for (Index i = 0; i < n; ++i) symbol[prefix + i] = std::complex<T>(values[(n - i) % n] * carrier[i]);
            std::copy_n(symbol + n, prefix, symbol);
        });
}

// Dividing by this first keeps the squares in range.
template <class T>
double largest_part(const std::complex<T>* values, Index count) {
    double largest = 0;
    for (Index i = 0; i < count; ++i) {
        largest = std::max<double>({largest, std::abs(values[i].real()), std::abs(values[i].imag())});
    }
    return largest;
}

template <class T>
double window_loss_as(const Scenario& s, const std::complex<T>* grid) {
    const Band band(s);
    const Weights weights(s);
    const Index size = s.symbols * s.subcarriers;
    double worst = 1;
    for (Index group = 0; group < s.groups && !(weights.flat() && s.filters.empty()); ++group, grid += size) {
        const double largest = largest_part(grid, size);
        const Complex* taps = filter_of(s, group);
        double energy = 0, signal = 0, noise = 0;
        for (Index i = 0; i < size; ++i) {
            const double power = std::norm(Complex(grid[i]) / largest);
            const double weight =
                weights(i / s.subcarriers, band.position(group, i / s.subcarriers, i % s.subcarriers));
            energy += power, signal += weight * power,
                noise += weight * weight * (taps ? std::norm(taps[i] / largest) : power);
        }
        worst = std::max(worst, energy / signal * (noise / signal));
    }
    return decibels(worst);
}

template <class T>
double mainlobe_width_as(const Scenario& s, const std::complex<T>* grid) {
    const Band band(s);
    const Weights weights(s);
    const Index size = s.symbols * s.subcarriers, half = s.fft_size / 2;
    Index widest = 0;
    cpu::for_each_spectrum(
        s.groups, band.span, s.fft_size,
        [&](Index group, Complex* power) {
            const std::complex<T>* values = grid + group * size;
            const double largest = largest_part(values, size);
            const Complex* taps = filter_of(s, group);
            for (Index i = 0; i < size; ++i) {
                const Index k = i / s.subcarriers, position = band.position(group, k, i % s.subcarriers);
                const Complex pilot = Complex(values[i]) / largest;
                power[position] +=
                    weights(k, position) * (taps ? pilot * std::conj(taps[i] / largest) : std::norm(pilot));
            }
        },
        [&](Index, Complex* cut) {
            // Without the margin, rounding noise would decide where a flat stretch ends.
            const double margin = 1e-12 * std::abs(cut[0]);
            // A mismatched filter's main lobe need not be symmetric, so both sides count.
            for (const Index side : {Index{1}, Index{s.filters.empty() ? 1 : -1}}) {
                const auto at = [&](Index delay) { return std::abs(cut[wrap(side * delay, s.fft_size)]); };
                Index delay = std::min<Index>(1, half);
                while (delay < half && at(delay + 1) < at(delay) - margin) ++delay;
                widest = std::max(widest, delay);
            }
        });
    return double(widest) * double(s.subcarriers) / double(s.fft_size);
}

template <class T>
double rms_bandwidth_as(const Scenario& s, const std::complex<T>* grid) {
    const Band band(s);
    const Index size = s.symbols * s.subcarriers;
    double least = unbounded;
    for (Index group = 0; group < s.groups; ++group, grid += size) {
        const double largest = largest_part(grid, size);
        std::vector<double> power(band.span);
        for (Index i = 0; i < size; ++i)
            power[band.position(group, i / s.subcarriers, i % s.subcarriers)] += std::norm(Complex(grid[i]) / largest);
        double total = 0, first_moment = 0, variance = 0;
        for (Index i = 0; i < band.span; ++i) total += power[i], first_moment += power[i] * double(i);
        for (Index i = 0; i < band.span; ++i) variance += power[i] * std::pow(double(i) - first_moment / total, 2);
        least = std::min(least, variance / total);
    }
    return s.subcarrier_spacing * std::sqrt(least);
}

}  // namespace

void modulate(const Scenario& scenario, Precision precision, const void* grid, void* samples) {
    validate_grid(grid, precision, scenario, true);
    if (precision == Precision::float32) {
        modulate_as(scenario, static_cast<const std::complex<float>*>(grid),
                    static_cast<std::complex<float>*>(samples));
    } else {
        modulate_as(scenario, static_cast<const Complex*>(grid), static_cast<Complex*>(samples));
    }
}

double mainlobe_width(const Scenario& scenario, Precision precision, const void* grid) {
    validate_grid(grid, precision, scenario);
    return precision == Precision::float32 ? mainlobe_width_as(scenario, static_cast<const std::complex<float>*>(grid))
                                           : mainlobe_width_as(scenario, static_cast<const Complex*>(grid));
}

double window_loss_db(const Scenario& scenario, Precision precision, const void* grid) {
    validate_grid(grid, precision, scenario);
    return precision == Precision::float32 ? window_loss_as(scenario, static_cast<const std::complex<float>*>(grid))
                                           : window_loss_as(scenario, static_cast<const Complex*>(grid));
}

double rms_bandwidth(const Scenario& scenario, Precision precision, const void* grid) {
    validate_grid(grid, precision, scenario);
    return precision == Precision::float32 ? rms_bandwidth_as(scenario, static_cast<const std::complex<float>*>(grid))
                                           : rms_bandwidth_as(scenario, static_cast<const Complex*>(grid));
}

std::pair<double, double> cells_db(const Scenario& s, Index existing) {
    const auto delays_up_to = [&s](Index last) { return double(std::min(2 * last + 1, s.fft_size)); };
    const double edge = doppler_lobe_edge(s), groups = double(s.groups);
    double lobe_bins = 0;
    for (Index bin = 0; bin < s.doppler_bins; ++bin) lobe_bins += std::abs(doppler(s, bin, s.doppler_bins)) < edge;
    const double whole = double(s.doppler_bins) * delays_up_to(last_delay(s));
    const double lobe = lobe_bins * delays_up_to(std::min(first_sidelobe(s) - 1, last_delay(s)));
    return {decibels(std::max(groups * (whole - lobe), 1.0)),
            decibels(std::max(groups * (groups - 1 + 2 * double(existing)) * whole, 1.0))};
}

}  // namespace gofdm::core
