#include "channel/leakage.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "channel/repetition.hpp"
#include "error.hpp"
#include "loss.hpp"

namespace gofdm::core::channel {
namespace {

using Complex = std::complex<double>;

// The definition samples a symbol at four times the rate, and its spectrum at eighths of a subcarrier.
constexpr Index oversampling = 4, per_subcarrier = 8;
constexpr double guard = 0.1;
// Fft_size over the band's span, from which the samples cover both adjacent channels with a margin.
constexpr Index min_spans_written = 4;
// NR's channel bandwidths in MHz (TS 38.104 5.3), and the fractions of a channel that its resource blocks take.
constexpr double channels[] = {5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100, 200, 400, 800, 1600, 2000};
constexpr double min_fill = 0.75, usual_fill = 0.9, max_fill = 0.985;
constexpr Index nodes = Leakage::nodes;

// For NR, the ACLR is that of the exported samples, if their rate covers the adjacent channels. At another rate a
// symbol's edges move by a fraction of a sample, which changes an optimised ACLR by up to 3 dB.
Index body_samples(const Scenario& s, bool is_nr, Index span) {
    return s.fft_size * (is_nr && s.fft_size >= min_spans_written * span ? 1 : oversampling);
}

// The frequencies from `nearest` to `furthest` subcarriers beyond the band's last one on a side, in steps of `step`.
LeakageRegion region(Index samples, double prefix, Index span, int side, double nearest, double furthest, double step) {
    const double size = double(samples), edge = side > 0 ? double(span - 1) : 0;
    const double middle = std::log(nearest * furthest) / 2, half = std::max(std::log(furthest / nearest) / 2, 1e-9);
    // The Chebyshev moments of the sum over the frequencies. Scaling by the distance makes A and B nearly constant.
    double plain[nodes] = {};
    Complex mixed[nodes] = {};
    const double beat = 1 + prefix;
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

// By TS 38.211 5.3.1 the normal prefix is 9/128 of a body, and the first in every half millisecond is longer.
std::vector<double> longer_prefixes(const Scenario& s) {
    const double doublings = std::log2(s.subcarrier_spacing / 15e3), halves = s.subcarrier_spacing / 15e3;
    if (!s.symbol_times || doublings < 0 || std::abs(std::remainder(doublings, 1)) > 1e-6 ||
        s.cyclic_prefix != 9 * s.fft_size / 128)
        return {};
    std::vector<double> longer;
    for (const double time : *s.symbol_times) {
        const double within = std::fmod(time * s.subcarrier_spacing, 7.5 * halves),
                     number = (128 * within - 9 - halves) / 137;
        if (time < 0 || std::abs(std::remainder(number, 1)) > 1e-5) return {};
        longer.push_back(number < 0.5);
    }
    return longer;
}

double channel_spacing(double width) {
    for (const double channel : channels) {
        if (const double fill = width / (1e6 * channel); fill >= min_fill && fill <= max_fill) return 1e6 * channel;
    }
    return width / usual_fill;
}

Leakage::Leakage(const Scenario& s, bool longer, Index written)
    : prefix(double(s.cyclic_prefix) / double(s.fft_size) + longer * s.subcarrier_spacing / 15e3 / 128) {
    const bool is_nr = !longer_prefixes(s).empty();
    const Index span = Band(s).span;
    samples = body_samples(s, is_nr, span);
    if (!is_nr && double(written) > (3 + 2 * guard) * double(span) + 1) samples = written;
    for (Index i = 0; i < span; ++i) {
        end_phases.push_back(root_of_unity(i, 2 * samples));
        start_phases.push_back(end_phases.back() * rotation(-double(i) * prefix));
    }
    const double step = 1.0 / per_subcarrier, width = double(span);
    const double hertz = width * s.subcarrier_spacing, gap = is_nr ? channel_spacing(hertz) / hertz - 1 : guard;
    const double first = std::ceil((0.5 + gap * width) / step - 1e-9) * step;
    const double last = std::floor((0.5 + (1 + gap) * width) / step + 1e-9) * step;
    const double end = (double(samples) - width + 1) / 2, far_step = (end - last) / 256;
    for (const int side : {0, 1}) {
        adjacent[side] = region(samples, prefix, span, 1 - 2 * side, first, last, step);
        others[side] = region(samples, prefix, span, 1 - 2 * side, 0.5 + step, first - step / 2, step);
        others[2 + side] = region(samples, prefix, span, 1 - 2 * side, last + far_step / 2, end, far_step);
    }
}

double aclr_db(const Scenario& s, const Complex* grid, Index threads, std::vector<double> longer) {
    if (longer.empty()) longer = longer_prefixes(s);
    require(longer.empty() || Index(longer.size()) == s.symbols, "each symbol needs its share of longer prefixes");
    std::vector<Leakage> kinds{Leakage(s, false)};
    if (!longer.empty()) kinds.emplace_back(s, true);
    longer.resize(s.symbols);
    const Comb comb(s);
    const Index count = s.subcarriers, length = comb.length, points = convolution_points(length, 8 * length);
    threads = std::min(cpu::usable_threads(threads), s.groups);
    // A symbol's energy with its prefix is a weighted sum of the powers of a transform that is twice its length.
    const cpu::RowDft<double> dft(points, points, threads);
    std::vector<Complex> weights(kinds.size() * points);
    const auto by_kind = cpu::rows_of(weights.data(), points);
    for (std::size_t kind = 0; kind < kinds.size(); ++kind) {
        const Index size = kinds[kind].samples, prefix = std::llround(kinds[kind].prefix * double(size));
        for (Index d = 1 - length; d < length; ++d)
            by_kind(Index(kind))[wrap(d, points)] =
                tone_sum(-double(d * comb.step), -prefix, size, size) / double(points);
    }
    dft(0, Index(kinds.size()), by_kind, by_kind, points, false, 0);
    // The symbols' power spectra add, so each symbol of a repeated pulse is computed once, with the energy of all its
    // repeats.
    const Repetition repetition(s, comb, grid, s.groups, {});
    const Index symbols = repetition.symbols;
    std::vector<double> shares[] = {longer, longer};
    for (double& shorter : shares[0]) shorter = 1 - shorter;

    std::vector<std::vector<Complex>> scratch(threads, std::vector<Complex>(2 * count + dft.lanes() * points));
    std::vector<std::vector<Index>> places(threads, std::vector<Index>(count));
    std::vector<double> ratios(s.groups);
    cpu::parallel_for(s.groups, threads, [&](Index group, Index slot) {
        const Complex* values = grid + group * s.symbols * count;
        Complex *ends = scratch[slot].data(), *starts = ends + count;
        const auto rows = cpu::rows_of(starts + count, points);
        const auto share = [&](Index kind, Index k) { return repetition.energy(group, k, shares[kind]); };
        double largest = 0, inside = 0, sides[2] = {};
        for (Index i = 0; i < symbols * count; ++i)
            largest = std::max({largest, std::abs(values[i].real()), std::abs(values[i].imag())});
        for (Index k = 0; k < symbols; ++k) {
            const Index lane = k % dft.lanes();
            std::fill_n(rows(lane), points, 0.0);
            for (Index m = 0; m < count; ++m)
                rows(lane)[(places[slot][m] = comb.band.position(group, k, m)) / comb.step] =
                    values[k * count + m] / largest;
            for (Index kind = 0; kind < Index(kinds.size()); ++kind) {
                if (share(kind, k) == 0) continue;
                const Leakage& leakage = kinds[kind];
                for (Index m = 0; m < count; ++m) {
                    const Index i = places[slot][m];
                    ends[m] = times(values[k * count + m] / largest, leakage.end_phases[i]);
                    starts[m] = times(values[k * count + m] / largest, leakage.start_phases[i]);
                }
                for (const int side : {0, 1})
                    sides[side] +=
                        share(kind, k) * power_in(leakage.adjacent[side], places[slot].data(), ends, starts, count);
                for (const LeakageRegion& other : leakage.others)
                    inside -= share(kind, k) * power_in(other, places[slot].data(), ends, starts, count);
            }
            if (lane + 1 < dft.lanes() && k + 1 < symbols) continue;
            dft(0, lane + 1, rows, rows, points, false, slot);
            for (Index row = 0; row <= lane; ++row) {
                for (Index kind = 0; kind < Index(kinds.size()); ++kind) {
                    const double weight = share(kind, k - lane + row);
                    for (Index i = 0; weight > 0 && i < points; ++i)
                        inside += weight * by_kind(kind)[i].real() * power_of(rows(row)[i]);
                }
            }
        }
        ratios[group] = (inside - sides[0] - sides[1]) / std::max({sides[0], sides[1], 1e-30});
    });
    return decibels(*std::min_element(ratios.begin(), ratios.end()));
}

}  // namespace gofdm::core::channel
