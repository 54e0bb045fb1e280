// The PAPR term, and the loss that it makes with the two levels.
#pragma once

#include "level_kernels.cuh"

namespace gofdm::core::cuda {

template <class T>
struct EnvelopeRow {
    T peak, sum, papr, frame_papr;
};

template <class T>
struct Envelopes {
    Signals<T> s;
    Index points;
    Complex<T>* samples;  // (D, K, points)
    double exponent;
    T limit;  // if positive, squared excesses over it take the place of powers
    bool gradient;
    EnvelopeRow<T>* rows;
    T* own;  // the part of each row's gradient that acts through the symbol's mean power, per unit of the row
};

// One block for each symbol. A symbol's mean power is its energy, and a group's is 1/K.
template <class T>
GOFDM_KERNEL reduce_envelopes(Envelopes<T> a) {
    Complex<T>* samples = a.samples + blockIdx.x * a.points;
    const T energy = a.s.energies[blockIdx.x], frame_gain = T(a.s.symbols);
    const T symbol_gain = at_least_floor(energy) == energy ? 1 / energy : 0, gain = Larger{}(symbol_gain, frame_gain);
    T top = 0, sum = 0, own = 0;
    for (Index i = threadIdx.x; i < a.points; i += blockDim.x) top = Larger{}(top, samples[i].power());
    top = block_reduce(top, Larger{});
    for (Index i = threadIdx.x; i < a.points; i += blockDim.x) {
        const T power = samples[i].power();
        T weight;
        if (a.limit > 0) {
            const T over_symbol = Larger{}(power * symbol_gain / a.limit - 1, T(0));
            const T over_frame = Larger{}(power * frame_gain / a.limit - 1, T(0));
            sum += over_symbol * over_symbol + over_frame * over_frame;
            own += over_symbol * symbol_gain / a.limit * power;
            weight = (over_symbol * symbol_gain + over_frame * frame_gain) / a.limit;
        } else {
            // The margin keeps the peak itself in a maximum, should the compiler round its power otherwise here.
            const T part = a.exponent == unbounded ? T(power >= top * (1 - T(sizeof(T) == 4 ? 3e-7 : 6e-16)) && top > 0)
                                                   : ratio_power(power, at_least_floor(top), T(a.exponent));
            sum += part;
            own += symbol_gain >= frame_gain ? part : 0;
            weight = part / at_least_floor(power);
        }
        if (a.gradient) samples[i] = samples[i] * weight;
    }
    sum = block_reduce(sum, Add{});
    own = block_reduce(own, Add{});
    if (threadIdx.x != 0) return;
    a.rows[blockIdx.x] = {a.limit > 0 ? 1 : top * gain, sum, top * symbol_gain, top * frame_gain};
    a.own[blockIdx.x] = own * symbol_gain;
}

// All that goes back to the host after an evaluation.
struct Report {
    Levels levels;
    bool refused;
};

template <class T>
struct Conclude {
    Envelopes<T> e;
    LossSettings settings;
    const LevelTotals<T>*autos, *crosses;  // null for a level that was not evaluated
    T* factors;                            // of each symbol's gradient
    Report* report;
};

// One block.
template <class T>
GOFDM_KERNEL conclude(Conclude<T> a) {
    const Envelopes<T>& e = a.e;
    const Index rows = e.s.groups * e.s.symbols;
    T peak = 0, papr = 0, frame_papr = 0, refused = 0;
    for (Index row = threadIdx.x; row < rows; row += blockDim.x) {
        peak = Larger{}(peak, e.rows[row].peak);
        papr = Larger{}(papr, e.rows[row].papr);
        frame_papr = Larger{}(frame_papr, e.rows[row].frame_papr);
        refused += e.s.scales[row / e.s.symbols] == 0;
    }
    peak = block_reduce(peak, Larger{});
    papr = block_reduce(papr, Larger{});
    frame_papr = block_reduce(frame_papr, Larger{});
    refused = block_reduce(refused, Add{});
    double sum = 0;
    for (Index row = threadIdx.x; row < rows; row += blockDim.x) {
        a.factors[row] = ratio_power(e.rows[row].peak, peak, T(e.exponent));
        sum += a.factors[row] * e.rows[row].sum;
    }
    const EnvelopeTerm term =
        envelope_term({peak, block_reduce(sum, Add{})}, double(rows) * double(e.points), a.settings);
    for (Index row = threadIdx.x; row < rows; row += blockDim.x) a.factors[row] *= T(term.slope);
    if (threadIdx.x != 0) return;
    const double loss =
        total_loss(a.autos ? a.autos->cells : PowerSum{}, a.crosses ? a.crosses->cells : PowerSum{}, term, a.settings);
    *a.report = {{loss, decibels(a.autos ? a.autos->plain_peak : 0), decibels(a.crosses ? a.crosses->plain_peak : 0),
                  decibels(papr), decibels(frame_papr)},
                 refused > 0};
}

}  // namespace gofdm::core::cuda
