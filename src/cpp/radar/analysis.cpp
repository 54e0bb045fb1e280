#include "radar/analysis.hpp"

#include <numeric>
#include <utility>

namespace gofdm::core::radar {
namespace {

// The earliest path within this ratio of the strongest is range zero. One within the second is too, with a warning.
constexpr double strong_path = 1e-2, weak_path = 3e-4;
constexpr double clear_cells = 4;  // a weak path any nearer to the strongest may be the ringing of a filter
constexpr double ringing_cells = 2, ringing_path = 0.1;  // this near, a filter's ringing can be this strong
constexpr double clear_snr = 100;
// A frame fits poorly if it explains less than this, and what it leaves is well above the noise outside the band.
constexpr double poor_fit = 0.6, over_noise = 4, fault_over_noise = 2;
// Another port's pilots are often a cyclic shift of ours. They fit better than that, but their windows are misplaced,
// so nearly all that is left lies at one end of each window.
constexpr double tentative_fit = 0.93, isi_residual = 0.25;
constexpr double over_neighbour = 16;  // times the mean cell, which no sidelobe of a neighbour reaches
constexpr double unrejected = 0.1;     // of the received power, if so much is left
constexpr double worth_moving = 0.7;   // the FFT windows move if that lowers the residual to this fraction
constexpr double large_drift = 0.01;   // in Doppler cells, which is corrected before any target is sought
constexpr int max_passes = 4;
constexpr Index max_antennas = 256;
constexpr Index checked_symbols = 4;   // on which the channels are compared
constexpr double least_spacing = 0.1;  // wavelengths; antennas are not built closer

double top_of(const Bounds& b) { return std::max(-b.lowest, b.highest); }

// The locked path may move, so the others' shifts against it reach further.
Bounds around(const Demodulator<float>& d, const Bounds& b, double lead) {
    const double top = top_of(b) * (d.terms > 1 || d.uses < 2 ? 1 : 2);
    return {-lead, std::min(b.furthest, lead), -top, top};
}

}  // namespace

Bounds bounds_of(const Transmission& sent, const ReceiverSettings& settings) {
    const Scenario& s = sent.scenario;
    validate(s);
    Bounds b = scenario_bounds(s);
    // A mismatched filter suppresses the neighbours only within the scenario's own zone, so that is not widened.
    const double least = sent.filter.empty() ? 0.25 / std::max(duration(s), 1 / s.subcarrier_spacing) : 0;
    b.highest = std::isnan(settings.highest) ? std::max(b.highest, least) : settings.highest;
    b.lowest = std::isnan(settings.lowest) ? -b.highest : settings.lowest;
    require(std::isfinite(b.highest - b.lowest) && b.lowest <= b.highest,
            "the Doppler shifts must rise from the lowest to the highest");
    require(std::isfinite(settings.tuning), "tuning must be finite");
    require(!(settings.start < 0) && !std::isinf(settings.start),
            "start is a sample of the capture, so it must be 0 or more");
    require(settings.antennas >= 1 && settings.antennas <= max_antennas, "an array has from 1 to ", max_antennas,
            " antennas, not ", settings.antennas);
    require(settings.rows >= 1 && settings.antennas % settings.rows == 0, "array_rows must divide the ",
            settings.antennas, " antennas into equal rows, and is ", settings.rows);
    require(settings.spacing >= least_spacing && settings.spacing < 100,
            "array_spacing is in wavelengths and not in metres, such as 0.5, and cannot be ", settings.spacing);
    require(settings.gains.empty() || Index(settings.gains.size()) == settings.antennas, "array_gains has ",
            settings.gains.size(), " values, but there are ", settings.antennas, " antennas");
    for (const auto gain : settings.gains)
        require(std::isnormal(std::abs(gain)), "array_gains must be finite and not zero");
    return b;
}

Analysis::Analysis(Demodulator<float>& d, const Pulses& pulses, Corrector& corrector, const ReceiverSettings& settings,
                   Index lead)
    : bounds(bounds_of(d.sent, settings)),
      detector(d, pulses, bounds, settings.cfar),
      d_(d),
      pulses_(pulses),
      corrector_(corrector),
      settings_(settings),
      lead_(double(lead)) {
    require(d.terms == 1 || settings.antennas == 1,
            "an array is received with the two-dimensional periodogram, so undo_shift does not apply");
}

// All channels share the lock and the corrections, so the phases between the antennas survive.
void Analysis::read(const Samples& samples, const Lock& lock, Index count) {
    Weighting gains;
    for (const Index a : channels_.used)
        gains.push_back(settings_.gains.empty() ? 1 : settings_.gains[a] / std::abs(settings_.gains[0]));
    products_.resize(gains.size());
    if (settings_.antennas == 1 && settings_.gains.empty()) return void(products_[0] = corrector_.products);
    corrector_.read(samples, lock, count, channels_.used, gains, products_.data());
}

bool Analysis::choose_channels(Samples& samples, Lock& lock) {
    if (settings_.antennas == 1) return false;
    const Index count = std::min(checked_symbols, d_.symbols);
    channels_.used.resize(settings_.antennas), std::iota(channels_.used.begin(), channels_.used.end(), 0);
    read(samples, lock, count);
    channels_ = compare_channels(d_, products_, count);
    if (std::count(channels_.used.begin(), channels_.used.end(), samples.channel) > 0) return false;
    lock.start += channels_.lags[channels_.used[0]] - channels_.lags[samples.channel];
    return samples.channel = channels_.used[0], true;
}

std::vector<Detection> Analysis::detect(Detector& which, const Samples& samples, Lock& lock, Known known) {
    const Array array{settings_.antennas / settings_.rows, settings_.spacing, channels_.used};
    for (int pass = 0;; ++pass) {
        read(samples, lock, d_.symbols);
        // Neighbours and strong targets bias the lock's carrier offset, which is measured without them here.
        which.learn(products_, array, tone_ = -lock.offset, known.locked);
        const double tolerated = pulses_.repeat ? large_drift * d_.doppler_cell : 0;
        if (!known.drifting || pass + 1 >= max_passes || std::abs(which.drift()) <= tolerated) {
            std::vector<Detection> found = which.detect(products_, known.equalized);
            if (!known.drifting || pass == max_passes || which.drift() == 0) return found;
        }
        lock.offset += which.drift(), corrector_.demodulate(samples, lock, true);
    }
}

// A filter rings on both sides of a symbol, and late clutter on one. The first frame that shows either decides how far
// inside the prefix the windows start. Where the pulses repeat, the inter-symbol interference is static and does no
// harm.
void Analysis::choose_windows(const Samples& samples, Lock& lock, Known known, Frame& frame) {
    frame.detections = detect(detector, samples, lock, known);
    if (std::exchange(windows_are_chosen_, true) || pulses_.repeat || d_.uses < 2 || samples.is_grid) return;
    const auto left = [&] { return detector.unexplained() + detector.clean.suppression.clutter.excised; };
    double best = d_.early, least = worth_moving * left();
    if (least < d_.noise_outside) return;
    const Lock given = lock;
    const auto attempt = [&](double early) {
        d_.place_windows(early), corrector_.demodulate(samples, lock = given, true);
        frame.detections = detect(detector, samples, lock, known);
    };
    for (const Index quarters : {0, 1, 2}) {
        attempt(0.5 + double(quarters * d_.scenario.cyclic_prefix / 4));
        if (left() < least) least = left(), best = d_.early;
    }
    if (best != d_.early) attempt(best);
}

void Analysis::move_to_first_path(const Samples& samples, Lock& lock, Known& known, Frame& frame) {
    if (!around_) around_.emplace(d_, pulses_, around(d_, bounds, lead_), settings_.cfar);
    const Lock given = lock;
    std::vector<Detection> paths = detect(*around_, samples, lock, known);
    // The sidelobes of a neighbour that cannot be rejected are highest just outside the zone, and look like paths
    // there.
    if (known.buried && around_->unexplained() > unrejected * d_.received_power(products_[0])) {
        zero_was_strongest_ = true, known.drifting = false;
        return corrector_.demodulate(samples, lock = given, true);
    }
    if (paths.size() > 1) {
        const double least = std::min(over_neighbour * around_->unexplained(), paths[0].power);
        while (paths.back().power < least) paths.pop_back();
    }
    if (paths.empty()) return;
    const Detection *zero = &paths[0], *tentative = nullptr;
    for (const Detection& path : paths) {
        const double share = path.power / paths[0].power, ahead = (zero->delay - path.delay) / d_.cell;
        const bool clear = path.snr > clear_snr && ahead > clear_cells;
        if (ahead > 0.5 &&
            (share > (ahead < ringing_cells ? ringing_path : strong_path) || (clear && share > weak_path)))
            zero = &path;
        if (clear && share <= weak_path) tentative = &path;
    }
    if (tentative && tentative->delay > zero->delay - clear_cells * d_.cell) tentative = nullptr;
    if (const Detection* weak = zero->power <= strong_path * paths[0].power ? zero : tentative) {
        frame.note = text("range zero is in doubt: a path ", std::round(10 * std::log10(paths[0].power / weak->power)),
                          " dB under the strongest arrives before it, and was ", weak == zero ? "" : "not ",
                          "taken as the leakage. To be sure, give the start at which the frame left");
    }
    zero_was_strongest_ = std::abs(zero->delay) < d_.cell / 2 && !tentative;
    if (!zero_was_strongest_) {
        lock.start += zero->delay, lock.offset += zero->shift;
        corrector_.demodulate(samples, lock, true);
    }
}

void Analysis::from_first_path(const Samples& samples, Lock& given, bool tracked, const Condition& condition,
                               Frame& frame) {
    // An oscillator that has not moved is known better from the last frame than from this one's lock.
    if (tracked && detector.clean.suppression.takes_static && (pulses_.repeat || settings_.antennas > 1) &&
        given.offset != settled_offset_ && std::abs(given.offset - settled_offset_) < large_drift * d_.doppler_cell)
        corrector_.retune(given, settled_offset_);
    Lock lock = given;
    Known known{true, condition.gain_change_db > 0, true, condition.buried};
    if (!(tracked && zero_was_strongest_)) move_to_first_path(samples, lock, known, frame);
    known.equalized &= zero_was_strongest_;
    choose_windows(samples, lock, known, frame);
    if (zero_was_strongest_) settled_offset_ = given.offset = lock.offset;
    if (frame.detections.empty()) return;
    const auto distance = [&](const Detection& a) { return std::hypot(a.delay / d_.cell, a.shift / d_.doppler_cell); };
    const Detection zero = *std::min_element(frame.detections.begin(), frame.detections.end(),
                                             [&](const auto& a, const auto& b) { return distance(a) < distance(b); });
    for (Detection& each : frame.detections) {
        if (each.power != zero.power)
            each.delay_error = std::hypot(each.delay_error, zero.delay_error),
            each.shift_error = std::hypot(each.shift_error, zero.shift_error);
        each.delay -= zero.delay;
        if (each.shift != 0) each.shift -= zero.shift;
    }
    frame.start = lock.start + zero.delay, frame.carrier_offset = lock.offset + zero.shift;
}

void Analysis::from_lock(const Samples& samples, Lock lock, bool corrected, Frame& frame) {
    corrector_.demodulate(samples, lock, corrected);
    choose_windows(samples, lock, {}, frame);
}

bool Analysis::judge(Frame& frame, const Condition& condition, double scale) {
    bool poor = false;
    if (corrector_.not_finite >= 0 && !frame.damaged) {
        frame.note = text("its sample ", corrector_.not_finite, " is NaN or infinite, so it reports no targets");
        frame.damaged = true, frame.detections.clear();
    }
    if (!frame.damaged) {
        const Clean& clean = detector.clean;
        const double excised = clean.suppression.clutter.excised, left = detector.unexplained() + excised;
        frame.fit =
            left > 0 ? std::clamp(1 - left / (detector.explained() + left), 0.0, 1.0) : detector.explained() > 0;
        frame.rejected_db = 10 * std::log10(clean.suppression.gain());
        const bool misplaced = frame.fit < tentative_fit && d_.uses >= 2 && !pulses_.repeat &&
                               ClutterFilter<float>(d_).power_without_isi(clean.left[0]) <
                                   isi_residual * (d_.received_power(clean.left[0]) + excised);
        poor = condition.verdict == Verdict::whole && d_.noise_outside >= 0 &&
               (misplaced || (frame.fit < poor_fit && left > over_noise * d_.noise_outside));
        std::string fault;
        if (left > fault_over_noise * d_.noise_outside) fault = fault_in(d_, clean.left[0], tone_);
        if (fault.empty() && !poor && !clean.scenes.empty() && left > d_.noise_outside / worth_moving) {
            Products uncut;  // a step of the gain is cut from the residual as if it were inter-symbol interference
            if (excised > 0) d_.subtract_static(products_[0], uncut);
            fault = droop_in(d_, products_[0], clean.scenes[0], excised > 0 ? uncut : clean.left[0]);
        }
        // A radio distorts each impulse by another amount, and that modulates the clutter into lines at any shift.
        if (!pulses_.repeat && clean.suppression.over_pulses.rank() > 0 && ClutterFilter<float>(d_).sends_impulses()) {
            fault =
                "its symbols are impulses that differ from pulse to pulse. Their distortion cannot be told from "
                "targets, so it reports none that move. Design with a limit on the PAPR, or repeat the pulses";
            auto& found = frame.detections;
            found.erase(std::remove_if(found.begin(), found.end(), [](const auto& each) { return each.shift != 0; }),
                        found.end());
        }
        if (!fault.empty()) {
            frame.note = fault, poor = false;
        } else if (poor && condition.buried) {
            frame.note = text("it lies under a stronger neighbour whose pulses do not repeat. That leaves ",
                              std::round(100 * (1 - frame.fit)),
                              "% of the power on its pilots unexplained, and hides weak targets");
            poor = false;
        } else if (poor) {
            frame.note = text("it fits poorly, and explains only ", std::round(100 * frame.fit),
                              "% of the power on its pilots. It may be another group's or "
                              "antenna port's, or lie under a strong neighbour; check the group and the framing");
        } else if (condition.symbol >= 0 && condition.gain_change_db < 1 && frame.note.empty()) {
            frame.note = text("its symbol ", condition.symbol,
                              " is disturbed, which raises the noise. The likely cause is a short underrun, dropped "
                              "samples or a burst of interference");
        } else if (Index(frame.detections.size()) >= Detector::max_detections && frame.note.empty()) {
            frame.note =
                text("it has more than ", Detector::max_detections, " detections, and only the strongest are listed");
        }
        const auto add = [&](const std::string& note) {
            frame.note += (frame.note.empty() || note.empty() ? "" : "; also, ") + note;
        };
        add(channels_.note);
        if (detector.is_uncalibrated())
            add("an echo does not fit the array's geometry, so no angles are given. Check the order of the cables, "
                "`array_rows` and `array_spacing`, which is in wavelengths, or calibrate the array");
    }
    finish_detections(frame.detections, d_, bounds,
                      scale * (settings_.gains.empty() ? 1 : std::abs(settings_.gains[0])));
    for (Detection& each : frame.detections) {
        const Weighting used = std::exchange(each.gains, Weighting(settings_.antennas));
        for (std::size_t a = 0; a < used.size(); ++a) each.gains[channels_.used[a]] = used[a];
    }
    frame.middle =
        frame.start + body_start(d_.scenario, 0) + double(d_.size) / 2 + d_.signal[1].centre * sample_rate(d_.scenario);
    frame.good = frame.note.empty();
    return poor;
}

}  // namespace gofdm::core::radar
