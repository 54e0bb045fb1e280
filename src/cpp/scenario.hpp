// The sizes of a problem, its pilot pattern and its receiver's windows, as the user gave them.
#pragma once

#include <complex>
#include <optional>
#include <vector>

#include "types.hpp"

namespace gofdm::core {

// How one group's signal arrives at a receiver. Existing groups are numbered after the new ones.
struct Link {
    Index transmitter, receiver;
    double earliest = 0, latest = 0;  // seconds after the receiver's own symbols
    double lowest = 0, highest = 0;   // hertz: the carrier offset and the Doppler shift together
    double gain_db = 0;
    // Whether the transmitter stands for the receiver's own signal, as distorted by a real radio.

    bool is_echo() const { return transmitter == receiver; }
};

struct Scenario {
    Index groups = 30;
    Index symbols = 4;
    Index subcarriers = 204;
    Index fft_size = 2048;
    double subcarrier_spacing = 120e3;
    double max_doppler = 7.2e3;
    Index doppler_bins = 9;
    Index cyclic_prefix = 0;
    std::optional<double> symbol_interval;
    std::optional<std::vector<Index>> subcarrier_indices;  // as (index_groups, index_rows, M)
    std::optional<Index> sidelobe_start;
    std::optional<Index> max_delay;
    Index index_rows = 1;  // 1 if all symbols use the same bins, and otherwise K
    std::optional<std::vector<double>> symbol_times;
    std::optional<std::vector<double>> range_window;    // a weight for each bin of the band, from its lowest
    std::optional<std::vector<double>> doppler_window;  // a weight for each symbol
    std::optional<double> doppler_sidelobe_start;
    Index index_groups = 1;  // 1 if all groups use the same bins, and otherwise their number, with any existing ones
    std::optional<std::vector<Link>> links;
    // Each symbol's cyclic prefix after framing, in samples. Only the exact levels of links use these; empty for
    // `cyclic_prefix`.
    std::vector<Index> symbol_prefixes;
    // The receive filters of one grid, from `with_filters`; empty for matched ones. A plan takes filters in another
    // way: see `PlanOptions::pilots`.
    std::vector<std::complex<double>> filters;
};

// Throws unless the fields are in range and agree with each other.
void validate(const Scenario& scenario);

// Seconds from the start of the first symbol to the start of this one.
double symbol_start(const Scenario& scenario, Index symbol);

// T = K·(t_last − t_first)/(K − 1) in seconds, whose inverse is the Doppler resolution.
double duration(const Scenario& scenario);

inline double sample_rate(const Scenario& s) { return double(s.fft_size) * s.subcarrier_spacing; }

// The largest Doppler shift that counts, in hertz. One bin means zero Doppler alone.
inline double top_doppler(const Scenario& s) { return s.doppler_bins == 1 ? 0 : s.max_doppler; }

// The shift of one of `bins` evenly spaced Doppler bins, in hertz.
double doppler(const Scenario& scenario, Index bin, Index bins);

// The shortest cyclic run of bins that holds every subcarrier. The kernels work on this run alone.
class Band {
public:
    explicit Band(const Scenario& scenario);

    // Where a subcarrier lies, counted from `first`.
    Index position(Index group, Index symbol, Index subcarrier) const {
        return positions_.empty() ? subcarrier : positions_[pattern(group, symbol) + subcarrier];
    }

    // An identifier of a symbol's pilot pattern, equal for two symbols exactly when they use the same indices.
    // Identifiers rise in the order in which patterns first appear.
    Index pattern(Index group, Index symbol) const { return patterns_[group * group_step_ + symbol * row_step_]; }

    // The first bin as the frequency that puts the band's centre nearest to DC.
    Index lowest(Index fft_size) const {
        return first - fft_size * ((2 * first + span - 1 + fft_size) / (2 * fft_size));
    }

    Index first = 0;  // modulo N
    Index span = 0;

private:
    std::vector<Index> positions_, patterns_;  // a long frame repeats a few rows, and each is kept once
    Index row_step_, group_step_;
};

// The receiver's weights: the product of the two windows, each scaled to a largest weight of 1.
class Weights {
public:
    explicit Weights(const Scenario& scenario);

    bool flat() const { return range.empty() && doppler.empty(); }
    double operator()(Index symbol, Index position) const {
        return (doppler.empty() ? 1 : doppler[symbol]) * (range.empty() ? 1 : range[position]);
    }

    std::vector<double> range, doppler;  // each is empty if its weights are all equal
};

// Most values are within one period already, and a division costs far more than the comparison.
inline Index wrap(Index value, Index period) {
    return value >= -period && value < period ? value + period * (value < 0) : (value % period + period) % period;
}

// exp(-j2π·numerator/denominator), reduced in integers first.
std::complex<double> root_of_unity(Index numerator, Index denominator);

// exp(j2π·turns).
std::complex<double> rotation(double turns);

// (1/size)·Σ exp(j2π·frequency·n/size) over the samples n from `first` up to `last`: a Dirichlet kernel.
std::complex<double> tone_sum(double frequency, Index first, Index last, Index size);

// The same, many times faster, at `count` frequencies that rise by `step`. `first` may be fractional.
void tone_sums(double frequency, double step, Index count, double first, Index samples, Index size,
               std::complex<double>* sums);

}  // namespace gofdm::core
