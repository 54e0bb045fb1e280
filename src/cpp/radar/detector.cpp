// The map, its noise floor, and the rounds of detection.
#include "radar/detector.hpp"

#include <numeric>
#include <set>
#include <utility>

#include "radar/line_fit.hpp"

namespace gofdm::core::radar {
namespace {

constexpr int max_rounds = 24, max_relearnings = 3;
constexpr double highest_sidelobe = 0.1;  // of a peak; without a window it is 0.05
constexpr double round_range = 100;       // a round takes the peaks within this ratio of its strongest
// An echo is subtracted from this SNR on, since a weaker one has no sidelobe that could pass. Where the pilots' mean
// sidelobe is high it is subtracted sooner: once that adds this share to the floor, but not while it may be noise.
constexpr double usual_hiding_snr = 30, raised_share = 0.05, least_hiding_snr = 8;
constexpr double kept_values = 8e6;  // in the shapes of all subtracted echoes, if there are more than 32
// In Doppler cells: how far the static clutter may be off, if it has set the carrier offset and if not.
constexpr double locked_drift = 0.25, unlocked_drift = 0.01;
constexpr double removed_drift = 100;  // how much of a drift is taken out without demodulating again
constexpr double diverged = 10;        // times the first floor, which subtracting true echoes can only lower
constexpr double rounding = 1e-13;     // of the total power: what single precision leaves
// Behind the suppression the floor is even, so several rows are trained on, which lowers the threshold by 2 dB. A row
// may still hold interference that was too weak to learn, so this share of its own floor counts too.
constexpr Index training_rows = 4;
constexpr double row_share = 0.6;
constexpr double raised_row = 2.2;     // times the floor; such a row is judged by its own, higher threshold
constexpr double min_response = 1e-3;  // of a row, to noise; one with less lies in the clutter's notch, and is empty
constexpr double raised_column = 3;    // times the floor, from which an SNR is given against the delay's own
constexpr Index min_symbols = 8;       // from which the floor at one delay can be measured
constexpr Index many_slow = 5;         // range cells with a slow echo, which are more than targets fill as a rule
constexpr double swaying = 30;         // times the floor, in a quarter of a slow row
constexpr double same_point = 0.9, same_range = 0.1;  // overlaps of two main lobes

// One symbol with all the frame's energy.
Transmission summed_frame(const Demodulator<float>& d) {
    Transmission sent{d.scenario, {}, {}};
    Scenario& s = sent.scenario;
    s.symbols = s.index_rows = s.index_groups = 1, s.symbol_prefixes.clear(), s.subcarrier_indices.emplace();
    s.symbol_times = s.doppler_window = std::nullopt, s.doppler_sidelobe_start = std::nullopt, s.links = std::nullopt;
    s.range_window.reset();
    const Products gains = d.filtered_sums({d.powers.begin(), d.powers.end()});
    std::vector<double> windowed(d.bin_powers.size());
    for (Index i = 0; i < d.symbols * d.slots; ++i)
        windowed[d.position(i / d.slots, i % d.slots)] += d.signal_weight(i);
    for (Index i = 0; i < d.comb.band.span; ++i) {
        const float amplitude = std::sqrt(d.bin_powers[i]);
        if (amplitude == 0) continue;
        s.subcarrier_indices->push_back(d.comb.band.lowest(d.size) + i), sent.grid.emplace_back(amplitude);
        sent.weights.push_back(d.mismatch.empty() ? windowed[i] / d.bin_powers[i] : 1);
        if (!d.mismatch.empty()) sent.filter.emplace_back(std::conj(gains[i]) / amplitude);
    }
    s.subcarriers = Index(sent.grid.size());
    return sent;
}

}  // namespace

Detector::Detector(Demodulator<float>& d, const Pulses& pulses, const Bounds& b, const CfarSettings& settings,
                   bool summed)
    : clean(d, pulses, b, summed),
      d_(d),
      pulses_(pulses),
      summed_(summed),
      zone_(d, b, {settings.false_alarm_rate, settings.training_cells, settings.guard_cells, training_rows}),
      in_row_(zone_.rows, zone_.columns, zone_.tested, settings),
      zone_threshold_(-2 * std::log(settings.false_alarm_rate)) {
    Echo lone{{b.nearest, std::clamp(0.0, b.lowest, b.highest)}};
    lone.exact = d.terms > 1;
    zone_.form(clean.unit_echo(lone), maps_, powers_);
    const double mean_sidelobe = in_row_.noise(powers_.data(), zone_.row(lone.shift), 0) / (d.gain * d.gain);
    hiding_snr_ = std::clamp(raised_share / mean_sidelobe, least_hiding_snr, usual_hiding_snr);
    if (!clean.suppression.takes_static || b.lowest > d.doppler_cell / 2 || b.highest < -d.doppler_cell / 2) return;
    // The static row is searched in addition to the zone's, so it gets only a share of a row's false alarms.
    const CfarSettings own{settings.false_alarm_rate / 4, settings.training_cells, settings.guard_cells};
    Demodulator<float>& frame = static_frame_.emplace(summed_frame(d), 0, 0, 1);
    static_detector_ = std::make_unique<Detector>(frame, Pulses(frame), Bounds{b.nearest, b.furthest, 0, 0}, own, true);
}

void Detector::relearn(const ByAntenna& products, Targets protection) {
    clean.learn(products, tone_, protection), beams_.reset();
}

void Detector::learn(const ByAntenna& products, const Array& array, double tone, bool locked) {
    locked_ = locked, clean.largest_drift = (locked ? locked_drift : unlocked_drift) * d_.doppler_cell;
    array_ = array, tone_ = tone, clean.suppression.degree = 0;
    if (!summed_) clean.suppression.nulls.clear();
    clean.clear(), relearn(products, Targets::protected_too);
    if (explained() > unexplained()) clean.remove_drift();  // or else a strong echo that moves could be taken for it
    total_ = d_.received_power(products[0]) * d_.pilot_count, noise_ = unexplained();
}

double Detector::drift() const {
    const double turns = clean.drift / d_.doppler_cell;
    return turns * turns * total_ > (pulses_.repeat ? removed_drift : 1) * noise_ ? clean.drift : 0;
}

double Detector::unexplained() const { return d_.received_power(clean.left[0]) / clean.suppression.over_antennas.gain; }

void Detector::form_beams() {
    if (beams_) return;
    beams_.emplace(array_, clean.suppression.over_antennas);
    threshold_ = zone_.cfar.threshold(beams_->length, beams_->area), row_scales_.clear();
    for (const double noise : clean.noise_responses(zone_.shift(0), zone_.row_step, zone_.rows.count))
        row_scales_.push_back(float(1 / std::sqrt(std::max(noise, min_response))));
}

void Detector::form_map() {
    const Index antennas = Index(clean.left.size()), columns = zone_.columns.count, cells = zone_.rows.count * columns;
    form_beams(), clean.remove_tone();
    by_antenna_.resize(antennas), maps_.resize(antennas * cells);
    const bool updates = revision_ == clean.revision && Index(clean.echoes.size()) < antennas / 2;
    by_echo_.resize(updates ? clean.echoes.size() : 0), echo_gains_.resize(by_echo_.size());
    for (Index a = 0; a < antennas && !updates; ++a) zone_.form(clean.left[a], by_antenna_[a]);
    if (!updates) revision_ = clean.echoes.empty() ? clean.revision : -1;
    for (std::size_t e = 0; e < by_echo_.size(); ++e)
        zone_.form(clean.echoes[e].shape, by_echo_[e]), echo_gains_[e] = clean.echoes[e].gains;
    const auto is_empty = [&](Index row) { return std::pow(row_scales_[row], 2) * min_response > 0.999; };
    cpu::parallel_for(zone_.rows.count, d_.threads, [&](Index row, Index) {
        Index source = row;  // an empty row repeats the one before it, so that it can be trained on
        while (source > 0 && is_empty(source)) --source;
        for (Index a = 0; a < antennas; ++a) {
            Complex* out = &maps_[a * cells + row * columns];
            std::fill_n(out, columns, 0.0f);
            const auto add = [&](const Products& map, std::complex<double> factor) {
                if (factor != 0.0)
                    cpu::multiply_add(out, columns, out, factor * double(row_scales_[source]), &map[source * columns]);
            };
            const Weighting& weights = beams_->whitener[a];
            for (Index b = a; b < antennas; ++b) add(by_antenna_[b], weights[b]);
            for (std::size_t e = 0; e < by_echo_.size(); ++e)
                add(by_echo_[e], -std::inner_product(weights.begin(), weights.end(), echo_gains_[e].begin(),
                                                     std::complex<double>()));
        }
    });
    std::vector<double> sample;
    const Index tested = zone_.rows.count * zone_.tested;
    for (Index i = 0; i < antennas * tested; i += antennas * tested / 600 | 1)
        sample.push_back(power_of(maps_[i / zone_.tested * columns + i % zone_.tested]));
    noise_ = std::max(median(sample) / std::log(2.0), rounding_);
    form_powers(false);
    highest_ = std::reduce(powers_.begin(), powers_.end(), 0.0f, [](float a, float b) { return std::max(a, b); });
}

// No beam has more than a cell's total power, of which the other directions hold their noise. So the beams are formed
// only where the total could hide a detection, and elsewhere the mean of the beams stands in.
void Detector::form_powers(bool everywhere) {
    const Index antennas = Index(clean.left.size()), columns = zone_.columns.count, cells = zone_.rows.count * columns;
    const double others = double(antennas - 1);
    const auto gate =
        float(everywhere
                  ? 0
                  : noise_ * (0.7 * std::min(threshold_, hiding_snr_) + std::max(others - 2 * std::sqrt(others), 0.0)));
    powers_.assign(cells, 0);
    ByAntenna scratch(d_.threads);
    cpu::parallel_for(zone_.rows.count, d_.threads, [&](Index row, Index slot) {
        float* out = &powers_[row * columns];
        for (Index a = 0; a < antennas; ++a) {
            const Complex* values = &maps_[a * cells + row * columns];
            for (Index i = 0; i < columns; ++i) out[i] += power_of(values[i]);
        }
        for (Index i = 0; antennas > 1 && i < columns; ++i) {
            const float mean = out[i] / float(antennas);
            out[i] =
                out[i] < gate ? mean : std::max(beams_->highest(&maps_[row * columns + i], cells, scratch[slot]), mean);
        }
    });
}

// Each antenna's own value, before the whitener.
Weighting Detector::values_at(Index cell) const {
    Weighting values;
    for (const Products& map : by_antenna_) values.emplace_back(map[cell]);
    for (std::size_t e = 0; e < by_echo_.size(); ++e) {
        for (std::size_t a = 0; a < values.size(); ++a)
            values[a] -= echo_gains_[e][a] * std::complex<double>(by_echo_[e][cell]);
    }
    return values;
}

double Detector::power_in_beam(const Weighting& beam, Index cell) const {
    std::complex<double> sum;
    for (std::size_t a = 0; a < beam.size(); ++a)
        sum += times(std::conj(beam[a]), std::complex<double>(maps_[a * powers_.size() + cell]));
    return std::norm(sum);
}

// The same beam for the values behind the whitener, which is an upper triangle.
Weighting Detector::whitened(const Weighting& beam) const {
    Weighting found = beam;
    for (std::size_t a = 0; a < beam.size(); ++a) {
        for (std::size_t b = 0; b < a; ++b) found[a] -= std::conj(beams_->whitener[b][a]) * found[b];
        found[a] /= beams_->whitener[a][a];
    }
    return found;
}

// Ordered-statistic CFAR along range, in one beam.
Detector::Floor Detector::floor_along(const Point& p, const Weighting& beam) const {
    const auto power = [&](Index cell) { return power_in_beam(beam, cell); };
    const Index row = zone_.row(p.shift), column = zone_.column(p.delay);
    const double along = std::max(zone_.cfar.noise(power, row, column), rounding_),
                 own = in_row_.noise(power, row, column);
    Floor found{along, threshold_};
    if (own > raised_row * along) {
        found = {own, threshold_ * in_row_.threshold() / zone_.cfar.threshold()};
    } else if (row_share * own > along) {
        found.threshold *= row_share * own / along;
    }
    // A zone that is too small to train on has its CFAR train beyond it, where a design may have put its sidelobes. So
    // a peak is also judged against the rest of the zone, but no less than the noise outside the band, at the square of
    // the rate.
    if (zone_.tested == zone_.columns.count || !(d_.noise_outside > 0)) return found;
    double sum = 0;
    for (Index i = 0; i < zone_.tested; ++i) sum += power(row * zone_.columns.count + i);
    const Floor inside{std::max({sum / double(zone_.tested), d_.noise_outside, rounding_}), zone_threshold_};
    return inside.noise * inside.threshold < found.noise * found.threshold ? inside : found;
}

// A strong path whose gain or phase varies from symbol to symbol fills its own delay at all shifts, so that counts too.
Detector::Floor Detector::floor_across(const Echo& echo, Floor found) const {
    if (d_.symbols < min_symbols) return found;
    const double across = clean.floor_across(echo), error = 2 / std::sqrt(double(std::min<Index>(d_.symbols, 64)));
    if (across < (1 + 3 * error) * found.noise) return found;
    const double noise = across > raised_column * found.noise ? across : found.noise;
    return {noise, found.threshold * (1 + 2 * error) * across / noise};
}

// Those within `range` of the strongest, which is first. Each `snr` is scaled so that `threshold_` applies to it.
std::vector<Detector::Peak> Detector::peaks(double range) const {
    const double least = 0.6 * std::min(threshold_, hiding_snr_);
    const double lowest = std::max(least * noise_ / 2, highest_ / range);
    const Index columns = zone_.columns.count;
    std::vector<Peak> found;
    for (const MapPeak& peak : zone_.cfar.peaks(powers_.data(), least, true, d_.threads, float(lowest))) {
        const Index cell = peak.row * columns + peak.column;
        const Weighting beam = whitened(beams_->matched(values_at(cell)));
        const auto top = [&](Index stride, bool inside) {
            if (!inside) return std::pair{0.0, 1.0};
            return vertex(power_in_beam(beam, cell - stride), power_in_beam(beam, cell),
                          power_in_beam(beam, cell + stride));
        };
        const auto [right, by_columns] = top(1, peak.column > 0 && peak.column + 1 < columns);
        const auto [down, by_rows] = top(columns, peak.row > 0 && peak.row + 1 < zone_.rows.count);
        Point point{zone_.delay(double(peak.column) + std::clamp(right, -0.5, 0.5)),
                    zone_.shift(double(peak.row) + std::clamp(down, -0.5, 0.5))};
        if (zone_.columns.cyclic && point.delay > zone_.bounds.nearest + double(d_.size) - 2 * d_.cell)
            point.delay -= double(d_.size);
        const Floor floor = floor_along(point, beam);
        const double power = power_in_beam(beam, cell) * by_columns * by_rows;
        const double snr = power / floor.noise * threshold_ / floor.threshold;
        if (found.empty() || snr > threshold_ || power > hiding_snr_ * floor.noise)
            found.push_back({point, power, snr, floor});
        if (Index(found.size()) > max_detections) break;
    }
    return found;
}

// Subtracts the strong echoes of one map, and returns whether there was any. If not, `weak_` has the others.
bool Detector::add_echoes(const std::vector<Peak>& found, bool may_subtract) {
    const double most = std::clamp(kept_values / double(clean.left[0].size()), 32.0, double(max_detections));
    const bool narrow = zone_.tested < zone_.columns.count;
    const std::size_t before = clean.echoes.size();
    weak_.clear();
    for (const Peak& peak : found) {
        const bool changed = clean.echoes.size() > before,
                   has_room = may_subtract && double(clean.echoes.size()) < most;
        if (changed && (peak.power * round_range < found[0].power || !has_room)) break;
        // What may be a sidelobe of this round's echoes waits for the next map, which is without them.
        const auto is_in_line = [&](const Echo& each) {
            return peak.power < highest_sidelobe * found[0].power &&
                   std::max(overlap({each.delay, 0}, {peak.point.delay, 0}),
                            overlap({0, each.shift}, {0, peak.point.shift})) > same_range;
        };
        if (std::any_of(clean.echoes.begin() + Index(before), clean.echoes.end(), is_in_line)) continue;
        // The strongest peak may fail the CFAR test only for its own sidelobes, so it is judged once those are gone.
        const bool tried = &peak == found.data() && tries_strongest_ && peak.snr < hiding_snr_ &&
                           peak.power > (narrow ? zone_threshold_ * d_.noise_outside : hiding_snr_ * noise_);
        // A slow echo is stronger than it seems here, and would be listed again among the static ones.
        const bool slow = clean.suppression.takes_static && std::abs(peak.point.shift) < d_.doppler_cell / 2;
        const bool strong = tried || peak.snr > hiding_snr_ || (slow && peak.snr > threshold_);
        if (!strong && (changed || peak.snr < threshold_)) continue;
        Echo echo{peak.point};
        const double power = clean.locate(echo, *beams_, noise_);
        if (power < peak.power / 2 && changed) break;
        if (std::optional<Echo> source = has_room ? clean.stronger_source(echo, *beams_) : std::nullopt;
            source && clean.locate(*source, *beams_, noise_) > std::max(power, hiding_snr_ * noise_) &&
            is_new(*source)) {
            clean.add(std::move(*source));
        } else if (!is_new(echo)) {
            continue;
        } else if (strong && has_room && power >= peak.power / 2) {
            clean.add(std::move(echo)), on_trial_ |= tried;
        } else if (peak.snr > threshold_) {
            weak_.emplace_back(std::move(echo), peak);
        }
    }
    return clean.echoes.size() > before;
}

// Two fits at one point would grow against each other. At a subtracted echo's delay, what is left of it fills all
// shifts.
bool Detector::is_new(const Echo& echo) {
    double nearest = 0, in_range = 0;
    for (const Echo& each : clean.echoes)
        nearest = std::max(nearest, overlap(each, echo)),
        in_range = std::max(in_range, overlap({each.delay, 0}, {echo.delay, 0}));
    if (nearest > same_point || in_range < same_range) return nearest <= same_point;
    const Weighting beam = beams_->matched(echo.gains);
    const Floor floor = floor_across(echo, floor_along(echo, whitened(beam)));
    return std::norm(inner(beam, clean.outputs(echo))) > floor.threshold * floor.noise;
}

// Whether the clutter sways in the wind: slow echoes fill many range cells, or their subtraction leaves the slowest
// rows far above the floor.
bool Detector::has_diffuse_clutter(double floor) const {
    const double slow = clean.suppression.slowest() + d_.doppler_cell / 2;
    std::set<Index> cells;
    for (const Echo& each : clean.echoes) {
        if (std::abs(each.shift) < slow) cells.insert(std::llround(each.delay / d_.cell));
    }
    const auto first = powers_.begin() + zone_.row(slow / 2) * zone_.columns.count;
    std::vector<float> row(first, first + zone_.tested);
    std::sort(row.begin(), row.end());
    return Index(cells.size()) >= many_slow || (!cells.empty() && row[3 * row.size() / 4] > swaying * floor);
}

void Detector::cancel(const ByAntenna& products) {
    Suppression& suppression = clean.suppression;
    const auto restart = [&](Targets protection) {
        clean.clear(), relearn(products, protection), clean.remove_drift();
    };
    double first_floor = 0;
    for (int round = 0, relearnt = 0, restarts = 0; round < max_rounds; ++round) {
        const double before = round > 0 ? noise_ : 0, unexplained_before = unexplained();
        form_map();
        if (round == 0) first_floor = noise_;
        if (suppression.can_widen() && has_diffuse_clutter(std::min(noise_, first_floor))) {
            ++suppression.degree, restart(Targets::protected_too), round = -1, relearnt = 0;
            continue;
        }
        // Interference that was protected as an echo is fitted by many close ones, and their fit can diverge. The
        // search then starts again with no direction protected, and after a second failure subtracts nothing.
        if (!(noise_ <= diverged * first_floor)) {
            restart(Targets::left_out), form_map();
            round = restarts++ == 0 ? 0 : max_rounds - 1, first_floor = noise_, relearnt = max_relearnings;
        }
        // An echo that has been subtracted lowers the floor, and can then be fitted more finely.
        if (noise_ < before / 2 && clean.settle(*beams_, noise_)) clean.remove_drift(), form_map();
        if (has_leakage() && round == 0) measure_distortion();
        if (std::exchange(on_trial_, false) && !clean.echoes.empty()) {
            const Echo& last = clean.echoes.back();
            const Floor floor = floor_along(last, whitened(beams_->matched(last.gains)));
            tries_strongest_ = clean.power(last) > floor.threshold * floor.noise;
        }
        const bool may_subtract = round + 1 < max_rounds;
        const bool is_crowded = highest_ > round_range * hiding_snr_ * noise_;
        const bool added =
            (is_crowded && add_echoes(peaks(round_range), may_subtract)) || add_echoes(peaks(HUGE_VAL), may_subtract);
        if (added) clean.settle(*beams_, noise_);
        // An echo among pulses that do not repeat raises the floor that interference is measured against.
        const bool masked = added && !pulses_.repeat && relearnt < max_relearnings && suppression.can_learn() &&
                            (suppression.gain() > 1 ||
                             (unexplained() < unexplained_before / 2 && unexplained() > 2 * d_.noise_outside));
        if (suppression.protects() || masked) {
            const Index rank = suppression.over_pulses.rank();
            relearn(products, added && ++relearnt < max_relearnings ? Targets::protected_too : Targets::left_out);
            // If the echoes themselves had been learned, the weaker fits may be what that made of the stronger.
            if (suppression.over_pulses.rank() < rank && round == 0 && !has_leakage()) clean.keep_strongest();
            form_beams(), clean.settle(*beams_, noise_);
        } else if (!added) {
            break;
        }
        clean.remove_drift();
    }
}

std::vector<Detection> Detector::detect(const ByAntenna& products, bool equalized) {
    rounding_ = rounding * total_ + 1e-30, equalized_ = equalized;
    tries_strongest_ = true, on_trial_ = false, distortion_ = 0, misfits_ = confirmations_ = 0;
    if (has_leakage()) {
        Echo first{{0, 0}};
        form_beams(), clean.locate(first, *beams_, noise_), clean.add(std::move(first));
        clean.settle(*beams_, noise_ = unexplained());
    }
    cancel(products);
    return listed(products);
}

}  // namespace gofdm::core::radar
