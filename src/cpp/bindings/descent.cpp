// The optimiser's inner loop, on the records of _optimize, whose arrays may be on the host or on a GPU.
#include "anneal/annealer.hpp"
#include "bindings/common.hpp"
#include "cpu/moments.hpp"
#include "library/backends.hpp"

namespace gofdm::core::bindings {
namespace {

using namespace descent;
using Complex = std::complex<float>;

constexpr Index report_size = sizeof(Levels) / sizeof(double), rank = lbfgs::max_rank;
static_assert(cpu::Moments::rank == anneal::moment_count);

Index extent(py::handle array, int axis) { return array.attr("shape")[py::int_(axis)].cast<Index>(); }

std::vector<Value> values_of(const In<Complex>& array) {
    const auto* first = reinterpret_cast<const Value*>(array.data());
    return {first, first + array.size()};
}

Axis make_axis(Index inputs, Index outputs, std::vector<Index> picks, bool inverse, const In<Complex>& matrix) {
    const bool fits = matrix.size() > 0 ? matrix.size() == inputs * outputs && picks.empty()
                                        : outputs == (picks.empty() ? inputs : Index(picks.size()));
    require(
        fits && outputs > 0 &&
            std::all_of(picks.begin(), picks.end(), [&](Index i) { return i >= 0 && i < std::max(inputs, outputs); }),
        "an axis needs a matrix or bins that fit its sizes");
    return {inputs, outputs, std::move(picks), inverse, values_of(matrix)};
}

class Loop {
public:
    // It keeps the arrays of the trace, which are in the order of `Trace`.
    Loop(ChainSpec spec, const std::array<py::object, 6>& trace, int device, Index threads)
        : spec_(std::move(spec)), device_(device), pilots_(spec_.groups * spec_.group_pilots()), kept_(trace) {
        require(Index(spec_.shaping.size()) == spec_.frequency.outputs,
                "the shaping needs a value for each subcarrier");
        require(spec_.constraint != Constraint::ellipsoid ||
                    (Index(spec_.ellipsoids.size()) == ellipsoid_rows * spec_.size() && spec_.shaping_step == 0),
                "each group needs an ellipsoid of its own size");
        const Trace views{view<float>(trace[0], spec_.size()),
                          values(trace[1], spec_.groups * spec_.time.inputs * spec_.frequency.inputs),
                          values(trace[2], pilots_),
                          values(trace[3], pilots_),
                          values(trace[4], pilots_),
                          reports(trace[5])};
        const LongCall call;
        descent_ = make_descent(spec_, views, device, threads);
    }

    void forward(py::handle x, Address stream) {
        const float* parameters = view<float>(x, spec_.size());
        const LongCall call;
        descent_->forward(parameters, pointer(stream));
    }

    void adjoint(py::handle gradients, py::handle result, Address stream) {
        const Gradients given = gradients_of(gradients);
        float* out = view<float>(result, spec_.size());
        const LongCall call;
        descent_->adjoint(given, out, pointer(stream));
    }

    py::tuple run(const std::vector<std::pair<Plan*, In<double>>>& plans, const SharedObjective& shared,
                  py::handle more_terms, py::handle curvature, py::handle before, py::handle after, bool sampled,
                  Address stream) {
        const Index count = spec_.designs, slots = extent(after.attr("moves"), 1);
        const Index first = before.attr("steps").cast<Index>(), steps = after.attr("steps").cast<Index>() - first;
        require(steps > 0, "a round needs a step");
        Out<double> history({steps, count, report_size}), lengths(count);
        Out<Complex> sample({count, sampled * spec_.sample_size(), spec_.time.outputs, spec_.frequency.outputs});
        Round round{{},
                    &shared,
                    {},
                    preconditioner_of(curvature),
                    slots,
                    first,
                    steps,
                    state_of(before, slots),
                    state_of(after, slots),
                    reinterpret_cast<Levels*>(history.mutable_data()),
                    lengths.mutable_data(),
                    sampled ? reinterpret_cast<Value*>(sample.mutable_data()) : nullptr};
        for (const auto& [plan, settings] : plans) {
            require(plan && settings.shape(0) == count && plan->grid_bytes() == pilots_ * Index(sizeof(Value)) &&
                        plan->precision() == Precision::float32 && plan->device() == device_,
                    "each plan of a round must fit the chain");
            round.plans.emplace_back(plan, as_settings(settings));
        }
        py::object last;  // keeps the arrays that the terms returned while the step reads them
        if (!more_terms.is_none()) {
            round.more_terms = [&] {
                const py::gil_scoped_acquire gil;
                return gradients_of(last = more_terms());
            };
        }
        {
            const LongCall call;
            descent_->run(round, pointer(stream));
        }
        return py::make_tuple(history, lengths, sample);
    }

