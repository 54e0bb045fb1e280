// The receiver: for a capture, for one frame that is already timed, and for many simulated frames.
#include "bindings/common.hpp"
#include "library/survey.hpp"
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
    Image(std::shared_ptr<Demodulator<T>> demodulator, std::vector<std::complex<T>> products, double scale, double top)
        : d_(std::move(demodulator)), products_(std::move(products)), scale_(scale), top_(top) {}

    // The map as (shifts, N). With `moving`, static clutter is removed first.
    Out<std::complex<double>> map(const std::vector<double>& shifts, bool moving) {
        Mapper<T> mapper(*d_, {0, d_->size, 1, shifts});
        std::vector<std::complex<T>> left, values(shifts.size() * d_->size);
        if (moving) ClutterFilter<T>(*d_).subtract(products_, left, true);
        mapper.form(moving ? left : products_, values.data());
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

    // The detector works in single precision, in which the Doppler shift's series has fewer layers.
    std::vector<Detection> detect(const Bounds& bounds, const CfarSettings& settings) {
        Demodulator<float> d(d_->sent, top_, d_->early, 0);
        d.noise_outside = d_->noise_outside;
        const ByAntenna products{{products_.begin(), products_.begin() + d.terms * d.symbols * d.slots}};
        const LongCall call;
        Detector detector(d, Pulses(d), bounds, settings);
        detector.learn(products, {}, 0, false);
        std::vector<Detection> found = detector.detect(products);
        finish_detections(found, d, bounds, scale_);
        return found;
    }

private:
    std::shared_ptr<Demodulator<T>> d_;
    const std::vector<std::complex<T>> products_;
    const double scale_, top_;
};

template <class T>
auto bind_image(py::module_& m, const char* name) {
    return py::class_<Image<T>>(m, name).def("map", &Image<T>::map).def("detect", &Image<T>::detect);
}

Image<double> image_of(const Transmission& sent, double top, const Values<double>& samples) {
    const auto d = std::make_shared<Demodulator<double>>(sent, top, 0, 0);
    require(samples.size() >= d->firsts.back() + d->size, "the samples are shorter than a frame");
    double largest = 0;
    for (Index i = 0; i < d->firsts.back() + d->size; ++i)
        largest = std::max({largest, std::abs(samples.data()[i].real()), std::abs(samples.data()[i].imag())});
    const double scale = largest > 1e-300 ? 1 / largest : 1;
    std::vector<std::complex<double>> products;
    const auto fill = [&, values = samples.data()](Index k, Index, std::complex<double>* out) {
        for (Index i = 0; i < d->size; ++i) out[i] = values[d->firsts[k] + i] * scale;
        return double(d->firsts[k]) - body_start(d->scenario, k);
    };
    d->demodulate(fill, &products, 1, d->symbols, true);
    return {d, std::move(products), scale, top};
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
                         bool undo, bool links, const Values<double>& filter, double carrier) {
            return Transmission{s,
                                {grid.data(), grid.data() + grid.size()},
                                {weights.data(), weights.data() + weights.size()},
                                period,
                                undo,
                                links,
                                {filter.data(), filter.data() + filter.size()},
                                carrier};
        }))
        .def_property_readonly("spacing", [](const Transmission& sent) { return sent.scenario.subcarrier_spacing; });
    py::class_<CfarSettings>(m, "CfarSettings").def(py::init<double, Index, Index>());
    py::class_<ReceiverSettings>(m, "ReceiverSettings")
        .def(py::init<CfarSettings, double, double, bool, double, double, Index, Index, Index, double,
                      std::vector<std::complex<double>>>());
    py::class_<Bounds>(m, "Bounds")
        .def(py::init<double, double, double, double>())
        .def_readonly("furthest", &Bounds::furthest)
        .def_readonly("highest", &Bounds::highest);
