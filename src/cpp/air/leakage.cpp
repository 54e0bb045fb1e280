#include "air/leakage.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "air/plain_map.hpp"
#include "loss.hpp"

namespace gofdm::core::air {
namespace {

using Complex = std::complex<double>;
using cpu::times;

// The definition samples a symbol at four times the rate, and its spectrum at eighths of a subcarrier.
constexpr Index rate = 4, per_subcarrier = 8;
constexpr double guard = 0.1;
constexpr Index nodes = Leakage::nodes;

// The frequencies from `nearest` to `furthest` subcarriers beyond the band's last one on a side, in steps of `step`.
LeakageRegion region(const Scenario& s, Index span, int side, double nearest, double furthest, double step) {
    const double size = double(rate * s.fft_size), edge = side > 0 ? double(span - 1) : 0;
    const double middle = std::log(nearest * furthest) / 2, half = std::max(std::log(furthest / nearest) / 2, 1e-9);
    // The Chebyshev moments of the sum over the frequencies. Scaling by the distance makes A and B nearly level.
    double plain[nodes] = {};
    Complex mixed[nodes] = {};
    const double beat = 1 + double(s.cyclic_prefix) / double(s.fft_size);
    const Complex turn = rotation(-beat * side * step);
    Complex wave =
        step * per_subcarrier > 1 ? 0 : rotation(-beat * (edge + side * nearest));  // coarse steps would alias it
    for (double distance = nearest; distance <= furthest; distance += step, wave = times(wave, turn)) {
        const double x = (std::log(distance) - middle) / half, weight = step / distance;
        for (double order = 0, before = x, now = 1; order < nodes; ++order) {
            plain[int(order)] += weight * now, mixed[int(order)] += weight * now * wave;
            before = std::exchange(now, 2 * x * now - before);
        }
    }
    LeakageRegion r{std::vector<double>(span * nodes), std::vector<double>(nodes), std::vector<Complex>(nodes)};
    for (Index node = 0; node < nodes; ++node) {
        const double angle = pi * (double(node) + 0.5) / nodes, distance = std::exp(middle + half * std::cos(angle));
        for (Index order = 0; order < nodes; ++order) {
            const double factor = (order == 0 ? 1.0 : 2.0) / nodes * std::cos(double(order) * angle) * distance;
            r.plain[node] += factor * plain[order], r.mixed[node] += factor * mixed[order];
        }
        for (Index i = 0; i < span; ++i)
            r.kernels[i * nodes + node] = 1 / (2 * size * std::sin(pi * (edge + side * distance - double(i)) / size));
    }
    return r;
}

double power_in(const LeakageRegion& r, const Index* positions, const Complex* ends, const Complex* starts,
                Index count) {
    double sums[4][nodes] = {};
    for (Index m = 0; m < count; ++m) {
        const double parts[] = {ends[m].real(), ends[m].imag(), starts[m].real(), starts[m].imag()},
                     *kernel = &r.kernels[positions[m] * nodes];
        for (int part = 0; part < 4; ++part) {
            for (Index node = 0; node < nodes; ++node) sums[part][node] += parts[part] * kernel[node];
        }
    }
    double power = 0;
    for (Index node = 0; node < nodes; ++node) {
        const Complex a{sums[0][node], sums[1][node]}, b{sums[2][node], sums[3][node]};
        power +=
            r.plain[node] * (std::norm(a) + std::norm(b)) - 2 * times(r.mixed[node], times(a, std::conj(b))).real();
    }
    return power;
}

}  // namespace

Leakage::Leakage(const Scenario& s) {
    const Index span = Band(s).span;
    for (Index i = 0; i < span; ++i) {
        end_phases.push_back(root_of_unity(i, 2 * rate * s.fft_size));
        start_phases.push_back(end_phases.back() * root_of_unity(i * s.cyclic_prefix, s.fft_size));
    }
    const double step = 1.0 / per_subcarrier, width = double(span);
    const double first = std::ceil((0.5 + guard * width) / step - 1e-9) * step;
    const double last = std::floor((0.5 + (1 + guard) * width) / step + 1e-9) * step;
    const double end = (double(rate * s.fft_size) - width + 1) / 2, far_step = (end - last) / 256;
    for (const int side : {0, 1}) {
        adjacent[side] = region(s, span, 1 - 2 * side, first, last, step);
        others[side] = region(s, span, 1 - 2 * side, 0.5 + step, first - step / 2, step);
        others[2 + side] = region(s, span, 1 - 2 * side, last + far_step / 2, end, far_step);
    }
}

double aclr_db(const Scenario& s, const Complex* grid, Index threads) {
    const Leakage leakage(s);
    const Comb comb(s);
    const Index count = s.subcarriers, length = comb.length, points = convolution_points(length, 8 * length);
    threads = std::min(cpu::usable_threads(threads), s.groups);
    // A symbol's energy with its prefix is a weighted sum of the powers of a transform that is twice its length.
    const cpu::RowDft<double> dft(points, points, threads);
    std::vector<Complex> weights(points);
    for (Index d = 1 - length; d < length; ++d) {
        weights[wrap(d, points)] =
            tone_sum(-double(d * comb.step), -rate * s.cyclic_prefix, rate * s.fft_size, rate * s.fft_size) /
            double(points);
    }
    dft(0, 1, cpu::rows_of(weights.data(), 0), cpu::rows_of(weights.data(), 0), points, false, 0);

    std::vector<std::vector<Complex>> scratch(threads, std::vector<Complex>(2 * count + dft.lanes() * points));
    std::vector<std::vector<Index>> places(threads, std::vector<Index>(count));
    std::vector<double> ratios(s.groups);
    cpu::parallel_for(s.groups, threads, [&](Index group, Index slot) {
        const Complex* values = grid + group * s.symbols * count;
        Complex *ends = scratch[slot].data(), *starts = ends + count;
        const auto rows = cpu::rows_of(starts + count, points);
        double largest = 0, inside = 0, sides[2] = {};
        for (Index i = 0; i < s.symbols * count; ++i)
            largest = std::max({largest, std::abs(values[i].real()), std::abs(values[i].imag())});
        for (Index k = 0; k < s.symbols; ++k) {
            const Index lane = k % dft.lanes();
            std::fill_n(rows(lane), points, 0.0);
            for (Index m = 0; m < count; ++m) {
                const Index i = places[slot][m] = comb.band.position(group, k, m);
                const Complex value = rows(lane)[i / comb.step] = values[k * count + m] / largest;
                ends[m] = times(value, leakage.end_phases[i]), starts[m] = times(value, leakage.start_phases[i]);
            }
            for (const int side : {0, 1})
                sides[side] += power_in(leakage.adjacent[side], places[slot].data(), ends, starts, count);
            for (const LeakageRegion& other : leakage.others)
                inside -= power_in(other, places[slot].data(), ends, starts, count);
            if (lane + 1 < dft.lanes() && k + 1 < s.symbols) continue;
            dft(0, lane + 1, rows, rows, points, false, slot);
            for (Index i = 0; i < (lane + 1) * points; ++i)
                inside += weights[i % points].real() * std::norm(rows(0)[i]);
        }
        ratios[group] = (inside - sides[0] - sides[1]) / std::max({sides[0], sides[1], 1e-30});
    });
    return decibels(*std::min_element(ratios.begin(), ratios.end()));
}

}  // namespace gofdm::core::air
