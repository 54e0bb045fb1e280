// From the detector's echoes to its list of detections, and to its pictures.
#include <numeric>

#include "radar/detector.hpp"
#include "sorting.hpp"

namespace gofdm::core::radar {
namespace {

// A real transmitter never matches its model, so a detection must have this share of what was subtracted in its place.
constexpr double trusted_share = 0.09;
// A radio's filters spread an echo over so many range cells. They leave at least this share there, or else a multiple
// of what they leave of the leakage.
constexpr double distortion_cells = 6, least_distortion = 3e-3, distortion_margin = 4, visible_distortion = 30;
constexpr double same_lobe = 0.4, next_lobe = 0.03;  // the overlap of unwindowed echoes half a cell and one cell apart
// The radio's faults modulate the leakage and each strong echo, which makes discrete lines of up to this share within
// so many range cells.
constexpr double spurious_share = 3e-5, spurious_cells = 1.5;
constexpr double shared_cells = 0.04;  // by which the fit of one echo to two waves draws each toward the other
constexpr double strayed = 4;          // times a weak peak's power; a fit with more has left that peak
constexpr double negative_sigmas = 3;

// One standard deviation along the band or over time, in turns for each position or second.
double error_along(const Demodulator<float>& d, int axis, double snr) {
    const double offset = d.noise[axis].centre - d.signal[axis].centre, variance = d.signal[axis].variance;
    return variance > 0 ? std::sqrt((d.noise[axis].variance + offset * offset) / (2 * snr)) / variance / (2 * pi)
                        : HUGE_VAL;
}

double alike(const Weighting& one, const Weighting& other) {
    return std::norm(inner(one, other)) / (inner(one, one).real() * inner(other, other).real() + 1e-300);
}

}  // namespace

// The power of one echo's main lobe at another's place, as a Gaussian.
double Detector::overlap(const Point& one, const Point& other) const {
    const double turns = std::remainder(one.delay - other.delay, double(d_.size)) / double(d_.size),
                 hertz = one.shift - other.shift;
    return std::exp(-4 * pi * pi * (turns * turns * d_.signal[0].variance + hertz * hertz * d_.signal[1].variance));
}

// With only the leakage subtracted.
void Detector::measure_distortion() {
    const auto row = powers_.begin() + zone_.row(0) * zone_.columns.count;
    const double beside = *std::max_element(
        row + zone_.column(0), row + std::max(zone_.column(distortion_cells * d_.cell), zone_.column(0)) + 1);
    if (beside > visible_distortion * noise_ && !clean.echoes.empty())
        distortion_ = std::min(distortion_margin * beside / clean.power(clean.echoes[0]), trusted_share);
}

// Whether this much power in a beam may be what the subtraction of a stronger echo has left.
bool Detector::is_residue(const Echo& echo, const Weighting& beam, double power) {
    if (std::abs(echo.delay) < spurious_cells * d_.cell && power < spurious_share * leakage_) return true;
    for (const Echo& other : clean.echoes) {
        const double share = power / (std::norm(inner(beam, clean.outputs(other))) + 1e-300),
                     lobe = overlap(echo, other);
        if (&other == &echo) continue;
        const double whole = std::norm(inner(beam, other.gains) * d_.gain);
        if (overlap({echo.delay, 0}, {other.delay, 0}) > next_lobe && power < spurious_share * whole) return true;
        if (!(share < 1)) continue;
        const bool beside =
            std::abs(std::remainder(echo.delay - other.delay, double(d_.size))) < distortion_cells * d_.cell &&
            std::abs(echo.shift - other.shift) < d_.doppler_cell;
        const bool is_leakage = has_leakage() && &other == clean.echoes.data();
        if (lobe > same_lobe || (lobe > next_lobe && share < trusted_share) ||
            (beside && !is_leakage && share < distortion_) ||
            (share < trusted_share / 4 && share < trusted_share * clean.sidelobe(other, echo)))
            return true;
    }
    return false;
}

// A weak echo is judged at its `peak` in the map, for which the threshold holds. One that is subtracted has none.
void Detector::estimate(const Echo& echo, const Peak* peak, std::vector<Detection>& found) {
    const Bounds& b = zone_.bounds;
    const bool is_leakage = has_leakage() && &echo == clean.echoes.data();
    const bool in_range =
        zone_.columns.cyclic || (echo.delay > b.nearest - d_.cell / 2 && echo.delay < b.furthest + d_.cell / 2);
    const bool in_speed = echo.shift > b.lowest - d_.doppler_cell && echo.shift < b.highest + d_.doppler_cell;
    const bool hidden =
        (locked_ && equalized_ && std::abs(echo.delay) < d_.cell) ||
        (clean.suppression.degree > 0 && std::abs(echo.shift) < clean.suppression.slowest() + d_.doppler_cell);
    if (!is_leakage && (!in_range || !in_speed || hidden)) return;
    const Weighting values = clean.outputs(echo), beam = beams_->matched(values);
    const Floor floor = floor_across(echo, peak ? peak->floor : floor_along(echo, whitened(beam)));
    const double power = std::norm(inner(beam, values));
    if (peak && power > strayed * peak->power) return;
    if (!is_leakage && (!((peak ? std::min(peak->power, 2 * power) : power) > floor.threshold * floor.noise) ||
                        is_residue(echo, beam, power)))
        return;

    // The angles depend on the noise in the other directions, and not on what the echo spreads into its own.
    double noise = 0;
    for (std::size_t a = 0; a < values.size(); ++a) {
        Weighting one(values.size());
        one[a] = 1, noise += floor_along(echo, one).noise / double(values.size());
    }
    Weighting misfit = beams_->filter.filtered(values);
    for (std::size_t a = 0; a < values.size(); ++a) misfit[a] -= beam[a] * inner(beam, values);
    if (const double rest = inner(misfit, values).real(); values.size() > 1 && rest > noise * double(values.size())) {
        for (auto& weight : misfit) weight /= std::sqrt(rest);
        noise = std::max(noise, floor_along(echo, whitened(misfit)).noise);
    }
    Weighting over_noise = values;
    for (auto& value : over_noise) value /= std::sqrt(noise);
    const WaveFit fit = beams_->fit(over_noise, threshold_);
    // The leakage is no plane wave, and neither is the ground, so only what moves can show the array's calibration.
    if (std::abs(echo.shift) > d_.doppler_cell || (!clean.suppression.takes_static && !summed_ && echo.delay > d_.cell))
        misfits_ += !fit.fits, confirmations_ += fit.confirms;
    const Response r = clean.response(echo.shift);
    const auto to_gain = std::sqrt(r.noise * noise) / (d_.gain * r.energy * echo.caught);
    for (const Wave& wave : fit.waves) {
        const double snr = fit.waves.size() > 1 ? std::norm(inner(wave.beam, values)) /
                                                      floor_across(echo, floor_along(echo, whitened(wave.beam))).noise
                                                : power / floor.noise;
        if (fit.waves.size() > 1 &&
            (snr < threshold_ || is_residue(echo, wave.beam, std::norm(inner(wave.beam, values)))))
            continue;
        const Point own = fit.waves.size() > 1 && !peak ? clean.point_in(echo, *beams_, wave.beam) : Point(echo);
        const auto amplitude = wave.amplitude * to_gain;
        Detection made{own.delay,
                       own.shift,
                       std::norm(amplitude * echo.caught * d_.gain),
                       snr,
                       error_along(d_, 0, snr) * double(d_.size),
                       error_along(d_, 1, snr),
                       wave.angles,
                       amplitude,
                       echo.gains};
        if (!fit.fits) made.power = std::norm(d_.gain) * inner(echo.gains, echo.gains).real() / double(values.size());
        if (d_.signal[1].variance > 0)
            made.shift_error =
                std::hypot(made.shift_error * std::sqrt(d_.signal[1].variance / (r.spread / r.energy)), echo.alias);
        if (fit.waves.size() > 1) {
            made.delay_error = std::hypot(made.delay_error, shared_cells * d_.cell);
            made.shift_error = std::hypot(made.shift_error, shared_cells * d_.doppler_cell);
        }
        found.push_back(std::move(made));
    }
}

void Detector::add_static(const ByAntenna& received, std::vector<Detection>& found) {
    const Demodulator<float>& frame = *static_frame_;
    // A filter that changes from pulse to pulse suppresses the neighbours only in its own sum over the pulses.
    const bool filters = clean.suppression.filters_static();
    const ByAntenna& still = filters ? clean.without_echoes(received) : received;
    const Products responses = filters ? d_.filtered_sums({d_.powers.begin(), d_.powers.end()}) : Products{};
    ByAntenna products;
    leakage_ = 0;
    for (std::size_t a = 0; a < still.size(); ++a) {
        Products gains = filters ? d_.filtered_sums(still[a]) : clean.scenes[a];
        for (std::size_t i = 0; i < responses.size(); ++i)
            gains[i] = responses[i] == 0.0f ? 0 : gains[i] / responses[i];
        Products& own = products.emplace_back(frame.slots);
        const Index first = wrap(frame.comb.band.first - d_.comb.band.first, d_.size);
        for (Index i = 0; i < frame.slots; ++i) own[i] = gains[first + frame.position(0, i)] * frame.powers[i];
    }
    static_detector_->clean.suppression.nulls = clean.suppression.over_antennas.directions();
    static_detector_->learn(products, array_, 0, locked_),
        static_detector_->total_ = total_ * std::pow(frame.gain / d_.gain, 2);
    for (Detection& each : static_detector_->detect(products)) {
        each.power *= std::pow(d_.gain / frame.gain, 2),
            each.shift = 0, each.shift_error = std::hypot(error_along(d_, 1, each.snr), clean.drift);
        if (std::abs(each.delay) < d_.cell / 2) leakage_ = std::max(leakage_, each.power * double(still.size()));
        found.push_back(std::move(each));
    }
    distortion_ = std::max(static_detector_->distortion_, least_distortion);
}

// Of a slow echo, the suppression leaves little more than the product of its gain and its shift. The rest is found as a
// static path, so the two are joined unless the frame shows that they differ.
void Detector::join_slow(std::vector<Detection>& found, std::size_t statics) const {
    for (std::size_t i = found.size(); i-- > statics;) {
        Detection& moving = found[i];
        for (std::size_t j = 0; j < statics && std::abs(moving.shift) < d_.doppler_cell; ++j) {
            Detection& still = found[j];
            if (overlap({still.delay, 0}, {moving.delay, 0}) < same_lobe || alike(still.gains, moving.gains) < 0.5)
                continue;
            const auto ratio = inner(moving.gains, still.gains) / inner(moving.gains, moving.gains);
            const double error = negative_sigmas * moving.shift_error, speed = std::abs(moving.shift);
            if (speed - error > 1.01 * clean.suppression.slowest() && std::abs(ratio) * (speed - error) > 1.5 * error)
                continue;
            const double gain = std::norm(1.0 + ratio), snr = still.snr * gain / std::norm(ratio);
            if (std::abs(ratio) < 1) still.delay = moving.delay, still.angles = moving.angles;
            still.shift = (moving.shift / (1.0 + ratio)).real(), still.amplitude += moving.amplitude;
            still.delay_error *= std::sqrt(still.snr / snr), still.snr = snr, still.power = moving.power * gain;
            still.shift_error = std::abs(still.shift) / std::sqrt(2 * moving.snr);
            for (std::size_t a = 0; a < still.gains.size(); ++a) still.gains[a] += moving.gains[a];
            found.erase(found.begin() + Index(i));
            break;
        }
    }
}

std::vector<Detection> Detector::listed(const ByAntenna& products) {
    std::vector<Detection> found;
    if (static_detector_) add_static(products, found);
    const std::size_t statics = found.size();
    for (const Echo& echo : clean.echoes) estimate(echo, nullptr, found);
    for (const auto& [echo, peak] : weak_) estimate(echo, &peak, found);
    join_slow(found, statics);
    sort_stably(found.begin(), found.end(), [](const Detection& x, const Detection& y) { return x.power > y.power; });
    found.resize(std::min<std::size_t>(found.size(), max_detections));
    for (Detection& each : found) {
        if (is_uncalibrated()) each.angles = {};
    }
    return found;
}

void finish_detections(std::vector<Detection>& found, const Demodulator<float>& d, const Bounds& b, double scale) {
    const double top = std::max(-b.lowest, b.highest);
    for (Detection& each : found) {
        if (top > 0 && 2 * each.shift_error > top) each.shift = NAN;
        if (each.delay < -std::max(negative_sigmas * each.delay_error, d.cell / 10) && b.furthest >= double(d.size - 1))
            each.delay += double(d.size);
        if (each.delay < 0) each.delay_error = std::hypot(each.delay_error, each.delay), each.delay = 0;
        each.amplitude *= d.pilot_scale / scale;
    }
}

double Detector::explained() const {
    double sum = 0, energy = std::accumulate(d_.bin_powers.begin(), d_.bin_powers.end(), 0.0);
    for (const Echo& echo : clean.echoes) sum += std::norm(echo.gains[0]) * energy;
    for (std::size_t i = 0; !clean.scenes.empty() && i < d_.bin_powers.size(); ++i)
        sum += power_of(clean.scenes[0][i]) * d_.bin_powers[i];
    return sum / d_.pilot_count;
}

SnrMap Detector::snr_map(const std::vector<Detection>& found) {
    form_powers(true);
    SnrMap map{zone_.rows.count, zone_.tested,   zone_.shift(0),
               zone_.row_step,   zone_.delay(0), 1 / double(zone_.oversampling)};
    std::vector<double> snrs;
    for (Index i = 0; i < map.rows * map.columns; ++i)
        snrs.push_back(powers_[i / map.columns * zone_.columns.count + i % map.columns] / noise_);
    for (const Detection& each : found) {
        if (clean.suppression.takes_static && each.shift == 0) continue;
        for (Index row = 0; row < map.rows; ++row) {
            const double shift = zone_.shift(double(row));
            for (Index i = 0; i < map.columns && overlap({0, shift}, {0, each.shift}) * each.snr > 0.1; ++i) {
                double& snr = snrs[row * map.columns + i];
                snr = std::max(snr, each.snr * overlap({zone_.delay(double(i)), shift}, {each.delay, each.shift}));
            }
        }
    }
    for (const double snr : snrs) map.db.push_back(float(10 * std::log10(std::max(snr, 1e-3))));
    return map;
}

Products Detector::restored_products() {
    Weighting beam = beams_->matched(clean.echoes.empty() ? Weighting(clean.left.size(), 1.0) : clean.echoes[0].gains);
    if (beam.size() == 1) beam[0] = 1;
    Products products(clean.left[0].size()), scene(d_.bin_powers.size());
    const auto add = [](Products& sum, const Products& values, std::complex<double> factor) {
        cpu::multiply_add(sum.data(), Index(sum.size()), sum.data(), factor, values.data());
    };
    for (std::size_t a = 0; a < beam.size(); ++a) add(products, clean.left[a], std::conj(beam[a]));
    for (std::size_t a = 0; a < clean.scenes.size(); ++a) add(scene, clean.scenes[a], std::conj(beam[a]));
    for (Echo& echo : clean.echoes) add(products, clean.unit_echo(echo), inner(beam, echo.gains));
    for (Index i = 0; i < d_.symbols * d_.slots; ++i)
        products[i] += scene[d_.position(i / d_.slots, i % d_.slots)] * d_.powers[i];
    return products;
}

}  // namespace gofdm::core::radar
