// The passes of an L-BFGS step on the pool, with one thread for each piece.
#pragma once

#include "lbfgs.hpp"

namespace gofdm::core::cpu {

// Runs the passes from `first` to `last`. No result depends on the number of threads.
void run_passes(const lbfgs::Step& step, lbfgs::Pass first, lbfgs::Pass last, Index threads);

}  // namespace gofdm::core::cpu
