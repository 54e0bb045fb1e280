// Computes a frame's matched-filter outputs (`products`): each received pilot times the conjugate of the pilot that was
// sent.
//
// The two-dimensional periodogram needs only those. To compensate a Doppler shift within the symbols too, the shift is
// written as a Chebyshev series in time, and the products get one *layer* for each of its terms.
#pragma once

#include <functional>

#include "../zone.hpp"
#include "channel/periodogram.hpp"
#include "radar/echoes.hpp"

namespace gofdm::core::radar {

using Products = std::vector<std::complex<float>>;  // (terms, K, slots)
using ByAntenna = std::vector<Products>;

// The next size that transforms fast.
inline Index smooth_from(Index size) { return is_smooth(size) ? size : smooth_from(size + 1); }

// The centre and the spread of some weights along one axis.
struct Spread {
    double centre = 0, variance = 0;
};

// One thread at a time may use an object. It shares its own work with `threads` threads.
template <class T>
class Demodulator {
public:
    using Complex = std::complex<T>;
    using Layers = std::vector<Complex>;  // (terms, K, slots)

    // `top` is the largest shift that a map will have. Each window begins up to `early` samples before its body.
    Demodulator(Transmission sent, double top, double early, Index threads);
    Demodulator(const Demodulator&) = delete;

    void place_windows(double early_by);

    // fill(k, channel, samples) writes symbol k's window, and returns by how many samples it starts after the body.
    // Only the first `count` symbols are taken. `layers` has an entry for each channel, and all of a symbol's channels
    // are taken together, since they lie together in memory. With `measure`, `noise_outside` is taken from them too.
    using Fill = std::function<double(Index, Index, Complex*)>;
    void demodulate(const Fill& fill, Layers* layers, Index channels, Index count, bool measure = false);
    // The same for (K, N) windows that start at `firsts`.
    void demodulate(const Complex* windows, Layers& layers);

    // The products of an echo of unit gain, exactly: with inter-symbol and inter-carrier interference. Its
    // delay grows by `walk` samples in each second after the first symbol.
    void echo(double delay, double shift, double walk, std::complex<double> gain, Layers& layers);
    // The least-squares gain of each bin of the band over the symbols, which is the static clutter.
    void static_gains(const Layers& layers, std::vector<Complex>& gains) const;
    // For each bin of the band, Σ w·R·conj(H) over the symbols: what a mismatched filter sees at zero Doppler shift.
    std::vector<Complex> filtered_sums(const Layers& layers) const;
    void subtract_static(const Layers& layers, Layers& moving);

    // The mean power of a received pilot, in one symbol or in all.
    double received_power(const Layers& layers, Index k) const;
    double received_power(const Layers& layers) const;

    // With the receive filter H, which is X itself if it is matched, these are an echo's Re(w·X·conj(H)) and the
    // noise's w²·|H|² at one slot.
    double signal_weight(Index at) const {
        return double(powers[at]) * weights[at] * (mismatch.empty() ? 1 : mismatch[at].real());
    }
    double noise_weight(Index at) const {
        return double(powers[at]) * weights[at] * weights[at] * (mismatch.empty() ? 1 : power_of(mismatch[at]));
    }
    // Symbol k of one layer as R·conj(H). A mismatched filter needs `scratch`, which is (K, slots).
    const Complex* filtered(const Complex* layer, Index k, Complex* scratch) const {
        if (mismatch.empty()) return layer + k * slots;
        for (Index at = k * slots; at < (k + 1) * slots; ++at) scratch[at] = times(layer[at], mismatch[at]);
        return scratch + k * slots;
    }

    // The weight of each layer in a map's row.
    std::vector<std::complex<double>> series(double shift) const;

    // The range walk that goes with a shift, if the carrier is known and it is over half a range cell.
    double walk_at(double shift) const {
        const double walk = sent.carrier > 0 ? -shift / sent.carrier * sample_rate(scenario) : 0;
        return std::abs(walk) / doppler_cell > cell / 2 ? walk : 0;
    }

    // Where a slot lies in the band, and when the middle of a symbol is, in seconds from the first one's.
    Index position(Index k, Index slot) const { return comb.offset(0, k) + slot * comb.step; }
    double time(Index k) const { return times_[k]; }
    double frequency(double band_position) const { return double(comb.band.lowest(size)) + band_position; }
    template <class Body>
    void for_symbols(const Body& body) const {
        cpu::parallel_for(symbols, threads, body);
    }

    const cpu::Kernels<T>& kernel = cpu::kernels<T>();
    const Transmission sent;
    const Scenario& scenario;
    const channel::Comb comb;
    const Index symbols, slots, size, terms, threads;
    const double cell, doppler_cell;  // the resolutions, in samples and in hertz
    double early;
    std::vector<Index> firsts;  // the samples at which the windows start, for a frame that starts at 0
    // As (K, slots), scaled so that noise of unit power gives cells of unit power.
    std::vector<Complex> pilots;
    // conj(H/X), or empty for the matched filter. The layers are always R·conj(X), and every correlation over delay and
    // Doppler shift goes through `filtered`.
    std::vector<Complex> mismatch;
    std::vector<T> powers, inverse_powers, weights;  // an inverse is 0 where there is no pilot
    std::vector<T> bin_powers;                       // summed over the symbols, for each position of the band
    std::vector<double> counts;                      // of each symbol's pilots that are not zero
    double pilot_count = 0;                          // their sum
    double noise_outside = 0;    // the median power on some bins outside the band; 0 if there are none
    double gain = 0;             // Σ w·|X|², a unit echo's peak
    double pilot_scale = 0;      // `pilots` over the grid
    double uses = 0;             // how many symbols share a bin, on average
    Spread signal[2], noise[2];  // over the band's positions and over time, by `signal_weight` and `noise_weight`

private:
    void measure_spreads();
    void synthesize(const Complex* gains, double delay, double shift, double walk, std::complex<double> factor,
                    Layers& layers);

    const Index folded_, guard_;  // the transform's points; the comb's slots above the band, on which noise is measured
    const cpu::RowDft<T> dft_;
    std::vector<Complex> mixers_,
        conjugates_;  // for each offset of the comb, what moves its first bin to DC; of the pilots
    std::vector<double> times_;
    std::vector<T> polynomials_;
    std::vector<std::vector<Complex>> scratch_;
    std::optional<Echoes<T>> echoes_;
    std::vector<Complex> spectra_, windows_, gains_;
};

}  // namespace gofdm::core::radar
