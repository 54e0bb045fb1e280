// Evaluates one design at a time on the CPU: normalises it, applies the Doppler shifts, reduces the three terms, and
// backpropagates.
#pragma once

#include <limits>

#include "cpu/envelope_term.hpp"
#include "cpu/level_term.hpp"
#include "cpu/spectrum.hpp"
#include "plan.hpp"

namespace gofdm::core::cpu {

inline double packet_bytes() { return 8.0 * kernels<float>().lanes; }

// Small enough for a last-level cache, yet several tiles for each of 64 threads however long the rows.
inline Index batch_bytes(const PlanOptions& options, Index span) {
    return options.batch_bytes > 0 ? options.batch_bytes : std::clamp<Index>(32768 * span, 16 << 20, 128 << 20);
}

constexpr double input_tile_bytes = 8e6;  // for each thread

template <class T>
class Evaluator {
public:
    Evaluator(const Scenario& s, const Route& route, const PairTables& pairs, const PlanOptions& options, Index threads)
        : scenario_(s),
          route_(route),
          first_sidelobe_(first_sidelobe(s)),
          work_(threads),
          signals_(s, route, pairs, options, work_),
          crosses_(s, route, pairs, pairs.crosses, route.cross_cells, batch_bytes(options, route.row_span), signals_,
                   work_),
          autos_(s, route, pairs, pairs.autos, route.auto_cells, std::numeric_limits<Index>::max(), signals_, work_),
          envelopes_(s, route, work_) {
        const RowLayout& layout = signals_.mixer.layout();
        const Index tile = std::max({signals_.arrivals.transform.work_size(), crosses_.work_size(), autos_.work_size(),
                                     envelopes_.work_size(), layout.chunks * work_.lanes * layout.spread});
        const Index half_powers = route.cross_cells.count() / 4 + 1;
        work_.allocate(tile, std::max({route.shift_points, half_powers, signals_.mixer.scratch_packets()}),
                       input_tiles(tile));
        if (route.masks_crosses(s)) {
            const auto gains = delay_gains(s, 0, route.cross_cells.reach);
            crosses_.set_gains(gains, gains);
        }
        set_mask({}, 1);
    }

    Levels run(const T* grid, const LossSettings& settings, const SharedObjective& shared, T* gradient) {
        if (shared.sidelobe_mask_db != mask_db_ || settings.mask_share != mask_share_) {
            set_mask(shared.sidelobe_mask_db, settings.mask_share);
        }
        if (!signals_.load(grid)) {
            if (gradient) std::fill_n(gradient, 2 * scenario_.groups * scenario_.symbols * scenario_.subcarriers, T(0));
            return {NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN};
        }
        if (gradient) signals_.begin_gradient();
        EnvelopeResult envelope;
        envelope.papr = envelope.frame_papr = 1;
        if (!route_.has_filters()) envelope = envelopes_.evaluate(signals_, settings, shared, gradient != nullptr);
        const bool by_crosses = gradient && !shared.envelope_only && weighs_crosses(settings);
        const bool by_autos = gradient && !shared.envelope_only && weighs_autos(settings);
        LevelResult autos, crosses;
        if (!shared.envelope_only) {
            signals_.arrivals.make(signals_.unit.slab());
            crosses = crosses_.reduce(settings.cross_norm, by_crosses, shared.loss_only);
            autos = autos_.reduce(settings.auto_norm, by_autos);
        }
        const LevelTerms levels = level_terms(autos.cells, crosses.cells, settings);
        if (by_crosses) crosses_.add_gradient(levels.cross_slope);
        if (by_autos) autos_.add_gradient(levels.auto_slope);
        if (gradient) signals_.store_gradient(!shared.envelope_only, envelopes_.weights, envelopes_.factors, gradient);
        return report(levels, envelope.term, autos.unweighted_peak, crosses.unweighted_peak, envelope.papr,
                      envelope.frame_papr);
    }

    bool peaks_by_group(const T* grid, double* peaks) {
        if (!signals_.load(grid)) return false;
        signals_.arrivals.make(signals_.unit.slab());
        crosses_.peaks_by_group(peaks);
        return true;
    }

    bool ambiguity(const T* grid, Index p, Index q, std::complex<T>* output) {
        if (!signals_.load(grid)) return false;
        signals_.arrivals.make(signals_.unit.slab());
        const Index n = scenario_.fft_size, symbols = scenario_.symbols, copies = route_.copies;
        const auto factors = route_.split ? mixing(scenario_, route_) : std::vector<std::complex<double>>{};
        const auto product = [&](Index bin, std::complex<double>* values) {
            for (Index term = 0; term < (route_.split ? copies : 1) * symbols; ++term) {
                const Index k = term % symbols, copy = route_.split ? term / symbols : bin;
                const std::complex<double> factor = route_.split ? factors[bin * copies * symbols + term] : 1;
                for (Index m = 0; m < scenario_.subcarriers; ++m) {
                    const Index slot = route_.slot(q, k, m);
                    values[route_.band.position(q, k, m)] +=
                        factor * signals_.arrivals.values.at((copy * route_.senders + p) * symbols + k, slot) *
                        std::conj(signals_.filters().at(q * symbols + k, slot));
                }
            }
        };
        for_each_spectrum(
            scenario_.doppler_bins, route_.band.span, n, product, [&](Index bin, std::complex<double>* row) {
                for (Index delay = 0; delay < n; ++delay) {
                    output[bin * n + delay] = std::complex<T>(row[delay] * root_of_unity(route_.band.first * delay, n));
                }
            });
        return true;
    }

private:
    // A route that is not split forms the matched-filter outputs of several tiles together.
    Index input_tiles(Index tile_packets) const {
        const double fitting = input_tile_bytes / (packet_bytes() * double(tile_packets));
        const double wanted = route_.split ? 1 : route_.cross_rows / 16;
        return Index(std::clamp(std::min(fitting, wanted), 1.0, double(max_input_tiles)));
    }

    void set_mask(const std::vector<double>& mask_db, double share) {
        autos_.set_gains(delay_gains(scenario_, first_sidelobe_, route_.auto_cells.reach, mask_db, share),
                         delay_gains(scenario_, 0, route_.auto_cells.reach, mask_db, share));
        mask_db_ = mask_db, mask_share_ = share;
    }

    const Scenario& scenario_;
    const Route& route_;
    const Index first_sidelobe_;
    Workspace<T> work_;
    Signals<T> signals_;
    LevelTerm<T> crosses_, autos_;
    Envelopes<T> envelopes_;
    std::vector<double> mask_db_;
    double mask_share_ = 1;
};

}  // namespace gofdm::core::cpu
