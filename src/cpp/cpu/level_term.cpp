#include "cpu/level_term.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

namespace gofdm::core::cpu {
namespace {

// Whole tiles, in equal batches. The number of threads plays no part, so it cannot change a result.
Index rows_per_batch(Index rows, Index row_bytes, Index batch_bytes, Index lanes) {
    const Index tiles = std::max<Index>(1, ceil_divide(rows, lanes));
    const Index batches = ceil_divide(tiles, std::max<Index>(1, batch_bytes / (row_bytes * lanes)));
    return ceil_divide(tiles, batches) * lanes;
}

}  // namespace

template <class T>
LevelTerm<T>::LevelTerm(const Scenario& s, const PairList& pairs, Index span, Index points, Index batch_bytes,
                        const Workspace<T>& work)
    : pairs_(pairs),
      work_(work),
      transform_(span, points),
      symbols_(s.symbols),
      batch_rows_(
          rows_per_batch(pairs.size(), 2 * sizeof(T) * (span + work.lanes) + sizeof(Pair), batch_bytes, work.lanes)),
      screen_(transform_),
      in_lobe_(new bool[s.doppler_bins]),
      factors_(batch_rows_ / work.lanes) {
    for (Index bin = 0; bin < s.doppler_bins; ++bin) in_lobe_[bin] = in_doppler_lobe(s, bin);
}

template <class T>
void LevelTerm<T>::set_gains(const std::vector<double>& inside, const std::vector<double>& outside) {
    inside_.clear();
    outside_.clear();
    for (const Index delay : transform_.order()) {
        inside_.push_back(T(inside[delay]));
        outside_.push_back(T(outside[delay]));
    }
}

// A row's power to a whole exponent is a trigonometric polynomial of degree exponent·(span − 1). Its mean is the same
// on every uniform grid with more points than that, and so are the mean's derivatives.
template <class T>
const Transform<T>& LevelTerm<T>::cheapest_transform(double exponent) {
    const TransformTables<T>& t = transform_.tables();
    const double degree = exponent * double(t.span - 1);
    if (!inside_.empty() || exponent != std::floor(exponent) || !(degree < double(t.points))) return transform_;
    Index size = t.inner ? 1 : t.size;
    while (size < t.span) size *= 2;
    const Index points = size * (Index(degree) / size + 1);
    if (points == t.points) return transform_;
    if (!shorter_ || shorter_->tables().points != points) shorter_.emplace(t.span, points, size);
    return *shorter_;
}

template <class T>
void LevelTerm<T>::list_rows(Index first_row) {
    if (listed_from_ == first_row) return;
    listed_from_ = -1;
    rows_.resize(std::min(batch_rows_, pairs_.size() - first_row));
    const Index count = Index(rows_.size()), run = 1024;
    work_.run(ceil_divide(count, run), [&](Index task, Index) {
        for (Index row = task * run; row < std::min(count, (task + 1) * run); ++row) {
            rows_[row] = pairs_[first_row + row];
        }
    });
    sums_.resize(ceil_divide(count, work_.lanes));
    listed_from_ = first_row;
}

template <class T>
TileSum<T> LevelTerm<T>::reduce_tile(const Signals<T>& signals, Index tile, double exponent, bool gradient, T record,
                                     const Scratch<T>& scratch) {
    const Index first = tile * work_.lanes;
    const bool masked = !inside_.empty();
    const Reduction<T> how{exponent,       masked ? inside_.data() : nullptr,    outside_.data(),
                           in_lobe_.get(), masked ? nullptr : &screen_.tables(), record};
    return work_.kernel.correlate(in_use_->tables(), signals.correlation(), &rows_[first],
                                  int(std::min(work_.lanes, Index(rows_.size()) - first)), how,
                                  gradient ? weights_.slab() : Slab<T>{}, first, scratch);
}

template <class T>
void LevelTerm<T>::reduce_batch(const Signals<T>& signals, double exponent, bool gradient, double record_so_far) {
    // The threads race to raise the record. That decides which tiles are screened out, never which one wins.
    std::atomic<T> record{T(record_so_far)};
    work_.run_together(Index(sums_.size()), [&](Index first, Index last, Index slot) {
        multiply(signals, first, last, slot);
        for (Index tile = first; tile < last; ++tile) {
            T seen = record.load(std::memory_order_relaxed);
            sums_[tile] = reduce_tile(signals, tile, exponent, gradient, seen, work_.scratch(slot, tile - first));
            while (sums_[tile].peak > seen && !record.compare_exchange_weak(seen, sums_[tile].peak)) {
            }
        }
    });
}

template <class T>
void LevelTerm<T>::multiply(const Signals<T>& signals, Index first_tile, Index last_tile, Index slot) const {
    const Index first = first_tile * work_.lanes, last = std::min(last_tile * work_.lanes, Index(rows_.size()));
    work_.kernel.multiply(signals.correlation(), &rows_[first], last - first, transform_.tables().span,
                          work_.scratch(slot));
}

template <class T>
void LevelTerm<T>::backpropagate(Signals<T>& signals, Index first_row, Index last_row, double keep) {
    const Index chunks = ceil_divide(transform_.tables().span, work_.lanes);
    if (keep != 1) {
        work_.run(chunks, [&](Index chunk, Index) {
            signals.shifted_gradient.scale_chunk(chunk, T(keep));
            signals.unit_gradient.scale_chunk(chunk, T(keep));
        });
    }
    const Backpropagation<T> rows{weights_.slab(),
                                  factors_.data(),
                                  rows_.data(),
                                  first_row,
                                  last_row,
                                  signals.shifted_gradient.slab(),
                                  signals.unit_gradient.slab()};
    // Each task owns the sums that it adds to. Symbols are split, in twos, only to feed idle threads.
    const Index twos = ceil_divide(symbols_, 2), parts = std::clamp<Index>(4 * work_.threads / chunks, 1, twos);
    work_.run(chunks * parts, [&](Index task, Index) {
        const Index part = task % parts;
        work_.kernel.backpropagate(signals.correlation(), rows, task / parts, 2 * (twos * part / parts),
                                   std::min(symbols_, 2 * (twos * (part + 1) / parts)));
    });
}

template <class T>
LevelResult LevelTerm<T>::maximum(Signals<T>& signals, double weight) {
    LevelResult result;
    Index best_batch = 0, best_tile = 0;
    for (Index first = 0; first < pairs_.size(); first += batch_rows_) {
        list_rows(first);
        reduce_batch(signals, unbounded, false, result.cells.peak);
        for (Index tile = 0; tile < Index(sums_.size()); ++tile) {
            result.plain_peak = std::max<double>(result.plain_peak, sums_[tile].plain_peak);
            if (sums_[tile].peak > result.cells.peak) {
                result.cells = {sums_[tile].peak, 1};
                best_batch = first;
                best_tile = tile;
            }
        }
    }
    if (weight == 0 || result.cells.peak == 0) return result;

    // The gradient comes from the peak's coset alone, and is shared between its cells that tie exactly.
    list_rows(best_batch);
    work_.run(1, [&](Index, Index slot) {
        multiply(signals, best_tile, best_tile + 1, slot);
        const TileSum<T> ties = reduce_tile(signals, best_tile, unbounded, true, 0, work_.scratch(slot));
        factors_[best_tile] = T(norm_slope({ties.peak, ties.sum}, weight));
    });
    const Index first = best_tile * work_.lanes, last = std::min(first + work_.lanes, Index(rows_.size()));
    for (Index row = first; row < last; ++row) signals.touch(rows_[row]);
    backpropagate(signals, first, last, 1);
    return result;
}

template <class T>
LevelResult LevelTerm<T>::evaluate(Signals<T>& signals, double norm, double weight, bool loss_only) {
    const bool gradient = weight > 0;
    if (gradient && weights_.empty()) weights_ = SlabBuffer<T>(batch_rows_, transform_.tables().span, work_.lanes);
    in_use_ = loss_only && norm != unbounded ? &cheapest_transform(norm / 2) : &transform_;
    if (norm == unbounded) return maximum(signals, weight);

    const double exponent = norm / 2;
    LevelResult result;
    if (gradient) signals.touch_all();
    for (Index first = 0; first < pairs_.size(); first += batch_rows_) {
        list_rows(first);
        reduce_batch(signals, exponent, gradient, 0);
        const double earlier_peak = result.cells.peak;
        double peak = earlier_peak;
        for (const TileSum<T>& tile : sums_) {
            peak = std::max<double>(peak, tile.peak);
            result.plain_peak = std::max<double>(result.plain_peak, tile.plain_peak);
        }
        const double keep = share(earlier_peak, peak, exponent);
        result.cells = {peak, result.cells.sum * keep};
        for (std::size_t tile = 0; tile < sums_.size(); ++tile) {
            const double part = share(sums_[tile].peak, peak, exponent);
            result.cells.sum += part * sums_[tile].sum;
            factors_[tile] = T(part);
        }
        if (!gradient) continue;
        // The normalisation is known, and applied, only with the last batch.
        const double slope = first + batch_rows_ >= pairs_.size() ? norm_slope(result.cells, weight) : 1;
        for (T& factor : factors_) factor = T(factor * slope);
        backpropagate(signals, 0, Index(rows_.size()), first == 0 ? 1 : keep * slope);
    }
    result.cells.sum *= double(transform_.tables().points) / double(in_use_->tables().points);
    return result;
}

template class LevelTerm<float>;
template class LevelTerm<double>;

}  // namespace gofdm::core::cpu
