// The corrections that are measured against the static clutter, once a frame is locked.
#include "radar/correction.hpp"
#include "radar/line_fit.hpp"

namespace gofdm::core::radar {
namespace {

constexpr double significant = 6;  // times the power that noise alone would give a correction
// Where pulses repeat, up to this share of a neighbour seems static, and makes the neighbour's code look like a gain.
constexpr double static_share = 0.1;

}  // namespace

// Takes a gain and a delay out of one symbol's products.
void Corrector::turn(Index k, std::complex<double> gain, double delay, Products& in) {
    constexpr Index run = 256;
    Complex ramp[run];
    const double turns = delay / double(d_.size);
    for (Index first = 0; first < d_.slots; first += run) {
        const Index count = std::min(run, d_.slots - first);
        cpu::fill_ramp(ramp, count, rotation(turns * d_.frequency(double(d_.position(k, first)))) / gain,
                       turns * double(d_.comb.step));
        for (Index term = 0; term < d_.terms; ++term) {
            Complex* row = &in[(term * d_.symbols + k) * d_.slots + first];
            cpu::multiply_add(row, count, nullptr, 1, row, ramp);
        }
    }
}

void Corrector::retune(Lock& lock, double offset) {
    d_.for_symbols([&](Index k, Index) { turn(k, rotation((offset - lock.offset) * d_.time(k)), 0, products); });
    lock.offset = offset;
}

// Clutter beside the path biases its delay. Against the static clutter, the drift that is left has no such bias.
void Corrector::settle_clock(Lock& lock) {
    const double extent = double(frame_extent(d_.scenario));
    for (int pass = 0; pass < 3 && d_.uses >= 2 && live_.size() > 3; ++pass) {
        d_.static_gains(products, scene_);
        d_.for_symbols([&](Index k, Index slot) {
            Complex* own = scratch_[slot].data();
            float total = 0, centre = 0, squares = 0;
            for (Index i = 0; i < d_.slots; ++i) {
                own[i] = std::conj(scene_[d_.position(k, 0) + i * d_.comb.step]);
                const float weight = power_of(own[i]) * d_.powers[k * d_.slots + i], place = float(i - d_.slots / 2);
                total += weight, centre += weight * place, squares += weight * place * place;
            }
            const auto [sum, moment] =
                cpu::weighted_sums(d_.kernel, &products[k * d_.slots], own, flat_.data(), d_.slots);
            const double spread = squares / total - std::pow(centre / total, 2);
            paths_[k].delay = spread > 0 && sum != 0.0
                                  ? -(moment / sum).imag() / spread * double(d_.size / d_.comb.step) / (2 * pi)
                                  : 0;
        });
        LineSums delays;
        for (const Index k : live_) delays.add(body_start(d_.scenario, k) / extent, paths_[k].delay);
        const Line line = line_of(delays, {});
        if (!(std::pow(line.slope / (significance_sigmas - 1), 2) >
              line.slope_variance * line.error / (delays.n - 2)) ||
            std::abs(line.slope) < 1e-4)
            return;
        d_.for_symbols([&](Index k, Index) {
            turn(k, 1, line.start + line.slope * body_start(d_.scenario, k) / extent, products);
        });
        lock.start += line.start, lock.clock += line.slope / extent;
    }
}

// Each symbol's gain against the static clutter, which a moving target hardly changes.
void Corrector::equalize(Condition& condition) {
    std::vector<std::complex<double>> gains(d_.symbols, 1);
    std::vector<double> noises(d_.symbols), errors(d_.symbols);
    for (int pass = 0; pass < 3 && d_.uses >= 2; ++pass) {
        d_.static_gains(products, scene_);
        d_.for_symbols([&](Index k, Index slot) {
            Complex* own = scratch_[slot].data();
            for (Index i = 0; i < d_.slots; ++i) own[i] = std::conj(scene_[d_.position(k, 0) + i * d_.comb.step]);
            float energy = 0;
            for (Index i = 0; i < d_.slots; ++i) energy += power_of(own[i]) * d_.powers[k * d_.slots + i];
            if (!(energy > 0)) return;
            gains[k] = cpu::weighted_sums(d_.kernel, &products[k * d_.slots], own, flat_.data(), d_.slots).first /
                       double(energy);
            errors[k] =
                std::max(paths_[k].received / std::norm(corrections_[k].gain) / energy / std::norm(gains[k]) - 1, 1e-7);
            noises[k] = errors[k] / d_.counts[k] + (repeats_ ? static_share * errors[k] * errors[k] : 0);
        });
        const double typical = median(errors);
        const auto worst = std::max_element(errors.begin(), errors.end());
        if (pass == 0) condition.symbol = *worst > std::max(10 * typical, 0.03) ? worst - errors.begin() : -1;

        // A phase that grows evenly is a shift, which the lock has chosen already.
        LineSums phases;
        for (const Index k : live_) phases.add(d_.time(k) * d_.doppler_cell, std::arg(gains[k]));
        const double slope = line_of(phases, {}).slope * d_.doppler_cell / (2 * pi);
        std::complex<double> mean;
        double deviation = 0, noise = 0, tone = 0;
        for (const Index k : live_) mean += (gains[k] *= rotation(-slope * d_.time(k))) / double(live_.size());
        for (const Index k : live_)
            deviation += std::norm((gains[k] /= mean) - 1.0), noise += noises[k], paths_[k].gain = gains[k] - 1.0;
        if (!(deviation > significant * noise)) break;
        // A radio's gain and phase have spectra on both sides of zero. One side alone is a target beside the path.
        const double shift = best_tone(d_.scenario.max_doppler + d_.doppler_cell, 0);
        for (const double side : {1, -1}) {
            std::complex<double> sum;
            for (const Index k : live_) sum += paths_[k].gain * rotation(-side * shift * d_.time(k));
            tone += side * std::norm(sum) / double(live_.size());
        }
        if (tone > 0.6 * deviation) break;
        d_.for_symbols([&](Index k, Index) {
            if (d_.counts[k] > 0) turn(k, gains[k], 0, products), corrections_[k].gain *= gains[k];
        });
    }
    double low = HUGE_VAL, high = 0;
    for (const Index k : live_) {
        low = std::min(low, std::norm(corrections_[k].gain)), high = std::max(high, std::norm(corrections_[k].gain));
        condition.phase_noise += std::pow(std::arg(corrections_[k].gain), 2) / double(live_.size());
    }
    condition.gain_change_db = 10 * std::log10(high / low), condition.phase_noise = std::sqrt(condition.phase_noise);
}

}  // namespace gofdm::core::radar
