#include "radar/cfar.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

#include "cpu/rows.hpp"
#include "error.hpp"
#include "radar/line_fit.hpp"
#include "sorting.hpp"

namespace gofdm::core::radar {
namespace {

constexpr Index min_training = 6;      // with fewer, the threshold is more than 8 dB above that for known noise
constexpr Index enough_in_a_row = 12;  // a zone with fewer also trains on other velocities

// The nearest training cell, in samples.
double first_step(double cell, double independent, const CfarSettings& s) {
    return std::max(double(s.guard_cells + 1) * cell, independent);
}

}  // namespace

Index Cfar::least_columns(double cell, double independent, const CfarSettings& s) {
    return Index(std::ceil(2 * first_step(cell, independent, s) + double(min_training - 1) * independent)) + 1;
}

Cfar::Cfar(const Axis& rows, const Axis& columns, Index tested, const CfarSettings& s)
    : rows_(rows), columns_(columns), tested_(tested), rate_(s.false_alarm_rate) {
    require(s.false_alarm_rate > 0 && s.false_alarm_rate < 1, "false_alarm_rate must be between 0 and 1, not ",
            s.false_alarm_rate);
    require(s.training_cells >= 1 && s.guard_cells >= 0,
            "training_cells must be at least 1, and guard_cells at least 0");
    choose_training(s);
    threshold_ = threshold(0, 0);
}

// Each cell trains on the nearest independent cells of its row, which near an end of the zone lie to one side.
void Cfar::choose_training(const CfarSettings& s) {
    const double first = first_step(columns_.cell, columns_.independent, s),
                 width = double(columns_.count - !columns_.cyclic);
    const double room = std::floor((width - 2 * first) / columns_.independent + 1e-9) + 1;
    require(room >= 1, "the map has too few range cells for guard_cells=", s.guard_cells, " and any training cells");
    along_ = Index(std::min(2 * double(s.training_cells), room));
    const Index wanted = along_ < std::min(enough_in_a_row, 2 * s.training_cells) ? 2 * s.training_cells / along_ : 1;
    across_ = std::clamp<Index>(Index(double(rows_.count) / rows_.independent) - 1, 1, wanted * s.training_rows);
    for (Index column = 0; column < tested_; ++column) {
        for (Index step = 0, found = 0; found < along_; ++step) {
            const Index away = std::llround(first + double(step / 2) * columns_.independent) * (step % 2 ? -1 : 1),
                        at = column + away;
            if (columns_.cyclic || (at >= 0 && at < columns_.count))
                training_.push_back(std::int32_t((at + columns_.count) % columns_.count)), ++found;
        }
    }
    rank_ = std::max<Index>(3 * along_ * across_ / 4, 1);
    for (Index i = 0; i < rank_; ++i) expected_ += 1 / double(along_ * across_ - i);
}

double Cfar::threshold(double c, double s) const {
    if (c == 0 && threshold_ > 0) return threshold_;
    const double extent = double(tested_ - !(columns_.cyclic && tested_ == columns_.count)),
                 height = double(rows_.count - 1);
    const double a = columns_.roughness * extent, b = rows_.roughness * height;
    const double wanted = rate_ * std::max(extent / columns_.cell, 1.0) * std::max(height / rows_.cell, 1.0);
    // The distribution of the order statistic, at logarithmic steps of its value.
    const double n = double(along_ * across_), k = double(rank_), step = 0.4 / std::sqrt(k);
    std::vector<std::pair<double, double>> law;
    double total = 0;
    for (double x = std::log(expected_) + 3; x > std::log(expected_) - 2 + (std::log(rate_) - 15) / k; x -= step) {
        const double z = std::exp(x), level = (k - 1) * std::log(-std::expm1(-z) / -std::expm1(-expected_)) -
                                              (n - k + 1) * (z - expected_) + x;
        total += law.emplace_back(z, std::exp(level)).second;
    }
    double low = 0, high = 700 / k + 20;
    for (int round = 0; round < 30; ++round) {
        const double middle = (low + high) / 2, factor = std::exp(middle) / expected_;
        double peaks = 0;
        for (const auto& [z, weight] : law) {
            const double u = std::max(z * factor, 1.0);  // below that there are no more peaks
            // The peaks for each unit of length, area and volume. A row of beams is a ring, and so has no ends.
            const double root = std::sqrt(u / pi), area = (2 * u - 1) / (2 * pi),
                         volume = root * std::max(2 * u - 3, 0.0) / (2 * pi);
            const double flat = 1 + (a + b) * root + a * b * area, ring = c * (root + (a + b) * area + a * b * volume);
            const double fourth = std::max(4 * u * (u - 3) + 3, 0.0) / (4 * pi * pi);
            const double plane = s * (area + (a + b) * volume + a * b * fourth);
            if (u < 700) peaks += weight * std::exp(-u) * std::max({flat, ring, plane});
        }
        (peaks / total > wanted ? low : high) = middle;
    }
    return std::exp(high);
}

template <class Body>
void Cfar::for_training(Index row, Index column, const Body& body) const {
    for (Index other = 0; other < across_; ++other) {
        const Index first = (row + other * rows_.count / across_) % rows_.count * columns_.count;
        for (Index i = column * along_; i < (column + 1) * along_; ++i) body(first + training_[i]);
    }
}

double Cfar::noise(const float* powers, Index row, Index column) const {
    return noise([powers](Index cell) { return double(powers[cell]); }, row, column);
}

double Cfar::noise(const std::function<double(Index)>& power, Index row, Index column) const {
    std::vector<float> values;
    values.reserve(along_ * across_);
    for_training(row, column, [&](Index at) { values.push_back(float(power(at))); });
    std::nth_element(values.begin(), values.begin() + rank_ - 1, values.end());
    return std::max(values[rank_ - 1] / expected_, 1e-36);
}

// The columns of a row that can hold a peak: both ends, and those that are above their four nearest neighbours.
// They are picked without branches, since a processor cannot predict those in noise.
template <class Body>
void Cfar::for_crests(const float* powers, Index row, const Body& body) const {
    constexpr Index run = 256;  // columns whose marks are kept on the stack
    // Where there is no row before or after this one, its own left or right neighbours are compared once more.
    const float *line = powers + row * columns_.count, *before = row > 0 ? line - columns_.count : nullptr,
                *after = row + 1 < rows_.count ? line + columns_.count : nullptr;
    body(0);
    for (Index first = 1; first < tested_ - 1; first += run) {
        const Index count = std::min(run, tested_ - 1 - first);
        const float *own = line + first, *above = before ? before + first : own - 1,
                    *below = after ? after + first : own + 1;
        std::int32_t marks[run], places[run];
        for (Index i = 0; i < count; ++i)
            marks[i] = int(own[i] > std::max(own[i - 1], above[i])) & int(own[i] >= std::max(own[i + 1], below[i]));
        Index found = 0;
        for (Index i = 0; i < count; ++i) places[found] = std::int32_t(i), found += marks[i];
        for (Index i = 0; i < found; ++i) body(first + places[i]);
    }
    if (tested_ > 1) body(tested_ - 1);
}

// Whether a cell is above all its neighbours. If so, it also finds the top between them.
bool Cfar::find_top(const float* powers, MapPeak& peak) const {
    const auto at = [&](Index row, Index column) {
        if (columns_.cyclic) column = (column + columns_.count) % columns_.count;
        return row < 0 || row >= rows_.count || column < 0 || column >= (columns_.cyclic ? columns_.count : tested_)
                   ? 0
                   : powers[row * columns_.count + column];
    };
    const Index row = peak.row, column = peak.column;
    const float own = at(row, column);
    for (const Index side : {0, -1, 1}) {
        if (!(own > at(row - 1, column + side) && own >= at(row + 1, column + side))) return false;
    }
    if (!(own > at(row, column - 1) && own >= at(row, column + 1))) return false;
    const auto [down, by_rows] = vertex(at(row - 1, column), own, at(row + 1, column));
    const auto [right, by_columns] = vertex(at(row, column - 1), own, at(row, column + 1));
    peak.between_rows = down, peak.between_columns = right, peak.power = own * by_rows * by_columns;
    return true;
}

std::vector<MapPeak> Cfar::peaks(const float* powers, double least, bool strongest, Index threads, float lowest) const {
    constexpr double max_rise = 1.6;  // from a cell to its top, on a map with two samples to a resolution cell
    std::vector<std::vector<MapPeak>> by_row(rows_.count);
    std::vector<MapPeak> tops(rows_.count);
    const auto search = [&](Index row) {
        std::vector<MapPeak>& found = by_row[row];
        MapPeak top{};
        const float* line = powers + row * columns_.count;
        if (lowest > 0 && std::none_of(line, line + tested_, [&](float power) { return power >= lowest; })) return;
        for_crests(powers, row, [&](Index column) {
            if (line[column] > top.power) top = {row, column, 0, 0, line[column], 0};
            if (line[column] < lowest) return;
            // Counting the training cells that are too strong rejects most peaks, and is faster than ranking them.
            const auto bar = float(max_rise * line[column] * expected_ / least);
            Index spare = along_ * across_ - rank_;
            for_training(row, column, [&](Index at) { spare -= powers[at] > bar; });
            MapPeak peak{row, column, 0, 0, 0, 0};
            if (spare < 0 || !find_top(powers, peak)) return;
            if ((peak.ratio = peak.power / noise(powers, row, column)) > least) found.push_back(peak);
        });
        tops[row] = top;
    };
    std::atomic<bool> exhausted{false};
    cpu::parallel_for(rows_.count, threads, [&](Index row, Index) {
        try {
            search(row);
        } catch (const std::bad_alloc&) {
            exhausted = true;
        }
    });
    if (exhausted) throw std::bad_alloc();
    std::vector<MapPeak> found;
    for (const auto& each : by_row) found.insert(found.end(), each.begin(), each.end());
    MapPeak top = *std::max_element(tops.begin(), tops.end(),
                                    [](const MapPeak& a, const MapPeak& b) { return a.power < b.power; });
    const auto is_top = [&](const MapPeak& peak) { return peak.row == top.row && peak.column == top.column; };
    if (strongest && top.power > 0 && std::none_of(found.begin(), found.end(), is_top) && find_top(powers, top)) {
        top.ratio = top.power / noise(powers, top.row, top.column);
        found.push_back(top);
    }
    sort_stably(found.begin(), found.end(), [](const MapPeak& a, const MapPeak& b) { return a.power > b.power; });
    return found;
}

}  // namespace gofdm::core::radar
