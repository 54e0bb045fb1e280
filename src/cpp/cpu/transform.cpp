#include "cpu/transform.hpp"

#include <algorithm>

#include "cpu/spectrum.hpp"
#include "scenario.hpp"

namespace gofdm::core::cpu {
namespace {

// The smallest divisor of `points` that holds the span and that the passes can factor; 0 if there is none.
Index coset_size(Index span, Index points) {
    for (Index cosets = points / span; cosets >= 1; --cosets) {
        if (points % cosets == 0 && is_smooth(points / cosets)) return points / cosets;
    }
    return 0;
}

// Radix 4 goes last, where the reductions fuse with it, and then first, where it skips the padding.
std::vector<int> radices(Index size) {
    std::vector<int> found;
    for (const int radix : {4, 2, 3, 5, 7}) {
        for (; size % radix == 0; size /= radix) found.push_back(radix);
    }
    if (found.empty()) found.push_back(1);
    std::reverse(found.begin(), found.end());
    if (std::count(found.begin(), found.end(), 4) > 1) std::rotate(found.begin(), found.end() - 1, found.end());
    return found;
}

// The cosets' offsets, in an order that completes ever finer uniform grids: 0, 4, 2, 6, 1, 5, 3, 7 for eight.
// `complete` gets the number of cosets in each of those grids. If it can, the last but one has every other bin.
std::vector<Index> coset_offsets(Index cosets, std::vector<Index>& complete) {
    std::vector<Index> offsets{0};
    complete = {1};
    for (Index step = cosets; step > 1;) {
        const Index rest = step > 2 && step % 2 == 0 ? step / 2 : step;
        Index factor = 2;
        while (rest % factor != 0) ++factor;
        step /= factor;
        const Index done = complete.back();
        for (Index i = done; i < done * factor; ++i) offsets.push_back(offsets[i % done] + i / done * step);
        complete.push_back(done * factor);
    }
    return offsets;
}

template <class T>
void append(std::vector<T>& values, std::complex<double> value) {
    values.push_back(T(value.real()));
    values.push_back(T(value.imag()));
}

}  // namespace

template <class T>
Transform<T>::Transform(Index span, Index points, Index size) {
    plan(span, points, size);
}

template <class T>
Transform<T>::Transform(Index span, const RowCells& cells) {
    cells.zone ? plan_zone(*cells.zone) : plan(span, cells.points, 0);
}

template <class T>
Index Transform<T>::work_size() const {
    const Index size = inner_ ? inner_->tables_.size : tables_.size;
    return (tables_.zone ? tables_.size + zone_.node_count + 2 * size : size) + max_lanes;
}

template <class T>
void Transform<T>::plan_zone(const ZoneSizes& z) {
    // The size of a coset is a multiple of 16, so that the last pass has radix 4 and is not the first.
    Index size = z.points;
    for (const Index cosets : {2, 3, 4}) {
        if (z.points % (16 * cosets) == 0 && z.points / cosets >= z.span) size = z.points / cosets;
    }
    inner_ = std::make_unique<Transform>(z.span, z.points, size);
    ZoneTables made(z);
    for (Index cell = 0; cell < z.points; ++cell) {
        const Index bin = inner_->order_[cell], node = wrap(bin - z.first_node, z.points);
        if (node < z.nodes) {
            nodes_.push_back({cell % size / 4 * 4, node, {}});
            for (Index leg = 0; leg < 4; ++leg) {
                const auto factor = made.ramps[node] * root_of_unity(leg * bin, z.points);
                nodes_.back().factors[2 * leg] = T(factor.real());
                nodes_.back().factors[2 * leg + 1] = T(factor.imag());
            }
        }
        if ((cell + 1) % size == 0) coset_ends_.push_back(Index(nodes_.size()));
    }
    tapers_.assign(made.tapers.begin(), made.tapers.end());
    taps_.assign(made.taps.begin(), made.taps.end());
    starts_ = std::move(made.starts);
    for (Index cell = 0; cell < z.cells(); ++cell) order_.push_back(cell);
    zone_ = {tapers_.data(), taps_.data(), starts_.data(), nodes_.data(), coset_ends_.data(), z.nodes, z.width};
    tables_.span = z.span, tables_.points = tables_.size = z.cells(), tables_.cosets = 1;
    tables_.inner = &inner_->tables_, tables_.zone = &zone_;
}

template <class T>
void Transform<T>::plan(Index span, Index points, Index size) {
    tables_.span = span;
    tables_.points = points;
    tables_.size = size > 0 ? size : coset_size(span, points);
    if (tables_.size > 0) {
        plan_passes();
    } else {
        plan_chirp();
    }
}

template <class T>
void Transform<T>::plan_passes() {
    const Index points = tables_.points;
    tables_.cosets = points / tables_.size;
    // A block of `size` values that will yield the bins congruent to e modulo points/size is labelled e.
    order_ = coset_offsets(tables_.cosets, uniform_grids_);
    Index size = tables_.size;
    for (const int radix : radices(size)) {
        const Index length = size / radix;
        std::vector<T>& twiddles = twiddles_.emplace_back();
        std::vector<Index> children;
        for (const Index e : order_) {
            for (int leg = 1; leg < radix; ++leg) append(twiddles, root_of_unity(e * length * leg, points));
            for (int leg = 0; leg < radix; ++leg) children.push_back(e + leg * (points / size));
        }
        tables_.passes[tables_.pass_count++] = {radix, length, twiddles.data()};
        order_ = std::move(children);
        size = length;
    }
}

template <class T>
void Transform<T>::plan_chirp() {
    const Index span = tables_.span, points = tables_.points;
    Index size = span + points - 1;
    while (size % 16 != 0 || !is_smooth(size)) ++size;
    inner_ = std::make_unique<Transform>(size, size, size);

    // i·k = (i² + k² − (k − i)²)/2
    const auto chirp = [&](Index i) { return root_of_unity(i * i, 2 * points); };
    std::vector<std::complex<double>> taps(size);
    for (Index d = 1 - span; d < points; ++d) taps[(d + size) % size] = std::conj(chirp(d)) / double(size);
    const auto response = spectra(taps, size, size);
    for (const Index bin : inner_->order_) append(filter_, response[bin]);
    for (Index i = 0; i < points; ++i) {
        append(chirp_, chirp(i));
        order_.push_back(i);
    }
    tables_.size = points;
    tables_.cosets = 1;
    tables_.inner = &inner_->tables_;
    tables_.chirp = chirp_.data();
    tables_.filter = filter_.data();
}

template <class T>
std::unique_ptr<LoneTransform<T>> LoneTransform<T>::if_possible(Index span, Index points, Index lanes) {
    // A row that is longer than a lane's part must be cut between its chunks.
    const bool fits = points % lanes == 0 && (span <= points / lanes || points / lanes % lanes == 0);
    return fits ? std::make_unique<LoneTransform>(span, points, lanes) : nullptr;
}

template <class T>
LoneTransform<T>::LoneTransform(Index span, Index points, Index lanes)
    : tile_(std::min(span, points / lanes), points / lanes),
      twiddles_(2 * lanes * (tile_.tables().span + lanes)),
      cells_(points / lanes) {
    for (Index i = 0; i < lanes; ++i) append(roots_, root_of_unity(i, lanes));
    for (Index i = 0; i < tile_.tables().span; ++i) {
        const std::complex<double> step = root_of_unity(i, points);
        std::complex<double> twiddle = 1;
        for (Index lane = 0; lane < lanes; ++lane, twiddle *= step) {
            T* at = twiddles_.data() + 2 * lanes * (i - i % lanes + lane) + i % lanes;
            at[0] = T(twiddle.real()), at[lanes] = T(twiddle.imag());
        }
    }
    for (Index cell = 0; cell < points / lanes; ++cell) cells_[tile_.order()[cell]] = cell;
    tables_ = {&tile_.tables(), span, roots_.data(), twiddles_.data(), cells_.data()};
}

template class LoneTransform<float>;
template class LoneTransform<double>;
template class Transform<float>;
template class Transform<double>;

}  // namespace gofdm::core::cpu
