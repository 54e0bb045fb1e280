// The tables of a route on the device. They do not depend on the number of designs.
#pragma once

#include <algorithm>
#include <numeric>

#include "cpu/responses.hpp"
#include "device.cuh"
#include "sorting.hpp"

namespace gofdm::core::cuda {

template <class T>
std::vector<Complex<T>> rounded(const std::vector<std::complex<double>>& values) {
    std::vector<Complex<T>> result;
    for (const auto value : values) result.push_back({T(value.real()), T(value.imag())});
    return result;
}

template <class Value, class Entry>
std::vector<Value> tabulate(Index size, const Entry& entry) {
    std::vector<Value> values;
    for (Index i = 0; i < size; ++i) values.push_back(entry(i));
    return values;
}

// See zone.hpp. `cells` is 0 for a level that transforms the whole period.
template <class T>
struct Zone {
    Index cells, reach, period, width, first_node, nodes;
    const T *tapers, *taps;
    const Index* starts;
    const Index* first_cells;  // for each node, the first cell whose taps reach it or lie beyond it
    const Complex<T>* ramps;
};

template <class T>
class ZoneBuffers {
public:
    explicit ZoneBuffers(const ZoneSizes& sizes) : ZoneBuffers(sizes, ZoneTables(sizes)) {}

    Zone<T> view() const {
        const ZoneSizes& z = sizes_;
        return {z.cells(),    z.reach,        z.period,     z.width,        z.first_node,
                z.nodes,      tapers_.data(), taps_.data(), starts_.data(), first_cells_.data(),
                ramps_.data()};
    }

private:
    ZoneBuffers(const ZoneSizes& z, const ZoneTables& made)
        : sizes_(z),
          tapers_(std::vector<T>(made.tapers.begin(), made.tapers.end())),
          taps_(std::vector<T>(made.taps.begin(), made.taps.end())),
          starts_(made.starts),
          first_cells_(tabulate<Index>(
              z.nodes,
              [&](Index node) {
                  return std::upper_bound(made.starts.begin(), made.starts.end(), node - z.width) - made.starts.begin();
              })),
          ramps_(rounded<T>(made.ramps)) {}

    const ZoneSizes sizes_;
    DeviceBuffer<T> tapers_, taps_;
    DeviceBuffer<Index> starts_, first_cells_;
    DeviceBuffer<Complex<T>> ramps_;
};

// The entries from 0 to `count`, listed under key(entry).
class ListBuffers {
public:
    template <class Key>
    ListBuffers(Index keys, std::size_t count, const Key& key) : starts_(keys + 1), entries_(Index(count)) {
        std::vector<Entry> starts(keys + 1), entries(count);
        for (std::size_t i = 0; i < count; ++i) ++starts[key(i) + 1];
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        starts_.upload(starts, nullptr);
        for (std::size_t i = 0; i < count; ++i) entries[starts[key(i)]++] = Entry(i);
        entries_.upload(entries, nullptr);
    }

    Lists view() const { return {starts_.data(), entries_.data()}; }

private:
    DeviceBuffer<Entry> starts_, entries_;
};

// One level's rows, and which of them each gradient gathers.
template <class T>
struct LevelTables {
    LevelTables(const Route& route, const PairTables& t, const std::vector<Pair>& rows, const RowCells& row_cells)
        : count(Index(rows.size())),
          cells(row_cells),
          pairs(rows),
          by_arrival(t.copy_step, rows.size(), [&](std::size_t i) { return rows[i].arrival; }),
          by_receiver(route.groups, rows.size(), [&](std::size_t i) { return rows[i].receiver; }),
          // The key after the last edge has the rows with none.
          by_edge(Index(t.edges.size()) + 1, t.edges.empty() ? 0 : rows.size(), [&](std::size_t i) {
              const Entry edge = t.views[rows[i].view].edge;
              return edge < 0 ? Entry(t.edges.size()) : edge;
          }) {
        if (cells.zone) zone.emplace(*cells.zone);
    }

