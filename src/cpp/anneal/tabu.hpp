// Tabu search on the exact loss, for problems so small that the annealer's quadratic model is poor even for a change of
// one symbol.
#pragma once

#include "cpu/sweep.hpp"
#include "plan.hpp"

namespace gofdm::core::anneal {

// Makes about `evaluations` evaluations with a single-precision CPU plan, starting from `indices` after `shuffled` of
// its symbols have been drawn at random. Leaves the best sequences found in `indices`, and returns their levels. A
// design within `objective`'s PAPR limit and the two limits on the levels beats any outside them.
Levels tabu_search(Plan& plan, const Alphabet& alphabet, const Objective& objective, double apsl_limit_db,
                   double cpsl_limit_db, std::int32_t* indices, Index shuffled, Index evaluations, std::uint64_t seed);

}  // namespace gofdm::core::anneal
