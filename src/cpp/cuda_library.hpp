// The table of functions that the CUDA library exports. The library is loaded only when a GPU is requested.
#pragma once

#include "descent/descent.hpp"
#include "plan.hpp"

namespace gofdm::core {

namespace channel {
class ArrivalMaps;
class ArrivalModel;
}  // namespace channel

struct CudaLibrary {
    const char* version;    // must equal the core's version, since they share C++ types
    int (*device_count)();  // throws, naming what is missing, if there is no GPU to use
    int (*current_device)();
    double (*free_bytes)(int device);
    std::unique_ptr<Plan> (*make_plan)(const Scenario&, const PlanOptions&);
    std::unique_ptr<channel::ArrivalMaps> (*make_maps)(const channel::ArrivalModel&, int device);
    std::shared_ptr<descent::Descent> (*make_descent)(const descent::ChainSpec&, const descent::Trace&, int device);
    std::shared_ptr<void> (*allocate)(Index bytes, int device);
    void (*copy_and_wait)(void* to, const void* from, Index bytes, int device);  // on the default stream
    void* (*enter)(int device);     // makes a device current, and returns the thread's previous context
    void (*leave)(void* previous);  // restores that context
};

}  // namespace gofdm::core
