// Threads, fork and interruption, and the optimisers' native parts. Meant for the sanitizers.
#ifndef _WIN32
#include <sys/wait.h>
#include <unistd.h>
#endif

#include <cfenv>
#include <numeric>
#include <thread>

#include "anneal/annealer.hpp"
#include "anneal/tabu.hpp"
#include "cells.hpp"
#include "cpu/moments.hpp"
#include "direct_sum.hpp"
#include "harness.hpp"
#include "interrupt.hpp"
#include "library/backends.hpp"

using namespace direct;

namespace {

using Floats = std::vector<std::complex<float>>;

const Scenario scenario = sized(9, 3, 21, 128, 3);

Floats single(const Values& values) { return {values.begin(), values.end()}; }
float* reals(Floats& values) { return reinterpret_cast<float*>(values.data()); }

std::unique_ptr<Plan> plan_with(Index threads, const Scenario& s = scenario) {
    PlanOptions options;
    options.threads = threads;
    return make_plan(s, options);
}

Floats gradient_of(Plan& plan, double norm) {
    Objective objective;
    objective.auto_norm = objective.cross_norm = norm;
    Floats grid = single(random_grid(plan.scenario(), 1));
    plan.evaluate(Floats(grid).data(), objective, grid.data());
    return grid;
}

void test_each_task_runs_once() {
    for (const Index threads : {1, 2, 5, 64, 70}) {
        for (const Index tasks : {0, 1, 3, 69, 1000}) {
            std::vector<int> runs(tasks);
            std::vector<std::atomic<int>> users(threads);
            std::atomic<int> wrong{0};
            cpu::parallel_runs(tasks, 7, threads, [&](Index first, Index last, Index slot) {
                wrong += last - first > 7 || last <= first || users.at(slot)++ != 0;
                for (Index task = first; task < last; ++task) ++runs.at(task);
                --users[slot];
            });
            CHECK(wrong == 0 && std::count(runs.begin(), runs.end(), 1) == tasks);
        }
    }
}

// Each task waits for all the others, so this ends only if 64 threads hold one each.
void test_64_threads_work_at_once() {
    std::atomic<int> arrived{0}, late{0};
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(60);
    cpu::parallel_for(64, 64, [&](Index, Index) {
        for (++arrived; arrived < 64 && late == 0; std::this_thread::sleep_for(std::chrono::milliseconds(1))) {
            late += std::chrono::steady_clock::now() > deadline;
        }
    });
    CHECK(late == 0);
}

void test_threads() {
    const Floats expected[] = {gradient_of(*plan_with(1), unbounded), gradient_of(*plan_with(1), 16)};
    const auto shared = plan_with(4);
    std::atomic<int> wrong{0};
    std::vector<std::thread> threads;
    for (int i = 0; i < 4; ++i) {
        threads.emplace_back([&, i] {
            const auto own = plan_with(i == 0 ? 64 : 3);
            for (int n = 0; n < 6; ++n) {
                wrong += gradient_of(n % 3 ? *shared : *own, n % 2 ? 16 : unbounded) != expected[n % 2];
                if (i == 1 && n == 3) cpu::stop_threads();
            }
        });
    }
    for (std::thread& thread : threads) thread.join();
    CHECK(wrong == 0);
    volatile float tiny = 1e-40f;
    CHECK(tiny * 0.5f > 0);  // the caller still has its subnormal numbers
}

#ifndef _WIN32
[[maybe_unused]] void test_fork() {
    const auto plan = plan_with(3);
    const Floats expected = gradient_of(*plan, 16);
    const pid_t child = fork();
    if (child == 0) {
        alarm(60);
        _exit(gradient_of(*plan, 16) == expected ? 0 : 1);
    }
    int status = -1;
    waitpid(child, &status, 0);
    CHECK(status == 0);
}
#endif

void test_interruption() {
    const auto plan = plan_with(3);
    const Floats expected = gradient_of(*plan, 16);
    {
        const InterruptScope scope([] { throw std::runtime_error("stopped"); });
        CHECK_THROWS(for (int n = 0; n < 1000000; ++n) gradient_of(*plan, 16), "stopped");
    }
    CHECK(gradient_of(*plan, 16) == expected);
}

// A round of L-BFGS steps for two designs, through a DFT of each axis, with its preconditioner. Returns its losses.
std::vector<double> descend(Index threads) {
    using namespace descent;
    const Scenario s = sized(3, 2, 700, 1024, 1);
    constexpr Index count = 2, length = 1500, slots = 8, steps = 5, rank = lbfgs::max_rank;
    std::vector<Index> bins(s.subcarriers);
    std::iota(bins.begin(), bins.end(), 7);
    const ChainSpec spec{count,
                         s.groups,
                         Constraint::square,
                         0,
                         {length, s.subcarriers, bins, false, {}},
                         {3, 2, {2, 0}, true, {}},
                         std::vector<Value>(s.subcarriers, {1, 0}),
                         0.1};
    const Index n = count * spec.size(), pilots = count * s.groups * spec.group_pilots();
    std::vector<float> trial(n), start(n), x(n), gradient(n), moves(slots * n), changes(slots * n), basis(rank * n);
    std::vector<Value> sequences(count * s.groups * 3 * length), spread(pilots), grid(pilots), by_grid(pilots);
    std::vector<Levels> found(count), kept(count), history(steps * count);
    std::vector<double> slopes(count * slots), curvatures(slopes), inverse(count * slots * slots), scale(count),
        length_now(count), lengths(count), small(count * s.groups * rank * rank), rest(count);
    for (Index i = 0; i < n; ++i) start[i] = std::sin(float(i * i % 1009));
    const auto loop = make_descent(
        spec, {trial.data(), sequences.data(), spread.data(), grid.data(), by_grid.data(), found.data()}, -1, threads);
    const auto plan = plan_with(threads, s);
    const std::vector<LossSettings> settings(count, {0.5, 3, 10, 8, 8});
    const SharedObjective shared{{true}, {}};
    std::vector<float> moments(count * rank * s.subcarriers);
    loop->forward(start.data(), nullptr);
    cpu::Moments(s, delay_gains(s, 2, 512), true, threads)
        .measure(reinterpret_cast<std::complex<float>*>(grid.data()), count, s.groups, kept.data(), settings.data(),
                 moments.data(), rest.data());
    for (float& value : moments) value *= 1e-4f;
    loop->precondition(moments.data(), 1, basis.data(), small.data(), nullptr);
    lbfgs::State before{};
    before.x = start.data();
    const lbfgs::State after{x.data(),      gradient.data(),   moves.data(),   changes.data(), kept.data(),
                             slopes.data(), curvatures.data(), inverse.data(), scale.data(),   length_now.data()};
    loop->run({{{plan.get(), settings.data()}},
               &shared,
               {},
               {rank, basis.data(), small.data()},
               slots,
               -1,
               steps,
               before,
               after,
               history.data(),
               lengths.data(),
               nullptr},
              nullptr);
    std::vector<double> losses;
    for (const Levels& each : history) losses.push_back(each.loss);
    return losses;
}

void test_a_round_of_steps() {
    const std::vector<double> losses = descend(1);
    CHECK(losses.back() < losses[1] - 0.1);
    for (const Index threads : {2, 3}) CHECK(descend(threads) == losses);
}

// With a gradient that points at one pattern and nothing else in the model, a cold sweep must move toward it.
void test_searches() {
    const Scenario s = sized(3, 1, 5, 19, 1);
    Floats values{{0, 1}, {0, -1}}, mixing{1}, basis(25), pulses(5 * 19), grid(15, {0, 1}), gradient(15, {0, 1}),
        samples(3 * 19);
    for (Index i = 0; i < 5; ++i) {
        basis[6 * i] = 1;
        for (Index n = 0; n < 19; ++n) {
            pulses[19 * i + n] = std::polar(1.f, float(2 * pi * double(i * n) / 19));
            for (Index d = 0; d < 3; ++d) samples[19 * d + n] += values[0] * pulses[19 * i + n];
        }
    }
    const anneal::Alphabet alphabet{3, 1, 5, 1, 5, 2, reals(values), reals(mixing), reals(basis)};
    std::vector<std::int32_t> indices(15), changes(3);
    std::vector<float> zeros(5 * anneal::moment_count), weights(3, 1e-6f), peaks(3);
    anneal::Annealer(alphabet, reals(pulses), {0, 0, 0}, 19, 8, 3)
        .run({indices.data(), reals(grid), reals(gradient), reals(samples), zeros.data(), zeros.data(), weights.data(),
              2, 0, 1e-3f, 1e9f, 1e9f, 5, peaks.data(), changes.data()});
    CHECK(std::count(indices.begin(), indices.end(), 1) >= 9);

    const auto plan = plan_with(1, s);
    std::fill(indices.begin(), indices.end(), 0);
    Objective objective;
    objective.papr_limit_db = unbounded;
    CHECK(anneal::tabu_search(*plan, alphabet, {objective}, indices.data(), 3, 200, 1).cpsl_db < -1);
}

}  // namespace

int main() {
    test_each_task_runs_once();
    test_64_threads_work_at_once();
    test_threads();
#if !defined(_WIN32) && !defined(__SANITIZE_THREAD__)  // ThreadSanitizer cannot start threads in a forked child
    test_fork();
#endif
    test_interruption();
    test_a_round_of_steps();
    test_searches();
    return summary();
}
