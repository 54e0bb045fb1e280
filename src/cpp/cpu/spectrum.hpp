// Plain DFTs in natural order, for set-up and for results that are not in the optimiser's loop.
#pragma once

#include <complex>
#include <functional>
#include <vector>

#include "types.hpp"

namespace gofdm::core::cpu {

// For each row, `fill` writes into `span` zeroed values, and this passes their unnormalised DFT of `points` points to
// `take`.
using RowVisitor = std::function<void(Index row, std::complex<double>* values)>;
void for_each_spectrum(Index rows, Index span, Index points, const RowVisitor& fill, const RowVisitor& take);

// The same from one array to another.
std::vector<std::complex<double>> spectra(const std::vector<std::complex<double>>& rows, Index span, Index points);

}  // namespace gofdm::core::cpu
