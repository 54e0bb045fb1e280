// The C API. No exception leaves this file.
#include "gofdm/gofdm.h"

#include <cstdio>
#include <cstring>

#include "backends.hpp"
#include "error.hpp"
#include "signal.hpp"

using namespace gofdm::core;

struct gofdm_plan {
    std::unique_ptr<Plan> plan;
    std::atomic<void*> stream{nullptr};
};

namespace {

// A plain array: it cannot fail to allocate, and has no destructor to keep an unloaded library alive.
thread_local char message[1024];

template <class Call>
gofdm_status guarded(const Call& call) noexcept {
    const auto failed = [](gofdm_status status, const char* text) {
        std::snprintf(message, sizeof message, "%s", text);
        return status;
    };
    try {
        call();
        return GOFDM_OK;
    } catch (const Error& error) {
        return failed(error.fault() == Fault::invalid_argument ? GOFDM_INVALID_ARGUMENT
                      : error.fault() == Fault::out_of_memory  ? GOFDM_OUT_OF_MEMORY
                                                               : GOFDM_DEVICE_ERROR,
                      error.what());
    } catch (const std::bad_alloc&) {
        return failed(GOFDM_OUT_OF_MEMORY, "out of memory");
    } catch (const std::exception& error) {
        return failed(GOFDM_INTERNAL_ERROR, error.what());
    } catch (...) {
        return failed(GOFDM_INTERNAL_ERROR, "an unknown failure");
    }
}

template <class T>
T* present(T* pointer, const char* name) {
    require(pointer != nullptr, name, " is NULL");
    return pointer;
}

// Every struct has one size so far. When one grows, its older sizes stay valid and take the new fields' defaults.
template <class Struct>
void require_size(std::size_t size, const char* name) {
    require(size == sizeof(Struct), "the size of ", name, " is ", size, " but release ", GOFDM_VERSION, " needs ",
            sizeof(Struct), "; fill it by its _init function, and link a library as new as the header");
}

template <class Struct>
Struct& checked(Struct* given, const char* name) {
    require_size<Struct>(present(given, name)->struct_size, name);
    return *given;
}

template <class Struct>
gofdm_status initialize(Struct* target, std::size_t size, const char* name, const Struct& defaults) {
    return guarded([&] {
        require_size<Struct>(size, name);
        *present(target, name) = defaults;
    });
}

Scenario converted(const gofdm_scenario& c) {
    Scenario s{c.groups,
               c.symbols,
               c.subcarriers,
               c.fft_size,
               c.subcarrier_spacing,
               c.max_doppler,
               c.doppler_bins,
               c.cyclic_prefix,
               {},
               {},
               {},
               {}};
    if (c.symbol_interval != 0) s.symbol_interval = c.symbol_interval;
    if (c.sidelobe_start != 0) s.sidelobe_start = c.sidelobe_start;
    if (c.max_delay != -1) s.max_delay = c.max_delay;
    validate(s);  // before `subcarriers` is trusted as a length
    if (c.subcarrier_indices) s.subcarrier_indices.emplace(c.subcarrier_indices, c.subcarrier_indices + c.subcarriers);
    return s;
}

PlanOptions converted(const gofdm_plan_options& c) {
    require(c.precision == GOFDM_FLOAT32 || c.precision == GOFDM_FLOAT64,
            "precision must be GOFDM_FLOAT32 or GOFDM_FLOAT64, not ", c.precision);
    require(c.device >= GOFDM_CPU, "device must be GOFDM_CPU or the number of a CUDA device, not ", c.device);
    return {c.precision == GOFDM_FLOAT32 ? Precision::float32 : Precision::float64, c.device, c.threads, 0, {}};
}

Objective converted(const gofdm_objective& c, const Scenario& scenario) {
    const double norm = c.norm == 0 ? unbounded : c.norm;
    Objective objective{{c.apsl_weight, c.papr_limit_db, c.papr_penalty, norm, norm, norm}, {}, true};
    require(!(c.sloped_mask && c.sidelobe_mask_db), "give sloped_mask or sidelobe_mask_db, not both");
    if (c.sloped_mask) objective.sidelobe_mask_db = sloped_mask(scenario);
    if (c.sidelobe_mask_db) {
        require_mask_size(c.sidelobe_mask_size, scenario);
        objective.sidelobe_mask_db.assign(c.sidelobe_mask_db, c.sidelobe_mask_db + c.sidelobe_mask_size);
    }
    return objective;
}

Plan& core_of(gofdm_plan* plan) { return *present(plan, "plan")->plan; }

constexpr gofdm_plan_options default_options{sizeof(gofdm_plan_options), GOFDM_FLOAT64, GOFDM_CPU, 0};

}  // namespace

