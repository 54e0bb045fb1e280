// Plans the transform of a zero-padded band: its factors, twiddles and output order.
#pragma once

#include <memory>
#include <vector>

#include "cpu/kernels.hpp"
#include "memory.hpp"
#include "route.hpp"

namespace gofdm::core::cpu {

template <class T>
class Transform {
public:
    // `size` is that of a coset: a divisor of `points` with no prime factor above 7, or 0 for the shortest that fits.
    Transform(Index span, Index points, Index size = 0);
    // The cells of a level, in whichever way the route has chosen.
    Transform(Index span, const RowCells& cells);
    Transform(const Transform&) = delete;
    Transform& operator=(const Transform&) = delete;

    const TransformTables<T>& tables() const { return tables_; }

    // The DFT bin of each cell. A zone's cells are in their own order.
    const std::vector<Index>& order() const { return order_; }

    // The numbers of leading cosets whose bins are evenly spread.
    const std::vector<Index>& uniform_grids() const { return uniform_grids_; }

    // The packets that each scratch tile needs.
    Index work_size() const;

private:
    void plan(Index span, Index points, Index size);
    void plan_zone(const ZoneSizes& sizes);
    void plan_passes();
    void plan_chirp();

    TransformTables<T> tables_{};
    std::vector<Index> order_, uniform_grids_;
    std::vector<std::vector<T>> twiddles_;
    std::vector<T> chirp_, filter_;
    std::unique_ptr<Transform> inner_;
    ZoneTransform<T> zone_{};
    std::vector<T> tapers_, taps_;
    std::vector<Index> starts_, coset_ends_;
    std::vector<ZoneNode<T>> nodes_;
};

// The transform of a lone row, split over the lanes of a tile.
template <class T>
class LoneTransform {
public:
    // Null if the sizes do not divide among the lanes.
    static std::unique_ptr<LoneTransform> if_possible(Index span, Index points, Index lanes);
    LoneTransform(Index span, Index points, Index lanes);

    const LoneTables<T>& tables() const { return tables_; }
    // Lane l of this transform's bin b is the row's bin b·lanes + l.
    const Transform<T>& tile() const { return tile_; }

private:
    const Transform<T> tile_;
    std::vector<T> roots_;
    Buffer<T> twiddles_;
    std::vector<Index> cells_;
    LoneTables<T> tables_;
};

}  // namespace gofdm::core::cpu
