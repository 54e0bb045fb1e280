#include "cpu/screen.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "cpu/spectrum.hpp"

namespace gofdm::core::cpu {
namespace {

using Taps = std::array<double, 3>;

// Midpoint taps for frequencies up to `highest` radians a step. With y = cos(ω/2) their response is y·q(y²), so q is
// the parabola that equals 1/y at three Chebyshev nodes.
Taps midpoint_taps(double highest) {
    const double lowest_square = std::pow(std::cos(std::max(highest, 0.3) / 2), 2);
    Taps z{}, q{};
    for (int i = 0; i < 3; ++i) z[i] = (1 + lowest_square + (1 - lowest_square) * std::cos(pi * (i + 0.5) / 3)) / 2;
    for (int i = 0; i < 3; ++i) {
        const double a = z[(i + 1) % 3], b = z[(i + 2) % 3], weight = 1 / (std::sqrt(z[i]) * (z[i] - a) * (z[i] - b));
        q[0] += weight * a * b, q[1] -= weight * (a + b), q[2] += weight;
    }
    return {q[0] / 2 + 3 * q[1] / 8 + 10 * q[2] / 32, q[1] / 8 + 5 * q[2] / 32, q[2] / 32};
}

// A bound on how far a power of this degree can exceed its interpolated value, as a fraction of its peak. The
// interpolation error is a weighted sum of the power at any 2·degree + 1 or more evenly spaced points, and each of
// those lies between 0 and the peak. The weights are the DFT of the taps' error in frequency response.
double midpoint_error(const Taps& taps, Index degree, double step) {
    Index points = 2 * degree + 1;
    while (!is_smooth(points)) ++points;
    std::vector<std::complex<double>> missed(points);
    for (Index i = 0; i < points; ++i) {
        const double frequency = step * double(std::min({i, points - i, degree}));
        missed[i] = 1;
        for (int tap = 0; tap < 3; ++tap) missed[i] -= 2 * taps[tap] * std::cos((tap + 0.5) * frequency);
    }
    double sum = 0;
    for (const auto weight : spectra(missed, points, points)) sum += std::max(weight.real(), 0.0);
    return sum / double(points);
}

template <class T>
double largest_tap_sum(const ZoneTransform<T>& zone, Index cells) {
    double largest = 0;
    for (const T* taps = zone.taps; taps < zone.taps + cells * zone.width; taps += zone.width) {
        largest = std::max(largest, std::accumulate(taps, taps + zone.width, 0.0));  // which are all positive
    }
    return largest;
}

}  // namespace

template <class T>
Screen<T>::Screen(const Transform<T>& transform) : bounds_(transform.tables().cosets) {
    const TransformTables<T>& t = transform.tables();
    tables_.bounds = bounds_.data();
    if (t.zone) {
        bounds_[0] = T(1.001 * std::pow(largest_tap_sum(*t.zone, t.size), 2));
        return;
    }
    // A trigonometric polynomial of degree d stays above peak·cos(d·δ) within δ of its peak (Riesz's lemma), and a
    // grid of n points comes within π/n. The factor 1.001 covers rounding.
    for (const Index cosets : transform.uniform_grids()) {
        const double drop = std::cos(pi * double(t.span - 1) / double(2 * cosets * t.size));
        if (drop > 0.1) bounds_[cosets - 1] = T(1.001 / (drop * drop));
    }

    // Above two radians a step the interpolation errs by several percent, and is not worth its time.
    const double step = 4 * pi / double(t.points), highest = step * double(t.span - 1);
    if (t.points < 16 || highest > 2 || t.cosets % 2 != 0) return;
    const Taps taps = midpoint_taps(highest);
    const Index half = t.points / 2;
    cells_.resize(half);
    for (Index cell = 0; cell < half; ++cell) cells_[transform.order()[cell] / 2] = std::int32_t(cell);
    for (Index i = 0; i < 10; ++i) cells_.push_back(cells_[i]);
    const double error = midpoint_error(taps, t.span - 1, step) * bounds_[t.cosets / 2 - 1];
    tables_ = {bounds_.data(), T(error + 1e-4), {T(taps[0]), T(taps[1]), T(taps[2])}, cells_.data()};
}

template class Screen<float>;
template class Screen<double>;

}  // namespace gofdm::core::cpu
