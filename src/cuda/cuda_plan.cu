// The CUDA plan. An evaluation allocates nothing, plans nothing, and waits for its stream once, at the end.
#include <iomanip>

#include "cuda_library.hpp"
#include "envelope_kernels.cuh"
#include "level.cuh"
#include "signal_kernels.cuh"

namespace gofdm::core::cuda {
namespace {

constexpr Index default_batch_bytes = Index{256} << 20;

template <class T>
Complex<T> rounded(std::complex<double> value) {
    return {T(value.real()), T(value.imag())};
}

template <class T, class Entry>
std::vector<T> tabulate(Index size, const Entry& entry) {
    std::vector<T> values;
    for (Index i = 0; i < size; ++i) values.push_back(entry(i));
    return values;
}

std::vector<Index> subcarriers_by_position(const Band& band) {
    std::vector<Index> subcarriers(band.span, -1);
    for (std::size_t m = 0; m < band.position.size(); ++m) subcarriers[band.position[m]] = Index(m);
    return subcarriers;
}

template <class T>
std::vector<Complex<T>> doppler_responses(const Scenario& s, Index span, Index points) {
    std::vector<Complex<T>> responses;
    for (Index bin = 0; bin < s.doppler_bins; ++bin) {
        for (const auto value : doppler_response(s, bin, span, points)) responses.push_back(rounded<T>(value));
    }
    return responses;
}

Index batch_bytes(const PlanOptions& options) {
    return options.batch_bytes > 0 ? options.batch_bytes : default_batch_bytes;
}

template <class T>
class CudaPlan final : public Plan {
public:
    CudaPlan(const Scenario& s, const PlanOptions& options)
        : Plan(s, options),
          rows_(s.groups * s.symbols),
          shift_points_(doppler_points(s, band_.span)),
          cross_points_(options_.sampling.cross_points),
          envelope_points_(options_.sampling.envelope_points),
          cross_pairs_(PairList::crosses(s.groups, s.doppler_bins, options_.sampling.pairing)),
          subcarrier_at_(subcarriers_by_position(band_)),
          in_lobe_(tabulate<unsigned char>(s.doppler_bins, [&](Index bin) { return in_doppler_lobe(s, bin); })),
          responses_(doppler_responses<T>(s, band_.span, shift_points_)),
          phases_(
              tabulate<Complex<T>>(s.doppler_bins * s.symbols,
                                   [&](Index i) { return rounded<T>(symbol_phase(s, i / s.symbols, i % s.symbols)); })),
          half_step_(tabulate<Complex<T>>(band_.span,
                                          [&](Index i) { return rounded<T>(root_of_unity(i, 2 * cross_points_)); })),
          run_peaks_(std::vector<double>(s.doppler_bins * rows_)),
          autos_(PairList::autos(s.groups, s.doppler_bins), s.fft_size, s.groups * s.doppler_bins),
          crosses_(cross_pairs_, cross_points_,
                   rows_per_batch(cross_pairs_.size(), cross_points_ * sizeof(Complex<T>), batch_bytes(options))) {
        if (limits_delay(s)) crosses_.set_gains(cross_gains(s), cross_gains(s), nullptr);
        set_mask({}, nullptr);
        // A run with no rows is never written, and its factor of 0 must meet a number.
        check(cudaMemsetAsync(cross_by_shifted_.data(), 0, cross_by_shifted_.bytes(), nullptr), "cudaMemsetAsync");
        // The caller's stream need not wait for the default stream, which carried the tables.
        check(cudaStreamSynchronize(nullptr), "cudaStreamSynchronize");
    }

private:
    void set_mask(const std::vector<double>& mask_db, cudaStream_t stream) {
        autos_.set_gains(auto_gains(scenario_, true, mask_db), auto_gains(scenario_, false, mask_db), stream);
        mask_db_ = mask_db;
    }

    Signals<T> signals() const {
        const Scenario& s = scenario_;
        return {s.groups,        s.symbols,        s.subcarriers,         s.doppler_bins,
                band_.span,      shift_points_,    subcarrier_at_.data(), unit_.data(),
                shifted_.data(), energies_.data(), scales_.data()};
    }

    // Whether the kernels can use an array where it is.
    bool on_device(const void* array) const {
        cudaPointerAttributes attributes{};
        check(cudaPointerGetAttributes(&attributes, array), "cudaPointerGetAttributes");
        if (attributes.type != cudaMemoryTypeDevice && attributes.type != cudaMemoryTypeManaged) return false;
        require(attributes.type == cudaMemoryTypeManaged || attributes.device == options_.device,
                "the array is on cuda:", attributes.device, " but the plan is on cuda:", options_.device,
                "; move one of them");
        require(reinterpret_cast<std::uintptr_t>(array) % sizeof(Complex<T>) == 0, "a device array must be aligned to ",
                sizeof(Complex<T>), " bytes");
        return true;
    }

    static void copy(void* to, const void* from, std::size_t bytes, cudaStream_t stream) {
        check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, stream), "cudaMemcpyAsync");
    }

