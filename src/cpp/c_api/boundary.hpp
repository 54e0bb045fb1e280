// What every function of the C API needs: exceptions turned into statuses, and checks of pointers and structs.
#pragma once

#include <cstddef>
#include <cstdio>

#include "error.hpp"
#include "gofdm/radar.h"
#include "scenario.hpp"

namespace gofdm::core::c_api {

// A plain array: it cannot fail to allocate, and has no destructor to keep an unloaded library alive.
inline thread_local char message[1024];

template <class Call>
gofdm_status guarded(const Call& call) noexcept {
    const auto failed = [](gofdm_status status, const char* text) {
        std::snprintf(message, sizeof message, "%s", text);
        return status;
    };
    try {
        call();
        return GOFDM_OK;
    } catch (const Error& error) {
        return failed(error.fault() == Fault::invalid_argument ? GOFDM_INVALID_ARGUMENT
                      : error.fault() == Fault::out_of_memory  ? GOFDM_OUT_OF_MEMORY
                                                               : GOFDM_DEVICE_ERROR,
                      error.what());
    } catch (const std::bad_alloc&) {
        return failed(GOFDM_OUT_OF_MEMORY, "out of memory");
    } catch (const std::exception& error) {
        return failed(GOFDM_INTERNAL_ERROR, error.what());
    } catch (...) {
        return failed(GOFDM_INTERNAL_ERROR, "an unknown failure");
    }
}

template <class T>
T* present(T* pointer, const char* name) {
    require(pointer != nullptr, name, " is NULL");
    return pointer;
}

template <class Struct>
void require_size(std::size_t size, const char* name) {
    require(size == sizeof(Struct), "the size of ", name, " is ", size, " but release ", GOFDM_VERSION, " needs ",
            sizeof(Struct), "; fill it by its _init function, and compile against this release's header");
}

template <class Struct>
Struct& checked(Struct* given, const char* name) {
    require_size<Struct>(present(given, name)->struct_size, name);
    return *given;
}

template <class Struct>
gofdm_status initialize(Struct* target, std::size_t size, const char* name, Struct defaults) {
    return guarded([&] {
        require_size<Struct>(size, name);
        defaults.struct_size = size;
        *present(target, name) = defaults;
    });
}

// Converts and validates the caller's scenario, and chooses the number of Doppler bins if that is 0.
Scenario checked_scenario(const gofdm_scenario& scenario);

}  // namespace gofdm::core::c_api
