// The searches over discrete symbols, and the transform that gives them their envelopes.
#include "anneal/annealer.hpp"
#include "anneal/low_papr.hpp"
#include "anneal/tabu.hpp"
#include "bindings/common.hpp"
#include "cpu/rows.hpp"
#include "error.hpp"

namespace gofdm::core::bindings {
namespace {

using Complex = std::complex<float>;

const float* reals(const In<Complex>& values) { return reinterpret_cast<const float*>(values.data()); }

// The unnormalised inverse DFT of `points` points of rows of `inputs` values.
class InverseDft {
public:
    InverseDft(Index inputs, Index points, Index threads)
        : inputs_(inputs), points_(points), threads_(cpu::usable_threads(threads)), dft_(inputs, points, threads_) {}

    Out<Complex> operator()(const In<Complex>& rows) const {
        require(rows.ndim() == 2 && rows.shape(1) == inputs_, "the transform needs rows of ", inputs_, " values");
        constexpr Index min_values_per_thread = 8192;  // points
        const Index count = rows.shape(0), lanes = dft_.lanes();
        Out<Complex> result({count, points_});
        const auto from = cpu::rows_of(rows.data(), inputs_);
        const auto to = cpu::rows_of(result.mutable_data(), points_);
        const LongCall call;
        cpu::parallel_for(cpu::ceil_divide(count, lanes),
                          std::min(threads_, 1 + count * points_ / min_values_per_thread), [&](Index tile, Index slot) {
                              dft_(tile * lanes, std::min(count, (tile + 1) * lanes), from, to, points_, true, slot);
                          });
        return result;
    }

private:
    const Index inputs_, points_, threads_;
    const cpu::RowDft<float> dft_;
};

// The annealer, with the sizes against which the binding checks its arrays.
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

}  // namespace

void bind_searches(py::module_& m) {
    using anneal::Alphabet, anneal::Pulses;
    py::class_<InverseDft>(m, "InverseDft")
        .def(py::init([](Index inputs, Index points, Index threads) {
            require(inputs > 0 && inputs <= points, "the transform needs rows that fit its size");
            return std::make_unique<InverseDft>(inputs, points, threads);
        }))
        .def("__call__", &InverseDft::operator());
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
    m.def("tabu_search",
          [](Plan& plan, const Alphabet& alphabet, const In<double>& settings, const SharedObjective& shared,
             double apsl_limit_db, double cpsl_limit_db, double ranking_norm, py::handle other_limits,
             py::handle indices, Index shuffled, Index evaluations, std::uint64_t seed) {
              anneal::TabuGoal goal{{*as_settings(settings), shared}, apsl_limit_db, cpsl_limit_db, ranking_norm};
              if (!other_limits.is_none()) {
                  goal.other_limits = [&](const Complex* grids, Index count, double* excess_db) {
                      const py::gil_scoped_acquire gil;
                      const Out<Complex> batch({count, alphabet.groups, alphabet.symbols, alphabet.subcarriers}, grids);
                      const py::object found = other_limits(batch);
                      std::copy_n(host_values<double>(found, count, "the excesses"), count, excess_db);
                  };
              }
              std::int32_t* state = indices_of(alphabet, indices);
              const LongCall call;
              const Levels l = tabu_search(plan, alphabet, goal, state, shuffled, evaluations, seed);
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

}  // namespace gofdm::core::bindings
