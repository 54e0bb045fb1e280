#include "scenario.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <map>

#include "complex_products.hpp"
#include "error.hpp"
#include "links.hpp"

namespace gofdm::core {
namespace {

// Keeps every product of two sizes inside 64 bits.
constexpr Index largest_size = Index{1} << 31;
// Accepts a symbol length that was rounded to four digits.
constexpr double timing_tolerance = 1 - 1e-3;
// The ends of a Blackman window are negative by rounding: about 1e-17 in double precision, and 1e-8 in single.
constexpr double weight_rounding = 1e-7;

void require_size(const char* name, Index value, Index least) {
    require(value >= least, name, " must be at least ", least, ", not ", value);
    require(value <= largest_size, name, " must be at most ", largest_size, ", not ", value);
}

double symbol_length(const Scenario& s) {
    return double(s.fft_size + s.cyclic_prefix) / (double(s.fft_size) * s.subcarrier_spacing);
}

// Whether the indices rise and span less than `size`. Nearly every pattern does, and then needs no sorting to find
// duplicates.
bool rises_within(const Index* indices, Index count, Index size) {
    return std::adjacent_find(indices, indices + count, std::greater_equal<>()) == indices + count &&
           indices[count - 1] - indices[0] < size;
}

void validate_indices(const Scenario& s) {
    require(s.index_rows == 1 || s.index_rows == s.symbols, "subcarrier_indices has ", s.index_rows,
            " rows but symbols is ", s.symbols, "; give one row for each symbol, or one list for all");
    require(s.index_groups == 1 || s.index_groups >= s.groups, "subcarrier_indices has patterns for ", s.index_groups,
            " groups but groups is ", s.groups, "; give one pattern for each group, or one for all");
    const Index rows = s.index_groups * s.index_rows;
    const auto count = static_cast<Index>(s.subcarrier_indices->size()) / rows;
    require(count == s.subcarriers, "subcarrier_indices has ", count,
            s.index_rows > 1 ? " entries in a row" : " entries", " but subcarriers is ", s.subcarriers,
            "; give one index per subcarrier");
    std::vector<Index> bins(count);
    for (Index row = 0; row < rows; ++row) {
        for (Index m = 0; m < count; ++m) {
            const Index index = (*s.subcarrier_indices)[row * count + m];
            require(index >= -largest_size && index <= largest_size, "subcarrier_indices holds ", index,
                    ", which is out of range; use indices between -fft_size and fft_size");
            bins[m] = wrap(index, s.fft_size);
        }
        if (rises_within(&(*s.subcarrier_indices)[row * count], count, s.fft_size)) continue;
        std::sort(bins.begin(), bins.end());
        if (const auto twice = std::adjacent_find(bins.begin(), bins.end()); twice != bins.end()) {
            fail(Fault::invalid_argument, "subcarrier_indices puts two subcarriers on bin ", *twice,
                 " (modulo fft_size ", s.fft_size, ")",
                 s.index_rows > 1 ? " in row " + std::to_string(row % s.index_rows) : "",
                 s.index_groups > 1 ? " of group " + std::to_string(row / s.index_rows) : "", "; use each bin once");
        }
    }
}

void validate_times(const Scenario& s) {
    const std::vector<double>& times = *s.symbol_times;
    require(!s.symbol_interval, "symbol_times and symbol_interval both place the symbols; give only one");
    require(Index(times.size()) == s.symbols, "symbol_times has ", times.size(), " entries but symbols is ", s.symbols,
            "; give one time for each symbol");
    for (Index k = 0; k < s.symbols; ++k) {
        require(std::isfinite(times[k]), "symbol_times[", k, "] is ", times[k], "; every time must be finite");
        if (k == 0) continue;
        require(times[k] > times[k - 1], "symbol_times must rise, but symbol_times[", k, "] is ", times[k], " after ",
                times[k - 1], "; sort the symbols by time");
        require(times[k] - times[k - 1] >= symbol_length(s) * timing_tolerance, "symbol_times[", k, "] is ",
                times[k] - times[k - 1], " seconds after the time before it, so the symbols overlap: each lasts ",
                symbol_length(s), " seconds with its prefix");
    }
}

void validate_window(const char* name, const std::vector<double>& weights, Index size, const char* each) {
    require(Index(weights.size()) == size, name, " has ", weights.size(), " weights but needs ", size,
            ", one for each ", each);
    const double largest = *std::max_element(weights.begin(), weights.end());
    for (Index i = 0; i < size; ++i) {
        require(std::isfinite(weights[i]), name, "[", i, "] is ", weights[i], "; every weight must be finite");
        require(weights[i] >= -weight_rounding * std::max(largest, 0.0), name, "[", i, "] is ", weights[i],
                "; a weight must not be negative");
    }
    require(largest > 0, name, " is all zero, which leaves the receiver no signal");
}

void validate_windows(const Scenario& s) {
    const Band band(s);
    if (s.range_window) {
        validate_window("range_window", *s.range_window, band.span, "bin of the band, with its empty bins");
    }
    if (s.doppler_window) validate_window("doppler_window", *s.doppler_window, s.symbols, "symbol");
    const Weights weights(s);
    for (Index group = 0; group < s.index_groups; ++group) {
        bool received = false;
        for (Index i = 0; i < s.symbols * s.subcarriers && !received; ++i) {
            received = weights(i / s.subcarriers, band.position(group, i / s.subcarriers, i % s.subcarriers)) > 0;
        }
        require(received, "range_window and doppler_window give every pilot a weight of zero");
    }
}

std::vector<double> scaled(const std::optional<std::vector<double>>& window) {
    if (!window) return {};
    const auto [least, largest] = std::minmax_element(window->begin(), window->end());
    if (*least == *largest) return {};
    std::vector<double> weights;
    for (const double weight : *window) weights.push_back(std::max(weight, 0.0) / *largest);
    return weights;
}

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
        require(std::isfinite(*s.symbol_interval) && *s.symbol_interval >= symbol_length(s) * timing_tolerance,
                "symbol_interval must be at least the symbol's own length, ", symbol_length(s), " seconds, not ",
                *s.symbol_interval);
    }
    if (s.symbol_times) validate_times(s);
    require(std::isfinite(s.max_doppler * duration(s)), "max_doppler (", s.max_doppler,
            ") times the length of the frame overflows; check the units, hertz and seconds");
    if (s.subcarrier_indices) validate_indices(s);
    if (s.range_window || s.doppler_window) validate_windows(s);
    if (s.sidelobe_start) require_size("sidelobe_start", *s.sidelobe_start, 1);
    if (s.max_delay) require_size("max_delay", *s.max_delay, 0);
    if (const auto start = s.doppler_sidelobe_start) {
        require(std::isfinite(*start) && *start > 0, "doppler_sidelobe_start must be a positive number of hertz, not ",
                *start);
    }
    if (s.links) validate_links(s);
    require(s.symbol_prefixes.empty() || Index(s.symbol_prefixes.size()) == s.symbols, "each symbol needs its prefix");
}

