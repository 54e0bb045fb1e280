#include "channel/repetition.hpp"

#include "filters.hpp"

namespace gofdm::core::channel {
namespace {

constexpr Index min_pulses = 4;
constexpr double rounding = 1e-6;  // of a sample, and of a pilot's amplitude

}  // namespace

Repetition::Repetition(const Scenario& s, const Comb& comb, const Complex* grid, Index groups,
                       const std::vector<Link>& links)
    : symbols(s.symbols), s_(s), weights_(s) {
    double reach = 0;
    for (const Link& link : links) reach = std::max({reach, -link.earliest, link.latest});
    Index each = 1;
    while (each * min_pulses <= s.symbols && !has_even_pulses(comb, each, groups, reach)) ++each;
    if (each * min_pulses > s.symbols) return;
    symbols = each;
    if (!find_codes(grid, groups)) symbols = s.symbols, codes.clear();
}

bool Repetition::has_even_pulses(const Comb& comb, Index each, Index groups, double reach) const {
    const auto prefix = [&](Index k) { return s_.symbol_prefixes.empty() ? s_.cyclic_prefix : s_.symbol_prefixes[k]; };
    const auto start = [&](Index k) { return symbol_start(s_, k) * sample_rate(s_); };
    if (s_.symbols % each != 0) return false;
    for (Index k = each; k < s_.symbols; ++k) {
        const Index first = k % each;
        if (first == 0 && start(k) - start(k - 1) < double(s_.fft_size + prefix(k)) + reach * sample_rate(s_))
            return false;
        if (prefix(k) != prefix(first) || std::abs(start(k) - start(k - first) - start(first)) > rounding) return false;
        for (Index group = 0; group < std::min(groups, s_.index_groups); ++group) {
            if (comb.band.pattern(group, k) != comb.band.pattern(group, first)) return false;
        }
    }
    return true;
}

bool Repetition::find_codes(const Complex* grid, Index groups) {
    const Index length = symbols * s_.subcarriers, pulses = s_.symbols / symbols;
    for (Index group = 0; group < groups; ++group) {
        const Complex *first = grid + group * pulses * length, *taps = filter_of(s_, group);
        const Index top =
            std::max_element(first, first + length, [](Complex a, Complex b) { return power_of(a) < power_of(b); }) -
            first;
        const double bar = rounding * rounding * power_of(first[top]);
        if (!std::isnormal(bar)) return false;
        for (const Complex* pulse = first; pulse < first + pulses * length; pulse += length) {
            const Complex code = codes.emplace_back(pulse[top] / first[top]);
            for (Index i = 0; i < length; ++i) {
                if (power_of(pulse[i] - times(code, first[i])) > bar) return false;
                if (taps && power_of(taps[pulse - first + i] - times(code, taps[i])) > bar) return false;
            }
        }
    }
    return true;
}

double Repetition::energy(Index group, Index symbol, const std::vector<double>& weights) const {
    double sum = 0;
    for (Index k = symbol; k < s_.symbols; k += symbols)
        sum +=
            (weights.empty() ? 1 : weights[k]) * (found() ? std::norm(codes[(group * s_.symbols + k) / symbols]) : 1);
    return sum;
}

void Repetition::terms_of(const Link& link, double shift, Complex* terms) const {
    const Index pulses = s_.symbols / symbols;
    for (Index pulse = 0, k = 0; pulse < pulses; ++pulse) {
        const Complex code =
            codes[link.transmitter * pulses + pulse] * std::conj(codes[link.receiver * pulses + pulse]);
        const Complex term = code * rotation(shift * symbol_start(s_, k));
        for (; k < (pulse + 1) * symbols; ++k) terms[k] = term * (weights_.doppler.empty() ? 1 : weights_.doppler[k]);
    }
}

}  // namespace gofdm::core::channel
