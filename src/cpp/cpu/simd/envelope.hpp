// The PAPR terms of a tile of symbols. The forward transform gives the samples in reverse order, which does not affect
// any term.
#pragma once

#include "cpu/simd/lone.hpp"
#include "cpu/simd/reduce.hpp"

namespace gofdm::core::cpu::GOFDM_ISA {

// Squared excesses of the power over the limit, against the symbol's mean and against the group's.
template <class T>
struct ExcessSink {
    Packet<T>* cells;
    Vector<T> symbol_gain, frame_gain;  // 1/(limit·mean power)
    Vector<T> peak = {}, sum = {}, own = {};

    GOFDM_INLINE void operator()(Index i, int, Packet<T> value) {
        const Vector<T> power = value.power();
        const Vector<T> over_symbol = larger(power * symbol_gain - 1, Vector<T>{});
        const Vector<T> over_frame = larger(power * frame_gain - 1, Vector<T>{});
        const Vector<T> symbol_weight = over_symbol * symbol_gain;
        peak = larger(peak, power);
        sum += over_symbol * over_symbol + over_frame * over_frame;
        own += symbol_weight * power;
        cells[i].set(value * (symbol_weight + over_frame * frame_gain));
    }
};

template <class T>
TileSum<T> envelope(const TransformTables<T>& whole, const LoneTables<T>* lone, Slab<T> unit, const T* energies,
                    const T* means, Index first_row, int count, double exponent, T limit, Slab<T> weights,
                    const Scratch<T>& scratch) {
    using P = Packet<T>;
    const TransformTables<T>& t = lone ? *lone->tile : whole;
    const Index chunks = chunks_of<T>(t.span);
    const bool gradient = weights.data != nullptr;
    P *input = P::at(scratch.input), *output = P::at(scratch.output);
    if (lone) split_row(*lone, [&](Index chunk) { return packets(unit, chunk)->get(); }, input), count = lanes<T>;
    for (Index chunk = 0; !lone && chunk < chunks; ++chunk) {
        transpose(packets(unit, chunk) + first_row, input + chunk * lanes<T>);
    }

    // A symbol's mean power is its energy. A silent symbol has no PAPR of its own.
    Vector<T> symbol_gain{}, frame_gain = splat(T(1)), used{};
    for (int lane = 0; lane < count; ++lane) {
        const Index row = lone ? 0 : first_row + lane;
        const T energy = energies[row];
        symbol_gain[lane] = energy > power_floor<T> ? 1 / energy : 0;
        frame_gain[lane] = 1 / means[row];
        used[lane] = 1;
    }
    const Vector<T> gain = larger(symbol_gain, frame_gain);
    // The spare lanes may hold existing groups, whose PAPR does not count.
    for (Index i = 0; count < lanes<T> && i < t.span; ++i) input[i].set(input[i] * used);

    // `own` is the part of the gradient that acts through the symbol's mean power. The part through the group's mean
    // lies along the group itself, and vanishes in the adjoint of the normalisation.
    Vector<T> raw_peak, own, sum;
    T peak;
    if (limit > 0) {
        ExcessSink<T> sink{P::at(scratch.cells), symbol_gain / limit, frame_gain / limit};
        pad(t, input);
        for (Index coset = 0; coset < t.cosets; ++coset) {
            for_each_leaf(t, coset, [&](Leaf leaf) {
                forward_leaf(t, leaf, input, sink.cells, sink);
                if (gradient) adjoint_leaf(t, leaf, sink.cells, sink.cells, Unchanged<T>{});
            });
            if (gradient) finish_adjoint(t, coset, sink.cells, output, T(coset > 0));
        }
        raw_peak = sink.peak, own = sink.own, sum = sink.sum;
        peak = 1;  // plain sums, with no scale
    } else {
        Reduction<T> how{};
        how.exponent = exponent;
        const LaneSums<T> sums = reduce(t, LaneGain<T>{gain}, how, gradient, scratch);
        raw_peak = sums.peak / gain, own = symbol_gain >= frame_gain ? sums.sum : Vector<T>{}, sum = sums.sum;
        peak = largest_lane<T>(sums.peak);
    }
    if (gradient && lone) {
        const Vector<T> along = symbol_gain * T(lane_sum<T>(own));
        join_row(*lone, output,
                 [&](Index chunk, P value) { packets(weights, chunk)->set(value - *packets(unit, chunk) * along); });
    } else if (gradient) {
        for (Index i = 0; i < t.span; ++i) output[i].set(output[i] - input[i] * (own * symbol_gain));
        clear(output, t.span, chunks * lanes<T>);
        for (Index chunk = 0; chunk < chunks; ++chunk) {
            transpose(output + chunk * lanes<T>, packets(weights, chunk) + first_row);
        }
    }
    return {peak, largest_lane<T>(raw_peak * symbol_gain), largest_lane<T>(raw_peak * frame_gain), lane_sum<T>(sum)};
}

}  // namespace gofdm::core::cpu::GOFDM_ISA
