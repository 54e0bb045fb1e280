// Makes a plan, the optimiser's inner loop or the maps of a search along links, on the back end that is asked for.
#pragma once

#include <string>

#include "channel/link_levels.hpp"
#include "cuda_library.hpp"

namespace gofdm::core {

std::unique_ptr<Plan> make_plan(const Scenario& scenario, const PlanOptions& options);

std::shared_ptr<descent::Descent> make_descent(const descent::ChainSpec& spec, const descent::Trace& trace, int device,
                                               Index threads);

// Makes a search compute its maps on a CUDA device. It stays on the CPU for a device of −1, or if the GPU's memory is
// full.
channel::LinkSearch on_device(channel::LinkSearch search, int device);

// The CUDA library beside this one, or the file that GOFDM_CUDA_LIBRARY names. Empty if there is none.
std::string cuda_library_path();

// Loads it on first use. Throws, saying what is missing and how to install it.
const CudaLibrary& cuda_library();

// Throws unless the device exists and passes library/self_check.hpp. A device is tried once in a process.
void verify_device(int device);

}  // namespace gofdm::core
