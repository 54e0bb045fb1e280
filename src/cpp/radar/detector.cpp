#include "radar/detector.hpp"

#include <numeric>
#include <utility>

#include "interrupt.hpp"
#include "sorting.hpp"

namespace gofdm::core::radar {
namespace {

constexpr int max_rounds = 40, max_refits = 12;  // the second for all the points in turn, before each round
constexpr double round_range = 100;              // a round takes the peaks within this ratio of its strongest
// A real transmitter never matches its model. What is left must have this share of the power that was subtracted there.
constexpr double trusted_share = 0.09;
constexpr double distortion_cells = 6;  // how far a radio's filters spread a target, in range cells
constexpr double distortion_margin = 4;
constexpr double clutter_over_noise = 30;  // from this ratio on, static clutter may hide moving targets
constexpr double hiding_snr = 30;
constexpr double min_uses = 2;       // a bin that one symbol has to itself cannot tell the two apart
constexpr double settled = 0.3;      // a point is fitted again if that gains this share of the noise in a cell
constexpr Index few_pilots = 20000;  // for which an exact echo costs less than a millisecond

// The median power of a map, from a sample of its cells.
double typical_noise(const std::vector<float>& powers) {
    std::vector<float> sample;
    for (std::size_t i = 0, step = powers.size() / 400 | 1; i < powers.size(); i += step) sample.push_back(powers[i]);
    std::nth_element(sample.begin(), sample.begin() + Index(sample.size() / 2), sample.end());
    return sample[sample.size() / 2] / std::log(2.0);
}

}  // namespace

template <class T>
Detector<T>::Detector(Demodulator<T>& demodulator, const Bounds& bounds, const CfarSettings& settings)
    : d_(demodulator),
      zone_(d_, bounds, settings),
      residual_(d_),
      clutter_filter_(d_),
      zone_threshold_(-2 * std::log(settings.false_alarm_rate)) {
    // Pulses repeat a target along Doppler at the rate at which their gaps come.
    std::vector<double> starts{0};
    for (Index k = 1; k < d_.symbols; ++k) {
        if (d_.time(k) - d_.time(k - 1) > 1.6 / d_.scenario.subcarrier_spacing) starts.push_back(d_.time(k));
    }
    if (starts.size() > 1) repeat_ = double(starts.size() - 1) / starts.back();
}

template <class T>
const typename Detector<T>::Layers& Detector<T>::source(bool moving) {
    if (!moving) return residual_.layers;
    if (std::exchange(moving_is_stale_, false)) clutter_filter_.subtract(residual_.layers, moving_, false);
    return moving_;
}

template <class T>
void Detector<T>::form_map() {
    if (!cluttered_) residual_.remove_tone(residual_.layers);
    moving_is_stale_ = true;
    zone_.form(residual_.layers, map_, powers_);
    noise_ = std::min(std::max(typical_noise(powers_), floor_), cluttered_ ? noise_ : HUGE_VAL);
}

template <class T>
bool Detector<T>::is_separable() const {
    return d_.uses >= min_uses && !(is_slow(zone_.bounds.lowest) && is_slow(zone_.bounds.highest));
}

template <class T>
void Detector<T>::form_moving_map() {
    const auto still = powers_.begin() + zone_.row(0) * zone_.columns.count;
    const auto top = std::max_element(still, still + zone_.columns.count);
    cluttered_ =
        masked_ || (is_separable() && *top > clutter_over_noise * noise_ &&
                    (distortion_ > 0 || !is_doppler_sidelobe({zone_.row(0), top - still, 0, 0, *top, 0}, powers_)));
    if (!cluttered_) return;
    clutter_filter_.subtract(residual_.layers, moving_, true), moving_is_stale_ = false;
    for (int turn = 0; turn < max_refits && residual_.remove_tone(moving_) > hiding_snr * noise_; ++turn)
        clutter_filter_.subtract(residual_.layers, moving_, true);
    zone_.form(moving_, moving_map_, moving_powers_);
    noise_ = std::max(std::min(noise_, typical_noise(moving_powers_)), floor_);
}

// Fits the targets again until they settle. Returns whether any changed.
template <class T>
bool Detector<T>::improve(double noise) {
    const double pilots = double(d_.symbols * d_.slots);
    bool any = false, changed = true;
    for (int pass = 0; pass < max_refits && std::exchange(changed, false); ++pass) {
        for (Target& target : targets_) {
            Point& p = target.point;
            // The fit of a static point in unresolved clutter never converges, so static points get fewer passes.
            if (pass > 1 && cluttered_ && !target.moving && is_slow(p.shift)) continue;
            const bool exactly = residual_.unmodelled(p) / (pilots < few_pilots ? 1 : pilots) > settled * noise;
            if (!residual_.refit(p, source(target.moving && cluttered_), settled * noise, exactly)) continue;
            any = changed = moving_is_stale_ = true;
        }
        poll_interrupt();
    }
    return any;
}

// A radio filter's distortion of a target is not subtracted, so its Doppler sidelobes must not be reported as targets.
template <class T>
bool Detector<T>::is_doppler_sidelobe(const MapPeak& peak, const std::vector<float>& powers) const {
    for (Index row = 0; row < zone_.rows.count; ++row) {
        const double apart = double(row - peak.row) * zone_.row_step;
        const double cells = std::abs(repeat_ > 0 ? std::remainder(apart, repeat_) : apart) / d_.doppler_cell;
        const double envelope = std::min(4 / std::pow(pi * cells, 2), 0.25);  // of a sinc, with 6 dB to spare
        if (peak.power < envelope * powers[row * zone_.columns.count + peak.column]) return true;
    }
    return false;
}

template <class T>
bool Detector<T>::is_explained(const MapPeak& peak, bool moving) const {
    // What has been subtracted around the peak, over half a range cell, which fills the nulls between its sidelobes.
    const Index columns = zone_.columns.count, reach = std::llround(zone_.columns.cell / 2);
    double subtracted = 0;
    for (Index column = std::max<Index>(peak.column - reach, 0); column <= std::min(peak.column + reach, columns - 1);
         ++column) {
        subtracted = std::max<double>(
            subtracted, std::norm(first_map_[peak.row * columns + column] - map_[peak.row * columns + column]));
    }
    if (peak.power < floor_ || (!moving && peak.power < trusted_share * subtracted)) return true;
    const double delay = zone_.delay(double(peak.column)), shift = zone_.shift(double(peak.row));
    if ((moving || distortion_ > 0) && is_doppler_sidelobe(peak, moving && cluttered_ ? moving_powers_ : powers_))
        return true;
    return std::any_of(targets_.begin(), targets_.end(), [&](const Target& target) {
        const double cells = std::abs(std::remainder(delay - target.point.delay, double(d_.size))) / d_.cell;
        const double apart = std::abs(shift - target.point.shift) / d_.doppler_cell,
                     own = residual_.power(target.point);
        const bool beside = cells < 1 && apart < 1 && peak.power < trusted_share * own;
        if (target.known && equalized_ && cells < 1 && !is_slow(shift)) return true;
        return beside || (!target.known && cells < distortion_cells && apart < 1 &&
                          peak.power < distortion_margin * distortion_ * own);
    });
}

// Only the phase within a pulse tells a target from its repeat, so one near the top speed is tried at both.
template <class T>
void Detector<T>::choose_repeat(Target& target, double noise) {
    Point &own = target.point, other{own.delay, own.shift - std::copysign(repeat_, own.shift)};
    const double top = std::max(-zone_.bounds.lowest, zone_.bounds.highest) + d_.doppler_cell / 8;
    if (repeat_ == 0 || std::abs(other.shift) > top) return;
    residual_.locate(own, source(target.moving), 1), residual_.locate(other, source(target.moving), 2);
    const double mine = std::sqrt(residual_.power(own)), theirs = std::sqrt(residual_.power(other));
    // The two fits share most of their noise, the more so the closer they are.
    const double tentative = 2 * std::sqrt(noise * std::max(std::abs(mine - theirs) / std::max(mine, theirs), 0.01));
    const bool clear = std::abs(mine - theirs) > tentative, inside = std::abs(own.shift) <= top;
    if (!clear && inside) target.other_shift = repeat_;
    if (clear ? theirs > mine : !inside) own = other;
}

template <class T>
bool Detector<T>::accept(const MapPeak& peak, bool moving) {
    Target target{
        {zone_.delay(double(peak.column) + peak.between_columns), zone_.shift(double(peak.row) + peak.between_rows)},
        moving};
    Point& p = target.point;
    if (zone_.columns.cyclic && p.delay > zone_.bounds.nearest + double(d_.size) - 2 * d_.cell)
        p.delay -= double(d_.size);
    residual_.locate(p, source(moving), 1);
    if (residual_.power(p) < peak.power / 2) return false;  // it was a sidelobe of one that this round has taken
    residual_.locate(p, source(moving), 1);
    choose_repeat(target, peak.power / peak.ratio);
    residual_.subtract(p, false), moving_is_stale_ = true;
    if (peak.ratio <= zone_.cfar.threshold()) {  // its own sidelobes may be all that keeps it from passing
        std::vector<float> powers;
        Layers map;
        zone_.form(residual_.layers, map, powers);
        target.in_zone = peak.power > zone_threshold_ * noise_in_zone(powers, peak.row);
        if (!target.in_zone &&
            peak.power < 2 * zone_.cfar.threshold() * zone_.cfar.noise(powers.data(), peak.row, peak.column))
            return residual_.restore(p), false;
    }
    target.moving |= cluttered_ && !is_slow(p.shift);
    targets_.push_back(std::move(target));
    return true;
}

template <class T>
bool Detector<T>::add_targets() {
    std::vector<std::pair<MapPeak, bool>> peaks;
    const float highest = cluttered_ ? *std::max_element(powers_.begin(), powers_.end()) : 0;
    for (const bool moving : {false, true}) {
        const auto is_fast = [&](const auto& each) { return !is_slow(zone_.shift(double(each.first.row))); };
        if (moving && (!cluttered_ || std::any_of(peaks.begin(), peaks.end(), is_fast))) break;
        for (const MapPeak& peak : zone_.cfar.peaks((moving ? moving_powers_ : powers_).data(), zone_.cfar.threshold(),
                                                    !moving, d_.threads)) {
            const bool slow = is_slow(zone_.shift(double(peak.row)));
            // The strongest of all is found where it is whole. Its main lobe may be all that seems to be static.
            const bool leads = !moving && powers_[peak.row * zone_.columns.count + peak.column] == highest;
            const bool wanted = !cluttered_ || leads || moving != slow;
            const bool hopeful =
                peak.ratio > zone_.cfar.threshold() || (peak.ratio > 10 && peak.ratio * own_noise_ > 0.1) ||
                (zone_.tested < zone_.columns.count && peak.power > zone_threshold_ * d_.noise_outside);
            if (!wanted || !hopeful) continue;
            if (!is_explained(peak, moving)) {
                peaks.emplace_back(peak, moving);
            } else if (!cluttered_ && !slow && is_separable() && peak.ratio > zone_.cfar.threshold() &&
                       !is_explained(peak, true)) {
                return masked_ = true;
            }
        }
    }
    sort_stably(peaks.begin(), peaks.end(), [](const auto& a, const auto& b) { return a.first.power > b.first.power; });
    // A peak that the simple model of a stronger target could have left is judged once that one is exact.
    bool changed = false;
    for (Target& target : targets_) {
        if (peaks.empty() || residual_.unmodelled(target.point) < peaks.front().first.power) continue;
        changed = moving_is_stale_ = residual_.refit(target.point, source(target.moving && cluttered_), 0, true);
    }
    if (changed) return true;
    for (const auto& [peak, moving] : peaks) {
        if ((changed && peak.power * round_range < peaks.front().first.power) || Index(targets_.size()) >= max_targets)
            break;
        if (!changed || !is_explained(peak, moving)) changed |= accept(peak, moving);
    }
    return changed;
}

// A zone that is too small to train on has its CFAR train beyond it, where a design may have put its sidelobes. So a
// peak is also judged against the rest of the zone, but no less than the noise outside the band, at the square of the
// rate.
template <class T>
double Detector<T>::noise_in_zone(const std::vector<float>& powers, Index row) const {
    if (zone_.tested == zone_.columns.count || !(d_.noise_outside > 0)) return HUGE_VAL;
    const float* first = &powers[row * zone_.columns.count];
    return std::max(std::accumulate(first, first + zone_.tested, 0.0) / double(zone_.tested), d_.noise_outside);
}

template <class T>
double Detector<T>::noise_at(const Target& t) const {
    const auto& powers = cluttered_ && t.moving ? moving_powers_ : powers_;
    if (t.in_zone) return std::max(noise_in_zone(powers, zone_.row(t.point.shift)), floor_);
    return std::max(zone_.cfar.noise(powers.data(), zone_.row(t.point.shift), zone_.column(t.point.delay)), floor_);
}

template <class T>
Detection Detector<T>::detection_of(const Target& t) const {
    const double power = residual_.power(t.point);
    Detection found = with_errors(d_, t.point.delay, t.point.shift, power, power / noise_at(t));
    found.shift_error = std::hypot(found.shift_error, t.other_shift);
    return found;
}

template <class T>
std::vector<Detection> Detector<T>::operator()(const Layers& products, double tone, bool locked, bool equalized) {
    if (own_noise_ < 0) {
        Point lone{zone_.bounds.nearest, 0, -1 / d_.gain};
        residual_.reset(Layers(products.size()), 0), residual_.subtract(lone, false);
        zone_.form(residual_.layers, map_, powers_);
        own_noise_ = zone_.cfar.noise(powers_.data(), zone_.row(0), 0);
    }
    residual_.reset(products, tone);
    if (!d_.mismatch.empty()) residual_.confine_shifts(zone_.bounds.lowest, zone_.bounds.highest);
    targets_.clear(), floor_ = distortion_ = 0, cluttered_ = masked_ = false, equalized_ = equalized;
    residual_.remove_tone(residual_.layers);
    zone_.form(residual_.layers, first_map_, powers_);
    floor_ = (sizeof(T) == 4 ? 1e-11 : 1e-14) *
                 std::reduce(powers_.begin(), powers_.end(), 0.0f, [](float a, float b) { return std::max(a, b); }) +
             1e-30;
    if (locked) {
        Point& p = targets_.emplace_back(Target{{0, 0}, false, true}).point;
        residual_.locate(p, residual_.layers, 2), residual_.subtract(p, false);
    }
    for (int round = 0; round < max_rounds; ++round) {
        form_map();
        if (improve(noise_)) {
            const double before = noise_;
            form_map();
            if (noise_ < before / 4 && round + 1 < max_rounds) continue;  // the fits can now be finer still
        }
        form_moving_map();
        if (locked && targets_.size() == 1) {
            const Index row = zone_.row(0) * zone_.columns.count, last = zone_.column(distortion_cells * d_.cell);
            const double beside =
                *std::max_element(&powers_[row + zone_.column(0)], &powers_[row + std::max(last, zone_.column(0))] + 1);
            distortion_ = beside > clutter_over_noise * noise_
                              ? std::min(beside / residual_.power(targets_[0].point), trusted_share)
                              : 0;
        }
        // A weak target hides nothing. To search again without it would only give noise another chance.
        const auto is_strong = [&](const Target& each) { return residual_.power(each.point) > hiding_snr * noise_; };
        if ((round > 0 && !targets_.empty() && std::none_of(targets_.begin(), targets_.end(), is_strong)) ||
            !add_targets())
            break;
    }
    std::vector<Detection> found;
    const Bounds& b = zone_.bounds;
    for (const Target& target : targets_) {
        const Detection each = detection_of(target);
        const bool inside =
            zone_.columns.cyclic || (each.delay > b.nearest - d_.cell / 2 && each.delay < b.furthest + d_.cell / 2);
        if (target.known || (inside && each.snr > (target.in_zone ? zone_threshold_ : zone_.cfar.threshold()) / 4))
            found.push_back(each);
    }
    sort_stably(found.begin(), found.end(), [](const Detection& x, const Detection& y) { return x.power > y.power; });
    return found;
}

template <class T>
double Detector<T>::unexplained() {
    if (d_.uses < 2 * min_uses) return d_.received_power(residual_.layers);
    d_.subtract_static(residual_.layers, moving_), moving_is_stale_ = true;
    return d_.received_power(moving_) * d_.uses / (d_.uses - 1);
}

template <class T>
double Detector<T>::unexplained_without_isi() {
    clutter_filter_.subtract(residual_.layers, moving_, true), moving_is_stale_ = true;
    return d_.received_power(moving_);
}

template class Detector<float>;
template class Detector<double>;

}  // namespace gofdm::core::radar
