// The C API's plans. No exception leaves this file.
#include <mutex>
#include <numeric>

#include "c_api/boundary.hpp"
#include "channel/leakage.hpp"
#include "channel/link_levels.hpp"
#include "default_grids.hpp"
#include "filters.hpp"
#include "library/backends.hpp"
#include "library/signal.hpp"
#include "memory.hpp"

using namespace gofdm::core;
using namespace gofdm::core::c_api;

struct gofdm_plan {
    Scenario given;         // the caller's, before oversampling and default links
    bool has_doppler_bins;  // whether the caller set their number
    Index oversampling;
    std::unique_ptr<Plan> plan;  // for the levels: oversampled, and with the default links
    std::atomic<void*> stream{nullptr};
    PlanOptions options;
    std::vector<std::complex<double>> filter;  // empty for the matched one
    // For gofdm_ambiguity, if `plan` is oversampled or has links. It is made on first use.
    std::unique_ptr<Plan> periodic;
    std::once_flag periodic_made;
};

namespace {

gofdm_scenario default_scenario() {
    const Scenario s;
    gofdm_scenario c{};
    c.groups = s.groups, c.symbols = s.symbols, c.subcarriers = s.subcarriers, c.fft_size = s.fft_size;
    c.subcarrier_spacing = s.subcarrier_spacing, c.max_doppler = s.max_doppler;
    c.cyclic_prefix = s.cyclic_prefix, c.max_delay = -1, c.subcarrier_index_rows = c.subcarrier_index_groups = 1;
    return c;
}

Scenario converted(const gofdm_scenario& c) {
    Scenario s;
    s.groups = c.groups, s.symbols = c.symbols, s.subcarriers = c.subcarriers, s.fft_size = c.fft_size;
    s.subcarrier_spacing = c.subcarrier_spacing, s.max_doppler = c.max_doppler, s.cyclic_prefix = c.cyclic_prefix;
    if (c.doppler_bins != 0) s.doppler_bins = c.doppler_bins;
    if (c.symbol_interval != 0) s.symbol_interval = c.symbol_interval;
    if (c.sidelobe_start != 0) s.sidelobe_start = c.sidelobe_start;
    if (c.max_delay != -1) s.max_delay = c.max_delay;
    if (c.doppler_sidelobe_start != 0) s.doppler_sidelobe_start = c.doppler_sidelobe_start;
    validate(s);  // before any size is trusted as the length of an array
    if (c.subcarrier_indices) {
        s.index_rows = c.subcarrier_index_rows;
        require(s.index_rows == 1 || s.index_rows == s.symbols, "subcarrier_index_rows must be 1 or symbols (",
                s.symbols, "), not ", s.index_rows);
        s.index_groups = c.subcarrier_index_groups;
        require(s.index_groups == 1 || s.index_groups == s.groups, "subcarrier_index_groups must be 1 or groups (",
                s.groups, "), not ", s.index_groups);
        s.subcarrier_indices.emplace(c.subcarrier_indices,
                                     c.subcarrier_indices + s.index_groups * s.index_rows * s.subcarriers);
    }
    require(c.link_count >= 0 && (c.links || c.link_count == 0), "link_count is ", c.link_count,
            "; links must point to that many");
    if (c.links) s.links.emplace();
    for (const gofdm_link* l = c.links; l < c.links + c.link_count; ++l) {
        s.links->push_back(
            {l->transmitter, l->receiver, l->delay[0], l->delay[1], l->shift[0], l->shift[1], l->gain_db});
    }
    if (c.symbol_times) s.symbol_times.emplace(c.symbol_times, c.symbol_times + s.symbols);
    if (c.doppler_window) s.doppler_window.emplace(c.doppler_window, c.doppler_window + s.symbols);
    if (c.range_window) {
        require(c.range_window_size >= 1 && c.range_window_size <= s.fft_size, "range_window_size is ",
                c.range_window_size, "; range_window needs one weight for each bin of the band");
        s.range_window.emplace(c.range_window, c.range_window + c.range_window_size);
    }
    return s;
}

Scenario scenario_for_levels(Scenario s, const gofdm_scenario& c, Index oversampling) {
    if (!s.links && !c.in_step && passes_prefix(s)) {
        require_memory(double(sizeof(Link)) * double(s.groups) * double(s.groups), "the links of these groups");
        const Link echo = link_over_zone(s, 0, 0), neighbour = link_over_zone(s, 0, 1);
        s.links.emplace();
        for (Index pair = 0; pair < s.groups * s.groups; ++pair) {
            Link& link = s.links->emplace_back(pair / s.groups == pair % s.groups ? echo : neighbour);
            link.transmitter = pair / s.groups, link.receiver = pair % s.groups;
        }
    }
    return oversampled(std::move(s), oversampling);
}

PlanOptions converted(const gofdm_plan_options& c) {
    require(c.precision == GOFDM_FLOAT32 || c.precision == GOFDM_FLOAT64,
            "precision must be GOFDM_FLOAT32 or GOFDM_FLOAT64, not ", c.precision);
    require(c.device >= GOFDM_CPU, "device must be GOFDM_CPU or the number of a CUDA device, not ", c.device);
    PlanOptions options;
    options.precision = c.precision == GOFDM_FLOAT32 ? Precision::float32 : Precision::float64;
    options.device = c.device, options.threads = c.threads;
    return options;
}

Objective converted(const gofdm_objective& c, const gofdm_plan& plan) {
    Objective objective;
    objective.apsl_weight = c.apsl_weight, objective.papr_limit_db = c.papr_limit_db;
    objective.papr_penalty = c.papr_penalty, objective.loss_only = true;
    objective.auto_norm = objective.cross_norm = objective.papr_norm = c.norm == 0 ? unbounded : c.norm;
    require(!(c.sloped_mask && c.sidelobe_mask_db), "give sloped_mask or sidelobe_mask_db, not both");
    if (c.sloped_mask) objective.sidelobe_mask_db = sloped_mask(plan.plan->scenario());
    if (c.sidelobe_mask_db) {
        require_mask_size(c.sidelobe_mask_size, plan.given);
        objective.sidelobe_mask_db =
            oversampled_mask(std::vector<double>(c.sidelobe_mask_db, c.sidelobe_mask_db + c.sidelobe_mask_size),
                             plan.given, plan.oversampling);
    }
    return objective;
}

Plan& core_of(gofdm_plan* plan) { return *present(plan, "plan")->plan; }

std::vector<std::complex<double>> in_double(const Plan& plan, const void* grid) {
    validate_grid(present(grid, "grid"), plan.precision(), plan.scenario());
    const Index count = plan.scenario().groups * plan.scenario().symbols * plan.scenario().subcarriers;
    const auto copied = [count](const auto* values) {
        return std::vector<std::complex<double>>(values, values + count);
    };
    return plan.precision() == Precision::float32 ? copied(static_cast<const std::complex<float>*>(grid))
                                                  : copied(static_cast<const std::complex<double>*>(grid));
}

// A scenario of the plan, with any receive filters scaled for this grid.
Scenario filtered(const gofdm_plan& plan, const Scenario& s, const std::vector<std::complex<double>>& grid) {
    return plan.filter.empty() ? s : with_filters(s, grid.data(), plan.filter.data());
}

// Calls body(plan for filters, the filters in its precision). Such a plan belongs to one grid, so it is not kept.
template <class Body>
void with_filter_plan(const gofdm_plan& plan, const Scenario& s, const std::vector<std::complex<double>>& grid,
                      const Body& body) {
    PlanOptions options = plan.options;
    options.pilots = grid;
    std::vector<std::complex<double>> exact = filtered(plan, s, grid).filters;
    const std::vector<std::complex<float>> rounded(exact.begin(), exact.end());
    body(*make_plan(s, options),
         options.precision == Precision::float32 ? static_cast<const void*>(rounded.data()) : exact.data());
}

Plan& periodic_of(gofdm_plan* plan) {
    const Scenario& s = core_of(plan).scenario();
    if (!s.links && plan->oversampling == 1) return core_of(plan);
    std::call_once(plan->periodic_made, [plan] {
        Scenario scenario = plan->given;
        scenario.links.reset();
        plan->periodic = make_plan(scenario, plan->options);
    });
    return *plan->periodic;
}

constexpr gofdm_plan_options default_options{sizeof(gofdm_plan_options), GOFDM_FLOAT64, GOFDM_CPU, 0};

}  // namespace

