// A *route* is the algorithm, with its sizes, that a plan chooses for computing the ambiguity function. The CPU and
// CUDA back ends follow the same route.
//
// A *row* is the matched-filter output Σk w·Y·conj(X) over the band, for one pair of groups in one Doppler bin. Its DFT
// gives that bin's cells at all delays. Three shortcuts make the rows cheaper.
// - A comb's empty bins are left out: a symbol keeps every `step`-th bin, and a row every `stride`-th.
// - The Doppler phase is split. Within a symbol it is a short Chebyshev series in time, so each symbol needs only one
//   *copy* for each term, and not for each Doppler bin. A matrix then mixes the copies' products into all the bins.
// - The transform is pruned to the zone of delays: see zone.hpp.
#pragma once

#include "cells.hpp"
#include "views.hpp"
#include "zone.hpp"

namespace gofdm::core {

// The delay cells of each row that enter a level: those of a zone, or else all the bins of a DFT of `points` points.
struct RowCells {
    Index points;
    Index reach;  // the largest delay that counts in any row, in cells
    std::optional<ZoneSizes> zone;
    double per_sample = 1;  // cells per sample; less than one on a coarse grid

    // The first cell at or beyond a delay in samples, counted away from zero.
    Index covering(Index samples) const {
        const auto cells = Index(std::ceil(double(std::abs(samples)) * per_sample - 1e-9));
        return samples < 0 ? -cells : cells;
    }

    Index count() const { return zone ? zone->cells() : points; }
    Index transform_points() const { return zone ? zone->points : points; }
    // A cell's delay, with the sign that puts it nearest to zero.
    Index delay(Index cell) const { return zone ? cell - zone->reach : 2 * cell > points ? cell - points : cell; }
};

class Route {
public:
    Route(const Scenario& scenario, const PlanOptions& options);

    // A *slot* is a subcarrier's index once the comb's empty bins are removed. These convert between subcarriers, slots
    // and positions in the band.
    Index slot(Index group, Index k, Index m) const {
        return (band.position(group % senders, k, m) - base(group)) / step;
    }
    Index spread() const { return step / stride; }
    Index band_position(Index group, Index k, Index slot) const {
        return base(group) + offsets[k] * stride + slot * step;
    }
    // Groups on different offsets of one comb share their slots. This is a group's offset, in bins.
    Index base(Index group) const { return bases.empty() ? 0 : bases[group % senders]; }
    // A plan for receive filters holds them as its own groups, and their pilots as further groups after the existing
    // ones.
    bool has_filters() const { return groups > senders; }
    bool is_filter(Index group) const { return has_filters() && group < own_groups; }
    // The group that holds a transmitter's pilots.
    Index pilots_of(Index transmitter) const { return transmitter + (is_filter(transmitter) ? senders : 0); }
    // Whether some of the cross-AF's cells are computed but do not count.
    bool masks_crosses(const Scenario& s) const { return linked || (limits_delay(s) && !cross_cells.zone); }

    Band band;
    Index own_groups, senders;  // without and with the existing ones
    Index groups;               // all that the plan holds
    bool linked;                // whether the rows are the views of links, and not those of the periodic AF
    std::vector<LinkView> link_views;
    std::vector<Index> bases;
    Index step, stride;          // `stride` divides `step`, which divides N
    Index length, row_span;      // of a symbol and of a row
    std::vector<Index> offsets;  // slot s of symbol k lies at offsets[k] + s·spread() in a row
    Index bins;                  // the number of Doppler bins
    bool split;
    Index copies;        // per group: Chebyshev terms if `split`, and otherwise Doppler bins; 1 for links
    Index shift_points;  // the length of the cyclic convolution that applies a Doppler shift
    Index envelope_points;
    RowCells auto_cells, cross_cells;
    double arrival_count, auto_rows, cross_rows;  // upper bounds, for estimates of memory

private:
    void choose_comb(const Scenario& scenario);
    void choose_cells(const Scenario& scenario, const PlanOptions& options);
    void choose_copies(const Scenario& scenario, const PlanOptions& options);
    double cost(const Scenario& scenario, const PlanOptions& options, bool splitting) const;
};

// The values of the groups after a plan's own: the existing ones, and then the pilots of its filters.
std::vector<std::complex<double>> fixed_groups(const Scenario& scenario, const PlanOptions& options);

// For a split route: the weight of each copy's matched-filter output in each Doppler bin, as (bins, copies, symbols).
// The weights at −f are the conjugates of those at f.
std::vector<std::complex<double>> mixing(const Scenario& scenario, const Route& route);

// The Chebyshev polynomial that a split route's copy multiplies a symbol by, at one of its N samples.
double chebyshev_term(const Scenario& scenario, Index copy, Index sample);

// The Chebyshev coefficients of a Doppler shift's phase rotation over one symbol, with time measured from the symbol's
// middle.
std::vector<std::complex<double>> chebyshev_series(const Scenario& scenario, double shift, Index terms);

// The number of terms that approximates a phase rotation of ±`radians` within `tolerance`; 0 if more than `most` are
// needed.
Index series_terms(double radians, double tolerance, Index most);

// The step of the comb that holds each symbol's subcarriers: the greatest common divisor of their distances.
Index comb_step(const Scenario& scenario, const Band& band);

// The length of the cyclic convolution over `length` slots that costs least, for a symbol of `period` samples.
Index convolution_points(Index length, Index period);

}  // namespace gofdm::core
