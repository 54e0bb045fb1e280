// The dominant subspace of some snapshots, and the filter that whitens it.
#pragma once

#include "cpu/rows.hpp"

namespace gofdm::core::radar {

using Weighting = std::vector<std::complex<double>>;

// Σ conj(a)·b.
std::complex<double> inner(const Weighting& a, const Weighting& b);

// out = Σ weights[r]·rows[r], for rows of `length` values that lie `stride` apart. `spare` holds `length` values.
void mix(const Weighting& weights, const std::complex<float>* rows, Index stride, Index length,
         std::complex<float>* out, std::complex<float>* spare);

// A snapshot is a column. Those with the same number modulo `cells` come from the same delay.
struct Snapshots {
    Index rows, columns, cells;
    double independent;  // how many of them count as such
    std::vector<std::complex<float>> values;
    Index threads = 1;  // that may work on them
};

// Interference lies at all delays, and a target at one, so delays that stand out can be left out of the training. What
// a strong target spreads over the other delays is still learned, unless its direction is protected too.
enum class Targets { trained_on, left_out, protected_too };

// With R the covariance over the floor, the filter is R⁻¹ = I − Σ v·vᴴ, over the `vectors` v.
class Subspace {
public:
    using Complex = std::complex<float>;

    // The projection that takes out some orthonormal vectors.
    explicit Subspace(std::vector<Weighting> basis = {}) : vectors_(std::move(basis)) {}
    // `free` of the rows' directions hold any power, and up to `most` may be found.
    Subspace(Snapshots snapshots, Index free, Index most, Targets targets);

    Index rank() const { return Index(vectors_.size()); }
    const std::vector<Weighting>& directions() const { return directions_; }  // u, with R = I + Σ u·uᴴ
    const std::vector<Weighting>& vectors() const { return vectors_; }
    Weighting filtered(Weighting values) const;
    // The same in place for each of `length` columns.
    void filter(Complex* rows, Index stride, Index length, std::vector<Complex>& scratch) const;
    // The filter for R + μ·I, over 1 + μ (diagonal loading); and that for R with the directions of another added.
    Subspace loaded(double mu) const;
    Subspace with(const std::vector<Weighting>& more) const;
    // The rows of a matrix C with Cᴴ·C = R⁻¹.
    std::vector<Weighting> whitener(Index size) const;

    double gain = 1;        // the mean power of the snapshots over their floor
    bool protects = false;  // whether a direction was left alone, which must be learned again once its target is out

private:
    void invert(std::vector<Weighting> directions, double floor);

    std::vector<Weighting> directions_, vectors_;
};

}  // namespace gofdm::core::radar