Scenario gofdm::core::c_api::checked_scenario(const gofdm_scenario& scenario) {
    Scenario s = converted(scenario);
    validate(s);
    if (scenario.doppler_bins == 0) s.doppler_bins = default_doppler_bins(s);
    return s;
}

const char* gofdm_version(void) { return GOFDM_VERSION; }

const char* gofdm_last_error(void) { return message; }

gofdm_status gofdm_scenario_init(gofdm_scenario* scenario, size_t size) {
    return initialize(scenario, size, "scenario", default_scenario());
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
    return initialize(metrics, size, "metrics", {size, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN});
}

gofdm_status gofdm_default_doppler_bins(const gofdm_scenario* scenario, int64_t* bins) {
    return guarded(
        [&] { *present(bins, "bins") = default_doppler_bins(checked_scenario(checked(scenario, "scenario"))); });
}

gofdm_status gofdm_plan_create(const gofdm_scenario* scenario, const gofdm_plan_options* options, gofdm_plan** plan) {
    return guarded([&] {
        *present(plan, "plan") = nullptr;
        auto made = std::make_unique<gofdm_plan>();
        made->options = converted(options ? checked(options, "options") : default_options);
        const gofdm_scenario& c = checked(scenario, "scenario");
        made->has_doppler_bins = c.doppler_bins != 0;
        made->given = checked_scenario(c);
        if (const auto* taps = reinterpret_cast<const std::complex<double>*>(c.filter))
            made->filter.assign(taps, taps + c.groups * c.symbols * c.subcarriers);
        made->oversampling = c.oversampling == 0 ? default_oversampling(made->given) : c.oversampling;
        made->plan = make_plan(scenario_for_levels(made->given, c, made->oversampling), made->options);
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
        gofdm_metrics& result = checked(metrics, "metrics");
        const auto values = in_double(core, grid);
        const Scenario s = filtered(*plan, core.scenario(), values);
        Objective sums;  // the 2-norms, which give the ISLs
        sums.auto_norm = sums.cross_norm = 2;
        Objective first = sums;
        first.envelope_only = s.links || !s.filters.empty();
        const Levels envelope = core.evaluate(grid, first, nullptr, plan->stream);
        Levels l = envelope;
        if (s.links) {
            const auto found = channel::asynchronous_levels(s, values.data(), plan->options.threads);
            l.apsl_db = found.apsl_db, l.cpsl_db = found.cpsl_db, l.auto_norm_db = l.cross_norm_db = NAN;
        } else if (!s.filters.empty()) {
            with_filter_plan(*plan, core.scenario(), values, [&](Plan& own, const void* filters) {
                l = own.evaluate(filters, sums, nullptr, plan->stream);
            });
        }
        const auto [auto_cells_db, cross_cells_db] = cells_db(s);
        const double width = mainlobe_width(s, core.precision(), grid);
        result = {sizeof result,
                  l.apsl_db,
                  l.cpsl_db,
                  envelope.papr_db,
                  envelope.frame_papr_db,
                  width,
                  window_loss_db(s, core.precision(), grid),
                  channel::aclr_db(s, values.data(), plan->options.threads),
                  l.auto_norm_db - auto_cells_db,
                  l.cross_norm_db - cross_cells_db,
                  width * double(Band(s).span) / double(s.subcarriers),
                  rms_bandwidth(s, core.precision(), grid)};
    });
}

