// The C API's designs and receivers. No exception leaves this file.
#include <utility>

#include "c_api/boundary.hpp"
#include "gofdm/radar.h"
#include "library/design_file.hpp"
#include "library/survey.hpp"

using namespace gofdm::core;
using namespace gofdm::core::c_api;

struct gofdm_design {
    std::shared_ptr<const SentDesign> sent;  // which its receivers share
    std::vector<gofdm_link> links = {};
};

struct gofdm_receiver {
    gofdm_receiver(radar::Transmission sent, const radar::ReceiverSettings& own)
        : settings(own), carrier(sent.carrier), receiver(std::make_unique<radar::Receiver>(std::move(sent), own)) {}

    const radar::ReceiverSettings settings;
    const double carrier;
    // Until the first frame shows which is right, `unframed` receives the same symbols without NR's framing.
    std::unique_ptr<radar::Receiver> receiver, unframed;
    std::optional<radar::Receiver> of_grids;
    std::shared_ptr<const SentDesign> design;
    Index group = 0, pushed = 0, taken = 0;
    bool finished = false;
    // Until the first frame is found: the latest samples of one channel, and the strongest such stretch before them.
    radar::Products latest, strongest;
    // What the caller's last frame points to.
    radar::Frame frame{};
    std::vector<gofdm_detection> detections;
    std::string cause;
};

namespace {

constexpr double speed_of_light = 299792458;

gofdm_design* owned(SentDesign sent) {
    auto design = std::make_unique<gofdm_design>(gofdm_design{std::make_shared<SentDesign>(std::move(sent))});
    for (const Link& l : design->sent->scenario.links.value_or(std::vector<Link>{})) {
        design->links.push_back({l.transmitter, l.receiver, {l.earliest, l.latest}, {l.lowest, l.highest}, l.gain_db});
    }
    design->links.reserve(1);  // so that an empty list is not NULL
    return design.release();
}

gofdm_receiver_settings default_settings() {
    gofdm_receiver_settings c{};
    c.false_alarm_rate = radar::CfarSettings{}.false_alarm_rate, c.start = -1, c.undo_shift = -1;
    c.antennas = c.array_rows = 1, c.array_spacing = radar::ReceiverSettings{}.spacing;
    return c;
}

double carrier_of(const SentDesign& design, double given) {
    constexpr double same_carrier = 1e-3;  // relative; velocities are then wrong by at most this fraction
    const double own = design.carrier_frequency, carrier = given == 0 ? own : given;
    const double width = double(Band(design.scenario).span) * design.scenario.subcarrier_spacing;
    require(carrier >= width && std::isfinite(carrier), "carrier_frequency must be given in hertz, such as 28e9, and ",
            "cannot be below the bandwidth of ", width, " Hz; it is ", carrier);
    require(own == 0 || std::abs(carrier / own - 1) < same_carrier, "carrier_frequency is ", carrier,
            ", but the design was exported for ", own, "; leave it 0, or export the design for this carrier");
    return carrier;
}

// The symbols at their own times, with no longer prefixes and no phase, as a simulated capture has them.
radar::Transmission without_framing(const gofdm_receiver& r) {
    SentDesign plain = *r.design;
    plain.phases.clear(), plain.prefixes.clear(), plain.lead = plain.length = 0, plain.complete();
    radar::Transmission sent = plain.transmission(r.group);
    sent.carrier = r.carrier, sent.undo_shift = r.receiver->demodulator().sent.undo_shift;
    return sent;
}

// The two framings are ranked as in Python: by the first frame's fit times its strongest path.
void push(gofdm_receiver& r, const void* samples, radar::SampleType type, Index count) {
    constexpr double small_offset = 0.01;  // of a subcarrier; a frame can fit well under a wrong phase only with more
    r.receiver->push(samples, type, count, r.finished);
    if (!r.unframed) return;
    const std::deque<radar::Frame>&own = r.receiver->frames, &other = r.unframed->frames;
    if (!own.empty() && own[0].good && own[0].fit > certain_fit &&
        std::abs(own[0].carrier_offset - r.settings.tuning) < small_offset * r.design->scenario.subcarrier_spacing)
        return r.unframed.reset();
    r.unframed->push(samples, type, count, r.finished);
    const auto has_passed = [](const radar::Receiver& one, const std::deque<radar::Frame>& frames) {
        return !frames.empty() && (!one.frames.empty() || double(one.wanted()) > frames[0].start);
    };
    if (!r.finished && !has_passed(*r.receiver, other) && !has_passed(*r.unframed, own)) return;
    const auto merit = [](const std::deque<radar::Frame>& frames) {
        return frames.empty() ? std::pair{false, -1.0}
                              : std::pair{!frames[0].damaged, frames[0].fit * frames[0].strongest};
    };
    if (merit(other) > merit(own)) r.receiver.swap(r.unframed);
    r.unframed.reset();
}

// Keeps the stronger of the two stretches of samples for a diagnosis.
void keep_stronger(gofdm_receiver& r) {
    const auto energy = [](const radar::Products& samples) {
        double sum = 0;
        for (const auto value : samples) sum += std::norm(std::complex<double>(value));
        return sum;
    };
    if (energy(r.latest) >= energy(r.strongest)) r.strongest.swap(r.latest);
    r.latest.clear();
}

void remember(gofdm_receiver& r, const radar::Samples& block) {
    if (r.taken > 0 || !r.receiver->frames.empty())
        return radar::Products().swap(r.latest), radar::Products().swap(r.strongest);
    for (Index first = 0; first < block.count;) {
        const Index had = Index(r.latest.size()), more = std::min(block.count - first, r.receiver->stretch() - had);
        r.latest.resize(had + more);
        block.of_channel(r.receiver->reference()).clean().read(first, more, &r.latest[had]), first += more;
        if (had + more == r.receiver->stretch()) keep_stronger(r);
    }
}

std::string cause_of_no_frame(gofdm_receiver& r) {
    keep_stronger(r);
    const Survey survey(r.strongest, {r.receiver->demodulator().sent}, r.settings);
    if (const auto better = r.receiver->tally.searched > 0 ? survey.retuning(0) : std::nullopt) {
        const std::string tuned =
            radar::text("the radio was tuned away, so give `tuning` ", std::llround(better->tuning));
        if (!better->swapped) return tuned;
        return "I and Q are swapped, or the spectrum is inverted, so set `swapped`" +
               (better->tuning != 0 ? "; also, " + tuned : "");
    }
    std::vector<std::pair<Index, radar::Transmission>> others;
    for (Index group = 0; group < std::min(r.design->scenario.groups, most_groups + 1); ++group) {
        if (group != r.group) others.emplace_back(group, r.design->transmission(group));
    }
    return survey.why_no_frame(r.pushed, r.receiver->tally, others);
}

template <class T>
const T* data_or_null(const std::optional<std::vector<T>>& values) {
    return values ? values->data() : nullptr;
}

}  // namespace

