#include "plan.hpp"

#include <unistd.h>

#include <chrono>
#include <thread>

#include "error.hpp"
#include "interrupt.hpp"

namespace gofdm::core {
namespace {

constexpr double largest_mask_db = 100;  // keeps masked powers well inside float32

PlanOptions resolved(PlanOptions options, const Scenario& scenario, Index span) {
    Sampling& sampling = options.sampling;
    for (Index* points : {&sampling.cross_points, &sampling.envelope_points}) {
        if (*points == 0) *points = scenario.fft_size;
        require(*points >= span && *points <= scenario.fft_size, "a coarse grid needs between ", span, " and ",
                scenario.fft_size, " points, not ", *points);
    }
    require(!limits_delay(scenario) || (sampling.cross_points == scenario.fft_size && sampling.pairing == Pairing::all),
            "max_delay needs the exact delay grid");
    return options;
}

template <class T>
void check_values(const T* grid, const Scenario& s, bool allow_silence) {
    const Index size = 2 * s.symbols * s.subcarriers;
    for (Index group = 0; group < s.groups; ++group) {
        bool audible = allow_silence;
        for (Index i = 0; i < size; ++i) {
            const T value = grid[group * size + i];
            if (!std::isfinite(value)) {
                fail(Fault::invalid_argument, "grid[", group, ", ", i / 2 / s.subcarriers, ", ", i / 2 % s.subcarriers,
                     "] (group, symbol, subcarrier, from 0) is ", std::isnan(value) ? "NaN" : "infinite",
                     "; every value must be finite");
            }
            audible = audible || std::isnormal(value);
        }
        require(audible, "grid[", group, "] is silent: group ", group,
                " (from 0) has no energy, so it has no ambiguity function; remove it or fill it");
    }
}

}  // namespace

// A lock that holds its owner's process number, so that a forked child can take over from a thread it did not inherit.
class Plan::Turn {
public:
    explicit Turn(std::atomic<long>& owner) : owner_(owner) {
        const long process = getpid();
        while (owner_.exchange(process, std::memory_order_acquire) == process) {
            std::this_thread::sleep_for(std::chrono::microseconds(50));
            poll_interrupt();
        }
    }
    ~Turn() { owner_.store(0, std::memory_order_release); }

private:
    std::atomic<long>& owner_;
};

Plan::Plan(const Scenario& scenario, const PlanOptions& options)
    : scenario_(scenario), options_(resolved(options, scenario, Band(scenario).span)), band_(scenario) {}

Levels Plan::evaluate(const void* grid, const Objective& objective, void* gradient, void* stream) {
    validate(objective, scenario_);
    const Turn turn(owner_);
    return run(grid, objective, gradient, stream);
}

void Plan::ambiguity(const void* grid, Index p, Index q, void* output, void* stream) {
    require(p >= 0 && p < scenario_.groups, "p must be a group from 0 to ", scenario_.groups - 1, ", not ", p);
    require(q >= 0 && q < scenario_.groups, "q must be a group from 0 to ", scenario_.groups - 1, ", not ", q);
    const Turn turn(owner_);
    run_ambiguity(grid, p, q, output, stream);
}

void validate(const Objective& o, const Scenario& scenario) {
    require(o.apsl_weight >= 0 && o.apsl_weight <= 1, "apsl_weight must be between 0 and 1, not ", o.apsl_weight);
    require(o.papr_limit_db >= 0, "papr_limit_db must be 0 or more, not ", o.papr_limit_db,
            ": no signal has a PAPR below 0 dB");
    require(o.papr_penalty >= 0 && o.papr_penalty < unbounded, "papr_penalty must be 0 or more, not ", o.papr_penalty);
    for (const double norm : {o.auto_norm, o.cross_norm, o.papr_norm}) {
        require(norm >= 1, "norm must be at least 1, not ", norm);
    }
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
