// One pool of threads for the whole process. It survives fork, and stops when the library is unloaded.
#pragma once

#include "types.hpp"

namespace gofdm::core::cpu {

// `requested` threads, or all for 0, but never more than the cores that the process may run on.
Index usable_threads(Index requested);

using TaskFunction = void (*)(const void* context, Index task, Index slot);
void run_tasks(Index tasks, Index threads, TaskFunction function, const void* context);

// Calls body(task, slot) for each task, on the caller and up to threads − 1 helpers. No two threads share a slot.
// Tasks must not throw, and run with subnormal numbers flushed to zero.
template <class Body>
void parallel_for(Index tasks, Index threads, const Body& body) {
    const auto call = [](const void* context, Index task, Index slot) {
        (*static_cast<const Body*>(context))(task, slot);
    };
    run_tasks(tasks, threads, call, &body);
}

// Joins the helpers. They start again when next needed.
void stop_threads();

}  // namespace gofdm::core::cpu
