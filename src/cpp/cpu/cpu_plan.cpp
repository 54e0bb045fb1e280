// The CPU plan: normalise, shift, reduce the three terms, and go back along the adjoints.
#include "cpu/cpu_plan.hpp"

#include <limits>

#include "cpu/envelope_term.hpp"
#include "cpu/level_term.hpp"
#include "cpu/spectrum.hpp"
#include "error.hpp"

namespace gofdm::core::cpu {
namespace {

double packet_bytes() { return 8.0 * kernels<float>().lanes; }

// Small enough for a last-level cache, yet several tiles for each of 64 threads however long the rows.
Index batch_bytes(const PlanOptions& options, Index span) {
    return options.batch_bytes > 0 ? options.batch_bytes : std::clamp<Index>(32768 * span, 16 << 20, 128 << 20);
}

// The products of several tiles are formed together, as far as 8 MB for each thread allows.
Index input_tiles(const Scenario& s, double tile_packets) {
    const double rows = double(s.groups) * double(s.groups) * double(s.doppler_bins);
    return Index(std::clamp(std::min(8e6 / (packet_bytes() * tile_packets), rows / 16), 1.0, double(max_input_tiles)));
}

// Threads cost microseconds to hand work to, which a tiny problem does not repay.
Index worthwhile_threads(const Scenario& s, const PlanOptions& options) {
    const double cells =
        double(s.groups) * double(s.fft_size) * (double(s.groups) * double(s.doppler_bins) + double(s.symbols));
    return usable_threads(options.threads == 0 && cells < 5e4 ? 1 : options.threads);
}

template <class T>
class CpuPlan final : public Plan {
public:
    CpuPlan(const Scenario& s, const PlanOptions& options)
        : Plan(s, options),
          work_(worthwhile_threads(s, options)),
          signals_(scenario_, band_, options_.sampling.cross_points, work_),
          crosses_(s, PairList::crosses(s.groups, s.doppler_bins, options_.sampling.pairing), band_.span,
                   options_.sampling.cross_points, batch_bytes(options, band_.span), work_),
          autos_(s, PairList::autos(s.groups, s.doppler_bins), band_.span, s.fft_size,
                 std::numeric_limits<Index>::max(), work_),
          envelopes_(s, band_.span, options_.sampling.envelope_points, work_) {
        const Index tile = std::max({signals_.transform().work_size(), crosses_.transform().work_size(),
                                     autos_.transform().work_size(), envelopes_.transform.work_size()});
        const Index half_powers = options_.sampling.cross_points / 4 + 1;
        work_.allocate(tile, std::max(signals_.transform().tables().points, half_powers), input_tiles(s, double(tile)));
        if (limits_delay(s)) crosses_.set_gains(cross_gains(s), cross_gains(s));
        set_mask({});
    }

private:
    void set_mask(const std::vector<double>& mask_db) {
        autos_.set_gains(auto_gains(scenario_, true, mask_db), auto_gains(scenario_, false, mask_db));
        mask_db_ = mask_db;
    }

    void load(const void* grid) {
        if (signals_.load(static_cast<const T*>(grid))) return;
        validate_grid(grid, precision(), scenario_);
        fail(Fault::invalid_argument, "the grid changed while it was being read");
    }

    Levels run(const void* grid, const Objective& objective, void* gradient, void*) override {
        if (objective.sidelobe_mask_db != mask_db_) set_mask(objective.sidelobe_mask_db);
        load(grid);
        if (gradient) signals_.begin_gradient();
        const EnvelopeResult envelope = envelopes_.evaluate(signals_, objective, gradient != nullptr);
        LevelResult autos, crosses;
        if (!objective.envelope_only) {
            signals_.shift();
            const double cross_weight = gradient ? 1 - objective.apsl_weight : 0;
            crosses = crosses_.evaluate(signals_, objective.cross_norm, cross_weight, objective.loss_only);
            autos = autos_.evaluate(signals_, objective.auto_norm, gradient ? objective.apsl_weight : 0);
        }
        if (gradient) signals_.store_gradient(envelopes_.weights, envelopes_.factors, static_cast<T*>(gradient));
        return {total_loss(autos.cells, crosses.cells, envelope.term, objective), decibels(autos.plain_peak),
                decibels(crosses.plain_peak), decibels(envelope.papr), decibels(envelope.frame_papr)};
    }

    void run_ambiguity(const void* grid, Index p, Index q, void* output, void*) override {
        load(grid);
        signals_.shift();
        const Index n = scenario_.fft_size, symbols = scenario_.symbols;
        const auto product = [&](Index bin, std::complex<double>* values) {
            for (Index k = 0; k < symbols; ++k) {
                for (const Index i : band_.position) {
                    values[i] += signals_.shifted.at((bin * scenario_.groups + p) * symbols + k, i) *
                                 std::conj(signals_.unit.at(q * symbols + k, i));
                }
            }
        };
        for_each_spectrum(scenario_.doppler_bins, band_.span, n, product, [&](Index bin, std::complex<double>* row) {
            auto* out = static_cast<std::complex<T>*>(output) + bin * n;
            for (Index delay = 0; delay < n; ++delay) {
                out[delay] = std::complex<T>(row[delay] * root_of_unity(band_.first * delay, n));
            }
        });
    }

    Workspace<T> work_;
    Signals<T> signals_;
    LevelTerm<T> crosses_, autos_;
    Envelopes<T> envelopes_;
    std::vector<double> mask_db_;
};

}  // namespace

double plan_bytes(const Scenario& s, const PlanOptions& options) {
    const Index span = s.subcarrier_indices ? Band(s).span : s.subcarriers;
    const double d = double(s.groups), k = double(s.symbols), j = double(s.doppler_bins), n = double(s.fft_size);
    const double row = (options.precision == Precision::float32 ? 8.0 : 16.0) * double(span + max_lanes);
    const double packet = packet_bytes();
    const double slabs = row * (d * k * (2 * j + 3) + d * j + 7 * max_lanes);
    const double batch = std::min(double(batch_bytes(options, span)), (row + sizeof(Pair)) * d * d * j);
    const double tile = is_smooth(s.fft_size) ? std::min(n, 7.0 * double(span)) : 2.2 * n;
    const double inputs = std::min(8e6, packet * (tile + max_lanes) * max_input_tiles);
    const double scratch =
        (inputs + packet * (4 * tile + std::max(4.0 * double(span), n / 4))) * double(usable_threads(options.threads));
    return slabs + batch + scratch + packet * 4 * double(span) * j + 160 * n;
}

std::unique_ptr<Plan> make_plan(const Scenario& scenario, const PlanOptions& options) {
    require_memory(plan_bytes(scenario, options), "a plan for this scenario");
    if (options.precision == Precision::float32) return std::make_unique<CpuPlan<float>>(scenario, options);
    return std::make_unique<CpuPlan<double>>(scenario, options);
}

}  // namespace gofdm::core::cpu
