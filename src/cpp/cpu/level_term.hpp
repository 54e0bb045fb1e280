// One level of the loss, APSL or CPSL: reduces a list of AF rows in batches, and adds its gradient to the signals'.
#pragma once

#include <algorithm>
#include <optional>

#include "cpu/screen.hpp"
#include "cpu/signals.hpp"
#include "loss.hpp"

namespace gofdm::core::cpu {

struct LevelResult {
    PowerSum cells;
    double unweighted_peak = 0;
};

template <class T>
class LevelTerm {
public:
    LevelTerm(const Scenario& scenario, const Route& route, const PairTables& tables, const std::vector<Pair>& pairs,
              const RowCells& cells, Index batch_bytes, Signals<T>& signals, const Workspace<T>& work);

    // The gain of each cyclic delay, for rows inside and outside the Doppler main lobe. Without a call, every gain
    // is 1.
    void set_gains(const std::vector<double>& inside, const std::vector<double>& outside);

    // With `gradient`, `add_gradient` must follow. A term of several batches adds to the signals' gradients as it goes,
    // and rescales them in that call, so no other term may add to them before it.
    LevelResult reduce(double norm, bool gradient, bool loss_only = false);

    // Adds slope·∇(the p-norm in dB).
    void add_gradient(double slope);

    // Updates peaks[G] with the largest power in any row whose pair includes group G.
    void peaks_by_group(double* peaks);

    Index work_size() const { return std::max(transform_.work_size(), lone_ ? lone_->tile().work_size() : 0); }

private:
    const Transform<T>& cheapest_transform(double exponent);
    void select_batch(Index first_row);
    void mix(Index first_row, Index last_row);
    void fill_tiles(Index first_tile, Index last_tile, Index slot) const;
    TileSum<T> reduce_tile(Index tile, bool gradient, T best_peak, const Scratch<T>& scratch);
    void reduce_batch(bool gradient, double best_peak);
    void find_maximum();
    void sum_powers(bool gradient);
    void add_peak_gradient(double slope);
    void backpropagate(Index first_row, Index last_row, double keep);

    const Route& route_;
    const PairTables& tables_;
    const Pair* const pairs_;
    const Index count_;
    const RowCells cells_;
    Signals<T>& signals_;
    const Workspace<T>& work_;
    const Transform<T> transform_;
    const Index symbols_, bins_, slots_, batch_rows_;
    const Screen<T> screen_;
    std::vector<T> inside_, outside_, delays_;
    bool only_cuts_ = false;  // whether the gains only leave delays out, so that a bound on all of them still holds

    std::unique_ptr<LoneTransform<T>> lone_;  // for the p-norm of a term that has one row
    Buffer<T> lone_gains_;
    std::optional<Transform<T>> shorter_;
    const Transform<T>* in_use_ = &transform_;
    const Pair* rows_ = nullptr;  // of the present batch
    Index row_count_ = 0;
    std::vector<TileSum<T>> sums_;
    std::vector<T> factors_, row_peaks_, row_weights_;
    // The gradient with respect to each row of a batch. On a split route it first holds the rows themselves.
    SlabBuffer<T> weights_;

    // What `reduce` leaves for `add_gradient`.
    double exponent_ = unbounded, keep_ = 1;
    PowerSum found_;
    double unweighted_peak_ = 0;
    Index best_batch_ = 0, best_tile_ = 0;
};

}  // namespace gofdm::core::cpu
