#include "radar/zone.hpp"

#include "links.hpp"

namespace gofdm::core::radar {
namespace {

constexpr double rows_per_cell = 3;  // for the same reason as the columns
constexpr double largest_walk = 1;   // in range cells, that a row leaves unfollowed; without windows that loses 1.2 dB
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

Axis range_axis(const Demodulator<float>& d, Index count, Index oversampling) {
    std::vector<double> weights(d.slots * d.comb.step), places;
    for (Index i = 0; i < d.symbols * d.slots; ++i) weights[d.position(i / d.slots, i % d.slots)] += d.noise_weight(i);
    for (std::size_t i = 0; i < weights.size(); ++i) places.push_back(double(i) / double(d.comb.band.span));
    const double cell = d.cell * double(oversampling);
    return {count, cell, cell * independent_cells(weights, places),
            2 * pi * std::sqrt(d.noise[0].variance) / double(d.size * oversampling)};
}

Axis shift_axis(const Demodulator<float>& d, Index count, double step) {
    std::vector<double> weights(d.symbols), places;
    for (Index i = 0; i < d.symbols * d.slots; ++i) weights[i / d.slots] += d.noise_weight(i);
    for (Index k = 0; k < d.symbols; ++k) places.push_back(d.time(k) * d.doppler_cell);
    const double cell = d.doppler_cell / step;
    return {count, cell, cell * independent_cells(weights, places), 2 * pi * std::sqrt(d.noise[1].variance) * step};
}

Axis rows_of_zone(const Demodulator<float>& d, const Bounds& b) {
    const double steps = 2 * std::ceil(std::min(rows_per_cell * (b.highest - b.lowest) / d.doppler_cell / 2, 1e8));
    return shift_axis(d, Index(steps) + 1, steps > 0 ? (b.highest - b.lowest) / steps : d.doppler_cell);
}

Index tested_columns(const Demodulator<float>& d, const Bounds& b, Index oversampling) {
    const Index period = d.size * oversampling;
    const Index count = Index(std::floor((b.furthest - b.nearest) * double(oversampling) + 1e-9)) + 1;
    return count + oversampling > period ? period : count;
}

Axis columns_of_zone(const Demodulator<float>& d, const Bounds& b, const CfarSettings& settings, Index oversampling) {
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

Zone::Zone(const Demodulator<float>& d, const Bounds& b, const CfarSettings& settings, double columns_per_cell)
    : bounds(b),
      oversampling(Index(std::ceil(columns_per_cell / d.cell))),
      rows(rows_of_zone(d, b)),
      columns(columns_of_zone(d, b, settings, oversampling)),
      row_step(d.doppler_cell / rows.cell),
      tested(tested_columns(d, b, oversampling)),
      cfar(rows, columns, tested, settings),
      first_delay_(Index(std::ceil(b.nearest * double(oversampling)))) {
    const std::vector<double> shifts = channel::evenly(b.lowest, b.highest, rows.count);
    const double cells = std::abs(d.walk_at(b.highest - b.lowest)) / 2 / d.doppler_cell / d.cell;
    const Index bands = std::min(Index(std::ceil(cells / largest_walk)) | 1, rows.count);
    for (Index band = 0; band < bands; ++band) {
        const std::vector<double> own(shifts.begin() + band * rows.count / bands,
                                      shifts.begin() + (band + 1) * rows.count / bands);
        mappers_.emplace_back(d, channel::MapAxes{first_delay_, columns.count, oversampling, own},
                              d.walk_at((own[0] + own.back()) / 2));
    }
}

void Zone::form(const Products& layers, Products& map) {
    map.resize(rows.count * columns.count);
    std::complex<float>* out = map.data();
    for (Mapper<float>& each : mappers_) each.form(layers, out), out += each.axes.bins() * columns.count;
}

void Zone::form(const Products& layers, Products& map, std::vector<float>& powers) {
    form(layers, map);
    powers.resize(map.size());
    for (std::size_t i = 0; i < map.size(); ++i) powers[i] = power_of(map[i]);
}

Index Zone::column(double at) const {
    const Index place = std::llround(at * double(oversampling)) - first_delay_;
    return columns.cyclic ? wrap(place, tested) : std::clamp<Index>(place, 0, tested - 1);
}

Index Zone::row(double at) const {
    return std::clamp<Index>(std::llround((at - bounds.lowest) / row_step), 0, rows.count - 1);
}

}  // namespace gofdm::core::radar
