#include "cpu/level_term.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

namespace gofdm::core::cpu {
namespace {

// Equal batches of whole units: tiles, or on a split route pairs. The number of threads plays no part, so it cannot
// change a result.
Index rows_per_batch(Index rows, Index row_bytes, Index batch_bytes, Index unit) {
    const Index units = std::max<Index>(1, ceil_divide(rows, unit));
    const Index batches = ceil_divide(units, std::max<Index>(1, batch_bytes / (row_bytes * unit)));
    return ceil_divide(units, batches) * unit;
}

}  // namespace

template <class T>
LevelTerm<T>::LevelTerm(const Scenario& s, const Route& route, const PairTables& tables, const std::vector<Pair>& pairs,
                        const RowCells& cells, Index batch_bytes, Signals<T>& signals, const Workspace<T>& work)
    : route_(route),
      tables_(tables),
      pairs_(pairs.data()),
      count_(Index(pairs.size())),
      cells_(cells),
      signals_(signals),
      work_(work),
      transform_(route.row_span, cells),
      symbols_(s.symbols),
      bins_(route.bins),
      slots_(signals.mixer.layout().classes * signals.mixer.layout().chunks * work.lanes),
      batch_rows_(
          rows_per_batch(count_, 2 * sizeof(T) * slots_ + sizeof(Pair), batch_bytes, route.split ? bins_ : work.lanes)),
      screen_(transform_),
      factors_(ceil_divide(batch_rows_, work.lanes)),
      row_weights_(route.linked ? batch_rows_ : 0) {
    for (const Index cell : transform_.order()) delays_.push_back(T(cells.delay(cell)));
    if (count_ == 1 && &cells == &route.auto_cells && !route.split && route.spread() == 1 && pairs_->view < 0 &&
        !pairs_->doubled)
        lone_ = LoneTransform<T>::if_possible(route.row_span, cells.points, work.lanes);
}

template <class T>
void LevelTerm<T>::set_gains(const std::vector<double>& inside, const std::vector<double>& outside) {
    const auto cuts = [](double gain) { return gain == 0 || gain == 1; };
    only_cuts_ = !route_.linked && inside == outside && std::all_of(inside.begin(), inside.end(), cuts);
    inside_.clear();
    outside_.clear();
    for (const Index cell : transform_.order()) {
        inside_.push_back(T(inside[std::abs(cells_.delay(cell))]));
        outside_.push_back(T(outside[std::abs(cells_.delay(cell))]));
    }
    if (!lone_) return;
    lone_gains_ = Buffer<T>(cells_.points);
    for (Index i = 0; i < cells_.points; ++i) {
        const Index bin = lone_->tile().order()[i / work_.lanes] * work_.lanes + i % work_.lanes;
        lone_gains_.data()[i] = T((pairs_->in_lobe ? inside : outside)[std::min(bin, cells_.points - bin)]);
    }
}

// A row's power to a whole exponent is a trigonometric polynomial of degree exponent·(span − 1). Its mean is the same
// on every uniform grid with more points than that, and so are the mean's derivatives.
template <class T>
const Transform<T>& LevelTerm<T>::cheapest_transform(double exponent) {
    const TransformTables<T>& t = transform_.tables();
    const double degree = exponent * double(t.span - 1);
    if (t.zone || !inside_.empty() || exponent != std::floor(exponent) || !(degree < double(t.points)))
        return transform_;
    Index size = t.inner ? 1 : t.size;
    while (size < t.span) size *= 2;
    const Index points = size * (Index(degree) / size + 1);
    if (points == t.points) return transform_;
    if (!shorter_ || shorter_->tables().points != points) shorter_.emplace(t.span, points, size);
    return *shorter_;
}

template <class T>
void LevelTerm<T>::select_batch(Index first_row) {
    rows_ = pairs_ + first_row, row_count_ = std::min(batch_rows_, count_ - first_row);
    sums_.resize(ceil_divide(row_count_, work_.lanes));
}

// The rows are whole pairs.
template <class T>
void LevelTerm<T>::mix(Index first_row, Index last_row) {
    const Index pairs = (last_row - first_row) / bins_;
    const Correlation<T> correlation = signals_.correlation();
    parallel_runs(correlation.layout.chunks * pairs, pairs, work_.threads, [&](Index first, Index last, Index slot) {
        T* scratch = work_.scratch(slot).spectrum;
        for (Index chunk = first / pairs, pair = first % pairs; first < last; ++first) {
            const Index row = first_row + pair * bins_;
            for (const Mixing<T>& mixing : signals_.mixer.classes())
                work_.kernel.mix(correlation, mixing, rows_[row], chunk, weights_.slab(), row, scratch);
            if (++pair == pairs) pair = 0, ++chunk;
        }
    });
}

template <class T>
void LevelTerm<T>::fill_tiles(Index first_tile, Index last_tile, Index slot) const {
    const Index w = work_.lanes, first = first_tile * w, last = std::min(last_tile * w, row_count_);
    if (!route_.split) {
        return work_.kernel.multiply(signals_.correlation(), &rows_[first], last - first, route_.row_span,
                                     work_.scratch(slot));
    }
    for (Index row = first; row < last; row += w) {
        work_.kernel.gather(signals_.correlation(), &rows_[row], int(std::min(w, last - row)), weights_.slab(), row,
                            route_.row_span, work_.scratch(slot, (row - first) / w));
    }
}

template <class T>
TileSum<T> LevelTerm<T>::reduce_tile(Index tile, bool gradient, T best_peak, const Scratch<T>& scratch) {
    const Index first = tile * work_.lanes;
    const bool masked = !inside_.empty(), each_row = !row_peaks_.empty();
    const Reduction<T> how{exponent_,
                           masked ? inside_.data() : nullptr,
                           outside_.data(),
                           (masked && !only_cuts_) || each_row ? nullptr : &screen_.tables(),
                           best_peak,
                           each_row ? &row_peaks_[first] : nullptr,
                           route_.linked ? tables_.views.data() : nullptr,
                           delays_.data(),
                           signals_.arrivals.edges.data(),
                           route_.linked ? &row_weights_[first] : nullptr};
    return work_.kernel.correlate(in_use_->tables(), signals_.correlation(), &rows_[first],
                                  int(std::min(work_.lanes, row_count_ - first)), how,
                                  gradient ? weights_.slab() : Slab<T>{}, first, scratch);
}

template <class T>
void LevelTerm<T>::reduce_batch(bool gradient, double best_so_far) {
    if (lone_ && exponent_ != unbounded) {
        work_.run(1, [&](Index, Index slot) {
            sums_[0] = work_.kernel.correlate_lone(lone_->tables(), signals_.correlation(), *rows_, exponent_,
                                                   lone_gains_.data(), gradient ? weights_.slab() : Slab<T>{},
                                                   work_.scratch(slot));
        });
        unweighted_peak_ = sums_[0].unweighted_peak;
        return;
    }
    if (route_.split) mix(0, row_count_);
    // The threads update the best peak in any order. That affects which tiles are skipped, but never the result.
    std::atomic<T> best_peak{T(best_so_far)};
    work_.run_together(Index(sums_.size()), [&](Index first, Index last, Index slot) {
        fill_tiles(first, last, slot);
        for (Index tile = first; tile < last; ++tile) {
            T seen = best_peak.load(std::memory_order_relaxed);
            sums_[tile] = reduce_tile(tile, gradient, seen, work_.scratch(slot, tile - first));
            while (sums_[tile].peak > seen && !best_peak.compare_exchange_weak(seen, sums_[tile].peak)) {
            }
        }
    });
    for (const TileSum<T>& tile : sums_) unweighted_peak_ = std::max<double>(unweighted_peak_, tile.unweighted_peak);
}

template <class T>
void LevelTerm<T>::backpropagate(Index first_row, Index last_row, double keep) {
    const Index chunks = signals_.mixer.layout().chunks;
    if (keep != 1) {
        work_.run(chunks, [&](Index chunk, Index) {
            signals_.arrivals.gradient.scale_chunk(chunk, T(keep));
            signals_.filter_gradient.scale_chunk(chunk, T(keep));
        });
    }
    std::vector<double>& by_edge = signals_.arrivals.edge_gradient;
    for (double& sum : by_edge) sum *= keep;
    for (Index row = first_row; route_.linked && row < last_row; ++row) {
        const Entry edge = tables_.views[rows_[row].view].edge;
        if (edge >= 0) by_edge[edge] += double(factors_[row / work_.lanes]) * row_weights_[row];
    }
    const Backpropagation<T> rows{weights_.slab(),
                                  factors_.data(),
                                  rows_,
                                  first_row,
                                  last_row,
                                  signals_.arrivals.gradient.slab(),
                                  signals_.filter_gradient.slab()};
    // No two tasks add to the same sums.
    if (route_.split) {
        const std::vector<Mixing<T>>& classes = signals_.mixer.classes();
        return work_.run(chunks * Index(classes.size()), [&](Index task, Index slot) {
            work_.kernel.mix_adjoint(signals_.correlation(), classes[task / chunks], rows, task % chunks,
                                     work_.scratch(slot).spectrum);
        });
    }
    // Symbols are split, in twos, only if threads would otherwise be idle.
    const Index twos = ceil_divide(symbols_, 2);
    const Index parts = work_.threads == 1 ? 1 : std::clamp<Index>(4 * work_.threads / chunks, 1, twos);
    work_.run(chunks * parts, [&](Index task, Index) {
        const Index part = task % parts;
        work_.kernel.backpropagate(signals_.correlation(), rows, task / parts, 2 * (twos * part / parts),
                                   std::min(symbols_, 2 * (twos * (part + 1) / parts)));
    });
}

template <class T>
void LevelTerm<T>::find_maximum() {
    for (Index first = 0; first < count_; first += batch_rows_) {
        select_batch(first);
        reduce_batch(false, found_.peak);
        for (Index tile = 0; tile < Index(sums_.size()); ++tile) {
            if (sums_[tile].peak > found_.peak) found_ = {sums_[tile].peak, 1}, best_batch_ = first, best_tile_ = tile;
        }
    }
}

// The gradient comes from the peak's coset alone, and is shared between its cells that tie exactly.
template <class T>
void LevelTerm<T>::add_peak_gradient(double slope) {
    select_batch(best_batch_);
    Index first = best_tile_ * work_.lanes, last = std::min(first + work_.lanes, row_count_);
    if (route_.split) {
        first = first / bins_ * bins_, last = ceil_divide(last, bins_) * bins_;
        if (count_ > batch_rows_) mix(first, last);
        std::fill(factors_.begin(), factors_.end(), T(0));
    }
    work_.run(1, [&](Index, Index slot) {
        fill_tiles(best_tile_, best_tile_ + 1, slot);
        const TileSum<T> ties = reduce_tile(best_tile_, true, 0, work_.scratch(slot));
        factors_[best_tile_] = T(norm_slope({ties.peak, ties.sum}, slope));
    });
    for (Index row = first; row < last; ++row) signals_.arrivals.touch(rows_[row]);
    backpropagate(first, last, 1);
}

// The last batch's gradient waits for `add_gradient`, since the normalisation is known only then.
template <class T>
void LevelTerm<T>::sum_powers(bool gradient) {
    for (Index first = 0; first < count_; first += batch_rows_) {
        select_batch(first);
        reduce_batch(gradient, 0);
        double peak = found_.peak;
        for (const TileSum<T>& tile : sums_) peak = std::max<double>(peak, tile.peak);
        keep_ = share(found_.peak, peak, exponent_);
        found_ = {peak, found_.sum * keep_};
        for (std::size_t tile = 0; tile < sums_.size(); ++tile) {
            const double part = share(sums_[tile].peak, peak, exponent_);
            found_.sum += part * sums_[tile].sum;
            factors_[tile] = T(part);
        }
        if (gradient && first + batch_rows_ < count_) backpropagate(0, batch_rows_, first == 0 ? 1 : keep_);
    }
}

template <class T>
LevelResult LevelTerm<T>::reduce(double norm, bool gradient, bool loss_only) {
    if ((gradient || route_.split) && weights_.empty()) weights_ = SlabBuffer<T>(batch_rows_, slots_, work_.lanes);
    in_use_ = loss_only && norm != unbounded ? &cheapest_transform(norm / 2) : &transform_;
    exponent_ = norm / 2, found_ = {}, unweighted_peak_ = 0;
    row_peaks_.clear();
    norm == unbounded ? find_maximum() : sum_powers(gradient);
    const double copies = double(transform_.tables().points) / double(in_use_->tables().points);
    return {{found_.peak, found_.sum * copies}, unweighted_peak_};
}

template <class T>
void LevelTerm<T>::add_gradient(double slope) {
    if (count_ == 0) return;
    if (exponent_ == unbounded) {
        if (slope != 0 && found_.peak > 0) add_peak_gradient(slope);
        return;
    }
    const double scale = norm_slope(found_, slope);
    for (T& factor : factors_) factor = T(factor * scale);
    signals_.arrivals.touch_all();
    backpropagate(0, row_count_, count_ > batch_rows_ ? keep_ * scale : 1);
}

template <class T>
void LevelTerm<T>::peaks_by_group(double* peaks) {
    if (route_.split && weights_.empty()) weights_ = SlabBuffer<T>(batch_rows_, slots_, work_.lanes);
    in_use_ = &transform_, exponent_ = unbounded;
    row_peaks_.resize(batch_rows_);
    for (Index first = 0; first < count_; first += batch_rows_) {
        select_batch(first);
        reduce_batch(false, 0);
        for (Index row = 0; row < row_count_; ++row) {
            for (const Index group : {tables_.arrivals[rows_[row].arrival].transmitter, rows_[row].receiver}) {
                peaks[group] = std::max<double>(peaks[group], row_peaks_[row]);
            }
        }
    }
}

template class LevelTerm<float>;
template class LevelTerm<double>;

}  // namespace gofdm::core::cpu