const char* gofdm_version(void) { return GOFDM_VERSION; }

const char* gofdm_last_error(void) { return message; }

gofdm_status gofdm_scenario_init(gofdm_scenario* scenario, size_t size) {
    const Scenario s;
    return initialize(scenario, size, "scenario",
                      {size, s.groups, s.symbols, s.subcarriers, s.fft_size, s.subcarrier_spacing, s.max_doppler,
                       s.doppler_bins, s.cyclic_prefix, 0, nullptr, 0, -1});
}

gofdm_status gofdm_plan_options_init(gofdm_plan_options* options, size_t size) {
    return initialize(options, size, "options", default_options);
}

gofdm_status gofdm_objective_init(gofdm_objective* objective, size_t size) {
    const LossSettings s;
    return initialize(objective, size, "objective",
                      {size, s.apsl_weight, s.papr_limit_db, s.papr_penalty, 0, nullptr, 0, 0});
}

gofdm_status gofdm_metrics_init(gofdm_metrics* metrics, size_t size) {
    return initialize(metrics, size, "metrics", {size, NAN, NAN, NAN, NAN, NAN});
}

gofdm_status gofdm_plan_create(const gofdm_scenario* scenario, const gofdm_plan_options* options, gofdm_plan** plan) {
    return guarded([&] {
        *present(plan, "plan") = nullptr;
        auto made = std::make_unique<gofdm_plan>();
        made->plan = make_plan(converted(checked(scenario, "scenario")),
                               converted(options ? checked(options, "options") : default_options));
        *plan = made.release();
    });
}

void gofdm_plan_destroy(gofdm_plan* plan) { delete plan; }

gofdm_status gofdm_plan_set_stream(gofdm_plan* plan, void* stream) {
    return guarded([&] { present(plan, "plan")->stream = stream; });
}

gofdm_status gofdm_evaluate(gofdm_plan* plan, const void* grid, gofdm_metrics* metrics) {
    return guarded([&] {
        Plan& core = core_of(plan);
        gofdm_metrics& out = checked(metrics, "metrics");
        const Levels l = core.evaluate(present(grid, "grid"), {}, nullptr, plan->stream);
        out = {out.struct_size, l.apsl_db,       l.cpsl_db,
               l.papr_db,       l.frame_papr_db, mainlobe_width(core.scenario(), core.precision(), grid)};
    });
}

gofdm_status gofdm_ambiguity(gofdm_plan* plan, const void* grid, int64_t p, int64_t q, void* ambiguity) {
    return guarded([&] {
        Plan& core = core_of(plan);
        core.ambiguity(present(grid, "grid"), p, q, present(ambiguity, "ambiguity"), plan->stream);
    });
}

gofdm_status gofdm_loss_and_gradient(gofdm_plan* plan, const void* grid, const gofdm_objective* objective, double* loss,
                                     void* gradient) {
    return guarded([&] {
        Plan& core = core_of(plan);
        present(loss, "loss");
        const Objective settings =
            objective ? converted(checked(objective, "objective"), core.scenario()) : Objective{};
        *loss = core.evaluate(present(grid, "grid"), settings, gradient, plan->stream).loss;
    });
}

gofdm_status gofdm_modulate(gofdm_plan* plan, const void* grid, void* samples) {
    return guarded([&] {
        const Plan& core = core_of(plan);
        modulate(core.scenario(), core.precision(), present(grid, "grid"), present(samples, "samples"));
    });
}
