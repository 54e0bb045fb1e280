// A streaming receiver. It takes a capture in blocks of any size, and returns each frame as it ends. The results do not
// depend on the block sizes.
#pragma once

#include <deque>

#include "radar/analysis.hpp"
#include "radar/backlog.hpp"
#include "radar/presence_detector.hpp"

namespace gofdm::core::radar {

class Receiver {
public:
    using Complex = std::complex<float>;

    Receiver(Transmission sent, const ReceiverSettings& settings);

    // Processes as much as these samples allow. They must start at or before `wanted()`, and are not kept.
    void offer(Samples samples);
    // The first sample that is still needed, and how many from there are enough for one more step.
    Index wanted() const { return wanted_; }
    Index stretch() const;

    // The same for samples that come once, in order. It keeps those that it still needs.
    void push(const void* data, SampleType type, Index count, bool is_last) {
        backlog_.push(*this, data, type, count, settings_.antennas, is_last);
    }

    // In place of samples: one frame's received pilots as (K, M, antennas), from windows that are the symbols' bodies.
    void take_grid(const Complex* pilots);

    Demodulator<float>& demodulator() { return d_; }
    double top() const { return std::max(-analysis_.bounds.lowest, analysis_.bounds.highest); }
    Index reference() const { return reference_; }
    Index antennas() const { return settings_.antennas; }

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
    bool pass_noise(const Samples& samples);
    void search_buried(const Samples& samples);
    void choose_reference(const Samples& samples, Index count);
    bool attempt(Samples samples, Lock lock, Origin origin);
    void prefer_own_port(const Samples& samples, Lock& lock, Condition& condition, Frame& frame);
    bool from_start(const Samples& samples, const Lock& lock, Frame& frame);
    void from_start_alone(Samples samples);
    Products draw(Frame& frame);
    void finish(Frame frame, double scale, Products products);
    void resolve_tentative();

    const ReceiverSettings settings_;
    Demodulator<float> d_;
    const Pulses pulses_;
    Search heads_, tails_;
    std::optional<Search> whole_;  // made when it is first needed, since it is large
    const PresenceDetector presence_;
    Corrector corrector_;
    const Index extent_, lead_, slack_;  // of a frame; how far before it range zero may lie; how far it may run on
    Analysis analysis_;
    Backlog backlog_;

    Index wanted_ = 0;
    Index reference_ = 0;  // the channel that is searched and locked to
    Index position_;       // of the search
    // The search for a buried frame costs more, so it follows the other, and runs only where that has found no clear
    // one.
    Index buried_position_;
    std::optional<Hit> buried_;
    bool last_was_buried_ = false;
    Index watched_until_ = std::numeric_limits<Index>::min();  // before this the presence detector has found a signal
    std::vector<Hit> hits_;
    std::vector<double> tail_starts_;
    std::optional<Lock> last_, predicted_;  // of the last frame, and of the next
    // A frame that fits poorly may be a chance match. It is held back until the search has passed it without finding a
    // better one.
    struct TentativeFrame {
        Products products;
        Frame frame;
        Lock lock;
        double height = 0;
    };
    std::optional<TentativeFrame> tentative_;
    double last_fit_ = 1;
    double counted_until_ = -HUGE_VAL;  // a frame that starts before this is not counted as skipped
    bool start_is_pending_;
    std::optional<double> path_delay_;  // from a given start to the strongest path
};

}  // namespace gofdm::core::radar
