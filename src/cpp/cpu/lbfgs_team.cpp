#include "cpu/lbfgs_team.hpp"

#include "cpu/dispatch.hpp"
#include "cpu/pool.hpp"

namespace gofdm::core::cpu {
namespace {

constexpr Index worth_threads = 32768;  // values of the memory

struct Team {
    const ArrayKernels& kernel;
    double* numbers;

    double* scratch() const { return numbers; }

    template <class Body>
    void each(Index count, const Body& body) const {
        for (Index i = 0; i < count; ++i) body(i);
    }

    void dots(double* sums, lbfgs::Rows rows, unsigned used, const float* vector, Index n) const {
        const float* wanted[lbfgs::most_slots];
        Index count = 0;
        for (Index r = 0; r < rows.count; ++r) {
            if (used >> r & 1) wanted[count++] = rows.values + r * rows.stride;
        }
        kernel.dots(wanted, count, vector, n, sums);
        for (Index r = rows.count; r-- > 0;) sums[r] = used >> r & 1 ? sums[--count] : 0;
    }

    void combine(float* out, const float* base, double scale, lbfgs::Rows rows, const double* weights, Index n) const {
        kernel.combine(base, float(scale), rows.values, rows.stride, weights, rows.count, out, n);
    }
};

}  // namespace

void run_passes(const lbfgs::Step& step, lbfgs::Pass first, lbfgs::Pass last, Index threads) {
    const ArrayKernels& kernel = instruction_set().arrays;
    threads = std::min(threads, 1 + step.designs * step.slots * step.size / worth_threads);
    const auto run = [&](Index design, Index piece, lbfgs::Pass pass) {
        double scratch[2 * lbfgs::most_slots];
        const Team team{kernel, scratch};
        lbfgs::Piece<Team>(step, design, piece, team).run(pass);
    };
    // Where the designs share out evenly, each goes through all its passes while its memory is in the cache.
    if (step.designs % threads == 0) {
        return parallel_for(step.designs, threads, [&](Index design, Index) {
            for (int pass = int(first); pass <= int(last); ++pass) {
                for (Index piece = 0; piece < pieces_of(step, lbfgs::Pass(pass)); ++piece)
                    run(design, piece, lbfgs::Pass(pass));
            }
        });
    }
    for (int pass = int(first); pass <= int(last); ++pass) {
        const Index pieces = pieces_of(step, lbfgs::Pass(pass));
        parallel_for(step.designs * pieces, threads,
                     [&](Index task, Index) { run(task / pieces, task % pieces, lbfgs::Pass(pass)); });
    }
}

}  // namespace gofdm::core::cpu
