#include "library/backends.hpp"

#include <fstream>
#include <map>
#include <mutex>

#include "cpu/cpu_plan.hpp"
#include "cpu/descent_backend.hpp"
#include "error.hpp"
#include "library/self_check.hpp"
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
    static std::map<int, std::string> failures;
    const std::lock_guard lock(mutex);
    if (!failures.count(device)) failures.emplace(device, failed_comparisons(cuda_library(), device));
    if (!failures[device].empty()) {
        fail(Fault::device, "cuda:", device, " failed its self-check against the CPU: ", failures[device],
             ". Use the CPU, and report the GPU's model and the driver's version");
    }
}

channel::LinkSearch on_device(channel::LinkSearch search, int device) {
    if (device < 0) return search;
    verify_device(device);
    search.device_maps = [device](const channel::ArrivalModel& model) -> std::unique_ptr<channel::ArrivalMaps> {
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

std::shared_ptr<descent::Descent> make_descent(const descent::ChainSpec& spec, const descent::Trace& trace, int device,
                                               Index threads) {
    if (device < 0) return cpu::make_descent(spec, trace, threads);
    verify_device(device);
    return cuda_library().make_descent(spec, trace, device);
}

}  // namespace gofdm::core
