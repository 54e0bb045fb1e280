#include "views.hpp"

#include <algorithm>
#include <cmath>

#include "links.hpp"

namespace gofdm::core {
namespace {

// The peak-to-mean power ratio of a noise-like map. It has a margin for the lost samples and the inter-symbol
// interference adding in amplitude.
constexpr double peak_over_mean = 12;
// The allowed error between neighbouring views at a density of 1, as a fraction of the mean level of random pilots. An
// echo's sidelobes are far higher than the nulls designed against a neighbour, so echoes need fewer views.
constexpr double neighbour_error = 4e-4, echo_error = 2e-3;
// Between two views the error is a Brownian bridge, whose variance peaks at a quarter of that of a free random walk.
constexpr double bridge_variance = 0.25;
constexpr double between_weight = 0.1;  // the weight of that error, which the neighbouring views partly cover
constexpr double max_delays = 4, max_shifts = 32;  // at a density of 1
// A map is nearly linear in a shift of up to this fraction of a subcarrier, so two views cover that range.
constexpr double linear_shift = 0.1;
constexpr double bins_per_doppler_cell = 2;  // at a density of 1
constexpr double rounding = 1e-6;            // of a sample

// What all the links of a scenario share.
class Model {
public:
    Model(const Scenario& s, const Sampling& sampling, bool filters)
        : s_(s), band_(s), density_(sampling.link_density), filters_(filters) {
        const Weights weights(s);
        double sum = 0, squares = 0;
        for (Index k = 0; k < s.symbols; ++k) {
            for (Index m = 0; m < s.subcarriers; ++m) {
                const double weight = weights(k, band_.position(0, k, m));
                sum += weight, squares += weight * weight;
            }
            if (k == 0) continue;
            const double step = (symbol_start(s, k) - symbol_start(s, k - 1)) * sample_rate(s);
            gap_ = std::clamp(step - double(s.fft_size + s.cyclic_prefix), 0.0, gap_);
        }
        random_peak_ = peak_over_mean * squares / (sum * sum);
        peak_per_energy_ = peak_over_mean * squares / sum / double(s.symbols * band_.span);
    }

    // The approximate level of the link if both groups sent random pilots.
    double typical_db(const Link& link) const {
        double leaked = 2 * phase_mismatch(std::max(-link.lowest, link.highest)) / 6;
        const double late = link.latest * sample_rate(s_) - double(s_.cyclic_prefix);
        leaked += 2 * std::max({late, -link.earliest * sample_rate(s_), 0.0}) / double(s_.fft_size);
        const double share = share_bins(link) ? 1 : leaked * double(s_.subcarriers) / double(band_.span);
        return link.gain_db + 10 * std::log10(random_peak_ * share + 1e-30);
    }

    // `share` is the link's power gain relative to the strongest link of its kind, echo or neighbour.
    void add_views(const Link& link, double share, std::vector<LinkView>& views) const {
        const double prefix = double(s_.cyclic_prefix);
        const double earliest = link.earliest * sample_rate(s_), latest = link.latest * sample_rate(s_);
        const double low = std::clamp(earliest, 0.0, prefix), high = std::clamp(latest, 0.0, prefix);
        for (Index j = 0, shifts = shift_count(link); j < shifts; ++j) {
            const double shift =
                link.lowest + (link.highest - link.lowest) * double(j) / double(std::max<Index>(shifts - 1, 1));
            const Index steps = delay_steps(link, high - low, shift, share);
            const double step = (high - low) / double(std::max<Index>(steps, 1));
            for (Index i = 0; i <= steps; ++i) {
                const double delay = steps == 0 ? (low + high) / 2 : low + step * double(i);
                const double from = i == 0 ? earliest : delay - step / 2, to = i == steps ? latest : delay + step / 2;
                LinkView view{link.transmitter,
                              link.receiver,
                              std::round(delay),
                              shift,
                              std::pow(10, link.gain_db / 10),
                              0,
                              0,
                              0,
                              edge(from, to, shift)};
                place_cells(view, from - double(last_map_delay(s_)), to);
                views.push_back(std::move(view));
            }
        }
    }

private:
    // |1 − exp(j2πε)|²: the squared difference that a shift of ε subcarriers makes between a prefix sample and its copy
    // at the symbol's end.
    double phase_mismatch(double shift) const {
        return 4 * std::pow(std::sin(pi * std::min(std::abs(shift) / s_.subcarrier_spacing, 0.5)), 2);
    }

    bool share_bins(const Link& link) const {
        if (s_.index_groups == 1) return true;
        std::vector<Index> used(band_.span, -1);
        for (Index k = 0; k < s_.index_rows; ++k) {
            for (Index m = 0; m < s_.subcarriers; ++m) used[band_.position(link.transmitter, k, m)] = k;
            for (Index m = 0; m < s_.subcarriers; ++m) {
                if (used[band_.position(link.receiver, k, m)] == k) return true;
            }
        }
        return false;
    }

    // Each view covers ±max_doppler around its shift, and together they must leave no gap.
    Index shift_count(const Link& link) const {
        const double covered = std::max(2 * top_doppler(s_), 1 / (2 * bins_per_doppler_cell * density_ * duration(s_)));
        const double step = std::min(covered, linear_shift * s_.subcarrier_spacing * std::min(1.0, 2 / density_));
        return 1 + Index(std::min(std::ceil((link.highest - link.lowest) / step - rounding), max_shifts * density_));
    }

