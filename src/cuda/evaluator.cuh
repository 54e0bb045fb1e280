// The buffers and the launches for up to a fixed number of designs. It allocates and plans only when it is made, and
// never waits for the device.
#pragma once

#include <cstring>

#include "envelope_kernels.cuh"
#include "graphs.cuh"
#include "level.cuh"
#include "plan.hpp"
#include "signal_kernels.cuh"

namespace gofdm::core::cuda {

// The memory for the cross-AF's rows in flight. Several designs get twice as much, which halves their launches.
inline Index batch_bytes(const PlanOptions& options, Index designs) {
    return options.batch_bytes > 0 ? options.batch_bytes : std::min<Index>(designs, 2) * (Index{256} << 20);
}

template <class T>
RowShape envelope_shape(const Route& route, const PlanOptions& options) {
    return row_shape<T>(route.length, route.envelope_points, false, options);
}

template <class T>
class Evaluator {
public:
    Evaluator(const Scenario& s, const Route& route, const PairTables& pairs, const PlanOptions& options,
              const Tables<T>& tables, Index count)
        : designs(count),
          scenario_(s),
          route_(route),
          pairs_(pairs),
          tables_(tables),
          rows_(count * route.groups * s.symbols),
          own_rows_(count * s.groups * s.symbols),
          arrival_rows_(count * Index(pairs.arrivals.size()) * s.symbols),
          edge_count_(Index(pairs.edges.size())),
          autos_(true, tables.autos, row_shape<T>(route, route.auto_cells, options), tables.autos.count, count),
          crosses_(false, tables.crosses, row_shape<T>(route, route.cross_cells, options),
                   rows_per_batch(tables.crosses.count, count * row_bytes<T>(route, route.cross_cells, options),
                                  batch_bytes(options, count)),
                   count),
          envelope_(envelope_shape<T>(route, options), s.groups * s.symbols, count),
          envelopes_(own_rows_ * envelope_.shape.stride()) {
        if (route.masks_crosses(s)) {
            const auto gains = delay_gains(s, 0, route.cross_cells.reach);
            crosses_.set_gains(gains, gains, nullptr);
        }
        set_mask({}, nullptr);
        // cuFFT transforms the rows of existing groups too, so they must be initialised.
        shifted_gradient_.clear(nullptr);
        // The caller's stream need not wait for the default stream, which carried the tables.
        wait_for(nullptr);
    }

    // The arrays are on the device. Only the first and the last launch see them, so those between are one graph.
    // If the caller `reuses` its arrays, the graph has those two as well.
    void run(const Complex<T>* grids, const std::vector<Active>& active, const SharedObjective& shared,
             Complex<T>* gradients, Levels* reports, bool reuses, cudaStream_t stream) {
        const Queue queue{stream, Index(active.size())};
        if (shared.sidelobe_mask_db != mask_db_) set_mask(shared.sidelobe_mask_db, stream);
        set_active(active, stream);
        Wanted wanted{gradients != nullptr, false, false, false};
        for (const Active& design : active) {
            const LossSettings& own = design.settings;
            wanted.by_autos |= gradients && weighs_autos(own) && own.auto_norm != unbounded;
            wanted.by_crosses |= gradients && weighs_crosses(own) && own.cross_norm != unbounded;
            wanted.by_envelopes |= gradients && own.papr_limit_db != unbounded;
        }
        Index key = queue.designs;
        const bool flags[] = {wanted.gradient,     wanted.by_autos,       wanted.by_crosses,
                              wanted.by_envelopes, shared.squared_excess, shared.envelope_only};
        for (const bool flag : flags) key = 2 * key + flag;
        const auto address = [&](const void* array) {
            return reuses ? Index(reinterpret_cast<std::intptr_t>(array)) : 0;
        };
        if (!reuses) load(grids, queue);
        graphs_.replay({key, address(grids), address(gradients), address(reports)}, stream, [&](cudaStream_t own) {
            if (reuses) load(grids, {own, queue.designs});
            evaluate(shared, wanted, {own, queue.designs});
            if (reuses) store(shared, gradients, reports, {own, queue.designs});
        });
        if (!reuses) store(shared, gradients, reports, queue);
    }

