#include "scenario.hpp"

#include <algorithm>
#include <cmath>

#include "cpu/spectrum.hpp"
#include "error.hpp"

namespace gofdm::core {
namespace {

// Keeps every product of two sizes inside 64 bits.
constexpr Index largest_size = Index{1} << 31;

Index wrap(Index value, Index period) { return (value % period + period) % period; }

void require_size(const char* name, Index value, Index least) {
    require(value >= least, name, " must be at least ", least, ", not ", value);
    require(value <= largest_size, name, " must be at most ", largest_size, ", not ", value);
}

std::vector<Index> bins_of(const Scenario& s) {
    std::vector<Index> bins(s.subcarriers);
    for (Index m = 0; m < s.subcarriers; ++m) {
        bins[m] = s.subcarrier_indices ? wrap((*s.subcarrier_indices)[m], s.fft_size) : m;
    }
    return bins;
}

void validate_indices(const Scenario& s) {
    const auto count = static_cast<Index>(s.subcarrier_indices->size());
    require(count == s.subcarriers, "subcarrier_indices has ", count, " entries but subcarriers is ", s.subcarriers,
            "; give one index per subcarrier");
    for (const Index index : *s.subcarrier_indices) {
        require(index >= -largest_size && index <= largest_size, "subcarrier_indices holds ", index,
                ", which is out of range; use indices between -fft_size and fft_size");
    }
    auto bins = bins_of(s);
    std::sort(bins.begin(), bins.end());
    const auto twice = std::adjacent_find(bins.begin(), bins.end());
    if (twice != bins.end()) {
        fail(Fault::invalid_argument, "subcarrier_indices puts two subcarriers on bin ", *twice, " (modulo fft_size ",
             s.fft_size, "); use each bin once");
    }
}

Index cyclic_delay(const Scenario& s, Index delay) { return std::min(delay, s.fft_size - delay); }

Index last_delay(const Scenario& s) { return std::min(s.max_delay.value_or(s.fft_size), s.fft_size / 2); }

}  // namespace

void validate(const Scenario& s) {
    require_size("groups", s.groups, 1);
    require_size("symbols", s.symbols, 1);
    require_size("subcarriers", s.subcarriers, 1);
    require_size("fft_size", s.fft_size, 1);
    require_size("doppler_bins", s.doppler_bins, 1);
    require_size("cyclic_prefix", s.cyclic_prefix, 0);
    require(s.subcarriers <= s.fft_size, "subcarriers (", s.subcarriers, ") exceeds fft_size (", s.fft_size,
            "); raise fft_size");
    require(s.cyclic_prefix <= s.fft_size, "cyclic_prefix (", s.cyclic_prefix, ") exceeds fft_size (", s.fft_size,
            "); it is counted in samples");
    require(std::isfinite(s.subcarrier_spacing) && s.subcarrier_spacing > 0,
            "subcarrier_spacing must be a positive number of hertz, not ", s.subcarrier_spacing);
    require(std::isfinite(s.max_doppler) && s.max_doppler >= 0, "max_doppler must be zero or more hertz, not ",
            s.max_doppler);
    if (s.symbol_interval) {
        const double shortest = double(s.fft_size + s.cyclic_prefix) / (double(s.fft_size) * s.subcarrier_spacing);
        require(std::isfinite(*s.symbol_interval) && *s.symbol_interval >= shortest * (1 - 1e-3),
                "symbol_interval must be at least the symbol's own length, ", shortest, " seconds, not ",
                *s.symbol_interval);
    }
    require(std::isfinite(s.max_doppler * symbol_time(s) * double(s.symbols)), "max_doppler (", s.max_doppler,
            ") times the length of the frame overflows; check the units, hertz and seconds");
    if (s.subcarrier_indices) validate_indices(s);
    if (s.sidelobe_start) require_size("sidelobe_start", *s.sidelobe_start, 1);
    if (s.max_delay) require_size("max_delay", *s.max_delay, 0);
}

double symbol_time(const Scenario& s) {
    return s.symbol_interval.value_or(double(s.fft_size + s.cyclic_prefix) /
                                      (double(s.fft_size) * s.subcarrier_spacing));
}

double doppler(const Scenario& s, Index bin) {
    const Index steps = s.doppler_bins - 1;
    return steps == 0 ? 0.0 : s.max_doppler * (double(2 * bin - steps) / double(steps));
}

bool in_doppler_lobe(const Scenario& s, Index bin) {
    // The margin keeps a bin that sits on the first null outside the lobe, however it was rounded.
    return std::abs(doppler(s, bin)) * double(s.symbols) * symbol_time(s) < 1 - 1e-9;
}

std::complex<double> symbol_phase(const Scenario& s, Index bin, Index symbol) {
    return std::polar(1.0, 2 * pi * std::fmod(doppler(s, bin) * symbol_time(s) * double(symbol), 1.0));
}

Index first_sidelobe(const Scenario& s) {
    if (s.sidelobe_start) return *s.sidelobe_start;
    Index span = s.subcarriers;
    if (s.subcarrier_indices) {
        const auto [low, high] = std::minmax_element(s.subcarrier_indices->begin(), s.subcarrier_indices->end());
        span = *high - *low + 1;
    }
    return std::max<Index>(1, (2 * s.fft_size + span) / (2 * span));
}

Band::Band(const Scenario& s) : position(bins_of(s)) {
    auto sorted = position;
    std::sort(sorted.begin(), sorted.end());
    Index widest_gap = sorted.front() + s.fft_size - sorted.back();
    first = sorted.front();
    for (std::size_t i = 1; i < sorted.size(); ++i) {
        if (sorted[i] - sorted[i - 1] > widest_gap) {
            widest_gap = sorted[i] - sorted[i - 1];
            first = sorted[i];
        }
    }
    span = s.fft_size - widest_gap + 1;
    for (Index& bin : position) bin = wrap(bin - first, s.fft_size);
}

std::complex<double> root_of_unity(Index numerator, Index denominator) {
    return std::polar(1.0, -2 * pi * double(wrap(numerator, denominator)) / double(denominator));
}

std::vector<std::complex<double>> doppler_response(const Scenario& s, Index bin, Index span, Index points) {
    // tap(d) = (1/N)·Σn exp(j2π(ν − d)n/N), with ν the shift in subcarriers: a Dirichlet kernel.
    const double shift = std::fmod(doppler(s, bin) / s.subcarrier_spacing, double(s.fft_size));
    const double n = double(s.fft_size);
    std::vector<std::complex<double>> taps(points);
    for (Index d = 1 - span; d < span; ++d) {
        const double offset = std::remainder(shift - double(d), n);
        const double size = offset == 0 ? 1.0 : std::sin(pi * offset) / (n * std::sin(pi * offset / n));
        taps[wrap(d, points)] = size / double(points) * std::polar(1.0, pi * offset * (n - 1) / n);
    }
    return cpu::spectra(taps, points, points);
}

Index doppler_points(const Scenario& s, Index span) {
    Index block = 1;
    while (block < span) block *= 2;
    Index points = 2 * block;
    if (block >= 4 && 3 * block / 2 >= 2 * span - 1) points = 3 * block / 2;
    return s.fft_size < points && cpu::is_smooth(s.fft_size) ? s.fft_size : points;
}

std::vector<double> auto_gains(const Scenario& s, bool doppler_lobe, const std::vector<double>& mask_db) {
    auto gains = cross_gains(s);
    const Index start = doppler_lobe ? first_sidelobe(s) : 0;
    for (Index delay = 0; delay < s.fft_size; ++delay) {
        const Index distance = cyclic_delay(s, delay);
        if (distance < start) gains[delay] = 0;
        if (!mask_db.empty()) gains[delay] *= std::pow(10.0, mask_db[distance] / 10);
    }
    return gains;
}

std::vector<double> cross_gains(const Scenario& s) {
    std::vector<double> gains(s.fft_size);
    for (Index delay = 0; delay < s.fft_size; ++delay) gains[delay] = cyclic_delay(s, delay) <= last_delay(s);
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

bool limits_delay(const Scenario& s) { return last_delay(s) < s.fft_size / 2; }

}  // namespace gofdm::core
