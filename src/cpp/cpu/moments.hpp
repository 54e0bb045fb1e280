// The directions of highest curvature of the auto-AF term, for the L-BFGS preconditioner and the annealer's quadratic
// model.
//
// The first few sidelobes carry most of that term's weight, and at zero Doppler each is a cosine moment of a group's
// power spectrum. The curvature of the loss along those moments is hundreds of times that in any other direction. This
// finds the leading eigenvectors of their Gauss-Newton Hessian, and estimates the curvature of the rest.
#pragma once

#include "cpu/rows.hpp"
#include "descent/descent.hpp"
#include "scenario.hpp"

namespace gofdm::core::cpu {

class Moments {
public:
    static constexpr Index rank = descent::lbfgs::max_rank;

    // The scenario's first group stands for all. `gains` has the auto-AF's mask at each delay from 0 to N/2.
    Moments(const Scenario& scenario, std::vector<double> gains, bool has_cross_af, Index threads);

    // K, or 1 if all the symbols have the same bins and weights.
    Index symbols() const { return Index(places_.size()) / subcarriers_; }

    // From the first `sampled_groups` of (designs, groups, K, M) values, writes (designs, rank, symbols, M) moments v
    // and one number c for each design. For a group of unit energy the second-order term of the loss in dB is
    // ½·Σ(v·Δ|X|²)² + ½·c·‖ΔX‖². A design that is not active gets moments of zero.
    void measure(const std::complex<float>* sample, Index designs, Index groups, const Levels* levels,
                 const LossSettings* settings, float* moments, double* rest) const;

private:
    struct Spectra;
    Spectra spectra(const std::complex<float>* sample, Index groups, Index slot) const;
    std::vector<float> sidelobe_rows(const Spectra& spectra, const Levels& levels, const LossSettings& settings) const;
    double measure_one(const Spectra& spectra, const Levels& levels, const LossSettings& settings,
                       float* moments) const;

    const Index frame_symbols_, subcarriers_, points_, span_, delays_, threads_;
    const bool has_cross_af_;
    const std::vector<double> gains_;
    std::vector<Index> places_;    // (symbols, M): in the band
    std::vector<double> weights_;  // (symbols, M): the receiver's
    double effective_pilots_;      // K·M, reduced by the windows' SNR loss
    const RowDft<double> dft_;
};

}  // namespace gofdm::core::cpu
