// The private extension module, gofdm_native._core.
#include "bindings/common.hpp"
#include "cpu/cpu_plan.hpp"
#include "cpu/dispatch.hpp"
#include "cpu/pool.hpp"
#include "default_grids.hpp"
#include "library/backends.hpp"
#include "library/signal.hpp"
#include "memory.hpp"

using namespace gofdm::core;
using namespace gofdm::core::bindings;

namespace {

PyObject* device_error = nullptr;

void translate(std::exception_ptr thrown) {
    try {
        if (thrown) std::rethrow_exception(thrown);
    } catch (const std::bad_alloc&) {
        PyErr_SetString(PyExc_MemoryError, "there is not enough memory for a problem of this size");
    } catch (const Error& error) {
        PyErr_SetString(error.fault() == Fault::invalid_argument ? PyExc_ValueError
                        : error.fault() == Fault::out_of_memory  ? PyExc_MemoryError
                                                                 : device_error,
                        error.what());
    }
}

#define FIELD(Struct, name) def_readwrite(#name, &Struct::name)

void bind_scenario(py::module_& m) {
    py::class_<Scenario>(m, "Scenario")
        .def(py::init())
        .FIELD(Scenario, groups)
        .FIELD(Scenario, symbols)
        .FIELD(Scenario, subcarriers)
        .FIELD(Scenario, fft_size)
        .FIELD(Scenario, subcarrier_spacing)
        .FIELD(Scenario, max_doppler)
        .FIELD(Scenario, doppler_bins)
        .FIELD(Scenario, cyclic_prefix)
        .FIELD(Scenario, symbol_interval)
        .FIELD(Scenario, sidelobe_start)
        .FIELD(Scenario, max_delay)
        .def("set_indices",
             [](Scenario& s, const In<Index>& bins) {
                 require(bins.ndim() == 3, "the indices need the axes group, symbol and subcarrier");
                 s.index_groups = bins.shape(0), s.index_rows = bins.shape(1);
                 s.subcarrier_indices.emplace(bins.data(), bins.data() + bins.size());
             })
        .FIELD(Scenario, links)
        .FIELD(Scenario, symbol_prefixes)
        .FIELD(Scenario, symbol_times)
        .FIELD(Scenario, range_window)
        .FIELD(Scenario, doppler_window)
        .FIELD(Scenario, doppler_sidelobe_start)
        .def("copy", [](const Scenario& s) { return s; })
        .def("validate", py::overload_cast<const Scenario&>(&validate))
        .def("duration", &duration)
        .def("first_sidelobe", &first_sidelobe)
        .def("first_doppler_sidelobe", &first_doppler_sidelobe)
        .def("sloped_mask", &sloped_mask)
        .def("delay_gains", &delay_gains)
        .def("default_doppler_bins", &default_doppler_bins)
        .def("default_oversampling", &default_oversampling)
        .def("passes_prefix", &passes_prefix)
        .def("zone_ranges",
             [](const Scenario& s, bool echo) {
                 const Link link = link_over_zone(s, 0, !echo);
                 return std::pair(std::pair(link.earliest, link.latest), std::pair(link.lowest, link.highest));
             })
        .def("oversampled_sizes",
             [](const Scenario& s, Index factor) {
                 const Scenario fine = oversampled(s, factor);
                 return std::tuple(fine.fft_size, fine.cyclic_prefix, fine.sidelobe_start, fine.max_delay);
             })
        .def("oversampled_mask", [](const Scenario& s, const std::vector<double>& mask_db,
                                    Index factor) { return oversampled_mask(mask_db, s, factor); })
        .def("band", [](const Scenario& s) {
            const Band band(s);
            return std::tuple(band.lowest(s.fft_size), band.span, comb_step(s, band));
        });
}

void bind_objective(py::module_& m) {
    py::class_<SharedObjective>(m, "SharedObjective")
        .def(py::init([](std::vector<double> mask, bool squared_excess, bool envelope_only, bool loss_only,
                         double constant_papr) {
                 return SharedObjective{{squared_excess, envelope_only, loss_only, constant_papr}, std::move(mask)};
             }),
             py::arg("sidelobe_mask_db") = std::vector<double>{}, py::kw_only(), py::arg("squared_excess") = false,
             py::arg("envelope_only") = false, py::arg("loss_only") = false, py::arg("constant_papr") = 0.0)
        .def("validate", [](const SharedObjective& shared, const Scenario& scenario) { validate(shared, scenario); });
    m.def("validate_settings", [](const In<double>& settings) { validate(*as_settings(settings)); });
}

// One of a plan's arrays: None, an array on the host, or for a CUDA plan an address on its device.
template <class T>
void* values_for(const Plan& plan, py::handle array, Index count, const char* name) {
    if (array.is_none()) return nullptr;
    if (!py::isinstance<py::int_>(array)) return host_values<T>(array, count, name);
    require(plan.device() >= 0, name, " must be an array, since the plan is on the CPU");
    return pointer(array.cast<Address>());
}

void* complex_for(const Plan& plan, py::handle array, Index count, const char* name) {
    return plan.precision() == Precision::float32 ? values_for<std::complex<float>>(plan, array, count, name)
                                                  : values_for<std::complex<double>>(plan, array, count, name);
}

void evaluate(Plan& plan, py::handle grids, const In<double>& settings, const SharedObjective& shared,
              py::handle gradients, py::handle reports, Address stream) {
    const LossSettings* each = as_settings(settings);
    const Index count = settings.shape(0), size = count * grid_size(plan.scenario());
    void* rows = values_for<double>(plan, reports, count * Index(sizeof(Levels) / sizeof(double)), "reports");
    const Designs designs{count, complex_for(plan, grids, size, "grids"), each,
                          complex_for(plan, gradients, size, "gradients"), static_cast<Levels*>(rows)};
    require(designs.grids && designs.reports, "a plan needs grids and reports");
    const LongCall call;
    plan.evaluate(designs, shared, pointer(stream));
}

// Computes one metric of a grid in double precision.
template <double (*figure)(const Scenario&, Precision, const void*)>
double figure_of(const Scenario& s, py::handle grid) {
    const double* values = host_pairs<double>(grid, grid_size(s), "grid");
    const LongCall call;
    return figure(s, Precision::float64, values);
}

struct GroupPeaks : cpu::GroupPeaks {
    GroupPeaks(const Scenario& s, const PlanOptions& options) : cpu::GroupPeaks(s, options), size(grid_size(s)) {}
    const Index size;
};

void bind_plan(py::module_& m) {
    py::enum_<Precision>(m, "Precision").value("float32", Precision::float32).value("float64", Precision::float64);
    py::enum_<Pairing>(m, "Pairing")
        .value("all", Pairing::all)
        .value("staggered", Pairing::staggered)
        .value("half", Pairing::half)
        .value("existing", Pairing::existing);
    py::enum_<Shortcut>(m, "Shortcut")
        .value("if_cheaper", Shortcut::if_cheaper)
        .value("always", Shortcut::always)
        .value("never", Shortcut::never);
    py::class_<PlanOptions>(m, "PlanOptions")
        .def(py::init())
        .FIELD(PlanOptions, precision)
        .FIELD(PlanOptions, device)
        .FIELD(PlanOptions, threads)
        .FIELD(PlanOptions, batch_bytes)
        .FIELD(PlanOptions, designs)
        .FIELD(PlanOptions, split_doppler)
        .FIELD(PlanOptions, prune_delays)
        .def("set_sampling", [](PlanOptions& options, Index cross, Index envelope, Pairing pairing, double density,
                                double floor_db) { options.sampling = {cross, envelope, pairing, density, floor_db}; })
        .def("set_pilots",
             [](PlanOptions& options, const In<std::complex<double>>& grid) {
                 options.pilots.assign(grid.data(), grid.data() + grid.size());
             })
        .def("set_existing", [](PlanOptions& options, const In<std::complex<double>>& grid) {
            options.existing.assign(grid.data(), grid.data() + grid.size());
        });
    py::class_<Plan>(m, "Plan")
        .def(py::init([](const Scenario& scenario, const PlanOptions& options) {
            const LongCall call;
            return make_plan(scenario, options);
        }))
        .def("evaluate", evaluate)
        .def("refuse",
             [](Plan& plan, py::handle grid, Address stream) {
                 plan.refuse(complex_for(plan, grid, grid_size(plan.scenario()), "grid"), pointer(stream));
             })
        .def("ambiguity", [](Plan& plan, py::handle grid, Index p, Index q, py::handle output) {
            const Scenario& s = plan.scenario();
            const void* values = complex_for(plan, grid, grid_size(s), "grid");
            void* cells = complex_for(plan, output, s.doppler_bins * s.fft_size, "output");
            const LongCall call;
            plan.ambiguity(values, p, q, cells);
        });
    py::class_<GroupPeaks>(m, "GroupPeaks")
        .def(py::init<const Scenario&, const PlanOptions&>())
        .def("__call__", [](GroupPeaks& peaks, py::handle grid) {
            const float* values = host_pairs<float>(grid, peaks.size, "grid");
            std::vector<double> found;
            {
                const LongCall call;
                found = peaks(values);
            }
            return Out<double>(py::ssize_t(found.size()), found.data());
        });
    m.def("plan_bytes", &cpu::plan_bytes);
}

}  // namespace

