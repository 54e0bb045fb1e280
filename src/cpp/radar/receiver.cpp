#include "radar/receiver.hpp"

#include <sstream>
#include <utility>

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
constexpr double doubtful_fit = 0.93, spilt_rest = 0.25;
constexpr double better_hit = 1.15;  // times the height of a hit before it, which then matched only in part

template <class... Parts>
std::string text(const Parts&... parts) {
    std::ostringstream message;
    message.precision(3);
    (message << ... << parts);
    return message.str();
}

// Each window begins inside the prefix, clear of the ringing at its symbol's end, unless links have placed it.
double early_of(const Transmission& sent) {
    return 0.5 + (sent.has_links ? 0 : std::min(2.0, double(sent.scenario.cyclic_prefix) / 4));
}

Bounds bounds_of(const Scenario& s, const ReceiverSettings& settings) {
    validate(s);
    Bounds b = scenario_bounds(s);
    b.highest = std::isnan(settings.highest)
                    ? std::max(b.highest, 0.25 / std::max(duration(s), 1 / s.subcarrier_spacing))
                    : settings.highest;
    b.lowest = std::isnan(settings.lowest) ? -b.highest : settings.lowest;
    require(std::isfinite(b.highest - b.lowest) && b.lowest <= b.highest,
            "the Doppler shifts must rise from the lowest to the highest");
    require(std::isfinite(settings.tuning), "tuning must be finite");
    require(!(settings.start < 0) && !std::isinf(settings.start),
            "start is a sample of the capture, so it must be 0 or more");
    return b;
}

double top_of(const Bounds& b) { return std::max(-b.lowest, b.highest); }

}  // namespace

Receiver::Receiver(Transmission sent, const ReceiverSettings& settings)
    : settings_(settings),
      d_(sent, top_of(bounds_of(sent.scenario, settings)), early_of(sent), settings.threads),
      heads_(d_, false, settings.tuning),
      tails_(d_, true, settings.tuning),
      corrector_(d_, heads_.symbols),
      detector_(d_, bounds_of(d_.scenario, settings), settings.cfar),
      extent_(frame_extent(d_.scenario)),
      lead_(std::min(std::max(d_.scenario.cyclic_prefix, d_.scenario.max_delay.value_or(d_.size / 4)),
                     d_.size / d_.comb.step / 2)),
      slack_(d_.size + extent_ / 1000),
      position_(d_.firsts[heads_.symbols[0]] - d_.size),
      start_is_pending_(!std::isnan(settings.start)) {}

Index Receiver::first_needed() const {
    double first = double(position_ - d_.firsts[heads_.symbols[0]]);
    if (!hits_.empty()) first = std::min(first, hits_.front().start);
    if (start_is_pending_) first = std::min(first, settings_.start);
    return Index(first) - lead_ - slack_ - d_.size;
}

Index Receiver::stretch() const {
    return 2 * (extent_ + lead_ + slack_ + std::max(heads_.reach, tails_.reach)) + std::max(d_.sent.period, extent_) +
           heads_.stride;
}

bool Receiver::has(const Samples& samples, double start) const {
    return samples.is_last || start + double(extent_ + slack_) <= double(samples.end());
}

// An echo may run a little past the end of a capture of one frame.
bool Receiver::is_whole(const Samples& samples, double start) const {
    const double room = double(d_.size) / 8;
    return start + double(prefix_of(d_.scenario, 0)) >= -room &&
           start + double(extent_) <= double(samples.end()) + room;
}

