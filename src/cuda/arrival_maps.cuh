// The exact maps of arrivals on a GPU: their buffers, and the launches for a batch of probes.
#pragma once

#include "map_kernels.cuh"

namespace gofdm::core::cuda {

// It makes its device current for as long as it lives, and so belongs to one thread.
class CudaMaps final : public channel::ArrivalMaps {
public:
    CudaMaps(const channel::ArrivalModel& model, int device)
        : device_(device),
          m_(model),
          period_(m_.s.fft_size / m_.comb.step),
          rows_(m_.axes.bins() + m_.lobe_rows),
          overlaps_each_(m_.symbols * m_.most_overlaps),
          capacity_(fitting_probes()),
          starts_(tabulate<double>(m_.s.symbols, [&](Index k) { return symbol_start(m_.s, k); })),
          shifts_(m_.axes.shifts),
          doppler_weights_(Weights(m_.s).doppler),
          offsets_(tabulate<Index>(m_.groups * m_.symbols,
                                   [&](Index i) { return m_.comb.offset(i / m_.symbols, i % m_.symbols); })),
          codes_(rounded<double>(m_.repetition.codes)),
          spectra_(m_.groups * m_.symbols * m_.points),
          filters_(m_.groups * m_.symbols * m_.comb.length),
          arrivals_(capacity_ * overlaps_each_ * m_.points),
          products_(capacity_ * 2 * m_.symbols * period_),
          profiles_(capacity_ * 2 * m_.symbols * m_.axes.delays),
          factors_(capacity_ * rows_ * m_.symbols),
          probes_(capacity_),
          overlaps_(capacity_ * overlaps_each_),
          row_peaks_(capacity_ * rows_),
          peaks_(capacity_),
          convolution_(m_.points, capacity_ * overlaps_each_, 1),
          over_slots_(period_, capacity_ * 2 * m_.symbols, 1) {
        upload_groups();
        arrivals_.clear(nullptr), products_.clear(nullptr);  // cuFFT transforms the rows of a whole batch each time
    }

    void find_peaks(channel::Probe* probes, Index count) override {
        for (Index first = 0; first < count; first += capacity_) {
            run_batch(probes + first, std::min(capacity_, count - first));
        }
    }

private:
    void run_batch(channel::Probe* probes, Index count) {
        upload_probes(probes, count);
        const MapBatch b = batch();
        const Queue each{nullptr, count}, all{nullptr, 1};
        launch(fill_taps, overlaps_each_, m_.points, each, b);
        convolution_.forward(b.all_arrivals, all);
        launch(apply_taps, overlaps_each_, m_.points, each, b);
        convolution_.adjoint(b.all_arrivals, all);
        launch(filter_bodies, 2 * m_.symbols, period_, each, b);
        over_slots_.adjoint(b.all_products, all);
        launch(offset_profiles, 2 * m_.symbols, b.delays, each, b);
        launch(reduce_map_rows, rows_, b.delays, each, b);
        launch(merge_map_rows, 1, rows_, each, b);
        std::vector<MapPeak> found(count);
        copy(found.data(), b.peaks, count * sizeof(MapPeak), nullptr);
        wait_for(nullptr);
        for (Index i = 0; i < count; ++i) {
            channel::Peak& peak = probes[i].peak;
            peak.power = found[i].value * found[i].value;
            peak.cell_delay = double(found[i].at % b.delays);
            peak.cell_shift = m_.row_shift(found[i].at / b.delays, peak.shift);
        }
    }

    // The batch size. A search begins with three maps of each link, and `max_probes` gives enough blocks for a large
    // GPU. cuFFT's work areas are counted as one more copy of its input.
    Index fitting_probes() const {
        constexpr Index max_probes = 128, max_bytes = Index{256} << 20;
        const Index values = 2 * overlaps_each_ * m_.points + m_.symbols * (4 * period_ + 2 * m_.axes.delays + rows_);
        const Index wanted = std::min({3 * Index(m_.links.size()), max_probes, max_bytes / (16 * values)});
        return std::max<Index>(wanted, 1);
    }

