// A frame as equal pulses: runs of symbols with the same bins and the same spacing.
#pragma once

#include "radar/demodulator.hpp"

namespace gofdm::core::radar {

struct Pulses {
    explicit Pulses(const Demodulator<float>& d) : each(d.symbols) {
        // Symbols in a row are one pulse. Where all are in a row, any number that the values repeat at will do.
        for (Index length = d.symbols / 2; length > 0; --length) {
            if (d.symbols % length != 0 || !are_equal(d, length)) continue;
            if (const bool same = length <= d.symbols / min_repeats && have_one_sequence(d, length); same || !repeat)
                each = length, repeat = same;
        }
        regular = d.symbols / each >= min_repeats;
        if (!regular) each = 1;
        count = d.symbols / each;
    }

    Index count, each;    // pulses, and symbols in one
    bool repeat = false;  // whether they differ in nothing but a phase for each symbol
    bool regular;         // false if the frame has too few equal pulses, and each symbol then counts as one

private:
    static constexpr Index min_repeats = 4;
    static constexpr double unevenness = 0.04;  // of a symbol, as NR's longer prefix makes it

    static bool are_equal(const Demodulator<float>& d, Index length) {
        const double symbol = 1 / d.scenario.subcarrier_spacing;
        Index gaps = 0;
        for (Index k = length; k < d.symbols; ++k) {
            const Index first = k % length;
            if (d.comb.offset(0, k) != d.comb.offset(0, first) || d.counts[k] != d.counts[first] ||
                std::abs(d.time(k) - d.time(k - first) - d.time(first)) > unevenness * symbol)
                return false;
            gaps += first == 0 && d.time(k) - d.time(k - 1) >= 2 * symbol;
        }
        return gaps == 0 || gaps == d.symbols / length - 1;
    }

    static bool have_one_sequence(const Demodulator<float>& d, Index length) {
        for (Index k = length; k < d.symbols; ++k) {
            std::complex<double> sum;
            double own = 0, other = 0;
            for (Index at = k * d.slots, first = k % length * d.slots; at < (k + 1) * d.slots; ++at, ++first) {
                sum += times(d.pilots[at], std::conj(d.pilots[first]));
                own += d.powers[at], other += d.powers[first];
            }
            if (own + other - 2 * std::abs(sum) > 1e-6 * own) return false;
        }
        return true;
    }
};

}  // namespace gofdm::core::radar
