// Makes a plan on the back end that its options name.
#pragma once

#include "plan.hpp"

namespace gofdm::core {

std::unique_ptr<Plan> make_plan(const Scenario& scenario, const PlanOptions& options);

}  // namespace gofdm::core
