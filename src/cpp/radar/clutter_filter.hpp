// Removes static clutter from a frame's matched-filter outputs.
//
// Static clutter is one gain per bin, as long as every echo ends within the prefix. Later clutter and filter ringing
// also cause inter-symbol interference (ISI) in the first samples of each FFT window. Those samples are found by their
// power, and suppressed.
#pragma once

#include "radar/demodulator.hpp"
#include "radar/line_fit.hpp"

namespace gofdm::core::radar {

template <class T>
class ClutterFilter {
public:
    using Complex = std::complex<T>;
    using Layers = std::vector<Complex>;

    explicit ClutterFilter(Demodulator<T>& demodulator) : d_(demodulator), dft_(d_.slots, d_.slots, 1) {}

    // With `adapt` it finds the samples with ISI again, and otherwise keeps those of the last time.
    void subtract(const Layers& layers, Layers& moving, bool adapt) {
        d_.subtract_static(layers, moving);
        if (adapt) find_cuts(moving);
        const double before = adapt && is_cutting() ? d_.received_power(moving) : 0;
        // The ISI has biased the gains, so the two steps alternate.
        for (int turn = 0; turn < turns && !cuts_.empty(); ++turn) {
            cut(moving);
            d_.subtract_static(moving, spare_), moving.swap(spare_);
            if (adapt && turn + 2 < turns) deepen_cuts(moving);
        }
        if (adapt) excised = is_cutting() ? std::max(before - d_.received_power(moving), 0.0) : 0;
    }

    double power_without_isi(const Layers& layers) {
        Layers moving;
        return subtract(layers, moving, true), d_.received_power(moving);
    }

    // Whether the symbols that are sent have most of their energy at one time, as impulses do.
    bool sends_impulses() {
        const std::vector<double> powers = profile({d_.powers.begin(), d_.powers.end()});
        return *std::max_element(powers.begin(), powers.end()) > impulse;
    }

    bool is_cutting() const { return !cuts_.empty(); }
    double kept() const { return 1 - double(std::count(cuts_.begin(), cuts_.end(), 1)) / double(d_.slots); }

    double excised = 0;  // the power for each pilot that the cuts took, when they were last found

private:
    static constexpr int turns = 5;
    static constexpr Index sampled_symbols = 16;  // on which the samples with ISI are found
    static constexpr double isi_threshold = 2.5;  // times the median sample's power, on top of what chance gives
    static constexpr double impulse = 20;         // the same; one random symbol alone reaches about 12

    // `times_` gets the samples of one layer's symbols, as far as their pilots show them.
    void to_time(const Complex* products, Index count) {
        times_.resize(count * d_.slots);
        for (std::size_t i = 0; i < times_.size(); ++i)
            times_[i] = times(products[i], d_.pilots[i]) * d_.inverse_powers[i];
        const auto rows = cpu::rows_of(times_.data(), d_.slots);
        dft_(0, count, rows, rows, d_.slots, true, 0);
    }

    // The mean power of each sample over the symbols, relative to the median. ISI is in every symbol, so all
    // count alike, and one that a gain step has disturbed cuts nothing from the others.
    std::vector<double> profile(const Layers& moving) {
        to_time(moving.data(), std::min(d_.symbols, sampled_symbols));
        std::vector<double> powers(d_.slots);
        for (Index k = 0; k < Index(times_.size()) / d_.slots; ++k) {
            const double scale = 1 / (d_.received_power(moving, k) + 1e-30);
            for (Index i = 0; i < d_.slots; ++i) powers[i] += power_of(times_[k * d_.slots + i]) * scale;
        }
        const double middle = median(powers) + 1e-300;
        for (double& power : powers) power /= middle;
        return powers;
    }

    void find_cuts(const Layers& moving) {
        const std::vector<double> powers = profile(moving);
        cuts_.clear();
        if (*std::max_element(powers.begin(), powers.end()) <
            isi_threshold + 12 / double(std::min(d_.symbols, sampled_symbols)))
            return;
        if (sends_impulses()) return;  // whose echoes stand out as ISI does
        for (const double power : powers) cuts_.push_back(power > isi_threshold);
    }

    // Once half of the samples are cut, the median is one of those, and all the others would stand out from it.
    void deepen_cuts(const Layers& moving) {
        const std::vector<double> powers = profile(moving);
        std::vector<char> deeper = cuts_;
        for (Index i = 0; i < d_.slots; ++i) deeper[i] |= powers[i] > isi_threshold;
        if (2 * std::count(deeper.begin(), deeper.end(), 1) < d_.slots) cuts_ = deeper;
    }

    void cut(Layers& moving) {
        for (Index term = 0; term < d_.terms; ++term) {
            Complex* products = &moving[term * d_.symbols * d_.slots];
            to_time(products, d_.symbols);
            const auto rows = cpu::rows_of(times_.data(), d_.slots);
            for (std::size_t i = 0; i < times_.size(); ++i) times_[i] *= T(cuts_[i % d_.slots]);
            dft_(0, d_.symbols, rows, rows, d_.slots, false, 0, 1 / T(d_.slots));
            for (std::size_t i = 0; i < times_.size(); ++i) products[i] -= times(times_[i], std::conj(d_.pilots[i]));
        }
    }

    Demodulator<T>& d_;
    const cpu::RowDft<T> dft_;
    std::vector<char> cuts_;
    Layers times_, spare_;
};

}  // namespace gofdm::core::radar
