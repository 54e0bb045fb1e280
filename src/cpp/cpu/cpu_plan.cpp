// The CPU plan. Its threads share the work of a large design, and take small designs of a batch one each.
#include "cpu/cpu_plan.hpp"

#include <exception>

#include "cpu/evaluator.hpp"
#include "error.hpp"

namespace gofdm::core::cpu {
namespace {

// Handing work to a thread costs microseconds, which is more than a design with fewer cells than this would save.
constexpr double min_cells_for_threads = 5e4;
// Up to this many cells a design's memory fits one core's cache, and one design per thread is faster.
constexpr double cells_for_one_core = 2e6;

double cell_count(const Scenario& s, const Route& route) {
    return double(s.fft_size) * (route.auto_rows + route.cross_rows + double(s.groups) * double(s.symbols));
}

template <class T>
class CpuPlan final : public Plan {
public:
    CpuPlan(const Scenario& s, const PlanOptions& options)
        : Plan(s, options),
          threads_(usable_threads(options.threads)),
          shared_(scenario_, route_, pairs_, options_,
                  options.threads == 0 && cell_count(s, route_) < min_cells_for_threads ? 1 : threads_),
          separate_(threads_) {}

private:
    void run_one(Evaluator<T>& evaluator, const Designs& designs, const SharedObjective& shared, Index design) const {
        if (designs.settings[design].active == 0) return;
        const Index at = design * grid_bytes() / Index(sizeof(T));
        T* gradient = designs.gradients ? static_cast<T*>(designs.gradients) + at : nullptr;
        designs.reports[design] =
            evaluator.run(static_cast<const T*>(designs.grids) + at, designs.settings[design], shared, gradient);
    }

    void run(const Designs& designs, const SharedObjective& shared, void*) override {
        if (threads_ == 1 || designs.count < threads_ || cell_count(scenario_, route_) > cells_for_one_core) {
            for (Index design = 0; design < designs.count; ++design) run_one(shared_, designs, shared, design);
            return;
        }
        for (auto& evaluator : separate_) {
            if (!evaluator) evaluator = std::make_unique<Evaluator<T>>(scenario_, route_, pairs_, options_, 1);
        }
        std::vector<std::exception_ptr> errors(threads_);
        parallel_for(designs.count, threads_, [&](Index design, Index slot) {
            try {
                if (!errors[slot]) run_one(*separate_[slot], designs, shared, design);
            } catch (...) {
                errors[slot] = std::current_exception();
            }
        });
        for (const std::exception_ptr& error : errors) {
            if (error) std::rethrow_exception(error);
        }
    }

    bool run_ambiguity(const void* grid, Index p, Index q, void* output, void*) override {
        return shared_.ambiguity(static_cast<const T*>(grid), p, q, static_cast<std::complex<T>*>(output));
    }

    void copy_to_host(void* host, const void* grid, void*) const override { std::memcpy(host, grid, grid_bytes()); }

    const Index threads_;
    Evaluator<T> shared_;
    std::vector<std::unique_ptr<Evaluator<T>>> separate_;
};

}  // namespace

double plan_bytes(const Scenario& s, const PlanOptions& options) {
    const Route route(s, options);
    const double g = double(route.groups), k = double(s.symbols), j = double(route.bins);
    const double n = double(s.fft_size), copies = double(route.copies), span = double(route.row_span);
    const double element = options.precision == Precision::float32 ? 8 : 16, packet = packet_bytes();
    const double symbol = element * double(route.length + max_lanes), row = symbol * double(route.spread());
    const double arrivals = route.arrival_count, views = double(route.link_views.size());
    const double slabs =
        symbol * (k * (2 * arrivals + 4 * g) + 7 * max_lanes) + row * (route.auto_rows + views + 2 * max_lanes);
    const double batch = std::min(double(batch_bytes(options, route.row_span)) + row * j, row * route.cross_rows);
    const double responses =
        double(route.shift_points) * (route.linked ? (2 * packet + 64) * views + element * g * k : packet * copies);
    const double rounds = arrivals * k * double(sizeof(Round<double>)) * element / packet;
    const double tile = route.cross_cells.zone ? double(route.cross_cells.count() + 3 * route.cross_cells.zone->points)
                                               : std::min(n, 7 * span);
    const double widest = std::max(tile, is_smooth(s.fft_size) ? 0 : 2.2 * n);
    const double inputs = std::min(input_tile_bytes, packet * (widest + max_lanes) * max_input_tiles);
    const double scratch = inputs + packet * (4 * widest + std::max(4 * span, n / 4));
    const double mixing_tables = route.split ? (2 * element + 16) * j * copies * k : 0;
    return slabs + batch + scratch * double(usable_threads(options.threads)) + mixing_tables + responses + rounds +
           table_bytes(route) + 160 * n;
}

std::unique_ptr<Plan> make_plan(const Scenario& scenario, const PlanOptions& options) {
    require_memory(plan_bytes(scenario, options), "a plan for this scenario");
    if (options.precision == Precision::float32) return std::make_unique<CpuPlan<float>>(scenario, options);
    return std::make_unique<CpuPlan<double>>(scenario, options);
}

struct GroupPeaks::Parts {
    Parts(const Scenario& s, const PlanOptions& options)
        : scenario(s),
          route(s, options),
          pairs(s, route, options.sampling.pairing),
          evaluator(scenario, route, pairs, options, usable_threads(options.threads)) {}

    const Scenario scenario;
    const Route route;
    const PairTables pairs;
    Evaluator<float> evaluator;
};

GroupPeaks::GroupPeaks(const Scenario& scenario, const PlanOptions& options) {
    require_memory(plan_bytes(scenario, options), "a plan for this scenario");
    parts_ = std::make_unique<Parts>(scenario, options);
}

GroupPeaks::~GroupPeaks() = default;

std::vector<double> GroupPeaks::operator()(const float* grid) {
    std::vector<double> peaks(parts_->route.groups);
    require(parts_->evaluator.peaks_by_group(grid, peaks.data()), "the grid cannot be scored");
    return peaks;
}

}  // namespace gofdm::core::cpu
