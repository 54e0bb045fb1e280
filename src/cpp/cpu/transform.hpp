// Plans the transform of a zero-padded band: its factors, twiddles and output order.
#pragma once

#include <memory>
#include <vector>

#include "cpu/kernels.hpp"

namespace gofdm::core::cpu {

template <class T>
class Transform {
public:
    // `size` is that of a coset: a divisor of `points` with no prime factor above 7, or 0 for the shortest that fits.
    Transform(Index span, Index points, Index size = 0);
    Transform(const Transform&) = delete;
    Transform& operator=(const Transform&) = delete;

    const TransformTables<T>& tables() const { return tables_; }

    // The DFT bin of each cell.
    const std::vector<Index>& order() const { return order_; }

    // The numbers of leading cosets whose bins are evenly spread.
    const std::vector<Index>& uniform_grids() const { return uniform_grids_; }

    // The packets that each scratch tile needs.
    Index work_size() const { return (inner_ ? inner_->tables_.size : tables_.size) + max_lanes; }

private:
    void plan_passes();
    void plan_chirp();

    TransformTables<T> tables_{};
    std::vector<Index> order_, uniform_grids_;
    std::vector<std::vector<T>> twiddles_;
    std::vector<T> chirp_, filter_;
    std::unique_ptr<Transform> inner_;
};

}  // namespace gofdm::core::cpu