    void precondition(const In<float>& moments, py::handle basis, py::handle inverse, Address stream) {
        const Index symbols = moments.ndim() == 4 ? moments.shape(2) : 0;
        require((symbols == 1 || symbols == spec_.time.outputs) &&
                    moments.size() == spec_.designs * rank * symbols * spec_.frequency.outputs,
                "the moments must fit the chain");
        float* v = view<float>(basis, spec_.groups * rank * spec_.group_size());
        double* m = view<double>(inverse, spec_.groups * rank * rank);
        const LongCall call;
        descent_->precondition(moments.data(), symbols, v, m, pointer(stream));
    }

private:
    // The values of a dense array with `each` of them for each design, after checking its type, size and place.
    template <class T>
    T* view(py::handle array, Index each) const {
        if (device_ < 0) return host_values<T>(array, spec_.designs * each, "each array of the chain");
        const py::dict interface = array.attr("__cuda_array_interface__");
        Index size = 1;
        for (const py::handle length : interface["shape"]) size *= length.cast<Index>();
        const std::string type = (std::is_same_v<T, Complex> ? "<c" : "<f") + std::to_string(sizeof(T));
        require(size == spec_.designs * each && interface["strides"].is_none() &&
                    interface["typestr"].cast<std::string>() == type,
                "the chain needs dense arrays of its own types and sizes");
        return pointer<T>(py::tuple(interface["data"])[0].cast<Address>());
    }
    template <class T>
    T* view_or_null(py::handle array, Index each) const {
        return array.is_none() ? nullptr : view<T>(array, each);
    }
    Value* values(py::handle array, Index each) const { return reinterpret_cast<Value*>(view<Complex>(array, each)); }
    Levels* reports(py::handle array) const { return reinterpret_cast<Levels*>(view<double>(array, report_size)); }

    Gradients gradients_of(py::handle g) const {
        return {values(g.attr("by_grid"), pilots_), view_or_null<double>(g.attr("along_spread"), spec_.groups),
                view_or_null<double>(g.attr("along_sequences"), spec_.groups),
                view_or_null<float>(g.attr("by_parameters"), spec_.groups * spec_.group_size())};
    }

    lbfgs::Preconditioner preconditioner_of(py::handle curvature) const {
        if (curvature.is_none()) return {};
        const Index own = extent(curvature.attr("basis"), 1);
        return {own, view<float>(curvature.attr("basis"), spec_.groups * own * spec_.group_size()),
                view<double>(curvature.attr("inverse"), spec_.groups * own * own)};
    }

    lbfgs::State state_of(py::handle state, Index slots) const {
        const Index n = spec_.size();
        lbfgs::State found{};
        found.x = view<float>(state.attr("x"), n);
        if (state.attr("steps").cast<Index>() < 0) return found;
        return {found.x,
                view<float>(state.attr("gradient"), n),
                view<float>(state.attr("moves"), slots * n),
                view<float>(state.attr("changes"), slots * n),
                reports(state.attr("reports")),
                view<double>(state.attr("slopes"), slots),
                view<double>(state.attr("curvatures"), slots),
                view<double>(state.attr("inverse"), slots * slots),
                view<double>(state.attr("scale"), 1),
                view<double>(state.attr("length"), 1)};
    }

    const ChainSpec spec_;
    const int device_;
    const Index pilots_;  // of a design
    const std::array<py::object, 6> kept_;
    std::shared_ptr<Descent> descent_;
};

// Adds the sizes against which the binding checks its arrays.
struct Moments : cpu::Moments {
    Moments(const Scenario& s, const std::vector<double>& gains, bool has_cross_af, Index threads)
        : cpu::Moments(s, gains, has_cross_af, threads), frame_symbols(s.symbols), subcarriers(s.subcarriers) {
        require(Index(gains.size()) == s.fft_size / 2 + 1, "the moments need a gain for each delay");
    }
    const Index frame_symbols, subcarriers;
};

py::tuple measure(const Moments& own, const In<Complex>& sample, const In<double>& reports,
                  const In<double>& settings) {
    const Index count = settings.shape(0);
    require(sample.ndim() == 4 && sample.shape(0) == count && sample.shape(2) == own.frame_symbols &&
                sample.shape(3) == own.subcarriers && reports.size() == count * report_size,
            "the moments need some groups, the reports and the settings of each design");
    const LossSettings* each = as_settings(settings);
    Out<float> moments({count, rank, own.symbols(), own.subcarriers});
    Out<double> rest(count);
    {
        const LongCall call;
        own.measure(sample.data(), count, sample.shape(1), reinterpret_cast<const Levels*>(reports.data()), each,
                    moments.mutable_data(), rest.mutable_data());
    }
    return py::make_tuple(moments, rest);
}

}  // namespace

void bind_descent(py::module_& m) {
    m.attr("moment_count") = rank;
    py::enum_<Constraint>(m, "Constraint")
        .value("free", Constraint::free)
        .value("polar", Constraint::polar)
        .value("unimodular", Constraint::unimodular)
        .value("quantised", Constraint::quantised)
        .value("segment", Constraint::segment)
        .value("square", Constraint::square)
        .value("triangle", Constraint::triangle)
        .value("ellipsoid", Constraint::ellipsoid);
    py::class_<Axis>(m, "LinearMap").def(py::init(&make_axis));
    py::class_<Loop>(m, "Descent")
        .def(py::init([](Index designs, Index groups, Constraint constraint, Index phases, const Axis& frequency,
                         const Axis& time, const In<Complex>& shaping, double shaping_step, const In<float>& ellipsoids,
                         const std::array<py::object, 6>& trace, int device, Index threads) {
            const ChainSpec spec{designs,
                                 groups,
                                 constraint,
                                 phases,
                                 frequency,
                                 time,
                                 values_of(shaping),
                                 shaping_step,
                                 {ellipsoids.data(), ellipsoids.data() + ellipsoids.size()}};
            return std::make_unique<Loop>(spec, trace, device, threads);
        }))
        .def("forward", &Loop::forward)
        .def("adjoint", &Loop::adjoint)
        .def("run", &Loop::run)
        .def("precondition", &Loop::precondition);
    py::class_<Moments>(m, "Moments")
        .def(py::init<const Scenario&, const std::vector<double>&, bool, Index>())
        .def("measure", measure);
}

}  // namespace gofdm::core::bindings
