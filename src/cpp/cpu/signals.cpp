#include "cpu/signals.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

namespace gofdm::core::cpu {
namespace {

template <class T>
double energy_of(const T* values, Index count, double scale) {
    double sums[4] = {};
    for (Index i = 0; i + 4 <= count; i += 4) {
        for (Index j = 0; j < 4; ++j) sums[j] += (values[i + j] * scale) * (values[i + j] * scale);
    }
    for (Index i = count / 4 * 4; i < count; ++i) sums[0] += (values[i] * scale) * (values[i] * scale);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

}  // namespace

template <class T>
Signals<T>::Signals(const Scenario& s, const Band& band, Index cross_points, const Workspace<T>& work)
    : unit(s.groups * s.symbols, band.span, work.lanes),
      shifted(s.doppler_bins * s.groups * s.symbols, band.span, work.lanes),
      energies(s.groups * s.symbols),
      scenario_(s),
      work_(work),
      span_(band.span),
      transform_(band.span, doppler_points(s, band.span)),
      scales_(s.groups) {
    const Index w = work.lanes, rows = s.groups * s.symbols, points = transform_.tables().points;
    Index rows_per_tile = 1;
    while (rows_per_tile < std::min(rows, w)) rows_per_tile *= 2;
    const Index bins_per_round = w / rows_per_tile;
    tiles_ = ceil_divide(rows, rows_per_tile);
    rounds_ = ceil_divide(s.doppler_bins, bins_per_round);
    touched_.resize(tiles_ * rounds_);

    responses_ = Buffer<T>(2 * w * points * rounds_);
    for (Index bin = 0; bin < s.doppler_bins; ++bin) {
        const auto response = doppler_response(s, bin, span_, points);
        T* lanes = &responses_[2 * w * points * (bin / bins_per_round) + bin % bins_per_round * rows_per_tile];
        for (Index cell = 0; cell < points; ++cell, lanes += 2 * w) {
            std::fill_n(lanes, rows_per_tile, T(response[transform_.order()[cell]].real()));
            std::fill_n(lanes + w, rows_per_tile, T(response[transform_.order()[cell]].imag()));
        }
        for (Index symbol = 0; symbol < s.symbols; ++symbol) {
            const auto phase = symbol_phase(s, bin, symbol);
            phases_.insert(phases_.end(), {T(phase.real()), T(phase.imag())});
        }
    }
    shift_.transform = &transform_.tables();
    shift_.responses = responses_.data(), shift_.phases = phases_.data();
    shift_.rows = rows, shift_.symbols = s.symbols, shift_.bins = s.doppler_bins;
    shift_.still_round = bins_per_round == 1 && s.doppler_bins % 2 == 1 ? s.doppler_bins / 2 : -1;
    shift_.rows_per_tile = int(rows_per_tile), shift_.bins_per_round = int(bins_per_round);

    half_step_ = Buffer<T>(2 * w * ceil_divide(span_, w));
    for (Index i = 0; i < span_; ++i) {
        const auto turn = root_of_unity(i, 2 * cross_points);
        half_step_[i / w * 2 * w + i % w] = T(turn.real());
        half_step_[i / w * 2 * w + i % w + w] = T(turn.imag());
    }
    for (const Index position : band.position) offsets_.push_back(unit.offset(position));
}

template <class T>
bool Signals<T>::load_group(const T* values, Index group) {
    const Index symbols = scenario_.symbols, row_size = 2 * scenario_.subcarriers, w = work_.lanes;
    double scale = 1, energy = energy_of(values, symbols * row_size, scale);
    if (!(energy > 1e-200 && energy < 1e200)) {  // the squares may have left the range of a double
        scale = energy < 1 ? 0x1p600 : 0x1p-600;
        energy = energy_of(values, symbols * row_size, scale);
    }
    if (!(energy > 0 && std::isfinite(energy))) return false;
    scales_[group] = scale /= std::sqrt(energy);
    for (Index row = group * symbols; row < (group + 1) * symbols; ++row) {
        energies[row] = T(energy_of(values, row_size, scale));
        T* out = unit.row(row);
        for (const Index offset : offsets_) {
            out[offset] = T(*values++ * scale);
            out[offset + w] = T(*values++ * scale);
        }
    }
    return true;
}

template <class T>
bool Signals<T>::load(const T* grid) {
    std::atomic<bool> sound{true};
    work_.run(scenario_.groups, [&](Index group, Index) {
        if (!load_group(grid + 2 * group * scenario_.symbols * scenario_.subcarriers, group)) sound = false;
    });
    return sound;
}

template <class T>
void Signals<T>::shift() {
    // Splitting a tile's rounds repeats its forward transform, so it is done only to feed idle threads.
    const Index parts = work_.threads == 1 ? 1 : std::clamp<Index>(2 * work_.threads / tiles_, 1, rounds_);
    work_.run(tiles_ * parts, [&](Index task, Index slot) {
        const Index part = task % parts;
        work_.kernel.shift(shift_, unit.slab(), shifted.slab(), task / parts * shift_.rows_per_tile,
                           rounds_ * part / parts, rounds_ * (part + 1) / parts, work_.scratch(slot));
    });
}

template <class T>
void Signals<T>::begin_gradient() {
    if (shifted_gradient.empty()) {
        unit_gradient = SlabBuffer<T>(shift_.rows, span_, work_.lanes);
        shifted_gradient = SlabBuffer<T>(shift_.bins * shift_.rows, span_, work_.lanes);
    } else if (gradient_dirty_) {  // the last evaluation was interrupted
        unit_gradient.clear();
        shifted_gradient.clear();
    }
    gradient_dirty_ = true;
    std::fill(touched_.begin(), touched_.end(), 0);
}

template <class T>
void Signals<T>::touch(const Pair& pair) {
    for (Index row = pair.shifted * shift_.symbols; row < (pair.shifted + 1) * shift_.symbols; ++row) {
        touched_[row / shift_.rows_per_tile * rounds_ + pair.bin / shift_.bins_per_round] = 1;
    }
}

template <class T>
void Signals<T>::touch_all() {
    std::fill(touched_.begin(), touched_.end(), 1);
}

template <class T>
void Signals<T>::store_gradient(const SlabBuffer<T>& extra, const std::vector<T>& factors, T* gradient) {
    const Index w = work_.lanes, symbols = scenario_.symbols, chunks = ceil_divide(span_, w);
    work_.run(tiles_, [&](Index tile, Index slot) {
        work_.kernel.shift_adjoint(shift_, unit_gradient.slab(), shifted_gradient.slab(), tile * shift_.rows_per_tile,
                                   &touched_[tile * rounds_], work_.scratch(slot));
    });
    // u = x/‖x‖ has the adjoint g ↦ (g − u·Re⟨u, g⟩)/‖x‖.
    work_.run(scenario_.groups, [&](Index group, Index) {
        const Index chunk_step = unit.offset(w);
        T sums[2 * max_lanes] = {};
        for (Index row = group * symbols; row < (group + 1) * symbols; ++row) {
            const T factor = factors[row / w];
            for (Index at = 0; at < chunks * chunk_step; at += chunk_step) {
                T* g = unit_gradient.row(row) + at;
                const T *u = unit.row(row) + at, *more = extra.row(row) + at;
                if (factor != 0) {
                    for (Index i = 0; i < 2 * w; ++i) g[i] += factor * more[i];
                }
                for (Index i = 0; i < 2 * w; ++i) sums[i] += u[i] * g[i];
            }
        }
        T radial = 0;
        for (const T sum : sums) radial += sum;
        const T scale = T(scales_[group]);
        T* out = gradient + 2 * group * symbols * scenario_.subcarriers;
        for (Index row = group * symbols; row < (group + 1) * symbols; ++row) {
            T* g = unit_gradient.row(row);
            const T* u = unit.row(row);
            for (const Index offset : offsets_) {
                *out++ = (g[offset] - radial * u[offset]) * scale;
                *out++ = (g[offset + w] - radial * u[offset + w]) * scale;
            }
            for (Index chunk = 0; chunk < chunks; ++chunk) std::fill_n(g + chunk * chunk_step, 2 * w, T(0));
        }
    });
    gradient_dirty_ = false;
}

template <class T>
Correlation<T> Signals<T>::correlation() const {
    return {shifted.slab(), unit.slab(), scenario_.groups, scenario_.symbols, half_step_.data()};
}

template class Signals<float>;
template class Signals<double>;

}  // namespace gofdm::core::cpu
