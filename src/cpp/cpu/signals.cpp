#include "cpu/signals.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

#include "error.hpp"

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
Signals<T>::Signals(const Scenario& s, const Route& route, const PairTables& pairs, const PlanOptions& options,
                    const Workspace<T>& work)
    : mixer(s, route, work.lanes),
      arrivals(s, route, pairs, work),
      unit(route.groups * s.symbols, route.length, work.lanes),
      energies(route.groups * s.symbols),
      mean_energies(energies.size()),
      scenario_(s),
      route_(route),
      pairs_(pairs),
      work_(work),
      scales_(route.groups) {
    tabulate_ramps();
    const Index w = work.lanes;
    for (Index row = 0; row < s.index_groups * s.index_rows; ++row) {
        for (Index m = 0; m < s.subcarriers; ++m)
            offsets_.push_back(unit.offset(route.slot(row / s.index_rows, row % s.index_rows, m)));
    }
    if (const Weights weights(s); !weights.flat()) {
        windows_ = SlabBuffer<T>(s.index_groups * s.symbols, route.length, w);
        windowed_ = SlabBuffer<T>(route.groups * s.symbols, route.length, w);
        for (Index row = 0; row < s.index_groups * s.symbols; ++row) {
            for (Index m = 0, group = row / s.symbols, k = row % s.symbols; m < s.subcarriers; ++m) {
                T* at = windows_.row(row) + windows_.offset(route.slot(group, k, m));
                at[0] = at[w] = T(weights_.emplace_back(weights(k, route.band.position(group, k, m))));
            }
        }
    }
    const auto fixed = fixed_groups(s, options);
    for (Index group = s.groups; group < route.groups; ++group) {
        const auto* values = &fixed[(group - s.groups) * s.symbols * s.subcarriers];
        require(load_group(reinterpret_cast<const double*>(values), group),
                group < route.senders ? "existing[" : "grid[",
                group - (group < route.senders ? s.groups : route.senders), "] gives the receiver no energy");
    }
}

template <class T>
void Signals<T>::tabulate_ramps() {
    const RowLayout& layout = mixer.layout();
    const Index w = work_.lanes, slots = w * layout.chunks;
    ramps_ = SlabBuffer<T>(Index(pairs_.views.size()), layout.classes * slots, w);
    work_.run(Index(pairs_.views.size()), [&](Index view, Index) {
        const double turns = -pairs_.views[view].turns;
        const auto step = rotation(turns * double(layout.spread));
        for (Index number = 0; number < layout.classes; ++number) {
            auto turn = rotation(turns * double(layout.offsets[number]));
            for (Index slot = 0; slot < slots; ++slot, turn *= step) {
                T* at = ramps_.row(view) + ramps_.offset(number * slots + slot);
                at[0] = T(turn.real()), at[w] = T(turn.imag());
            }
        }
    });
}

template <class T>
const Index* Signals<T>::offsets_of(Index row) const {
    const Scenario& s = scenario_;
    return &offsets_[(row / s.symbols % s.index_groups * s.index_rows + row % s.index_rows) * s.subcarriers];
}

template <class T>
void Signals<T>::apply_windows(const SlabBuffer<T>& from, const SlabBuffer<T>& to, Index group) const {
    const Index w = work_.lanes, symbols = scenario_.symbols;
    for (Index slot = 0; slot < route_.length; slot += w) {
        const T *window = windows_.row(group % scenario_.index_groups * symbols) + windows_.offset(slot),
                *in = from.row(group * symbols) + from.offset(slot);
        T* out = to.row(group * symbols) + to.offset(slot);
        if (route_.is_filter(group)) {
            for (Index i = 0; i < 2 * w * symbols; ++i) out[i] = in[i];
            continue;
        }
        for (Index i = 0; i < 2 * w * symbols; ++i) out[i] = in[i] * window[i];
    }
}

