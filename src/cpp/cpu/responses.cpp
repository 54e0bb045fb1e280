#include "cpu/responses.hpp"

#include <cmath>

#include "cpu/spectrum.hpp"

namespace gofdm::core::cpu {
namespace {

// The transforms of `count` filters, each with tap(filter, distance in bins) between two slots.
template <class Tap>
std::vector<std::complex<double>> transformed_taps(const Route& route, Index count, const Tap& tap) {
    const Index points = route.shift_points;
    std::vector<std::complex<double>> taps(count * points);
    for (Index filter = 0; filter < count; ++filter) {
        for (Index d = 1 - route.length; d < route.length; ++d) {
            taps[filter * points + wrap(d, points)] = tap(filter, d * route.step) / double(points);
        }
    }
    return spectra(taps, points, points);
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
    return transformed_taps(route, Index(pairs.responses.size()), [&](Index number, Index bins) {
        const Response& r = pairs.responses[number];
        if (r.term >= 0) return terms[r.term * n + wrap(bins, n)];
        const double shift = std::fmod(r.shift / s.subcarrier_spacing, double(n));
        return tone_sum(shift - double(bins + r.offset), -Index(r.delay), n - Index(r.delay), n);
    });
}

std::vector<double> edge_weights(const Scenario& s, const Route& route, const PairTables& pairs) {
    const auto tap = [&](Index shape, Index bins) {
        std::complex<double> sum;
        for (const Piece& p : pairs.shapes[shape])
            sum += p.weight * tone_sum(-double(bins), p.first, p.last, s.fft_size);
        return sum;
    };
    std::vector<double> weights;
    for (const auto value : transformed_taps(route, Index(pairs.shapes.size()), tap)) weights.push_back(value.real());
    return weights;
}

}  // namespace gofdm::core::cpu
