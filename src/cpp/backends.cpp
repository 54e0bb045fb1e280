#include "backends.hpp"

#include <dlfcn.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <map>
#include <mutex>
#include <random>

#include "cpu/cpu_plan.hpp"
#include "error.hpp"

namespace gofdm::core {
namespace {

const CudaLibrary& load_cuda_library() {
    const std::string path = cuda_library_path();
    if (path.empty()) {
        fail(Fault::device, "this build has no CUDA back end; build again with nvcc on the PATH and GOFDM_CUDA=ON");
    }
    void* handle = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
    if (!handle) {
        const std::string reason = dlerror();
        fail(Fault::device,
             reason.find("libcufft") != std::string::npos
                 ? "cuFFT was not found; install the extra [cuda], or put the toolkit's libraries on LD_LIBRARY_PATH"
                 : "the CUDA back end did not load; build it again",
             " (", reason, ")");
    }
    const auto entry = reinterpret_cast<const CudaLibrary* (*)()>(dlsym(handle, "gofdm_cuda_library"));
    if (!entry || std::string(entry()->version) != GOFDM_VERSION) {
        fail(Fault::device, path, " is not the CUDA back end of release ", GOFDM_VERSION, "; build both again");
    }
    return *entry();
}

// The largest difference from the CPU, in the loss (dB) or relative to the gradient, with the rows in several batches.
template <class T>
double disagreement(int device) {
    Scenario scenario;
    scenario.groups = 3, scenario.symbols = 2, scenario.subcarriers = 11, scenario.fft_size = 48;
    scenario.doppler_bins = 2, scenario.max_doppler = 30e3;
    std::mt19937 random(1);
    std::vector<T> grid(2 * 3 * 2 * 11), expected(grid.size()), found(grid.size());
    for (T& value : grid) value = T(random() % 2001) - 1000;
    PlanOptions options;
    options.precision = sizeof(T) == 4 ? Precision::float32 : Precision::float64;
    options.batch_bytes = 5 * 48 * 2 * sizeof(T);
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

}  // namespace

std::string cuda_library_path() {
    if (const char* given = std::getenv("GOFDM_CUDA_LIBRARY"); given && *given) return given;
    Dl_info info{};
    if (!dladdr(reinterpret_cast<void*>(&cuda_library_path), &info) || !info.dli_fname) return {};
    const std::string own = info.dli_fname, path = own.substr(0, own.rfind('/') + 1) + "libgofdm_cuda.so";
    return access(path.c_str(), F_OK) == 0 ? path : std::string{};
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
        verdicts.emplace(device, std::max(disagreement<float>(device), 1e6 * disagreement<double>(device)));
    }
    if (verdicts[device] > 1e-3) {
        fail(Fault::device, "cuda:", device, " failed its self-check: it disagrees with the CPU on a small problem. ",
             "Use the CPU, and report the GPU's model and the driver's version");
    }
}

std::unique_ptr<Plan> make_plan(const Scenario& scenario, const PlanOptions& options) {
    validate(scenario);
    require(options.threads >= 0, "threads must be positive, not ", options.threads);
    if (options.device < 0) return cpu::make_plan(scenario, options);
    verify_device(options.device);
    return cuda_library().make_plan(scenario, options);
}

}  // namespace gofdm::core
