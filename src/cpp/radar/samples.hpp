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
    Index first, count;               // counted from the capture's start
    bool is_last;                     // whether the capture ends with these
    bool swapped = false;             // I and Q, which reading undoes up to a constant phase
    Index channels = 1, channel = 0;  // that are interleaved, and the one that is read
    bool cleaned = false;             // whether a value that is not finite reads as zero
    bool is_grid = false;             // whether these are one frame's (K, M) received pilots, and not its time samples

    Samples of_channel(Index number) const {
        Samples other = *this;
        return other.channel = number, other;
    }
    Samples clean() const {
        Samples other = *this;
        return other.cleaned = true, other;
    }

    Index end() const { return first + count; }

    // Those outside the stretch read as zeros.
    void read(Index from, Index length, std::complex<float>* out) const {
        const Index low = std::clamp(first, from, from + length), high = std::clamp(end(), low, from + length);
        std::fill(out, out + (low - from), 0.0f);
        std::fill(out + (high - from), out + length, 0.0f);
        if (low == high) return;
        float* parts = reinterpret_cast<float*>(out + (low - from));
        const auto copy = [&](const auto* values) {
            values += 2 * ((low - first) * channels + channel);
            if (channels == 1) return void(std::copy_n(values, 2 * (high - low), parts));
            for (Index i = 0; i < high - low; ++i)
                parts[2 * i] = values[2 * i * channels], parts[2 * i + 1] = values[2 * i * channels + 1];
        };
        type == SampleType::cf32 ? copy(static_cast<const float*>(data)) : copy(static_cast<const std::int16_t*>(data));
        for (Index i = 0; cleaned && i < 2 * (high - low); ++i) parts[i] = std::isfinite(parts[i]) ? parts[i] : 0;
        for (Index i = 1; swapped && i < 2 * (high - low); i += 2) parts[i] = -parts[i];
    }
};

// The first sample of a range that is not finite; −1 if there is none.
inline Index first_not_finite(const Samples& samples, Index from, Index to) {
    for (Index i = std::max(from, samples.first); i < std::min(to, samples.end()); ++i) {
        std::complex<float> value;
        samples.read(i, 1, &value);
        if (!std::isfinite(value.real()) || !std::isfinite(value.imag())) return i;
    }
    return -1;
}

}  // namespace gofdm::core::radar
