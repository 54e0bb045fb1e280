#include "radar/analysis.hpp"

#include <utility>

#include "radar/faults.hpp"

namespace gofdm::core::radar {
namespace {

// The earliest path within this ratio of the strongest is range zero. One within the second is too, with a warning.
constexpr double strong_path = 1e-2, weak_path = 3e-4;
constexpr double clear_cells = 4;  // a weak path any nearer to the strongest may be the ringing of a filter
constexpr double ringing_cells = 2, ringing_path = 0.1;  // this near, a filter's ringing can be this strong
constexpr double clear_snr = 100;
// A frame fits poorly if it explains less than this, and what it leaves is well above the noise outside the band.
constexpr double poor_fit = 0.6, over_noise = 4;
// Another port's pilots are often a cyclic shift of ours. They fit better than that, but their windows are misplaced,
// so nearly all that is left lies at one end of each window.
constexpr double tentative_fit = 0.93, isi_residual = 0.25;
constexpr double over_neighbour = 16;  // times the mean cell, which no sidelobe of a neighbour reaches
constexpr double worth_rejecting = 2;  // rejection is used if it lowers the floor by this factor
constexpr double worth_moving = 0.7;   // the FFT windows move if that lowers the residual to this fraction
constexpr double large_drift = 0.01;   // in Doppler cells, which is corrected before any target is sought
constexpr int max_passes = 4;
constexpr Index max_antennas = 256;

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
    require(settings.spacing > 0 && settings.spacing < 100, "array_spacing is in wavelengths, such as 0.5, not ",
            settings.spacing);
    require(settings.gains.empty() || Index(settings.gains.size()) == settings.antennas, "array_gains has ",
            settings.gains.size(), " values, but there are ", settings.antennas, " antennas");
    for (const auto gain : settings.gains)
        require(std::isnormal(std::abs(gain)), "array_gains must be finite and not zero");
    return b;
}

Analysis::Analysis(Demodulator<float>& d, const Pulses& pulses, Corrector& corrector, const ReceiverSettings& settings,
                   Index lead)
    : bounds(bounds_of(d.sent, settings)),
      d_(d),
      pulses_(pulses),
      corrector_(corrector),
      settings_(settings),
      always_rejects_(d.terms == 1 && (pulses.repeat || settings.antennas > 1)),
      zone_{bounds},
      around_{around(d, bounds, double(lead))},
      products_(settings.antennas) {
    require(d.terms == 1 || settings.antennas == 1,
            "an array is received with the two-dimensional periodogram, so undo_shift does not apply");
    if (always_rejects_) {
        rejecting(zone_);
    } else {
        zone_.plain.emplace(d_, bounds, settings.cfar);
    }
}

RejectingDetector& Analysis::rejecting(Detectors& each) {
    if (d_.terms > 1 && !periodogram_demodulator_) {
        Transmission sent = d_.sent;
        sent.undo_shift = false;
        periodogram_demodulator_.emplace(std::move(sent), 0, d_.early, d_.threads);
    }
    if (periodogram_demodulator_) periodogram_demodulator_->place_windows(d_.early);
    if (!each.rejecting)
        each.rejecting.emplace(periodogram_demodulator_ ? *periodogram_demodulator_ : d_, pulses_, each.bounds,
                               settings_.cfar, settings_.spacing);
    return *each.rejecting;
}

Products Analysis::picture() const {
    Products products = rejected_ ? zone_.rejecting->picture() : corrector_.products;
    products.resize(corrector_.products.size());
    return products;
}

std::vector<Detection> Analysis::detect(Detectors& each, const Samples& samples, Lock& lock, Known known) {
    if (!rejected_) {
        if (!each.plain) each.plain.emplace(d_, each.bounds, settings_.cfar);
        return (*each.plain)(corrector_.products, -lock.offset, known.locked, known.equalized);
    }
    for (int pass = 0;; ++pass) {
        products_[0] = corrector_.products;
        for (Index a = 1; a < settings_.antennas; ++a) {
            const auto gain = settings_.gains.empty() ? 1 : settings_.gains[a] / settings_.gains[0];
            corrector_.demodulate_other(samples.of_channel(a), lock, gain, products_[a]);
        }
        // Neighbours and strong targets bias the lock's carrier offset, which is measured without them here.
        RejectingDetector& detector = rejecting(each);
        const auto is_settled = [&] { return !known.drifting || pass == max_passes || detector.drift() == 0; };
        detector.learn(products_, -lock.offset);
        const double tolerated = pulses_.repeat ? large_drift * d_.doppler_cell : 0;
        if (!known.drifting || pass + 1 >= max_passes || std::abs(detector.drift()) <= tolerated) {
            std::vector<Detection> found = detector.detect(products_, known.locked, known.equalized);
            if (is_settled()) return found;
        }
        lock.offset += detector.drift(), corrector_.demodulate(samples, lock, true);
    }
}

// Pulses that do not repeat use `Detector`, unless `RejectingDetector` reaches a lower floor. It does if there is
// interference to reject, or if Doppler compensation has spread a very strong path over the map.
void Analysis::detect_zone(const Samples& samples, Lock& lock, Known known, Frame& frame) {
    rejected_ = always_rejects_, tone_ = -lock.offset;
    frame.detections = detect(zone_, samples, lock, known);
    left_ = rejected_ ? zone_.rejecting->unexplained() : zone_.plain->unexplained();
    if (rejected_ || pulses_.count < 4) return;
    const double floor = zone_.plain->noise();
    if (floor < 2 * worth_rejecting * left_) {
        if (left_ < worth_rejecting * d_.noise_outside) return;
        products_[0] = zone_.plain->residual();
        rejecting(zone_).learn(products_, tone_);
        if (zone_.rejecting->moving_targets.rejection.gain() < worth_rejecting) return;
    }
    rejected_ = true;
    Lock other = lock;
    std::vector<Detection> found = detect(zone_, samples, other, known);
    if ((rejected_ = !found.empty() && worth_rejecting * zone_.rejecting->noise() < floor))
        lock = other, frame.detections = std::move(found), left_ = zone_.rejecting->unexplained();
}

// A filter rings on both sides of a symbol, and late clutter on one. The first frame that shows either decides how far
// inside the prefix the windows start. Where the pulses repeat, the inter-symbol interference is static and does no
// harm.
void Analysis::choose_windows(const Samples& samples, Lock& lock, Known known, Frame& frame) {
    detect_zone(samples, lock, known, frame);
    if (std::exchange(windows_are_chosen_, true) || pulses_.repeat || d_.uses < 2) return;
    if (always_rejects_ ? left_ < d_.noise_outside / worth_moving
                        : zone_.plain->unexplained_without_isi() > worth_moving * left_)
        return;
    double best = d_.early, least = worth_moving * left_;
    const auto attempt = [&](double early) {
        d_.place_windows(early), corrector_.demodulate(samples, lock, true), detect_zone(samples, lock, known, frame);
    };
    for (const Index quarters : {0, 1, 2}) {
        attempt(0.5 + double(quarters * d_.scenario.cyclic_prefix / 4));
        if (left_ < least) least = left_, best = d_.early;
    }
    if (best != d_.early) attempt(best);
}

void Analysis::move_to_first_path(const Samples& samples, Lock& lock, Known known, Frame& frame) {
    rejected_ = always_rejects_;
    std::vector<Detection> paths = detect(around_, samples, lock, known);
    if (!rejected_ && paths.size() > 1) {  // a neighbour's sidelobes are highest just outside the zone
        const double least = std::min(over_neighbour * around_.plain->unexplained(), paths[0].power);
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
    if (tracked && always_rejects_ && given.offset != settled_offset_ &&
        std::abs(given.offset - settled_offset_) < large_drift * d_.doppler_cell)
        corrector_.retune(given, settled_offset_);
    Lock lock = given;
    Known known{true, condition.gain_change_db > 0, true};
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
        each.delay -= zero.delay, each.shift -= zero.shift;
    }
    frame.start = lock.start + zero.delay, frame.carrier_offset = lock.offset + zero.shift;
}

void Analysis::from_lock(const Samples& samples, Lock lock, bool corrected, Frame& frame) {
    corrector_.demodulate(samples, lock, corrected);
    choose_windows(samples, lock, {false, false, false}, frame);
}

bool Analysis::judge(Frame& frame, const Condition& condition) {
    bool poor = false;
    if (corrector_.not_finite >= 0 && !frame.damaged) {
        frame.note = text("its sample ", corrector_.not_finite, " is NaN or infinite, so it reports no targets");
        frame.damaged = true, frame.detections.clear();
    }
    if (!frame.damaged) {
        const double received =
            rejected_ ? zone_.rejecting->explained() + left_ : d_.received_power(corrector_.products);
        frame.fit = received > 0 ? std::clamp(1 - left_ / received, 0.0, 1.0) : 0;
        frame.rejected_db = rejected_ ? zone_.rejecting->rejected_db() : 0;
        const bool misplaced = !rejected_ && frame.fit < tentative_fit && d_.uses >= 2 &&
                               zone_.plain->unexplained_without_isi() < isi_residual * left_;
        const bool noisy = left_ > over_noise * d_.noise_outside;
        poor = condition.verdict == Verdict::whole && (misplaced || (frame.fit < poor_fit && noisy));
        std::string fault;
        if (noisy)
            fault = fault_in(d_, rejected_ ? zone_.rejecting->moving_targets.left[0] : zone_.plain->residual(), tone_);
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
        } else if (Index(frame.detections.size()) >= Detector<float>::max_targets && frame.note.empty()) {
            frame.note = text("it has more than ", Detector<float>::max_targets,
                              " detections, and only the strongest are listed");
        }
    }
    drop_unmeasured_shifts(frame.detections, bounds);
    frame.good = frame.note.empty();
    return poor;
}

}  // namespace gofdm::core::radar
