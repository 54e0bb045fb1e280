#include "radar/rejecting_detector.hpp"

#include <numeric>

#include "radar/line_fit.hpp"
#include "sorting.hpp"

namespace gofdm::core::radar {
namespace {

constexpr int max_rounds = 12, max_relearnings = 3;
// A round ends once this many peaks have proved to be sidelobes of its targets. The next map, without them, costs less
// than trying the rest.
constexpr int max_sidelobes = 4;
constexpr std::size_t max_subtracted = 32;
constexpr double round_range = 100;    // a round takes the peaks within this ratio of its strongest
constexpr double hiding_snr = 40;      // a weaker target has no sidelobe that could pass, even behind the rejection
constexpr double removed_drift = 100;  // how much of a drift is taken out without demodulating again
constexpr double diverged = 10;        // times the first floor, which subtracting true targets can only lower
constexpr double rounding = 1e-13;     // of the strongest cell: what single precision leaves
// A radio's filters leave up to this share of a target within so many range cells of it, and this share within one.
constexpr double distortion = 3e-3, distortion_cells = 6, unresolved = 0.09;
constexpr double enough_rows = 12;  // Doppler cells, from which a delay's own noise is known
constexpr double min_uses = 2;      // a bin that one symbol has to itself cannot tell moving targets from clutter
// Behind the rejection the floor is even, so several rows are trained on, which lowers the threshold by 2 dB. A row may
// still hold interference that was too weak to learn, so this share of its own floor counts too.
constexpr Index training_rows = 4;
constexpr double row_share = 0.6;
constexpr double raised_row = 2.2;     // times the floor; such a row is judged by its own, higher threshold
constexpr double min_response = 1e-3;  // of a row, to noise; one with less is at zero shift, and empty

// One symbol with all the frame's energy.
Transmission summed(const Demodulator<float>& d) {
    Transmission sent{d.scenario, {}, {}};
    Scenario& s = sent.scenario;
    s.symbols = s.index_rows = s.index_groups = 1, s.symbol_prefixes.clear(), s.subcarrier_indices.emplace();
    s.symbol_times = s.doppler_window = std::nullopt, s.doppler_sidelobe_start = std::nullopt, s.links = std::nullopt;
    std::vector<char> used(d.comb.band.span);
    for (Index i = 0; i < d.symbols * d.scenario.subcarriers; ++i)
        used[d.comb.band.position(0, i / d.scenario.subcarriers, i % d.scenario.subcarriers)] = 1;
    const Products gains = d.filtered_sums({d.powers.begin(), d.powers.end()});
    for (Index i = 0; i < d.comb.band.span; ++i) {
        if (!used[i]) continue;
        const float amplitude = std::sqrt(d.bin_powers[i]);
        s.subcarrier_indices->push_back(d.comb.band.lowest(d.size) + i), sent.grid.emplace_back(amplitude);
        if (d.mismatch.empty()) continue;
        sent.filter.emplace_back(amplitude > 0 ? std::conj(gains[i]) / amplitude : 0), sent.weights.push_back(1);
    }
    s.subcarriers = Index(sent.grid.size());
    return sent;
}

}  // namespace

RejectingDetector::RejectingDetector(Demodulator<float>& d, const Pulses& pulses, const Bounds& b,
                                     const CfarSettings& settings, double spacing)
    : moving_targets(d, pulses, pulses.count >= min_uses && std::max(-b.lowest, b.highest) >= d.doppler_cell),
      d_(d),
      pulses_(pulses),
      spacing_(spacing),
      zone_(d, b, {settings.false_alarm_rate, settings.training_cells, settings.guard_cells, training_rows}),
      in_row_(zone_.rows, zone_.columns, zone_.tested, settings),
      static_(summed(d), 0, d.early, 1),
      static_detector_(static_, {b.nearest, b.furthest, 0, 0}, settings) {}

void RejectingDetector::learn(const ByAntenna& products, double tone) {
    moving_targets.clear(), moving_targets.learn(products, tone_ = tone, Targets::protected_too);
    moving_targets.remove_drift();
    strongest_ = d_.received_power(products[0]) * d_.pilot_count, noise_ = unexplained();
}

double RejectingDetector::drift() const {
    const double turns = moving_targets.drift / d_.doppler_cell;
    return turns * turns * strongest_ > (pulses_.repeat ? removed_drift : 1) * noise_ ? moving_targets.drift : 0;
}

void RejectingDetector::form_maps() {
    const Index antennas = Index(moving_targets.left.size()), columns = zone_.columns.count,
                cells = zone_.rows.count * columns;
    if (!beams_) {
        beams_.emplace(antennas, spacing_, moving_targets.rejection.over_antennas);
        threshold_ = zone_.cfar.threshold(beams_->length), row_scales_.clear();
        for (const double noise : moving_targets.noise_responses(zone_.bounds.lowest, zone_.row_step, zone_.rows.count))
            row_scales_.push_back(float(1 / std::sqrt(std::max(noise, min_response))));
    }
    maps_.resize(antennas * cells), powers_.assign(cells, 0);
    for (Index a = 0; a < antennas; ++a) {
        zone_.form(moving_targets.left[a], map_);
        for (Index row = 0, at = 0; row < zone_.rows.count; ++row) {
            const bool empty =
                row > 0 && std::pow(row_scales_[row], 2) * min_response > 0.999;  // so it repeats the last
            for (Index i = 0; i < columns; ++i, ++at)
                maps_[a * cells + at] = empty ? maps_[a * cells + at - columns] : map_[at] * row_scales_[row];
        }
    }
    Products scratch(d_.threads * 2 * columns);
    cpu::parallel_for(zone_.rows.count, d_.threads, [&](Index row, Index slot) {
        Complex* beam = &scratch[slot * 2 * columns];
        float* out = &powers_[row * columns];
        for (const Weighting& weights : beams_->weights) {
            if (antennas == 1) beam = &maps_[row * columns];
            if (antennas > 1) mix(weights, &maps_[row * columns], cells, columns, beam, beam + columns);
            for (Index i = 0; i < columns; ++i) out[i] = std::max(out[i], power_of(beam[i]));
        }
    });
    std::vector<double> sample;
    const Weighting ahead = beams_->towards(0);
    for (Index cell = 0; cell < cells; cell += cells / 400 | 1)
        sample.push_back(std::norm(inner(ahead, values_at(cell))));
    noise_ = std::max(median(sample) / std::log(2.0), floor_);
}

Weighting RejectingDetector::values_at(Index cell) const {
    Weighting values;
    for (std::size_t at = cell; at < maps_.size(); at += powers_.size()) values.emplace_back(maps_[at]);
    return values;
}

// Along range in the target's own beam. Phase noise on a strong echo fills its delay at all shifts, so that counts too.
double RejectingDetector::noise_at(Index row, Index column, double sine) const {
    const Weighting beam = beams_->towards(sine);
    const auto power = [&](Index cell) { return std::norm(inner(beam, values_at(cell))); };
    std::vector<double> others;
    for (Index other = 0; double(zone_.rows.count) > enough_rows * zone_.rows.cell && other < zone_.rows.count; ++other)
        others.push_back(power(other * zone_.columns.count + column));
    const double along = zone_.cfar.noise(power, row, column), across = median(others) / std::log(2.0);
    const double own = in_row_.noise(power, row, column);
    const double share = own > raised_row * along ? in_row_.threshold() / zone_.cfar.threshold() : row_share;
    return std::max({along, share * own, across > 3 * along ? across : 0, floor_});
}

std::vector<RejectingDetector::Peak> RejectingDetector::peaks() const {
    // The best of many beams is above the noise in each by about the logarithm of their number.
    const double least = threshold_ / (beams_->length > 0 ? 2 * std::log(beams_->length + 3) : 1);
    std::vector<Peak> found;
    for (MapPeak place : zone_.cfar.peaks(powers_.data(), least, true, d_.threads, float(threshold_ * noise_ / 3))) {
        const Index cell = place.row * zone_.columns.count + place.column;
        const Weighting values = values_at(cell);
        double best = 0;
        const Weighting* beam = nullptr;
        for (const Weighting& weights : beams_->weights) {
            std::complex<double> sum;
            for (std::size_t a = 0; a < values.size(); ++a) sum += times(weights[a], values[a]);
            if (std::norm(sum) >= best) best = std::norm(sum), beam = &weights;
        }
        const auto power = [&](Index at) {
            std::complex<double> sum;
            for (std::size_t a = 0; a < values.size(); ++a)
                sum += times((*beam)[a], std::complex<double>(maps_[a * powers_.size() + at]));
            return std::norm(sum);
        };
        place.ratio = place.power / std::max(zone_.cfar.noise(power, place.row, place.column), floor_);
        if (place.ratio > 0.8 * threshold_ || (found.empty() && place.power > round_range * hiding_snr * noise_))
            found.push_back({place, values});
        if (Index(found.size()) > Detector<float>::max_targets) break;
    }
    return found;
}

bool RejectingDetector::add_targets(const std::vector<Peak>& found) {
    bool changed = false;
    int sidelobes = 0;
    for (const auto& [peak, values] : found) {
        if (moving_targets.targets.size() >= max_subtracted ||
            (changed && peak.power * round_range < found[0].place.power))
            break;
        MovingTarget target{zone_.delay(double(peak.column) + peak.between_columns),
                            zone_.shift(double(peak.row) + peak.between_rows)};
        // A slow target is stronger than it seems here, and would be listed again among those that do not move.
        if (peak.power * std::pow(row_scales_[peak.row], 2) < hiding_snr * noise_) continue;
        if (zone_.columns.cyclic && target.delay > zone_.bounds.nearest + double(d_.size) - 2 * d_.cell)
            target.delay -= double(d_.size);
        if (moving_targets.locate(target) >= peak.power / 2) {
            moving_targets.add(std::move(target), noise_), changed = true;
        } else if (changed && ++sidelobes == max_sidelobes) {
            break;
        }
    }
    return changed;
}

Detection RejectingDetector::detection_of(double delay, double shift, const Weighting& values, double rise) const {
    const auto [top, sine] = beams_->strongest(values);
    const double snr = top * rise / noise_at(zone_.row(shift), zone_.column(delay), sine);
    const Response r = moving_targets.response(shift);
    Detection found =
        with_errors(d_, delay, shift, top * rise * r.noise / std::norm(r.value) / double(values.size()), snr);
    if (d_.signal[1].variance > 0) found.shift_error *= std::sqrt(d_.signal[1].variance / std::abs(r.spread / r.value));
    const Azimuth azimuth = beams_->azimuth(sine, snr);
    found.azimuth = azimuth.degrees, found.azimuth_error = azimuth.error;
    return found;
}

bool RejectingDetector::is_distortion(const Detection& found, const std::vector<Detection>& stronger) const {
    return std::any_of(stronger.begin(), stronger.end(), [&](const Detection& other) {
        const double cells = std::abs(std::remainder(found.delay - other.delay, double(d_.size))) / d_.cell;
        return std::abs(found.shift - other.shift) < d_.doppler_cell &&
               found.power < other.power * (cells < 0.5 && std::abs(found.shift - other.shift) < d_.doppler_cell / 2 ? 1
                                            : cells < 1                ? unresolved
                                            : cells < distortion_cells ? distortion
                                                                       : 0);
    });
}

void RejectingDetector::add_static(const ByAntenna& received, bool locked, std::vector<Detection>& found) {
    // A filter that changes from pulse to pulse suppresses the neighbours only in its own sum over the pulses.
    const bool filters = moving_targets.rejection.filters_static();
    const ByAntenna still = filters ? moving_targets.without_targets(received) : ByAntenna{};
    const Products responses = filters ? d_.filtered_sums({d_.powers.begin(), d_.powers.end()}) : Products{};
    ByAntenna products;
    for (std::size_t a = 0; a < moving_targets.left.size(); ++a) {
        const Products scene = moving_targets.scene(Index(a));
        Products gains = filters ? d_.filtered_sums(still[a]) : scene;
        for (std::size_t i = 0; i < responses.size(); ++i)
            gains[i] = responses[i] == 0.0f ? 0 : gains[i] / responses[i];
        Products& own = products.emplace_back(static_.slots);
        for (Index i = 0; i < static_.slots; ++i) own[i] = gains[static_.position(0, i)] * static_.powers[i];
        for (std::size_t i = 0; a == 0 && i < scene.size(); ++i)
            explained_ += power_of(scene[i]) * d_.bin_powers[i] / d_.pilot_count;
    }
    Residual<float> points(static_);
    for (const Detection& each : static_detector_(products[0], 0, locked)) {
        Detection made = with_errors(d_, each.delay, 0, each.power * std::pow(d_.gain / static_.gain, 2), each.snr);
        Weighting values;
        for (const Products& own : products) values.push_back(points.moments(own, {each.delay, 0}).value);
        const Azimuth azimuth = beams_->azimuth(beams_->strongest(values).second, each.snr);
        made.azimuth = azimuth.degrees, made.azimuth_error = azimuth.error;
        found.push_back(made);
    }
}

std::vector<Detection> RejectingDetector::detect(const ByAntenna& products, bool locked, bool equalized) {
    floor_ = rounding * strongest_ + 1e-30, beams_.reset();
    std::vector<Peak> weak;
    double first_floor = 0;
    for (int round = 0, relearnt = 0, restarts = 0;; ++round) {
        const double before = round > 0 ? noise_ : 0;
        form_maps();
        if (round == 0) first_floor = noise_;
        // Interference that was protected as a target is fitted by many close echoes, and their fit can diverge. The
        // search then starts again with no direction protected, and after a second failure subtracts nothing.
        if (round > 0 && !(noise_ <= diverged * first_floor)) {
            moving_targets.clear(), moving_targets.learn(products, tone_, Targets::left_out),
                moving_targets.remove_drift();
            beams_.reset(), form_maps();
            round = restarts++ == 0 ? 0 : max_rounds, first_floor = noise_, relearnt = max_relearnings;
        }
        // A target that has been subtracted lowers the floor, and can then be fitted more finely.
        if (noise_ < before / 2 && moving_targets.settle(noise_))
            moving_targets.drop_weaker_than(noise_ * threshold_ / 2), moving_targets.remove_drift(), form_maps();
        weak = peaks();
        if (round == max_rounds) break;
        const bool added = add_targets(weak);
        if (added) moving_targets.settle(noise_);
        // A target among pulses that do not repeat raises the floor that interference is measured against.
        if (moving_targets.rejection.protects() ||
            (added && !pulses_.repeat && relearnt < max_relearnings && moving_targets.rejection.gain() > 1)) {
            moving_targets.learn(products, tone_,
                                 added && ++relearnt < max_relearnings ? Targets::protected_too : Targets::left_out);
            beams_.reset(), moving_targets.settle(noise_);
        } else if (!added) {
            break;
        }
        moving_targets.remove_drift();
    }
    std::vector<Detection> all, found;
    explained_ = 0;
    for (const MovingTarget& t : moving_targets.targets) {
        all.push_back(detection_of(t.delay, t.shift, moving_targets.outputs(t), 1));
        explained_ +=
            std::norm(t.gains[0]) * std::accumulate(d_.bin_powers.begin(), d_.bin_powers.end(), 0.0) / d_.pilot_count;
    }
    for (const auto& [p, values] : weak) {
        all.push_back(detection_of(zone_.delay(double(p.column) + p.between_columns),
                                   zone_.shift(double(p.row) + p.between_rows), values,
                                   p.power / powers_[p.row * zone_.columns.count + p.column]));
    }
    const Bounds& b = zone_.bounds;
    for (const Detection& each : all) {
        const bool inside =
            zone_.columns.cyclic || (each.delay > b.nearest - d_.cell / 2 && each.delay < b.furthest + d_.cell / 2);
        const bool at_zero = locked && std::abs(each.delay) < d_.cell;
        const bool known = at_zero && !moving_targets.rejection.takes_static;
        if (known || (inside && each.snr > threshold_ && !(at_zero && equalized) && !is_distortion(each, all)))
            found.push_back(each);
    }
    if (moving_targets.rejection.takes_static) add_static(products, locked, found);
    sort_stably(found.begin(), found.end(), [](const Detection& x, const Detection& y) { return x.power > y.power; });
    found.resize(std::min<std::size_t>(found.size(), Detector<float>::max_targets));
    return found;
}

double RejectingDetector::unexplained() const {
    return d_.received_power(moving_targets.left[0]) / moving_targets.rejection.over_antennas.gain;
}

Products RejectingDetector::picture() const {
    const Weighting beam =
        beams_->towards(moving_targets.targets.empty() ? 0 : beams_->strongest(moving_targets.targets[0].gains).second);
    Products products(moving_targets.left[0].size());
    const auto add = [&](const Products& values, std::complex<double> factor) {
        for (std::size_t i = 0; i < products.size(); ++i) products[i] += values[i] * Complex(factor);
    };
    for (std::size_t a = 0; a < beam.size(); ++a) add(moving_targets.left[a], std::conj(beam[a]));
    for (const MovingTarget& t : moving_targets.targets) add(t.shape, inner(beam, t.gains));
    const Products scene = moving_targets.scene(0);
    for (Index i = 0; moving_targets.rejection.takes_static && i < Index(products.size()); ++i)
        products[i] += scene[d_.position(i / d_.slots, i % d_.slots)] * d_.powers[i];
    return products;
}

}  // namespace gofdm::core::radar
