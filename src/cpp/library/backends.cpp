#include "library/backends.hpp"

#include <algorithm>
#include <fstream>
#include <map>
#include <mutex>
#include <random>

#include "cpu/cpu_plan.hpp"
#include "error.hpp"
#include "memory.hpp"

namespace gofdm::core {
namespace {

const CudaLibrary& load_cuda_library() {
    const std::string path = cuda_library_path();
    if (path.empty()) {
        fail(Fault::device, "this build has no CUDA back end; build again with nvcc on the PATH and GOFDM_CUDA=ON");
    }
    std::string reason;
    const auto entry =
        reinterpret_cast<const CudaLibrary* (*)()>(platform::load_function(path, "gofdm_cuda_library", reason));
    if (!entry) {
        fail(Fault::device,
             reason.find("libcufft") != std::string::npos
                 ? "cuFFT was not found; install the extra [cuda12] or [cuda13], or put the toolkit's libraries on "
                   "LD_LIBRARY_PATH"
                 : "the CUDA back end did not load; build it again",
             " (", reason, ")");
    }
    if (std::string(entry()->version) != GOFDM_VERSION) {
        fail(Fault::device, path, " is not the CUDA back end of release ", GOFDM_VERSION, "; build both again");
    }
    return *entry();
}

// The largest difference from the CPU, in the loss (dB) or relative to the gradient, with the rows in several batches.
template <class T>
double disagreement(int device, Shortcut shortcuts, bool linked = false) {
    Scenario scenario;
    scenario.groups = 3, scenario.symbols = 2, scenario.subcarriers = 11, scenario.fft_size = 48;
    scenario.doppler_bins = 2, scenario.max_doppler = 30e3;
    if (shortcuts == Shortcut::always) scenario.max_delay = 9;
    if (linked) scenario.links = {{{0, 1, -3e-7, 4e-7, -2e3, 3e3}, {2, 2, 0, 5e-7, 0, 4e3, 2}}};
    std::mt19937 random(1);
    std::vector<T> grid(2 * 3 * 2 * 11), expected(grid.size()), found(grid.size());
    for (T& value : grid) value = T(random() % 2001) - 1000;
    PlanOptions options;
    options.precision = sizeof(T) == 4 ? Precision::float32 : Precision::float64;
    options.batch_bytes = 5 * 48 * 2 * sizeof(T);
    if (shortcuts == Shortcut::never) options.shared_bytes = sizeof(T) == 4 ? 1 : 512;  // cuFFT, and several chunks
    options.split_doppler = options.prune_delays = shortcuts;
    const auto host = cpu::make_plan(scenario, options);
    options.device = device;
    const auto gpu = cuda_library().make_plan(scenario, options);
    double worst = 0;
    for (const double norm : {unbounded, 16.0}) {
        Objective objective;
        objective.auto_norm = 16, objective.cross_norm = objective.papr_norm = norm;
        const double gap = gpu->evaluate(grid.data(), objective, found.data()).loss -
                           host->evaluate(grid.data(), objective, expected.data()).loss;
        double error = 0, size = 0;
        for (std::size_t i = 0; i < grid.size(); ++i) {
            error += double(found[i] - expected[i]) * double(found[i] - expected[i]);
            size += double(expected[i]) * double(expected[i]);
        }
        if (std::isnan(gap + error)) return unbounded;
        worst = std::max({worst, std::abs(gap), std::sqrt(error / size)});
    }
    return worst;
}

// The same for the peaks of a few maps of a frame that repeats and of one that does not, in dB.
double maps_disagreement(int device) {
    Scenario scenario;
    scenario.groups = 2, scenario.symbols = 4, scenario.subcarriers = 5, scenario.fft_size = 16;
    scenario.max_doppler = 2e3, scenario.max_delay = 6;
    const std::vector<Link> links{{0, 1, -3e-7, 4e-7, -2e3, 3e3}, {1, 1, 0, 5e-7, 0, 1e3}};
    double worst = 0;
    for (const bool repeats : {false, true}) {
        if (repeats) scenario.symbol_interval = 3e-5;
        std::vector<std::complex<double>> grid;
        for (Index i = 0; i < 2 * 4 * 5; ++i)
            grid.push_back(rotation(0.37 * double(i % 5 * (i % 5 + i / (repeats ? 20 : 3))) + 0.2 * double(i / 5 % 3)));
        air::LinkSearch search{{0, 1}, air::Depth::glance, 1};
        const auto expected = air::link_peaks(scenario, grid.data(), 2, links, search);
        search.device_maps = [&](const air::ArrivalModel& model) { return cuda_library().make_maps(model, device); };
        const auto found = air::link_peaks(scenario, grid.data(), 2, links, search);
        for (std::size_t i = 0; i < links.size(); ++i) {
            const double gap = std::abs(decibels(found[i].power) - decibels(expected[i].power));
            worst = std::isnan(gap) ? unbounded : std::max(worst, gap);
        }
    }
    return worst;
}

}  // namespace

std::string cuda_library_path() {
    if (std::string given = platform::environment("GOFDM_CUDA_LIBRARY"); !given.empty()) return given;
    const std::string path = platform::own_folder() + "libgofdm_cuda.so";
    return std::ifstream(path).good() ? path : std::string{};
}

const CudaLibrary& cuda_library() {
    static const CudaLibrary& library = load_cuda_library();
    return library;
}

void verify_device(int device) {
    const int count = cuda_library().device_count();
    require(device >= 0 && device < count, "there is no cuda:", device, "; the devices are cuda:0 to cuda:", count - 1);
    static std::mutex mutex;
    static std::map<int, double> verdicts;
    const std::lock_guard lock(mutex);
    if (!verdicts.count(device)) {
        verdicts.emplace(
            device,
            std::max({disagreement<float>(device, Shortcut::never), disagreement<float>(device, Shortcut::always),
                      disagreement<float>(device, Shortcut::always, true),
                      1e6 * disagreement<double>(device, Shortcut::never), maps_disagreement(device)}));
    }
    if (verdicts[device] > 1e-3) {
        fail(Fault::device, "cuda:", device, " failed its self-check: it disagrees with the CPU on a small problem. ",
             "Use the CPU, and report the GPU's model and the driver's version");
    }
}

air::LinkSearch on_device(air::LinkSearch search, int device) {
    if (device < 0) return search;
    verify_device(device);
    search.device_maps = [device](const air::ArrivalModel& model) -> std::unique_ptr<air::ArrivalMaps> {
        try {
            return cuda_library().make_maps(model, device);
        } catch (const Error& error) {
            if (error.fault() != Fault::out_of_memory) throw;
            return nullptr;
        }
    };
    return search;
}

std::unique_ptr<Plan> make_plan(const Scenario& scenario, const PlanOptions& options) {
    validate(scenario);
    require(options.threads >= 0, "threads must be positive, not ", options.threads);
    // Even the estimate of a plan's memory needs tables of these sizes.
    require_memory(16.0 * (double(scenario.symbols) + double(scenario.doppler_bins)), "a plan for this scenario");
    if (options.device < 0) return cpu::make_plan(scenario, options);
    verify_device(options.device);
    return cuda_library().make_plan(scenario, options);
}

}  // namespace gofdm::core
