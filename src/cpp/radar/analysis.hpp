// Takes a synchronised frame through the array's checks and the detector, and judges the frame's quality.
#pragma once

#include "radar/correction.hpp"
#include "radar/detector.hpp"
#include "radar/diagnosis.hpp"

namespace gofdm::core::radar {

class Analysis {
public:
    // `lead` is how far before the strongest path range zero may lie. The corrector must have examined each frame.
    Analysis(Demodulator<float>& demodulator, const Pulses& pulses, Corrector& corrector,
             const ReceiverSettings& settings, Index lead);

    // Chooses the channels of the next frame. If the one that is locked to is not among them, `samples` and `lock` are
    // moved to one that is, and the result is true.
    bool choose_channels(Samples& samples, Lock& lock);
    // With the earliest strong path as range zero. `lock` may get a better carrier offset.
    void from_first_path(const Samples& samples, Lock& lock, bool tracked, const Condition& condition, Frame& frame);
    // With range zero at the lock.
    void from_lock(const Samples& samples, Lock lock, bool corrected, Frame& frame);

    // After either of those, or for a damaged frame. Returns whether the frame fits poorly.
    bool judge(Frame& frame, const Condition& condition, double scale);

    const Bounds bounds;
    Detector detector;

private:
    struct Known {
        bool locked, equalized;  // as `Detector` has them
        bool drifting, buried;   // whether the lock's offset may be improved; as `Condition` has it
    };

    void read(const Samples& samples, const Lock& lock, Index count);
    std::vector<Detection> detect(Detector& which, const Samples& samples, Lock& lock, Known known);
    void choose_windows(const Samples& samples, Lock& lock, Known known, Frame& frame);
    void move_to_first_path(const Samples& samples, Lock& lock, Known& known, Frame& frame);

    Demodulator<float>& d_;
    const Pulses& pulses_;
    Corrector& corrector_;
    const ReceiverSettings& settings_;
    const double lead_;
    std::optional<Detector> around_;  // which also looks before the strongest path
    Channels channels_;
    ByAntenna products_;
    double tone_ = 0, settled_offset_ = NAN;
    bool zero_was_strongest_ = false, windows_are_chosen_ = false;
};

}  // namespace gofdm::core::radar