// Returns whether the frame fits poorly.
bool Receiver::judge(Frame& frame, const Condition& condition) {
    bool poor = false;
    if (!frame.damaged) {
        const double received = d_.received_power(corrector_.products), left = detector_.unexplained();
        frame.fit = received > 0 ? std::clamp(1 - left / received, 0.0, 1.0) : 0;
        const bool misplaced = frame.fit < doubtful_fit && d_.uses >= 2 && detector_.unspilt() < spilt_rest * left;
        poor = condition.verdict == Verdict::whole &&
               (misplaced || (frame.fit < poor_fit && left > over_noise * condition.noise));
        if (poor) {
            frame.note = text("it fits poorly, and explains only ", std::round(100 * frame.fit),
                              "% of the power on its pilots. It may be another group's or "
                              "antenna port's, or lie under a strong neighbour; check the group and the framing");
        } else if (condition.symbol >= 0 && condition.gain_change_db < 1 && frame.note.empty()) {
            frame.note = text("its symbol ", condition.symbol,
                              " is disturbed, which raises the noise. The likely cause is a short underrun, dropped "
                              "samples or a burst of interference");
        } else if (Index(frame.detections.size()) >= detector_.most_targets && frame.note.empty()) {
            frame.note =
                text("it has more than ", detector_.most_targets, " detections, and only the strongest are listed");
        }
    }
    drop_unmeasured_shifts(frame.detections, bounds());
    frame.good = frame.note.empty();
    return poor;
}

void Receiver::finish(Frame frame, const std::vector<Complex>& products, double scale) {
    if (!frame.damaged && first_products.empty()) first_products = products, first_scale = scale;
    if (!frame.damaged) last_fit_ = frame.fit;
    frames.push_back(std::move(frame));
}

void Receiver::settle_doubt() {
    counted_until_ = doubt_->lock.start + double(extent_) / 2;
    finish(std::move(doubt_->frame), doubt_->products, doubt_->lock.scale);
    doubt_.reset();
}

