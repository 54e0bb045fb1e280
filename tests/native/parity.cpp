// One back end against the direct sum and finite differences, with its rows forced into small batches.
//   parity cpu     on every instruction set that runs here
//   parity cuda    through the library that GOFDM_CUDA_LIBRARY names
//   parity NAME    the same as cpu, after checking that NAME is the instruction set that is chosen
// The cases take turns at CUDA's three ways to transform a row, and a further argument shifts those turns.
#include <array>
#include <cstdlib>

#include "channel/link_levels.hpp"
#include "cpu/dispatch.hpp"
#include "direct_links.hpp"
#include "harness.hpp"
#include "library/backends.hpp"

using namespace direct;

namespace {

std::vector<Scenario> scenarios() {
    std::vector<Scenario> all{sized(3, 2, 13, 97, 2),  sized(1, 1, 5, 5, 5),     sized(4, 3, 9, 60, 3),
                              sized(2, 1, 70, 336, 2), sized(3, 2, 6, 64, 4),    sized(7, 1, 4, 16, 3),
                              sized(2, 2, 1, 1, 1),    sized(2, 1, 650, 768, 1), sized(9, 3, 10, 20, 3)};
    all[1].max_doppler = 240e3;
    all[2].max_doppler = 90e3, all[2].cyclic_prefix = 5, all[2].max_delay = 17;
    all[4].subcarrier_indices = {{9, -7, 0, 60, 4, 2}}, all[4].symbol_interval = 60e-6;
    return all;
}

// Combs, ragged times, windows and zones, on which each shortcut of a route is forced on and off.
std::vector<Scenario> patterns() {
    std::vector<Scenario> all{sized(2, 5, 5, 96, 5), sized(3, 3, 9, 120, 4), sized(2, 2, 4, 53, 3),
                              sized(2, 3, 3, 48, 9), sized(1, 4, 2, 32, 1)};
    for (Scenario& s : all) {
        s.symbol_times.emplace(), s.doppler_window.emplace(), s.subcarrier_indices.emplace();
        for (Index k = 0; k < s.symbols; ++k) {
            s.symbol_times->push_back(1e-5 * double(3 + k * k + k));
            s.doppler_window->push_back(1 + double(k % 3));
        }
        s.index_rows = s.symbols, s.doppler_sidelobe_start = 5e3, s.sidelobe_start = 3;
    }
    const auto comb = [](Scenario& s, Index step, const std::vector<Index>& offsets) {
        for (const Index offset : offsets) {
            for (Index m = 0; m < s.subcarriers; ++m) s.subcarrier_indices->push_back(offset + step * (m - 2));
        }
    };
    comb(all[0], 4, {0, 2, 1, 3, 0}), all[0].max_delay = 11;
    comb(all[1], 6, {0, 2, 0}), all[1].max_delay = 9, all[1].max_doppler = 120e3;
    all[2].subcarrier_indices = {{3, -4, 0, 9, 1, 2, -3, 7}}, all[2].max_delay = 6;
    comb(all[3], 4, {1, 2, 1});
    comb(all[4], 2, {0, 0, 0, 0}), all[4].max_delay = 7;
    for (Scenario& s : all) {
        const auto [low, high] = std::minmax_element(s.subcarrier_indices->begin(), s.subcarrier_indices->end());
        s.range_window.emplace();
        for (Index i = 0; i <= *high - *low; ++i) s.range_window->push_back(0.5 + double(i % 5));
    }
    return all;
}

// Three groups on their own bins, with links that are early, late and off frequency. In the first, one group exists.
std::vector<Scenario> linked() {
    std::vector<Scenario> all{sized(2, 2, 4, 48, 3), sized(3, 3, 3, 20, 3), sized(3, 1, 2, 16, 1)};
    for (Scenario& s : all) {
        const double sample = 1 / sample_rate(s);
        s.cyclic_prefix = 5, s.sidelobe_start = 2, s.doppler_sidelobe_start = 9e3, s.max_doppler = 6e3;
        s.index_groups = 3, s.index_rows = s.symbols, s.subcarrier_indices.emplace();
        for (Index i = 0; i < 3 * s.symbols * s.subcarriers; ++i) {
            const Index m = i % s.subcarriers, k = i / s.subcarriers % s.symbols, group = i / s.subcarriers / s.symbols;
            s.subcarrier_indices->push_back(s.symbols == 3 ? (m * m + group * k) % 3 + 3 * m - 4
                                                           : (group + 2 * k) % 4 + 4 * m - 4);
        }
        const auto [low, high] = std::minmax_element(s.subcarrier_indices->begin(), s.subcarrier_indices->end());
        s.range_window.emplace(), s.doppler_window.emplace();
        for (Index i = 0; i <= *high - *low; ++i) s.range_window->push_back(0.5 + double(i % 5));
        for (Index k = 0; k < s.symbols; ++k) s.doppler_window->push_back(1 + double(k));
        s.links = {{{0, 1, -1.5 * sample, 7.2 * sample, -3e3, 4e3, -2},
                    {2, 0, 6.5 * sample, 6.5 * sample, 0, 0, 1},
                    {1, 2, sample, sample, 2e3, 2e3},
                    {1, 1, 0, 6 * sample, 0, 5e3, 3}}};
    }
    all[0].max_delay = 6, all[2].max_delay = 3, all[2].subcarrier_indices->back() -= 1, all[2].range_window->pop_back();
    return all;
}

std::vector<Objective> objectives(const Scenario& s) {
    std::vector<Objective> all(4);
    all[1].auto_norm = 16, all[1].cross_norm = 6, all[1].papr_norm = 5, all[1].apsl_weight = 0.3;
    all[2].cross_norm = 64, all[2].papr_limit_db = unbounded;
    all[3].auto_norm = 8, all[3].apsl_weight = 1;
    for (Index delay = 0; delay <= s.fft_size / 2; ++delay) all[2].sidelobe_mask_db.push_back(double(delay % 7));
    return all;
}

double distance(const Values& a, const Values& b) {
    double sum = 0;
    for (std::size_t i = 0; i < a.size(); ++i) sum += std::norm(a[i] - b[i]);
    return std::sqrt(sum);
}

// Returns the gradient, after checking it along one direction.
Values checked_gradient(Plan& plan, const Values& grid, const Objective& objective) {
    const Values direction = random_grid(plan.scenario(), 2);
    Values gradient(grid.size()), ahead = grid, behind = grid;
    plan.evaluate(grid.data(), objective, gradient.data());
    double slope = 0;
    for (std::size_t i = 0; i < grid.size(); ++i) {
        slope += (std::conj(gradient[i]) * direction[i]).real();
        ahead[i] += 1e-6 * direction[i];
        behind[i] -= 1e-6 * direction[i];
    }
    const double rise =
        plan.evaluate(ahead.data(), objective, nullptr).loss - plan.evaluate(behind.data(), objective, nullptr).loss;
    CHECK_NEAR(slope, rise / 2e-6, 1e-6 * (1 + std::abs(slope)));
    return gradient;
}

void test_exact(const Scenario& s, const Cells& expected, PlanOptions options) {
    const Values grid = random_grid(s, 1);
    const auto single = make_plan(s, options);
    options.precision = Precision::float64;
    const auto plan = make_plan(s, options);
    const std::vector<std::complex<float>> rough(grid.begin(), grid.end());
    for (const Objective& objective : objectives(s)) {
        const Levels levels = plan->evaluate(grid.data(), objective, nullptr);
        CHECK_NEAR(levels.loss, loss(expected, objective), 1e-9);
        CHECK_NEAR(levels.apsl_db, level(expected.autos), 1e-9);
        CHECK_NEAR(levels.cpsl_db, level(expected.crosses), 1e-9);
        CHECK_NEAR(std::max(levels.papr_db, levels.frame_papr_db), level(expected.envelopes), 1e-9);
        const Values gradient = checked_gradient(*plan, grid, objective);
        std::vector<std::complex<float>> found(grid.size()), again(grid.size());
        CHECK_NEAR(single->evaluate(rough.data(), objective, found.data()).loss, levels.loss, 1e-4);
        CHECK_NEAR(distance(Values(found.begin(), found.end()), gradient), 0,
                   1e-4 * (1 + distance(gradient, Values(grid.size()))));
        single->evaluate(rough.data(), objective, again.data());
        CHECK(again == found);
    }
    for (const double norm : {2, 6}) {
        Objective objective;
        objective.cross_norm = norm, objective.loss_only = true;
        CHECK_NEAR(plan->evaluate(grid.data(), objective, nullptr).loss, loss(expected, objective), 1e-9);
        checked_gradient(*plan, grid, objective);
    }
    Values af(s.doppler_bins * s.fft_size), broken = grid;
    if (!s.links) {
        plan->ambiguity(grid.data(), s.groups - 1, 0, af.data());
        CHECK_NEAR(distance(af, ambiguity(s, samples(s, grid), s.groups - 1, 0)), 0, 1e-11);
    }

    for (auto& value : broken) value *= 1e-200;
    CHECK_NEAR(plan->evaluate(broken.data(), {}, nullptr).loss, loss(expected, {}), 1e-9);
    broken.back() = NAN;
    CHECK_THROWS(plan->evaluate(broken.data(), objectives(s)[1], Values(grid.size()).data()), "is NaN");
    std::fill(broken.end() - s.symbols * s.subcarriers, broken.end(), 0.0);
    CHECK_THROWS(plan->ambiguity(broken.data(), 0, 0, af.data()), s.links ? "without links" : "is silent");
    checked_gradient(*plan, grid, objectives(s)[1]);  // a refused grid leaves nothing behind
}

// Each design of a batch has its own settings, and gets what it would get alone.
void test_batch(const Scenario& s, PlanOptions options) {
    options.precision = Precision::float64;
    const auto plan = make_plan(s, options);
    std::vector<Objective> all(6);
    for (std::size_t i = 1; i < all.size(); ++i) all[i].auto_norm = 8, all[i].cross_norm = 2 + 2 * double(i);
    all[1].auto_floor_db = -3, all[1].cross_floor_db = 0, all[1].mask_share = 0.5, all[2].active = 0;
    all[3].auto_share = 1, all[3].cross_share = -1, all[3].curvature = 0.02, all[3].least_step = -9,
    all[3].most_step = 9;
    all[4].papr_limit_db = unbounded, all[4].apsl_weight = 0;
    Values grids;
    for (std::size_t i = 0; i < all.size(); ++i) {
        for (Index delay = 0; delay <= s.fft_size / 2; ++delay) all[i].sidelobe_mask_db.push_back(double(delay % 3));
        for (const auto value : random_grid(s, unsigned(i))) grids.push_back(value);
    }
    grids.back() = NAN;
    const std::vector<LossSettings> settings(all.begin(), all.end());
    const std::size_t size = grids.size() / all.size();
    Values gradients(grids.size(), 7.0);
    std::vector<Levels> reports(all.size(), Levels{7, 7, 7, 7, 7, 7, 7, 7});
    plan->evaluate({Index(all.size()), grids.data(), settings.data(), gradients.data(), reports.data()}, all[0]);
    CHECK(reports[2].loss == 7 && gradients[2 * size] == 7.0 && std::isnan(reports[5].loss));
    for (const std::size_t i : {0, 1, 3, 4}) {
        const Values grid(&grids[i * size], &grids[i * size] + size);
        CHECK_NEAR(plan->evaluate(grid.data(), all[i], nullptr).loss, reports[i].loss, 1e-11);
        const Values found(&gradients[i * size], &gradients[i * size] + size);
        CHECK_NEAR(distance(checked_gradient(*plan, grid, all[i]), found), 0, 1e-10);
    }
}

// Each link's peak is a true cell of its map, and no cell of a lattice over its ranges is much higher.
void test_link_levels(const Scenario& s, const Values& grid, int device, double tolerance_db) {
    const Pilots pilots(s, grid);
    const channel::Depth depth =
        device < 0 ? channel::Depth::thorough : channel::Depth::coarse;  // the stand-in is slow
    const auto peaks = channel::link_peaks(s, grid.data(), 3, *s.links, on_device({{0, 1, 2, 3}, depth, 3}, device));
    const auto on_cpu = channel::link_peaks(s, grid.data(), 3, *s.links, {{0, 1, 2, 3}, depth, 1});
    for (std::size_t i = 0; i < peaks.size(); ++i) {
        const Link& l = (*s.links)[i];
        const channel::Peak& p = peaks[i];
        CHECK_NEAR(decibels(p.power) - l.gain_db,
                   2 * decibels(map_cell(s, pilots, l, p.delay, p.shift, p.cell_delay, p.cell_shift)), tolerance_db);
        CHECK_NEAR(decibels(p.power), decibels(on_cpu[i].power), tolerance_db);
        double highest = 0;
        for (Index at = 0; !l.is_echo() && at < 4 * (*s.max_delay + 1); ++at) {
            const double delay = (at % 2 ? l.earliest : l.latest) * sample_rate(s);
            highest = std::max(
                highest, map_cell(s, pilots, l, delay, l.highest, double(at / 4), top_doppler(s) * (at & 2 ? 1 : -1)));
        }
        CHECK(2 * decibels(highest) + l.gain_db < decibels(p.power) + tolerance_db);
    }
}

// The scenario's frame as the pulse of a longer one, under codes of unequal magnitudes. A little noise hides the
// repetition, so that every row of the whole frame's map is made, and none may be higher than those that were kept.
void test_repeated_links(Scenario s, int device) {
    constexpr Index pulses = 6;
    const Index each = s.symbols * s.subcarriers;
    const Values pulse = random_grid(s, 1), codes = random_grid(sized(3, 1, pulses, pulses, 1), 2);
    const Scenario one = s;
    Values grid;
    s.index_rows = s.symbols *= pulses, s.subcarrier_indices->clear(), s.symbol_times.emplace();
    for (Index i = 0; i < 3 * pulses * each; ++i) {
        const Index within = i / (pulses * each) * each + i % each;
        grid.push_back(codes[i / each] * pulse[within]);
        s.subcarrier_indices->push_back((*one.subcarrier_indices)[within]);
    }
    s.doppler_window->resize(s.symbols);
    for (Index k = 0; k < s.symbols; ++k) {
        s.symbol_times->push_back(6e-5 * double(k / one.symbols) + start(one, k % one.symbols));
        (*s.doppler_window)[k] = 1 + double(k % 5);
    }
    CHECK(channel::ArrivalModel(s, grid.data(), 3, *s.links).repetition.found());
    test_link_levels(s, grid, device, 1e-4);
    const channel::LinkSearch search{{0, 1, 2, 3}, channel::Depth::coarse, 2};
    const auto kept = channel::link_peaks(s, grid.data(), 3, *s.links, search);
    grid.back() *= 1 + 1e-5;
    CHECK(!channel::ArrivalModel(s, grid.data(), 3, *s.links).repetition.found());
    const auto all = channel::link_peaks(s, grid.data(), 3, *s.links, search);
    for (std::size_t i = 0; i < all.size(); ++i) CHECK_NEAR(decibels(kept[i].power), decibels(all[i].power), 1e-3);
}

// A coarse grid in a zone has every other delay, up to the first one at or beyond the zone's edge.
void test_coarse_zone(Shortcut pruning, PlanOptions options) {
    Scenario s = sized(2, 2, 20, 128, 3);
    s.max_delay = 11;
    const Values grid = random_grid(s, 3);
    options.sampling.cross_points = 64, options.prune_delays = pruning;
    double expected = 0;
    for (const Index p : {0, 1}) {
        const Values af = ambiguity(s, samples(s, grid), p, 1 - p);
        for (Index i = 0; i < Index(af.size()); i += 2) {
            if (std::min(i % 128, 128 - i % 128) <= 12) expected = std::max(expected, std::norm(af[i]));
        }
    }
    const std::vector<std::complex<float>> rough(grid.begin(), grid.end());
    CHECK_NEAR(make_plan(s, options)->evaluate(rough.data(), {}, nullptr).cpsl_db, decibels(expected), 1e-4);
    options.precision = Precision::float64;
    const auto plan = make_plan(s, options);
    for (const Objective& objective : objectives(s)) {
        CHECK_NEAR(plan->evaluate(grid.data(), objective, nullptr).cpsl_db, decibels(expected), 1e-9);
        checked_gradient(*plan, grid, objective);
    }
}

// The optimisers' grids and PAPR term have no definition to sum, so the CPU in one batch stands for it.
void test_coarse(Index groups, Pairing pairing, PlanOptions options) {
    const Scenario s = sized(groups, 2, 9, 64, 3);
    if (groups == 5) options.existing = random_grid(sized(2, 2, 9, 64, 3), 4);
    options.split_doppler = groups == 2 ? Shortcut::always : Shortcut::never;
    const Values grid = random_grid(s, 3);
    options.precision = Precision::float64;
    options.sampling = {24, 40, pairing};
    const auto plan = make_plan(s, options);
    options.device = -1, options.batch_bytes = 0;
    const auto whole = make_plan(s, options);
    for (int variant = 0; variant < 3; ++variant) {
        Objective objective;
        objective.auto_norm = 32, objective.cross_norm = variant == 1 ? unbounded : 12;
        objective.squared_excess = true, objective.envelope_only = variant == 2;
        Values expected(grid.size());
        CHECK_NEAR(plan->evaluate(grid.data(), objective, nullptr).loss,
                   whole->evaluate(grid.data(), objective, expected.data()).loss, 1e-10);
        CHECK_NEAR(distance(checked_gradient(*plan, grid, objective), expected), 0, 1e-9);
    }
}

}  // namespace