extern "C" {

gofdm_status gofdm_design_load(const char* path, gofdm_design** design) {
    return guarded([&] {
        *present(design, "design") = nullptr;
        *design = owned(load_design(present(path, "path")));
    });
}

gofdm_status gofdm_design_create(const gofdm_scenario* scenario, const double* grid, gofdm_design** design) {
    return guarded([&] {
        *present(design, "design") = nullptr;
        const gofdm_scenario& c = checked(scenario, "scenario");
        SentDesign sent{checked_scenario(c), {}, {}, {}};
        sent.oversampling = c.oversampling, sent.in_step = c.in_step;
        const auto* values = reinterpret_cast<const std::complex<double>*>(present(grid, "grid"));
        sent.grid.assign(values, values + sent.scenario.groups * sent.scenario.symbols * sent.scenario.subcarriers);
        if (const auto* taps = reinterpret_cast<const std::complex<double>*>(c.filter))
            sent.filter.assign(taps, taps + sent.grid.size());
        sent.complete();
        *design = owned(std::move(sent));
    });
}

void gofdm_design_destroy(gofdm_design* design) { delete design; }

gofdm_status gofdm_design_scenario(const gofdm_design* design, gofdm_scenario* scenario) {
    return guarded([&] {
        const SentDesign& sent = *present(design, "design")->sent;
        const Scenario& s = sent.scenario;
        gofdm_scenario& c = checked(scenario, "scenario");
        c.groups = s.groups, c.symbols = s.symbols, c.subcarriers = s.subcarriers, c.fft_size = s.fft_size;
        c.subcarrier_spacing = s.subcarrier_spacing, c.max_doppler = s.max_doppler, c.doppler_bins = s.doppler_bins;
        c.cyclic_prefix = s.cyclic_prefix, c.symbol_interval = s.symbol_interval.value_or(0);
        c.sidelobe_start = s.sidelobe_start.value_or(0), c.max_delay = s.max_delay.value_or(-1),
        c.doppler_sidelobe_start = s.doppler_sidelobe_start.value_or(0);
        c.subcarrier_indices = data_or_null(s.subcarrier_indices), c.subcarrier_index_rows = s.index_rows,
        c.subcarrier_index_groups = s.index_groups;
        c.symbol_times = data_or_null(s.symbol_times), c.doppler_window = data_or_null(s.doppler_window);
        c.range_window = data_or_null(s.range_window),
        c.range_window_size = s.range_window ? Index(s.range_window->size()) : 0;
        c.links = s.links ? design->links.data() : nullptr, c.link_count = Index(design->links.size());
        c.oversampling = sent.oversampling, c.in_step = sent.in_step;
        c.filter = sent.filter.empty() ? nullptr : reinterpret_cast<const double*>(sent.filter.data());
    });
}

const double* gofdm_design_grid(const gofdm_design* design) {
    return design ? reinterpret_cast<const double*>(design->sent->grid.data()) : nullptr;
}

const char* gofdm_design_station(const gofdm_design* design, int64_t group) {
    const bool named = design && group >= 0 && group < Index(design->sent->names.size());
    return named ? design->sent->names[group].c_str() : nullptr;
}

gofdm_status gofdm_design_group(const gofdm_design* design, const char* text, int64_t* group) {
    return guarded(
        [&] { *present(group, "group") = present(design, "design")->sent->group_of(present(text, "text")); });
}

double gofdm_design_carrier_frequency(const gofdm_design* design) {
    return design ? design->sent->carrier_frequency : 0;
}

int64_t gofdm_design_frame_length(const gofdm_design* design) { return design ? design->sent->length : 0; }

gofdm_status gofdm_design_frame(const gofdm_design* design, int64_t group, float* samples) {
    return guarded([&] {
        present(design, "design")
            ->sent->write_frame(group, reinterpret_cast<std::complex<float>*>(present(samples, "samples")));
    });
}

gofdm_status gofdm_receiver_settings_init(gofdm_receiver_settings* settings, size_t size) {
    return initialize(settings, size, "settings", default_settings());
}

gofdm_status gofdm_frame_init(gofdm_frame* frame, size_t size) {
    return initialize(frame, size, "frame", gofdm_frame{});
}

gofdm_status gofdm_receiver_create(const gofdm_design* design, const gofdm_receiver_settings* settings,
                                   gofdm_receiver** receiver) {
    return guarded([&] {
        *present(receiver, "receiver") = nullptr;
        const gofdm_receiver_settings& c = checked(settings, "settings");
        const double carrier = carrier_of(*present(design, "design")->sent, c.carrier_frequency);
        require(c.threads >= 0, "threads must be 0 or more, not ", c.threads);
        radar::Transmission sent = design->sent->transmission(c.group);
        if (c.undo_shift >= 0 || c.antennas > 1) sent.undo_shift = c.undo_shift > 0;
        sent.carrier = carrier;
        radar::ReceiverSettings own;
        own.cfar.false_alarm_rate = c.false_alarm_rate, own.start = c.start == -1 ? NAN : c.start;
        own.tuning = c.tuning, own.swapped = c.swapped != 0, own.threads = c.threads;
        own.antennas = c.antennas, own.rows = c.array_rows, own.spacing = c.array_spacing, own.every_map = c.maps != 0;
        radar::bounds_of(sent, own);  // which checks the number of gains that are read next
        for (Index a = 0; c.array_gains && a < c.antennas; ++a)
            own.gains.emplace_back(c.array_gains[2 * a], c.array_gains[2 * a + 1]);
        auto made = std::make_unique<gofdm_receiver>(std::move(sent), own);
        made->design = design->sent, made->group = c.group;
        const std::vector<Index>& prefixes = design->sent->prefixes;
        if (std::isnan(own.start) && prefixes[0] > design->sent->scenario.cyclic_prefix)
            made->unframed = std::make_unique<radar::Receiver>(without_framing(*made), own);
        *receiver = made.release();
    });
}

void gofdm_receiver_destroy(gofdm_receiver* receiver) { delete receiver; }

gofdm_status gofdm_receiver_push(gofdm_receiver* receiver, const void* samples, int64_t count, int32_t sample_type) {
    return guarded([&] {
        require(!present(receiver, "receiver")->finished, "the capture has been finished; make another receiver");
        require(count >= 0 && (samples || count == 0), "count is ", count, "; samples must point to that many");
        require(sample_type == GOFDM_CF32 || sample_type == GOFDM_CI16,
                "sample_type must be GOFDM_CF32 or GOFDM_CI16, not ", sample_type);
        const auto type = sample_type == GOFDM_CF32 ? radar::SampleType::cf32 : radar::SampleType::ci16;
        push(*receiver, samples, type, count), receiver->pushed += count;
        remember(*receiver, {samples, type, 0, count, false, false, receiver->settings.antennas});
    });
}

gofdm_status gofdm_receiver_push_grid(gofdm_receiver* receiver, const float* pilots) {
    return guarded([&] {
        gofdm_receiver& r = *present(receiver, "receiver");
        if (!r.of_grids) {
            radar::Transmission sent = without_framing(r);
            sent.undo_shift = false, r.of_grids.emplace(std::move(sent), r.settings);
        }
        r.unframed.reset();
        r.of_grids->take_grid(reinterpret_cast<const std::complex<float>*>(present(pilots, "pilots")));
        r.receiver->frames.push_back(std::move(r.of_grids->frames.back())), r.of_grids->frames.clear();
    });
}

gofdm_status gofdm_receiver_why_no_frame(gofdm_receiver* receiver, const char** cause) {
    return guarded([&] {
        gofdm_receiver& r = *present(receiver, "receiver");
        *present(cause, "cause") = "";
        if (r.finished && r.taken == 0 && r.receiver->frames.empty()) *cause = (r.cause = cause_of_no_frame(r)).c_str();
    });
}

gofdm_status gofdm_receiver_finish(gofdm_receiver* receiver) {
    return guarded([&] {
        if (!std::exchange(present(receiver, "receiver")->finished, true))
            push(*receiver, nullptr, radar::SampleType::cf32, 0);
    });
}

int64_t gofdm_receiver_waiting(const gofdm_receiver* receiver) {
    return receiver && !receiver->unframed ? Index(receiver->receiver->frames.size()) : 0;
}

int64_t gofdm_receiver_skipped(const gofdm_receiver* receiver) {
    return receiver ? receiver->receiver->tally.skipped : 0;
}

gofdm_status gofdm_receiver_take(gofdm_receiver* receiver, gofdm_frame* frame) {
    return guarded([&] {
        gofdm_frame& result = checked(frame, "frame");
        gofdm_receiver& r = *present(receiver, "receiver");
        require(gofdm_receiver_waiting(receiver) > 0, "no frame is waiting; ask gofdm_receiver_waiting first");
        const radar::Frame& f = r.frame = std::move(r.receiver->frames.front());
        const double rate = sample_rate(r.design->scenario), metres = speed_of_light / (2 * rate),
                     speed = -speed_of_light / (2 * r.carrier);  // for each sample, and for each hertz
        r.receiver->frames.pop_front(), ++r.taken, r.detections.clear();
        for (const radar::Detection& d : f.detections) {
            const radar::Angles& a = d.angles;
            r.detections.push_back({d.delay * metres,
                                    d.shift * speed + 0.0,
                                    10 * std::log10(std::max(d.snr, 1e-30)),
                                    d.delay_error * metres,
                                    d.shift_error * -speed,
                                    a.azimuth,
                                    a.azimuth_error,
                                    a.elevation,
                                    a.elevation_error,
                                    {d.amplitude.real(), d.amplitude.imag()}});
        }
        const radar::SnrMap& m = f.map;
        const gofdm_map map{m.db.data(),
                            m.rows,
                            m.columns,
                            m.first_shift * speed,
                            m.shift_step * speed,
                            m.first_delay * metres,
                            m.delay_step * metres};
        result = {sizeof result,
                  f.start,
                  f.carrier_offset,
                  f.fit,
                  1e6 * f.clock,
                  f.gain_change_db,
                  f.phase_noise,
                  f.good,
                  f.note.c_str(),
                  r.detections.data(),
                  Index(r.detections.size()),
                  f.rejected_db,
                  f.middle / rate,
                  r.settings.every_map && !m.db.empty() ? map : gofdm_map{}};
    });
}

}  // extern "C"
