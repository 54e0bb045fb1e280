#include "channel/arrival_model.hpp"

#include <algorithm>
#include <cmath>

#include "filters.hpp"
#include "links.hpp"

namespace gofdm::core::channel {
namespace {

constexpr double rounding = 1e-6;  // of a sample

// With six bins per Doppler cell, a peak is underestimated by at most 0.1 dB.
MapAxes axes_of(const Scenario& s) {
    const double top = top_doppler(s), seconds = symbol_start(s, s.symbols - 1) + 1 / s.subcarrier_spacing;
    const double bins = top == 0 ? 1 : std::ceil(12 * top * seconds) + 9, delays = double(last_map_delay(s) + 1);
    require_memory(
        8 * bins * double(s.symbols) + 48 * double(cpu::usable_threads(0)) * (bins + double(s.symbols)) * delays,
        "the maps of these links");
    return {0, Index(delays), 1, evenly(-top, top, Index(bins))};
}

}  // namespace

ArrivalModel::ArrivalModel(const Scenario& scenario, const Complex* grid, Index group_count,
                           const std::vector<Link>& wanted)
    : s(scenario),
      links(wanted),
      groups(group_count),
      comb(s),
      axes(axes_of(s)),
      repetition(s, comb, grid, groups, links),
      symbols(repetition.symbols),
      points(convolution_points(comb.length, 8 * comb.length)),
      lobe_delay(double(first_sidelobe(s))),
      lobe_shift(first_doppler_sidelobe(s)),
      grid_(grid),
      weights_(s) {
    require_memory(16.0 * double(groups + cpu::usable_threads(0)) * double(symbols) * double(points + comb.length),
                   "the maps of these links");
    for (Index k = 0; k < symbols; ++k) starts_.push_back(symbol_start(s, k) * sample_rate(s));
    // An FFT window overlaps several symbols only if it spans the gap from the end of the first to the start of the
    // last.
    for (Index first = 0; first < symbols; ++first) {
        for (Index last = first + most_overlaps; last < symbols; ++last) {
            if (starts_[last] - prefix(last) - starts_[first] > 2 * double(s.fft_size) - 0.5) break;
            most_overlaps = last - first + 1;
        }
    }
}

void ArrivalModel::scale(Index group, Complex* unit, Complex* filter) const {
    const Complex* values = grid_ + group * s.symbols * s.subcarriers;
    const Complex* taps = filter_of(s, group);
    const Index count = s.subcarriers;
    // For a frame of repeated pulses, the Doppler window is applied with the slow-time codes instead.
    const auto weight = [&](Index k, Index m) {
        const Index position = comb.band.position(group, k, m);
        return !repetition.found() ? weights_(k, position) : weights_.range.empty() ? 1 : weights_.range[position];
    };
    double largest = 0, gain = 0;
    for (Index i = 0; i < symbols * count; ++i)
        largest = std::max({largest, std::abs(values[i].real()), std::abs(values[i].imag())});
    for (Index k = 0; k < symbols; ++k) {
        const double repeats = repetition.found() ? repetition.energy(group, k, weights_.doppler) : 1;
        for (Index m = 0; m < count; ++m) gain += repeats * weight(k, m) * std::norm(values[k * count + m] / largest);
    }
    for (Complex* rows : {unit, filter}) std::fill_n(rows, rows ? symbols * comb.length : 0, 0.0);
    for (Index k = 0; k < symbols; ++k) {
        for (Index m = 0; m < count; ++m) {
            const Index at = k * comb.length + comb.slot(group, k, m);
            const Complex value = values[k * count + m] / largest / std::sqrt(gain);
            if (unit) unit[at] = value;
            if (filter)
                filter[at] = weight(k, m) * std::conj(taps ? taps[k * count + m] / largest / std::sqrt(gain) : value);
        }
    }
}

void ArrivalModel::find_overlaps(const Link& link, double delay, std::vector<Overlap>& overlaps) const {
    const double n = double(s.fft_size);
    const auto sample = [n](double place) { return Index(std::clamp(std::ceil(place - rounding), 0.0, n)); };
    overlaps.clear();
    for (Index body = 0; body < symbols; ++body) {
        const double place = starts_[body] - delay;
        Index symbol = std::lower_bound(starts_.begin(), starts_.end(), place - n) - starts_.begin();
        for (; symbol < symbols && starts_[symbol] < place + 2 * n; ++symbol) {
            const double lead = starts_[body] - starts_[symbol] - delay;
            const Index first = sample(-prefix(symbol) - lead), last = sample(n - lead);
            if (first >= last) continue;
            overlaps.push_back({body, symbol, first, last, comb.offset(link.transmitter, symbol),
                                comb.offset(link.receiver, body), lead});
        }
    }
}

template <class Level>
void ArrivalModel::take_peak(const Link& link, Index row, const Level* levels, Peak& found) const {
    const double cell_shift = row_shift(row, found.shift);
    const bool in_lobe = link.is_echo() && row < axes.bins() && std::abs(cell_shift - found.shift) < lobe_shift;
    auto best_peak = Level(std::sqrt(found.power));
    int above = 0;
    for (Index i = 0; i < axes.delays; ++i) above += levels[i] > best_peak;
    for (Index i = 0; above > 0 && i < axes.delays; ++i) {
        if (!(levels[i] > best_peak)) continue;
        if (in_lobe && std::abs(std::remainder(double(i) - found.delay, double(s.fft_size))) < lobe_delay) continue;
        best_peak = levels[i];
        found = {double(best_peak) * best_peak, found.delay, found.shift, double(i), cell_shift};
    }
}

template void ArrivalModel::take_peak(const Link&, Index, const float*, Peak&) const;
template void ArrivalModel::take_peak(const Link&, Index, const double*, Peak&) const;

}  // namespace gofdm::core::channel
