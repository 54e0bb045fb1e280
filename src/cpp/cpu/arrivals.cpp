#include "cpu/arrivals.hpp"

#include <algorithm>
#include <map>

#include "cpu/responses.hpp"

namespace gofdm::core::cpu {

template <class T>
Arrivals<T>::Arrivals(const Scenario& s, const Route& route, const PairTables& pairs, const Workspace<T>& work)
    : transform(route.length, route.shift_points),
      values(Index(pairs.arrivals.size()) * s.symbols, route.length, work.lanes),
      edges(pairs.edges.size()),
      edge_gradient(pairs.edges.size()),
      route_(route),
      pairs_(pairs),
      work_(work),
      symbols_(s.symbols) {
    while (rows_per_tile_ < std::min(route.groups * s.symbols, work.lanes)) rows_per_tile_ *= 2;
    tiles_ = ceil_divide(route.groups * s.symbols, rows_per_tile_);
    own_tiles_ = ceil_divide(s.groups * s.symbols, rows_per_tile_);
    tabulate_rounds(s);
    if (edges.empty()) return;

    const Index points = route.shift_points;
    const std::vector<double> weights = edge_weights(s, route, pairs);
    for (Index i = 0; i < Index(weights.size()); ++i)
        edge_weights_.push_back(weights[i / points * points + transform.order()[i % points]]);
    spectra_ = Buffer<T>(2 * work.lanes * points * tiles_);
    profiles_.assign(work.threads, std::vector<double>(points));
    edges_of_.resize(route.groups);
    for (Index edge = 0; edge < Index(edges.size()); ++edge) edges_of_[pairs.edges[edge].transmitter].push_back(edge);
}

template <class T>
void Arrivals<T>::tabulate_rounds(const Scenario& s) {
    const Index w = work_.lanes, points = route_.shift_points, per_round = w / rows_per_tile_;
    std::vector<std::vector<Index>> sent(route_.groups);
    for (const Arrival& arrival : pairs_.arrivals) {
        round_of_.push_back(Index(sent[arrival.transmitter].size()) / per_round);
        sent[arrival.transmitter].push_back(Index(round_of_.size()) - 1);
    }
    const auto spectra = frequency_responses(s, route_, pairs_);
    std::map<std::vector<Entry>, const T*> tiles;
    const auto tile_of = [&](const std::vector<Entry>& by_lane) {
        const T*& tile = tiles[by_lane];
        if (tile) return tile;
        const Buffer<T>& made = responses_.emplace_back(2 * w * points);
        for (Index cell = 0; cell < points; ++cell) {
            for (Index lane = 0; lane < w; ++lane) {
                const auto value = spectra[by_lane[lane] * points + transform.order()[cell]];
                made[2 * w * cell + lane] = T(value.real()), made[2 * w * cell + w + lane] = T(value.imag());
            }
        }
        return tile = made.data();
    };
    for (Index tile = 0; tile < tiles_; ++tile) {
        first_rounds_.push_back(Index(rounds_.size()));
        for (Index number = 0;; ++number) {
            Round<T> round{};
            std::vector<Entry> by_lane(w, -1);
            bool changes = false;
            for (Index lane = 0; lane < w; ++lane) {
                const Index row = tile * rows_per_tile_ + lane % rows_per_tile_, group = row / symbols_;
                const Index rank = number * per_round + lane / rows_per_tile_;
                round.rows[lane] = -1;
                if (group >= route_.groups || rank >= Index(sent[group].size())) continue;
                const Response& response =
                    pairs_.responses[by_lane[lane] = pairs_.arrivals[sent[group][rank]].response];
                const auto phase = arrival_phase(s, response, row % symbols_);
                round.rows[lane] = sent[group][rank] * symbols_ + row % symbols_;
                round.phases[lane] = T(phase.real()), round.phases[w + lane] = T(phase.imag());
                changes |= !response.changes_nothing();
            }
            const Entry any = *std::max_element(by_lane.begin(), by_lane.end());
            if (any < 0) break;
            std::replace(by_lane.begin(), by_lane.end(), -1, any);  // so that more rounds share their responses
            if (changes) round.responses = tile_of(by_lane);
            rounds_.push_back(round);
        }
    }
    first_rounds_.push_back(Index(rounds_.size()));
    touched_.resize(rounds_.size());
}

template <class T>
SourceTile<T> Arrivals<T>::source_tile(Index tile, Index first_round, Index last_round) const {
    T* spectrum = edges.empty() || first_round > 0 ? nullptr : &spectra_[2 * work_.lanes * route_.shift_points * tile];
    return {&transform.tables(),      tile * rows_per_tile_,
            int(rows_per_tile_),      rounds_.data() + first_rounds_[tile] + first_round,
            last_round - first_round, spectrum};
}

template <class T>
template <class Body>
void Arrivals<T>::for_each_symbol(Index group, const Body& body) const {
    for (Index row = group * symbols_; row < (group + 1) * symbols_; ++row) {
        body(&spectra_[2 * work_.lanes * route_.shift_points * (row / rows_per_tile_) + row % rows_per_tile_],
             work_.lanes);
    }
}

template <class T>
void Arrivals<T>::measure_edges(Index group, Index slot) {
    const Index points = route_.shift_points;
    double* powers = profiles_[slot].data();
    std::fill_n(powers, points, 0.0);
    for_each_symbol(group, [&](const T* x, Index w) {
        for (Index i = 0; i < points; ++i, x += 2 * w) powers[i] += x[0] * x[0] + x[w] * x[w];
    });
    for (const Index edge : edges_of_[group]) {
        const double* weights = &edge_weights_[pairs_.edges[edge].shape * points];
        double sums[4] = {};
        for (Index i = 0; i < points; ++i) sums[i % 4] += weights[i] * powers[i];
        edges[edge] = T(std::max((sums[0] + sums[1]) + (sums[2] + sums[3]), 0.0));
    }
}

// Replaces a group's transforms by the edge terms' gradient with respect to them.
template <class T>
void Arrivals<T>::weigh_edges(Index group, Index slot) {
    const Index points = route_.shift_points;
    double* gains = profiles_[slot].data();
    std::fill_n(gains, points, 0.0);
    for (const Index edge : edges_of_[group]) {
        const double *weights = &edge_weights_[pairs_.edges[edge].shape * points], slope = edge_gradient[edge];
        for (Index i = 0; i < points; ++i) gains[i] += slope * weights[i];
    }
    for_each_symbol(group, [&](T* x, Index w) {
        for (Index i = 0; i < points; ++i) x[2 * w * i] *= T(gains[i]), x[2 * w * i + w] *= T(gains[i]);
        for (Index again = rows_per_tile_; again < w; again += rows_per_tile_) {
            for (Index i = 0; i < 2 * points; ++i) x[w * i + again] = 0;
        }
    });
}

template <class T>
void Arrivals<T>::make(Slab<T> unit) {
    const Index tiles = existing_made_ ? own_tiles_ : tiles_;
    // Splitting a tile's rounds repeats its forward transform, so it is done only if threads would otherwise be idle.
    const Index parts = work_.threads == 1 ? 1 : std::max<Index>(2 * work_.threads / tiles, 1);
    work_.run(tiles * parts, [&](Index task, Index slot) {
        const Index tile = task / parts, part = task % parts, rounds = first_rounds_[tile + 1] - first_rounds_[tile];
        const Index first = ceil_divide(rounds * part, parts), last = ceil_divide(rounds * (part + 1), parts);
        if (part == 0 || first < last)
            work_.kernel.shift(source_tile(tile, first, last), unit, values.slab(), work_.scratch(slot));
    });
    if (!edges.empty()) {
        work_.run(existing_made_ ? route_.own_groups : route_.groups,
                  [&](Index group, Index slot) { measure_edges(group, slot); });
    }
    existing_made_ = true;
}

template <class T>
void Arrivals<T>::begin_gradient(bool dirty) {
    if (gradient.empty()) {
        gradient = SlabBuffer<T>(Index(pairs_.arrivals.size()) * symbols_, route_.length, work_.lanes);
    } else if (dirty) {
        gradient.clear();
    }
    std::fill(touched_.begin(), touched_.end(), 0);
    std::fill(edge_gradient.begin(), edge_gradient.end(), 0);
}

template <class T>
void Arrivals<T>::touch(const Pair& pair) {
    const Index first = pairs_.arrivals[pair.arrival].transmitter * symbols_;
    for (Index arrival = pair.arrival; arrival < Index(round_of_.size()); arrival += pairs_.copy_step) {
        for (Index row = first; row < first + symbols_; ++row)
            touched_[first_rounds_[row / rows_per_tile_] + round_of_[arrival]] = 1;
    }
}

template <class T>
void Arrivals<T>::touch_all() {
    std::fill(touched_.begin(), touched_.end(), 1);
}

// The sums for existing groups are never read, and so are not cleared either.
template <class T>
void Arrivals<T>::add_gradient(Slab<T> unit_gradient) {
    // The groups of one tile share their cache lines, so one thread writes them all.
    const Index together = ceil_divide(rows_per_tile_, symbols_);
    work_.run(edges.empty() ? 0 : ceil_divide(route_.own_groups, together), [&](Index task, Index slot) {
        for (Index group = task * together; group < std::min((task + 1) * together, route_.own_groups); ++group)
            weigh_edges(group, slot);
    });
    work_.run(own_tiles_, [&](Index tile, Index slot) {
        work_.kernel.shift_adjoint(source_tile(tile, 0, first_rounds_[tile + 1] - first_rounds_[tile]), unit_gradient,
                                   gradient.slab(), touched_.data() + first_rounds_[tile], work_.scratch(slot));
    });
}

template class Arrivals<float>;
template class Arrivals<double>;

}  // namespace gofdm::core::cpu
