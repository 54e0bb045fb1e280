// The forward map from parameters to grids (the *chain* of descent.hpp) and its adjoint, on any back end.
#pragma once

#include <numeric>
#include <optional>

#include "descent/chain_passes.hpp"

namespace gofdm::core::descent {

// An `Axis` and its adjoint, applied to each row of a group's values, or to each column.
template <class Backend>
class LineMap {
public:
    LineMap(Backend& backend, const ChainSpec& spec, const Axis& axis, Index lines, bool of_columns)
        : backend_(backend),
          axis_(axis),
          designs_(spec.designs),
          groups_(spec.groups),
          lines_(lines),
          of_columns_(of_columns),
          in_order_(in_order()),
          picks_(std::vector<int>(axis.picks.begin(), axis.picks.end())),
          unpicks_(unpicks()),
          matrix_(expanded(false)),
          adjoint_matrix_(expanded(true)),
          scratch_(is_identity() ? 0 : designs_ * groups_ * lines * std::max(axis.inputs, axis.outputs)) {
        if (!axis.picks.empty()) dft_.emplace(backend, dft_size(), designs_ * groups_ * lines);
    }

    bool is_identity() const { return axis_.picks.empty() && axis_.matrix.empty(); }

    // Returns where the result is: `to`, or for the identity `from`.
    Value* apply(Value* from, Value* to, bool adjoint) {
        if (is_identity()) return from;
        const Index inputs = adjoint ? axis_.outputs : axis_.inputs, outputs = adjoint ? axis_.inputs : axis_.outputs;
        const Index points = dft_ ? dft_size() : outputs, values = groups_ * lines_ * points;
        const Layout dense{lines_ * points, points, 1};
        Value* rows = scratch_.data();
        if (dft_) {
            const int* sources = (adjoint ? unpicks_ : in_order_).data();
            backend_.run(designs_, values,
                         Gather{{groups_, lines_, points}, from, rows, layout(inputs), dense, sources, 1});
            const Index used = adjoint ? *std::max_element(axis_.picks.begin(), axis_.picks.end()) + 1 : inputs;
            (*dft_)(rows, used, axis_.inverse != adjoint);
        } else {
            const Value* matrix = (adjoint ? adjoint_matrix_ : matrix_).data();
            backend_.run(designs_, values * inputs,
                         Multiply{{groups_ * lines_, 2 * outputs}, from, rows, layout(inputs), lines_, inputs, matrix});
        }
        const int* sources = (dft_ && !adjoint ? picks_ : in_order_).data();
        const float scale = dft_ ? float(1 / std::sqrt(double(points))) : 1;
        backend_.run(designs_, values,
                     Gather{{groups_, lines_, outputs}, rows, to, dense, layout(outputs), sources, scale});
        return to;
    }

private:
    Index dft_size() const { return std::max(axis_.inputs, axis_.outputs); }

    Layout layout(Index length) const {
        return of_columns_ ? Layout{lines_ * length, 1, lines_} : Layout{lines_ * length, length, 1};
    }

    std::vector<int> in_order() const {
        std::vector<int> indices(is_identity() ? 0 : std::max(axis_.inputs, axis_.outputs));
        std::iota(indices.begin(), indices.end(), 0);
        if (!axis_.picks.empty()) std::fill(indices.begin() + axis_.inputs, indices.end(), -1);  // the padding
        return indices;
    }

    // For each bin of the DFT, the output that picks it, or −1.
    std::vector<int> unpicks() const {
        std::vector<int> outputs(axis_.picks.empty() ? 0 : dft_size(), -1);
        for (std::size_t i = 0; i < axis_.picks.size(); ++i) outputs[axis_.picks[i]] = int(i);
        return outputs;
    }

    // The matrix or its conjugate transpose, as `Multiply` takes it.
    std::vector<Value> expanded(bool adjoint) const {
        std::vector<Value> result(2 * axis_.matrix.size());
        const Index outputs = adjoint ? axis_.inputs : axis_.outputs;
        for (Index at = 0; at < Index(axis_.matrix.size()); ++at) {
            const Index row = at / axis_.inputs, column = at % axis_.inputs;
            const Index place = adjoint ? 2 * row * outputs + column : 2 * column * outputs + row;
            result[place] = adjoint ? axis_.matrix[at].conj() : axis_.matrix[at];
            result[place + outputs] = result[place] * Value{0, 1};
        }
        return result;
    }

