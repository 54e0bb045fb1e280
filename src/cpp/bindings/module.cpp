// The private extension module, gofdm_native._core.
#include "backends.hpp"
#include "bindings/common.hpp"
#include "cpu/cpu_plan.hpp"
#include "cpu/dispatch.hpp"
#include "cpu/pool.hpp"
#include "error.hpp"
#include "memory.hpp"
#include "signal.hpp"

using namespace gofdm::core;
using namespace gofdm::core::bindings;

namespace {

void translate(std::exception_ptr thrown) {
    try {
        if (thrown) std::rethrow_exception(thrown);
    } catch (const Error& error) {
        PyErr_SetString(error.fault() == Fault::invalid_argument ? PyExc_ValueError
                        : error.fault() == Fault::out_of_memory  ? PyExc_MemoryError
                                                                 : PyExc_RuntimeError,
                        error.what());
    }
}

void bind_scenario(py::module_& m) {
    py::class_<Scenario>(m, "Scenario")
        .def(py::init([](Index groups, Index symbols, Index subcarriers, Index fft_size, double spacing,
                         double max_doppler, Index bins, Index prefix, std::optional<double> interval,
                         std::optional<std::vector<Index>> indices, std::optional<Index> start,
                         std::optional<Index> max_delay) {
            Scenario scenario{groups, symbols, subcarriers, fft_size,           spacing, max_doppler,
                              bins,   prefix,  interval,    std::move(indices), start,   max_delay};
            validate(scenario);
            return scenario;
        }))
        .def_property_readonly("symbol_time", &symbol_time)
        .def_property_readonly("first_sidelobe", &first_sidelobe)
        .def_property_readonly("limits_delay", &limits_delay)
        .def("sloped_mask", &sloped_mask)
        .def_property_readonly("span", [](const Scenario& s) { return Band(s).span; })
        .def_property_readonly("first_bin", [](const Scenario& s) { return Band(s).first; })
        .def("auto_gains", &auto_gains);
}

void bind_objective(py::module_& m) {
    py::class_<Objective>(m, "Objective")
        .def(py::init([](double weight, double limit, double penalty, std::vector<double> mask, double auto_norm,
                         double cross_norm, double papr_norm, bool squared_excess, bool envelope_only, bool loss_only) {
                 return Objective{
                     {weight, limit, penalty, auto_norm, cross_norm, papr_norm, squared_excess, envelope_only},
                     std::move(mask),
                     loss_only};
             }),
             py::kw_only(), py::arg("apsl_weight") = 0.5, py::arg("papr_limit_db") = unbounded,
             py::arg("papr_penalty") = 1.0, py::arg("sidelobe_mask_db") = std::vector<double>{},
             py::arg("auto_norm") = unbounded, py::arg("cross_norm") = unbounded, py::arg("papr_norm") = unbounded,
             py::arg("squared_excess") = false, py::arg("envelope_only") = false, py::arg("loss_only") = false)
        .def("validate", [](const Objective& objective, const Scenario& scenario) { validate(objective, scenario); });
}

void bind_plan(py::module_& m) {
    py::enum_<Precision>(m, "Precision").value("float32", Precision::float32).value("float64", Precision::float64);
    py::enum_<Pairing>(m, "Pairing")
        .value("all", Pairing::all)
        .value("staggered", Pairing::staggered)
        .value("half", Pairing::half);
    py::class_<Plan>(m, "Plan")
        .def(py::init([](const Scenario& scenario, Precision precision, int device, Index threads, Index batch_bytes,
                         Index cross_points, Index envelope_points, Pairing pairing) {
            const LongCall call;
            return make_plan(scenario,
                             {precision, device, threads, batch_bytes, {cross_points, envelope_points, pairing}});
        }))
        .def("evaluate",
             [](Plan& plan, Address grid, const Objective& objective, Address gradient, Address stream) {
                 const LongCall call;
                 return as_tuple(plan.evaluate(pointer(grid), objective, pointer(gradient), pointer(stream)));
             })
        .def("ambiguity", [](Plan& plan, Address grid, Index p, Index q, Address output, Address stream) {
            const LongCall call;
            plan.ambiguity(pointer(grid), p, q, pointer(output), pointer(stream));
        });
    m.def("plan_bytes", [](const Scenario& scenario, Precision precision) {
        PlanOptions options;
        options.precision = precision;
        return cpu::plan_bytes(scenario, options);
    });
}

}  // namespace

PYBIND11_MODULE(_core, m) {
    py::register_local_exception_translator(translate);
    m.attr("version") = GOFDM_VERSION;
    bind_scenario(m);
    bind_objective(m);
    bind_plan(m);
    bind_optimizer_support(m);
    m.def("modulate", [](const Scenario& scenario, Address grid, Address samples) {
        const LongCall call;
        modulate(scenario, Precision::float64, pointer(grid), pointer(samples));
    });
    m.def("mainlobe_width", [](const Scenario& scenario, Address grid) {
        const LongCall call;
        return mainlobe_width(scenario, Precision::float64, pointer(grid));
    });
    m.def("cuda_library_path", &cuda_library_path);
    m.def("cuda_device_count", [] { return cuda_library().device_count(); });
    m.def("cuda_current_device", [] { return cuda_library().current_device(); });
    m.def("verify_device", &verify_device, py::call_guard<py::gil_scoped_release>());
    m.def("available_bytes", &available_bytes);
    m.def("require_memory", &require_memory);
    m.def("usable_threads", &cpu::usable_threads);
    m.def("instruction_set", &cpu::instruction_set_name);
    m.def("available_instruction_sets", &cpu::available_instruction_sets);
}
