// The parts of the optimisers that are native: array operations, the annealer and the tabu searches.
#include "anneal/annealer.hpp"
#include "anneal/low_papr.hpp"
#include "anneal/tabu.hpp"
#include "bindings/common.hpp"
#include "cpu/array_ops.hpp"
#include "error.hpp"

namespace gofdm::core::bindings {
namespace {

using cpu::ArrayOps;

using Complex = std::complex<float>;

const float* reals(const In<Complex>& values) { return reinterpret_cast<const float*>(values.data()); }
float* reals(Out<Complex>& values) { return reinterpret_cast<float*>(values.mutable_data()); }

std::vector<py::ssize_t> shape_of(const py::array& array) { return {array.shape(), array.shape() + array.ndim()}; }

Out<Complex> phasors(ArrayOps& ops, const In<float>& phases) {
    Out<Complex> values(shape_of(phases));
    const LongCall call;
    ops.phasors(phases.data(), reals(values), phases.size());
    return values;
}

Out<float> turning(ArrayOps& ops, const In<Complex>& gradient, const In<Complex>& values) {
    require(gradient.size() == values.size(), "turning needs two arrays of one size");
    Out<float> result(shape_of(values));
    const LongCall call;
    ops.turning(reals(gradient), reals(values), result.mutable_data(), values.size());
    return result;
}

Out<float> sines(ArrayOps& ops, const In<float>& angles, float scale) {
    Out<float> result(shape_of(angles));
    const LongCall call;
    ops.sines(angles.data(), scale, result.mutable_data(), angles.size());
    return result;
}

Out<float> times_cosines(ArrayOps& ops, const In<float>& values, const In<float>& angles, float scale) {
    require(values.size() == angles.size(), "times_cosines needs two arrays of one size");
    Out<float> result(shape_of(angles));
    const LongCall call;
    ops.times_cosines(values.data(), angles.data(), scale, result.mutable_data(), angles.size());
    return result;
}

Out<double> dots(ArrayOps& ops, const In<float>& rows, const In<float>& vectors) {
    const Index batch = rows.shape(0), rank = rows.shape(1), length = rows.shape(2);
    require(vectors.size() == batch * length, "dots needs one vector for each batch of rows");
    Out<double> result({batch, rank});
    const LongCall call;
    ops.dots(rows.data(), vectors.data(), result.mutable_data(), batch, rank, length);
    return result;
}

Out<float> combine(ArrayOps& ops, const In<float>& base, const In<double>& scales, const In<double>& weights,
                   const In<float>& rows) {
    const Index batch = rows.shape(0), rank = rows.shape(1), length = rows.shape(2);
    require(base.size() == batch * length && weights.size() == batch * rank && scales.size() == batch,
            "combine needs shapes that agree");
    Out<float> result(shape_of(base));
    const LongCall call;
    ops.combine(base.data(), scales.data(), weights.data(), rows.data(), result.mutable_data(), batch, rank, length);
    return result;
}

Out<Complex> dft(ArrayOps& ops, const In<Complex>& rows, Index size, Index outputs, bool inverse) {
    auto shape = shape_of(rows);
    const Index inputs = std::exchange(shape.at(shape.size() - 1), outputs);
    require(inputs > 0 && inputs <= size && outputs <= size, "dft needs rows that fit its size");
    Out<Complex> result(shape);
    const LongCall call;
    ops.dft(reals(rows), reals(result), rows.size() / inputs, inputs, size, outputs, inverse);
    return result;
}

void bind_array_ops(py::module_& m) {
    py::class_<ArrayOps>(m, "ArrayOps")
        .def(py::init<Index>())
        .def("phasors", phasors)
        .def("turning", turning)
        .def("sines", sines)
        .def("times_cosines", times_cosines)
        .def("dots", dots)
        .def("combine", combine)
        .def("dft", dft);
}

// The annealer, with the sizes that its arrays must have.
struct Annealer : anneal::Annealer {
    Annealer(const anneal::Alphabet& a, const In<Complex>& pulses, std::vector<Index> patterns, Index window,
             Index threads)
        : anneal::Annealer(a, reals(pulses), std::move(patterns), pulses.shape(2), window, threads),
          alphabet(a),
          points(pulses.shape(2)) {}
    const anneal::Alphabet alphabet;
    const Index points;
};

std::int32_t* indices_of(const anneal::Alphabet& a, py::handle indices) {
    return host_values<std::int32_t>(indices, a.groups * a.rows * a.length, "indices");
}

void sweep(Annealer& annealer, const std::array<py::object, 9>& arrays, float aim, float ceiling, float temperature,
           float trust_region, float most_gain, std::uint64_t seed) {
    const auto& [indices, grid, gradient, samples, curvature, moments, weights, peaks, changes] = arrays;
    const anneal::Alphabet& a = annealer.alphabet;
    const Index rows = a.groups * a.symbols;
    const anneal::Sweep given{indices_of(a, indices),
                              host_pairs<float>(grid, rows * a.subcarriers, "grid"),
                              host_pairs<float>(gradient, rows * a.subcarriers, "gradient"),
                              host_pairs<float>(samples, rows * annealer.points, "samples"),
                              host_values<float>(curvature, a.subcarriers, "curvature"),
                              host_values<float>(moments, anneal::moment_count * a.subcarriers, "moments"),
                              host_values<float>(weights, rows, "weights"),
                              aim,
                              ceiling,
                              temperature,
                              trust_region,
                              most_gain,
                              seed,
                              host_values<float>(peaks, rows, "peaks"),
                              host_values<std::int32_t>(changes, a.groups, "changes")};
    const LongCall call;
    annealer.run(given);
}

void bind_searches(py::module_& m) {
    using anneal::Alphabet, anneal::Pulses;
    m.attr("moment_count") = anneal::moment_count;
    py::class_<Alphabet>(m, "Alphabet")
        .def(py::init([](Index groups, Index symbols, Index subcarriers, Index rows, Index length, int phases,
                         py::handle values, py::handle mixing, py::handle basis) {
                 return Alphabet{groups,
                                 symbols,
                                 subcarriers,
                                 rows,
                                 length,
                                 phases,
                                 host_pairs<float>(values, phases, "values"),
                                 host_pairs<float>(mixing, rows * symbols, "mixing"),
                                 host_pairs<float>(basis, length * subcarriers, "basis")};
             }),
             py::keep_alive<1, 8>(), py::keep_alive<1, 9>(), py::keep_alive<1, 10>());
    py::class_<Annealer>(m, "Annealer")
        .def(py::init([](const Alphabet& a, const In<Complex>& pulses, std::vector<Index> patterns, Index window,
                         Index threads) {
                 const auto is_set = [&](Index pattern) { return pattern >= 0 && pattern < pulses.shape(0); };
                 require(pulses.ndim() == 3 && pulses.shape(1) == a.length &&
                             std::all_of(patterns.begin(), patterns.end(), is_set),
                         "each pattern needs a pulse for each position");
                 const LongCall call;
                 return std::make_unique<Annealer>(a, pulses, std::move(patterns), window, threads);
             }),
             py::keep_alive<1, 2>())
        .def("run", sweep);
    m.def("tabu_search", [](Plan& plan, const Alphabet& alphabet, const In<double>& settings,
                            const SharedObjective& shared, double apsl_limit_db, double cpsl_limit_db,
                            py::handle indices, Index shuffled, Index evaluations, std::uint64_t seed) {
        const Objective objective{*as_settings(settings), shared};
        std::int32_t* state = indices_of(alphabet, indices);
        const LongCall call;
        const Levels l =
            tabu_search(plan, alphabet, objective, apsl_limit_db, cpsl_limit_db, state, shuffled, evaluations, seed);
        return std::tuple(l.loss, l.apsl_db, l.cpsl_db, l.papr_db, l.frame_papr_db);
    });
    m.def("low_papr_sequences", [](const In<Complex>& coarse, const In<Complex>& fine, int phases, double limit,
                                   Index steps, Index most, std::uint64_t seed) {
        const auto pulses = [](const In<Complex>& table) {
            return Pulses{table.shape(0), table.shape(1), table.data()};
        };
        const Pulses first = pulses(coarse), second = pulses(fine);
        require(first.length == second.length, "both tables need a pulse for each position");
        const LongCall call;
        return low_papr_sequences(first, second, phases, limit, steps, most, seed);
    });
}

}  // namespace

void bind_optimizer_support(py::module_& module) {
    bind_array_ops(module);
    bind_searches(module);
}

}  // namespace gofdm::core::bindings
