// The PAPR term of the loss, with its gradient with respect to the normalised groups as `factors[tile]·weights`.
#pragma once

#include <algorithm>

#include "cpu/signals.hpp"
#include "loss.hpp"

namespace gofdm::core::cpu {

struct EnvelopeResult {
    EnvelopeTerm term;
    double papr = 0, frame_papr = 0;
};

template <class T>
class Envelopes {
public:
    Envelopes(const Scenario& s, const Route& route, const Workspace<T>& work)
        : transform(route.length, route.envelope_points),
          weights(s.groups * s.symbols, route.length, work.lanes),
          factors(ceil_divide(s.groups * s.symbols, work.lanes)),
          work_(work),
          rows_(s.groups * s.symbols),
          repeats_(route.step),
          sums_(factors.size()),
          lone_(rows_ == 1 ? LoneTransform<T>::if_possible(route.length, route.envelope_points, work.lanes) : nullptr) {
    }

    Index work_size() const { return std::max(transform.work_size(), lone_ ? lone_->tile().work_size() : 0); }

    EnvelopeResult evaluate(const Signals<T>& signals, const LossSettings& settings, LossForm shared, bool gradient) {
        if (shared.constant_papr > 0) {
            std::fill(factors.begin(), factors.end(), T(0));
            return {{}, shared.constant_papr, shared.constant_papr};
        }
        const EnvelopeForm form = envelope_form(settings, shared);
        const double exponent = form.exponent;
        const T limit = T(form.limit);
        const bool smooth = limit > 0 || exponent != unbounded;
        const auto reduce = [&](Index tile, bool weigh, Index slot) {
            const Index first = tile * work_.lanes;
            return work_.kernel.envelope(transform.tables(), lone_ ? &lone_->tables() : nullptr, signals.unit.slab(),
                                         signals.energies.data(), signals.mean_energies.data(), first,
                                         int(std::min(work_.lanes, rows_ - first)), exponent, limit,
                                         weigh ? weights.slab() : Slab<T>{}, work_.scratch(slot));
        };
        work_.run(Index(sums_.size()),
                  [&](Index tile, Index slot) { sums_[tile] = reduce(tile, gradient && smooth, slot); });

        EnvelopeResult result;
        PowerSum cells;
        for (const TileSum<T>& tile : sums_) {
            cells = merge(cells, {tile.peak, tile.sum}, exponent);
            result.papr = std::max<double>(result.papr, tile.unweighted_peak);
            result.frame_papr = std::max<double>(result.frame_papr, tile.frame_peak);
        }
        const auto by_peak = [](const TileSum<T>& a, const TileSum<T>& b) { return a.peak < b.peak; };
        const Index best = std::max_element(sums_.begin(), sums_.end(), by_peak) - sums_.begin();
        if (gradient && !smooth && decibels(cells.peak) > settings.papr_limit_db) {
            work_.run(1, [&](Index, Index slot) { cells.sum = reduce(best, true, slot).sum; });
        }
        result.term =
            envelope_term(cells, double(rows_) * double(transform.tables().points), double(repeats_), settings, shared);
        for (Index tile = 0; tile < Index(sums_.size()); ++tile) {
            factors[tile] =
                T(result.term.slope * (smooth ? share(sums_[tile].peak, cells.peak, exponent) : tile == best));
        }
        return result;
    }

    const Transform<T> transform;
    const SlabBuffer<T> weights;
    std::vector<T> factors;

private:
    const Workspace<T>& work_;
    const Index rows_, repeats_;
    std::vector<TileSum<T>> sums_;
    const std::unique_ptr<LoneTransform<T>> lone_;
};

}  // namespace gofdm::core::cpu
