#include "radar/moving_targets.hpp"

#include <numeric>
#include <utility>

#include "interrupt.hpp"

namespace gofdm::core::radar {
namespace {

using Complex = std::complex<float>;

constexpr double largest_step = 0.3;    // in resolution cells; a main lobe is nearly a parabola this far
constexpr double slowest = 0.1;         // in Doppler cells; of a slower echo, only the product of gain and shift shows
constexpr double largest_drift = 0.25;  // in Doppler cells; what changes faster is a target
constexpr double settled = 0.3;         // a target is fitted again if that gains this share of the noise in a cell
constexpr double min_passed = 0.02;
constexpr int max_refits = 12;

}  // namespace

MovingTargets::MovingTargets(Demodulator<float>& d, const Pulses& pulses, bool takes_static)
    : rejection(d, pulses, takes_static),
      d_(d),
      pulses_(pulses),
      points_(d),
      times_(pulses.count),
      weights_(pulses.count),
      inner_variance_(d.signal[1].variance) {
    for (Index p = 0; p < pulses.count; ++p) {
        double sum = 0;
        for (Index k = p * pulses.each; k < (p + 1) * pulses.each; ++k) {
            for (Index at = k * d.slots; at < (k + 1) * d.slots; ++at) weights_[p] += d.signal_weight(at) / d.gain;
            sum += d.time(k);
        }
        times_[p] = sum / double(pulses.each) - d.signal[1].centre;
        inner_variance_ -= weights_[p] * times_[p] * times_[p];
    }
    inner_variance_ = std::max(inner_variance_, 0.0);
}

void MovingTargets::learn(const ByAntenna& products, double tone, Targets protection) {
    drift = 0;
    if (targets.empty()) {
        rejection.learn(products, tone, protection, left);
        scenes_.resize(products.size());
        for (std::size_t a = 0; a < products.size(); ++a) rejection.static_gains(products[a], scenes_[a]);
        return;
    }
    rejection.learn(without_targets(products), tone, protection, left);
    for (MovingTarget& target : targets) model(target);
}

ByAntenna MovingTargets::without_targets(ByAntenna products) {
    for (const MovingTarget& target : targets) subtract(target, echo(target), 1, products);
    return products;
}

// The weights that a window over the pulses has in effect, if the static part is measured through the filter.
Weighting MovingTargets::behind_static(Weighting window) const {
    if (!rejection.filters_static()) return window;
    const auto sum = std::accumulate(window.begin(), window.end(), std::complex<double>());
    for (Index p = 0; p < pulses_.count; ++p) window[p] -= sum * weights_[p];
    return window;
}

Response MovingTargets::response(double shift) const {
    const Index count = pulses_.count;
    Weighting echo(count), timed(count), window(count), timed_window(count);
    for (Index p = 0; p < count; ++p) {
        echo[p] = rotation(shift * times_[p]), timed[p] = echo[p] * times_[p];
        window[p] = echo[p] * weights_[p], timed_window[p] = timed[p] * weights_[p];
    }
    const Weighting own = behind_static(window), plain = rejection.filtered(own),
                    moment = rejection.filtered(behind_static(timed_window));
    const auto value = inner(plain, echo) + 1e-12, early = inner(moment, echo), late = inner(plain, timed);
    return {value, early / value, late / value, inner(moment, timed) - early * late / value + inner_variance_ * value,
            std::max(inner(plain, own).real() / inner(window, window).real(), 1e-9)};
}

std::vector<double> MovingTargets::noise_responses(double lowest, double step, Index count) const {
    Weighting window, turns;
    for (Index p = 0; p < pulses_.count; ++p)
        window.push_back(rotation(lowest * times_[p]) * weights_[p]), turns.push_back(rotation(step * times_[p]));
    std::vector<double> found;
    for (const double whole = inner(window, window).real(); Index(found.size()) < count;) {
        const Weighting own = behind_static(window);
        found.push_back(inner(rejection.filtered(own), own).real() / whole);
        for (Index p = 0; p < pulses_.count; ++p) window[p] = times(window[p], turns[p]);
    }
    return found;
}

void MovingTargets::clear() {
    for (MovingTarget& target : targets) spare_shapes_.push_back(std::move(target.shape));
    targets.clear();
}

Weighting MovingTargets::outputs(const MovingTarget& target) const {
    const Response r = response(target.shift);
    Weighting values = target.gains;
    for (auto& value : values) value *= d_.gain * r.value / std::sqrt(r.noise);
    return values;
}

double MovingTargets::power(const MovingTarget& target) const {
    const Weighting values = outputs(target);
    return inner(values, rejection.over_antennas.filtered(values)).real();
}

Products MovingTargets::scene(Index antenna) const {
    Products gains = scenes_[antenna];
    for (const MovingTarget& target : targets) {
        for (std::size_t i = 0; i < gains.size(); ++i)
            gains[i] -= times(target.scene[i], Complex(target.gains[antenna]));
    }
    return gains;
}

double MovingTargets::passed(const MovingTarget& t) const {
    return std::abs(response(t.shift).value) * inner(t.gains, rejection.over_antennas.filtered(t.gains)).real() /
           inner(t.gains, t.gains).real();
}

// One Gauss-Newton step. Returns the power in a cell that it gains.
double MovingTargets::step(MovingTarget& t, bool subtracted) {
    const Response r = response(t.shift);
    Weighting values, over_band, over_time;
    t.gains.resize(left.size());
    for (std::size_t a = 0; a < left.size(); ++a) {
        const auto m = points_.moments(left[a], {t.delay, t.shift});
        values.push_back(m.value), over_band.push_back(m.over_band),
            over_time.push_back(m.over_time - r.early * m.value);
        t.gains[a] = (subtracted ? t.gains[a] : 0) + m.value / (d_.gain * r.value);
    }
    const Weighting beam = rejection.over_antennas.filtered(t.gains);
    const auto along = [&](const Weighting& moments, std::complex<double> spread, double most) {
        const auto scale = spread * inner(beam, t.gains).real() * d_.gain;
        return std::abs(scale) > 0 ? std::clamp((inner(beam, moments) / scale).imag(), -most, most) : 0;
    };
    const double by_band =
        along(over_band, r.value * d_.signal[0].variance, 2 * pi * largest_step * d_.cell / double(d_.size));
    double by_time =
        d_.signal[1].variance > 0 ? along(over_time, r.spread, 2 * pi * largest_step * d_.doppler_cell) : 0;
    if (const double least = slowest * d_.doppler_cell;
        rejection.takes_static && std::abs(t.shift + by_time / (2 * pi)) < least)
        by_time = 2 * pi * (std::copysign(least, t.shift) - t.shift);
    const double moved = by_band * by_band * d_.signal[0].variance + by_time * by_time * std::abs(r.spread / r.value);
    const double gained = inner(values, rejection.over_antennas.filtered(values)).real() / r.noise + power(t) * moved;
    for (auto& gain : t.gains) gain *= std::exp(std::complex<double>(0, -by_time) * r.late);
    t.delay -= by_band * double(d_.size) / (2 * pi), t.shift += by_time / (2 * pi);
    return gained;
}

double MovingTargets::locate(MovingTarget& t) {
    if (rejection.takes_static)
        t.shift = std::copysign(std::max(std::abs(t.shift), slowest * d_.doppler_cell), t.shift);
    step(t, false), step(t, false);
    // Where the filter has a deep notch the fit cannot be trusted, and what is left of the target hides nothing.
    const bool notched = std::abs(t.shift) > d_.doppler_cell && std::abs(response(t.shift).value) < min_passed;
    return notched ? 0 : power(t);
}

const Products& MovingTargets::echo(const MovingTarget& t) {
    Residual<float>::Point point{t.delay, t.shift, -1};
    points_.layers.assign(d_.symbols * d_.slots, 0);
    points_.subtract(point, t.exact);
    return points_.layers;
}

void MovingTargets::model(MovingTarget& t) {
    const Products& plain = echo(t);
    d_.static_gains(plain, t.scene);
    rejection.filter(plain, t.shape);
}

void MovingTargets::subtract(const MovingTarget& t, const Products& shape, double sign, ByAntenna& from) const {
    d_.for_symbols([&](Index k, Index) {
        for (std::size_t a = 0; a < from.size(); ++a) {
            const Complex gain(sign * t.gains[a]), *values = &shape[k * d_.slots];
            Complex* out = &from[a][k * d_.slots];
            for (Index i = 0; i < d_.slots; ++i) out[i] -= times(values[i], gain);
        }
    });
}

// What the simple model leaves out is spread over all the cells, or if the pulses repeat over those of one shift.
bool MovingTargets::needs_exact_model(const MovingTarget& t, double noise) const {
    const double cells = double(d_.slots * (pulses_.repeat ? pulses_.each : d_.symbols));
    return points_.unmodelled({t.delay, t.shift, 1}) * inner(t.gains, t.gains).real() > settled * noise * cells;
}

void MovingTargets::add(MovingTarget t, double noise) {
    t.exact = needs_exact_model(t, noise);
    if (!spare_shapes_.empty()) t.shape = std::move(spare_shapes_.back()), spare_shapes_.pop_back();
    t.passed = passed(t);
    model(t), subtract(t, t.shape, 1, left);
    targets.push_back(std::move(t));
}

bool MovingTargets::settle(double noise) {
    bool any = false, changed = true;
    for (int pass = 0; pass < max_refits && std::exchange(changed, false); ++pass) {
        for (MovingTarget& t : targets) {
            // What the radios spread of a strong target is rejected, and the target with it. Its earlier fit is better.
            const double share = passed(t);
            MovingTarget next{t.delay, t.shift, t.gains, t.exact || needs_exact_model(t, noise)};
            const bool moves =
                share >= (t.passed = std::max(t.passed, share)) / 2 && step(next, true) > settled * noise;
            if (!moves && next.exact == t.exact) continue;
            subtract(t, t.shape, -1, left);
            t.delay = next.delay, t.shift = next.shift, t.gains = next.gains, t.exact = next.exact;
            model(t), subtract(t, t.shape, 1, left);
            any = changed = true;
        }
        poll_interrupt();
    }
    return any;
}

void MovingTargets::drop_weaker_than(double least) {
    const auto is_weak = [&](const MovingTarget& t) { return power(t) < least; };
    for (const MovingTarget& t : targets) {
        if (is_weak(t)) subtract(t, t.shape, -1, left);
    }
    targets.erase(std::remove_if(targets.begin(), targets.end(), is_weak), targets.end());
}

// Both errors turn the static gains evenly over time, the second by more the further a bin is from the centre.
void MovingTargets::remove_drift() {
    if (!rejection.takes_static) return;
    const Index width = pulses_.each * d_.slots;
    Weighting ramp = rejection.filtered({times_.begin(), times_.end()}), matched = ramp;
    const double length = inner(ramp, ramp).real();
    for (auto& value : matched) value = std::conj(value) / (length + 1e-300);
    const Index antennas = Index(left.size());
    Products scenes(antennas * width), slopes(width), spare(width), scratch;
    for (Index a = 0; a < antennas; ++a) {
        const Products band = scene(a);
        for (Index i = 0; i < width; ++i) scenes[a * width + i] = band[d_.position(i / d_.slots, i % d_.slots)];
        for (const Index column : rejection.dropped()) scenes[a * width + column] = 0;
    }
    Products whitened = scenes;
    rejection.over_antennas.filter(whitened.data(), width, width, scratch);
    std::complex<double> sums[2];
    double powers[3] = {};
    const auto place = [&](Index i) { return double(d_.position(i / d_.slots, i % d_.slots)) - d_.signal[0].centre; };
    for (Index a = 0; a < antennas; ++a) {
        mix(matched, left[a].data(), width, width, slopes.data(), spare.data());
        for (Index i = 0; i < width; ++i) {
            const Complex weight = std::conj(whitened[a * width + i]);
            const std::complex<double> term = times(slopes[i], weight);
            const double at = place(i), pilots = d_.bin_powers[d_.position(i / d_.slots, i % d_.slots)] / d_.uses;
            const double power = times(scenes[a * width + i], weight).real() * pilots;
            sums[0] += term, sums[1] += term * at, powers[0] += power, powers[1] += power * at,
                powers[2] += power * at * at;
        }
    }
    const double determinant = powers[0] * powers[2] - powers[1] * powers[1];
    if (!(determinant > 0)) return;
    const auto offset = (sums[0] * powers[2] - sums[1] * powers[1]) / determinant,
               clock = (sums[1] * powers[0] - sums[0] * powers[1]) / determinant;
    if (std::abs(offset) + std::abs(clock) * std::sqrt(powers[2] / powers[0]) >
        2 * pi * largest_drift * d_.doppler_cell)
        return;
    for (Index i = 0; i < antennas * width; ++i)
        scenes[i] = times(scenes[i], Complex(offset + clock * place(i % width)));
    cpu::parallel_for(pulses_.count, d_.threads, [&](Index p, Index) {
        for (std::size_t a = 0; a < left.size(); ++a) {
            const Complex factor(ramp[p]), *gains = &scenes[a * width];
            const float* own = &d_.powers[p * width];
            Complex* out = &left[a][p * width];
            for (Index i = 0; i < width; ++i) out[i] -= times(gains[i], factor) * own[i];
        }
    });
    drift += offset.imag() / (2 * pi);
}

}  // namespace gofdm::core::radar
