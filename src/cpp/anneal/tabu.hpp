// Tabu search on the exact loss, for problems so small that the annealer's quadratic model is poor even for a change of
// one symbol.
#pragma once

#include <complex>
#include <functional>

#include "cpu/sweep.hpp"
#include "plan.hpp"

namespace gofdm::core::anneal {

struct TabuGoal {
    Objective objective;
    double apsl_limit_db = unbounded, cpsl_limit_db = unbounded;
    // If finite, the moves are ranked by this p-norm of the levels. Many neighbours share the same maximum.
    double ranking_norm = unbounded;
    // If set, it gives each of `count` grids' excess over the limits that the plan does not compute, in dB of loss.
    std::function<void(const std::complex<float>* grids, Index count, double* excess_db)> other_limits = {};
};

// Makes about `evaluations` evaluations with a single-precision CPU plan, starting from `indices` after `shuffled` of
// its symbols have been drawn at random. Leaves the best sequences found in `indices`, and returns their levels. A
// design within all the limits beats any outside them.
Levels tabu_search(Plan& plan, const Alphabet& alphabet, const TabuGoal& goal, std::int32_t* indices, Index shuffled,
                   Index evaluations, std::uint64_t seed);

}  // namespace gofdm::core::anneal
