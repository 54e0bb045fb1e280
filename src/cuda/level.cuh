// The buffers and the launches of one level, APSL or CPSL.
#pragma once

#include <algorithm>

#include "gradient_kernels.cuh"

namespace gofdm::core::cuda {

// Equal batches that fit `bytes`.
inline Index rows_per_batch(Index rows, Index row_bytes, Index bytes) {
    const Index most = std::max<Index>(1, bytes / row_bytes), batches = std::max<Index>(1, (rows + most - 1) / most);
    return (rows + batches - 1) / batches;
}

template <class T>
class Level {
public:
    Level(const PairList& pairs, Index points, Index batch_rows)
        : pairs_(pairs),
          points_(points),
          batch_rows_(batch_rows),
          rows_(batch_rows * points),
          gains_(2 * points),
          results_(batch_rows),
          totals_(1),
          fft_(points, batch_rows) {}

    bool empty() const { return pairs_.size() == 0; }
    const LevelTotals<T>* totals() const { return empty() ? nullptr : totals_.data(); }

    void set_gains(const std::vector<double>& inside, const std::vector<double>& outside, cudaStream_t stream) {
        std::vector<T> both(outside.begin(), outside.end());
        both.insert(both.end(), inside.begin(), inside.end());
        gains_.upload(both, stream);
        masked_ = true;
    }

    Batch<T> batch(const Signals<T>& s, const Complex<T>* half_step, const unsigned char* in_lobe, double norm,
                   bool gradient) const {
        return {s,
                pairs_,
                0,
                batch_rows_,
                points_,
                rows_.data(),
                half_step,
                masked_ ? gains_.data() : nullptr,
                in_lobe,
                norm / 2,
                gradient,
                results_.data(),
                totals_.data(),
                -1,
                -1};
    }

    // With `sums`, a p-norm's gradient is gathered batch by batch. Without, the one batch keeps its weights.
    void evaluate(Batch<T> b, const CrossSums<T>* sums, cudaStream_t stream) {
        for (b.first = 0; b.first < pairs_.size(); b.first += batch_rows_) {
            b.count = std::min(batch_rows_, pairs_.size() - b.first);
            transform(b, stream);
            launch(reduce_rows<T>, b.count, points_, stream, b);
            launch(merge_rows<T>, 1, b.count, stream, b);
            if (!b.gradient || b.exponent == unbounded) continue;
            fft_.adjoint(b.rows, stream);
            if (!sums) continue;
            const Index first_run = run_of(b.first, b.s), runs = run_of(b.first + b.count - 1, b.s) - first_run + 1;
            launch(gather_crosses<T>, (runs + b.s.groups) * b.s.symbols, b.s.span, stream,
                   Gather<T>{b, *sums, first_run, runs});
        }
    }

    void transform(const Batch<T>& b, cudaStream_t stream) {
        launch(multiply_pairs<T>, batch_rows_, points_, stream, b);
        fft_.forward(b.rows, stream);
    }

private:
    Index run_of(Index row, const Signals<T>& s) const { return pairs_[row].bin * s.groups + pairs_[row].shifted; }

    const PairList pairs_;
    const Index points_, batch_rows_;
    DeviceBuffer<Complex<T>> rows_;
    DeviceBuffer<T> gains_;
    DeviceBuffer<RowResult<T>> results_;
    DeviceBuffer<LevelTotals<T>> totals_;
    BatchedFft<T> fft_;
    bool masked_ = false;
};

}  // namespace gofdm::core::cuda
