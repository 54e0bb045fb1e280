// Detects the targets in a synchronised frame, and judges the frame's quality.
#pragma once

#include "radar/correction.hpp"
#include "radar/frame.hpp"
#include "radar/rejecting_detector.hpp"

namespace gofdm::core::radar {

class Analysis {
public:
    // `lead` is how far before the strongest path range zero may lie. The corrector must have examined each frame.
    Analysis(Demodulator<float>& demodulator, const Pulses& pulses, Corrector& corrector,
             const ReceiverSettings& settings, Index lead);

    // With the earliest strong path as range zero. `lock` may get a better carrier offset.
    void from_first_path(const Samples& samples, Lock& lock, bool tracked, const Condition& condition, Frame& frame);
    // With range zero at the lock.
    void from_lock(const Samples& samples, Lock lock, bool corrected, Frame& frame);

    // After either of those, or for a damaged frame. Returns whether the frame fits poorly.
    bool judge(Frame& frame, const Condition& condition);
    // The last frame's matched-filter outputs, for its map.
    Products picture() const;

    const Bounds bounds;

private:
    // The detectors of some delays and shifts, which are made when they are first needed.
    struct Detectors {
        Bounds bounds;
        std::optional<Detector<float>> plain = {};
        std::optional<RejectingDetector> rejecting = {};
    };
    struct Known {
        bool locked, equalized, drifting;  // as `Detector` has them; whether the lock's offset may be improved
    };

    RejectingDetector& rejecting(Detectors& detectors);
    std::vector<Detection> detect(Detectors& detectors, const Samples& samples, Lock& lock, Known known);
    void detect_zone(const Samples& samples, Lock& lock, Known known, Frame& frame);
    void choose_windows(const Samples& samples, Lock& lock, Known known, Frame& frame);
    void move_to_first_path(const Samples& samples, Lock& lock, Known known, Frame& frame);

    Demodulator<float>& d_;
    const Pulses& pulses_;
    Corrector& corrector_;
    const ReceiverSettings& settings_;
    const bool always_rejects_;
    // For the rejection, if the main demodulator compensates each Doppler shift.
    std::optional<Demodulator<float>> periodogram_demodulator_;
    Detectors zone_, around_;  // the second also looks before the strongest path
    ByAntenna products_;
    double left_ = 0, tone_ = 0, settled_offset_ = NAN;
    bool rejected_ = false, zero_was_strongest_ = false, windows_are_chosen_ = false;
};

}  // namespace gofdm::core::radar
