// From the grid to the normalised groups and their arrivals, and the adjoint of that.
#pragma once

#include "device.cuh"

namespace gofdm::core::cuda {

template <class T>
struct Normalize {
    Signals<T> s;
    const Complex<T>*grids, *existing;
    Complex<T>*spectra, *envelopes;  // the rows again, padded with zeros for their transforms
    Index envelope_points;           // 0 unless cuFFT transforms those
};

// |Σ w·h·conj(x)|²/Σ w·|x|² for a filter h and its pilots x. The filter is divided by the root of this.
template <class T, class Tap>
__device__ T filter_gain(const Signals<T>& s, const Complex<T>* pilots, const Tap& tap_at, BlockReduce& block_reduce) {
    Complex<T> peak{};
    T energy = 0;
    for (Index i = threadIdx.x; i < s.symbols * s.length; i += blockDim.x) {
        const Index k = i / s.length, slot = i % s.length, m = s.subcarrier_at[s.table_index(blockIdx.x, k, slot)];
        if (m < 0) continue;
        const Complex<T> pilot = pilots[k * s.subcarriers + m];
        peak = peak + tap_at(k, slot) * pilot.conj(), energy += pilot.power() * s.weight(blockIdx.x, k, slot);
    }
    peak.re = block_reduce(peak.re, Add{});
    peak.im = block_reduce(peak.im, Add{});
    return peak.power() / block_reduce(energy, Add{});
}

// One block for each group.
template <class T>
GOFDM_LARGE_KERNEL(T, 4)
normalize(Normalize<T> a) {
    BlockReduce block_reduce;
    const Signals<T>& s = a.s;
    const Index group = blockIdx.x, size = s.symbols * s.subcarriers, own = blockIdx.y * s.own_groups + group;
    const bool is_new = group < s.own_groups;
    const Complex<T>* values =
        is_new ? a.grids + (s.place() * s.own_groups + group) * size : a.existing + (group - s.own_groups) * size;
    T largest = 0;
    for (Index i = threadIdx.x; i < size; i += blockDim.x) {
        largest =
            Larger{}(largest, Larger{}(Larger{}(values[i].re, -values[i].re), Larger{}(values[i].im, -values[i].im)));
    }
    // Dividing by the largest value first keeps the squares in range. A NaN or an infinity makes the gain NaN.
    largest = block_reduce(largest, Larger{});
    const auto value_at = [&](Index k, Index slot) {
        const Index m = s.subcarrier_at[s.table_index(group, k, slot)], i = k * s.subcarriers + m;
        if (m < 0) return Complex<T>{};
        return Complex<T>{values[i].re / largest, values[i].im / largest} *
               (s.is_filter(group) ? s.weight(group, k, slot) : 1);
    };
    T gain = 0, total = 0;
    for (Index k = 0; k < s.symbols; ++k) {
        for (Index i = threadIdx.x; i < s.length; i += blockDim.x)
            gain += value_at(k, i).power() * s.weight(group, k, i);
    }
    gain = block_reduce(gain, Add{});
    if (s.is_filter(group))
        gain = filter_gain(s, a.existing + (s.senders - s.own_groups + group) * size, value_at, block_reduce);
    const bool sound = gain > 0;
    const T root = T(1 / sqrt(double(gain)));

    const Index width = Larger{}(s.shift_points, a.envelope_points);
    for (Index k = 0; k < s.symbols; ++k) {
        T energy = 0;
        for (Index i = threadIdx.x; i < width; i += blockDim.x) {
            const Complex<T> value = sound && i < s.length ? value_at(k, i) * root : Complex<T>{};
            energy += value.power();
            if (i < s.length) s.unit(group, k)[i] = value;
            if (i < s.shift_points) a.spectra[s.row_index(group, k) * s.shift_points + i] = value;
            if (i < a.envelope_points && is_new) a.envelopes[(own * s.symbols + k) * a.envelope_points + i] = value;
        }
        total += energy = block_reduce(energy, Add{});
        if (threadIdx.x == 0) s.all_energies[s.row_index(group, k)] = energy;
    }
    if (threadIdx.x != 0) return;
    s.all_scales[s.group_index(group)] = sound ? double(root) / double(largest) : 0;
    s.all_totals[s.group_index(group)] = sound ? total : 1;
}

template <class T>
struct Shift {
    Signals<T> s;
    const Complex<T>*responses, *phases;  // (responses, shift_points) and (responses, K)
    Complex<T>* spectra;                  // (groups, K, shift_points)
    Lists sent, edges_of;
    const double* edge_weights;  // (shapes, shift_points); an edge's energy is a small difference of their terms
    const T* by_edge;
};

// One block for each row of `shifted`.
template <class T>
GOFDM_KERNEL apply_responses(Shift<T> a) {
    const Signals<T>& s = a.s;
    const Index k = blockIdx.x % s.symbols, number = blockIdx.x / s.symbols, points = s.shift_points;
    const Arrival arrival = s.arrivals[number];
    const Complex<T> phase = a.phases[arrival.response * s.symbols + k],
                     *spectrum = a.spectra + s.row_index(arrival.transmitter, k) * points;
    for (Index i = threadIdx.x; i < points; i += blockDim.x) {
        s.shifted(number, k)[i] = spectrum[i] * a.responses[arrival.response * points + i] * phase;
    }
}

// One block for each edge.
template <class T>
GOFDM_KERNEL measure_edges(Shift<T> a) {
    BlockReduce block_reduce;
    const Signals<T>& s = a.s;
    const Edge edge = s.edges[blockIdx.x];
    const Index points = s.shift_points;
    double sum = 0;
    for (Index i = threadIdx.x; i < points; i += blockDim.x) {
        T power = 0;
        for (Index k = 0; k < s.symbols; ++k) power += a.spectra[s.row_index(edge.transmitter, k) * points + i].power();
        sum += a.edge_weights[edge.shape * points + i] * power;
    }
    sum = block_reduce(sum, Add{});
    if (threadIdx.x == 0) s.all_edge_peaks[s.edge_index(blockIdx.x)] = T(Larger{}(sum, 0.0));
}

// The adjoint of both, with `shifted` holding the transform of its gradient. One block for each symbol of a new group.
template <class T>
GOFDM_LARGE_KERNEL(T, 4)
gather_responses(Shift<T> a) {
    const Signals<T>& s = a.s;
    const Index k = blockIdx.x % s.symbols, group = blockIdx.x / s.symbols, points = s.shift_points;
    Complex<T>* spectrum = a.spectra + s.row_index(group, k) * points;
    for (Index i = threadIdx.x; i < points; i += blockDim.x) {
        T gain = 0;
        for (const Entry* edge = a.edges_of.begin(group); edge < a.edges_of.end(group); ++edge) {
            gain += a.by_edge[s.edge_index(*edge)] * T(a.edge_weights[s.edges[*edge].shape * points + i]);
        }
        Complex<T> sum = spectrum[i] * gain;
        for (const Entry* arrival = a.sent.begin(group); arrival < a.sent.end(group); ++arrival) {
            const Index way = s.arrivals[*arrival].response;
            sum = sum +
                  s.shifted(*arrival, k)[i] * (a.responses[way * points + i] * a.phases[way * s.symbols + k]).conj();
        }
        spectrum[i] = sum;
    }
}

template <class T>
struct Results {
    Signals<T> s;
    Complex<T>* filter_gradient;  // (groups, K, length); with `spectra`, the ambiguity terms' part
    const Complex<T>* spectra;    // null without those terms
    const Complex<T>* envelopes;
    const T *envelope_factors, *envelope_own;
    Index envelope_stride;
    const Levels* own_reports;
    Complex<T>* gradients;  // may be null
    Levels* reports;
};

// With u the normalised pilots, v = w·h/|Σ w·h·conj(u)| has the adjoint g ↦ w·(g − u·⟨u, v⟩·Re⟨v, g⟩)/|Σ w·h·conj(u)|.
template <class T>
__device__ void store_filter(const Signals<T>& s, const Complex<T>* sums, T along, Complex<T>* gradient,
                             BlockReduce& block_reduce) {
    const Index group = blockIdx.x;
    const Complex<T>*filter = s.unit(group, 0), *pilots = s.unit(s.senders + group, 0);
    Complex<T> peak{};
    for (Index i = threadIdx.x; i < s.symbols * s.length; i += blockDim.x) peak = peak + filter[i] * pilots[i].conj();
    peak.re = block_reduce(peak.re, Add{});
    peak.im = block_reduce(peak.im, Add{});
    const T scale = T(s.all_scales[s.group_index(group)]);
    for (Index i = threadIdx.x; i < s.symbols * s.length; i += blockDim.x) {
        const Index k = i / s.length, m = s.subcarrier_at[s.table_index(group, 0, i)];
        if (m >= 0)
            gradient[k * s.subcarriers + m] =
                (sums[i] - pilots[i] * peak * along) * (scale * s.weight(group, k, i % s.length));
    }
}

// u = x/√G has the adjoint g ↦ (g − w·u·Re⟨u, g⟩)/√G. The PAPR term divides by the energy instead of G.
// One block for each new group.
template <class T>
GOFDM_LARGE_KERNEL(T, 4)
store_results(Results<T> a) {
    BlockReduce block_reduce;
    const Signals<T>& s = a.s;
    if (blockIdx.x == 0 && threadIdx.x == 0) a.reports[s.place()] = a.own_reports[blockIdx.y];
    if (!a.gradients) return;
    const Index group = blockIdx.x, first_row = (blockIdx.y * s.own_groups + group) * s.symbols;
    const Complex<T>* unit = s.unit(group, 0);
    Complex<T>* sums = a.filter_gradient + s.row_index(group, 0) * s.length;
    T along_filter = 0, along_unit = 0;
    for (Index i = threadIdx.x; i < s.symbols * s.length; i += blockDim.x) {
        const Index k = i / s.length, slot = i % s.length, row = first_row + k;
        Complex<T> levels{}, envelope{};
        if (a.spectra)
            levels =
                sums[i] * s.filter_weight(group, k, slot) + a.spectra[s.row_index(group, k) * s.shift_points + slot];
        if (const T factor = a.envelope_factors[row]; factor != 0) {
            envelope = (a.envelopes[row * a.envelope_stride + slot] - unit[i] * a.envelope_own[row]) * factor;
        }
        sums[i] = levels + envelope;
        along_filter += (levels * unit[i].conj()).re;
        along_unit += (envelope * unit[i].conj()).re;
    }
    along_filter = block_reduce(along_filter, Add{});
    along_unit = block_reduce(along_unit, Add{}) / s.all_totals[s.group_index(group)];
    const T scale = T(s.all_scales[s.group_index(group)]);
    Complex<T>* gradient = a.gradients + (s.place() * s.own_groups + group) * s.symbols * s.subcarriers;
    if (s.is_filter(group)) return store_filter(s, sums, along_filter, gradient, block_reduce);
    for (Index i = threadIdx.x; i < s.symbols * s.length; i += blockDim.x) {
        const Index k = i / s.length, m = s.subcarrier_at[s.table_index(group, 0, i)];
        const T radial = along_filter * s.weight(group, k, i % s.length) + along_unit;
        if (m >= 0) gradient[k * s.subcarriers + m] = (sums[i] - unit[i] * radial) * scale;
    }
}

template <class T>
struct AmbiguityRows {
    Signals<T> s;
    Complex<T>* rows;  // (J, N)
    Index p, q, fft_size, stride, first_bin;
};

// One block for each Doppler bin. It puts one pair's row on its true bins, so that its transform is the AF.
template <class T>
GOFDM_KERNEL place_rows(AmbiguityRows<T> a) {
    for (Index bin = threadIdx.x; bin < a.fft_size; bin += blockDim.x) {
        const Index position = (bin - a.first_bin + a.fft_size) % a.fft_size, i = position / a.stride;
        const bool used = position % a.stride == 0 && i < a.s.row_span;
        a.rows[blockIdx.x * a.fft_size + bin] =
            used ? a.s.product(blockIdx.x, (a.s.mixing ? 0 : blockIdx.x * a.s.senders) + a.p, a.q, i) : Complex<T>{};
    }
}

}  // namespace gofdm::core::cuda
