// The Python layer checks types and shapes, then passes arrays by address, so host and device memory take one path.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "error.hpp"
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

template <class T>
using In = py::array_t<T, py::array::c_style | py::array::forcecast>;
template <class T>
using Out = py::array_t<T, py::array::c_style>;

// Python has a batch's settings as a table of doubles, with a row for each design.
inline const LossSettings* as_settings(const In<double>& table) {
    require(table.ndim() == 2 && table.shape(1) * sizeof(double) == sizeof(LossSettings),
            "the settings need a row of every field for each design");
    return reinterpret_cast<const LossSettings*>(table.data());
}

void bind_air(py::module_& module);
void bind_lbfgs(py::module_& module);
void bind_radar(py::module_& module);
void bind_optimizer_support(py::module_& module);

}  // namespace gofdm::core::bindings
