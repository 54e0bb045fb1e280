// The Python layer checks types and shapes, then passes arrays by address, so host and device memory take one path.
#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "interrupt.hpp"
#include "loss.hpp"

namespace gofdm::core::bindings {

namespace py = pybind11;

using Address = std::uintptr_t;

template <class T = void>
T* pointer(Address address) {
    return reinterpret_cast<T*>(address);
}

inline void check_signals() {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
}

// Releases the GIL for a long call, which Ctrl-C can still stop.
struct LongCall {
    py::gil_scoped_release released;
    InterruptScope interruptible{check_signals};
};

inline auto as_tuple(const Levels& l) { return std::tuple(l.loss, l.apsl_db, l.cpsl_db, l.papr_db, l.frame_papr_db); }

void bind_optimizer_support(py::module_& module);

}  // namespace gofdm::core::bindings
