// Buffers a stream's samples for a receiver that must read some of them again.
#pragma once

#include <vector>

#include "radar/samples.hpp"

namespace gofdm::core::radar {

class Backlog {
public:
    // Offers them to the receiver, and keeps those that it still needs.
    template <class Receiver>
    void push(Receiver& receiver, const void* data, SampleType type, Index count, Index channels, bool is_last) {
        const Samples given{data, type, pushed_, count, is_last, false, channels};
        const auto size = [&] { return Index(kept_.size()) / channels; };
        const auto keep = [&](Index from, Index more) {
            const Index before = Index(kept_.size());
            kept_.resize(before + more * channels);
            Samples{data, type, given.first * channels, count * channels, false}.read(from * channels, more * channels,
                                                                                      kept_.data() + before);
        };
        pushed_ += count;
        // Once the buffer is used up, the rest of a long block is read in place.
        for (Index taken = 0; !kept_.empty() && receiver.wanted() < given.first;) {
            const Index more = std::min(count - taken, receiver.stretch());
            keep(given.first + taken, more), taken += more;
            receiver.offer({kept_.data(), SampleType::cf32, first_, size(), is_last && taken == count});
            if (taken < count) continue;
            if (const Index used = std::min(receiver.wanted() - first_, size()); 2 * used > size())
                kept_.erase(kept_.begin(), kept_.begin() + used * channels), first_ += used;
            return;
        }
        receiver.offer(given);
        first_ = std::min(receiver.wanted(), given.end()), kept_.clear();
        keep(first_, given.end() - first_);
    }

private:
    std::vector<std::complex<float>> kept_;
    Index first_ = 0, pushed_ = 0;
};

}  // namespace gofdm::core::radar
