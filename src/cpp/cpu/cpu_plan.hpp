#pragma once

#include "plan.hpp"

namespace gofdm::core::cpu {

// An upper estimate of a plan's memory, gradients included.
double plan_bytes(const Scenario& scenario, const PlanOptions& options);

std::unique_ptr<Plan> make_plan(const Scenario& scenario, const PlanOptions& options);

}  // namespace gofdm::core::cpu
