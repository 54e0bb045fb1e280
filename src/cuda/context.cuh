// Makes a device current, and restores the caller's context afterwards.
//
// Since CUDA 12, cudaSetDevice opens a context of some hundred MB, so going back to device 0 with it would open one
// there. The driver's calls open none. They are loaded when first used, since linking them would
// need a driver on every machine.
#pragma once

#include <map>
#include <mutex>
#include <string>

#include "error.hpp"
#include "platform.hpp"

#ifndef GOFDM_CUDA_DRIVER
#define GOFDM_CUDA_DRIVER "libcuda.so.1"
#endif

namespace gofdm::core::cuda {

template <class... Arguments>
class DriverCall {
public:
    explicit DriverCall(const char* name) : name_(name) {
        std::string reason;
        function_ = reinterpret_cast<int (*)(Arguments...)>(platform::load_function(GOFDM_CUDA_DRIVER, name, reason));
        if (!function_) fail(Fault::device, "the NVIDIA driver did not load (", reason, ")");
    }

    int status(Arguments... arguments) const { return function_(arguments...); }

    void operator()(Arguments... arguments) const {
        constexpr int out_of_memory = 2;
        const int found = status(arguments...);
        if (found == out_of_memory) fail(Fault::out_of_memory, name_, " failed: the GPU's memory is full");
        if (found != 0) fail(Fault::device, name_, " failed with the driver's error ", found);
    }

private:
    const char* name_;
    int (*function_)(Arguments...);
};

struct Driver {
    DriverCall<unsigned> init{"cuInit"};
    DriverCall<int*, int> device{"cuDeviceGet"};
    DriverCall<void**, int> retain{"cuDevicePrimaryCtxRetain"};
    DriverCall<void**> get_current{"cuCtxGetCurrent"};
    DriverCall<void*> set_current{"cuCtxSetCurrent"};
};

inline const Driver& driver() {
    static const Driver calls{};
    return calls;
}

// The context that the runtime, CuPy and PyTorch all use for a device. It stays open until the process ends.
inline void* primary_context(int number) {
    static std::mutex mutex;
    static std::map<int, void*> contexts;
    const std::lock_guard lock(mutex);
    if (!contexts[number]) {
        int device = 0;
        driver().init(0);
        driver().device(&device, number);
        driver().retain(&contexts[number], device);
    }
    return contexts[number];
}

inline void* enter(int device) {
    void *context = primary_context(device), *previous = nullptr;
    driver().get_current(&previous);
    driver().set_current(context);
    return previous;
}

// A thread that had no context keeps the device's. CuPy binds a context only once per thread. If it did so within this
// scope, restoring a null context would leave its next kernel without one.
inline void leave(void* previous) {
    if (previous) (void)driver().set_current.status(previous);
}

class OnDevice {
public:
    explicit OnDevice(int device) : previous_(enter(device)) {}
    ~OnDevice() { leave(previous_); }
    OnDevice(const OnDevice&) = delete;
    OnDevice& operator=(const OnDevice&) = delete;

private:
    void* previous_;
};

// Frees its object with that object's device current, since any call of the runtime would open another.
struct DeleteOnDevice {
    void* context;

    template <class T>
    void operator()(T* object) const {
        void* previous = nullptr;
        const bool alive = driver().get_current.status(&previous) == 0;  // at exit the driver may be gone
        if (alive) (void)driver().set_current.status(context);
        delete object;
        if (alive) leave(previous);
    }
};

}  // namespace gofdm::core::cuda