    void upload_groups() {
        const Index length = m_.comb.length, size = m_.symbols * length;
        std::vector<std::complex<double>> unit(size), filter(size), padded(m_.symbols * m_.points);
        for (Index group = 0; group < m_.groups; ++group) {
            m_.scale(group, unit.data(), filter.data());
            for (Index k = 0; k < m_.symbols; ++k) std::copy_n(&unit[k * length], length, &padded[k * m_.points]);
            send(spectra_.data() + group * m_.symbols * m_.points, padded.data(), 16 * padded.size(), nullptr);
            send(filters_.data() + group * size, filter.data(), 16 * filter.size(), nullptr);
        }
        const BatchedFft<double> transform(m_.points, m_.groups * m_.symbols, 1);
        transform.forward(spectra_.data(), {nullptr, 1});
        wait_for(nullptr);
    }

    void upload_probes(const channel::Probe* probes, Index count) {
        std::vector<DeviceProbe> listed;
        std::vector<channel::Overlap> table(count * overlaps_each_), found;
        for (Index i = 0; i < count; ++i) {
            const Link& link = m_.links[probes[i].link];
            listed.push_back({link.transmitter, link.receiver, probes[i].peak.delay, probes[i].peak.shift});
            m_.find_overlaps(link, probes[i].peak.delay, found);
            for (Index at = 0, place = 0; at < Index(found.size()); ++at) {
                place = at > 0 && found[at].body == found[at - 1].body ? place + 1 : 0;
                require(place < m_.most_overlaps, "a body holds more symbols than their times allow");
                table[i * overlaps_each_ + found[at].body * m_.most_overlaps + place] = found[at];
            }
        }
        probes_.upload(listed, nullptr), overlaps_.upload(table, nullptr);
    }

    MapBatch batch() const {
        MapBatch b{};
        b.size = m_.s.fft_size, b.lowest = m_.comb.band.lowest(b.size), b.step = m_.comb.step;
        b.length = m_.comb.length, b.points = m_.points, b.period = period_;
        b.frame_symbols = m_.s.symbols, b.symbols = m_.symbols, b.most_overlaps = m_.most_overlaps;
        b.delays = m_.axes.delays, b.bins = m_.axes.bins(), b.rows = rows_;
        b.spacing = m_.s.subcarrier_spacing, b.lobe_delay = m_.lobe_delay, b.lobe_shift = m_.lobe_shift;
        b.starts = starts_.data(), b.shifts = shifts_.data(), b.doppler_weights = doppler_weights_.data_or_null();
        b.offsets = offsets_.data(), b.spectra = spectra_.data(), b.filters = filters_.data();
        b.codes = codes_.data_or_null(), b.probes = probes_.data(), b.all_overlaps = overlaps_.data();
        b.all_arrivals = arrivals_.data(), b.all_products = products_.data(), b.all_profiles = profiles_.data();
        b.all_factors = factors_.data(), b.all_row_peaks = row_peaks_.data(), b.peaks = peaks_.data();
        return b;
    }

    const OnDevice device_;
    const channel::ArrivalModel& m_;
    const Index period_, rows_, overlaps_each_, capacity_;
    DeviceBuffer<double> starts_, shifts_, doppler_weights_;
    DeviceBuffer<Index> offsets_;
    DeviceBuffer<Complex<double>> codes_, spectra_, filters_, arrivals_, products_, profiles_, factors_;
    DeviceBuffer<DeviceProbe> probes_;
    DeviceBuffer<channel::Overlap> overlaps_;
    DeviceBuffer<MapPeak> row_peaks_, peaks_;
    const BatchedFft<double> convolution_, over_slots_;
};

}  // namespace gofdm::core::cuda
