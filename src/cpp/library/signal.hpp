// Results that need no plan. Arrays are in host memory.
#pragma once

#include "plan.hpp"

namespace gofdm::core {

// (D, K, M) subcarriers to (D, K, N + prefix) samples, by the unitary inverse DFT.
void modulate(const Scenario& scenario, Precision precision, const void* grid, void* samples);

// W1 = b·M/N, with b the first local minimum of the zero-Doppler auto-AF. Returns the largest over the groups.
double mainlobe_width(const Scenario& scenario, Precision precision, const void* grid);

// 10·log10(Σ|X|²·Σw²|H|²/G²): the receiver's loss of SNR against the matched filter. Returns the largest over the
// groups.
double window_loss_db(const Scenario& scenario, Precision precision, const void* grid);

// In hertz: the standard deviation of the pilots' frequencies, weighted by their power. Returns the smallest over the
// groups.
double rms_bandwidth(const Scenario& scenario, Precision precision, const void* grid);

// 10·log10 of the number of cells that count toward the APSL, and toward the CPSL beside so many existing groups. An
// integrated sidelobe level (ISL) is the 2-norm of those cells in dB, less this.
std::pair<double, double> cells_db(const Scenario& scenario, Index existing = 0);

}  // namespace gofdm::core
