// The model of an echo, and the residual that the echoes leave.
#include "radar/clean.hpp"

#include <numeric>

#include "sorting.hpp"

namespace gofdm::core::radar {
namespace {

constexpr double visible_drift = 5;  // times the noise in a cell
constexpr double kept_share = 0.1;   // of the strongest echo's power, by `keep_strongest`
constexpr double min_caught = 0.05;  // an echo of which the windows catch less is not scaled up further
constexpr double visible_tone = 4;   // times the mean power of the residual's bins
constexpr double unconfined = 100;   // times a map's mean cell, which then moves a fit by under 0.04 of a cell

}  // namespace

Clean::Clean(Demodulator<float>& d, const Pulses& pulses, const Bounds& bounds, bool periodic)
    : suppression(d, pulses, std::max(-bounds.lowest, bounds.highest)),
      d_(d),
      pulses_(pulses),
      bounds_(bounds),
      periodic_(periodic),
      oversampling_(Index(std::ceil(2 / d.cell))),
      profile_dft_(Index(d.bin_powers.size()), d.size, 1),
      times_(pulses.count),
      weights_(pulses.count),
      shares_(d.symbols),
      ramps_(d.threads, Products(d.slots)),
      ramp_turns_(d.threads, NAN),
      filtered_(d.mismatch.size()) {
    double pulse_starts = 0;
    for (Index k = 0; k < d.symbols; ++k) {
        for (Index at = k * d.slots; at < (k + 1) * d.slots; ++at) shares_[k] += d.signal_weight(at) / d.gain;
        weights_[k / pulses.each] += shares_[k];
        times_[k / pulses.each] += (d.time(k) - d.signal[1].centre) / double(pulses.each);
        if (k > 0 && d.time(k) - d.time(k - 1) > 1.6 / d.scenario.subcarrier_spacing)
            pulse_rate_ = ++pulse_starts / d.time(k);
    }
}

void Clean::learn(const ByAntenna& products, double tone, Targets protection) {
    drift = 0, tone_ = tone, ++revision;
    const ByAntenna& rest = without_echoes(products);
    suppression.learn(rest, tone, protection, left);
    scenes.resize(suppression.takes_static ? rest.size() : 0);
    cpu::parallel_runs(Index(scenes.size()), 1, d_.threads,
                       [&](Index a, Index, Index) { suppression.static_gains(rest[a], scenes[a]); });
    for (Echo& echo : echoes) model(echo);
    if (!d_.mismatch.empty()) confined_below_ = unconfined * d_.received_power(left[0]);
}

const ByAntenna& Clean::without_echoes(const ByAntenna& products) {
    if (echoes.empty()) return products;
    rest_ = products;
    for (Echo& echo : echoes) subtract(echo.gains, unit_echo(echo), 1, rest_);
    return rest_;
}

void Clean::clear() {
    for (Echo& echo : echoes) spare_shapes_.push_back(std::move(echo.shape));
    echoes.clear();
}

double Clean::noise_behind(Weighting weights) const {
    const double whole = std::inner_product(weights_.begin(), weights_.end(), weights_.begin(), 0.0);
    const auto sum = std::accumulate(weights.begin(), weights.end(), std::complex<double>());
    for (Index p = 0; p < pulses_.count && suppression.filters_static(); ++p) weights[p] -= sum * weights_[p];
    return std::max(inner(suppression.filtered(weights), weights).real() / whole, 1e-20);
}

std::vector<double> Clean::noise_responses(double lowest, double step, Index count) const {
    Weighting window, turns;
    for (Index p = 0; p < pulses_.count; ++p)
        window.push_back(rotation(lowest * times_[p]) * weights_[p]), turns.push_back(rotation(step * times_[p]));
    std::vector<double> found;
    while (Index(found.size()) < count) {
        found.push_back(noise_behind(window));
        for (Index p = 0; p < pulses_.count; ++p) window[p] = times(window[p], turns[p]);
    }
    return found;
}

Response Clean::response(double shift) const {
    const Index count = pulses_.count;
    Weighting echo(count), timed(count), window(count);
    for (Index p = 0; p < count; ++p) echo[p] = rotation(shift * times_[p]), timed[p] = echo[p] * times_[p];
    Weighting kept = suppression.filtered(echo), turning = suppression.filtered(timed);
    if (suppression.filters_static()) {  // which takes out the mean under the window, and not the plain one
        const Weighting shares(weights_.begin(), weights_.end());
        const auto mean = inner(shares, kept), trend = inner(shares, turning);
        for (Index p = 0; p < count; ++p) kept[p] -= mean, turning[p] -= trend;
    }
    Response r{Weighting(d_.symbols), Weighting(d_.symbols)};
    for (Index p = 0; p < count; ++p) window[p] = kept[p] * weights_[p];
    r.noise = noise_behind(window);
    for (Index k = 0; k < d_.symbols; ++k) {
        const Index p = k / pulses_.each;
        r.factors[k] = times(kept[p], std::conj(echo[p]));
        r.slopes[k] =
            times(turning[p], std::conj(echo[p])) + r.factors[k] * (d_.time(k) - d_.signal[1].centre - times_[p]);
        r.energy += shares_[k] * power_of(r.factors[k]),
            r.lag += shares_[k] * times(std::conj(r.factors[k]), r.slopes[k]);
    }
    r.lag /= r.energy;
    for (Index k = 0; k < d_.symbols; ++k) r.spread += shares_[k] * power_of(r.slopes[k] -= times(r.lag, r.factors[k]));
    return r;
}

Weighting Clean::outputs(const Echo& echo) const {
    const Response r = response(echo.shift);
    Weighting values = echo.gains;
    for (auto& value : values) value *= d_.gain * r.energy / std::sqrt(r.noise);
    return values;
}

double Clean::power(const Echo& echo) const {
    const Weighting values = outputs(echo);
    return inner(values, suppression.over_antennas.filtered(values)).real();
}

// Of a symbol's first slot.
std::complex<double> Clean::phase(const Point& p, Index k) const {
    const double time = d_.time(k) - d_.signal[1].centre, place = double(d_.position(k, 0)) - d_.signal[0].centre;
    return rotation(p.shift * time - (p.delay + p.walk * time) * place / double(d_.size));
}

// The phase of each slot against the first, or with `sign` −1 its conjugate. Without range walk all symbols share it.
const Clean::Complex* Clean::ramp(const Point& p, Index k, Index slot, double sign) {
    const double delay = p.delay + p.walk * (d_.time(k) - d_.signal[1].centre),
                 turns = -sign * delay * double(d_.comb.step) / double(d_.size);
    if (turns != ramp_turns_[slot]) cpu::fill_ramp(ramps_[slot].data(), d_.slots, 1, ramp_turns_[slot] = turns);
    return ramps_[slot].data();
}

std::vector<Sums> Clean::sums(const Products* sources, Index count, const Point& p) {
    std::vector<Sums> found(count, Sums(d_.symbols));
    const auto series = d_.series(p.shift);
    d_.for_symbols([&](Index k, Index slot) {
        const Complex* turns = ramp(p, k, slot, -1);
        const auto turn = std::conj(phase(p, k));
        const double centre = double(d_.position(k, d_.slots / 2)) - d_.signal[0].centre;
        for (Index i = 0; i < count * d_.terms; ++i) {
            const Index a = i / d_.terms, term = i % d_.terms;
            const Complex* products = d_.filtered(&sources[a][term * d_.symbols * d_.slots], k, filtered_.data());
            const auto [sum, first] =
                cpu::weighted_sums(d_.kernel, products, turns, &d_.weights[k * d_.slots], d_.slots);
            const auto factor = times(turn, series[term]);
            found[a][k].value += times(factor, sum);
            found[a][k].over_band += times(factor, first * double(d_.comb.step) + sum * centre);
        }
    });
    return found;
}

const Products& Clean::unit_echo(Echo& echo) {
    if (!echo.exact) {
        unit_.resize(d_.symbols * d_.slots);
        d_.for_symbols([&](Index k, Index slot) {
            cpu::multiply_add(&unit_[k * d_.slots], d_.slots, nullptr, phase(echo, k), ramp(echo, k, slot, 1), nullptr,
                              &d_.powers[k * d_.slots]);
        });
        return unit_;
    }
    // The walk also turns the band's centre, unless that is at 0 Hz, and the echo's shift includes that.
    const double turned = echo.walk * d_.frequency(d_.signal[0].centre) / double(d_.size);
    d_.echo(echo.delay - echo.walk * d_.signal[1].centre, echo.shift + turned, echo.walk, 1, unit_);
    const auto caught = shifted(sums(&unit_, 1, echo)[0], 0) / d_.gain;
    echo.caught = std::max(std::abs(caught), min_caught);
    cpu::multiply_add(unit_.data(), Index(unit_.size()), nullptr, std::polar(1 / echo.caught, -std::arg(caught)),
                      unit_.data());
    return unit_;
}

void Clean::model(Echo& echo) {
    if (echo.shape.empty() && !spare_shapes_.empty()) echo.shape.swap(spare_shapes_.back()), spare_shapes_.pop_back();
    const Products& plain = unit_echo(echo);
    if (suppression.takes_static) d_.static_gains(plain, echo.scene);
    suppression.filter(plain, echo.shape);
}

void Clean::subtract(const Weighting& gains, const Products& shape, double sign, ByAntenna& from) const {
    cpu::parallel_for(Index(shape.size()) / d_.slots, d_.threads, [&](Index row, Index) {
        for (std::size_t a = 0, at = row * d_.slots; a < from.size(); ++a)
            cpu::multiply_add(&from[a][at], d_.slots, &from[a][at], -sign * gains[a], &shape[at]);
    });
}

void Clean::subtract(const Echo& echo, double sign) {
    subtract(echo.gains, echo.shape, sign, left), subtract(echo.gains, echo.scene, sign, scenes);
}

void Clean::keep_strongest() {
    sort_stably(echoes.begin(), echoes.end(), [&](const Echo& x, const Echo& y) { return power(x) > power(y); });
    for (; !echoes.empty() && power(echoes.back()) < kept_share * power(echoes[0]); echoes.pop_back())
        subtract(echoes.back(), -1);
}

void Clean::remove_tone() {
    const double bins = tone_ / d_.scenario.subcarrier_spacing, turns = bins / double(d_.size);
    const Index position = wrap(Index(std::floor(bins)) - d_.comb.band.first, d_.size);
    double near = 0, count = 0;
    for (Index k = 0; k < d_.symbols; ++k) {
        for (Index slot = position / d_.comb.step - 1; slot <= std::min(position / d_.comb.step + 1, d_.slots - 1);
             ++slot) {
            const Index at = k * d_.slots + std::max<Index>(slot, 0);
            near += power_of(left[0][at]) * d_.inverse_powers[at], ++count;
        }
    }
    if (periodic_ || !(near > visible_tone * count * d_.received_power(left[0]))) return;
    const auto fill = [&](Index k, Index, Complex* out) {
        cpu::fill_ramp(out, d_.size, rotation(turns * double(d_.firsts[k])), turns);
        return double(d_.firsts[k]) - body_start(d_.scenario, k);
    };
    Echo tone{};
    d_.demodulate(fill, &unit_, 1, d_.symbols);
    suppression.filter(unit_, tone.shape), d_.static_gains(unit_, tone.scene);
    const auto along = [&](const Products& values) {
        std::complex<double> sum;
        for (Index i = 0; i < d_.symbols * d_.slots; ++i)
            sum += times(values[i], std::conj(unit_[i])) * d_.inverse_powers[i];
        return sum;
    };
    // A tone that the suppression takes, or that the pilots hardly see, cannot be measured and does no harm.
    const auto own = along(tone.shape);
    if (!(own.real() > 1e-3 * double(d_.size * d_.symbols))) return;
    for (const Products& each : left) tone.gains.push_back(along(each) / own);
    subtract(tone, 1), ++revision;
}

// Both errors turn the static gains evenly over time, the second by more the further a bin is from the centre.
void Clean::remove_drift() {
    if (!suppression.takes_static || !pulses_.regular || d_.terms > 1 || suppression.degree > 0) return;
    const Index width = pulses_.each * d_.slots;
    Weighting ramp = suppression.filtered({times_.begin(), times_.end()}), matched = ramp;
    const double length = inner(ramp, ramp).real();
    for (auto& value : matched) value = std::conj(value) / (length + 1e-300);
    const Index antennas = Index(left.size());
    std::vector<Index> positions;
    for (Index i = 0; i < width; ++i) positions.push_back(d_.position(i / d_.slots, i % d_.slots));
    Products still(antennas * width), slopes(antennas * width), spare(antennas * width), scratch;
    for (Index a = 0; a < antennas; ++a) {
        const Products& band = scenes[a];
        for (Index i = 0; i < width; ++i) still[a * width + i] = band[positions[i]];
        for (const Index column : suppression.dropped()) still[a * width + column] = 0;
    }
    Products whitened = still;
    suppression.over_antennas.filter(whitened.data(), width, width, scratch);
    std::complex<double> sums[2];
    double powers[3] = {};
    const auto place = [&](Index i) { return double(positions[i]) - d_.signal[0].centre; };
    cpu::parallel_runs(antennas, 1, d_.threads, [&](Index a, Index, Index) {
        mix(matched, left[a].data(), width, width, &slopes[a * width], &spare[a * width]);
    });
    for (Index a = 0; a < antennas; ++a) {
        for (Index i = 0; i < width; ++i) {
            const Complex weight = std::conj(whitened[a * width + i]);
            const std::complex<double> term = times(slopes[a * width + i], weight);
            const double at = place(i), pilots = d_.bin_powers[positions[i]] / d_.uses;
            const double power = times(still[a * width + i], weight).real() * pilots;
            sums[0] += term, sums[1] += term * at, powers[0] += power, powers[1] += power * at,
                powers[2] += power * at * at;
        }
    }
    const double determinant = powers[0] * powers[2] - powers[1] * powers[1];
    if (!(determinant > 0)) return;
    const auto offset = (sums[0] * powers[2] - sums[1] * powers[1]) / determinant,
               clock = (sums[1] * powers[0] - sums[0] * powers[1]) / determinant;
    if (std::abs(offset) + std::abs(clock) * std::sqrt(powers[2] / powers[0]) > 2 * pi * largest_drift) return;
    const double removed = length * (std::conj(offset) * sums[0] + std::conj(clock) * sums[1]).real();
    if (removed < visible_drift * d_.received_power(left[0], 0) / suppression.over_antennas.gain) return;
    for (Index i = 0; i < antennas * width; ++i) still[i] = times(still[i], Complex(offset + clock * place(i % width)));
    cpu::parallel_for(pulses_.count, d_.threads, [&](Index p, Index) {
        for (Index a = 0, at = p * width; a < antennas; ++a)
            cpu::multiply_add(&left[a][at], width, &left[a][at], -ramp[p], &still[a * width], nullptr, &d_.powers[at]);
    });
    drift += offset.imag() / (2 * pi), ++revision;
}

}  // namespace gofdm::core::radar
