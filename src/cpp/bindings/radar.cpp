// The receiver: for a capture, for one frame that is already timed, and for many simulated frames.
#include "bindings/common.hpp"
#include "radar/receiver.hpp"
#include "radar/trials.hpp"

namespace gofdm::core::bindings {
namespace {

using namespace radar;

template <class T>
using Values = In<std::complex<T>>;

// A frame's matched-filter outputs and their demodulator, from which its maps and detections are computed.
template <class T>
class Image {
public:
    Image(std::shared_ptr<Demodulator<T>> demodulator, std::vector<std::complex<T>> products, double scale)
        : d_(std::move(demodulator)), products_(std::move(products)), scale_(scale) {}

    // The map as (shifts, N). With `moving`, static clutter is removed first.
    Out<std::complex<double>> map(const std::vector<double>& shifts, bool moving) {
        Mapper<T> mapper(*d_, {0, d_->size, 1, shifts});
        std::vector<std::complex<T>> left, values;
        if (moving) ClutterFilter<T>(*d_).subtract(products_, left, true);
        mapper.form(moving ? left : products_, values);
        Out<std::complex<double>> result({Index(shifts.size()), d_->size});
        std::vector<std::complex<double>> ramp(d_->size);
        const double middle =
            d_->sent.undo_shift ? (double(d_->firsts[0]) + double(d_->size - 1) / 2) / sample_rate(d_->scenario) : 0;
        for (Index row = 0; row < Index(shifts.size()); ++row) {
            cpu::fill_ramp(ramp.data(), d_->size, rotation(-shifts[row] * middle) / scale_,
                           d_->frequency(0) / double(d_->size));
            for (Index i = 0; i < d_->size; ++i)
                *result.mutable_data(row, i) = times(std::complex<double>(values[row * d_->size + i]), ramp[i]);
        }
        return result;
    }

    std::vector<Detection> detect(const Bounds& bounds, const CfarSettings& settings) {
        std::vector<Detection> found = Detector<T>(*d_, bounds, settings)(products_);
        drop_unmeasured_shifts(found, bounds);
        return found;
    }

