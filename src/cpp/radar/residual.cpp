#include "radar/residual.hpp"

namespace gofdm::core::radar {
namespace {

constexpr double largest_step = 0.3;  // in resolution cells; a main lobe is nearly a parabola this far
constexpr double unconfined = 100;    // times a map's mean cell, which then moves a fit by under 0.04 of a cell
constexpr Index tone_bins = 24;       // on each side of a DC offset, which leave it 40 dB down

}  // namespace

template <class T>
Residual<T>::Residual(Demodulator<T>& demodulator)
    : d_(demodulator), ramp_(d_.slots), filtered_(d_.mismatch.size()), by_symbol_(d_.symbols) {}

template <class T>
void Residual<T>::reset(const Layers& products, double tone) {
    layers = products, tone_hertz_ = tone;
    tone_.clear();
    const double centre = tone / d_.scenario.subcarrier_spacing, n = double(d_.size);
    for (Index i = 0; i < d_.terms * (2 * tone_bins + 1); ++i) {
        const double away = centre - std::round(centre) - double(i % (2 * tone_bins + 1) - tone_bins);
        std::complex<double> sum = i <= 2 * tone_bins ? tone_sum(away, 0, d_.size, d_.size) : 0;
        for (Index sample = 0; i > 2 * tone_bins && sample < d_.size; ++sample) {
            sum += rotation(away * double(sample) / n) * double(d_.polynomial(i / (2 * tone_bins + 1), sample)) / n;
        }
        tone_.emplace_back(sum);
    }
}

template <class T>
void Residual<T>::confine_shifts(double lowest, double highest) {
    lowest_ = lowest, highest_ = highest, confined_below_ = unconfined * d_.received_power(layers);
}

template <class T>
double Residual<T>::remove_tone(const Layers& source) {
    const Index nearest = std::llround(tone_hertz_ / d_.scenario.subcarrier_spacing), step = d_.comb.step;
    // Calls body(place in the first layer, bin of `tone_`, the tone's phase there) on the pilots near the tone.
    const auto for_near = [&](const auto& body) {
        for (Index k = 0; k < d_.symbols; ++k) {
            const double late = (double(d_.firsts[k]) - body_start(d_.scenario, k)) / double(d_.size);
            auto turn = rotation(tone_hertz_ * double(d_.firsts[k]) / sample_rate(d_.scenario) -
                                 late * double(nearest - tone_bins));
            const auto next = rotation(-late);
            for (Index bin = 0; bin < std::min(2 * tone_bins + 1, d_.size); ++bin, turn = times(turn, next)) {
                const Index position =
                    wrap(nearest + bin - tone_bins - d_.comb.band.first, d_.size) - d_.comb.offset(0, k);
                if (position >= 0 && position % step == 0 && position / step < d_.slots)
                    body(k * d_.slots + position / step, bin, Complex(turn));
            }
        }
    };
    std::complex<double> sum;
    double energy = 0;
    for_near([&](Index at, Index bin, Complex turn) {
        const Complex shape = times(times(tone_[bin], turn), std::conj(d_.pilots[at]));
        sum += times(source[at], std::conj(shape)), energy += power_of(shape);
    });
    // A tone that the pilots hardly see cannot be measured, and does no harm.
    if (!(energy > 1e-3 * d_.gain / double(d_.slots))) return 0;
    const Complex gain(sum / energy);
    for_near([&](Index at, Index bin, Complex turn) {
        const Complex factor = times(times(gain, turn), std::conj(d_.pilots[at]));
        for (Index term = 0; term < d_.terms; ++term)
            layers[term * d_.symbols * d_.slots + at] -= times(factor, tone_[term * (2 * tone_bins + 1) + bin]);
    });
    return std::norm(sum) / energy * d_.pilot_count;
}

// Of a symbol's first slot.
template <class T>
std::complex<double> Residual<T>::phase(const Point& p, Index k) const {
    return rotation(p.shift * (d_.time(k) - d_.signal[1].centre) -
                    p.delay * (double(d_.position(k, 0)) - d_.signal[0].centre) / double(d_.size));
}

template <class T>
typename Residual<T>::Moments Residual<T>::moments(const Layers& source, const Point& p) {
    const Index slots = d_.slots;
    const double step = double(d_.comb.step), middle = double(slots / 2);
    cpu::fill_ramp(ramp_.data(), slots, 1, p.delay * step / double(d_.size));
    const auto series = d_.series(p.shift);
    d_.for_symbols([&](Index k, Index) {
        std::complex<double> value, moment;
        for (Index term = 0; term < d_.terms; ++term) {
            const Complex* products = d_.filtered(&source[term * d_.symbols * slots], k, filtered_.data());
            const auto [sum, first] =
                cpu::weighted_sums(d_.kernel, products, ramp_.data(), &d_.weights[k * slots], slots);
            value += series[term] * sum, moment += series[term] * first;
        }
        const auto turn = std::conj(phase(p, k));
        const double centre = double(d_.position(k, 0)) + middle * step - d_.signal[0].centre;
        by_symbol_[k] = {turn * value, turn * (moment * step + value * centre),
                         turn * value * (d_.time(k) - d_.signal[1].centre)};
    });
    Moments all{};
    for (const Moments& each : by_symbol_)
        all.value += each.value, all.over_band += each.over_band, all.over_time += each.over_time;
    return all;
}

// The Gauss-Newton step for a point of this gain, from the moments of what it leaves.
template <class T>
typename Residual<T>::Step Residual<T>::step_of(const Moments& m, std::complex<double> gain, double shift) const {
    const auto along = [&](std::complex<double> moment, const Spread& spread) {
        return spread.variance > 0 && gain != 0.0 ? (moment / gain).imag() / (d_.gain * spread.variance) : 0;
    };
    const double by_band = along(m.over_band, d_.signal[0]);
    double by_time = along(m.over_time, d_.signal[1]);
    if (std::norm(gain * d_.gain) < confined_below_)
        by_time = std::clamp(by_time, 2 * pi * (lowest_ - shift), 2 * pi * (highest_ - shift));
    const double moved = by_band * by_band * d_.signal[0].variance + by_time * by_time * d_.signal[1].variance;
    return {m.value / d_.gain,
            std::clamp(-by_band * double(d_.size) / (2 * pi), -largest_step * d_.cell, largest_step * d_.cell),
            std::clamp(by_time / (2 * pi), -largest_step * d_.doppler_cell, largest_step * d_.doppler_cell),
            std::norm(m.value) + std::norm(gain * d_.gain) * moved};
}

template <class T>
void Residual<T>::locate(Point& p, const Layers& source, int steps) {
    for (int round = 0; round < steps; ++round) {
        const Moments found = moments(source, p);
        const Step step = step_of(found, p.gain = found.value / d_.gain, p.shift);
        p.delay += step.delay, p.shift += step.shift;
    }
}

template <class T>
void Residual<T>::add_simple(const Point& p, std::complex<double> gain) {
    const Index slots = d_.slots;
    cpu::fill_ramp(ramp_.data(), slots, gain, -p.delay * double(d_.comb.step) / double(d_.size));
    d_.for_symbols([&](Index k, Index) {
        const Complex turn(phase(p, k)), *ramp = ramp_.data();
        const T* powers = &d_.powers[k * slots];
        Complex* out = &layers[k * slots];
        for (Index i = 0; i < slots; ++i) out[i] += times(ramp[i], turn) * powers[i];
    });
}

template <class T>
void Residual<T>::subtract(Point& p, bool exactly) {
    if (!exactly && d_.terms == 1) return add_simple(p, -p.gain);
    const double middle =
        (double(d_.firsts[0]) + double(d_.size - 1) / 2) / sample_rate(d_.scenario) + d_.signal[1].centre;
    d_.echo(p.delay, p.shift,
            rotation(p.delay * d_.frequency(d_.signal[0].centre) / double(d_.size) - p.shift * middle), p.exact);
    const double share = std::max(std::abs(moments(p.exact, p).value) / d_.gain, 0.05);
    p.gain *= p.share / share, p.share = share;
    const Complex gain(p.gain);
    for (std::size_t i = 0; i < layers.size(); ++i) layers[i] -= p.exact[i] = times(p.exact[i], gain);
}

template <class T>
void Residual<T>::restore(Point& p) {
    if (p.exact.empty()) return add_simple(p, p.gain);
    for (std::size_t i = 0; i < layers.size(); ++i) layers[i] += p.exact[i];
}

template <class T>
bool Residual<T>::refit(Point& p, const Layers& source, double least, bool exactly) {
    const Step step = step_of(moments(source, p), p.gain * p.share, p.shift);
    if (!(step.power > least) && !(exactly && p.exact.empty())) return false;
    restore(p);
    p.gain += step.gain / p.share, p.delay += step.delay, p.shift += step.shift;
    subtract(p, exactly || !p.exact.empty());
    return true;
}

template <class T>
double Residual<T>::unmodelled(const Point& p) const {
    if (!p.exact.empty()) return 0;
    const double lead = body_start(d_.scenario, 0) - double(d_.firsts[0]), late = p.delay + lead;
    const double cut = std::max({late - double(d_.scenario.cyclic_prefix), -late - 1, 0.0}) / double(d_.size);
    return power(p) * (std::pow(pi * p.shift / d_.scenario.subcarrier_spacing, 2) / 3 + 2 * cut);
}

template class Residual<float>;
template class Residual<double>;

}  // namespace gofdm::core::radar
