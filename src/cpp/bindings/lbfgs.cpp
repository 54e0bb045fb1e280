// A step of L-BFGS on the records of _optimize/lbfgs.py, whose arrays may be on the host or on a GPU.
#include "bindings/common.hpp"
#include "cpu/lbfgs_team.hpp"
#include "library/backends.hpp"

namespace gofdm::core::bindings {
namespace {

using lbfgs::Pass;

Index extent(py::handle array, int axis) { return array.attr("shape")[py::int_(axis)].cast<Index>(); }

// The values of a dense array, after checking its type, its size and where it is.
template <class T>
T* values_of(py::handle array, Index count, int device) {
    const char* const fault = "L-BFGS needs dense arrays of its own types and sizes";
    if (device < 0) return host_values<T>(array, count, "each array of L-BFGS");
    const py::dict interface = array.attr("__cuda_array_interface__");
    Index size = 1;
    for (const py::handle length : interface["shape"]) size *= length.cast<Index>();
    require(size == count && interface["strides"].is_none() &&
                interface["typestr"].cast<std::string>() == (sizeof(T) == 4 ? "<f4" : "<f8"),
            fault);
    return pointer<T>(py::tuple(interface["data"])[0].cast<Address>());
}

// The caller keeps every array alive until the step has ended.
class Step {
public:
    Step(py::handle state, py::handle curvature, int device, Index threads, Address stream)
        : device_(device), threads_(threads), stream_(stream) {
        const py::object moves = state.attr("moves");
        s_.designs = extent(moves, 0), s_.slots = extent(moves, 1), s_.size = extent(moves, 2);
        s_.number = state.attr("steps").cast<Index>();
        s_.now = state_of(state);
        s_.moves = view<float>(moves, s_.slots * s_.size);
        s_.changes = view<float>(state.attr("changes"), s_.slots * s_.size);
        lbfgs::Preconditioner& p = s_.preconditioner;
        if (!curvature.is_none()) {
            const py::object basis = curvature.attr("basis");
            p.groups = extent(basis, 0) / s_.designs, p.rank = extent(basis, 1), p.group_size = extent(basis, 2);
            p.basis = view<float>(basis, p.groups * p.rank * p.group_size);
            p.inverse = view<double>(curvature.attr("inverse"), p.groups * p.rank * p.rank);
        }
        require(s_.slots <= lbfgs::most_slots && p.rank <= lbfgs::most_rank && p.groups * p.group_size <= s_.size,
                "the memory or the preconditioner of L-BFGS is too large");
        s_.cut_into_pieces();
    }

    Index sum_count() const { return s_.pieces * Index(sizeof(lbfgs::Sums) / sizeof(double)); }

    void propose(py::handle trial, py::handle sums) {
        s_.next.x = view<float>(trial, s_.size);
        s_.sums = reinterpret_cast<lbfgs::Sums*>(view<double>(sums, sum_count()));
        run(Pass::subtract, Pass::move);
    }

    void conclude(py::handle state) {
        require(s_.sums, "a step of L-BFGS must be proposed before it is concluded");
        s_.next = state_of(state);
        run(Pass::judge, Pass::remember);
    }

private:
    template <class T>
    T* view(py::handle array, Index each) const {
        return values_of<T>(array, s_.designs * each, device_);
    }

    lbfgs::State state_of(py::handle state) const {
        return {view<float>(state.attr("x"), s_.size),
                view<float>(state.attr("gradient"), s_.size),
                reinterpret_cast<Levels*>(view<double>(state.attr("reports"), sizeof(Levels) / sizeof(double))),
                view<double>(state.attr("slopes"), s_.slots),
                view<double>(state.attr("curvatures"), s_.slots),
                view<double>(state.attr("inverse"), s_.slots * s_.slots),
                view<double>(state.attr("scale"), 1),
                view<double>(state.attr("length"), 1)};
    }

    void run(Pass first, Pass last) const {
        const LongCall call;
        if (device_ < 0) return cpu::run_passes(s_, first, last, threads_);
        cuda_library().run_passes(s_, first, last, device_, pointer(stream_));
    }

    lbfgs::Step s_{};
    const int device_;
    const Index threads_;
    const Address stream_;
};

}  // namespace

void bind_lbfgs(py::module_& module) {
    py::class_<Step>(module, "LbfgsStep")
        .def(py::init<py::handle, py::handle, int, Index, Address>())
        .def_property_readonly("sum_count", &Step::sum_count)
        .def("propose", &Step::propose)
        .def("conclude", &Step::conclude);
}

}  // namespace gofdm::core::bindings
