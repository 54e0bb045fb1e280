#include "backends.hpp"

#include "cpu/cpu_plan.hpp"
#include "error.hpp"

namespace gofdm::core {

std::unique_ptr<Plan> make_plan(const Scenario& scenario, const PlanOptions& options) {
    validate(scenario);
    require(options.threads >= 0, "threads must be positive, not ", options.threads);
    return cpu::make_plan(scenario, options);
}

}  // namespace gofdm::core
