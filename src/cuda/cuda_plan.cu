// The CUDA plan. It moves host arrays to the device and back, and cuts a batch that does not fit into parts.
#include <iomanip>

#include "arrival_maps.cuh"
#include "cuda_library.hpp"
#include "descent_backend.cuh"
#include "evaluator.cuh"

namespace gofdm::core::cuda {
namespace {

double free_bytes(int number) {
    const OnDevice device(number);
    std::size_t free = 0, total = 0;
    check(cudaMemGetInfo(&free, &total), "cudaMemGetInfo");
    return double(free);
}

// Counts cuFFT's work areas as one more copy of each buffer that is transformed.
template <class T>
double plan_bytes(const Scenario& s, const Route& route, const PlanOptions& options, Index designs) {
    const double element = sizeof(Complex<T>), count = double(designs);
    const double symbols = double(route.groups) * double(s.symbols), points = double(route.shift_points);
    const double symbol =
        double(3 * route.length) + 2 * points + 2 * double(envelope_shape<T>(route, options).stride());
    const double arrivals = 3 * route.arrival_count * double(s.symbols) * points;
    const double row = double(row_bytes<T>(route, route.cross_cells, options));
    const double batch = std::min(double(batch_bytes(options, designs)) + count * row, count * row * route.cross_rows);
    const double tables =
        2 * table_bytes(route) + 2 * element * double(route.link_views.size()) * (points + double(route.row_span));
    const double autos = 2 * route.auto_rows * double(row_bytes<T>(route, route.auto_cells, options));
    return count * (element * (symbols * symbol + arrivals) + autos) + 2.1 * batch + tables;
}

template <class T>
class CudaPlan final : public Plan {
public:
    CudaPlan(const Scenario& s, const PlanOptions& options)
        : Plan(s, options),
          tables_(new Tables<T>(scenario_, route_, pairs_, options_), {primary_context(options.device)}),
          sized_(nullptr, tables_.get_deleter()) {
        prepare(options.designs);
    }

private:
    // What depends on the number of designs in a call.
    struct Sized {
        Sized(const CudaPlan& plan, Index count)
            : evaluator(plan.scenario_, plan.route_, plan.pairs_, plan.options_, *plan.tables_, count),
              staged(count * plan.grid_bytes() / Index(sizeof(Complex<T>))),
              reports(count),
              host_reports(count) {}

        Evaluator<T> evaluator;
        DeviceBuffer<Complex<T>> staged;  // host grids, and then their gradients
        DeviceBuffer<Levels> reports;
        Pinned<Levels> host_reports;
    };

    void prepare(Index count) {
        if (sized_ && count <= prepared_for_) return;
        sized_.reset();
        const double free = free_bytes(options_.device);
        Index fitting = std::min(count, max_designs);
        while (fitting > 1 && plan_bytes<T>(scenario_, route_, options_, fitting) > 0.8 * free)
            fitting = (fitting + 1) / 2;
        sized_.reset(new Sized(*this, fitting));
        prepared_for_ = count;
    }

    // Whether the kernels can use an array where it is.
    bool on_device(const void* array, std::size_t alignment = sizeof(Complex<T>)) const {
        cudaPointerAttributes attributes{};
        check(cudaPointerGetAttributes(&attributes, array), "cudaPointerGetAttributes");
        if (attributes.type != cudaMemoryTypeDevice && attributes.type != cudaMemoryTypeManaged) return false;
        require(attributes.type == cudaMemoryTypeManaged || attributes.device == options_.device,
                "the array is on cuda:", attributes.device, " but the plan is on cuda:", options_.device,
                "; move one of them");
        require(reinterpret_cast<std::uintptr_t>(array) % alignment == 0, "a device array must be aligned to ",
                alignment, " bytes");
        return true;
    }

    const Complex<T>* to_device(const void* grids, Index count, cudaStream_t stream) const {
        if (on_device(grids)) return static_cast<const Complex<T>*>(grids);
        send(sized_->staged.data(), grids, count * grid_bytes(), stream);
        return sized_->staged.data();
    }

    // `designs` must not exceed the evaluator's capacity.
    void run_part(const Designs& d, const SharedObjective& shared, cudaStream_t stream) {
        const LossSettings* settings = d.settings;
        std::vector<Active> active;
        for (Index design = 0; design < d.count; ++design) {
            if (settings[design].active != 0) active.push_back({settings[design], design});
        }
        if (active.empty()) return;
        const bool gradients_there = !d.gradients || on_device(d.gradients);
        const bool reports_there = on_device(d.reports, sizeof(double));
        Complex<T>* staged = sized_->staged.data();
        sized_->evaluator.run(to_device(d.grids, d.count, stream), active, shared,
                              gradients_there ? static_cast<Complex<T>*>(d.gradients) : staged,
                              reports_there ? d.reports : sized_->reports.data(), d.reused, stream);
        // The outputs of inactive designs must stay unchanged, so each run of active designs is copied separately.
        for (Index first = 0, last = 0; !gradients_there && first < d.count; first = ++last) {
            while (last < d.count && settings[last].active != 0) ++last;
            const Index at = first * grid_bytes();
            if (last == first) continue;
            copy(static_cast<char*>(d.gradients) + at, reinterpret_cast<char*>(staged) + at,
                 (last - first) * grid_bytes(), stream);
        }
        if (!reports_there) copy(sized_->host_reports.data(), sized_->reports.data(), d.count * sizeof(Levels), stream);
        if (!reports_there || !gradients_there) wait_for(stream);
        for (Index design = 0; !reports_there && design < d.count; ++design) {
            if (settings[design].active != 0) d.reports[design] = sized_->host_reports.data()[design];
        }
    }