    void load(const void* grid, bool shift, cudaStream_t stream) {
        if (!on_device(grid)) {
            copy(staged_.data(), grid, staged_.bytes(), stream);
            grid = staged_.data();
        }
        launch(normalize<T>, scenario_.groups, envelope_points_, stream,
               Normalize<T>{signals(), static_cast<const Complex<T>*>(grid), spectra_.data(), envelopes_.data(),
                            envelope_points_});
        if (!shift) return;
        spectra_fft_.forward(spectra_.data(), stream);
        launch(apply_responses<T>, scenario_.doppler_bins * rows_, shift_points_, stream,
               Shift<T>{signals(), responses_.data(), phases_.data(), spectra_.data()});
        shifted_fft_.adjoint(shifted_.data(), stream);
    }

    // The device only knows that something is wrong. The host's check names it.
    [[noreturn]] void refuse(const void* grid, cudaStream_t stream) const {
        std::vector<Complex<T>> values(rows_ * scenario_.subcarriers);
        copy(values.data(), grid, staged_.bytes(), stream);
        check(cudaStreamSynchronize(stream), "cudaStreamSynchronize");
        validate_grid(values.data(), precision(), scenario_);
        fail(Fault::invalid_argument, "the grid changed while it was being read");
    }

    void evaluate_levels(const Objective& o, bool gradient, cudaStream_t stream) {
        const double auto_weight = o.apsl_weight, cross_weight = crosses_.empty() ? 0 : 1 - o.apsl_weight;
        const CrossSums<T> sums{cross_by_shifted_.data(), cross_by_unit_.data(), run_peaks_.data()};
        const auto autos =
            autos_.batch(signals(), half_step_.data(), in_lobe_.data(), o.auto_norm, gradient && auto_weight > 0);
        const auto crosses =
            crosses_.batch(signals(), half_step_.data(), in_lobe_.data(), o.cross_norm, gradient && cross_weight > 0);
        autos_.evaluate(autos, nullptr, stream);
        crosses_.evaluate(crosses, &sums, stream);
        if (!gradient) return;
        launch(combine_levels<T>, (scenario_.doppler_bins + 1) * rows_, shift_points_, stream,
               Combine<T>{autos, crosses, auto_weight, cross_weight, sums, shifted_gradient_.data(),
                          unit_gradient_.data()});
        shifted_fft_.forward(shifted_gradient_.data(), stream);
        Signals<T> gradients = signals();
        gradients.shifted = shifted_gradient_.data();
        launch(gather_responses<T>, rows_, shift_points_, stream,
               Shift<T>{gradients, responses_.data(), phases_.data(), spectra_.data()});
        spectra_fft_.adjoint(spectra_.data(), stream);
    }

    void evaluate_envelopes(const Objective& o, bool gradient, cudaStream_t stream) {
        const EnvelopeForm form = envelope_form(o);
        const Envelopes<T> e{signals(),
                             envelope_points_,
                             envelopes_.data(),
                             form.exponent,
                             T(form.limit),
                             gradient && o.papr_limit_db != unbounded,
                             envelope_rows_.data(),
                             envelope_own_.data()};
        envelope_fft_.forward(envelopes_.data(), stream);
        launch(reduce_envelopes<T>, rows_, envelope_points_, stream, e);
        if (e.gradient) envelope_fft_.adjoint(envelopes_.data(), stream);
        launch(conclude<T>, 1, rows_, stream,
               Conclude<T>{e, o, o.envelope_only ? nullptr : autos_.totals(),
                           o.envelope_only ? nullptr : crosses_.totals(), envelope_factors_.data(), report_.data()});
    }

    Levels run(const void* grid, const Objective& objective, void* gradient, void* caller_stream) override {
        const OnDevice device(options_.device);
        const auto stream = static_cast<cudaStream_t>(caller_stream);
        const bool direct = gradient && on_device(gradient);
        if (objective.sidelobe_mask_db != mask_db_) set_mask(objective.sidelobe_mask_db, stream);
        load(grid, !objective.envelope_only, stream);
        if (!objective.envelope_only) evaluate_levels(objective, gradient != nullptr, stream);
        evaluate_envelopes(objective, gradient != nullptr, stream);
        if (gradient) {
            launch(
                store_gradient<T>, scenario_.groups, scenario_.symbols * band_.span, stream,
                StoreGradient<T>{signals(), unit_gradient_.data(), objective.envelope_only ? nullptr : spectra_.data(),
                                 envelopes_.data(), envelope_factors_.data(), envelope_own_.data(), envelope_points_,
                                 direct ? static_cast<Complex<T>*>(gradient) : staged_.data()});
            if (!direct) copy(gradient, staged_.data(), staged_.bytes(), stream);
        }
        copy(host_report_.data(), report_.data(), sizeof(Report), stream);
        check(cudaStreamSynchronize(stream), "cudaStreamSynchronize");
        if (host_report_.data()->refused) refuse(grid, stream);
        return host_report_.data()->levels;
    }

