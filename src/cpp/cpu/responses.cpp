#include "cpu/responses.hpp"

#include <algorithm>
#include <cmath>

#include "cpu/spectrum.hpp"

namespace gofdm::core::cpu {
namespace {

using Complex = std::complex<double>;

// The transforms of `count` filters. fill(filter, bins, taps) writes a tap for each distance between two slots, the
// first of which is that many bins.
template <class Fill>
std::vector<Complex> transformed_taps(const Route& route, Index count, const Fill& fill) {
    const Index points = route.shift_points, first = 1 - route.length;
    std::vector<Complex> taps(2 * route.length - 1), result(count * points);
    for_each_spectrum(
        count, points, points,
        [&](Index filter, Complex* row) {
            fill(filter, first * route.step, taps);
            for (Index d = first; d < route.length; ++d) row[wrap(d, points)] = taps[d - first] / double(points);
        },
        [&](Index filter, Complex* row) { std::copy_n(row, points, &result[filter * points]); });
    return result;
}

}  // namespace

std::vector<std::complex<double>> frequency_responses(const Scenario& s, const Route& route, const PairTables& pairs) {
    const Index n = s.fft_size;
    std::vector<std::complex<double>> terms;
    for (const Response& response : pairs.responses) {
        for (Index i = 0; response.term >= 0 && i < n; ++i)
            terms.push_back(chebyshev_term(s, response.term, i) / double(n));
    }
    if (!terms.empty()) terms = spectra(terms, n, n);
    return transformed_taps(route, Index(pairs.responses.size()), [&](Index number, Index bins, auto& taps) {
        const Response& r = pairs.responses[number];
        const double shift = std::fmod(r.shift / s.subcarrier_spacing, double(n)) - double(bins + r.offset);
        if (r.term < 0) return tone_sums(shift, -double(route.step), Index(taps.size()), -r.delay, n, n, taps.data());
        for (Complex& tap : taps) tap = terms[r.term * n + wrap(bins, n)], bins += route.step;
    });
}

std::vector<double> edge_weights(const Scenario& s, const Route& route, const PairTables& pairs) {
    std::vector<Complex> sums(2 * route.length - 1);
    const auto fill = [&](Index shape, Index bins, std::vector<Complex>& taps) {
        std::fill(taps.begin(), taps.end(), 0.0);
        for (const Piece& p : pairs.shapes[shape]) {
            tone_sums(-double(bins), -double(route.step), Index(sums.size()), double(p.first), p.last - p.first,
                      s.fft_size, sums.data());
            for (std::size_t i = 0; i < taps.size(); ++i) taps[i] += p.weight * sums[i];
        }
    };
    std::vector<double> weights;
    for (const auto value : transformed_taps(route, Index(pairs.shapes.size()), fill)) weights.push_back(value.real());
    return weights;
}

}  // namespace gofdm::core::cpu