    // Writes the (J, N) rows whose transforms are AF[p,q] of the first design, and returns where its scales are.
    const double* ambiguity_rows(const Complex<T>* grid, Index p, Index q, Complex<T>* rows, cudaStream_t stream) {
        set_active({Active{}}, stream);
        load(grid, {stream, 1});
        shift({stream, 1});
        launch(place_rows<T>, scenario_.doppler_bins, scenario_.fft_size, {stream, 1},
               AmbiguityRows<T>{signals(), rows, p, q, scenario_.fft_size, route_.stride, route_.band.first});
        return scales_.data();
    }

    const Index designs;

private:
    // Whether there is a gradient, and which terms take an adjoint transform for it.
    struct Wanted {
        bool gradient, by_autos, by_crosses, by_envelopes;
    };

    void evaluate(LossForm form, Wanted wanted, Queue queue) {
        const Gradients<T> sums{shifted_gradient_.data(), filter_gradient_.data(), edge_gradient_.data()};
        const Batch<T> autos = autos_.batch(signals(), tables_.ramps.data(), route_.linked, wanted.by_autos);
        const Batch<T> crosses = crosses_.batch(signals(), tables_.ramps.data(), route_.linked, wanted.by_crosses);
        if (!form.envelope_only) {
            shift(queue);
            autos_.evaluate(autos, nullptr, queue);
            crosses_.evaluate(crosses, &sums, queue);
        }
        conclude_with_envelopes(form, wanted.by_envelopes, queue);
        if (wanted.gradient && !form.envelope_only) undo_arrivals({autos, crosses, slopes_.data(), sums}, queue);
    }

    void set_mask(const std::vector<double>& mask_db, cudaStream_t stream) {
        const Index reach = route_.auto_cells.reach;
        autos_.set_gains(delay_gains(scenario_, first_sidelobe(scenario_), reach, mask_db),
                         delay_gains(scenario_, 0, reach, mask_db), stream);
        mask_db_ = mask_db;
    }

    Signals<T> signals() const {
        const Scenario& s = scenario_;
        const Route& r = route_;
        const Tables<T>& t = tables_;
        return {r.groups,
                r.own_groups,
                r.senders,
                s.symbols,
                s.subcarriers,
                r.bins,
                r.copies,
                r.length,
                r.shift_points,
                r.row_span,
                r.spread(),
                s.index_groups,
                Index(pairs_.arrivals.size()),
                pairs_.copy_step,
                edge_count_,
                t.arrivals.data(),
                t.views.data(),
                t.edges.data(),
                t.subcarrier_at.data(),
                t.offsets.data(),
                t.class_starts.data(),
                t.class_symbols.data(),
                t.weights.data_or_null(),
                t.mixing.data_or_null(),
                active_.data(),
                unit_.data(),
                shifted_.data(),
                edge_peaks_.data(),
                energies_.data(),
                totals_.data(),
                scales_.data()};
    }

    Shift<T> shift_of(const Signals<T>& s) const {
        const Tables<T>& t = tables_;
        return {s,
                t.responses.data(),
                t.phases.data(),
                spectra_.data(),
                t.sent.view(),
                t.edges_of.view(),
                t.edge_weights.data(),
                edge_gradient_.data()};
    }

    void set_active(const std::vector<Active>& active, cudaStream_t stream) {
        if (sent_.size() != active.size() ||
            std::memcmp(sent_.data(), active.data(), active.size() * sizeof(Active)) != 0) {
            sent_.clear();
            active_.upload(active, stream);
            sent_ = active;
        }
    }

    void load(const Complex<T>* grids, Queue queue) {
        const Index padded = envelope_.by_cufft() ? route_.envelope_points : 0;
        launch(normalize<T>, route_.groups, std::max(route_.shift_points, padded), queue,
               Normalize<T>{signals(), grids, tables_.existing.data(), spectra_.data(), envelopes_.data(), padded});
    }

