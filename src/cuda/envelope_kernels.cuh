// The PAPR term, and the total loss.
#pragma once

#include "gradient_kernels.cuh"

namespace gofdm::core::cuda {

template <class T>
struct EnvelopeRow {
    T peak, sum, papr, frame_papr;
};

template <class T>
struct Envelopes {
    Signals<T> s;
    LossForm form;
    RowTransform<T> transform;
    Index repeats;
    Complex<T>* samples;  // (D, K, the transform's stride)
    bool gradient;
    EnvelopeRow<T>* rows;
    T* own;  // the part of each row's gradient that acts through the symbol's mean power, per unit of the row
};

// One block for each symbol of a new group. A symbol's mean power is its energy.
template <class T>
GOFDM_LARGE_KERNEL(T, 3)
reduce_envelopes(Envelopes<T> a) {
    BlockReduce block_reduce;
    const Signals<T>& s = a.s;
    const Index group = blockIdx.x / s.symbols, row = blockIdx.y * s.own_groups * s.symbols + blockIdx.x;
    const EnvelopeForm form = envelope_form(s.settings(), a.form);
    const T limit = T(form.limit);  // if positive, squared excesses over it take the place of powers
    const Complex<T>* unit = s.unit(group, blockIdx.x % s.symbols);
    const T energy = s.all_energies[s.row_index(group, blockIdx.x % s.symbols)];
    const T frame_gain = T(s.symbols) / s.all_totals[s.group_index(group)];
    const T symbol_gain = at_least_floor(energy) == energy ? 1 / energy : 0, gain = Larger{}(symbol_gain, frame_gain);
    const T by_symbol = limit > 0 ? symbol_gain / limit : 0, by_frame = limit > 0 ? frame_gain / limit : 0;
    T highest = 0, all_sum = 0, all_own = 0;
    const auto input = [&](Index i) { return unit[i]; };
    a.transform.run(a.samples + row * a.transform.shape.stride(), a.gradient, input, [&](const Chunk<T>& chunk) {
        Complex<T>* samples = chunk.values;
        T top = 0, sum = 0, own = 0;
        for (int i = threadIdx.x; i < chunk.count; i += blockDim.x) top = Larger{}(top, samples[i].power());
        top = block_reduce(top, Larger{});
        for (int i = threadIdx.x; i < chunk.count; i += blockDim.x) {
            const T power = samples[i].power();
            T weight;
            if (limit > 0) {
                const T over_symbol = Larger{}(power * by_symbol - 1, T(0));
                const T over_frame = Larger{}(power * by_frame - 1, T(0));
                sum += over_symbol * over_symbol + over_frame * over_frame;
                own += over_symbol * by_symbol * power;
                weight = over_symbol * by_symbol + over_frame * by_frame;
            } else {
                // The margin keeps the peak itself in a maximum, even if the compiler rounds its power differently
                // here.
                const T part = form.exponent == unbounded
                                   ? T(power >= top * (1 - T(sizeof(T) == 4 ? 3e-7 : 6e-16)) && top > 0)
                                   : ratio_power(power, at_least_floor(top), T(form.exponent));
                sum += part;
                own += symbol_gain >= frame_gain ? part : 0;
                weight = quotient(part, at_least_floor(power));
            }
            if (a.gradient) samples[i] = samples[i] * weight;
        }
        const Rescaling<T> scales = limit > 0 ? Rescaling<T>{1, 1} : rescaling(highest, top, T(form.exponent));
        all_sum = all_sum * scales.earlier + block_reduce(sum, Add{}) * scales.own;
        all_own = all_own * scales.earlier + block_reduce(own, Add{}) * scales.own;
        highest = Larger{}(highest, top);
        return scales;
    });
    if (threadIdx.x != 0) return;
    a.rows[row] = {limit > 0 ? 1 : highest * gain, all_sum, highest * symbol_gain, highest * frame_gain};
    a.own[row] = all_own * symbol_gain;
}

template <class T>
struct Conclude {
    Envelopes<T> e;
    const LevelTotals<T>*autos, *crosses;  // null for a level that was not evaluated
    T* factors;                            // of each symbol's gradient
    Slopes<T>* slopes;
    Levels* reports;
};

// One block.
template <class T>
GOFDM_KERNEL conclude(Conclude<T> a) {
    BlockReduce block_reduce;
    const Signals<T>& s = a.e.s;
    const Index count = s.own_groups * s.symbols, design = blockIdx.y;
    const EnvelopeRow<T>* rows = a.e.rows + design * count;
    T *factors = a.factors + design * count, peak = 0, papr = 0, frame_papr = 0, refused = 0;
    for (Index row = threadIdx.x; row < count; row += blockDim.x) {
        peak = Larger{}(peak, rows[row].peak);
        papr = Larger{}(papr, rows[row].papr);
        frame_papr = Larger{}(frame_papr, rows[row].frame_papr);
        refused += s.all_scales[s.group_index(row / s.symbols)] == 0;
    }
    peak = block_reduce(peak, Larger{});
    papr = block_reduce(papr, Larger{});
    frame_papr = block_reduce(frame_papr, Larger{});
    refused = block_reduce(refused, Add{});
    const T exponent = T(envelope_form(s.settings(), a.e.form).exponent);
    double sum = 0;
    for (Index row = threadIdx.x; row < count; row += blockDim.x) {
        factors[row] = ratio_power(rows[row].peak, peak, exponent);
        sum += factors[row] * rows[row].sum;
    }
    EnvelopeTerm term =
        envelope_term({peak, block_reduce(sum, Add{})}, double(count) * double(a.e.transform.shape.points),
                      double(a.e.repeats), s.settings(), a.e.form);
    if (s.is_filter(0)) term = {}, papr = frame_papr = 1;
    for (Index row = threadIdx.x; row < count; row += blockDim.x) factors[row] *= T(term.slope);
    if (threadIdx.x != 0) return;
    const PowerSum autos = a.autos ? a.autos[design].cells : PowerSum{};
    const PowerSum crosses = a.crosses ? a.crosses[design].cells : PowerSum{};
    const LevelTerms levels = level_terms(autos, crosses, s.settings());
    a.slopes[design] = {T(norm_slope(autos, levels.auto_slope)), T(norm_slope(crosses, levels.cross_slope))};
    a.reports[design] = report(levels, term, a.autos ? a.autos[design].unweighted_peak : 0,
                               a.crosses ? a.crosses[design].unweighted_peak : 0, papr, frame_papr);
    if (refused > 0) a.reports[design].loss = nan("");
}

}  // namespace gofdm::core::cuda
