// The buffers and the launches of one level, APSL or CPSL.
#pragma once

#include "gradient_kernels.cuh"

namespace gofdm::core::cuda {

// A small block spends less on barriers and reductions: on an H100, 16 cells for each thread take 40% less time than
// two. A level of few rows needs large blocks to keep the GPU busy. The choice ignores the number of designs, so that
// a design's sums are the same in any batch.
constexpr Index cells_per_thread = 16, rows_to_fill_a_gpu = 1000;

// Equal batches that fit `bytes`.
inline Index rows_per_batch(Index rows, Index row_bytes, Index bytes) {
    const Index most = std::max<Index>(1, bytes / row_bytes), batches = std::max<Index>(1, (rows + most - 1) / most);
    return (rows + batches - 1) / batches;
}

template <class T>
RowShape row_shape(const Route& route, const RowCells& cells, const PlanOptions& options) {
    return row_shape<T>(route.row_span, cells.transform_points(), cells.zone.has_value(), options);
}

// The global memory of a row, with a zone's cells.
template <class T>
Index row_bytes(const Route& route, const RowCells& cells, const PlanOptions& options) {
    return (row_shape<T>(route, cells, options).stride() + (cells.zone ? cells.count() : 0)) *
           Index(sizeof(Complex<T>));
}

template <class T>
class Level {
public:
    Level(bool autos, const LevelTables<T>& tables, const RowShape& shape, Index batch_rows, Index designs)
        : autos_(autos),
          tables_(tables),
          cells_(tables.cells),
          batch_rows_(batch_rows),
          rows_(designs * batch_rows * shape.stride()),
          zone_cells_(cells_.zone ? designs * batch_rows * cells_.count() : 0),
          gains_(2 * cells_.count()),
          results_(designs * batch_rows),
          totals_(designs),
          transformer_(shape, batch_rows, designs) {}

    const LevelTotals<T>* totals() const { return tables_.count == 0 ? nullptr : totals_.data(); }

    // The gain of each cyclic delay, for rows inside and outside the Doppler main lobe.
    void set_gains(const std::vector<double>& inside, const std::vector<double>& outside, cudaStream_t stream) {
        const Index count = cells_.count();
        gains_.upload(
            tabulate<T>(2 * count,
                        [&](Index i) { return T((i < count ? outside : inside)[std::abs(cells_.delay(i % count))]); }),
            stream);
        masked_ = true;
    }

    Batch<T> batch(const Signals<T>& s, const Complex<T>* ramps, bool linked, bool gradient) const {
        return {s,
                tables_.pairs.data(),
                tables_.by_arrival.view(),
                tables_.by_receiver.view(),
                tables_.by_edge.view(),
                linked,
                autos_,
                gradient,
                0,
                batch_rows_,
                batch_rows_,
                transformer_.view(),
                tables_.zone ? tables_.zone->view() : Zone<T>{},
                rows_.data(),
                zone_cells_.data(),
                ramps,
                masked_ ? gains_.data() : nullptr,
                results_.data(),
                totals_.data()};
    }

    // `b.gradient` says that some design needs a p-norm's gradient. With `sums` it is gathered batch by batch.
    // Without, the one batch keeps its weights.
    void evaluate(Batch<T> b, const Gradients<T>* sums, Queue queue) {
        const bool plain = b.is_plain();
        const Index points = transformer_.shape.points;
        const Index width = tables_.count < rows_to_fill_a_gpu ? points : points / cells_per_thread;
        for (b.first = 0; b.first < tables_.count; b.first += batch_rows_) {
            b.count = std::min(batch_rows_, tables_.count - b.first);
            if (transformer_.by_cufft()) launch(pad_rows<T>, batch_rows_, points, queue, b);
            transformer_.fft.forward(b.all_rows, queue);
            launch(plain ? reduce_rows<T, true> : reduce_rows<T, false>, b.count, width, queue, b,
                   b.transform.shared_bytes());
            launch(merge_rows<T>, 1, b.count, queue, b);
            if (!b.gradient) continue;
            transformer_.fft.adjoint(b.all_rows, queue);
            const Index outputs = (b.s.arrival_count + b.s.own_groups) * b.s.symbols;
            if (sums)
                launch(plain ? gather_crosses<T, true> : gather_crosses<T, false>, outputs, b.s.length, queue,
                       Gather<T>{b, *sums});
        }
    }

private:
    const bool autos_;
    const LevelTables<T>& tables_;
    const RowCells cells_;
    const Index batch_rows_;
    DeviceBuffer<Complex<T>> rows_, zone_cells_;
    DeviceBuffer<T> gains_;
    DeviceBuffer<RowResult<T>> results_;
    DeviceBuffer<LevelTotals<T>> totals_;
    RowTransformer<T> transformer_;
    bool masked_ = false;
};

}  // namespace gofdm::core::cuda