#define SHOWN(Struct, name) def_readonly(#name, &Struct::name)
    py::class_<Detection>(m, "Detection")
        .SHOWN(Detection, delay)
        .SHOWN(Detection, shift)
        .SHOWN(Detection, snr)
        .SHOWN(Detection, delay_error)
        .SHOWN(Detection, shift_error)
        .SHOWN(Detection, amplitude)
        .SHOWN(Detection, gains)
        .def_property_readonly("angles", [](const Detection& each) {
            const Angles& a = each.angles;
            return std::tuple(a.azimuth, a.azimuth_error, a.elevation, a.elevation_error);
        });
    py::class_<SnrMap>(m, "SnrMap")
        .SHOWN(SnrMap, first_shift)
        .SHOWN(SnrMap, shift_step)
        .SHOWN(SnrMap, first_delay)
        .SHOWN(SnrMap, delay_step)
        .def_property_readonly("db",
                               [](const SnrMap& map) { return Out<float>({map.rows, map.columns}, map.db.data()); });
    py::class_<Frame>(m, "Frame")
        .SHOWN(Frame, start)
        .SHOWN(Frame, carrier_offset)
        .SHOWN(Frame, fit)
        .SHOWN(Frame, clock)
        .SHOWN(Frame, gain_change_db)
        .SHOWN(Frame, phase_noise)
        .SHOWN(Frame, rejected_db)
        .SHOWN(Frame, strongest)
        .SHOWN(Frame, middle)
        .SHOWN(Frame, map)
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
        .def("take_grid",
             [](Receiver& r, const Values<float>& pilots) {
                 const Scenario& s = r.demodulator().scenario;
                 require(pilots.size() == s.symbols * s.subcarriers * r.antennas(),
                         "the pilots are not (K, M, antennas)");
                 const LongCall call;
                 r.take_grid(pilots.data());
             })
        .def("wanted", &Receiver::wanted)
        .def("reference", &Receiver::reference)
        .def("stretch", &Receiver::stretch)
        .def("take", [](Receiver& r) { return std::exchange(r.frames, {}); })
        .def("tally",
             [](const Receiver& r) {
                 return std::tuple(r.tally.skipped, r.tally.cut, r.tally.partial, r.tally.searched);
             })
        .def("first_image", [](const std::shared_ptr<Receiver>& r) -> std::optional<Image<float>> {
            if (r->first_products.empty()) return std::nullopt;
            return Image<float>({r, &r->demodulator()}, r->first_products, r->first_scale, r->top());
        });
}

void bind_survey(py::module_& m) {
    py::class_<Survey>(m, "Survey")
        .def(py::init(
            [](const Values<float>& excerpt, std::vector<Transmission> framings, const ReceiverSettings& settings) {
                return std::make_unique<Survey>(Products(excerpt.data(), excerpt.data() + excerpt.size()),
                                                std::move(framings), settings);
            }))
        .def("retuning",
             [](const Survey& survey, double least) -> std::optional<std::tuple<Index, double, bool>> {
                 const LongCall call;
                 const std::optional<Retuning> found = survey.retuning(least);
                 if (!found) return std::nullopt;
                 return std::tuple(found->framing, found->tuning, found->swapped);
             })
        .def("why_no_frame", [](const Survey& survey, Index size, const std::array<Index, 4>& tally,
                                const std::vector<std::pair<Index, Transmission>>& others) {
            const LongCall call;
            return survey.why_no_frame(size, {tally[0], tally[1], tally[2], tally[3]}, others);
        });
    m.attr("certain_fit") = certain_fit;
    m.attr("most_groups") = most_groups;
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
                         double walk, std::complex<double> gain, Out<std::complex<double>> samples) {
        require(spectra.size() == s.symbols * s.fft_size, "each symbol needs its spectrum");
        Echoes<double>(s, lowest, s.fft_size)
            .add(spectra.data(), delay, shift, gain, {0}, samples.size(), samples.mutable_data(), walk);
    });
}

}  // namespace

void bind_radar(py::module_& m) {
    bind_records(m);
    bind_image<double>(m, "Image").def(py::init(&image_of));
    bind_image<float>(m, "CapturedImage");
    bind_receiver(m);
    bind_simulation(m);
    bind_survey(m);
    m.attr("most_targets") = Detector::max_detections;
    m.def("scenario_bounds", &scenario_bounds);
    m.def("frame_extent", &frame_extent);
}

}  // namespace gofdm::core::bindings
