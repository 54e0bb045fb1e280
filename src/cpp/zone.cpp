#include "zone.hpp"

#include <algorithm>
#include <cmath>

#include "scenario.hpp"

namespace gofdm::core {
namespace {

// The kernel's error falls as exp(−π·width·√(1 − 1/oversampling)). These exponents put it at the rounding error of a
// transform: about 3e-7 of the row's norm in single precision, and 1e-15 in double.
double wanted_decay(Precision precision) { return precision == Precision::float32 ? 16.5 : 37; }

// With less oversampling, the deconvolution taper amplifies the band's edges so much that the nodes no longer give a
// useful bound on the maximum.
constexpr double min_oversampling = 2.4;

// The modified Bessel function I0, by its series.
double bessel_i0(double x) {
    double sum = 1, term = 1;
    for (int n = 1; term > 1e-18 * sum; ++n) sum += term *= x * x / (4.0 * n * n);
    return sum;
}

// Where a delay lies among the DFT's bins.
double place(const ZoneSizes& z, Index delay) { return double(delay * z.points) / double(z.period); }

Index first_tap(const ZoneSizes& z, Index delay) { return Index(std::ceil(place(z, delay) - double(z.width) / 2)); }

}  // namespace

bool is_smooth(Index size) {
    for (const Index prime : {2, 3, 5, 7}) {
        while (size % prime == 0) size /= prime;
    }
    return size == 1;
}

double transform_cost(Index span, Index points) {
    constexpr double per_level = 2.75;  // a radix-4 butterfly takes 22 instructions for 4 points and 2 levels
    if (is_smooth(points)) return per_level * double(points) * std::log2(1.25 * double(span) + 1);
    return 2 * per_level * double(span + points) * (std::log2(double(span + points)) + 2);  // a chirp convolution
}

double zone_cost(const ZoneSizes& z) {
    return transform_cost(z.span, z.points) + 2 * double(z.span) + 10 * double(z.nodes) +
           3 * double(z.cells() * z.width);
}

std::optional<ZoneSizes> zone_sizes(Index span, Index period, Index reach, Precision precision, Shortcut choice) {
    std::optional<ZoneSizes> best;
    if (choice == Shortcut::never) return best;
    // Besides the transform, each cell of the whole period would cost its power and its weight.
    constexpr double per_cell = 10;
    double lowest = choice == Shortcut::always ? HUGE_VAL : transform_cost(span, period) + per_cell * double(period);
    const auto consider = [&](Index points, Index width) {
        ZoneSizes z{span, period, reach, points, width, 0, 0};
        z.first_node = first_tap(z, -reach);
        z.nodes = first_tap(z, reach) + width - z.first_node;
        const double cost = zone_cost(z) + per_cell * double(z.cells());
        if (z.nodes <= points && cost < lowest) lowest = cost, best = z;
    };
    if (period % 32 == 0 && is_smooth(period)) consider(period, 1);  // the kernels need two passes of radix 4
    for (Index power = 16; power <= std::max<Index>(4 * span, 64); power *= 2) {
        for (const Index points : {2 * power, 3 * power}) {
            const double oversampling = double(points) / double(span);
            if (oversampling < min_oversampling) continue;
            consider(points, Index(std::ceil(wanted_decay(precision) / (pi * std::sqrt(1 - 1 / oversampling)))));
        }
    }
    return best;
}

ZoneTables::ZoneTables(const ZoneSizes& z) {
    const double width = double(z.width), beta = pi * width * (1 - double(z.span) / double(2 * z.points));
    const double top = bessel_i0(beta);
    for (Index i = 0; i < z.span; ++i) {  // the inverse of the kernel's Fourier transform
        const double angle = pi * width * double(2 * i - (z.span - 1)) / double(2 * z.points);
        const double root = std::sqrt(beta * beta - angle * angle);
        tapers.push_back(z.width == 1 ? 1 : top * root / (width * std::sinh(root)));
    }
    for (Index delay = -z.reach; delay <= z.reach; ++delay) {
        const Index first = first_tap(z, delay);
        starts.push_back(first - z.first_node);
        for (Index node = first; node < first + z.width; ++node) {
            const double x = 2 * double(delay * z.points - node * z.period) / (width * double(z.period));
            taps.push_back(bessel_i0(beta * std::sqrt(std::max(1 - x * x, 0.0))) / top);
        }
    }
    for (Index node = z.first_node; node < z.first_node + z.nodes; ++node) {
        ramps.push_back(root_of_unity(-(z.span - 1) * node, 2 * z.points));
    }
}

}  // namespace gofdm::core
