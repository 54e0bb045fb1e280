#include "channel/link_levels.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include "channel/arrival_map.hpp"
#include "interrupt.hpp"
#include "links.hpp"
#include "loss.hpp"
#include "sorting.hpp"
#include "views.hpp"

namespace gofdm::core::channel {
namespace {

// The search grids over delay and shift, each of which contains the one before. A link is searched on a grid only if it
// is within `margin_db` of the highest level in its class so far. The margins are a few dB more than a finer grid was
// seen to add, on optimised, random and Zadoff-Chu pilots.
struct Lattice {
    Index delay_steps, shift_steps;
    double margin_db;
};
constexpr Lattice coarse{4, 1, 10}, fine{16, 2, 3};
constexpr Index climb_starts = 8;           // how many of a class's highest points start a hill climb
constexpr double finest_step = 1.0 / 16;    // of a range cell: a peak is at most 0.04 dB above such samples
constexpr double max_steps = 4096;          // along one range, for a link that is far wider than the map
constexpr Index maps_between_reports = 32;  // per thread; a thread then idles for about half a map in each batch
constexpr Index device_maps_between_reports = 1024;  // which a GPU makes in a fraction of a second
// A bound on peak over mean; 11 dB is usual, and one cell exceeds this once in 10^17.
constexpr double random_peak_db = 16;
constexpr Index strongest_links = 32;  // evaluated first at `Depth::stage`, to find the level that matters
constexpr double golden = 0.6180339887498949;

// The delays and shifts of one link, in samples and hertz.
struct Ranges {
    Ranges(const Scenario& s, const Link& link, double cell)
        : earliest(link.earliest * sample_rate(s)),
          latest(link.latest * sample_rate(s)),
          lowest(link.lowest),
          highest(link.highest),
          echo(link.is_echo()) {
        // One map covers the lags and shifts of the zone, so enough maps are needed to cover the link's whole ranges.
        const double shown = std::min(std::max(2 * top_doppler(s), 1 / (6 * duration(s))), 0.05 * s.subcarrier_spacing);
        least_delay_steps =
            Index(std::min(std::ceil((latest - earliest) / (double(last_map_delay(s)) + cell / 8)), max_steps));
        least_shift_steps = Index(std::min(std::ceil((highest - lowest) / shown), max_steps));
    }

    // Interior delays get different fractions of a sample (a golden-ratio sequence), so that no peak always falls
    // between the map's cells. Most of an echo's delays are integers, which puts cells exactly on the edges of its main
    // lobe.
    double delay(double share) const {
        if (share <= 0 || share >= 1) return share <= 0 ? earliest : latest;
        const double even = earliest + share * (latest - earliest), turn = share * double(fine.delay_steps);
        if (latest - earliest < 2) return even;
        const double fraction = echo && std::fmod(turn, 2) == 0 ? 0 : std::fmod(turn * golden, 1);
        return std::clamp(std::floor(even) + fraction, earliest, latest);
    }
    double shift(double share) const { return lowest + share * (highest - lowest); }

    double earliest, latest, lowest, highest;
    bool echo;
    Index least_delay_steps, least_shift_steps;
};

class Search {
public:
    Search(const Scenario& s, const std::complex<double>* grid, Index groups, const std::vector<Link>& links,
           const LinkSearch& how)
        : links_(links),
          classes_(how.classes),
          watch_(how.watch),
          model_(s, grid, groups, links),
          cell_(double(s.fft_size) / double(model_.comb.band.span)),
          maps_(how.device_maps ? how.device_maps(model_) : nullptr),
          between_reports_(maps_ ? device_maps_between_reports
                                 : maps_between_reports * cpu::usable_threads(how.threads)),
          best_(links.size()) {
        if (!maps_) maps_ = make_cpu_maps(model_, how.threads);
        for (const Link& link : links) ranges_.emplace_back(s, link, cell_);
    }

    void glance() {
        for (Index link = 0; link < Index(links_.size()); ++link) glance_at(link);
        run();
    }

    void leave_out_weak_links() {
        std::vector<double> peaks_db = typical_levels_db(model_.s, links_);
        for (std::size_t link = 0; link < links_.size(); ++link)
            peaks_db[link] = links_[link].is_echo() ? -HUGE_VAL : peaks_db[link] + random_peak_db;
        std::vector<Index> order(links_.size());
        std::iota(order.begin(), order.end(), 0);
        sort_stably(order.begin(), order.end(), [&](Index a, Index b) { return peaks_db[a] > peaks_db[b]; });
        for (Index i = 0; i < std::min(strongest_links, Index(order.size())); ++i) glance_at(order[i]);
        run();
        const std::map<Index, double> highest = highest_by_class();
        for (const Index link : order) {
            if (!links_[link].is_echo() && peaks_db[link] < decibels(highest.at(classes_[link]))) classes_[link] = -1;
        }
    }

