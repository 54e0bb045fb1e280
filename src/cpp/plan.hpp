// The interface that the CPU and CUDA back ends implement.
#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "loss.hpp"
#include "pairs.hpp"
#include "scenario.hpp"

namespace gofdm::core {

enum class Precision { float32, float64 };

struct Objective : LossSettings {
    std::vector<double> sidelobe_mask_db;  // empty, or fft_size/2 + 1 values
    // Lets a p-norm be summed on fewer delays where that gives the same loss. `Levels::cpsl_db` is then their peak.
    bool loss_only = false;
};

// Coarser grids for an optimiser's early stages. The defaults give the exact metrics.
struct Sampling {
    Index cross_points = 0;     // delays in a row of the cross-AF; 0 for fft_size
    Index envelope_points = 0;  // samples in a symbol's envelope; 0 for fft_size
    Pairing pairing = Pairing::all;
};

struct PlanOptions {
    Precision precision = Precision::float32;
    int device = -1;        // a CUDA device, or −1 for the CPU
    Index threads = 0;      // 0 for every core that the process may use
    Index batch_bytes = 0;  // memory for the rows in flight; 0 for the back end's default
    Sampling sampling;
};

// Arrays are dense, interleaved complex numbers of the plan's precision. Threads that share a plan take turns.
// `stream` is a cudaStream_t, which the CPU plan ignores.
class Plan {
public:
    virtual ~Plan() = default;

    // `grid` and `gradient` are (D, K, M); `gradient` may be null.
    Levels evaluate(const void* grid, const Objective& objective, void* gradient, void* stream = nullptr);

    // Writes AF[p,q] as (J, N).
    void ambiguity(const void* grid, Index p, Index q, void* output, void* stream = nullptr);

    const Scenario& scenario() const { return scenario_; }
    Precision precision() const { return options_.precision; }

protected:
    Plan(const Scenario& scenario, const PlanOptions& options);

    virtual Levels run(const void* grid, const Objective& objective, void* gradient, void* stream) = 0;
    virtual void run_ambiguity(const void* grid, Index p, Index q, void* output, void* stream) = 0;

    const Scenario scenario_;
    const PlanOptions options_;  // with no zeros left in `sampling`
    const Band band_;

private:
    class Turn;
    std::atomic<long> owner_{0};
};

void validate(const Objective& objective, const Scenario& scenario);

// Throws, naming the first value that is not finite or the first silent group. `grid` is in host memory.
void validate_grid(const void* grid, Precision precision, const Scenario& scenario, bool allow_silence = false);

}  // namespace gofdm::core
