// Anneals every group at once, each on its own thread's share, against a model of the ambiguity terms.
#pragma once

#include <vector>

#include "anneal/sweep.hpp"
#include "cpu/kernels.hpp"
#include "memory.hpp"

namespace gofdm::core::anneal {

class Annealer {
public:
    // `pulses` is complex (length, points). The alphabet's arrays must outlive the annealer.
    Annealer(const Alphabet& alphabet, const float* pulses, Index points, Index window, Index threads);

    void run(const Sweep& sweep);

private:
    Buffer<float> packed(const float* rows, Index size) const;
    void place_windows(const float* pulses);

    const cpu::ArrayKernels& kernel_;
    const Index lanes_, threads_;
    Tables tables_{};
    Buffer<float> basis_, pulses_, weights_;
    std::vector<Buffer<float>> scratch_;
    std::vector<Index> window_starts_;
    std::vector<Overlaps> overlaps_;
    std::vector<float> thresholds_;
};

}  // namespace gofdm::core::anneal