PYBIND11_MODULE(_core, m) {
    device_error = PyErr_NewException("gofdm_native._core.DeviceError", PyExc_RuntimeError, nullptr);
    m.attr("DeviceError") = py::handle(device_error);
    py::register_local_exception_translator(translate);
    m.attr("version") = GOFDM_VERSION;
    bind_channel(m);
    bind_scenario(m);
    bind_objective(m);
    bind_plan(m);
    bind_searches(m);
    bind_descent(m);
    bind_radar(m);
    m.def("modulate", [](const Scenario& s, py::handle grid, py::handle samples) {
        const double* values = host_pairs<double>(grid, grid_size(s), "grid");
        double* out = host_pairs<double>(samples, s.groups * s.symbols * (s.fft_size + s.cyclic_prefix), "samples");
        const LongCall call;
        modulate(s, Precision::float64, values, out);
    });
    m.def("mainlobe_width", figure_of<mainlobe_width>);
    m.def("window_loss_db", figure_of<window_loss_db>);
    m.def("rms_bandwidth", figure_of<rms_bandwidth>);
    m.def("cells_db", &cells_db);
    m.def("cuda_library_path", &cuda_library_path);
    m.def("cuda_device_count", [] { return cuda_library().device_count(); });
    m.def("cuda_current_device", [] { return cuda_library().current_device(); });
    m.def("cuda_free_bytes", [](int device) { return cuda_library().free_bytes(device); });
    m.def("cuda_enter", [](int device) { return Address(cuda_library().enter(device)); });
    m.def("cuda_leave", [](Address previous) { cuda_library().leave(pointer(previous)); });
    m.def("verify_device", &verify_device, py::call_guard<py::gil_scoped_release>());
    m.def("available_bytes", &platform::available_bytes);
    m.def("require_memory", &require_memory);
    m.def("usable_threads", &cpu::usable_threads);
    m.def("instruction_set", &cpu::instruction_set_name);
    m.def("available_instruction_sets", &cpu::available_instruction_sets);
}
