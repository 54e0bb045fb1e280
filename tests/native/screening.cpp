// The bounds that let a search for the maximum skip cells, against direct sums of the rows that strain them most.
#include <algorithm>
#include <random>

#include "cpu/screen.hpp"
#include "harness.hpp"
#include "scenario.hpp"

using namespace gofdm::core;

namespace {

using Values = std::vector<std::complex<double>>;

std::vector<double> powers_of(const Values& band, Index points) {
    std::vector<double> powers;
    for (Index delay = 0; delay < points; ++delay) {
        std::complex<double> sum;
        for (Index i = 0; i < Index(band.size()); ++i) {
            if (band[i] != 0.0) sum += band[i] * root_of_unity(i * delay, points);
        }
        powers.push_back(std::norm(sum));
    }
    return powers;
}

// The two edges of the band give the sharpest peak, and the other tones each frequency that the taps must pass.
Values row(Index span, Index trial, std::mt19937& random) {
    std::uniform_real_distribution<double> angle(0, 2 * pi);
    Values band(span);
    band[0] = 1;
    band[trial % 2 == 0 ? span - 1 : trial / 2 % span] += std::polar(1.0, angle(random));
    for (Index i = 0; trial % 5 == 4 && i < 4; ++i) band[random() % span] += std::polar(0.7, angle(random));
    return band;
}

void test_bounds(Index span, Index points, bool interpolates) {
    context = "span " + std::to_string(span) + ", points " + std::to_string(points);
    const cpu::Transform<double> transform(span, points);
    const cpu::Screen<double> screen(transform);
    const cpu::Screening<double>& s = screen.tables();
    const Index size = transform.tables().size, half = points / 2;
    CHECK((s.error > 0) == interpolates);
    std::mt19937 random(1);
    double most_missed = 0, most_used = 0;
    for (Index trial = 0; trial < 60; ++trial) {
        const std::vector<double> powers = powers_of(row(span, trial, random), points);
        const auto at = [&](Index cell) { return powers[transform.order()[cell]]; };
        const double peak = *std::max_element(powers.begin(), powers.end());
        double seen = 0, half_peak = 0;
        for (Index cell = 0; cell < points; ++cell) {
            seen = std::max(seen, at(cell));
            if (cell < half) half_peak = seen;
            const double bound = (cell + 1) % size == 0 ? s.bounds[cell / size] : 0;
            if (bound > 0) most_used = std::max(most_used, peak / (seen * bound));
        }
        for (Index i = 0; interpolates && i < half + 5; ++i) {
            double middle = 0;
            for (int tap = 0; tap < 3; ++tap) {
                middle += s.taps[tap] * (at(s.cells[i + 2 - tap]) + at(s.cells[i + 3 + tap]));
            }
            most_missed = std::max(most_missed, (powers[(2 * i + 5) % points] - middle) / half_peak);
        }
    }
    CHECK(most_used <= 1);
    CHECK(most_missed <= s.error);
    CHECK(s.error <= 1e-4 + 6 * most_missed + 1e-9);  // a loose bound would be sound, and slow
}

}  // namespace

int main() {
    test_bounds(26, 256, true);
    test_bounds(26, 192, true);
    test_bounds(16, 96, true);
    test_bounds(7, 140, true);
    test_bounds(5, 130, true);
    test_bounds(1, 16, true);
    test_bounds(26, 128, false);
    test_bounds(9, 135, false);
    return summary();
}
