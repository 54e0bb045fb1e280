#include "memory.hpp"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <iomanip>

#include "error.hpp"

namespace gofdm::core {
namespace {

// The number that follows `key` in a text file, or its first number for an empty key.
double read_number(const char* path, const std::string& key, double fallback) {
    std::ifstream file(path);
    for (std::string word; word != key && file >> word;) {
    }
    double value = 0;
    return file >> value ? value : fallback;
}

double headroom(int resource, const char* used_key) {
    rlimit limit{};
    if (getrlimit(resource, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return HUGE_VAL;
    return double(limit.rlim_cur) - 1024 * read_number("/proc/self/status", used_key, 0);
}

}  // namespace

double available_bytes() {
    const double physical = double(sysconf(_SC_PHYS_PAGES)) * double(sysconf(_SC_PAGESIZE));
    return std::min({1024 * read_number("/proc/meminfo", "MemAvailable:", physical / 1024),
                     read_number("/sys/fs/cgroup/memory.max", "", HUGE_VAL),
                     read_number("/sys/fs/cgroup/memory/memory.limit_in_bytes", "", HUGE_VAL),
                     headroom(RLIMIT_AS, "VmSize:"), headroom(RLIMIT_DATA, "VmData:")});
}

void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
    constexpr std::size_t page = 2 << 20;
    // Only advice, so a refusal does not matter.
    if (std::align(page, page, data, bytes)) madvise(data, bytes / page * page, MADV_HUGEPAGE);
#endif
}

void require_memory(double bytes, const char* purpose) {
    if (bytes < 32e6) return;  // not worth reading five files for
    const double available = available_bytes();
    if (bytes > available) {
        fail(Fault::out_of_memory, purpose, " needs about ", std::fixed, std::setprecision(2), bytes / 1e9,
             " GB of memory, and ", std::max(available, 0.0) / 1e9,
             " GB is available; use fewer groups, symbols, subcarriers or doppler_bins, or a smaller fft_size");
    }
}

}  // namespace gofdm::core
