#include "anneal/tabu.hpp"

#include <algorithm>
#include <random>

#include "interrupt.hpp"

namespace gofdm::core::anneal {
namespace {

using Complex = std::complex<float>;

class Sequences {
public:
    Sequences(const Alphabet& alphabet, const std::int32_t* start)
        : indices(start, start + alphabet.groups * alphabet.rows * alphabet.length),
          grid(alphabet.groups * alphabet.symbols * alphabet.subcarriers),
          a_(alphabet) {
        rebuild();
    }

    // Recomputes the grid, which clears the rounding error of incremental updates.
    void rebuild() {
        std::fill(grid.begin(), grid.end(), Complex{});
        for (Index site = 0; site < Index(indices.size()); ++site) add(site, at(a_.values, indices[site]));
    }

    void set(Index site, int index) {
        add(site, at(a_.values, index) - at(a_.values, indices[site]));
        indices[site] = index;
    }

    // Whether the group of a site has energy; under some waveforms a few sequences have none in the band.
    bool has_energy(Index site) const {
        const Index size = a_.symbols * a_.subcarriers;
        const auto first = grid.begin() + site / (a_.rows * a_.length) * size;
        return std::any_of(first, first + size, [](Complex value) { return std::norm(value) > 1e-8f; });
    }

    std::vector<std::int32_t> indices;
    std::vector<Complex> grid;

private:
    static Complex at(const float* values, Index i) { return {values[2 * i], values[2 * i + 1]}; }

    void add(Index site, Complex change) {
        const Index i = site % a_.length, row = site / a_.length % a_.rows, group = site / a_.length / a_.rows;
        for (Index k = 0; k < a_.symbols; ++k) {
            const Complex factor = change * at(a_.mixing, row * a_.symbols + k);
            if (factor == Complex{}) continue;
            Complex* out = &grid[(group * a_.symbols + k) * a_.subcarriers];
            for (Index m = 0; m < a_.subcarriers; ++m) out[m] += factor * at(a_.basis, i * a_.subcarriers + m);
        }
    }

    const Alphabet& a_;
};

}  // namespace

Levels tabu_search(Plan& plan, const Alphabet& a, const TabuGoal& goal, std::int32_t* indices, Index shuffled,
                   Index evaluations, std::uint64_t seed) {
    std::mt19937_64 random(seed);
    const auto below = [&](Index count) { return Index(random() % std::uint64_t(count)); };
    const Objective& objective = goal.objective;
    Objective ranking = objective;
    const bool smoothed = goal.ranking_norm < std::min(objective.auto_norm, objective.cross_norm);
    if (smoothed) ranking.auto_norm = ranking.cross_norm = goal.ranking_norm;
    const auto merit = [&](const Levels& l, double excess_db) {
        constexpr double per_missed_limit = 1000;  // more than any loss in dB
        const int missed = (std::max(l.papr_db, l.frame_papr_db) > objective.papr_limit_db) +
                           (l.apsl_db > goal.apsl_limit_db) + (l.cpsl_db > goal.cpsl_limit_db) + (excess_db > 0);
        return l.loss + excess_db + per_missed_limit * missed;
    };
    Sequences now(a, indices);
    const Index sites = Index(now.indices.size());
    Levels best = plan.evaluate(now.grid.data(), objective, nullptr);
    double best_excess_db = 0;
    if (goal.other_limits) goal.other_limits(now.grid.data(), 1, &best_excess_db);
    for (Index n = 0; n < shuffled; ++n) {
        const Index site = below(sites);
        const int old = now.indices[site];
        now.set(site, int(below(a.phases)));
        if (!now.has_energy(site)) now.set(site, old);
    }

    std::vector<Index> tabu_until(sites);
    const int reach = std::min(a.phases - 1, 4);  // steps of +1, −1, +2, −2
    const auto neighbour = [&](int old, int n) {
        return (old + (n % 2 ? a.phases - 1 - n / 2 : 1 + n / 2)) % a.phases;
    };
    std::vector<double> excesses_db(sites * reach);
    for (Index turn = 0; turn * sites * reach < evaluations; ++turn) {
        if (goal.other_limits) {
            std::vector<Complex> grids;
            for (Index move = 0; move < sites * reach; ++move) {
                const int old = now.indices[move / reach];
                now.set(move / reach, neighbour(old, int(move % reach)));
                grids.insert(grids.end(), now.grid.begin(), now.grid.end());
                now.set(move / reach, old);
            }
            goal.other_limits(grids.data(), sites * reach, excesses_db.data());
        }
        Index chosen_site = -1;
        int chosen_index = 0;
        double chosen_loss = unbounded;
        for (Index site = 0; site < sites; ++site) {
            const int old = now.indices[site];
            for (int n = 0; n < reach; ++n) {
                now.set(site, neighbour(old, n));
                if (!now.has_energy(site)) continue;
                Levels levels;  // its loss is NaN, and so never the best, if the windows remove all of a group
                plan.evaluate({1, now.grid.data(), &ranking, nullptr, &levels}, ranking);
                const double excess_db = excesses_db[site * reach + n], loss = levels.loss + excess_db;
                // The exact loss is evaluated only where a peak is lower than the best design's, or a limit is newly
                // met.
                const bool may_be_best = !smoothed || merit(levels, excess_db) < merit(best, best_excess_db) ||
                                         levels.apsl_db < best.apsl_db - 1e-4 || levels.cpsl_db < best.cpsl_db - 1e-4;
                if (smoothed && may_be_best)
                    plan.evaluate({1, now.grid.data(), &objective, nullptr, &levels}, objective);
                const bool is_best = may_be_best && merit(levels, excess_db) < merit(best, best_excess_db) - 1e-5;
                if (is_best) {
                    best = levels, best_excess_db = excess_db;
                    std::copy(now.indices.begin(), now.indices.end(), indices);
                }
                if ((is_best || turn >= tabu_until[site]) && loss < chosen_loss) {
                    chosen_site = site, chosen_index = now.indices[site], chosen_loss = loss;
                }
            }
            now.set(site, old);
        }
        if (chosen_site >= 0) {
            now.indices[chosen_site] = chosen_index;
            tabu_until[chosen_site] = turn + 2 + sites / 10 + below(1 + sites / 4);
        }
        now.rebuild();
        poll_interrupt();
    }
    return best;
}

}  // namespace gofdm::core::anneal
