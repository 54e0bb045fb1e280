// The reduction of a tile of rows of the ambiguity function, and its gradient with respect to their matched-filter
// outputs.
#pragma once

#include "cpu/simd/lone.hpp"
#include "cpu/simd/reduce.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

template <class T>
ViewGain<T> view_gain(MaskGain<T> mask, const Reduction<T>& how, const Pair* pairs, int count) {
    ViewGain<T> gain{mask, how.delays, {}, {}, {}, {}};
    for (int lane = 0; lane < count; ++lane) {
        const View& view = how.views[pairs[lane].view];
        gain.gain[lane] = T(view.gain), gain.first[lane] = T(view.first), gain.last[lane] = T(view.last);
        gain.edge[lane] = view.edge < 0 ? 0 : how.edges[view.edge];
    }
    return gain;
}

template <class T>
TileSum<T> correlate(const TransformTables<T>& t, const Correlation<T>& c, const Pair* pairs, int count,
                     const Reduction<T>& how, Slab<T> weights, Index first_row, const Scratch<T>& scratch) {
    using P = Packet<T>;
    const RowLayout layout = c.layout;
    Vector<T> copies{}, inside{}, outside{};
    bool any_doubled = false;
    for (int lane = 0; lane < count; ++lane) {
        copies[lane] = pairs[lane].doubled ? 2 : 1;
        any_doubled |= pairs[lane].doubled;
        (pairs[lane].in_lobe ? inside : outside)[lane] = 1;
    }
    const bool gradient = weights.data != nullptr;
    const MaskGain<T> mask{how.gains, how.outside, inside, outside};
    const LaneSums<T> sums = how.views   ? reduce(t, view_gain(mask, how, pairs, count), how, gradient, scratch)
                             : how.gains ? reduce(t, mask, how, gradient, scratch)
                                         : reduce(t, UnitGain<T>{}, how, gradient, scratch);
    for (int lane = 0; how.views && gradient && lane < count; ++lane) how.row_weights[lane] = sums.weight[lane];
    for (int lane = 0; how.row_peaks && lane < count; ++lane) how.row_peaks[lane] = sums.peak[lane];
    if (gradient) {
        P* tile = P::at(scratch.output);
        clear(tile, t.span, layout.chunks * lanes<T> * layout.spread);
        if (any_doubled) {
            for (Index i = 0; i < t.span; ++i) tile[i].set(tile[i] * copies);
        }
        for (Index chunk = 0; chunk < layout.classes * layout.chunks; ++chunk) {
            P* rows = packets(weights, chunk) + first_row;
            prefetch<true>(rows + chunks_ahead * weights.stride, lanes<T>);
            if (layout.spread == 1) {
                transpose(tile + chunk * lanes<T>, rows);
            } else {
                const P* from =
                    tile + layout.offsets[chunk / layout.chunks] + chunk % layout.chunks * lanes<T> * layout.spread;
                transpose_between<T>([&](int i) { return from + i * layout.spread; },
                                     [rows](int i) { return rows + i; });
            }
            const P* ramps = packets(c.ramps, chunk);
            for (int lane = 0; lane < count; ++lane) {
                if (pairs[lane].view >= 0) rows[lane].set(rows[lane].times_conj(ramps[pairs[lane].view].get()));
            }
        }
    }
    return {largest_lane<T>(sums.peak), largest_lane<T>(sums.unweighted_peak), 0, lane_sum<T>(sums.sum * copies)};
}

template <class T>
struct CellGain {
    static constexpr bool masks = true, links = false;
    const Vector<T>* gains;
    GOFDM_INLINE Vector<T> operator()(Index cell) const { return gains[cell]; }
};

template <class T>
TileSum<T> correlate_lone(const LoneTables<T>& t, const Correlation<T>& c, const Pair& pair, double exponent,
                          const T* gains, Slab<T> weights, const Scratch<T>& scratch) {
    using P = Packet<T>;
    const auto product = [&](Index chunk) {
        const P* left = packets(c.shifted, chunk) + pair.arrival * c.symbols;
        const P* right = packets(c.unit, chunk) + pair.receiver * c.symbols;
        P sum{};
        for (Index k = 0; k < c.symbols; ++k) sum.set(sum.plus_conj(left[k].get(), right[k].get()));
        return sum;
    };
    split_row(t, product, P::at(scratch.input));
    pad(*t.tile, P::at(scratch.input));
    const CellGain<T> gain{reinterpret_cast<const Vector<T>*>(gains)};
    const LaneSums<T> sums = sum_powers(*t.tile, gain, exponent, weights.data != nullptr, scratch);
    if (weights.data)
        join_row(t, P::at(scratch.output), [&](Index chunk, P value) { packets(weights, chunk)->set(value); });
    return {largest_lane<T>(sums.peak), largest_lane<T>(sums.unweighted_peak), 0, lane_sum<T>(sums.sum)};
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
