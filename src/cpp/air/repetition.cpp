#include "air/repetition.hpp"

namespace gofdm::core::air {
namespace {

constexpr Index least_pulses = 4;
constexpr double rounding = 1e-6;  // of a sample, and of a pilot's amplitude

}  // namespace

Repetition::Repetition(const Scenario& s, const Comb& comb, const Complex* grid, Index groups,
                       const std::vector<Link>& links, const std::vector<double>& shifts)
    : symbols(s.symbols), s_(s), weights_(s) {
    double reach = 0;
    for (const Link& link : links) reach = std::max({reach, -link.earliest, link.latest});
    Index each = 1;
    while (each * least_pulses <= s.symbols && !has_even_pulses(comb, each, groups, reach)) ++each;
    if (each * least_pulses > s.symbols) return;
    symbols = each;
    if (!find_codes(grid, groups)) {
        symbols = s.symbols, codes_.clear();
        return;
    }
    for (const double shift : shifts) {
        for (Index k = 0; k < s.symbols; ++k) turns_.push_back(rotation(-shift * symbol_start(s, k)));
    }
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
            for (Index m = 0; m < s_.subcarriers; ++m) {
                if (comb.band.position(group, k, m) != comb.band.position(group, first, m)) return false;
            }
        }
    }
    return true;
}

bool Repetition::find_codes(const Complex* grid, Index groups) {
    const Index length = symbols * s_.subcarriers, pulses = s_.symbols / symbols;
    for (Index group = 0; group < groups; ++group) {
        const Complex* first = grid + group * pulses * length;
        const Index top = std::max_element(first, first + length,
                                           [](Complex a, Complex b) { return cpu::power_of(a) < cpu::power_of(b); }) -
                          first;
        const double bar = rounding * rounding * cpu::power_of(first[top]);
        if (!std::isnormal(bar)) return false;
        for (const Complex* pulse = first; pulse < first + pulses * length; pulse += length) {
            const Complex code = codes_.emplace_back(pulse[top] / first[top]);
            for (Index i = 0; i < length; ++i) {
                if (cpu::power_of(pulse[i] - cpu::times(code, first[i])) > bar) return false;
            }
        }
    }
    return true;
}

double Repetition::weight(Index group, Index symbol) const {
    double sum = 0;
    for (Index k = symbol; k < s_.symbols; k += symbols)
        sum += (weights_.doppler.empty() ? 1 : weights_.doppler[k]) *
               std::norm(codes_[(group * s_.symbols + k) / symbols]);
    return sum;
}

void Repetition::terms_of(const Link& link, double shift, std::vector<Complex>& terms) const {
    terms.resize(s_.symbols);
    for (Index k = 0; k < s_.symbols; ++k) {
        const Complex code = codes_[(link.transmitter * s_.symbols + k) / symbols] *
                             std::conj(codes_[(link.receiver * s_.symbols + k) / symbols]);
        terms[k] = code * rotation(shift * symbol_start(s_, k - k % symbols)) *
                   (weights_.doppler.empty() ? 1 : weights_.doppler[k]);
    }
}

void Repetition::factors(const std::vector<Complex>& terms, Index row, double other, Complex* out) const {
    std::fill_n(out, symbols, 0.0);
    for (Index first = 0; first < s_.symbols; first += symbols) {
        for (Index k = first; k < first + symbols; ++k)
            out[k - first] +=
                cpu::times(terms[k], row < 0 ? rotation(-other * symbol_start(s_, k)) : turns_[row * s_.symbols + k]);
    }
}

}  // namespace gofdm::core::air