int main(int count, char** arguments) try {
    const std::string backend = count > 1 ? arguments[1] : "cpu";
    PlanOptions options;
    options.device = backend == "cuda" ? 0 : -1;
    options.threads = 3;
    options.batch_bytes = 3000;
    // With little shared memory a row takes several chunks, and with none it goes through cuFFT.
    int turn = count > 2 ? std::atoi(arguments[2]) : 0;
    const auto next_way = [&](PlanOptions own) {
        own.shared_bytes = std::array{0, 320, 1}[turn++ % 3];
        return own;
    };
    if (backend != "cpu" && backend != "cuda") CHECK(cpu::instruction_set_name() == backend);
    auto sets = cpu::available_instruction_sets();
    if (backend == "cuda") sets.resize(1);
    for (const Scenario& s : scenarios()) {
        const Cells expected = cells(s, random_grid(s, 1));
        for (const std::string& set : sets) {
            set_variable("GOFDM_ISA", set.c_str());
            context = backend + " " + set + " N=" + std::to_string(s.fft_size);
            test_exact(s, expected, next_way(options));
        }
    }
    for (const Scenario& s : patterns()) {
        PlanOptions own = options;
        if (s.groups != 3) own.existing = random_grid(s, 5);
        const Cells expected = cells(s, random_grid(s, 1), own.existing);
        for (const std::string& set : sets) {
            set_variable("GOFDM_ISA", set.c_str());
            for (int route = 0; route < 4; ++route) {
                context = backend + " " + set + " N=" + std::to_string(s.fft_size) + " route " + std::to_string(route);
                own.split_doppler = route % 2 ? Shortcut::always : Shortcut::never;
                own.prune_delays = route / 2 ? Shortcut::always : Shortcut::never;
                const Route taken(s, own);
                CHECK(taken.split == (route % 2 == 1) &&
                      taken.cross_cells.zone.has_value() == (route / 2 && s.max_delay));
                own = next_way(own);
                test_exact(s, expected, own);
                if (s.fft_size == 96) test_batch(s, own);
            }
        }
    }
    for (Scenario s : linked()) {
        PlanOptions own = options;
        if (s.groups == 2) own.existing = random_grid(sized(1, s.symbols, s.subcarriers, s.fft_size, 1), 5);
        own.prune_delays = s.groups == 2 ? Shortcut::always : Shortcut::never;
        const Cells expected = view_cells(s, random_grid(s, 1), own),
                    periodic = cells(s, random_grid(s, 1), own.existing);
        Scenario unlinked = s;
        unlinked.links.reset();
        for (const std::string& set : sets) {
            set_variable("GOFDM_ISA", set.c_str());
            context = backend + " " + set + " links N=" + std::to_string(s.fft_size);
            own = next_way(own);
            test_exact(s, expected, own);
            test_exact(unlinked, periodic, own);
            if (s.groups != 2) continue;
            test_batch(s, own);
            PlanOptions coarse = own;
            coarse.sampling.cross_points = s.fft_size / 2;
            test_exact(s, view_cells(s, random_grid(s, 1), coarse), coarse);
        }
        s.groups = 3;
        for (const std::string& set : s.max_delay ? sets : std::vector<std::string>{}) {
            set_variable("GOFDM_ISA", set.c_str());
            context = backend + " " + set + " maps N=" + std::to_string(s.fft_size);
            test_link_levels(s, random_grid(s, 1), options.device, 1e-6);
            if (s.symbols == 2) test_repeated_links(s, options.device);
        }
    }
    for (const std::string& set : sets) {
        set_variable("GOFDM_ISA", set.c_str());
        context = backend + " " + set + " coarse";
        for (const Index groups : {2, 5}) {
            for (const Pairing pairing : {Pairing::staggered, Pairing::half})
                test_coarse(groups, pairing, next_way(options));
        }
        for (const Shortcut pruning : {Shortcut::always, Shortcut::never}) test_coarse_zone(pruning, next_way(options));
    }
    return summary();
} catch (const std::exception& error) {
    std::printf("FAILED [%s]: %s\n", context.c_str(), error.what());
    return 1;
}
