#include "memory.hpp"

#include <algorithm>
#include <iomanip>

#include "error.hpp"

namespace gofdm::core {

void require_memory(double bytes, const char* purpose) {
    if (bytes < 32e6) return;  // too small to justify reading the system's limits from several files
    const double available = platform::available_bytes();
    if (bytes > available) {
        fail(Fault::out_of_memory, purpose, " needs about ", std::fixed, std::setprecision(2), bytes / 1e9,
             " GB of memory, and ", std::max(available, 0.0) / 1e9,
             " GB is available; use fewer groups, symbols, subcarriers or doppler_bins, or a smaller fft_size");
    }
}

}  // namespace gofdm::core
