// Small fits and statistics that several stages share.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "types.hpp"

namespace gofdm::core::radar {

constexpr double significance_sigmas = 5;  // standard deviations

inline double median(std::vector<double> values) {
    if (values.empty()) return 0;
    std::nth_element(values.begin(), values.begin() + Index(values.size() / 2), values.end());
    return values[values.size() / 2];
}

// The top of the parabola through three logarithms: its place, and its rise as a ratio.
inline std::pair<double, double> vertex(double before, double here, double after) {
    if (!(before > 0 && after > 0)) return {0, 1};
    const double fall_before = std::log(here / before), fall_after = std::log(here / after),
                 bend = fall_before + fall_after;
    if (!(bend > 0)) return {0, 1};
    const double place = (fall_before - fall_after) / (2 * bend);
    return {place, std::exp(std::min(place * place * bend / 2, 0.5))};
}

// The least-squares line through two runs of points, with a step between them. The variances are for unit noise.
struct Line {
    double start = 0, slope = 0, step = 0, error = 0, slope_variance = HUGE_VAL, step_variance = HUGE_VAL;
};

struct LineSums {
    double n = 0, x = 0, y = 0, xx = 0, xy = 0, yy = 0;

    void add(double at, double value, double sign = 1) {
        n += sign, x += sign * at, y += sign * value, xx += sign * at * at, xy += sign * at * value,
            yy += sign * value * value;
    }
};

inline Line line_of(const LineSums& before, const LineSums& after) {
    double xx = 0, xy = 0, yy = 0;
    for (const LineSums& s : {before, after}) {
        if (s.n > 0) xx += s.xx - s.x * s.x / s.n, xy += s.xy - s.x * s.y / s.n, yy += s.yy - s.y * s.y / s.n;
    }
    Line line;
    if (xx > 1e-9) line.slope = xy / xx, line.slope_variance = 1 / xx;
    line.start = (before.y - line.slope * before.x) / before.n, line.error = std::max(yy - line.slope * xy, 0.0);
    if (after.n == 0) return line;
    line.step = (after.y - line.slope * after.x) / after.n - line.start;
    line.step_variance =
        1 / before.n + 1 / after.n + std::pow(after.x / after.n - before.x / before.n, 2) * line.slope_variance;
    return line;
}

}  // namespace gofdm::core::radar
