// The buffers and the launches for a fixed number of designs. It allocates and plans only when it is made, and never
// waits for the device.
#pragma once

#include <cstring>

#include "envelope_kernels.cuh"
#include "level.cuh"
#include "plan.hpp"
#include "signal_kernels.cuh"

namespace gofdm::core::cuda {

// The memory for the cross-AF's rows in flight. Several designs get twice as much, which halves their launches.
inline Index batch_bytes(const PlanOptions& options, Index designs) {
    return options.batch_bytes > 0 ? options.batch_bytes : std::min<Index>(designs, 2) * (Index{256} << 20);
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
          autos_(true, tables.autos, tables.autos.count, count),
          crosses_(false, tables.crosses,
                   rows_per_batch(tables.crosses.count, count * row_values(route.cross_cells) * sizeof(Complex<T>),
                                  batch_bytes(options, count)),
                   count) {
        if (route.masks_crosses(s)) {
            const auto gains = delay_gains(s, 0, route.cross_cells.reach);
            crosses_.set_gains(gains, gains, nullptr);
        }
        set_mask({}, nullptr);
        // cuFFT transforms the rows of idle designs and of existing groups too, so they must hold numbers.
        for (auto* values : {&spectra_, &envelopes_, &shifted_, &shifted_gradient_}) values->clear(nullptr);
        // The caller's stream need not wait for the default stream, which carried the tables.
        wait_for(nullptr);
    }

    // All the arrays are on the device but `settings`, which has an entry for each of `designs`.
    void run(const Complex<T>* grids, const std::vector<LossSettings>& settings, const SharedObjective& shared,
             Complex<T>* gradients, Levels* reports, cudaStream_t stream) {
        const Queue queue{stream, designs};
        if (shared.sidelobe_mask_db != mask_db_) set_mask(shared.sidelobe_mask_db, stream);
        load(grids, settings, !shared.envelope_only, queue);
        bool by_autos = false, by_crosses = false, by_envelopes = false;
        for (const LossSettings& own : settings) {
            if (!gradients || own.active == 0) continue;
            by_autos |= weighs_autos(own) && own.auto_norm != unbounded;
            by_crosses |= weighs_crosses(own) && own.cross_norm != unbounded;
            by_envelopes |= own.papr_limit_db != unbounded;
        }
        const Gradients<T> sums{shifted_gradient_.data(), filter_gradient_.data(), edge_gradient_.data()};
        const Batch<T> autos = autos_.batch(signals(), tables_.ramps.data(), route_.linked, by_autos);
        const Batch<T> crosses = crosses_.batch(signals(), tables_.ramps.data(), route_.linked, by_crosses);
        if (!shared.envelope_only) {
            autos_.evaluate(autos, nullptr, queue);
            crosses_.evaluate(crosses, &sums, queue);
        }
        conclude_with_envelopes(shared, by_envelopes, reports, queue);
        if (!gradients) return;
        if (!shared.envelope_only) undo_arrivals({autos, crosses, slopes_.data(), sums}, queue);
        launch(store_gradient<T>, scenario_.groups, scenario_.symbols * route_.length, queue,
               StoreGradient<T>{signals(), filter_gradient_.data(), shared.envelope_only ? nullptr : spectra_.data(),
                                envelopes_.data(), envelope_factors_.data(), envelope_own_.data(),
                                route_.envelope_points, gradients});
    }

    // Writes the (J, N) rows whose transforms are AF[p,q] of the first design, and returns where its scales are.
    const double* ambiguity_rows(const Complex<T>* grid, Index p, Index q, Complex<T>* rows, cudaStream_t stream) {
        std::vector<LossSettings> settings(designs);
        for (Index design = 1; design < designs; ++design) settings[design].active = 0;
        load(grid, settings, true, {stream, designs});
        launch(place_rows<T>, scenario_.doppler_bins, scenario_.fft_size, {stream, 1},
               AmbiguityRows<T>{signals(), rows, p, q, scenario_.fft_size, route_.stride, route_.band.first});
        return scales_.data();
    }

    const Index designs;

private:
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
                settings_.data(),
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

    void load(const Complex<T>* grids, const std::vector<LossSettings>& settings, bool shift, Queue queue) {
        if (sent_.empty() || std::memcmp(sent_.data(), settings.data(), settings_.bytes()) != 0) {
            sent_.clear();
            settings_.upload(settings, queue.stream);
            sent_ = settings;
        }
        launch(normalize<T>, route_.groups, route_.envelope_points, queue,
               Normalize<T>{signals(), grids, tables_.existing.data(), spectra_.data(), envelopes_.data(),
                            route_.envelope_points});
        if (!shift) return;
        spectra_fft_.forward(spectra_.data(), queue.stream);
        launch(apply_responses<T>, arrival_rows_ / designs, route_.shift_points, queue, shift_of(signals()));
        if (edge_count_ > 0) launch(measure_edges<T>, edge_count_, route_.shift_points, queue, shift_of(signals()));
        shifted_fft_.adjoint(shifted_.data(), queue.stream);
    }

    void conclude_with_envelopes(LossForm form, bool gradient, Levels* reports, Queue queue) {
        const Envelopes<T> e{signals(),         form,     route_.envelope_points, route_.step,
                             envelopes_.data(), gradient, envelope_rows_.data(),  envelope_own_.data()};
        envelope_fft_.forward(envelopes_.data(), queue.stream);
        launch(reduce_envelopes<T>, own_rows_ / designs, e.points, queue, e);
        if (gradient) envelope_fft_.adjoint(envelopes_.data(), queue.stream);
        launch(conclude<T>, 1, own_rows_ / designs, queue,
               Conclude<T>{e, form.envelope_only ? nullptr : autos_.totals(),
                           form.envelope_only ? nullptr : crosses_.totals(), envelope_factors_.data(), slopes_.data(),
                           reports});
    }

    void undo_arrivals(const Combine<T>& levels, Queue queue) {
        launch(combine_levels<T>, (arrival_rows_ + own_rows_) / designs, route_.shift_points, queue, levels);
        shifted_fft_.forward(shifted_gradient_.data(), queue.stream);
        Signals<T> gradients = signals();
        gradients.all_shifted = shifted_gradient_.data();
        launch(gather_responses<T>, own_rows_ / designs, route_.shift_points, queue, shift_of(gradients));
        spectra_fft_.adjoint(spectra_.data(), queue.stream);
    }

    using Values = DeviceBuffer<Complex<T>>;
    const Scenario& scenario_;
    const Route& route_;
    const PairTables& pairs_;
    const Tables<T>& tables_;
    const Index rows_, own_rows_;  // the symbols of all the designs, with and without the existing groups'
    const Index arrival_rows_, edge_count_;
    DeviceBuffer<T> edge_peaks_{designs * edge_count_}, edge_gradient_{designs * edge_count_};
    DeviceBuffer<LossSettings> settings_{designs};
    Values unit_{rows_ * route_.length}, filter_gradient_{rows_ * route_.length};
    Values spectra_{rows_ * route_.shift_points}, envelopes_{own_rows_ * route_.envelope_points};
    Values shifted_{arrival_rows_ * route_.shift_points};
    Values shifted_gradient_{arrival_rows_ * route_.shift_points};
    DeviceBuffer<T> energies_{rows_}, totals_{designs * route_.groups};
    DeviceBuffer<T> envelope_own_{own_rows_}, envelope_factors_{own_rows_};
    DeviceBuffer<double> scales_{designs * route_.groups};
    DeviceBuffer<EnvelopeRow<T>> envelope_rows_{own_rows_};
    DeviceBuffer<Slopes<T>> slopes_{designs};
    BatchedFft<T> spectra_fft_{route_.shift_points, rows_};
    BatchedFft<T> shifted_fft_{route_.shift_points, arrival_rows_};
    BatchedFft<T> envelope_fft_{route_.envelope_points, own_rows_};
    Level<T> autos_, crosses_;
    std::vector<double> mask_db_;
    std::vector<LossSettings> sent_;  // what `settings_` holds
};

}  // namespace gofdm::core::cuda
