#include "plan.hpp"

#include <chrono>
#include <thread>

#include "error.hpp"
#include "interrupt.hpp"
#include "platform.hpp"

namespace gofdm::core {
namespace {

constexpr double largest_mask_db = 100;  // keeps masked powers well inside float32

template <class T>
void check_values(const T* grid, const Scenario& s, bool allow_silence) {
    const Index size = 2 * s.symbols * s.subcarriers;
    const Band band(s);
    const Weights weights(s);
    for (Index group = 0; group < s.groups; ++group) {
        bool has_energy = allow_silence, received = allow_silence;
        for (Index i = 0; i < size; ++i) {
            const T value = grid[group * size + i];
            const Index k = i / 2 / s.subcarriers, m = i / 2 % s.subcarriers;
            if (!std::isfinite(value)) {
                fail(Fault::invalid_argument, "grid[", group, ", ", k, ", ", m,
                     "] (group, symbol, subcarrier, from 0) is ", std::isnan(value) ? "NaN" : "infinite",
                     "; every value must be finite");
            }
            has_energy = has_energy || std::isnormal(value);
            received = received || (std::isnormal(value) && weights(k, band.position(group, k, m)) > 0);
        }
        require(has_energy, "grid[", group, "] is silent: group ", group,
                " (from 0) has no energy, so it has no ambiguity function; remove it or fill it");
        require(received, "grid[", group, "] has energy only where range_window or doppler_window is zero, so the ",
                "receiver sees nothing of it");
    }
}

}  // namespace

// A spin lock that stores its owner's process ID. A forked child can therefore take a lock that was held by a thread of
// its parent.
class Plan::ForkSafeLock {
public:
    explicit ForkSafeLock(std::atomic<long>& owner) : owner_(owner) {
        const long process = platform::process_id();
        while (owner_.exchange(process, std::memory_order_acquire) == process) {
            std::this_thread::sleep_for(std::chrono::microseconds(50));
            poll_interrupt();
        }
    }
    ~ForkSafeLock() { owner_.store(0, std::memory_order_release); }

private:
    std::atomic<long>& owner_;
};

Plan::Plan(const Scenario& scenario, const PlanOptions& options)
    : scenario_(scenario),
      options_(options),
      route_(scenario, options),
      pairs_(scenario, route_, options.sampling.pairing) {}

Index Plan::grid_bytes() const {
    return scenario_.groups * scenario_.symbols * scenario_.subcarriers * (precision() == Precision::float32 ? 8 : 16);
}

Levels Plan::evaluate(const void* grid, const Objective& objective, void* gradient, void* stream) {
    Levels levels{};
    evaluate({1, grid, &objective, gradient, &levels}, objective, stream);
    if (std::isnan(levels.loss)) refuse(grid, stream);
    return levels;
}

void Plan::evaluate(const Designs& designs, const SharedObjective& shared, void* stream) {
    validate(shared, scenario_);
    for (Index design = 0; design < designs.count; ++design) validate(designs.settings[design]);
    const ForkSafeLock lock(owner_);
    if (designs.count > 0) run(designs, shared, stream);
}

void Plan::refuse(const void* grid, void* stream) const {
    std::vector<double> values(grid_bytes() / sizeof(double));
    copy_to_host(values.data(), grid, stream);
    validate_grid(values.data(), precision(), scenario_);
    fail(Fault::invalid_argument, "the grid changed while it was being read");
}

void Plan::ambiguity(const void* grid, Index p, Index q, void* output, void* stream) {
    require(!route_.linked, "the ambiguity function needs a plan without links");
    require(p >= 0 && p < scenario_.groups, "p must be a group from 0 to ", scenario_.groups - 1, ", not ", p);
    require(q >= 0 && q < scenario_.groups, "q must be a group from 0 to ", scenario_.groups - 1, ", not ", q);
    const ForkSafeLock lock(owner_);
    if (!run_ambiguity(grid, p, q, output, stream)) refuse(grid, stream);
}

void validate(const LossSettings& o) {
    require(o.apsl_weight >= 0 && o.apsl_weight <= 1, "apsl_weight must be between 0 and 1, not ", o.apsl_weight);
    require(o.papr_limit_db >= 0, "papr_limit_db must be 0 or more, not ", o.papr_limit_db,
            ": no signal has a PAPR below 0 dB");
    require(o.papr_penalty >= 0 && o.papr_penalty < unbounded, "papr_penalty must be 0 or more, not ", o.papr_penalty);
    for (const double norm : {o.auto_norm, o.cross_norm, o.papr_norm}) {
        require(norm >= 1, "norm must be at least 1, not ", norm);
    }
}

void validate(const SharedObjective& o, const Scenario& scenario) {
    const auto size = static_cast<Index>(o.sidelobe_mask_db.size());
    if (size > 0) require_mask_size(size, scenario);
    for (Index delay = 0; delay < size; ++delay) {
        require(std::abs(o.sidelobe_mask_db[delay]) <= largest_mask_db, "sidelobe_mask_db[", delay, "] is ",
                o.sidelobe_mask_db[delay], "; keep it between -", largest_mask_db, " and ", largest_mask_db, " dB");
    }
}

void validate_grid(const void* grid, Precision precision, const Scenario& scenario, bool allow_silence) {
    if (precision == Precision::float32) {
        check_values(static_cast<const float*>(grid), scenario, allow_silence);
    } else {
        check_values(static_cast<const double*>(grid), scenario, allow_silence);
    }
}

}  // namespace gofdm::core
