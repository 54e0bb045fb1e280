// From the grid to unit-energy groups and their Doppler shifts, and from the gradients by those back to the grid.
#pragma once

#include "device.cuh"

namespace gofdm::core::cuda {

template <class T>
struct Normalize {
    Signals<T> s;
    const Complex<T>* grid;
    Complex<T>*spectra, *envelopes;  // the rows again, padded with zeros for their transforms
    Index envelope_points;
};

// One block for each group.
template <class T>
GOFDM_KERNEL normalize(Normalize<T> a) {
    const Signals<T>& s = a.s;
    const Index group = blockIdx.x, size = s.symbols * s.subcarriers;
    const Complex<T>* values = a.grid + group * size;
    T largest = 0;
    for (Index i = threadIdx.x; i < size; i += blockDim.x) {
        largest =
            Larger{}(largest, Larger{}(Larger{}(values[i].re, -values[i].re), Larger{}(values[i].im, -values[i].im)));
    }
    // Dividing by the largest value first keeps the squares in range. A NaN or an infinity makes the energy NaN.
    largest = block_reduce(largest, Larger{});
    T energy = 0;
    for (Index i = threadIdx.x; i < size; i += blockDim.x) {
        energy += Complex<T>{values[i].re / largest, values[i].im / largest}.power();
    }
    energy = block_reduce(energy, Add{});
    const bool sound = energy > 0;
    const T root = T(1 / sqrt(double(energy)));
    if (threadIdx.x == 0) s.scales[group] = sound ? double(root) / double(largest) : 0;

    const Index width = Larger{}(s.shift_points, a.envelope_points);
    for (Index row = group * s.symbols; row < (group + 1) * s.symbols; ++row, values += s.subcarriers) {
        T row_energy = 0;
        for (Index i = threadIdx.x; i < width; i += blockDim.x) {
            const Index m = sound && i < s.span ? s.subcarrier_at[i] : -1;
            const Complex<T> value =
                m < 0 ? Complex<T>{} : Complex<T>{values[m].re / largest, values[m].im / largest} * root;
            row_energy += value.power();
            if (i < s.span) s.unit[row * s.span + i] = value;
            if (i < s.shift_points) a.spectra[row * s.shift_points + i] = value;
            if (i < a.envelope_points) a.envelopes[row * a.envelope_points + i] = value;
        }
        row_energy = block_reduce(row_energy, Add{});
        if (threadIdx.x == 0) s.energies[row] = row_energy;
    }
}

template <class T>
struct Shift {
    Signals<T> s;
    const Complex<T>*responses, *phases;  // (J, shift_points) and (J, K)
    Complex<T>* spectra;                  // (D, K, shift_points)
};

// One block for each row of `shifted`.
template <class T>
GOFDM_KERNEL apply_responses(Shift<T> a) {
    const Index points = a.s.shift_points, rows = a.s.groups * a.s.symbols, bin = blockIdx.x / rows,
                row = blockIdx.x % rows;
    const Complex<T> phase = a.phases[bin * a.s.symbols + row % a.s.symbols];
    for (Index i = threadIdx.x; i < points; i += blockDim.x) {
        a.s.shifted[blockIdx.x * points + i] = a.spectra[row * points + i] * a.responses[bin * points + i] * phase;
    }
}

// The adjoint, with `shifted` holding the transform of its gradient. One block for each row of `spectra`.
template <class T>
GOFDM_KERNEL gather_responses(Shift<T> a) {
    const Index points = a.s.shift_points, rows = a.s.groups * a.s.symbols, row = blockIdx.x;
    for (Index i = threadIdx.x; i < points; i += blockDim.x) {
        Complex<T> sum{};
        for (Index bin = 0; bin < a.s.bins; ++bin) {
            const Complex<T> response = a.responses[bin * points + i] * a.phases[bin * a.s.symbols + row % a.s.symbols];
            sum = sum + a.s.shifted[(bin * rows + row) * points + i] * response.conj();
        }
        a.spectra[row * points + i] = sum;
    }
}

template <class T>
struct StoreGradient {
    Signals<T> s;
    Complex<T>* unit_gradient;  // (D, K, span); with `spectra`, the ambiguity terms' part
    const Complex<T>* spectra;  // null without those terms
    const Complex<T>* envelopes;
    const T *envelope_factors, *envelope_own;
    Index envelope_points;
    Complex<T>* gradient;
};

// u = x/‖x‖ has the adjoint g ↦ (g − u·Re⟨u, g⟩)/‖x‖. One block for each group.
template <class T>
GOFDM_KERNEL store_gradient(StoreGradient<T> a) {
    const Signals<T>& s = a.s;
    const Index first = blockIdx.x * s.symbols * s.span, last = first + s.symbols * s.span;
    T radial = 0;
    for (Index i = first + threadIdx.x; i < last; i += blockDim.x) {
        const Index row = i / s.span, position = i % s.span;
        Complex<T> g = a.spectra ? a.unit_gradient[i] + a.spectra[row * s.shift_points + position] : Complex<T>{};
        if (const T factor = a.envelope_factors[row]; factor != 0) {
            g = g + (a.envelopes[row * a.envelope_points + position] - s.unit[i] * a.envelope_own[row]) * factor;
        }
        a.unit_gradient[i] = g;
        radial += g.re * s.unit[i].re + g.im * s.unit[i].im;
    }
    radial = block_reduce(radial, Add{});
    const T scale = T(s.scales[blockIdx.x]);
    for (Index i = first + threadIdx.x; i < last; i += blockDim.x) {
        const Index m = s.subcarrier_at[i % s.span];
        if (m >= 0) a.gradient[i / s.span * s.subcarriers + m] = (a.unit_gradient[i] - s.unit[i] * radial) * scale;
    }
}

}  // namespace gofdm::core::cuda
