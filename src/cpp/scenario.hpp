// The sizes and the delay-Doppler zone of a problem, and what every back end derives from them.
#pragma once

#include <complex>
#include <optional>
#include <vector>

#include "types.hpp"

namespace gofdm::core {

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
    std::optional<std::vector<Index>> subcarrier_indices;
    std::optional<Index> sidelobe_start;
    std::optional<Index> max_delay;
};

// Throws unless the fields are in range and agree with each other.
void validate(const Scenario& scenario);

// Seconds from the start of one symbol to the start of the next.
double symbol_time(const Scenario& scenario);

// The shift of a Doppler bin, in hertz.
double doppler(const Scenario& scenario, Index bin);

// Whether a Doppler bin lies inside the auto-AF's main lobe, |f| < 1/(K·Tc).
bool in_doppler_lobe(const Scenario& scenario, Index bin);

// exp(j2πf·k·Tc): the phase that a Doppler bin has reached when a symbol starts.
std::complex<double> symbol_phase(const Scenario& scenario, Index bin, Index symbol);

// The first delay outside the main lobe, in samples.
Index first_sidelobe(const Scenario& scenario);

// The shortest cyclic run of bins that holds every subcarrier. The kernels work on this run alone.
struct Band {
    explicit Band(const Scenario& scenario);

    Index first = 0;
    Index span = 0;
    std::vector<Index> position;  // of each subcarrier, counted from `first`
};

// exp(-j2π·numerator/denominator), reduced in integers first.
std::complex<double> root_of_unity(Index numerator, Index denominator);

// The Doppler shift of a symbol's spectrum is a convolution over the band. This returns the frequency response that
// performs it as a cyclic convolution of `points` points, with the 1/points of the inverse transform included.
// `points` is the FFT size, or at least 2·span − 1.
std::vector<std::complex<double>> doppler_response(const Scenario& scenario, Index bin, Index span, Index points);

// The length of that convolution which costs least.
Index doppler_points(const Scenario& scenario, Index span);

// The power gain of each delay in a level: 0 where the delay does not count.
std::vector<double> auto_gains(const Scenario& scenario, bool doppler_lobe, const std::vector<double>& mask_db);
std::vector<double> cross_gains(const Scenario& scenario);

// A sidelobe mask that rises 20 dB a decade from 1.5 range cells, up to 20 dB.
std::vector<double> sloped_mask(const Scenario& scenario);

void require_mask_size(Index size, const Scenario& scenario);

bool limits_delay(const Scenario& scenario);

}  // namespace gofdm::core
