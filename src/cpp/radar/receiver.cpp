#include "radar/receiver.hpp"

#include <numeric>
#include <utility>

namespace gofdm::core::radar {
namespace {

constexpr double better_hit = 1.15;    // times the height of a hit before it, which then matched only in part
constexpr double clear_hit = 0.3;      // a frame that explains this share of the band's power is not buried
constexpr Index buried_lag = 4;        // strides of the search
constexpr double other_path = 4;       // times what the first path itself leaks there, from which a second one is real
constexpr double weakest_port = 5e-3;  // of the stronger one; what is weaker may be a chance match
// The search changes to a channel with this many times the power of its own, as measured on so many samples.
constexpr double better_channel = 4;
constexpr Index channel_samples = 512;

// Each window begins inside the prefix, clear of the ringing at its symbol's end, unless links have placed it. A frame
// that shows more ringing moves it further.
double early_of(const Transmission& sent) {
    return 0.5 + (sent.has_links ? 0 : double(std::min<Index>(2, sent.scenario.cyclic_prefix / 4)));
}

double top_of(const Bounds& b) { return std::max(-b.lowest, b.highest); }

// The factor that normalises these samples of all channels to about 1.
double scale_of(const Samples& samples, Index first, Index count) {
    Products values(count);
    float largest = 0;
    for (Index a = 0; a < samples.channels; ++a) {
        samples.of_channel(a).clean().read(first, count, values.data());
        for (const auto value : values) largest = std::max({largest, std::abs(value.real()), std::abs(value.imag())});
    }
    return largest > 1e-30f ? 1 / double(largest) : 1;
}

}  // namespace

Receiver::Receiver(Transmission sent, const ReceiverSettings& settings)
    : settings_(settings),
      d_(sent, top_of(bounds_of(sent, settings)), early_of(sent), settings.threads),
      pulses_(d_),
      heads_(d_, Search::Part::head, settings.tuning),
      tails_(d_, Search::Part::tail, settings.tuning),
      presence_(d_, pulses_),
      corrector_(d_, heads_.symbols, pulses_.repeat),
      extent_(frame_extent(d_.scenario)),
      lead_(std::min(std::max(d_.scenario.cyclic_prefix, d_.scenario.max_delay.value_or(d_.size / 4)),
                     d_.size / d_.comb.step / 2)),
      slack_(d_.size + extent_ / 1000),
      analysis_(d_, pulses_, corrector_, settings_, lead_),
      position_(d_.firsts[heads_.symbols[0]] - d_.size),
      buried_position_(position_),
      start_is_pending_(!std::isnan(settings.start)) {}

Index Receiver::first_needed() const {
    double first = double(std::min(position_, buried_position_) - d_.firsts[heads_.symbols[0]]);
    if (buried_) first = std::min(first, buried_->start);
    if (!hits_.empty()) first = std::min(first, hits_.front().start);
    if (start_is_pending_) first = std::min(first, settings_.start);
    return Index(first) - lead_ - slack_ - d_.size;
}

Index Receiver::stretch() const {
    return 2 * (extent_ + lead_ + slack_ + std::max(heads_.reach, tails_.reach)) + std::max(d_.sent.period, extent_) +
           (2 * buried_lag + 1) * heads_.stride;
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

// Gives the frame that was analysed last its map, and returns its products, as far as either is wanted.
Products Receiver::draw(Frame& frame) {
    const bool first = !frame.damaged && first_products.empty();
    if (first || (settings_.every_map && !frame.damaged)) frame.map = analysis_.detector.snr_map(frame.detections);
    return first ? analysis_.detector.restored_products() : Products{};
}

void Receiver::finish(Frame frame, double scale, Products products) {
    if (first_products.empty()) first_products = std::move(products), first_scale = scale;
    if (!frame.detections.empty())
        frame.strongest = std::max(frame.strongest, frame.detections[0].power / (scale * scale));
    if (!frame.damaged) last_fit_ = frame.fit;
    frames.push_back(std::move(frame));
}

void Receiver::resolve_tentative() {
    counted_until_ = tentative_->lock.start + double(extent_) / 2;
    finish(std::move(tentative_->frame), tentative_->lock.scale, std::move(tentative_->products));
    tentative_.reset();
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
    analysis_.from_lock(samples, {frame.start, settings_.tuning, lock.clock, lock.scale}, true, frame);
    return true;
}

void Receiver::from_start_alone(Samples samples) {
    start_is_pending_ = false;
    require(settings_.start + double(extent_) <= double(samples.end() + 1), "start is too late: a frame has ", extent_,
            " samples, and the capture ends ", std::llround(double(samples.end()) - settings_.start), " after it");
    Lock lock{settings_.start, settings_.tuning, 0,
              scale_of(samples, Index(settings_.start) + d_.firsts[heads_.symbols[0]], d_.size)};
    analysis_.choose_channels(samples, lock), lock.start = settings_.start;
    Frame frame{lock.start, lock.offset};
    analysis_.from_lock(samples, lock, false, frame);
    frame.note =
        "no strong path shows a frame of this design at the start that was given, so that start was used unchecked";
    analysis_.judge(frame, {}, lock.scale);
    Products products = draw(frame);
    finish(std::move(frame), lock.scale, std::move(products));
}

// As a frame from a given start: the strongest path corrects each symbol, if it is at range zero and strong enough.
void Receiver::take_grid(const Complex* pilots) {
    Samples grid{pilots, SampleType::cf32, 0, d_.symbols * d_.scenario.subcarriers, true, false, settings_.antennas};
    grid.is_grid = true;
    require(d_.terms == 1, "a grid is received with the two-dimensional periodogram, so undo_shift does not apply");
    for (Index a = 0; a < settings_.antennas; ++a) {
        const Index at = first_not_finite(grid.of_channel(a), 0, grid.count), width = d_.scenario.subcarriers;
        require(at < 0, "pilot ", at % width, " of symbol ", at / width, " is NaN or infinite");
    }
    const double early = d_.early, scale = scale_of(grid, 0, grid.count);
    Lock lock{0, 0, 0, scale};
    d_.place_windows(0), analysis_.choose_channels(grid, lock);
    Condition condition = corrector_.examine(grid, lock = {0, 0, 0, scale}, Origin::tracked);
    if (condition.verdict != Verdict::whole) condition = {}, lock.clock = 0;
    Frame frame{0, 0, 0, lock.clock, condition.gain_change_db, condition.phase_noise};
    analysis_.from_lock(grid, {0, 0, lock.clock, scale}, condition.verdict == Verdict::whole, frame);
    analysis_.judge(frame, condition, scale);
    Products products = draw(frame);
    finish(std::move(frame), scale, std::move(products)), d_.place_windows(early);
}

// Another antenna port may send the same values some subcarriers away. So if a lock is off by whole subcarriers, a
// second path near the radio's tuning is preferred.
void Receiver::prefer_own_port(const Samples& samples, Lock& lock, Condition& condition, Frame& frame) {
    const double spacing = d_.scenario.subcarrier_spacing,
                 away = std::round((lock.offset - settings_.tuning) / spacing);
    if (away == 0) return;
    const auto path_power = [&](const Products& products) {
        return std::norm(
            std::accumulate(products.begin(), products.begin() + d_.symbols * d_.slots, std::complex<float>()));
    };
    const double power = path_power(corrector_.products),
                 energy = std::accumulate(d_.powers.begin(), d_.powers.end(), 0.0);
    std::vector<Hit> hits;
    heads_.find(samples, Index(lock.start) + d_.firsts[heads_.symbols[0]] - d_.size / 4, settings_.tuning, hits);
    Hit best{lock.start, lock.offset - away * spacing, 0, lock.scale};
    for (const Hit& hit : hits)
        best = hit.height > best.height && hit.start < lock.start + double(d_.size) / 4 ? hit : best;
    best.start = lock.start +
                 std::remainder(best.start - lock.start, d_.cell * d_.counts[heads_.symbols[0]]);  // a comb repeats it
    Lock own{best.start, best.offset, lock.clock, lock.scale};
    // A search for a better offset is drawn to the stronger port, so the hit's own is tried first.
    Condition other = corrector_.examine(samples, own, Origin::tracked);
    if (other.verdict != Verdict::whole)
        other = corrector_.examine(samples, own = {best.start, best.offset, lock.clock, lock.scale}, Origin::searched);
    const auto is_second = [&] {
        Products leaked;
        d_.echo(lock.start - own.start, lock.offset - own.offset, 0, 1 / energy, leaked);
        // Any other path of the same signal leaks too, by at most the sinc of the offset.
        const double turn = pi * (lock.offset - own.offset) / spacing;
        return path_power(corrector_.products) >
               power * std::max({weakest_port, other_path * path_power(leaked),
                                 other_path / 2 * std::pow(std::sin(turn) / turn, 2)});
    };
    if (other.verdict == Verdict::whole && std::abs(own.offset - settings_.tuning) < spacing / 2 && is_second()) {
        lock = own, condition = other;
        frame.strongest = power * std::pow(d_.gain / energy / lock.scale, 2);
        frame.note = text("a stronger signal with the same values lies ", std::abs(away),
                          " subcarrier(s) away, as another antenna "
                          "port sends it. The weaker one, which is nearer to the radio's tuning, was received");
    } else {
        condition = corrector_.examine(samples, lock, Origin::tracked);
    }
}

// A channel may be unplugged, so the search does not stay with the first.
void Receiver::choose_reference(const Samples& samples, Index count) {
    std::vector<double> powers(settings_.antennas);
    for (Index a = 0; a < settings_.antennas && settings_.antennas > 1; ++a) {
        for (Index i = 0; i < channel_samples; ++i) {
            Complex pair[2];  // whose difference has no DC offset
            samples.of_channel(a).clean().read(position_ + i * (count - 2) / channel_samples, 1, pair);
            samples.of_channel(a).clean().read(position_ + (i + 1) * (count - 2) / channel_samples, 1, pair + 1);
            powers[a] += std::norm(std::complex<double>(pair[0] - pair[1]));
        }
    }
    const auto strongest = std::max_element(powers.begin(), powers.end());
    if (*strongest > better_channel * powers[reference_] && !last_) reference_ = strongest - powers.begin();
}

bool Receiver::attempt(Samples samples, Lock lock, Origin origin) {
    const bool tracked = origin == Origin::tracked || origin == Origin::tracked_buried;
    Frame frame{};
    if (!is_whole(samples, lock.start)) return tally.cut += !tracked, false;
    Condition condition = corrector_.examine(samples, lock, origin);
    if (condition.verdict == Verdict::whole && analysis_.choose_channels(samples, lock))
        reference_ = samples.channel, condition = corrector_.examine(samples, lock, origin);
    if (origin == Origin::searched && condition.verdict == Verdict::whole)
        prefer_own_port(samples, lock, condition, frame);
    const bool whole = condition.verdict == Verdict::whole;
    tally.partial += !tracked && condition.verdict == Verdict::partial;
    if (!whole && (tracked || condition.verdict < Verdict::whole)) return false;

    frame.start = lock.start, frame.carrier_offset = lock.offset, frame.clock = lock.clock, frame.damaged = !whole;
    frame.gain_change_db = condition.gain_change_db, frame.phase_noise = condition.phase_noise;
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
        analysis_.from_first_path(samples, lock, tracked, condition, frame);
    }
    if (wanted_frame && analysis_.judge(frame, condition, lock.scale) && frame.fit < last_fit_ / 2 &&
        std::isnan(settings_.start)) {
        const bool overlaps = !tracked && lock.start < counted_until_;
        if (!tracked && !overlaps && (!tentative_ || frame.fit > tentative_->frame.fit))
            tentative_ = TentativeFrame{draw(frame), std::move(frame), lock, hits_.empty() ? 0 : hits_.front().height};
        return false;
    }
    tentative_.reset();
    if (wanted_frame) {
        Products products = draw(frame);
        finish(std::move(frame), lock.scale, std::move(products));
    }

    // After lost samples the next frame comes early, so the search goes on from where this one broke.
    const Index last = condition.verdict == Verdict::broken ? condition.symbol : d_.symbols - 1;
    const double resume = lock.start + std::max(body_start(d_.scenario, last) * (1 + lock.clock),
                                                body_start(d_.scenario, 0) + double(d_.size) / 2);
    position_ = Index(resume) + d_.firsts[heads_.symbols[0]] - d_.firsts[0];
    buried_position_ = position_, buried_.reset(), last_was_buried_ = origin >= Origin::buried;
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
    position_ += heads_.stride, tally.searched += heads_.stride;
}

// Returns whether it passed over any samples.
bool Receiver::pass_noise(const Samples& samples) {
    const Index quiet = presence_.quiet(samples, position_);
    if (quiet < presence_.half) watched_until_ = position_ + std::max(quiet + 1, presence_.half);
    if (buried_position_ >= position_) buried_position_ += quiet;
    position_ += quiet;
    return quiet > 0;
}

void Receiver::search_buried(const Samples& samples) {
    const Index first = d_.firsts[0] - d_.firsts[heads_.symbols[0]];
    // A frame of a few symbols is searched whole already, and one that was clear is not followed by a buried one.
    if (Index(heads_.symbols.size()) < d_.symbols && (!last_ || last_was_buried_) &&
        buried_position_ + extent_ < samples.end() + d_.size) {
        if (!whole_) whole_.emplace(d_, Search::Part::whole, settings_.tuning);
        const std::optional<Hit> hit = whole_->find_buried(samples, buried_position_ + first, pulses_);
        if (hit && (!buried_ || hit->height > buried_->height)) buried_ = hit;
    }
    buried_position_ += heads_.stride;
}

bool Receiver::step(const Samples& samples) {
    if (predicted_) {
        if (!has(samples, predicted_->start)) return false;
        attempt(samples, *std::exchange(predicted_, std::nullopt),
                last_was_buried_ ? Origin::tracked_buried : Origin::tracked);
        return true;
    }
    const double searched = double(position_ - d_.firsts[heads_.symbols[0]]);
    const bool at_end = samples.is_last && position_ + d_.size / 2 > samples.end();
    const double next = hits_.empty() ? (at_end ? HUGE_VAL : searched) : hits_.front().start;
    // A hit waits until those that it could be a part of are known.
    const double span =
        double(d_.firsts[heads_.symbols.back()] - d_.firsts[heads_.symbols[0]]) + double(d_.size) * 0.75;
    const bool due = !hits_.empty() && (at_end || next + span < searched);
    const bool overdue = start_is_pending_ && next > settings_.start + double(d_.size);
    const bool watch = presence_.half > 0 && !at_end && hits_.empty() && position_ >= watched_until_;
    if (std::none_of(hits_.begin(), hits_.end(), [](const Hit& hit) { return hit.height > clear_hit; })) {
        const double passed = double(buried_position_ - d_.firsts[heads_.symbols[0]]);
        if (buried_ && (passed > buried_->start + span || (at_end && buried_position_ >= position_))) {
            if (!has(samples, buried_->start)) return false;
            const Hit hit = *std::exchange(buried_, std::nullopt);
            return attempt(samples, {hit.start, hit.offset, 0, hit.scale}, Origin::buried), true;
        }
        const Index lag = due || overdue || at_end || watch ? 0 : buried_lag * heads_.stride;
        if (buried_ || buried_position_ + lag < position_) {
            if (!has(samples, passed + double(heads_.stride + d_.size))) return false;
            return search_buried(samples), true;
        }
    } else if (due) {
        buried_position_ = std::max(buried_position_, Index(next));
    }
    if (overdue) {
        if (!has(samples, settings_.start)) return false;
        return from_start_alone(samples), true;
    }
    if (tentative_ && next > tentative_->lock.start + double(extent_ - d_.size / 2)) return resolve_tentative(), true;
    if (due) {
        const Hit hit = hits_.front();
        const auto outdoes = [&](const Hit& other) {
            return other.start < hit.start + span &&
                   other.height > hit.height * (other.start < hit.start + double(d_.size) * 0.75 ? 1 : better_hit);
        };
        if (std::none_of(hits_.begin(), hits_.end(), outdoes) &&
            (!tentative_ || hit.height > better_hit * tentative_->height)) {
            if (!has(samples, hit.start)) return false;
            if (attempt(samples, {hit.start, hit.offset, 0, hit.scale}, Origin::searched)) return true;
        }
        return hits_.erase(hits_.begin()), true;
    }
    // A frame's tail that lies before all remaining hits belongs to no detected frame.
    for (; !tentative_ && !tail_starts_.empty() && tail_starts_.front() + double(extent_) / 2 < next;
         tail_starts_.erase(tail_starts_.begin())) {
        const double start = tail_starts_.front();
        if (start > counted_until_ && is_whole(samples, start))
            ++tally.skipped, counted_until_ = start + double(extent_) * 0.9;
    }
    if (at_end || (!samples.is_last && position_ + std::max(heads_.reach, tails_.reach) > samples.end())) return false;
    if (watch) {
        if (!samples.is_last && position_ + 2 * presence_.half + d_.size > samples.end()) return false;
        choose_reference(samples, 2 * presence_.half);
        if (pass_noise(samples.of_channel(reference_))) return true;
    }
    choose_reference(samples, heads_.reach);
    return search(samples.of_channel(reference_)), true;
}

void Receiver::offer(Samples samples) {
    require(samples.first <= wanted(), "the receiver still needs the samples from ", wanted(), " on");
    samples.swapped = settings_.swapped, samples.channels = settings_.antennas;
    while (step(samples.of_channel(reference_))) wanted_ = std::max(wanted_, first_needed());
}

}  // namespace gofdm::core::radar
