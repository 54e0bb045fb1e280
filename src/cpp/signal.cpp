#include "signal.hpp"

#include <algorithm>

#include "cpu/spectrum.hpp"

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
            for (Index m = 0; m < s.subcarriers; ++m) values[band.position[m]] = grid[row * s.subcarriers + m];
        },
        [&](Index row, Complex* values) {
            std::complex<T>* symbol = samples + row * (n + prefix);
            for (Index i = 0; i < n; ++i) symbol[prefix + i] = std::complex<T>(values[(n - i) % n] * carrier[i]);
            std::copy_n(symbol + n, prefix, symbol);
        });
}

template <class T>
double mainlobe_width_as(const Scenario& s, const std::complex<T>* grid) {
    const Band band(s);
    const Index size = s.symbols * s.subcarriers, half = s.fft_size / 2;
    Index widest = 0;
    cpu::for_each_spectrum(
        s.groups, band.span, s.fft_size,
        [&](Index group, Complex* power) {
            const std::complex<T>* values = grid + group * size;
            double largest = 0;
            for (Index i = 0; i < size; ++i) {
                largest = std::max<double>({largest, std::abs(values[i].real()), std::abs(values[i].imag())});
            }
            for (Index i = 0; i < size; ++i) {
                power[band.position[i % s.subcarriers]] += std::norm(Complex(values[i]) / largest);
            }
        },
        [&](Index, Complex* cut) {
            // Without the margin, rounding noise would decide where a flat stretch ends.
            const double margin = 1e-12 * std::abs(cut[0]);
            Index delay = std::min<Index>(1, half);
            while (delay < half && std::abs(cut[delay + 1]) < std::abs(cut[delay]) - margin) ++delay;
            widest = std::max(widest, delay);
        });
    return double(widest) * double(s.subcarriers) / double(s.fft_size);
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

}  // namespace gofdm::core
