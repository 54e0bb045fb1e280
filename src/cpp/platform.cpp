#include "platform.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <memory>
#include <thread>

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#ifndef NOMINMAX
#define NOMINMAX
#endif
#include <windows.h>
#else
#include <dlfcn.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>
#endif

namespace gofdm::core::platform {
namespace {

// The number that follows `key` in a text file, or its first number for an empty key.
double read_number(const std::string& path, const std::string& key, double fallback) {
    std::ifstream file(path);
    for (std::string word; word != key && file >> word;) {
    }
    double value = 0;
    return file >> value ? value : fallback;
}

double smallest_limit(const std::string& root, std::string group, const char* file) {
    double limit = HUGE_VAL;
    for (;; group.erase(group.rfind('/'))) {
        limit = std::min(limit, read_number(root + group + "/" + file, "", HUGE_VAL));
        if (group.find('/') == std::string::npos) return limit;
    }
}

}  // namespace

// Slurm and systemd put a job in a group below the root, and may set the limit at any level above it.
double control_group_limit(const std::string& membership, const std::string& root) {
    std::string unified, memory;  // the group under version 2, and under version 1's memory controller
    std::ifstream file(membership);
    for (std::string line; std::getline(file, line);) {  // number:controllers:group
        const std::size_t first = line.find(':'), second = line.find(':', first + 1);
        if (second == std::string::npos) continue;
        const std::string controllers = "," + line.substr(first + 1, second - first - 1) + ",";
        if (controllers == ",,") unified = line.substr(second + 1);
        if (controllers.find(",memory,") != std::string::npos) memory = line.substr(second + 1);
    }
    return std::min(smallest_limit(root, unified, "memory.max"),
                    smallest_limit(root + "/memory", memory, "memory.limit_in_bytes"));
}

#ifdef _WIN32

namespace {

HMODULE own_module(DWORD flags) {
    static const char marker = 0;
    HMODULE module = nullptr;
    GetModuleHandleExA(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | flags, &marker, &module);
    return module;
}

}  // namespace

long process_id() { return long(GetCurrentProcessId()); }

// getenv reads its C runtime's own copy, which misses what Python or MATLAB set through another runtime.
std::string environment(const char* name) {
    std::string value(GetEnvironmentVariableA(name, nullptr, 0), '\0');
    value.resize(GetEnvironmentVariableA(name, value.data(), DWORD(value.size())));
    return value;
}

Index allowed_cores() {
    DWORD_PTR process = 0, system = 0;
    if (GetProcessAffinityMask(GetCurrentProcess(), &process, &system) && process != 0) {
        return __builtin_popcountll(process);
    }
    return std::max(1u, std::thread::hardware_concurrency());
}

double available_bytes() {
    MEMORYSTATUSEX status{};
    status.dwLength = sizeof status;
    return GlobalMemoryStatusEx(&status) ? double(status.ullAvailPhys) : HUGE_VAL;
}

void prefer_huge_pages(void*, std::size_t) {}
void block_signals() {}
void after_fork(void (*)()) {}

bool may_join_threads_at_unload() {
    own_module(GET_MODULE_HANDLE_EX_FLAG_PIN);
    return false;
}

std::string own_folder() {
    char name[4096];
    const std::string path(
        name, GetModuleFileNameA(own_module(GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT), name, DWORD(sizeof name)));
    return path.substr(0, path.find_last_of("\\/") + 1);
}

void* load_function(const std::string& library, const char* name, std::string& reason) {
    const HMODULE module = LoadLibraryA(library.c_str());
    const FARPROC function = module ? GetProcAddress(module, name) : nullptr;
    if (!function) reason = library + ": Windows error " + std::to_string(GetLastError());
    return reinterpret_cast<void*>(function);
}

#else

namespace {

double headroom(int resource, const char* used_key) {
    rlimit limit{};
    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return HUGE_VAL;
    return double(limit.rlim_cur) - 1024 * read_number("/proc/self/status", used_key, 0);
}

}  // namespace

long process_id() { return getpid(); }

std::string environment(const char* name) {
    const char* value = std::getenv(name);
    return value ? value : "";
}

Index allowed_cores() {
#ifdef __linux__
    cpu_set_t cores;
    if (sched_getaffinity(0, sizeof cores, &cores) == 0) return CPU_COUNT(&cores);
#endif
    return std::max(1u, std::thread::hardware_concurrency());
}

double available_bytes() {
    const double physical = double(sysconf(_SC_PHYS_PAGES)) * double(sysconf(_SC_PAGESIZE));
    return std::min({1024 * read_number("/proc/meminfo", "MemAvailable:", physical / 1024),
                     control_group_limit("/proc/self/cgroup", "/sys/fs/cgroup"), headroom(RLIMIT_AS, "VmSize:"),
                     headroom(RLIMIT_DATA, "VmData:")});
}

void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
    constexpr std::size_t page = 2 << 20;
    // This is only a hint, so a failure is ignored.
    if (std::align(page, page, data, bytes)) madvise(data, bytes / page * page, MADV_HUGEPAGE);
#endif
}

void block_signals() {
    sigset_t signals;
    sigfillset(&signals);
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

void after_fork(void (*handler)()) { pthread_atfork(nullptr, nullptr, handler); }

bool may_join_threads_at_unload() { return true; }

std::string own_folder() {
    Dl_info info{};
    if (!dladdr(reinterpret_cast<void*>(&own_folder), &info) || !info.dli_fname) return {};
    const std::string path = info.dli_fname;
    return path.substr(0, path.rfind('/') + 1);
}

void* load_function(const std::string& library, const char* name, std::string& reason) {
    void* handle = dlopen(library.c_str(), RTLD_NOW | RTLD_LOCAL);
    void* function = handle ? dlsym(handle, name) : nullptr;
    if (!function) reason = dlerror();
    return function;
}

#endif

}  // namespace gofdm::core::platform
