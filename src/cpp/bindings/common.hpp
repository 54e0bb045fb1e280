// What the bindings share. Arrays on the host are taken as checked views; only a GPU's memory comes as an address.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "error.hpp"
#include "interrupt.hpp"
#include "loss.hpp"
#include "scenario.hpp"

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

// The values of a dense array on the host, of any array library, after checking its type and its size.
template <class T>
T* host_values(py::handle array, Index count, const char* name) {
    const py::object host = py::isinstance<py::array>(array) ? py::reinterpret_borrow<py::object>(array)
                                                             : py::module_::import("numpy").attr("from_dlpack")(array);
    if (!Out<T>::check_(host))  // the message is built only on failure, since that is slow
        require(false, name, " must be a dense array of ", py::str(py::dtype::of<T>()).cast<std::string>());
    const auto values = py::reinterpret_borrow<Out<T>>(host);
    require(values.size() == count, name, " has ", values.size(), " values, and not ", count);
    return const_cast<T*>(values.data());
}

// The same for complex values, as their real and imaginary parts in turn.
template <class T>
T* host_pairs(py::handle array, Index count, const char* name) {
    return reinterpret_cast<T*>(host_values<std::complex<T>>(array, count, name));
}

inline Index grid_size(const Scenario& s) { return s.groups * s.symbols * s.subcarriers; }

// Python has a batch's settings as a table of doubles, with a row for each design.
inline const LossSettings* as_settings(const In<double>& table) {
    require(table.ndim() == 2 && table.shape(1) * sizeof(double) == sizeof(LossSettings),
            "the settings need a row of every field for each design");
    return reinterpret_cast<const LossSettings*>(table.data());
}

void bind_channel(py::module_& module);
void bind_descent(py::module_& module);
void bind_radar(py::module_& module);
void bind_searches(py::module_& module);

}  // namespace gofdm::core::bindings