double symbol_start(const Scenario& s, Index symbol) {
    if (s.symbol_times) return (*s.symbol_times)[symbol] - s.symbol_times->front();
    return double(symbol) * s.symbol_interval.value_or(symbol_length(s));
}

double duration(const Scenario& s) {
    if (s.symbols == 1) return s.symbol_interval.value_or(symbol_length(s));
    return symbol_start(s, s.symbols - 1) * double(s.symbols) / double(s.symbols - 1);
}

double doppler(const Scenario& s, Index bin, Index bins) {
    const Index steps = bins - 1;
    return steps == 0 ? 0.0 : s.max_doppler * (double(2 * bin - steps) / double(steps));
}

Band::Band(const Scenario& s)
    : span(s.subcarriers),
      patterns_(s.index_groups * s.index_rows),
      row_step_(s.index_rows > 1),
      group_step_(s.index_groups > 1 ? s.index_rows : 0) {
    if (!s.subcarrier_indices) return;
    const auto before = [count = s.subcarriers](const Index* a, const Index* b) {
        return std::memcmp(a, b, count * sizeof(Index)) < 0;
    };
    std::map<const Index*, Index, decltype(before)> known(before);
    const Index* row = s.subcarrier_indices->data();
    for (Index& start : patterns_) {
        const auto [place, is_new] = known.try_emplace(row, Index(positions_.size()));
        if (is_new) positions_.insert(positions_.end(), row, row + s.subcarriers);
        start = place->second, row += s.subcarriers;
    }
    const Index low = *std::min_element(positions_.begin(), positions_.end());
    const Index high = *std::max_element(positions_.begin(), positions_.end());
    for (Index& bin : positions_) bin = wrap(bin, s.fft_size);
    auto sorted = positions_;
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
    // Several runs can be equally short, as when the band fills the transform. The indices as written then decide.
    if (high - low + 1 == span) first = wrap(low, s.fft_size);
    for (Index& bin : positions_) bin = wrap(bin - first, s.fft_size);
}

Weights::Weights(const Scenario& s) : range(scaled(s.range_window)), doppler(scaled(s.doppler_window)) {}

std::complex<double> root_of_unity(Index numerator, Index denominator) {
    return std::polar(1.0, -2 * pi * double(wrap(numerator, denominator)) / double(denominator));
}

std::complex<double> rotation(double turns) { return std::polar(1.0, 2 * pi * std::remainder(turns, 1.0)); }

std::complex<double> tone_sum(double frequency, Index first, Index last, Index size) {
    const double n = double(size), count = double(last - first), step = std::remainder(frequency, n) / n;
    const double length = step == 0 ? count : std::sin(pi * step * count) / std::sin(pi * step);
    return length / n * rotation(step * double(first + last - 1) / 2);
}

// Each sum is a geometric series, (z^last − z^first)/(z − 1), and each power of z is updated by one multiplication from
// one frequency to the next.
void tone_sums(double frequency, double step, Index count, double first, Index samples, Index size,
               std::complex<double>* sums) {
    constexpr double min_denominator = 1e-4;  // |z − 1|², below which the series would lose digits to rounding
    const double n = double(size), exponents[] = {first + double(samples), first, 1};
    std::complex<double> powers[3], turns[3];
    for (int i = 0; i < 3; ++i)
        powers[i] = rotation(frequency * exponents[i] / n), turns[i] = rotation(step * exponents[i] / n);
    for (Index at = 0; at < count; ++at) {
        const std::complex<double> below = powers[2] - 1.0;
        const double square = power_of(below);
        sums[at] = square > min_denominator
                       ? times(powers[0] - powers[1], std::conj(below)) * (1 / (n * square))
                       : times(powers[1], tone_sum(frequency + double(at) * step, 0, samples, size));
        for (int i = 0; i < 3; ++i) powers[i] = times(powers[i], turns[i]);
    }
}

}  // namespace gofdm::core