    void run(const Designs& d, const SharedObjective& shared, void* stream) override {
        const OnDevice device(options_.device);
        prepare(d.count);
        for (Index first = 0, most = sized_->evaluator.designs; first < d.count; first += most) {
            const Index at = first * grid_bytes();
            run_part({std::min(most, d.count - first), static_cast<const char*>(d.grids) + at, d.settings + first,
                      d.gradients ? static_cast<char*>(d.gradients) + at : nullptr, d.reports + first, d.reused},
                     shared, static_cast<cudaStream_t>(stream));
        }
    }

    bool run_ambiguity(const void* grid, Index p, Index q, void* output, void* caller_stream) override {
        const OnDevice device(options_.device);
        const auto stream = static_cast<cudaStream_t>(caller_stream);
        if (!sized_) prepare(1);
        const DeviceBuffer<Complex<T>> rows(scenario_.doppler_bins * scenario_.fft_size);
        const BatchedFft<T> fft(scenario_.fft_size, scenario_.doppler_bins, 1);
        const double* on_device =
            sized_->evaluator.ambiguity_rows(to_device(grid, 1, stream), p, q, rows.data(), stream);
        fft.forward(rows.data(), {stream, 1});
        copy(output, rows.data(), rows.bytes(), stream);
        std::vector<double> scales(scenario_.groups);
        copy(scales.data(), on_device, scales.size() * sizeof(double), stream);
        wait_for(stream);
        return std::count(scales.begin(), scales.end(), 0.0) == 0;
    }

    void copy_to_host(void* host, const void* grid, void* stream) const override {
        const OnDevice device(options_.device);
        copy(host, grid, grid_bytes(), static_cast<cudaStream_t>(stream));
        wait_for(static_cast<cudaStream_t>(stream));
    }

    const std::unique_ptr<const Tables<T>, DeleteOnDevice> tables_;
    std::unique_ptr<Sized, DeleteOnDevice> sized_;
    Index prepared_for_ = 0;
};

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

template <class T>
std::unique_ptr<Plan> make_typed_plan(const Scenario& scenario, const PlanOptions& options) {
    const OnDevice device(options.device);
    const double free = free_bytes(options.device);
    if (const double bytes = plan_bytes<T>(scenario, Route(scenario, options), options, 1); bytes > free) {
        fail(Fault::out_of_memory, "a plan for this scenario needs about ", std::fixed, std::setprecision(2),
             bytes / 1e9, " GB on cuda:", options.device, ", and ", free / 1e9,
             " GB is free; use smaller sizes, or the CPU");
    }
    return std::make_unique<CudaPlan<T>>(scenario, options);
}

std::unique_ptr<Plan> make_plan(const Scenario& scenario, const PlanOptions& options) {
    return (options.precision == Precision::float32 ? make_typed_plan<float> : make_typed_plan<double>)(scenario,
                                                                                                        options);
}

std::unique_ptr<channel::ArrivalMaps> make_maps(const channel::ArrivalModel& model, int device) {
    return std::make_unique<CudaMaps>(model, device);
}

std::shared_ptr<void> allocate(Index bytes, int device) {
    const OnDevice scope(device);
    const std::shared_ptr<DeviceBuffer<char>> buffer(new DeviceBuffer<char>(bytes),
                                                     DeleteOnDevice{primary_context(device)});
    return {buffer, buffer->data()};
}

void copy_and_wait(void* to, const void* from, Index bytes, int device) {
    const OnDevice scope(device);
    copy(to, from, bytes, nullptr);
    wait_for(nullptr);
}

}  // namespace
}  // namespace gofdm::core::cuda

extern "C" __attribute__((visibility("default"))) const gofdm::core::CudaLibrary* gofdm_cuda_library() {
    using namespace gofdm::core;
    static const CudaLibrary library{GOFDM_VERSION,       cuda::device_count, cuda::current_device, cuda::free_bytes,
                                     cuda::make_plan,     cuda::make_maps,    cuda::make_descent,   cuda::allocate,
                                     cuda::copy_and_wait, cuda::enter,        cuda::leave};
    return &library;
}
