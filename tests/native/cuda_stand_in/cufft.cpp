#include "cufft.h"

#include <complex>
#include <map>
#include <vector>

#include "device.hpp"

namespace {

using Value = std::complex<double>;
using Lock = std::lock_guard<std::recursive_mutex>;

struct Layout {
    long long stride, distance;
};

struct Plan {
    long long size = 0, batch = 0;
    Layout in{}, out{};
    cufftType type = CUFFT_C2C;
    cudaStream_t stream = nullptr;
    int device = 0;
    void* work_area = nullptr;
};

std::map<cufftHandle, Plan> plans;
cufftHandle next_handle = 1;

// Σ x[n]·roots[n·k], by halving while the size is even and by the direct sum after that.
std::vector<Value> dft(const std::vector<Value>& x, const std::vector<Value>& roots) {
    const std::size_t n = x.size(), step = roots.size() / n;
    std::vector<Value> y(n);
    if (n % 2 == 1 || n <= 4) {
        for (std::size_t k = 0; k < n; ++k) {
            for (std::size_t i = 0; i < n; ++i) y[k] += x[i] * roots[i * k % n * step];
        }
        return y;
    }
    std::vector<Value> halves[2];
    for (std::size_t i = 0; i < n; ++i) halves[i % 2].push_back(x[i]);
    const auto even = dft(halves[0], roots), odd = dft(halves[1], roots);
    for (std::size_t k = 0; k < n; ++k) y[k] = even[k % (n / 2)] + odd[k % (n / 2)] * roots[k * step];
    return y;
}

template <class Element>
cufftResult execute(cufftHandle handle, cufftType type, Element* in, Element* out, int direction) {
    const Lock lock(stand_in::mutex);
    const auto found = plans.find(handle);
    if (found == plans.end() || found->second.size == 0 || found->second.type != type) return CUFFT_INVALID_PLAN;
    const Plan plan = found->second;
    int device = 0;
    cudaGetDevice(&device);
    if (device != plan.device) return CUFFT_INVALID_DEVICE;
    const auto extent = [&](Layout l) {
        return ((plan.batch - 1) * l.distance + (plan.size - 1) * l.stride + 1) * sizeof *in;
    };
    if (!stand_in::on_current_device(in, extent(plan.in)) || !stand_in::on_current_device(out, extent(plan.out))) {
        return CUFFT_INVALID_VALUE;
    }
    if (stand_in::acting_out("cufftExec")) return CUFFT_EXEC_FAILED;
    ++stand_in::counters.transforms;
    const double scale = stand_in::acting_out("wrong_result") ? 1.01 : 1;
    stand_in::enqueue(plan.stream, [=] {
        stand_in::counters.transform_bytes += 2 * plan.batch * plan.size * sizeof *in;
        std::vector<Value> roots, row(plan.size);
        for (long long i = 0; i < plan.size; ++i)
            roots.push_back(std::polar(1.0, direction * 2 * M_PI * i / plan.size));
        for (long long b = 0; b < plan.batch; ++b) {
            for (long long i = 0; i < plan.size; ++i) {
                const Element value = in[b * plan.in.distance + i * plan.in.stride];
                row[i] = Value(value.x, value.y) * scale;
            }
            const auto result = dft(row, roots);
            for (long long i = 0; i < plan.size; ++i) {
                Element& value = out[b * plan.out.distance + i * plan.out.stride];
                value.x = result[i].real();
                value.y = result[i].imag();
            }
        }
        return cudaSuccess;
    });
    return CUFFT_SUCCESS;
}

}  // namespace

cufftResult cufftCreate(cufftHandle* plan) {
    const Lock lock(stand_in::mutex);
    plans[*plan = next_handle++] = {};
    return CUFFT_SUCCESS;
}

cufftResult cufftDestroy(cufftHandle plan) {
    const Lock lock(stand_in::mutex);
    if (!plans.count(plan)) return CUFFT_INVALID_PLAN;
    cudaFree(plans[plan].work_area);
    plans.erase(plan);
    return CUFFT_SUCCESS;
}

cufftResult cufftSetStream(cufftHandle plan, cudaStream_t stream) {
    const Lock lock(stand_in::mutex);
    if (!plans.count(plan)) return CUFFT_INVALID_PLAN;
    plans[plan].stream = stream;
    return CUFFT_SUCCESS;
}

cufftResult cufftMakePlanMany64(cufftHandle handle, int rank, long long* n, long long* inembed, long long istride,
                                long long idist, long long* onembed, long long ostride, long long odist, cufftType type,
                                long long batch, std::size_t* work_bytes) {
    const Lock lock(stand_in::mutex);
    if (!plans.count(handle) || plans[handle].size != 0) return CUFFT_INVALID_PLAN;
    if (rank != 1 || *n < 1 || batch < 1) return CUFFT_INVALID_SIZE;
    Plan& plan = plans[handle];
    plan.size = *n, plan.batch = batch, plan.type = type;
    // Null embed arguments select the basic layout, whatever the strides say.
    plan.in = inembed && onembed ? Layout{istride, idist} : Layout{1, *n};
    plan.out = inembed && onembed ? Layout{ostride, odist} : Layout{1, *n};
    cudaGetDevice(&plan.device);
    ++stand_in::counters.plans;
    *work_bytes = *n * batch * (type == CUFFT_C2C ? 8 : 16);
    return cudaMalloc(&plan.work_area, *work_bytes) == cudaSuccess ? CUFFT_SUCCESS : CUFFT_ALLOC_FAILED;
}

cufftResult cufftExecC2C(cufftHandle plan, cufftComplex* in, cufftComplex* out, int direction) {
    return execute(plan, CUFFT_C2C, in, out, direction);
}

cufftResult cufftExecZ2Z(cufftHandle plan, cufftDoubleComplex* in, cufftDoubleComplex* out, int direction) {
    return execute(plan, CUFFT_Z2Z, in, out, direction);
}
