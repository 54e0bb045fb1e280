#include "route.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "error.hpp"

namespace gofdm::core {
namespace {

// Beyond this the Doppler shift is several subcarriers, where the series is longer than any useful list of bins.
constexpr Index max_terms = 48;

// Half the time from a symbol's first sample to its last.
double half_symbol(const Scenario& s) {
    return double(s.fft_size - 1) / (2 * double(s.fft_size) * s.subcarrier_spacing);
}

Index checked_points(Index points, const Scenario& s, Index span) {
    if (points == 0) return s.fft_size;
    require(points >= span && points <= s.fft_size, "a coarse grid needs between ", span, " and ", s.fft_size,
            " points, not ", points);
    return points;
}

Index existing_groups(const Scenario& s, const PlanOptions& options) {
    return Index(options.existing.size()) / (s.symbols * s.subcarriers);
}

// The cross-AF's rows in one Doppler bin.
double cross_pairs(double own, double existing, Pairing pairing, bool filters) {
    const double ordered = (filters && pairing != Pairing::existing ? 1 : 2) * own * existing +
                           (pairing == Pairing::existing ? 0 : own * (own - 1));
    return pairing == Pairing::half ? ordered / 2 : ordered;
}

}  // namespace

Index convolution_points(Index length, Index period) {
    Index block = 1;
    while (block < length) block *= 2;
    Index points = 2 * block;
    if (block >= 4 && 3 * block / 2 >= 2 * length - 1) points = 3 * block / 2;
    return period < points && is_smooth(period) ? period : points;
}

Index comb_step(const Scenario& s, const Band& band) {
    if (!s.subcarrier_indices) return s.subcarriers > 1 ? 1 : s.fft_size;
    Index step = 0, latest = -1;
    for (Index row = 0; row < s.index_groups * s.index_rows; ++row) {
        const Index group = row / s.index_rows, k = row % s.index_rows;
        if (band.pattern(group, k) <= latest) continue;
        latest = band.pattern(group, k);
        for (Index m = 1; m < s.subcarriers && step != 1; ++m) {
            if (const Index apart = band.position(group, k, m) - band.position(group, k, m - 1); apart != step)
                step = std::gcd(step, apart);
        }
    }
    return step == 0 ? s.fft_size : step;
}

// With links, an arrival can be moved to another comb offset, so groups on different offsets still share their slots.
// The periodic AF cannot do that.
void Route::choose_comb(const Scenario& s) {
    step = std::gcd(comb_step(s, band), s.fft_size);
    const bool movable = linked && band.span + step <= s.fft_size;
    const auto apart = [&](Index group, Index k) { return band.position(group, k, 0) - band.position(0, k, 0); };
    for (Index group = 1; group < s.index_groups; ++group) {
        for (Index k = 0; k < s.index_rows; ++k)
            step = std::gcd(step, apart(group, k) - (movable ? apart(group, 0) : 0));
    }
    for (Index group = 0; s.index_groups > 1 && group < senders; ++group)
        bases.push_back(-wrap(-apart(group, 0), step));
    stride = step;
    for (Index k = 0; k < s.index_rows; ++k) stride = std::gcd(stride, band.position(0, k, 0));
}

void Route::choose_cells(const Scenario& s, const PlanOptions& options) {
    auto_cells.reach = cross_cells.reach = linked ? 0 : last_delay(s);
    for (const LinkView& view : link_views) {
        Index& reach = (view.is_echo() ? auto_cells : cross_cells).reach;
        reach = std::min(std::max({reach, -view.first, view.last}), s.fft_size / 2);
    }
    // Rows without their empty bins repeat every N/stride delays, so no repeat may lie in the zone.
    if (2 * std::max(auto_cells.reach, cross_cells.reach) + 1 > s.fft_size / stride) stride = 1;
    row_span = (band.span - 1 - (bases.empty() ? 0 : *std::min_element(bases.begin(), bases.end()))) / stride + 1;

    const Index coarse = checked_points(options.sampling.cross_points, s, band.span);
    require(!(linked || limits_delay(s)) || !staggers(options.sampling.pairing),
            "max_delay and links cannot have a staggered delay grid");
    for (RowCells* cells : {&auto_cells, &cross_cells}) {
        const bool whole = cells->reach == s.fft_size / 2;
        cells->points = cells == &auto_cells ? s.fft_size / stride : std::max(coarse / stride, row_span);
        cells->per_sample = double(cells->points * stride) / double(s.fft_size);
        cells->reach = cells->covering(cells->reach);
        if (!whole)
            cells->zone = zone_sizes(row_span, cells->points, cells->reach, options.precision, options.prune_delays);
    }
}

void Route::choose_copies(const Scenario& s, const PlanOptions& options) {
    if (linked) {
        split = true, copies = 1, bins = link_doppler_bins(s, options.sampling), auto_rows = cross_rows = 0;
        for (const LinkView& view : link_views) (view.is_echo() ? auto_rows : cross_rows) += double(bins);
        arrival_count = double(link_views.size());
        return;
    }
    bins = s.doppler_bins, auto_rows = double(s.groups) * double(bins);
    cross_rows = cross_pairs(double(s.groups), double(senders - s.groups), options.sampling.pairing, has_filters()) *
                 double(bins);
    copies = series_terms(2 * pi * top_doppler(s) * half_symbol(s),
                          options.precision == Precision::float32 ? 3e-7 : 1e-15, max_terms);
    split = copies > 0 && options.split_doppler != Shortcut::never &&
            (options.split_doppler == Shortcut::always || cost(s, options, true) < cost(s, options, false));
    if (!split) step = stride, copies = bins;
    arrival_count = double(copies) * double(senders);
}

// The estimated cost in multiply-adds. Memory traffic is counted as an equivalent number of them.
double Route::cost(const Scenario& s, const PlanOptions& options, bool splitting) const {
    constexpr double per_copied_slot = 24, per_mixed_row_value = 12, per_product = 5, per_mixed_term = 2.3;
    const Index gap = splitting ? step : stride, slots = (band.span - 1) / gap + 1;
    const double k = double(s.symbols), j = double(bins), made = splitting ? double(copies) : j;
    const double mirrored =
        !splitting && !has_filters() && options.sampling.pairing == Pairing::all && bins % 2 == 1 ? 0.5 : 0;
    const double rows = auto_rows + cross_rows * (1 - mirrored / j);
    const double shift = transform_cost(slots, convolution_points(slots, s.fft_size / gap));
    const double cells = cross_cells.zone ? zone_cost(*cross_cells.zone) : transform_cost(row_span, cross_cells.points);
    const double products = splitting ? k * made * double(slots) * (per_product / j + per_mixed_term) +
                                            per_mixed_row_value * double(row_span)
                                      : k * double(slots) * per_product;
    return made * double(s.groups) * k * (shift + per_copied_slot * double(slots)) + rows * (products + cells);
}

Route::Route(const Scenario& s, const PlanOptions& options)
    : band(s),
      own_groups(s.groups),
      senders(s.groups + existing_groups(s, options)),
      groups(senders + (options.pilots.empty() ? 0 : s.groups)),
      linked(s.links.has_value()) {
    require(s.index_groups == 1 || s.index_groups == senders, "subcarrier_indices has patterns for ", s.index_groups,
            " groups, but there are ", senders);
    require(s.filters.empty(), "a plan takes receive filters in place of its grids, and not in its scenario");
    require(!has_filters() || Index(options.pilots.size()) == s.groups * s.symbols * s.subcarriers,
            "the pilots do not have the scenario's shape");
    require(!has_filters() || options.sampling.pairing != Pairing::half,
            "with receive filters, the two orders of a pair are not mirror images");
    if (linked) link_views = core::link_views(s, options.sampling, senders - s.groups, has_filters());
    choose_comb(s);
    choose_cells(s, options);
    choose_copies(s, options);
    length = (row_span - 1) / spread() + 1, shift_points = convolution_points(length, s.fft_size / step);
    for (Index k = 0; k < s.symbols; ++k) offsets.push_back(band.position(0, k, 0) % step / stride);
    // A comb's envelope repeats `step` times in a symbol, and only one repeat is computed.
    const Index wanted = checked_points(options.sampling.envelope_points, s, band.span);
    envelope_points = wanted % step == 0 && wanted / step >= length ? wanted / step : s.fft_size / step;
}

// Dividing by the largest value keeps the pilots within single precision.
std::vector<std::complex<double>> fixed_groups(const Scenario& s, const PlanOptions& options) {
    std::vector<std::complex<double>> values = options.existing;
    const Index size = s.symbols * s.subcarriers;
    for (auto first = options.pilots.begin(); first != options.pilots.end(); first += size) {
        double largest = 0;
        for (Index i = 0; i < size; ++i) largest = std::max(largest, std::abs(first[i]));
        for (Index i = 0; i < size; ++i) values.push_back(first[i] / largest);
    }
    return values;
}

double chebyshev_term(const Scenario& s, Index copy, Index sample) {
    if (s.fft_size == 1) return copy == 0;
    return std::cos(double(copy) * std::acos(double(2 * sample - (s.fft_size - 1)) / double(s.fft_size - 1)));
}

// exp(jxu) on [−1, 1] differs from its interpolant at R Chebyshev nodes by at most 2·(x/2)^R/R!.
Index series_terms(double radians, double tolerance, Index most) {
    double error = 2;
    for (Index terms = 1; terms <= most; ++terms) {
        error *= radians / double(2 * terms);
        if (error <= tolerance) return terms;
    }
    return 0;
}

std::vector<std::complex<double>> chebyshev_series(const Scenario& s, double shift, Index terms) {
    std::vector<std::complex<double>> series(terms);
    for (Index node = 0; node < terms; ++node) {
        const double angle = pi * (double(node) + 0.5) / double(terms);
        const auto value = rotation(shift * half_symbol(s) * std::cos(angle));
        for (Index term = 0; term < terms; ++term) series[term] += value * std::cos(double(term) * angle);
    }
    for (Index term = 0; term < terms; ++term) series[term] *= (term == 0 ? 1.0 : 2.0) / double(terms);
    return series;
}

std::vector<std::complex<double>> mixing(const Scenario& s, const Route& route) {
    std::vector<std::complex<double>> factors;
    for (Index bin = 0; bin < route.bins; ++bin) {
        const double shift = doppler(s, bin, route.bins);
        for (const auto coefficient : chebyshev_series(s, shift, route.copies)) {
            for (Index k = 0; k < s.symbols; ++k)
                factors.push_back(coefficient * rotation(shift * (symbol_start(s, k) + half_symbol(s))));
        }
    }
    return factors;
}

}  // namespace gofdm::core
