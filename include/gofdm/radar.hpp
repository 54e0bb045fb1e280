// gofdm's exported designs and its radar receiver for C++17. See radar.h for each field.
#ifndef GOFDM_RADAR_HPP
#define GOFDM_RADAR_HPP

#include <gofdm/radar.h>

#include <gofdm/gofdm.hpp>

namespace gofdm {

class Design {
public:
    explicit Design(const std::string& path) {
        gofdm_design* design = nullptr;
        detail::check(gofdm_design_load(path.c_str(), &design));
        design_.reset(design);
    }

    // Its arrays belong to this design.
    Scenario scenario() const {
        Scenario scenario;
        detail::check(gofdm_design_scenario(get(), &scenario));
        return scenario;
    }

    std::vector<std::complex<double>> grid() const {
        const Scenario s = scenario();
        const auto* values = reinterpret_cast<const std::complex<double>*>(gofdm_design_grid(get()));
        return {values, values + s.groups * s.symbols * s.subcarriers};
    }

    // Empty if the design has no stations.
    std::string station(int64_t group) const {
        const char* name = gofdm_design_station(get(), group);
        return name ? name : "";
    }

    int64_t group(const std::string& name_or_number) const {
        int64_t found = 0;
        detail::check(gofdm_design_group(get(), name_or_number.c_str(), &found));
        return found;
    }

    double carrier_frequency() const { return gofdm_design_carrier_frequency(get()); }

    std::vector<std::complex<float>> frame(int64_t group) const {
        std::vector<std::complex<float>> samples(size_t(gofdm_design_frame_length(get())));
        detail::check(gofdm_design_frame(get(), group, reinterpret_cast<float*>(samples.data())));
        return samples;
    }

    const gofdm_design* get() const noexcept { return design_.get(); }

private:
    std::unique_ptr<gofdm_design, void (*)(gofdm_design*)> design_{nullptr, gofdm_design_destroy};
};

using ReceiverSettings = detail::WithDefaults<gofdm_receiver_settings, gofdm_receiver_settings_init>;
using Detection = gofdm_detection;

struct Frame {
    double start, carrier_offset, fit, clock_ppm, gain_change_db, phase_noise;
    bool good;
    std::string note;
    std::vector<Detection> detections;
    double rejected_db, time;
    gofdm_map map;  // its axes; its pointer is null, and the values are in `snr_db`
    std::vector<float> snr_db;
};

// Each call returns the frames that have ended since the last.
class Receiver {
public:
    Receiver(const Design& design, const ReceiverSettings& settings) {
        gofdm_receiver* receiver = nullptr;
        detail::check(gofdm_receiver_create(design.get(), &settings, &receiver));
        receiver_.reset(receiver);
    }

    std::vector<Frame> push(const std::complex<float>* samples, size_t count) {
        return take_frames(gofdm_receiver_push(get(), samples, int64_t(count), GOFDM_CF32));
    }
    // `count` samples, which is twice as many numbers.
    std::vector<Frame> push(const int16_t* pairs, size_t count) {
        return take_frames(gofdm_receiver_push(get(), pairs, int64_t(count), GOFDM_CI16));
    }
    // One frame from your own demodulator.
    std::vector<Frame> push_grid(const std::complex<float>* pilots) {
        return take_frames(gofdm_receiver_push_grid(get(), reinterpret_cast<const float*>(pilots)));
    }
    std::vector<Frame> finish() { return take_frames(gofdm_receiver_finish(get())); }

    std::string why_no_frame() {
        const char* cause = nullptr;
        detail::check(gofdm_receiver_why_no_frame(get(), &cause));
        return cause;
    }

    int64_t skipped() const { return gofdm_receiver_skipped(get()); }
    gofdm_receiver* get() const noexcept { return receiver_.get(); }

private:
    std::vector<Frame> take_frames(gofdm_status status) {
        detail::check(status);
        std::vector<Frame> frames;
        for (detail::WithDefaults<gofdm_frame, gofdm_frame_init> f; gofdm_receiver_waiting(get()) > 0;) {
            detail::check(gofdm_receiver_take(get(), &f));
            frames.push_back({f.start,
                              f.carrier_offset,
                              f.fit,
                              f.clock_ppm,
                              f.gain_change_db,
                              f.phase_noise,
                              f.good != 0,
                              f.note,
                              {f.detections, f.detections + f.detection_count},
                              f.rejected_db,
                              f.time,
                              f.map,
                              {f.map.snr_db, f.map.snr_db + f.map.velocities * f.map.ranges}});
            frames.back().map.snr_db = nullptr;
        }
        return frames;
    }

    std::unique_ptr<gofdm_receiver, void (*)(gofdm_receiver*)> receiver_{nullptr, gofdm_receiver_destroy};
};

}  // namespace gofdm

#endif