    std::pair<Axis, Axis> axes(Index rows, double step, Index columns) const {
        return {shift_axis(*d_, rows, step), range_axis(*d_, columns, 1)};
    }

private:
    std::shared_ptr<Demodulator<T>> d_;
    const std::vector<std::complex<T>> products_;
    const double scale_;
};

template <class T>
auto bind_image(py::module_& m, const char* name) {
    return py::class_<Image<T>>(m, name)
        .def("map", &Image<T>::map)
        .def("detect", &Image<T>::detect)
        .def("axes", &Image<T>::axes);
}

Image<double> image_of(const Transmission& sent, double top, const Values<double>& samples) {
    const auto d = std::make_shared<Demodulator<double>>(sent, top, 0, 0);
    require(samples.size() >= d->firsts.back() + d->size, "the samples are shorter than a frame");
    double largest = 0;
    for (Index i = 0; i < d->firsts.back() + d->size; ++i)
        largest = std::max({largest, std::abs(samples.data()[i].real()), std::abs(samples.data()[i].imag())});
    const double scale = largest > 1e-300 ? 1 / largest : 1;
    std::vector<std::complex<double>> products;
    const auto fill = [&, values = samples.data()](Index k, std::complex<double>* out) {
        for (Index i = 0; i < d->size; ++i) out[i] = values[d->firsts[k] + i] * scale;
        return double(d->firsts[k]) - body_start(d->scenario, k);
    };
    d->demodulate(fill, products, d->symbols, true);
    return {d, std::move(products), scale};
}

std::pair<SampleType, Index> type_and_count(const py::array& block, Index antennas) {
    require(block.flags() & py::array::c_style, "samples must be dense");
    if (block.dtype().is(py::dtype::of<std::int16_t>())) return {SampleType::ci16, block.size() / 2 / antennas};
    require(block.dtype().is(py::dtype::of<std::complex<float>>()), "samples must be complex64, or pairs of int16");
    return {SampleType::cf32, block.size() / antennas};
}

void bind_records(py::module_& m) {
    py::class_<Transmission>(m, "Transmission")
        .def(py::init([](const Scenario& s, const Values<double>& grid, const In<double>& weights, Index period,
                         bool undo, bool links, const Values<double>& filter) {
            return Transmission{s,
                                {grid.data(), grid.data() + grid.size()},
                                {weights.data(), weights.data() + weights.size()},
                                period,
                                undo,
                                links,
                                {filter.data(), filter.data() + filter.size()}};
        }))
        .def_property_readonly("spacing", [](const Transmission& sent) { return sent.scenario.subcarrier_spacing; });
    py::class_<CfarSettings>(m, "CfarSettings").def(py::init<double, Index, Index>());
    py::class_<ReceiverSettings>(m, "ReceiverSettings")
        .def(py::init<CfarSettings, double, double, bool, double, double, Index, Index, double,
                      std::vector<std::complex<double>>>());
    py::class_<Bounds>(m, "Bounds")
        .def(py::init<double, double, double, double>())
        .def_readonly("furthest", &Bounds::furthest)
        .def_readonly("highest", &Bounds::highest);
    py::class_<Axis>(m, "Axis").def(py::init<Index, double, double, double>()).def_readwrite("cyclic", &Axis::cyclic);
#define SHOWN(Struct, name) def_readonly(#name, &Struct::name)
    py::class_<Detection>(m, "Detection")
        .SHOWN(Detection, delay)
        .SHOWN(Detection, shift)
        .SHOWN(Detection, snr)
        .SHOWN(Detection, delay_error)
        .SHOWN(Detection, shift_error)
        .SHOWN(Detection, azimuth)
        .SHOWN(Detection, azimuth_error);
    py::class_<Frame>(m, "Frame")
        .SHOWN(Frame, start)
        .SHOWN(Frame, carrier_offset)
        .SHOWN(Frame, fit)
        .SHOWN(Frame, clock)
        .SHOWN(Frame, gain_change_db)
        .SHOWN(Frame, phase_noise)
        .SHOWN(Frame, rejected_db)
        .SHOWN(Frame, strongest)
        .SHOWN(Frame, good)
        .SHOWN(Frame, damaged)
        .SHOWN(Frame, note)
        .SHOWN(Frame, detections);
}

void bind_receiver(py::module_& m) {
    py::class_<Receiver, std::shared_ptr<Receiver>>(m, "Receiver")
        .def(py::init<Transmission, const ReceiverSettings&>())
        .def("offer",
             [](Receiver& r, const py::array& block, Index first, bool is_last) {
                 const auto [type, count] = type_and_count(block, r.antennas());
                 const Samples samples{block.data(), type, first, count, is_last};
                 const LongCall call;
                 r.offer(samples);
             })
        .def("push",
             [](Receiver& r, const py::array& block, bool is_last) {
                 const auto [type, count] = type_and_count(block, r.antennas());
                 const void* data = block.data();
                 const LongCall call;
                 r.push(data, type, count, is_last);
             })
        .def("wanted", &Receiver::wanted)
        .def("stretch", &Receiver::stretch)
        .def("take", [](Receiver& r) { return std::exchange(r.frames, {}); })
        .def("tally",
             [](const Receiver& r) {
                 return std::tuple(r.tally.skipped, r.tally.cut, r.tally.partial, r.tally.searched);
             })
        .def("first_image", [](const std::shared_ptr<Receiver>& r) -> std::optional<Image<float>> {
            if (r->first_products.empty()) return std::nullopt;
            return Image<float>({r, &r->demodulator()}, r->first_products, r->first_scale);
        });
}

void bind_simulation(py::module_& m) {
    py::class_<Trials>(m, "Trials")
        .def(py::init([](const std::vector<Transmission>& groups, Index lowest, const Bounds& bounds) {
            return std::make_unique<Trials>(groups, lowest, bounds, 0);
        }))
        .def("run", [](Trials& trials, const Values<float>& spectra, const In<double>& paths, Index targets,
                       const Values<float>& noise, double least) {
            require(
                paths.ndim() == 3 && paths.shape(2) * sizeof(double) == sizeof(TrialPath) && targets <= paths.shape(1),
                "each path needs five numbers");
            Out<double> ratios({paths.shape(0), py::ssize_t{2}});
            double* out = ratios.mutable_data();
            {
                const LongCall call;
                trials.run(spectra.data(), spectra.size(), reinterpret_cast<const TrialPath*>(paths.data()),
                           paths.shape(0), paths.shape(1), targets, noise.data(), noise.size(), least, out);
            }
            return ratios;
        });
    m.def("add_echo", [](const Scenario& s, const Values<double>& spectra, Index lowest, double delay, double shift,
                         std::complex<double> gain, Out<std::complex<double>> samples) {
        require(spectra.size() == s.symbols * s.fft_size, "each symbol needs its spectrum");
        Echoes<double>(s, lowest, s.fft_size)
            .add(spectra.data(), delay, shift, gain, {0}, samples.size(), samples.mutable_data());
    });
}

}  // namespace

void bind_radar(py::module_& m) {
    bind_records(m);
    bind_image<double>(m, "Image").def(py::init(&image_of));
    bind_image<float>(m, "CapturedImage");
    bind_receiver(m);
    bind_simulation(m);
    m.attr("largest_offset") = largest_offset;
    m.attr("most_targets") = Detector<float>::max_targets;
    m.def("scenario_bounds", &scenario_bounds);
    m.def("frame_extent", &frame_extent);
    m.def("map_peaks",
          [](const In<float>& powers, const Axis& rows, const Axis& columns, const CfarSettings& settings) {
              require(powers.size() == rows.count * columns.count, "the map does not have its axes' sizes");
              const Cfar cfar(rows, columns, columns.count, settings);
              std::vector<std::array<double, 3>> found;
              for (const MapPeak& p : cfar.peaks(powers.data(), cfar.threshold()))
                  found.push_back({double(p.row) + p.between_rows, double(p.column) + p.between_columns, p.ratio});
              return found;
          });
}

}  // namespace gofdm::core::bindings