    void cover(const Lattice& lattice) {
        const std::map<Index, double> highest = highest_by_class();
        for (Index link = 0; link < Index(links_.size()); ++link) {
            const Ranges& r = ranges_[link];
            const bool unseen = &lattice == &coarse && std::max(r.least_delay_steps, r.least_shift_steps) > 2;
            if (!unseen && best_[link].power * std::pow(10, lattice.margin_db / 10) < highest.at(classes_[link]))
                continue;
            const Index delays = std::max(lattice.delay_steps, r.least_delay_steps);
            const Index shifts = std::max(lattice.shift_steps, r.least_shift_steps);
            for (Index j = 0; j <= shifts; ++j) {
                for (Index i = 0; i <= delays; ++i)
                    queue_map(link, r.delay(double(i) / double(delays)), r.shift(double(j) / double(shifts)));
            }
        }
        run();
    }

    // Hill climbing (compass search) from the highest points, with steps in delay and shift that halve in each round.
    void climb() {
        std::vector<Probe> tops;
        std::map<Index, Index> taken;
        sort_stably(seen_.begin(), seen_.end(),
                    [](const Probe& a, const Probe& b) { return a.peak.power > b.peak.power; });
        for (const Probe& point : seen_) {
            if (point.peak.power > 0 && taken[classes_[point.link]]++ < climb_starts) tops.push_back(point);
        }
        for (double share = 0.5; !tops.empty(); share /= 2) {
            std::vector<std::size_t> ends;
            const std::size_t first = seen_.size();
            std::vector<Probe> going;
            for (const Probe& top : tops) {
                const Ranges& r = ranges_[top.link];
                const double delay =
                    share * (r.latest - r.earliest) / double(std::max(fine.delay_steps, r.least_delay_steps));
                const double shift =
                    share * (r.highest - r.lowest) / double(std::max(fine.shift_steps, r.least_shift_steps));
                if (share < 0.25 && 2 * delay < finest_step * cell_) continue;
                for (const double sign : {-1, 1}) {
                    queue_map(top.link, std::clamp(top.peak.delay + sign * delay, r.earliest, r.latest),
                              top.peak.shift);
                    if (share >= 0.125)
                        queue_map(top.link, top.peak.delay,
                                  std::clamp(top.peak.shift + sign * shift, r.lowest, r.highest));
                }
                going.push_back(top), ends.push_back(seen_.size());
            }
            run();
            for (std::size_t i = 0, at = first; i < going.size(); ++i) {
                for (; at < ends[i]; ++at) {
                    if (seen_[at].peak.power > going[i].peak.power) going[i] = seen_[at];
                }
            }
            tops = std::move(going);
        }
    }

    const std::vector<Peak>& peaks() const { return best_; }

private:
    void glance_at(Index link) {
        const Ranges& r = ranges_[link];
        queue_map(link, r.latest, r.highest), queue_map(link, r.earliest, r.lowest),
            queue_map(link, r.delay(0.5), r.shift(0.5));
    }

    void queue_map(Index link, double delay, double shift) {
        if (classes_[link] >= 0 && queued_.insert({link, delay, shift}).second)
            seen_.push_back({link, {0, delay, shift, 0, 0}});
    }

    void run() {
        const Index asked = Index(seen_.size());
        for (Index first = Index(done_); first < asked; first += between_reports_) {
            const Index count = std::min(between_reports_, asked - first);
            maps_->find_peaks(&seen_[first], count);
            poll_interrupt();
            if (watch_) watch_(first + count, asked);
        }
        for (; done_ < seen_.size(); ++done_) {
            auto& [link, peak] = seen_[done_];
            peak.power *= std::pow(10, links_[link].gain_db / 10);
            if (peak.power > best_[link].power) best_[link] = peak;
        }
    }

    std::map<Index, double> highest_by_class() const {
        std::map<Index, double> highest;
        for (std::size_t link = 0; link < links_.size(); ++link) {
            double& own = highest[classes_[link]];
            own = std::max(own, best_[link].power);
        }
        return highest;
    }

    const std::vector<Link>& links_;
    std::vector<Index> classes_;
    const std::function<void(Index, Index)>& watch_;
    const ArrivalModel model_;
    const double cell_;  // a range cell, in samples
    std::unique_ptr<ArrivalMaps> maps_;
    const Index between_reports_;
    std::vector<Ranges> ranges_;
    std::vector<Peak> best_;
    std::set<std::tuple<Index, double, double>> queued_;
    std::vector<Probe> seen_;
    std::size_t done_ = 0;
};

}  // namespace

std::vector<Peak> link_peaks(const Scenario& s, const std::complex<double>* grid, Index groups,
                             const std::vector<Link>& links, const LinkSearch& how) {
    Search search(s, grid, groups, links, how);
    if (how.depth == Depth::stage) search.leave_out_weak_links();
    search.glance();
    if (how.depth != Depth::glance) search.cover(coarse);
    if (how.depth == Depth::thorough) search.cover(fine), search.climb();
    return search.peaks();
}

AsynchronousLevels asynchronous_levels(const Scenario& s, const std::complex<double>* grid, Index threads) {
    const std::vector<Link> links = completed_links(s, 0);
    LinkSearch search{{}, Depth::thorough, threads};
    for (const Link& link : links) search.classes.push_back(link.is_echo());
    const std::vector<Peak> peaks = link_peaks(s, grid, s.groups, links, search);
    double highest[2] = {};
    for (std::size_t i = 0; i < links.size(); ++i)
        highest[links[i].is_echo()] = std::max(highest[links[i].is_echo()], peaks[i].power);
    return {decibels(highest[1]), decibels(highest[0])};
}

}  // namespace gofdm::core::channel
