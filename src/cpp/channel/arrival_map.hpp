// The exact range-Doppler maps of asynchronous arrivals on the CPU. arrival_model.hpp has the method.
#pragma once

#include <memory>

#include "channel/arrival_model.hpp"

namespace gofdm::core::channel {

std::unique_ptr<ArrivalMaps> make_cpu_maps(const ArrivalModel& model, Index threads);

}  // namespace gofdm::core::channel
