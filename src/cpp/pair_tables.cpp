#include "pair_tables.hpp"

#include <limits>
#include <map>

#include "error.hpp"

namespace gofdm::core {
namespace {

// Adds a value to a table unless an equal key has added it already, and returns its entry.
template <class Key, class Value>
Entry entry_of(std::map<Key, Entry>& known, const Key& key, std::vector<Value>& table, const Value& value) {
    const auto [place, is_new] = known.try_emplace(key, Entry(table.size()));
    if (is_new) table.push_back(value);
    return place->second;
}

// Lists the cross-AF's pairs in one Doppler bin. Each new group is paired with the new groups that follow it
// cyclically, and then with the existing ones. With `half`, each unordered pair is listed once.
template <class Add>
void for_each_cross_pair(const Route& route, Pairing pairing, bool half, Index bin, const Add& add) {
    const Index own = route.own_groups;
    const bool late_if_ahead = staggers(pairing) && bin % 2 == 1;
    const bool late_if_behind = staggers(pairing) && (route.bins - 1 - bin) % 2 == 0;
    for (Index p = 0; p < own; ++p) {
        const Index ahead = (own - 1) / 2 + (own % 2 == 0 && p < own / 2);
        const Index met = pairing == Pairing::existing ? 0 : half ? ahead : own - 1;
        for (Index step = 1; step <= met; ++step)
            add(p, (p + step) % own, step <= ahead ? late_if_ahead : late_if_behind);
        if (route.has_filters() && pairing != Pairing::existing) continue;
        for (Index q = own; q < route.senders; ++q) add(p, q, late_if_ahead);
    }
    for (Index p = own; !half && p < route.senders; ++p) {
        for (Index q = 0; q < own; ++q) add(p, q, late_if_behind);
    }
}

void tabulate_periodic(const Scenario& s, const Route& route, Pairing pairing, PairTables& t) {
    for (Index copy = 0; copy < route.copies; ++copy) {
        t.responses.push_back({route.split ? copy : -1, route.split ? 0 : doppler(s, copy, route.bins), 0, 0});
        for (Index p = 0; p < route.senders; ++p) t.arrivals.push_back({Entry(route.pilots_of(p)), Entry(copy)});
    }
    t.copy_step = route.split ? route.senders : Index(t.arrivals.size());
    if (staggers(pairing)) t.views.push_back({0.5 / double(route.cross_cells.points), 1, 0, 0, -1});

    t.autos.resize(std::size_t(route.auto_rows)), t.crosses.resize(std::size_t(route.cross_rows));
    const double edge = doppler_lobe_edge(s);
    Index made = 0;
    for (Index bin = 0; bin < route.bins; ++bin) {
        const bool in_lobe = std::abs(doppler(s, bin, route.bins)) < edge;
        const bool mirrored =
            !route.split && !route.has_filters() && pairing == Pairing::all && 2 * bin + 1 == route.bins;
        const Index first_arrival = route.split ? 0 : bin * route.senders;
        for (Index p = 0; p < s.groups; ++p) {
            t.autos[route.split ? p * route.bins + bin : bin * s.groups + p] = {Entry(first_arrival + p), Entry(p), -1,
                                                                                false, in_lobe};
        }
        Index place = 0;
        for_each_cross_pair(route, pairing, mirrored || pairing == Pairing::half, bin,
                            [&](Index p, Index q, bool late) {
                                t.crosses[route.split ? place++ * route.bins + bin : made] = {
                                    Entry(first_arrival + p), Entry(q), late ? 0 : -1, mirrored, in_lobe};
                                ++made;
                            });
    }
    t.crosses.resize(made);
}

void tabulate_links(const Scenario& s, const Route& route, PairTables& t) {
    std::map<Response, Entry> responses;
    std::map<std::vector<Piece>, Entry> shapes;
    std::map<std::pair<Entry, Entry>, Entry> arrivals, edges;
    const double lobe = doppler_lobe_edge(s);
    for (const LinkView& v : route.link_views) {
        const Index offset = route.base(v.receiver) - route.base(v.transmitter);
        const Response response{-1, v.shift, v.shift == 0 ? 0 : v.delay, offset};
        const Entry from = Entry(route.pilots_of(v.transmitter)),
                    way = entry_of(responses, response, t.responses, response);
        const Entry arrival = entry_of(arrivals, {from, way}, t.arrivals, {from, way});
        const Entry shape = v.edge.empty() ? -1 : entry_of(shapes, v.edge, t.shapes, v.edge);
        const Entry owner = route.has_filters() ? Entry(v.receiver) : from;
        const Entry edge = shape < 0 ? -1 : entry_of(edges, {owner, shape}, t.edges, {owner, shape});
        for (Index bin = 0; bin < route.bins; ++bin) {
            const bool in_lobe = std::abs(v.shift + doppler(s, bin, route.bins)) < lobe;
            (v.is_echo() ? t.autos : t.crosses)
                .push_back({arrival, Entry(v.receiver), Entry(t.views.size()), false, in_lobe});
        }
        const RowCells& cells = v.is_echo() ? route.auto_cells : route.cross_cells;
        t.views.push_back({v.centre * double(route.stride) / double(s.fft_size), v.gain,
                           double(cells.covering(v.first)), double(cells.covering(v.last)), edge});
    }
    t.copy_step = Index(t.arrivals.size());
}

}  // namespace

PairTables::PairTables(const Scenario& s, const Route& route, Pairing pairing) {
    require(route.arrival_count + route.auto_rows + route.cross_rows < std::numeric_limits<Entry>::max(),
            "this scenario has more than 2^31 pairs of groups and Doppler bins; use fewer of either");
    route.linked ? tabulate_links(s, route, *this) : tabulate_periodic(s, route, pairing, *this);
}

double table_bytes(const Route& route) {
    return sizeof(Pair) * (route.auto_rows + route.cross_rows) +
           (sizeof(Arrival) + sizeof(Response)) * route.arrival_count;
}

}  // namespace gofdm::core
