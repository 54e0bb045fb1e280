// The core's interface to the operating system. platform.cpp has one version for POSIX and one for Windows.
#pragma once

#include <cstddef>
#include <string>

#include "types.hpp"

namespace gofdm::core::platform {

long process_id();

// The value of an environment variable; empty if it is not set.
std::string environment(const char* name);

// The cores that this process may run on.
Index allowed_cores();

// The memory that this process can still allocate, given the machine's free memory, cgroup limits and resource limits.
double available_bytes();

// The smallest memory limit of the control groups that `membership` names and of their ancestors, under `root`.
// The arguments are /proc/self/cgroup and /sys/fs/cgroup, except in tests. Infinite if there is no limit.
double control_group_limit(const std::string& membership, const std::string& root);

// Asks for huge pages under a large block, where the system has them.
void prefer_huge_pages(void* data, std::size_t bytes);

// Blocks signals on the calling thread, so that Ctrl-C reaches the application's own threads.
void block_signals();

// Has `handler` called in the child after each fork, where the system can fork.
void after_fork(void (*handler)());

// Whether threads can be joined while a library is being unloaded. On Windows that deadlocks, so this instead keeps
// the library loaded until the process ends, and returns false.
bool may_join_threads_at_unload();

// The folder of the library or program that holds this code, with its last separator; empty if it is not known.
std::string own_folder();

// The address of a function in a shared library, which stays loaded. On failure it is null, and `reason` says why.
void* load_function(const std::string& library, const char* name, std::string& reason);

}  // namespace gofdm::core::platform