    const Index count;
    const RowCells cells;
    DeviceBuffer<Pair> pairs;
    ListBuffers by_arrival, by_receiver, by_edge;
    std::optional<ZoneBuffers<T>> zone;
};

template <class T>
struct Tables {
    using Exact = std::vector<std::complex<double>>;

    Tables(const Scenario& s, const Route& route, const PairTables& pairs, const PlanOptions& options)
        : autos(route, pairs, pairs.autos, route.auto_cells),
          crosses(route, pairs, pairs.crosses, route.cross_cells),
          arrivals(pairs.arrivals),
          views(pairs.views),
          edges(pairs.edges),
          sent(route.groups, pairs.arrivals.size(), [&](std::size_t i) { return pairs.arrivals[i].transmitter; }),
          edges_of(route.groups, pairs.edges.size(), [&](std::size_t i) { return pairs.edges[i].transmitter; }),
          edge_weights(cpu::edge_weights(s, route, pairs)),
          subcarrier_at(subcarriers_by_slot(s, route)),
          offsets(route.offsets),
          class_starts(tabulate<Index>(route.spread() + 1,
                                       [&](Index offset) {
                                           return std::count_if(route.offsets.begin(), route.offsets.end(),
                                                                [&](Index own) { return own < offset; });
                                       })),
          class_symbols(symbols_by_offset(route)),
          weights(weights_by_slot(s, route)),
          mixing(rounded<T>(route.split ? core::mixing(s, route) : Exact{})),
          responses(rounded<T>(cpu::frequency_responses(s, route, pairs))),
          phases(rounded<T>(tabulate<std::complex<double>>(
              Index(pairs.responses.size()) * s.symbols,
              [&](Index i) { return cpu::arrival_phase(s, pairs.responses[i / s.symbols], i % s.symbols); }))),
          ramps(rounded<T>(tabulate<std::complex<double>>(
              Index(pairs.views.size()) * route.row_span,
              [&](Index i) { return rotation(-pairs.views[i / route.row_span].turns * double(i % route.row_span)); }))),
          existing(rounded<T>(fixed_groups(s, options))) {}

    LevelTables<T> autos, crosses;
    DeviceBuffer<Arrival> arrivals;
    DeviceBuffer<View> views;
    DeviceBuffer<Edge> edges;
    ListBuffers sent, edges_of;  // each group's arrivals and edges
    DeviceBuffer<double> edge_weights;
    DeviceBuffer<Index> subcarrier_at, offsets, class_starts, class_symbols;
    DeviceBuffer<T> weights;
    DeviceBuffer<Complex<T>> mixing, responses, phases, ramps, existing;

private:
    static std::vector<Index> subcarriers_by_slot(const Scenario& s, const Route& route) {
        std::vector<Index> subcarriers(s.index_groups * s.symbols * route.length, -1);
        for (Index row = 0; row < s.index_groups * s.symbols; ++row) {
            for (Index m = 0; m < s.subcarriers; ++m)
                subcarriers[row * route.length + route.slot(row / s.symbols, row % s.symbols, m)] = m;
        }
        return subcarriers;
    }

    static std::vector<Index> symbols_by_offset(const Route& route) {
        auto symbols = tabulate<Index>(Index(route.offsets.size()), [](Index k) { return k; });
        sort_stably(symbols.begin(), symbols.end(),
                    [&](Index a, Index b) { return route.offsets[a] < route.offsets[b]; });
        return symbols;
    }

    static std::vector<T> weights_by_slot(const Scenario& s, const Route& route) {
        const Weights weights(s);
        return tabulate<T>(weights.flat() ? 0 : s.index_groups * s.symbols * route.length, [&](Index i) {
            const Index row = i / route.length, k = row % s.symbols,
                        position = route.band_position(row / s.symbols, k, i % route.length);
            return position >= 0 && position < route.band.span ? T(weights(k, position)) : T(0);
        });
    }
};

}  // namespace gofdm::core::cuda
