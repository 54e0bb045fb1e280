#include "channel/repeated_map.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

#include "cpu/dispatch.hpp"

namespace gofdm::core::channel {
namespace {

// Non-negative floats sort like their bit patterns, and a compiler can vectorise the maximum of integers.
float largest(const float* values, Index count) {
    std::int32_t most = 0, bits = 0;
    for (Index i = 0; i < count; ++i) std::memcpy(&bits, values + i, sizeof bits), most = std::max(most, bits);
    float found = 0;
    std::memcpy(&found, &most, sizeof found);
    return found;
}

}  // namespace

RepeatedMap::RepeatedMap(const ArrivalModel& model, Index threads)
    : m_(model), pulses_(m_.s.symbols / m_.symbols), pulse_turns_(2 * pulses_ * m_.axes.bins()), scratch_(threads) {
    const Index bins = m_.axes.bins(), rows = bins + m_.lobe_rows;
    for (Index row = 0; row < bins; ++row) {
        const auto turn = [&](Index k) { return rotation(-m_.axes.shifts[row] * symbol_start(m_.s, k)); };
        for (Index k = 0; k < m_.symbols; ++k) symbol_turns_.push_back(turn(k));
        for (Index pulse = 0; pulse < pulses_; ++pulse) {
            const Complex value = turn(pulse * m_.symbols);
            pulse_turns_[2 * pulse * bins + row] = float(value.real());
            pulse_turns_[(2 * pulse + 1) * bins + row] = float(value.imag());
        }
    }
    for (Scratch& own : scratch_) {
        own.terms.resize(m_.s.symbols), own.factors.resize(rows * m_.symbols);
        own.squares.resize(rows), own.peaks.resize(rows), own.order.resize(rows);
        own.profiles.resize(4 * m_.symbols * m_.axes.delays), own.sums.resize(3 * std::max(m_.axes.delays, bins));
        own.weights.resize(2 * std::max(pulses_, m_.symbols));
    }
}

void RepeatedMap::add_part(const Complex* profiles, Index slot) {
    Scratch& own = scratch_[slot];
    const Index delays = m_.axes.delays;
    float *real = &own.profiles[own.parts++ * 2 * m_.symbols * delays], *squares = own.sums.data();
    std::fill_n(squares, delays, 0.0f);
    for (Index k = 0; k < m_.symbols; ++k, profiles += delays, real += 2 * delays) {
        float* imaginary = real + delays;
        for (Index i = 0; i < delays; ++i)
            real[i] = float(profiles[i].real()), imaginary[i] = float(profiles[i].imag());
        for (Index i = 0; i < delays; ++i) squares[i] += real[i] * real[i] + imaginary[i] * imaginary[i];
    }
    own.longest += std::sqrt(largest(squares, delays));
}

// Leaves Σi factors[i·step]·rows[i] in `own.sums`. Each row is `length` real parts, and then as many imaginary ones.
void RepeatedMap::multiply(const Complex* factors, Index step, const float* rows, Index count, Index length,
                           Scratch& own) const {
    for (const bool imaginary : {false, true}) {
        for (Index i = 0; i < count; ++i) {
            const Complex factor = factors[i * step];
            own.weights[2 * i] = imaginary ? factor.imag() : factor.real();
            own.weights[2 * i + 1] = imaginary ? factor.real() : -factor.imag();
        }
        cpu::instruction_set().arrays.combine(rows, 0, rows, length, own.weights.data(), 2 * count,
                                              &own.sums[imaginary * length], length);
    }
}

void RepeatedMap::find_factors(const Link& link, double shift, Scratch& own) const {
    const Index bins = m_.axes.bins(), symbols = m_.symbols;
    own.link = &link, own.shift = shift;
    m_.repetition.terms_of(link, shift, own.terms.data());
    std::fill(own.factors.begin(), own.factors.end(), 0.0);
    for (Index k = 0; k < symbols; ++k) {
        multiply(&own.terms[k], symbols, pulse_turns_.data(), pulses_, bins, own);
        for (Index row = 0, at = k; row < bins; ++row, at += symbols)
            own.factors[at] = times(Complex(own.sums[row], own.sums[bins + row]), symbol_turns_[at]);
    }
    for (Index row = bins; row < m_.rows(link); ++row) {
        const double edge = m_.row_shift(row, shift);
        for (Index k = 0; m_.in_zone(edge) && k < m_.s.symbols; ++k)
            own.factors[row * symbols + k % symbols] += times(own.terms[k], rotation(-edge * symbol_start(m_.s, k)));
    }
    std::fill(own.squares.begin(), own.squares.end(), 0.0);
    for (Index row = 0; row < m_.rows(link); ++row) {
        for (Index k = 0; k < symbols; ++k) own.squares[row] += power_of(own.factors[row * symbols + k]);
    }
    std::iota(own.order.begin(), own.order.end(), 0);
    std::sort(own.order.begin(), own.order.end(), [&](Index a, Index b) { return own.squares[a] > own.squares[b]; });
}

// Bounds a row's peak by the nearest computed row on each side, whose factors are the most nearly parallel to its own.
bool RepeatedMap::is_below(Index row, double best_peak, const Scratch& own) const {
    for (const Index way : {-1, 1}) {
        Index known = row + way;
        while (known >= 0 && known < Index(own.peaks.size()) && own.peaks[known] < 0) known += way;
        if (known < 0 || known == Index(own.peaks.size())) continue;
        Complex product;
        for (Index k = 0; k < m_.symbols; ++k)
            product += times(own.factors[row * m_.symbols + k], std::conj(own.factors[known * m_.symbols + k]));
        const double along = power_of(product) / own.squares[known];
        const double rest = std::sqrt(std::max(own.squares[row] - along, 0.0));
        if (std::sqrt(along / own.squares[known]) * own.peaks[known] + rest * own.longest <= best_peak) return true;
    }
    return false;
}

void RepeatedMap::find_peak(const Link& link, Peak& found, Index slot) {
    Scratch& own = scratch_[slot];
    const Index delays = m_.axes.delays, symbols = m_.symbols;
    if (own.link != &link || own.shift != found.shift) find_factors(link, found.shift, own);
    std::fill(own.peaks.begin(), own.peaks.end(), -1.0);
    float *real = own.sums.data(), *imaginary = real + delays, *levels = imaginary + delays;
    for (const Index row : own.order) {
        if (own.squares[row] * own.longest * own.longest <= found.power) break;
        if (is_below(row, std::sqrt(found.power), own)) continue;
        std::fill_n(levels, delays, 0.0f);
        for (Index part = 0; part < own.parts; ++part) {
            multiply(&own.factors[row * symbols], 1, &own.profiles[part * 2 * symbols * delays], symbols, delays, own);
            for (Index i = 0; i < delays; ++i) levels[i] += std::sqrt(real[i] * real[i] + imaginary[i] * imaginary[i]);
        }
        own.peaks[row] = largest(levels, delays);
        m_.take_peak(link, row, levels, found);
    }
    own.parts = 0, own.longest = 0;
}

}  // namespace gofdm::core::channel