    void run_ambiguity(const void* grid, Index p, Index q, void* output, void* caller_stream) override {
        const OnDevice device(options_.device);
        const auto stream = static_cast<cudaStream_t>(caller_stream);
        load(grid, true, stream);
        Batch<T> b = autos_.batch(signals(), half_step_.data(), in_lobe_.data(), unbounded, false);
        b.count = scenario_.doppler_bins, b.only_p = p, b.only_q = q;
        autos_.transform(b, stream);
        launch(rotate_rows<T>, b.count, b.points, stream, Rotate<T>{b.rows, b.points, band_.first});
        copy(output, b.rows, b.count * b.points * sizeof(Complex<T>), stream);
        std::vector<double> scales(scenario_.groups);
        copy(scales.data(), scales_.data(), scales_.bytes(), stream);
        check(cudaStreamSynchronize(stream), "cudaStreamSynchronize");
        if (std::count(scales.begin(), scales.end(), 0.0) > 0) refuse(grid, stream);
    }

    using Values = DeviceBuffer<Complex<T>>;
    const Index rows_, shift_points_, cross_points_, envelope_points_;
    const PairList cross_pairs_;
    DeviceBuffer<Index> subcarrier_at_;
    DeviceBuffer<unsigned char> in_lobe_;
    Values responses_, phases_, half_step_;
    Values staged_{rows_ * scenario_.subcarriers};
    Values unit_{rows_ * band_.span}, unit_gradient_{rows_ * band_.span}, cross_by_unit_{rows_ * band_.span};
    Values spectra_{rows_ * shift_points_}, envelopes_{rows_ * envelope_points_};
    Values shifted_{scenario_.doppler_bins * rows_ * shift_points_};
    Values shifted_gradient_{scenario_.doppler_bins * rows_ * shift_points_};
    Values cross_by_shifted_{scenario_.doppler_bins * rows_ * band_.span};
    DeviceBuffer<T> energies_{rows_}, envelope_own_{rows_}, envelope_factors_{rows_};
    DeviceBuffer<double> scales_{scenario_.groups}, run_peaks_;
    DeviceBuffer<EnvelopeRow<T>> envelope_rows_{rows_};
    DeviceBuffer<Report> report_{1};
    Pinned<Report> host_report_;
    BatchedFft<T> spectra_fft_{shift_points_, rows_}, shifted_fft_{shift_points_, scenario_.doppler_bins * rows_};
    BatchedFft<T> envelope_fft_{envelope_points_, rows_};
    Level<T> autos_, crosses_;
    std::vector<double> mask_db_;
};

// Counts cuFFT's work areas as one more copy of each buffer that is transformed.
double plan_bytes(const Scenario& s, const PlanOptions& options) {
    const Index span = s.subcarrier_indices ? Band(s).span : s.subcarriers;
    const double rows = double(s.groups) * double(s.symbols), j = double(s.doppler_bins), n = double(s.fft_size);
    const double element = options.precision == Precision::float32 ? 8 : 16, shift = double(doppler_points(s, span));
    const double batch =
        std::min(double(batch_bytes(options)) + element * n, element * n * j * double(s.groups) * double(s.groups));
    return element * (rows * ((j + 4) * double(span) + (3 * j + 2) * shift + 2 * n) + 2 * double(s.groups) * j * n) +
           2.1 * batch;
}

int device_count() {
    int count = 0;  // the call leaves it unwritten when there is no driver
    const cudaError_t status = cudaGetDeviceCount(&count);
    if (status == cudaSuccess && count > 0) return count;
    (void)cudaGetLastError();
    if (status == cudaSuccess || status == cudaErrorNoDevice) {
        fail(Fault::device, "the NVIDIA driver sees no GPU; check nvidia-smi and CUDA_VISIBLE_DEVICES");
    }
    fail(Fault::device, "the NVIDIA driver is missing, or too old for CUDA ", CUDART_VERSION / 1000, " (",
         cudaGetErrorName(status), "); install a current driver, and check it with nvidia-smi");
}

int current_device() {
    int device = 0;
    check(cudaGetDevice(&device), "cudaGetDevice");
    return device;
}

std::unique_ptr<Plan> make_plan(const Scenario& scenario, const PlanOptions& options) {
    const OnDevice device(options.device);
    std::size_t free = 0, total = 0;
    check(cudaMemGetInfo(&free, &total), "cudaMemGetInfo");
    if (const double bytes = plan_bytes(scenario, options); bytes > double(free)) {
        fail(Fault::out_of_memory, "a plan for this scenario needs about ", std::fixed, std::setprecision(2),
             bytes / 1e9, " GB on cuda:", options.device, ", and ", double(free) / 1e9,
             " GB is free; use smaller sizes, or the CPU");
    }
    if (options.precision == Precision::float32) return std::make_unique<CudaPlan<float>>(scenario, options);
    return std::make_unique<CudaPlan<double>>(scenario, options);
}

}  // namespace
}  // namespace gofdm::core::cuda

extern "C" __attribute__((visibility("default"))) const gofdm::core::CudaLibrary* gofdm_cuda_library() {
    using namespace gofdm::core;
    static const CudaLibrary library{GOFDM_VERSION, cuda::device_count, cuda::current_device, cuda::make_plan};
    return &library;
}
