#include "radar/demodulator.hpp"

#include <numeric>

#include "error.hpp"
#include "filters.hpp"
#include "plan.hpp"
#include "radar/line_fit.hpp"

namespace gofdm::core::radar {
namespace {

using cpu::rows_of;

constexpr Index pilots_worth_threads = 20000;
constexpr Index max_terms = 160;  // which covers a shift of 30 subcarriers

Transmission checked(Transmission sent) {
    validate(sent.scenario);
    const Index count = sent.scenario.symbols * sent.scenario.subcarriers;
    require(sent.scenario.groups == 1 && Index(sent.grid.size()) == count &&
                (sent.weights.empty() || Index(sent.weights.size()) == count) &&
                (sent.filter.empty() || Index(sent.filter.size()) == count),
            "a receiver takes one group's grid");
    validate_grid(sent.grid.data(), Precision::float64, sent.scenario);
    return sent;
}

template <class T>
Index terms_for(const Transmission& sent, double top) {
    if (!sent.undo_shift) return 1;
    const Index terms =
        series_terms(pi * top / sent.scenario.subcarrier_spacing, sizeof(T) == 4 ? 1e-5 : 1e-12, max_terms);
    require(terms > 0, "a Doppler shift of ", top, " Hz is too many subcarriers to undo; use lower velocities");
    return terms;
}

}  // namespace

template <class T>
Demodulator<T>::Demodulator(Transmission given, double top, double early_by, Index thread_count)
    : sent(checked(std::move(given))),
      scenario(sent.scenario),
      comb(scenario),
      symbols(scenario.symbols),
      slots(comb.length),
      size(scenario.fft_size),
      terms(terms_for<T>(sent, top)),
      threads(symbols * slots < pilots_worth_threads ? 1 : cpu::usable_threads(thread_count)),
      cell(double(size) / double(comb.band.span)),
      doppler_cell(1 / std::max(duration(scenario), 1 / scenario.subcarrier_spacing)),
      folded_(size / comb.step),
      guard_(std::min((size - comb.band.span) / 2, comb.band.span / 4) / comb.step),
      dft_(folded_, folded_, threads) {
    require_memory(sizeof(Complex) * double(symbols) * (double(2 * size) + double(slots) * double(6 * terms + 3)),
                   "the receiver");
    pilots.resize(symbols * slots), powers.resize(pilots.size()), weights.resize(pilots.size());
    const Weights windows(scenario);
    double largest = 0, norm = 0;
    for (const auto value : sent.grid) largest = std::max({largest, std::abs(value.real()), std::abs(value.imag())});
    const auto weight = [&](Index i) {
        const Index k = i / scenario.subcarriers;
        return sent.weights.empty() ? windows(k, comb.band.position(0, k, i % scenario.subcarriers)) : sent.weights[i];
    };
    const auto filter = sent.filter.empty() ? sent.grid : scaled_filter(sent.grid.data(), sent.filter, weight);
    for (Index i = 0; i < Index(filter.size()); ++i) norm += power_of(filter[i] / largest * weight(i));
    mismatch.resize(sent.filter.empty() ? 0 : pilots.size());
    require(norm > 0, "the window is zero wherever this group has energy");
    pilot_scale = 1 / largest / std::sqrt(norm);
    bin_powers.resize(slots * comb.step);
    for (Index k = 0, i = 0; k < symbols; ++k) {
        times_.push_back(symbol_start(scenario, k));
        for (Index m = 0; m < scenario.subcarriers; ++m, ++i) {
            const Index slot = comb.slot(0, k, m), at = k * slots + slot;
            pilots[at] = Complex(sent.grid[i] / largest / std::sqrt(norm)), weights[at] = T(weight(i));
            bin_powers[position(k, slot)] += powers[at] = power_of(pilots[at]);
            if (!mismatch.empty() && filter[i] != 0.0) mismatch[at] = Complex(std::conj(filter[i] / sent.grid[i]));
        }
    }
    counts.resize(symbols);
    for (Index i = 0; i < symbols * slots; ++i) {
        const bool used = powers[i] > T(1e-8 / double(powers.size()));
        inverse_powers.push_back(used ? 1 / powers[i] : 0), counts[i / slots] += used;
    }
    const auto is_used = [](T power) { return power > 0; };
    uses = double(std::count_if(powers.begin(), powers.end(), is_used)) /
           double(std::count_if(bin_powers.begin(), bin_powers.end(), is_used));
    for (Index i = size; i < terms * size; ++i) polynomials_.push_back(T(chebyshev_term(scenario, i / size, i % size)));
    scratch_.assign(threads, std::vector<Complex>((2 * dft_.lanes() + 1) * size));
    mixers_.resize(comb.step * size);
    for (Index i = 0; i < comb.step; ++i)
        cpu::fill_ramp(&mixers_[i * size], size, 1, -frequency(double(i)) / double(size));
    for (const Complex value : pilots) conjugates_.push_back(std::conj(value));
    pilot_count = std::accumulate(counts.begin(), counts.end(), 0.0);
    place_windows(early_by), measure_spreads();
}

template <class T>
void Demodulator<T>::place_windows(double early_by) {
    early = early_by, firsts.clear();
    for (Index k = 0; k < symbols; ++k) firsts.push_back(Index(std::ceil(body_start(scenario, k) - early)));
}

template <class T>
void Demodulator<T>::measure_spreads() {
    for (const int order : {1, 2}) {
        double total = 0, sums[2] = {}, squares[2] = {};
        for (Index k = 0; k < symbols; ++k) {
            for (Index slot = 0, at = k * slots; slot < slots; ++slot, ++at) {
                const double weight = order == 1 ? signal_weight(at) : noise_weight(at),
                             places[] = {double(position(k, slot)), time(k)};
                total += weight;
                for (const int axis : {0, 1})
                    sums[axis] += weight * places[axis], squares[axis] += weight * places[axis] * places[axis];
            }
        }
        if (order == 1) gain = total;
        for (const int axis : {0, 1}) {
            const double centre = sums[axis] / total, variance = squares[axis] / total - centre * centre;
            (order == 1 ? signal : noise)[axis] = {centre, variance > 1e-9 * centre * centre ? variance : 0};
        }
    }
}

// A comb needs only every few bins of the DFT. So each window is mixed down to its first bin, and folded to a shorter
// one.
template <class T>
void Demodulator<T>::demodulate(const Fill& fill, Layers* layers, Index channels, Index count, bool measure) {
    std::vector<double> outside(count * channels);
    const Index lanes = dft_.lanes();
    for (Index a = 0; a < channels; ++a) layers[a].resize(terms * symbols * slots);
    cpu::parallel_for(cpu::ceil_divide(count * channels, lanes), threads, [&](Index tile, Index slot) {
        const Index first = tile * lanes, batch = std::min(lanes, count * channels - first);
        const auto windows = rows_of(scratch_[slot].data(), size), bins = rows_of(windows(lanes), size);
        Complex* ramp = bins(lanes);
        double late[cpu::max_lanes];
        for (Index lane = 0; lane < batch; ++lane)
            late[lane] = fill((first + lane) / channels, (first + lane) % channels, windows(lane)) / double(size);
        for (Index term = 0; term < terms; ++term) {
            for (Index i = 0; i < batch * comb.step; ++i) {
                const Index lane = i / comb.step, at = i % comb.step * folded_;
                cpu::multiply_add(bins(lane), folded_, at > 0 ? bins(lane) : nullptr, 1, windows(lane) + at,
                                  &mixers_[comb.offset(0, (first + lane) / channels) * size + at],
                                  term > 0 ? &polynomials_[(term - 1) * size + at] : nullptr);
            }
            dft_(0, batch, bins, bins, slots + (measure ? guard_ : 0), false, slot, T(1 / std::sqrt(double(size))));
            for (Index lane = 0; lane < batch; ++lane) {
                const Index k = (first + lane) / channels, a = (first + lane) % channels;
                if (lane == 0 || a == 0) {
                    cpu::fill_ramp(ramp, slots, rotation(-late[lane] * frequency(double(comb.offset(0, k)))),
                                   -late[lane] * double(comb.step));
                    cpu::multiply_add(ramp, slots, nullptr, 1, ramp, &conjugates_[k * slots]);
                }
                cpu::multiply_add(&layers[a][(term * symbols + k) * slots], slots, nullptr, 1, bins(lane), ramp);
                if (!measure || term > 0) continue;
                T sum = 0;
                for (Index i = guard_ / 2; i < guard_; ++i) sum += power_of(bins(lane)[slots + i]);
                outside[first + lane] = guard_ < 1 ? 0 : sum / double(guard_ - guard_ / 2);
            }
        }
    });
    if (measure)
        noise_outside = std::all_of(outside.begin(), outside.end(), [](double each) { return std::isfinite(each); })
                            ? median(outside)
                            : NAN;
}

template <class T>
void Demodulator<T>::demodulate(const Complex* windows, Layers& layers) {
    const auto fill = [&](Index k, Index, Complex* out) {
        std::copy_n(windows + k * size, size, out);
        return double(firsts[k]) - body_start(scenario, k);
    };
    demodulate(fill, &layers, 1, symbols);
}

// `gains` are those of the band's bins, or null for 1.
template <class T>
void Demodulator<T>::synthesize(const Complex* gains, double delay, double shift, double walk,
                                std::complex<double> factor, Layers& layers) {
    const Index span = comb.band.span;
    if (!echoes_) echoes_.emplace(scenario, comb.band.lowest(size), span), spectra_.resize(symbols * span);
    for (Index k = 0; k < symbols; ++k) {
        for (Index slot = 0, i = comb.offset(0, k); i < span; ++slot, i += comb.step) {
            spectra_[k * span + i] = gains ? times(pilots[k * slots + slot], gains[i]) : pilots[k * slots + slot];
        }
    }
    windows_.assign(symbols * size, 0);
    echoes_->add(spectra_.data(), delay, shift, factor, firsts, size, windows_.data(), walk);
    demodulate(windows_.data(), layers);
}

template <class T>
void Demodulator<T>::echo(double delay, double shift, double walk, std::complex<double> factor, Layers& layers) {
    synthesize(nullptr, delay, shift, walk, factor, layers);
}

template <class T>
void Demodulator<T>::static_gains(const Layers& layers, std::vector<Complex>& gains) const {
    std::vector<Complex> sums(bin_powers.size());  // (offsets, slots)
    for (Index k = 0; k < symbols; ++k) {
        Complex* row = &sums[comb.offset(0, k) * slots];
        cpu::multiply_add(row, slots, row, 1, &layers[k * slots]);
    }
    gains.resize(sums.size());
    for (Index offset = 0; offset < comb.step; ++offset) {
        for (Index slot = 0, i = offset; slot < slots; ++slot, i += comb.step)
            gains[i] = bin_powers[i] > 0 ? sums[offset * slots + slot] / bin_powers[i] : 0;
    }
}

template <class T>
std::vector<std::complex<T>> Demodulator<T>::filtered_sums(const Layers& layers) const {
    std::vector<Complex> sums(bin_powers.size());
    for (Index at = 0; at < Index(mismatch.size()); ++at)
        sums[position(at / slots, at % slots)] += times(layers[at], mismatch[at]) * weights[at];
    return sums;
}

template <class T>
void Demodulator<T>::subtract_static(const Layers& layers, Layers& moving) {
    static_gains(layers, gains_);
    if (terms > 1) {
        synthesize(gains_.data(), 0, 0, 0, 1, moving);
        for (std::size_t i = 0; i < layers.size(); ++i) moving[i] = layers[i] - moving[i];
        return;
    }
    moving.resize(layers.size());
    for_symbols([&](Index k, Index) {
        const Complex* gains = &gains_[comb.offset(0, k)];
        for (Index slot = 0, at = k * slots; slot < slots; ++slot, ++at)
            moving[at] = layers[at] - gains[slot * comb.step] * powers[at];
    });
}

template <class T>
double Demodulator<T>::received_power(const Layers& layers, Index k) const {
    constexpr Index run = 8;  // sums that the compiler can keep in vectors
    T sums[run] = {};
    const Complex* products = &layers[k * slots];
    const T* inverses = &inverse_powers[k * slots];
    Index i = 0;
    for (; i + run <= slots; i += run) {
        for (Index j = 0; j < run; ++j) sums[j] += power_of(products[i + j]) * inverses[i + j];
    }
    for (; i < slots; ++i) sums[0] += power_of(products[i]) * inverses[i];
    return std::accumulate(sums, sums + run, 0.0) / std::max(counts[k], 1.0);
}

template <class T>
double Demodulator<T>::received_power(const Layers& layers) const {
    std::vector<double> sums(symbols);
    for_symbols([&](Index k, Index) { sums[k] = received_power(layers, k) * counts[k]; });
    return std::accumulate(sums.begin(), sums.end(), 0.0) / pilot_count;
}

template <class T>
std::vector<std::complex<double>> Demodulator<T>::series(double shift) const {
    if (sent.undo_shift) return chebyshev_series(scenario, -shift, terms);
    return std::vector<std::complex<double>>(1, 1.0);  // in a template, Clang 19 takes {1} for the size
}

template class Demodulator<float>;
template class Demodulator<double>;

}  // namespace gofdm::core::radar
