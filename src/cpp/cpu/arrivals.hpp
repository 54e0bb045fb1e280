// Each transmitter's symbols as they reach the receivers, and the adjoint of that.
#pragma once

#include "cpu/transform.hpp"
#include "cpu/workspace.hpp"
#include "pair_tables.hpp"

namespace gofdm::core::cpu {

template <class T>
class Arrivals {
public:
    Arrivals(const Scenario& scenario, const Route& route, const PairTables& pairs, const Workspace<T>& work);

    // From the normalised groups to `values` and `edges`.
    void make(Slab<T> unit);

    // `gradient` is zero between evaluations, because `add_gradient` clears it. `dirty` means that the last evaluation
    // was interrupted before that.
    void begin_gradient(bool dirty);
    // Marks which arrivals have a gradient.
    void touch(const Pair& pair);
    void touch_all();
    // Adds the gradient with respect to the normalised groups. It overwrites the transforms that `make` stored.
    void add_gradient(Slab<T> unit_gradient);

    const Transform<T> transform;
    SlabBuffer<T> values, gradient;     // row arrival·K + symbol
    std::vector<T> edges;               // each edge's estimated peak
    std::vector<double> edge_gradient;  // twice the derivative with respect to each of those

private:
    void tabulate_rounds(const Scenario& scenario);
    SourceTile<T> source_tile(Index tile, Index first_round, Index last_round) const;
    // Calls body(real parts of a row's transform, the step between two of them) on each symbol of a group.
    template <class Body>
    void for_each_symbol(Index group, const Body& body) const;
    void measure_edges(Index group, Index slot);
    void weigh_edges(Index group, Index slot);

    const Route& route_;
    const PairTables& pairs_;
    const Workspace<T>& work_;
    const Index symbols_;
    Index rows_per_tile_ = 1, tiles_, own_tiles_;  // the tiles after the first `own_tiles_` hold only existing groups
    bool existing_made_ = false;
    std::vector<Round<T>> rounds_;
    std::vector<Index> first_rounds_;  // of each tile, and then their number
    std::vector<Index> round_of_;      // each arrival's round within its tiles
    std::vector<Buffer<T>> responses_;
    std::vector<unsigned char> touched_;
    // Only with edges.
    Buffer<T> spectra_;  // each tile's transform
    std::vector<double> edge_weights_;
    std::vector<std::vector<Index>> edges_of_;   // each group's
    std::vector<std::vector<double>> profiles_;  // for each thread
};

}  // namespace gofdm::core::cpu
