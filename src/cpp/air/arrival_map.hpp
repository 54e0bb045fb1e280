// The exact maps of arrivals on the CPU. arrival_model.hpp has the method.
#pragma once

#include <memory>

#include "air/arrival_model.hpp"

namespace gofdm::core::air {

std::unique_ptr<ArrivalMaps> make_cpu_maps(const ArrivalModel& model, Index threads);

}  // namespace gofdm::core::air
