#include "radar/zone.hpp"

#include "links.hpp"

namespace gofdm::core::radar {
namespace {

constexpr double rows_per_cell = 3;  // for the same reason as the columns
constexpr double alike = 0.04;       // the correlation of two cells' powers below which they count as independent

// The least distance, in quarters of a resolution cell from one cell up, at which the noise is independent.
// `places` are in turns for each cell of distance.
double independent_cells(const std::vector<double>& weights, const std::vector<double>& places) {
    double cells = 1;
    for (; cells < 8; cells += 0.25) {
        std::complex<double> sum;
        double total = 0;
        for (std::size_t i = 0; i < weights.size(); ++i)
            sum += weights[i] * rotation(cells * places[i]), total += weights[i];
        if (std::norm(sum) < alike * total * total) break;
    }
    return cells;
}

template <class T>
Axis rows_of_zone(const Demodulator<T>& d, const Bounds& b) {
    const double steps = 2 * std::ceil(std::min(rows_per_cell * (b.highest - b.lowest) / d.doppler_cell / 2, 1e8));
    return shift_axis(d, Index(steps) + 1, steps > 0 ? (b.highest - b.lowest) / steps : d.doppler_cell);
}

template <class T>
Index tested_columns(const Demodulator<T>& d, const Bounds& b, Index oversampling) {
    const Index period = d.size * oversampling;
    const Index count = Index(std::floor((b.furthest - b.nearest) * double(oversampling) + 1e-9)) + 1;
    return count + oversampling > period ? period : count;
}

template <class T>
Axis columns_of_zone(const Demodulator<T>& d, const Bounds& b, const CfarSettings& settings, Index oversampling) {
    const Index period = d.size * oversampling, tested = tested_columns(d, b, oversampling);
    Axis axis = range_axis(d, tested, oversampling);
    axis.count = std::min(std::max(tested, Cfar::least_columns(axis.cell, axis.independent, settings)), period);
    axis.cyclic = tested == period;
    return axis;
}

}  // namespace

Bounds scenario_bounds(const Scenario& s) {
    const Index unambiguous = s.fft_size / channel::Comb(s).step;
    const double top = std::max(s.max_doppler, 0.0);
    return {0, double(s.max_delay || s.subcarriers == 1 ? last_map_delay(s) : unambiguous - 1), -top, top};
}

template <class T>
Axis range_axis(const Demodulator<T>& d, Index count, Index oversampling) {
    std::vector<double> weights(d.slots * d.comb.step), places;
    for (Index i = 0; i < d.symbols * d.slots; ++i) weights[d.position(i / d.slots, i % d.slots)] += d.noise_weight(i);
    for (std::size_t i = 0; i < weights.size(); ++i) places.push_back(double(i) / double(d.comb.band.span));
    const double cell = d.cell * double(oversampling);
    return {count, cell, cell * independent_cells(weights, places),
            2 * pi * std::sqrt(d.noise[0].variance) / double(d.size * oversampling)};
}

template <class T>
Axis shift_axis(const Demodulator<T>& d, Index count, double step) {
    std::vector<double> weights(d.symbols), places;
    for (Index i = 0; i < d.symbols * d.slots; ++i) weights[i / d.slots] += d.noise_weight(i);
    for (Index k = 0; k < d.symbols; ++k) places.push_back(d.time(k) * d.doppler_cell);
    const double cell = d.doppler_cell / step;
    return {count, cell, cell * independent_cells(weights, places), 2 * pi * std::sqrt(d.noise[1].variance) * step};
}

template <class T>
Zone<T>::Zone(const Demodulator<T>& d, const Bounds& b, const CfarSettings& settings, double columns_per_cell)
    : bounds(b),
      oversampling(Index(std::ceil(columns_per_cell / d.cell))),
      rows(rows_of_zone(d, b)),
      columns(columns_of_zone(d, b, settings, oversampling)),
      row_step(d.doppler_cell / rows.cell),
      tested(tested_columns(d, b, oversampling)),
      cfar(rows, columns, tested, settings),
      mapper_(d, {Index(std::ceil(b.nearest * double(oversampling))), columns.count, oversampling,
                  channel::evenly(b.lowest, b.highest, rows.count)}) {}

template <class T>
void Zone<T>::form(const std::vector<std::complex<T>>& layers, std::vector<std::complex<T>>& map,
                   std::vector<float>& powers) {
    mapper_.form(layers, map);
    powers.resize(map.size());
    for (std::size_t i = 0; i < map.size(); ++i) powers[i] = float(power_of(map[i]));
}

template <class T>
Index Zone<T>::column(double at) const {
    const Index place = std::llround(at * double(oversampling)) - axes().first_delay;
    return columns.cyclic ? wrap(place, tested) : std::clamp<Index>(place, 0, tested - 1);
}

template <class T>
Index Zone<T>::row(double at) const {
    return std::clamp<Index>(std::llround((at - bounds.lowest) / row_step), 0, rows.count - 1);
}

template class Zone<float>;
template class Zone<double>;
template Axis range_axis(const Demodulator<double>&, Index, Index);
template Axis shift_axis(const Demodulator<double>&, Index, double);
template Axis range_axis(const Demodulator<float>&, Index, Index);
template Axis shift_axis(const Demodulator<float>&, Index, double);

}  // namespace gofdm::core::radar