    void store(LossForm form, Complex<T>* gradients, Levels* reports, Queue queue) {
        launch(store_results<T>, gradients ? scenario_.groups : 1, scenario_.symbols * route_.length, queue,
               Results<T>{signals(), filter_gradient_.data(), form.envelope_only ? nullptr : spectra_.data(),
                          envelopes_.data(), envelope_factors_.data(), envelope_own_.data(), envelope_.shape.stride(),
                          reports_.data(), gradients, reports});
    }

    void shift(Queue queue) {
        spectra_fft_.forward(spectra_.data(), queue);
        launch(apply_responses<T>, arrival_rows_ / designs, route_.shift_points, queue, shift_of(signals()));
        if (edge_count_ > 0) launch(measure_edges<T>, edge_count_, route_.shift_points, queue, shift_of(signals()));
        shifted_fft_.adjoint(shifted_.data(), queue);
    }

    void conclude_with_envelopes(LossForm form, bool gradient, Queue queue) {
        const Envelopes<T> e{signals(),         form,     envelope_.view(),      route_.step,
                             envelopes_.data(), gradient, envelope_rows_.data(), envelope_own_.data()};
        envelope_.fft.forward(envelopes_.data(), queue);
        launch(reduce_envelopes<T>, own_rows_ / designs, route_.envelope_points, queue, e, e.transform.shared_bytes());
        if (gradient) envelope_.fft.adjoint(envelopes_.data(), queue);
        launch(conclude<T>, 1, own_rows_ / designs, queue,
               Conclude<T>{e, form.envelope_only ? nullptr : autos_.totals(),
                           form.envelope_only ? nullptr : crosses_.totals(), envelope_factors_.data(), slopes_.data(),
                           reports_.data()});
    }

    void undo_arrivals(const Combine<T>& levels, Queue queue) {
        launch(combine_levels<T>, (arrival_rows_ + own_rows_) / designs, route_.shift_points, queue, levels);
        shifted_fft_.forward(shifted_gradient_.data(), queue);
        Signals<T> gradients = signals();
        gradients.all_shifted = shifted_gradient_.data();
        launch(gather_responses<T>, own_rows_ / designs, route_.shift_points, queue, shift_of(gradients));
        spectra_fft_.adjoint(spectra_.data(), queue);
    }

    using Values = DeviceBuffer<Complex<T>>;
    const Scenario& scenario_;
    const Route& route_;
    const PairTables& pairs_;
    const Tables<T>& tables_;
    const Index rows_, own_rows_;  // the symbols of all the designs, with and without the existing groups'
    const Index arrival_rows_, edge_count_;
    DeviceBuffer<T> edge_peaks_{designs * edge_count_}, edge_gradient_{designs * edge_count_};
    DeviceBuffer<Active> active_{designs};
    DeviceBuffer<Levels> reports_{designs};
    Values unit_{rows_ * route_.length}, filter_gradient_{rows_ * route_.length};
    Values spectra_{rows_ * route_.shift_points};
    Values shifted_{arrival_rows_ * route_.shift_points};
    Values shifted_gradient_{arrival_rows_ * route_.shift_points};
    DeviceBuffer<T> energies_{rows_}, totals_{designs * route_.groups};
    DeviceBuffer<T> envelope_own_{own_rows_}, envelope_factors_{own_rows_};
    DeviceBuffer<double> scales_{designs * route_.groups};
    DeviceBuffer<EnvelopeRow<T>> envelope_rows_{own_rows_};
    DeviceBuffer<Slopes<T>> slopes_{designs};
    BatchedFft<T> spectra_fft_{route_.shift_points, rows_ / designs, designs};
    BatchedFft<T> shifted_fft_{route_.shift_points, arrival_rows_ / designs, designs};
    Level<T> autos_, crosses_;
    RowTransformer<T> envelope_;
    Values envelopes_;
    Graphs graphs_;
    std::vector<double> mask_db_;
    std::vector<Active> sent_;  // what `active_` holds
};

}  // namespace gofdm::core::cuda