template <class T>
template <class Value>
bool Signals<T>::load_group(const Value* values, Index group) {
    const Index symbols = scenario_.symbols, count = scenario_.subcarriers, w = work_.lanes;
    double scale = 1, energy = energy_of(values, 2 * symbols * count, scale);
    if (!(energy > 1e-200 && energy < 1e200)) {  // the squares may have left the range of a double
        scale = energy < 1 ? 0x1p600 : 0x1p-600;
        energy = energy_of(values, 2 * symbols * count, scale);
    }
    double gain = weights_.empty() ? energy : 0;
    for (Index i = 0, first = group % scenario_.index_groups * symbols * count;
         !weights_.empty() && i < symbols * count; ++i) {
        gain += weights_[first + i] * energy_of(values + 2 * i, 2, scale);
    }
    if (!(gain > 0 && std::isfinite(energy))) return false;
    scales_[group] = scale /= std::sqrt(gain);
    for (Index row = group * symbols; row < (group + 1) * symbols; ++row) {
        energies[row] = T(energy_of(values, 2 * count, scale));
        mean_energies[row] = T(energy / gain / double(symbols));
        T* out = unit.row(row);
        for (const Index *offset = offsets_of(row), *end = offset + count; offset < end; ++offset) {
            out[*offset] = T(*values++ * scale);
            out[*offset + w] = T(*values++ * scale);
        }
    }
    if (!windows_.empty()) apply_windows(unit, windowed_, group);
    return true;
}

template <class T>
double Signals<T>::weight(Index group, Index pilot) const {
    return weights_.empty()
               ? 1
               : weights_[group % scenario_.index_groups * scenario_.symbols * scenario_.subcarriers + pilot];
}

// v = w·h/|Σ w·h·conj(u)|, with u the normalised pilots.
template <class T>
bool Signals<T>::load_filter(const T* values, Index group) {
    const Index symbols = scenario_.symbols, count = scenario_.subcarriers, w = work_.lanes;
    double real = 0, imag = 0;
    for (Index k = 0, i = 0; k < symbols; ++k) {
        const T* u = unit.row(route_.pilots_of(group) * symbols + k);
        for (const Index *at = offsets_of(group * symbols + k), *end = at + count; at < end; ++at, ++i) {
            const double re = values[2 * i] * weight(group, i), im = values[2 * i + 1] * weight(group, i);
            real += re * u[*at] + im * u[*at + w], imag += im * u[*at] - re * u[*at + w];
        }
    }
    const double scale = scales_[group] = 1 / std::hypot(real, imag);
    if (!std::isnormal(scale)) return false;
    for (Index k = 0, i = 0; k < symbols; ++k) {
        T* out = unit.row(group * symbols + k);
        for (const Index *at = offsets_of(group * symbols + k), *end = at + count; at < end; ++at, ++i) {
            const double factor = scale * weight(group, i);
            out[*at] = T(values[2 * i] * factor), out[*at + w] = T(values[2 * i + 1] * factor);
        }
    }
    if (!windows_.empty()) apply_windows(unit, windowed_, group);
    return true;
}

// The adjoint is g ↦ w·(g − u·⟨u, v⟩·Re⟨v, g⟩)/|Σ w·h·conj(u)|.
template <class T>
void Signals<T>::store_filter(Index group, T* gradient) {
    const Index symbols = scenario_.symbols, count = scenario_.subcarriers, w = work_.lanes;
    const auto for_each = [&](const auto& body) {
        for (Index k = 0, i = 0, row = group * symbols; k < symbols; ++k, ++row) {
            const T *u = unit.row(route_.pilots_of(group) * symbols + k), *v = unit.row(row),
                    *g = filter_gradient.row(row);
            for (const Index *at = offsets_of(row), *end = at + count; at < end; ++at, ++i)
                body(i, u + *at, v + *at, g + *at);
        }
    };
    double along = 0, real = 0, imag = 0;
    for_each([&](Index, const T* u, const T* v, const T* g) {
        along += v[0] * g[0] + v[w] * g[w], real += v[0] * u[0] + v[w] * u[w], imag += v[w] * u[0] - v[0] * u[w];
    });
    real *= along, imag *= along;
    T* out = gradient + 2 * group * symbols * count;
    for_each([&](Index i, const T* u, const T*, const T* g) {
        const double factor = scales_[group] * weight(group, i);
        out[2 * i] = T((g[0] - (u[0] * real - u[w] * imag)) * factor);
        out[2 * i + 1] = T((g[w] - (u[0] * imag + u[w] * real)) * factor);
    });
    for (Index slot = 0; slot < route_.length; slot += w)
        std::fill_n(filter_gradient.row(group * symbols) + unit.offset(slot), 2 * w * symbols, T(0));
}