    // The number of delay steps between views. Zero means one view in the middle, whose error grows freely toward both
    // ends.
    Index delay_steps(const Link& link, double width, double shift, double share) const {
        const double allowed = (link.is_echo() ? echo_error : neighbour_error) / density_;
        const double steps = share * phase_mismatch(shift) * bridge_variance * width / double(s_.fft_size) / allowed;
        const double cells = width * double(band_.span) / double(s_.fft_size);
        return 2 * steps <= 1 ? 0 : Index(std::ceil(std::min({steps, max_delays * density_, 2 * cells})));
    }

    std::vector<Piece> edge(double from, double to, double shift) const {
        const Index prefix = s_.cyclic_prefix;
        const auto whole = [&](double samples) {
            return std::clamp<Index>(Index(std::ceil(samples - rounding)), 0, s_.fft_size);
        };
        const double late = to - double(prefix), early = -from, weight = peak_per_energy_;
        const auto inside = [&](double delay) { return std::min(whole(delay), prefix); };
        const double between = weight * between_weight * phase_mismatch(shift);
        // The same samples, as the transmitter counts them and as the receiver does.
        const Piece sent[] = {{-prefix - whole(late), -prefix, weight},
                              {-whole(late - gap_), 0, weight},
                              {0, whole(early), weight},
                              {-prefix, whole(early - gap_) - prefix, weight},
                              {-inside(to), -inside(from), between}};
        const Piece received[] = {{0, whole(late), weight},
                                  {0, whole(late - gap_), weight},
                                  {-whole(early), 0, weight},
                                  {-whole(early - gap_), 0, weight},
                                  {inside(from), inside(to), between}};
        std::vector<Piece> pieces;
        for (const Piece piece : filters_ ? received : sent) {
            if (!(piece.first < piece.last && piece.weight > 0)) continue;
            filters_ ? add_over_delays(piece, pieces) : pieces.push_back(piece);
        }
        return pieces;
    }

    // The map's cell at the delay τ weights sample n by the filter's sample n − τ. The energy that counts is the mean
    // of three: that of the first cell, that of the last, and the mean over all. An optimised filter leaves most at the
    // ends.
    void add_over_delays(Piece piece, std::vector<Piece>& pieces) const {
        const Index delays = last_map_delay(s_), width = piece.last - piece.first;
        const Index all = std::min(width + delays, s_.fft_size);
        pieces.push_back({piece.first, piece.last, piece.weight / 3});
        pieces.push_back({piece.first - delays, piece.last - delays, piece.weight / 3});
        pieces.push_back({piece.last - all, piece.last, piece.weight / 3 * double(width) / double(all)});
    }

    // An echo's cells stay centred on its main lobe. Any other view is centred on its own lags, so that it needs the
    // fewest cells.
    void place_cells(LinkView& view, double first, double last) const {
        const Index n = s_.fft_size;
        view.centre = view.is_echo() ? 0 : last - std::ceil((last - first) / 2);
        view.first = Index(std::floor(first - view.centre + rounding));
        view.last = Index(std::ceil(last - view.centre - rounding));
        if (2 * std::max(-view.first, view.last) >= n) view.first = -n, view.last = n;
    }

    const Scenario& s_;
    const Band band_;
    const double density_;
    const bool filters_;
    double gap_ = 1e18;  // the shortest silence between two symbols, in samples
    double random_peak_, peak_per_energy_;
};

}  // namespace

std::vector<LinkView> link_views(const Scenario& s, const Sampling& sampling, Index existing, bool filters) {
    const Model model(s, sampling, filters);
    std::vector<std::pair<Link, double>> wanted;
    double strongest_db[2] = {-HUGE_VAL, -HUGE_VAL}, highest_typical_db = -HUGE_VAL;
    for (const Link& link : completed_links(s, existing)) {
        const bool among_new = !link.is_echo() && std::max(link.transmitter, link.receiver) < s.groups;
        if (!counts(link, s) || (sampling.pairing == Pairing::existing && among_new)) continue;
        if (filters && link.receiver >= s.groups) continue;
        const bool screened = !link.is_echo() && sampling.link_floor_db > -HUGE_VAL;
        wanted.emplace_back(link, screened ? model.typical_db(link) : HUGE_VAL);
        strongest_db[link.is_echo()] = std::max(strongest_db[link.is_echo()], link.gain_db);
        if (screened) highest_typical_db = std::max(highest_typical_db, wanted.back().second);
    }
    std::vector<LinkView> views;
    for (const auto& [link, typical_db] : wanted) {
        if (typical_db < std::min(sampling.link_floor_db, highest_typical_db)) continue;
        model.add_views(link, std::pow(10, (link.gain_db - strongest_db[link.is_echo()]) / 10), views);
    }
    return views;
}

std::vector<double> typical_levels_db(const Scenario& s, const std::vector<Link>& links) {
    const Model model(s, {}, false);
    std::vector<double> levels;
    for (const Link& link : links) levels.push_back(model.typical_db(link) - 10 * std::log10(peak_over_mean));
    return levels;
}

Index link_doppler_bins(const Scenario& s, const Sampling& sampling) {
    const double cells = 2 * top_doppler(s) * duration(s);
    if (cells == 0) return 1;
    return (Index(std::ceil(std::min(bins_per_doppler_cell * std::sqrt(sampling.link_density) * cells, 1e9))) + 1) | 1;
}

}  // namespace gofdm::core
