// A stretch of a capture, as it lies in a file or comes from a radio.
#pragma once

#include <algorithm>
#include <complex>

#include "error.hpp"
#include "types.hpp"

namespace gofdm::core::radar {

enum class SampleType { cf32, ci16 };

struct Samples {
    const void* data;  // real and imaginary parts in turn
    SampleType type;
    Index first, count;    // counted from the capture's start
    bool is_last;          // whether the capture ends with these
    bool swapped = false;  // I and Q, which reading undoes up to a constant phase

    Index end() const { return first + count; }

    // Those outside the stretch read as zeros.
    void read(Index from, Index length, std::complex<float>* out) const {
        const Index low = std::clamp(first, from, from + length), high = std::clamp(end(), low, from + length);
        std::fill(out, out + (low - from), 0.0f);
        std::fill(out + (high - from), out + length, 0.0f);
        if (low == high) return;
        float* parts = reinterpret_cast<float*>(out + (low - from));
        if (type == SampleType::cf32) {
            std::copy_n(static_cast<const float*>(data) + 2 * (low - first), 2 * (high - low), parts);
        } else {
            std::copy_n(static_cast<const std::int16_t*>(data) + 2 * (low - first), 2 * (high - low), parts);
        }
        for (Index i = 1; swapped && i < 2 * (high - low); i += 2) parts[i] = -parts[i];
    }
};

// Throws, naming the first sample of a range that is not finite, if there is one.
inline void require_finite(const Samples& samples, Index from, Index to) {
    for (Index i = std::max(from, samples.first); i < std::min(to, samples.end()); ++i) {
        std::complex<float> value;
        samples.read(i, 1, &value);
        require(std::isfinite(value.real()) && std::isfinite(value.imag()), "sample[", i, "] is ", value,
                "; every value must be finite");
    }
}

}  // namespace gofdm::core::radar
