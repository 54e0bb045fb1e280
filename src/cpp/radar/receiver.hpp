// A receiver that lasts. It takes a capture in stretches of any size, and gives back each frame as it ends.
// What it does depends only on the samples, and not on how they were cut.
#pragma once

#include <deque>
#include <string>

#include "radar/correction.hpp"
#include "radar/detector.hpp"

namespace gofdm::core::radar {

struct ReceiverSettings {
    CfarSettings cfar;
    double start = NAN;                  // the sample at which the first frame's first prefix left; NaN to find it
    double tuning = 0;                   // about how far the signal lies from where it was sent, in hertz
    bool swapped = false;                // whether I and Q are
    double lowest = NAN, highest = NAN;  // of the Doppler shifts; by default the scenario's
    Index threads = 0;
};

struct Frame {
    double start, carrier_offset;
    double fit = 0;  // the share of the power on the pilots that the targets and what does not move explain
    double clock = 0, gain_change_db = 0, phase_noise = 0;  // what was corrected
    bool good = true, damaged = false;
    std::string note = {};  // why it is not good, with the likely cause and the cure
    std::vector<Detection> detections = {};
};

// What did not become a frame.
struct Tally {
    Index skipped = 0;  // frames whose end was seen, but whose start was not
    Index cut = 0;      // by the capture's start or end
    Index partial = 0;  // places where some symbols matched
};

class Receiver {
public:
    using Complex = std::complex<float>;

    Receiver(Transmission sent, const ReceiverSettings& settings);

    // Works as far as these samples allow. They must start at or before `wanted()`, and are not kept.
    void offer(Samples samples);
    // The first sample that is still needed, and how many from there are enough for one more step.
    Index wanted() const { return wanted_; }
    Index stretch() const;

    // The same for samples that come once, in order. It keeps those that it still needs.
    void push(const void* data, SampleType type, Index count, bool is_last);

    Demodulator<float>& demodulator() { return d_; }
    const Bounds& bounds() const { return detector_.bounds(); }

    std::deque<Frame> frames;  // finished, for the caller to take
    Tally tally;
    std::vector<Complex> first_products;  // of the first frame that was not damaged, times `first_scale`
    double first_scale = 1;

private:
    Index first_needed() const;
    bool step(const Samples& samples);
    bool has(const Samples& samples, double start) const;
    bool is_whole(const Samples& samples, double start) const;
    void search(const Samples& samples);
    bool attempt(const Samples& samples, Lock lock, bool tracked);
    void from_first_path(const Samples& samples, Lock lock, bool tracked, bool equalized, Frame& frame);
    bool from_start(const Samples& samples, const Lock& lock, Frame& frame);
    void from_start_alone(const Samples& samples);
    bool judge(Frame& frame, const Condition& condition);
    void finish(Frame frame, const std::vector<Complex>& products, double scale);
    void settle_doubt();

    const ReceiverSettings settings_;
    Demodulator<float> d_;
    Search heads_, tails_;
    Corrector corrector_;
    Detector<float> detector_;
    std::optional<Detector<float>> around_;  // which also looks before the strongest path
    const Index extent_, lead_, slack_;      // of a frame; how far before it range zero may lie; how far it may run on

    Index wanted_ = 0;
    Index position_;  // of the search
    std::vector<Hit> hits_;
    std::vector<double> tail_starts_;
    std::optional<Lock> last_, predicted_;  // of the last frame, and of the next
    // A frame that fits poorly may be a chance match. It waits until the search has passed it with no better one.
    struct Doubt {
        Frame frame;
        Lock lock;
        std::vector<Complex> products;
        double height = 0;
    };
    std::optional<Doubt> doubt_;
    double last_fit_ = 1;
    double counted_until_ = -HUGE_VAL;  // a frame that starts before this is not counted as skipped
    bool zero_was_strongest_ = false, start_is_pending_;
    std::optional<double> path_delay_;  // from a given start to the strongest path
    std::vector<Complex> kept_;
    Index kept_first_ = 0, pushed_ = 0;
};

}  // namespace gofdm::core::radar