void Receiver::from_first_path(const Samples& samples, Lock lock, bool tracked, bool equalized, Frame& frame) {
    if (!(tracked && zero_was_strongest_)) {
        // The locked path may move, so the others' shifts against it reach further.
        const double top = top_of(bounds()) * (d_.terms > 1 || d_.uses < 2 ? 1 : 2);
        if (!around_)
            around_.emplace(d_, Bounds{-double(lead_), std::min(bounds().furthest, double(lead_)), -top, top},
                            settings_.cfar);
        const std::vector<Detection> paths = (*around_)(corrector_.products, -lock.offset, true, equalized);
        const Detection *zero = &paths[0], *doubt = nullptr;
        for (const Detection& path : paths) {
            const double share = path.power / paths[0].power, ahead = (zero->delay - path.delay) / d_.cell;
            const bool clear = path.snr > clear_snr && ahead > clear_cells;
            if (ahead > 0.5 &&
                (share > (ahead < ringing_cells ? ringing_path : strong_path) || (clear && share > weak_path)))
                zero = &path;
            if (clear && share <= weak_path) doubt = &path;
        }
        if (doubt && doubt->delay > zero->delay - clear_cells * d_.cell) doubt = nullptr;
        if (const Detection* weak = zero->power <= strong_path * paths[0].power ? zero : doubt) {
            frame.note =
                text("range zero is in doubt: a path ", std::round(10 * std::log10(paths[0].power / weak->power)),
                     " dB under the strongest arrives before it, and was ", weak == zero ? "" : "not ",
                     "taken as the leakage. To be sure, give the start at which the frame left");
        }
        zero_was_strongest_ = std::abs(zero->delay) < d_.cell / 2 && !doubt;
        if (!zero_was_strongest_) {
            lock.start += zero->delay, lock.offset += zero->shift;
            corrector_.demodulate(samples, lock, true);
        }
    }
    frame.detections = detector_(corrector_.products, -lock.offset, true, equalized && zero_was_strongest_);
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

// A frame that is a whole number of periods after the given start takes its time from that. Any other is timed by its
// strongest path. Returns false for one before the start.
bool Receiver::from_start(const Samples& samples, const Lock& lock, Frame& frame) {
    const double late = lock.start - settings_.start, half = double(d_.size) / 2,
                 period = double(std::max(d_.sent.period, extent_));
    if (late < -half) return false;
    if (start_is_pending_ && late < std::min(double(extent_) - half, 2 * half))
        path_delay_ = late, start_is_pending_ = false;
    const double looped = settings_.start + std::round((late - path_delay_.value_or(0)) / period) * period;
    const bool in_step = !path_delay_ || std::abs(lock.start - looped - *path_delay_) < d_.cell / 4;
    if (!path_delay_ && std::abs(lock.start - looped) > half) return false;
    frame.start = in_step ? looped : lock.start - *path_delay_, frame.carrier_offset = settings_.tuning;
    if (frame.damaged) return true;
    corrector_.demodulate(samples, {frame.start, settings_.tuning, lock.clock, lock.scale}, true);
    frame.detections = detector_(corrector_.products, -settings_.tuning);
    return true;
}

void Receiver::from_start_alone(const Samples& samples) {
    start_is_pending_ = false;
    require(settings_.start + double(extent_) <= double(samples.end() + 1), "start is too late: a frame has ", extent_,
            " samples, and the capture ends ", std::llround(double(samples.end()) - settings_.start), " after it");
    std::vector<Complex> body(d_.size);
    samples.read(Index(settings_.start) + d_.firsts[heads_.symbols[0]], d_.size, body.data());
    float largest = std::numeric_limits<float>::min();
    for (const Complex value : body) largest = std::max(largest, std::abs(value));
    const Lock lock{settings_.start, settings_.tuning, 0, largest > 1e-30f ? 1 / double(largest) : 1};
    corrector_.demodulate(samples, lock, false);
    Frame frame{lock.start, lock.offset};
    frame.detections = detector_(corrector_.products, -lock.offset);
    frame.note = "no strong path shows a frame of this design at the start that was given, so it was taken on trust";
    judge(frame, {});
    finish(std::move(frame), corrector_.products, lock.scale);
}

bool Receiver::attempt(const Samples& samples, Lock lock, bool tracked) {
    if (!is_whole(samples, lock.start)) return tally.cut += !tracked, false;
    const Condition condition = corrector_.examine(samples, lock, tracked);
    const bool whole = condition.verdict == Verdict::whole;
    tally.partial += !tracked && condition.verdict == Verdict::partial;
    if (!whole && (tracked || condition.verdict < Verdict::whole)) return false;

    Frame frame{lock.start, lock.offset, 0, lock.clock, condition.gain_change_db, condition.phase_noise, true, !whole};
    if (condition.verdict == Verdict::slipped) {
        const Index lost = std::max<Index>(std::llround(std::abs(condition.slip)), 1);
        frame.note = text("its timing jumps at symbol ", condition.symbol, ", as if about ", lost, " sample(s) were ",
                          condition.slip < 0 ? "dropped" : "added by an underrun or dropped by the transmitter",
                          ", so it reports no targets. Check the radio's overflow messages");
    } else if (!whole) {
        frame.note = text("it stops matching at symbol ", condition.symbol,
                          ", so it reports no targets. The likely cause is dropped samples or an underrun of the "
                          "transmitter; check the radio's messages");
    }
    bool wanted_frame = true;
    if (!std::isnan(settings_.start)) {
        wanted_frame = from_start(samples, lock, frame);
    } else if (whole) {
        from_first_path(samples, lock, tracked, condition.gain_change_db > 0, frame);
    }
    if (wanted_frame && judge(frame, condition) && frame.fit < last_fit_ / 2 && std::isnan(settings_.start)) {
        const bool overlaps = !tracked && lock.start < counted_until_;
        if (!tracked && !overlaps && (!doubt_ || frame.fit > doubt_->frame.fit))
            doubt_ = Doubt{std::move(frame), lock, corrector_.products, hits_.front().height};
        return false;
    }
    doubt_.reset();
    if (wanted_frame) finish(std::move(frame), corrector_.products, lock.scale);

    // After lost samples the next frame comes early, so the search goes on from where this one broke.
    const Index last = condition.verdict == Verdict::broken ? condition.symbol : d_.symbols - 1;
    const double resume = lock.start + std::max(body_start(d_.scenario, last) * (1 + lock.clock),
                                                body_start(d_.scenario, 0) + double(d_.size) / 2);
    position_ = Index(resume) + d_.firsts[heads_.symbols[0]] - d_.firsts[0];
    hits_.clear(), tail_starts_.clear(), counted_until_ = lock.start + double(extent_) * (whole ? 0.5 : 1);
    const double period = double(std::max(d_.sent.period, extent_)),
                 spacing = last_ ? lock.start - last_->start : HUGE_VAL;
    if (whole) {
        last_ = predicted_ = lock;
        predicted_->start +=
            spacing < 1.5 * period && spacing > double(extent_) - 1 ? spacing : period * (1 + lock.clock);
    }
    return true;
}

void Receiver::search(const Samples& samples) {
    const double known = last_ ? last_->offset : NAN;
    heads_.find(samples, position_, known, hits_);
    if (tails_.symbols != heads_.symbols) {
        std::vector<Hit> tails;
        tails_.find(samples, position_, known, tails);
        for (const Hit& tail : tails) {
            if (tail.height > 0.5) tail_starts_.push_back(tail.start);
        }
    }
    position_ += heads_.stride;
}

bool Receiver::step(const Samples& samples) {
    if (predicted_) {
        if (!has(samples, predicted_->start)) return false;
        attempt(samples, *std::exchange(predicted_, std::nullopt), true);
        return true;
    }
    const double searched = double(position_ - d_.firsts[heads_.symbols[0]]);
    const bool at_end = samples.is_last && position_ + d_.size / 2 > samples.end();
    const double next = hits_.empty() ? (at_end ? HUGE_VAL : searched) : hits_.front().start;
    if (start_is_pending_ && next > settings_.start + double(d_.size)) {
        if (!has(samples, settings_.start)) return false;
        return from_start_alone(samples), true;
    }
    if (doubt_ && next > doubt_->lock.start + double(extent_ - d_.size / 2)) return settle_doubt(), true;
    // A hit waits until those that it could be a part of are known.
    const double span =
        double(d_.firsts[heads_.symbols.back()] - d_.firsts[heads_.symbols[0]]) + double(d_.size) * 0.75;
    if (!hits_.empty() && (at_end || next + span < searched)) {
        const Hit hit = hits_.front();
        const auto outdoes = [&](const Hit& other) {
            return other.start < hit.start + span &&
                   other.height > hit.height * (other.start < hit.start + double(d_.size) * 0.75 ? 1 : better_hit);
        };
        if (std::none_of(hits_.begin(), hits_.end(), outdoes) &&
            (!doubt_ || hit.height > better_hit * doubt_->height)) {
            if (!has(samples, hit.start)) return false;
            if (attempt(samples, {hit.start, hit.offset, 0, hit.scale}, false)) return true;
        }
        return hits_.erase(hits_.begin()), true;
    }
    // No frame has claimed a tail that lies before every hit that is left.
    for (; !doubt_ && !tail_starts_.empty() && tail_starts_.front() + double(extent_) / 2 < next;
         tail_starts_.erase(tail_starts_.begin())) {
        const double start = tail_starts_.front();
        if (start > counted_until_ && is_whole(samples, start))
            ++tally.skipped, counted_until_ = start + double(extent_) * 0.9;
    }
    if (at_end || (!samples.is_last && position_ + std::max(heads_.reach, tails_.reach) > samples.end())) return false;
    return search(samples), true;
}

void Receiver::offer(Samples samples) {
    require(samples.first <= wanted(), "the receiver still needs the samples from ", wanted(), " on");
    samples.swapped = settings_.swapped;
    while (step(samples)) wanted_ = std::max(wanted_, first_needed());
}

void Receiver::push(const void* data, SampleType type, Index count, bool is_last) {
    const Samples given{data, type, pushed_, count, is_last};
    pushed_ += count;
    // Once what is kept has been used up, the rest of a long block is read where it lies.
    for (Index taken = 0; !kept_.empty() && wanted() < given.first;) {
        const Index more = std::min(count - taken, stretch()), before = Index(kept_.size());
        kept_.resize(before + more);
        given.read(given.first + taken, more, kept_.data() + before);
        taken += more;
        offer({kept_.data(), SampleType::cf32, kept_first_, Index(kept_.size()), is_last && taken == count});
        if (taken < count) continue;
        if (const Index used = std::min(wanted() - kept_first_, Index(kept_.size())); 2 * used > Index(kept_.size())) {
            kept_.erase(kept_.begin(), kept_.begin() + used), kept_first_ += used;
        }
        return;
    }
    offer(given);
    kept_first_ = std::min(wanted(), given.end());
    kept_.resize(given.end() - kept_first_);
    given.read(kept_first_, Index(kept_.size()), kept_.data());
}

}  // namespace gofdm::core::radar