template <class T>
bool Signals<T>::load(const T* grid) {
    std::atomic<bool> valid{true};
    work_.run(scenario_.groups, [&](Index group, Index) {
        const T* values = grid + 2 * group * scenario_.symbols * scenario_.subcarriers;
        if (!(route_.has_filters() ? load_filter(values, group) : load_group(values, group))) valid = false;
    });
    return valid;
}

template <class T>
void Signals<T>::begin_gradient() {
    if (filter_gradient.empty()) {
        filter_gradient = SlabBuffer<T>(route_.groups * scenario_.symbols, route_.length, work_.lanes);
    } else if (gradient_dirty_) {  // the last evaluation was interrupted
        filter_gradient.clear();
    }
    arrivals.begin_gradient(gradient_dirty_);
    gradient_dirty_ = true;
}

template <class T>
void Signals<T>::store_gradient(bool levels, const SlabBuffer<T>& envelope, const std::vector<T>& factors,
                                T* gradient) {
    if (!windows_.empty()) {
        work_.run(scenario_.groups,
                  [&](Index group, Index) { apply_windows(filter_gradient, filter_gradient, group); });
    }
    if (levels) arrivals.add_gradient(filter_gradient.slab());
    work_.run(scenario_.groups, [&](Index group, Index) {
        route_.has_filters() ? store_filter(group, gradient) : store_group(envelope, factors, group, gradient);
    });
    gradient_dirty_ = false;
}

// u = x/√G has the adjoint g ↦ (g − w·u·Re⟨u, g⟩)/√G. The PAPR term divides by the energy instead of G.
template <class T>
void Signals<T>::store_group(const SlabBuffer<T>& envelope, const std::vector<T>& factors, Index group, T* gradient) {
    const Index w = work_.lanes, symbols = scenario_.symbols, chunks = ceil_divide(route_.length, w);
    const Index chunk_step = unit.offset(w), first = group * symbols, count = scenario_.subcarriers;
    T level_sums[2 * max_lanes] = {}, envelope_sums[2 * max_lanes] = {};
    for (Index row = first; row < first + symbols; ++row) {
        const T factor = factors[row / w];
        for (Index chunk = 0; chunk < chunks; ++chunk) {
            T* g = filter_gradient.row(row) + chunk * chunk_step;
            const T *u = unit.row(row) + chunk * chunk_step, *more = envelope.row(row) + chunk * envelope.offset(w);
            for (Index i = 0; i < 2 * w; ++i) level_sums[i] += u[i] * g[i];
            if (factor == 0) continue;
            for (Index i = 0; i < 2 * w; ++i) g[i] += factor * more[i];
            for (Index i = 0; i < 2 * w; ++i) envelope_sums[i] += u[i] * (factor * more[i]);
        }
    }
    T along_filter = 0, along_unit = 0;
    for (Index i = 0; i < 2 * w; ++i) along_filter += level_sums[i], along_unit += envelope_sums[i];
    along_unit /= mean_energies[first] * T(symbols);
    const T scale = T(scales_[group]);
    T* out = gradient + 2 * first * count;
    for (Index row = first; row < first + symbols; ++row) {
        T* g = filter_gradient.row(row);
        const T *u = unit.row(row), *f = filters().row(row);
        for (Index at = 0; at < chunks * chunk_step; at += chunk_step) {
            for (Index i = at; i < at + 2 * w; ++i) g[i] = (g[i] - along_filter * f[i] - along_unit * u[i]) * scale;
        }
        for (const Index *offset = offsets_of(row), *end = offset + count; offset < end; ++offset) {
            *out++ = g[*offset];
            *out++ = g[*offset + w];
        }
        for (Index chunk = 0; chunk < chunks; ++chunk) std::fill_n(g + chunk * chunk_step, 2 * w, T(0));
    }
}

template <class T>
Correlation<T> Signals<T>::correlation() const {
    return {arrivals.values.slab(), filters().slab(), route_.senders, scenario_.symbols,
            pairs_.copy_step,       mixer.layout(),   ramps_.slab()};
}

template class Signals<float>;
template class Signals<double>;

}  // namespace gofdm::core::cpu