    Backend& backend_;
    const Axis& axis_;
    const Index designs_, groups_, lines_;
    const bool of_columns_;
    const typename Backend::template Array<int> in_order_, picks_, unpicks_;
    const typename Backend::template Array<Value> matrix_, adjoint_matrix_, scratch_;
    std::optional<typename Backend::Dft> dft_;
};

// Where an adjoint writes the gradient with respect to the groups' parameters.
struct Target {
    float* values;
    Index design_stride, group_stride;
};

// Real weights on the gradient with respect to the grid, as `Unshape` takes them.
struct GridWeights {
    const float* values;
    Index design_stride, symbol_stride;
};

template <class Backend>
class Chain {
public:
    Chain(Backend& backend, const ChainSpec& spec, const Trace& trace)
        : backend_(backend),
          spec_(spec),
          trace_(trace),
          groups_(spec.designs * spec.groups),
          frequency_(backend, spec, spec.frequency, spec.time.inputs, false),
          time_(backend, spec, spec.time, spec.frequency.outputs, true),
          ellipsoids_(spec.ellipsoids),
          shaping_start_(spec.shaping),
          phasors_(spec.constraint == Constraint::free || spec.constraint == Constraint::unimodular
                       ? 0
                       : groups_ * spec.group_size()),
          between_(frequency_.is_identity() && time_.is_identity()
                       ? 0
                       : groups_ * spec.time.inputs * spec.frequency.outputs),
          by_spread_(groups_ * spec.group_pilots()),
          by_sequences_(frequency_.is_identity() ? 0 : groups_ * spec.time.inputs * spec.frequency.inputs) {}

    // From the trace's parameters to its grid.
    void forward() {
        if (spec_.constraint == Constraint::ellipsoid) {
            run_ellipsoid(trace_.sequences, {});
        } else {
            backend_.run(spec_.designs, sine_cost * spec_.size(), Constrain{symbols()});
        }
        const Value* spread =
            time_.apply(frequency_.apply(trace_.sequences, between_.data(), false), trace_.spread, false);
        backend_.run(spec_.designs, 4 * pilots(), Shape{grid_cut(), shaping(), spread, trace_.spread, trace_.grid});
    }

    void adjoint(const Gradients& terms, float* result) {
        by_groups(terms, {}, {result, spec_.size(), spec_.group_size()});
        if (spec_.shaping_step == 0) return;
        constexpr Index width = 32;  // so that a GPU has several blocks for a design
        const Index m = spec_.frequency.outputs;
        backend_.run(spec_.designs, 4 * pilots(),
                     ByShaping{{(m + width - 1) / width, width},
                               shaping(),
                               pilots() / m,
                               m,
                               terms.by_grid,
                               trace_.spread,
                               result + spec_.groups * spec_.group_size()});
    }

    void by_groups(const Gradients& terms, GridWeights weights, Target target) {
        backend_.run(spec_.designs, 4 * pilots(),
                     Unshape{grid_cut(), shaping(), terms, weights.values, weights.design_stride, weights.symbol_stride,
                             trace_.spread, by_spread_.data()});
        Value* by_sequences =
            frequency_.apply(time_.apply(by_spread_.data(), between_.data(), true), by_sequences_.data(), true);
        if (spec_.constraint == Constraint::ellipsoid) return run_ellipsoid(by_sequences, target);
        backend_.run(
            spec_.designs, 4 * spec_.size(),
            Unconstrain{symbols(), by_sequences, terms, target.values, target.design_stride, target.group_stride});
    }

private:
    static constexpr Index sine_cost = 4;  // the cost of a sine, in memory reads

    Index pilots() const { return spec_.groups * spec_.group_pilots(); }
    Cut grid_cut() const { return {spec_.groups, spec_.time.outputs, spec_.frequency.outputs}; }

    void run_ellipsoid(Value* values, Target target) {
        backend_.run(spec_.designs, 2 * ellipsoid_rows * spec_.size(),
                     Ellipsoid{{spec_.groups, spec_.group_size()},
                               ellipsoids_.data(),
                               trace_.parameters,
                               &phasors_.data()->re,
                               &values->re,
                               target.values,
                               target.design_stride,
                               target.group_stride});
    }

    Symbols symbols() const {
        return {{spec_.groups, spec_.time.inputs, spec_.frequency.inputs},
                spec_.constraint,
                float(2 * pi / double(std::max<Index>(spec_.phases, 1))),
                spec_.size(),
                trace_.parameters,
                trace_.sequences,
                phasors_.data()};
    }

    Shaping shaping() const {
        const float* own = trace_.parameters + spec_.groups * spec_.group_size();
        return {shaping_start_.data(), spec_.shaping_step != 0 ? own : nullptr, spec_.size(),
                float(spec_.shaping_step)};
    }

    Backend& backend_;
    const ChainSpec& spec_;
    const Trace trace_;
    const Index groups_;  // of all the designs
    LineMap<Backend> frequency_, time_;
    const typename Backend::template Array<float> ellipsoids_;
    // `between_` holds B·S, or its gradient.
    const typename Backend::template Array<Value> shaping_start_, phasors_, between_, by_spread_, by_sequences_;
};

}  // namespace gofdm::core::descent
