// The interface that the CPU and CUDA back ends implement.
#pragma once

#include <atomic>
#include <memory>
#include <vector>

#include "loss.hpp"
#include "pair_tables.hpp"

namespace gofdm::core {

// What all the designs of a batch share.
struct SharedObjective : LossForm {
    std::vector<double> sidelobe_mask_db;  // empty, or fft_size/2 + 1 values
};

struct Objective : LossSettings, SharedObjective {};

// The arrays of a batch, each with a leading axis of `count` designs.
struct Designs {
    Index count;
    const void* grids;             // (count, D, K, M)
    const LossSettings* settings;  // in host memory
    void* gradients;               // like `grids`, or null
    Levels* reports;
    bool reused = false;  // whether later calls pass the same arrays, which saves a GPU two launches
};

// Arrays are dense, interleaved complex numbers of the plan's precision. Calls from several threads on one plan run one
// at a time. `stream` is a cudaStream_t, which the CPU plan ignores.
class Plan {
public:
    virtual ~Plan() = default;

    // `grid` and `gradient` are (D, K, M); `gradient` may be null. Throws if the grid cannot be scored.
    Levels evaluate(const void* grid, const Objective& objective, void* gradient, void* stream = nullptr);

    // A design's results do not depend on the others in its batch. A CUDA plan does not wait for its stream if all
    // the arrays but the settings are on its device.
    void evaluate(const Designs& designs, const SharedObjective& shared, void* stream = nullptr);

    // Throws, naming why a (D, K, M) grid gave a NaN loss.
    [[noreturn]] void refuse(const void* grid, void* stream) const;

    // Writes AF[p,q] as (J, N). The periodic AF is not defined with links, so a plan that has them throws.
    void ambiguity(const void* grid, Index p, Index q, void* output, void* stream = nullptr);

    const Scenario& scenario() const { return scenario_; }
    Precision precision() const { return options_.precision; }
    int device() const { return options_.device; }
    const Route& route() const { return route_; }
    Index grid_bytes() const;

protected:
    Plan(const Scenario& scenario, const PlanOptions& options);

    virtual void run(const Designs& designs, const SharedObjective& shared, void* stream) = 0;
    // Returns false for a grid that cannot be scored.
    virtual bool run_ambiguity(const void* grid, Index p, Index q, void* output, void* stream) = 0;
    virtual void copy_to_host(void* host, const void* grid, void* stream) const = 0;

    const Scenario scenario_;
    const PlanOptions options_;
    const Route route_;
    const PairTables pairs_;

private:
    class ForkSafeLock;
    std::atomic<long> owner_{0};
};

void validate(const LossSettings& settings);
void validate(const SharedObjective& shared, const Scenario& scenario);

// Throws, naming the first value that is not finite or the first silent group. `grid` is in host memory.
void validate_grid(const void* grid, Precision precision, const Scenario& scenario, bool allow_silence = false);

}  // namespace gofdm::core
