// Simulated annealing of all groups in parallel, on a quadratic model of the ambiguity terms. See cpu/sweep.hpp.
#pragma once

#include <vector>

#include "cpu/kernels.hpp"
#include "cpu/sweep.hpp"
#include "memory.hpp"

namespace gofdm::core::anneal {

class Annealer {
public:
    // `pulses` is complex (sets, length, points), and `patterns` gives the set of each symbol.
    // The alphabet's arrays must outlive the annealer.
    Annealer(const Alphabet& alphabet, const float* pulses, std::vector<Index> patterns, Index points, Index window,
             Index threads);

    void run(const Sweep& sweep);

private:
    Buffer<float> packed(const float* rows, Index count, Index size) const;
    void place_windows(const float* pulses, Index count);

    const cpu::ArrayKernels& kernel_;
    const Index lanes_, threads_;
    Tables tables_{};
    Buffer<float> basis_, pulses_, weights_;
    std::vector<Buffer<float>> scratch_;
    std::vector<Index> patterns_, window_starts_;
    std::vector<Overlaps> overlaps_;
    std::vector<float> thresholds_;
};

}  // namespace gofdm::core::anneal
