// One level of the loss, APSL or CPSL: reduces a list of AF rows in batches, and adds its gradient to the signals'.
#pragma once

#include <optional>

#include "cpu/screen.hpp"
#include "cpu/signals.hpp"
#include "loss.hpp"

namespace gofdm::core::cpu {

struct LevelResult {
    PowerSum cells;
    double plain_peak = 0;
};

template <class T>
class LevelTerm {
public:
    LevelTerm(const Scenario& scenario, const PairList& pairs, Index span, Index points, Index batch_bytes,
              const Workspace<T>& work);

    // The gain of each delay, for rows inside and outside the Doppler main lobe. Without a call, every gain is 1.
    void set_gains(const std::vector<double>& inside, const std::vector<double>& outside);

    // With `weight` > 0, adds weight·∇(the p-norm in dB) to the gradients of `signals`. A term of several batches
    // rescales those gradients as its peak rises, so it must be the first to add to them.
    LevelResult evaluate(Signals<T>& signals, double norm, double weight, bool loss_only = false);

    const Transform<T>& transform() const { return transform_; }

private:
    const Transform<T>& cheapest_transform(double exponent);
    void list_rows(Index first_row);
    void reduce_batch(const Signals<T>& signals, double exponent, bool gradient, double record);
    TileSum<T> reduce_tile(const Signals<T>& signals, Index tile, double exponent, bool gradient, T record,
                           const Scratch<T>& scratch);
    void multiply(const Signals<T>& signals, Index first_tile, Index last_tile, Index slot) const;
    void backpropagate(Signals<T>& signals, Index first_row, Index last_row, double keep);
    LevelResult maximum(Signals<T>& signals, double weight);

    const PairList pairs_;
    const Workspace<T>& work_;
    const Transform<T> transform_;
    const Index symbols_, batch_rows_;
    const Screen<T> screen_;
    std::unique_ptr<bool[]> in_lobe_;
    std::vector<T> inside_, outside_;

    std::optional<Transform<T>> shorter_;
    const Transform<T>* in_use_ = &transform_;
    Index listed_from_ = -1;
    std::vector<Pair> rows_;
    std::vector<TileSum<T>> sums_;
    std::vector<T> factors_;
    SlabBuffer<T> weights_;
};

}  // namespace gofdm::core::cpu