gofdm_status gofdm_link_levels(gofdm_plan* plan, const void* grid, gofdm_link_level* levels) {
    return guarded([&] {
        const auto values = in_double(core_of(plan), grid);
        const Scenario s = filtered(*plan, core_of(plan).scenario(), values);
        require(plan->given.links.has_value(), "the plan's scenario has no links");
        if (!s.links->empty()) present(levels, "levels");
        channel::LinkSearch search{std::vector<Index>(s.links->size()), channel::Depth::thorough,
                                   plan->options.threads};
        std::iota(search.classes.begin(), search.classes.end(), 0);
        for (const channel::Peak& peak : channel::link_peaks(s, values.data(), s.groups, *s.links, search)) {
            *levels++ = {decibels(peak.power), peak.delay / sample_rate(s), peak.shift};
        }
    });
}

gofdm_status gofdm_ambiguity(gofdm_plan* plan, const void* grid, int64_t p, int64_t q, void* ambiguity) {
    return guarded([&] {
        require(present(plan, "plan")->has_doppler_bins, "gofdm_ambiguity needs a scenario whose doppler_bins is set, ",
                "because that is the number of rows that it writes; gofdm_default_doppler_bins gives the default");
        Plan& core = periodic_of(plan);
        const auto write = [&](Plan& own, const void* values) {
            own.ambiguity(values, p, q, present(ambiguity, "ambiguity"), plan->stream);
        };
        if (plan->filter.empty()) return write(core, present(grid, "grid"));
        with_filter_plan(*plan, core.scenario(), in_double(core, grid), write);
    });
}

gofdm_status gofdm_loss_and_gradient(gofdm_plan* plan, const void* grid, const gofdm_objective* objective, double* loss,
                                     void* gradient) {
    return guarded([&] {
        Plan& core = core_of(plan);
        present(loss, "loss");
        require(plan->filter.empty(),
                "the loss and its gradient are those of the matched filter, so they need a scenario with no filter");
        const Objective settings = objective ? converted(checked(objective, "objective"), *plan) : Objective{};
        *loss = core.evaluate(present(grid, "grid"), settings, gradient, plan->stream).loss;
    });
}

gofdm_status gofdm_modulate(gofdm_plan* plan, const void* grid, void* samples) {
    return guarded([&] {
        const Plan& core = core_of(plan);
        modulate(plan->given, core.precision(), present(grid, "grid"), present(samples, "samples"));
    });
}
