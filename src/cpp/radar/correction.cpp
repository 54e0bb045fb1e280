#include "radar/correction.hpp"

#include <utility>

#include "radar/line_fit.hpp"

namespace gofdm::core::radar {
namespace {

constexpr double strong_snr = 50;       // of the path in one symbol, from which each symbol is judged on its own
constexpr double live_snr = 9;          // which noise reaches once in 8,000 symbols, and a strong path all but always
constexpr double check_rate = 1e-15;    // at which noise passes for a frame
constexpr double min_agreement = 0.6;   // of the symbols' gains; half of the symbols alone give 0.5
constexpr double min_continuity = 0.8;  // of the gains from one symbol or pulse to the next, under heavy phase noise
constexpr double min_prominence = 10;   // of the peak over the mean of all delays; another Zadoff-Chu root gives 5
constexpr double min_slip = 0.35;       // of a sample

}  // namespace

Corrector::Corrector(Demodulator<float>& d, std::vector<Index> head, bool repeats)
    : d_(d),
      head_(std::move(head)),
      repeats_(repeats),
      taper_(d.symbols * d.slots),
      flat_(d.size, 1),
      norms_(d.symbols),
      ones_(d.size, 1),
      ramp_(d.size),
      scratch_(d.threads, std::vector<Complex>(d.slots)),
      paths_(d.symbols),
      corrections_(d.symbols, Path{1}) {
    // A Hamming taper keeps the other paths out of the strongest one's measurements.
    const double span = double(d.comb.band.span);
    for (Index k = 0; k < d.symbols; ++k) {
        Norms& n = norms_[k];
        double squares = 0;
        for (Index slot = 0, at = k * d.slots; slot < d.slots; ++slot, ++at) {
            taper_[at] = float(0.54 - 0.46 * std::cos(2 * pi * (double(d.position(k, slot)) + 0.5) / span));
            const double weight = double(taper_[at]) * d.powers[at], place = double(slot - d.slots / 2);
            n.energy += weight, n.centre += weight * place, squares += weight * place * place, n.total += d.powers[at];
        }
        if (n.energy > 0) n.centre /= n.energy, n.spread = squares / n.energy - n.centre * n.centre;
    }
}

// A grid's windows are where its demodulator put them, so a lock only turns its phases.
void Corrector::read_grid(const Samples& grid, const Lock& lock, Products& out, std::complex<double> gain) {
    const Index width = d_.scenario.subcarriers;
    Products row(width);
    out.assign(d_.symbols * d_.slots, 0), d_.noise_outside = -1;
    for (Index k = 0; k < d_.symbols; ++k) {
        grid.read(k * width, width, row.data());
        for (Index m = 0; m < width; ++m) {
            const Index at = k * d_.slots + d_.comb.slot(0, k, m);
            out[at] = times(row[m] * float(lock.scale), std::conj(d_.pilots[at]));
        }
        turn(k, corrections_[k].gain * gain * rotation(lock.offset * d_.time(k)),
             lock.start + lock.clock * body_start(d_.scenario, k), out);
    }
}

Index Corrector::window_of(const Lock& lock, Index k) const {
    return Index(std::ceil(lock.start + body_start(d_.scenario, k) * (1 + lock.clock) - d_.early));
}

// The mean of a few symbols takes most of a DC offset, unless a pilot on DC could be all of it. The detector fits what
// is left.
Corrector::Complex Corrector::offset_in(const Samples& samples, const Lock& lock, Index count) {
    std::complex<double> sum;
    double energy = 0;
    const Index sampled = std::min<Index>(count, 8);
    for (Index i = 0; i < sampled; ++i) {
        samples.read(window_of(lock, i * count / sampled), d_.size, ramp_.data());
        for (Complex& value : ramp_) value *= float(lock.scale);
        const auto* parts = reinterpret_cast<const float*>(ramp_.data());
        energy += cpu::instruction_set().arrays.dot(parts, parts, 2 * d_.size);
        sum += cpu::weighted_sums(d_.kernel, ramp_.data(), ones_.data(), flat_.data(), d_.size).first;
    }
    const double all = double(sampled * d_.size), pilots = d_.pilot_count / double(d_.symbols);
    return Complex(std::norm(sum) * pilots > 4 * energy * all ? sum / all / lock.scale : 0);
}

void Corrector::read(const Samples& samples, const Lock& lock, Index count, const std::vector<Index>& channels,
                     const Weighting& gains, Products* out) {
    Products offsets;
    for (std::size_t a = 0; a < channels.size(); ++a) {
        if (samples.is_grid) read_grid(samples.of_channel(channels[a]), lock, out[a], gains[a]);
        if (!samples.is_grid) offsets.push_back(offset_in(samples.of_channel(channels[a]), lock, count));
    }
    if (samples.is_grid) return;
    const Index size = d_.size;
    const double turns = lock.offset / sample_rate(d_.scenario);
    cpu::fill_ramp(ramp_.data(), size, 1, -turns);
    const auto fill = [&](Index k, Index a, Complex* values) {
        const Index first = window_of(lock, k);
        samples.of_channel(channels[a]).read(first, size, values);
        const Complex offset = offsets[a];
        for (Index i = 0; offset != 0.0f && i < size; ++i) values[i] -= offset;
        const auto factor =
            lock.scale * rotation(-turns * (double(first) - lock.start)) / (corrections_[k].gain * gains[a]);
        cpu::multiply_add(values, size, nullptr, factor, values, ramp_.data());
        return double(first) - lock.start - body_start(d_.scenario, k) * (1 + lock.clock);
    };
    d_.demodulate(fill, out, Index(channels.size()), count, out == &products);
    for (Index i = 0; i < count * Index(channels.size()) && !samples.cleaned; ++i) {
        if (std::isfinite(power_of(out[i / count][i % count * d_.slots]) + d_.noise_outside)) continue;
        const Samples own = samples.of_channel(channels[i / count]);
        not_finite = std::max(not_finite, first_not_finite(own, window_of(lock, 0), window_of(lock, count - 1) + size));
        return read(samples.clean(), lock, count, channels, gains, out);
    }
}

void Corrector::demodulate(const Samples& samples, const Lock& lock, bool corrected) {
    if (!corrected) std::fill(corrections_.begin(), corrections_.end(), Path{1}), not_finite = -1;
    read(samples, lock, d_.symbols);
}

void Corrector::measure(Index count) {
    cpu::parallel_for(count, d_.threads, [&](Index k, Index) {
        const Norms& n = norms_[k];
        const auto [sum, moment] =
            cpu::weighted_sums(d_.kernel, &products[k * d_.slots], ones_.data(), &taper_[k * d_.slots], d_.slots);
        Path& path = paths_[k] = {};
        path.received = d_.received_power(products, k) * d_.counts[k];
        if (n.energy == 0 || sum == 0.0) return;
        path.gain = sum / n.energy;
        const double radians = n.spread > 0 ? -(moment / sum).imag() / n.spread : 0;
        path.delay = std::clamp(radians * double(d_.size / d_.comb.step) / (2 * pi), -d_.cell, d_.cell);
        const double own = std::norm(path.gain) * n.total, all = path.received;
        constexpr double taper_loss = 1.37;
        path.snr = own * d_.counts[k] / taper_loss / std::max(all - own, 1e-7 * all);
    });
}

// The start and the offset between the search's points, from the symbols that it used.
void Corrector::refine_head(const Samples& samples, Lock& lock) {
    const auto height = [&](double subcarriers, bool move) {
        Lock tried = lock;
        tried.offset += subcarriers * d_.scenario.subcarrier_spacing;
        read(samples, tried, head_.back() + 1), measure(head_.back() + 1);
        double power = 0, delay = 0;
        for (const Index k : head_)
            power += std::norm(paths_[k].gain), delay += std::norm(paths_[k].gain) * paths_[k].delay;
        if (move && power > 0) lock.start += delay / power;
        return std::sqrt(power);
    };
    for (const double step : {0.3, 0.15}) {
        height(0, true);
        const double below = height(-step, false), above = height(step, false), here = height(0, true),
                     bend = 2 * here - below - above;
        if (bend > 0)
            lock.offset += std::clamp((above - below) / (2 * bend), -1.0, 1.0) * step * d_.scenario.subcarrier_spacing;
    }
}

// A clock that is off can move the path by many cells in a long frame, so its peak is followed from symbol to symbol.
bool Corrector::follow_drift(Lock& lock) {
    const double most = largest_clock_error * double(frame_extent(d_.scenario));
    if (most < d_.cell / 2) return false;
    const Index fine = Index(std::ceil(3 / d_.cell)),
                half = Index(std::min(most + 2 * d_.cell, double(d_.size / d_.comb.step) / 2) * double(fine));
    const channel::Periodogram<float> map(d_.scenario, d_.comb, {-half, 2 * half + 1, fine, {0}}, 1);
    std::vector<Complex> profiles(d_.symbols * map.axes.delays);
    map.over_bins(0, products.data(), 0, d_.symbols, profiles.data(), 0);
    std::vector<std::pair<double, double>> found;  // of each symbol: its place, and its peak's column
    for (Index k = 0; k < d_.symbols; ++k) {
        const auto [before, column] =
            found.empty() ? std::pair{body_start(d_.scenario, k), double(half)} : found.back();
        const double reach = (d_.cell + largest_clock_error * (body_start(d_.scenario, k) - before)) * double(fine);
        const Complex* row = &profiles[k * map.axes.delays];
        const Complex* top = std::max_element(row + std::max<Index>(Index(column - reach), 0),
                                              row + std::min<Index>(Index(column + reach) + 1, 2 * half + 1),
                                              [](Complex a, Complex b) { return power_of(a) < power_of(b); });
        if (power_of(*top) > 2 * live_snr * norms_[k].total * d_.received_power(products, k))
            found.emplace_back(body_start(d_.scenario, k), double(top - row));
    }
    std::vector<double> slopes;
    for (std::size_t lag = std::max<std::size_t>(found.size() / 4, 1), i = lag; i < found.size(); ++i) {
        slopes.push_back((found[i].second - found[i - lag].second) / double(fine) /
                         (found[i].first - found[i - lag].first));
    }
    const double slope = median(slopes);
    if (std::abs(slope) * double(frame_extent(d_.scenario)) < d_.cell / 2 || std::abs(slope) > largest_clock_error)
        return false;
    lock.start -= slope * (body_start(d_.scenario, head_.front()) + body_start(d_.scenario, head_.back())) / 2,
        lock.clock += slope;
    return true;
}

// The shift within ±`range` at which the symbols' gains add best. Pulses repeat it, and the smaller is preferred.
double Corrector::best_tone(double range, double preference) const {
    const double step = d_.doppler_cell / 6;
    const Index half = Index(std::ceil(range / step));
    std::vector<std::complex<double>> sums(2 * half + 1), ramp(sums.size());
    for (const Index k : live_) {
        cpu::fill_ramp(ramp.data(), 2 * half + 1,
                       paths_[k].gain * norms_[k].energy * rotation(double(half) * step * d_.time(k)),
                       -step * d_.time(k));
        for (std::size_t i = 0; i < sums.size(); ++i) sums[i] += ramp[i];
    }
    double best = 0, highest = 0;
    for (Index i = 1; i < 2 * half; ++i) {
        const double below = std::abs(sums[i - 1]), here = std::abs(sums[i]), above = std::abs(sums[i + 1]),
                     bend = 2 * here - below - above;
        if (here < below || here < above || !(bend > 1e-9 * here)) continue;
        const double place = (above - below) / (2 * bend), shift = (double(i - half) + place) * step;
        const double height = (here + place * (above - below) / 4) *
                              (1 - preference * std::pow(shift / d_.scenario.subcarrier_spacing, 2));
        if (height > highest) highest = height, best = shift;
    }
    return best;
}

// Fits the lock to the matching symbols' delays and phases, and removes the fit from `paths_`.
Lock Corrector::fitted(const Lock& lock, bool tracked, Condition& condition) {
    const double extent = double(frame_extent(d_.scenario));
    const auto place = [&](Index k) { return body_start(d_.scenario, k) / extent; };
    LineSums before, after;
    std::vector<double> snrs;
    for (const Index k : live_) after.add(place(k), paths_[k].delay), snrs.push_back(paths_[k].snr);
    // A tapered band's delay is known to about half a cell over the root of the SNR.
    const double expected = std::pow(d_.cell / 2, 2) / std::max(median(snrs), 1.0), count = after.n;
    Line line = line_of(after, {}), stepped = line;
    if (!(std::pow(line.slope / significance_sigmas, 2) >
          line.slope_variance * std::max(expected, line.error / std::max(count - 2, 1.0)))) {
        line.start = after.y / count, line.slope = 0;
    }
    for (std::size_t i = 1; i < live_.size() && count > 3; ++i) {
        before.add(place(live_[i - 1]), paths_[live_[i - 1]].delay),
            after.add(place(live_[i - 1]), paths_[live_[i - 1]].delay, -1);
        if (const Line tried = line_of(before, after); tried.error < stepped.error)
            stepped = tried, condition.symbol = live_[i];
    }
    const double scatter = std::max(expected, stepped.error / std::max(count - 3, 1.0));
    const bool slipped = std::abs(stepped.step) > min_slip &&
                         std::pow(stepped.step / significance_sigmas, 2) > scatter * stepped.step_variance;
    condition.slip = slipped ? stepped.step : 0;
    if (slipped) line = stepped;

    for (const Index k : live_) {
        const double delay = line.start + line.slope * place(k) + (slipped && k >= condition.symbol ? line.step : 0);
        const double centre = double(d_.position(k, d_.slots / 2)) + norms_[k].centre * double(d_.comb.step);
        paths_[k].gain *= rotation(delay * d_.frequency(centre) / double(d_.size));
    }
    const double spacing = d_.scenario.subcarrier_spacing;
    const double shift =
        live_.size() < 2
            ? 0
            : best_tone(std::min(tracked ? std::max(2 * d_.doppler_cell, 0.01 * spacing) : HUGE_VAL, 0.45 * spacing),
                        0.3);
    for (const Index k : live_) paths_[k].gain *= rotation(-shift * d_.time(k));
    return {lock.start + line.start, lock.offset + shift, lock.clock + line.slope / extent, lock.scale};
}

bool Corrector::is_frame(bool strong) const {
    std::complex<double> sum;
    double energy = 0, alone = 0, pilots = 0, received = 0;
    for (const Index k : live_) {
        sum += paths_[k].gain * norms_[k].total, alone += std::norm(paths_[k].gain) * norms_[k].total;
        energy += norms_[k].total, pilots += d_.counts[k], received += paths_[k].received;
    }
    if (std::norm(sum) / energy / received < std::min(1 - std::pow(check_rate, 1 / std::max(pilots - 1, 1.0)), 0.8))
        return false;
    if (std::norm(sum) >= min_agreement * energy * alone) return true;
    // Every pulse of a frame may match every other, so a frame must also keep its phase from one pulse to the next.
    for (const std::size_t lag : {1, 2, 4, 12}) {
        std::complex<double> product;
        double sizes = 0;
        for (std::size_t i = lag; i < live_.size(); ++i) {
            const auto term = paths_[live_[i]].gain * std::conj(paths_[live_[i - lag]].gain);
            product += term, sizes += std::abs(term);
        }
        if (!strong || live_.size() < 8 ||
            (lag <= std::size_t(std::max<Index>(d_.comb.step, 2)) && std::abs(product) < min_continuity * sizes))
            return false;
    }
    return true;
}

Condition Corrector::examine(const Samples& samples, Lock& lock, Origin origin) {
    Condition condition;
    const bool tracked = origin != Origin::searched;
    not_finite = -1;
    std::fill(corrections_.begin(), corrections_.end(), Path{1});
    if (!tracked) refine_head(samples, lock);
    read(samples, lock, d_.symbols), measure(d_.symbols);
    std::vector<double> snrs;
    for (const Index k : head_) snrs.push_back(paths_[k].snr);
    std::sort(snrs.rbegin(), snrs.rend());
    const bool strong = snrs[snrs.size() > 1] > strong_snr;
    // For a buried frame this is the only evidence, and the frame is the best of very many hypotheses.
    if (origin >= Origin::buried && !strong)
        return is_prominent(origin == Origin::buried ? 2 * min_prominence : min_prominence)
                   ? Condition{Verdict::whole, -1, 0, 0, 0, true}
                   : condition;
    if (snrs[0] > strong_snr) condition.verdict = Verdict::partial;
    if (strong && !tracked && follow_drift(lock)) read(samples, lock, d_.symbols), measure(d_.symbols);

    Index missing = -1;
    for (int pass = 0;; ++pass) {
        live_.clear(), missing = -1;
        for (Index k = 0; k < d_.symbols; ++k) {
            // A symbol that was sent far weaker than the first ones proves nothing by its absence.
            const bool expected =
                strong && snrs[snrs.size() > 1] * norms_[k].total > strong_snr * norms_[head_[0]].total / 2;
            if (d_.counts[k] > 0 && (!expected || paths_[k].snr > live_snr)) {
                live_.push_back(k);
            } else if (d_.counts[k] > 0 && missing < 0) {
                missing = k;
            }
        }
        if (live_.empty() || missing == head_[0]) return condition;
        const Lock better = fitted(lock, tracked || pass > 0, condition);
        const double extent = double(frame_extent(d_.scenario)), shift = better.offset - lock.offset;
        const double moved = std::abs(better.start - lock.start) + std::abs(better.clock - lock.clock) * extent;
        // A small change can be made on the products. A larger one moves the windows, or leaks between the bins.
        const bool slight =
            moved < std::min(0.05 * d_.cell, 0.2) && std::abs(shift) < 2e-4 * d_.scenario.subcarrier_spacing;
        const Lock before = std::exchange(lock, better);
        if (slight || pass == 3) {
            d_.for_symbols([&](Index k, Index) {
                turn(k, rotation(shift * d_.time(k)),
                     lock.start - before.start + (lock.clock - before.clock) * body_start(d_.scenario, k), products);
            });
            break;
        }
        read(samples, lock, d_.symbols), measure(d_.symbols);
    }
    // A slip turns the phase of the symbols after it, if the carrier is off.
    if (condition.slip != 0 && missing < 0)
        live_.erase(std::find(live_.begin(), live_.end(), condition.symbol), live_.end());
    if (!is_frame(strong) || !is_prominent(min_prominence)) return condition;
    if (missing >= 0) return {Verdict::broken, missing};
    if (condition.slip != 0) return {Verdict::slipped, condition.symbol, condition.slip};
    condition = {Verdict::whole};
    if (strong && (lock.clock != 0 || !tracked)) settle_clock(lock);
    if (strong) equalize(condition);
    return condition;
}

// Whether the path stands out from the other delays.
bool Corrector::is_prominent(double least) {
    d_.static_gains(products, scene_);
    std::complex<double> peak;
    double spread = 0, total = 0, squares = 0;
    for (std::size_t i = 0; i < scene_.size(); ++i) {
        const double weight = d_.bin_powers[i];
        peak += std::complex<double>(scene_[i]) * weight, spread += power_of(scene_[i]) * weight * weight;
        total += weight, squares += weight * weight;
    }
    return std::norm(peak) > std::min(least, total * total / squares / 3) * spread;
}

}  // namespace gofdm::core::radar
