// One pool of threads for the whole process. It survives fork, and stops when the library is unloaded.
#pragma once

#include "types.hpp"

namespace gofdm::core::cpu {

// `requested` threads, or all for 0, but never more than the cores that the process may run on.
Index usable_threads(Index requested);

using RunFunction = void (*)(const void* context, Index first, Index last, Index slot);
void run_tasks(Index tasks, Index longest_run, Index threads, RunFunction function, const void* context);

// Calls body(first, last, slot) on runs of tasks, on the caller and up to threads − 1 helpers. No two threads share a
// slot. Tasks must not throw, and run with subnormal numbers flushed to zero.
template <class Body>
void parallel_runs(Index tasks, Index longest_run, Index threads, const Body& body) {
    const auto call = [](const void* erased, Index first, Index last, Index slot) {
        (*static_cast<const Body*>(erased))(first, last, slot);
    };
    run_tasks(tasks, longest_run, threads, call, &body);
}

// The same with body(task, slot).
template <class Body>
void parallel_for(Index tasks, Index threads, const Body& body) {
    parallel_runs(tasks, 16, threads, [&](Index first, Index last, Index slot) {
        for (Index task = first; task < last; ++task) body(task, slot);
    });
}

// Joins the helpers. They start again when next needed.
void stop_threads();

}  // namespace gofdm::core::cpu
