#include "library/self_check.hpp"

#include <random>
#include <sstream>

#include "channel/link_levels.hpp"
#include "cpu/cpu_plan.hpp"
#include "cpu/descent_backend.hpp"
#include "memory.hpp"

namespace gofdm::core {
namespace {

// The tolerances are about a hundred times the rounding error. The error of L-BFGS grows from step to step.
constexpr double allowed_in_single = 1e-3, allowed_in_double = 1e-9, allowed_after_steps = 5e-3;

template <class T>
std::vector<T> random_values(Index count) {
    std::mt19937 random(1);
    std::vector<T> values(count);
    for (T& value : values) value = T(random() % 2001) / 1000 - 1;
    return values;
}

template <class T>
double relative_difference(const std::vector<T>& found, const std::vector<T>& expected) {
    double error = 0, size = 0;
    for (std::size_t i = 0; i < found.size(); ++i)
        error += std::pow(double(found[i] - expected[i]), 2), size += std::pow(double(expected[i]), 2);
    return std::sqrt(error / size);
}

Scenario small_scenario() {
    Scenario s;
    s.groups = 3, s.symbols = 2, s.subcarriers = 11, s.fft_size = 48, s.doppler_bins = 2, s.max_doppler = 30e3;
    return s;
}

class SelfCheck {
public:
    SelfCheck(const CudaLibrary& library, int device) : library_(library), device_(device) {}

    std::string failures() const { return failures_.str(); }

    // Compares the loss and its gradient, with the rows divided into several batches.
    template <class T>
    void loss(const std::string& name, Shortcut shortcuts, bool linked) {
        Scenario s = small_scenario();
        if (shortcuts == Shortcut::always) s.max_delay = 9;
        if (linked) s.links = {{{0, 1, -3e-7, 4e-7, -2e3, 3e3}, {2, 2, 0, 5e-7, 0, 4e3, 2}}};
        const auto grid = random_values<T>(2 * s.groups * s.symbols * s.subcarriers);
        std::vector<T> expected(grid.size()), found(grid.size());
        PlanOptions options;
        options.precision = sizeof(T) == 4 ? Precision::float32 : Precision::float64;
        options.batch_bytes = 5 * s.fft_size * 2 * sizeof(T);
        if (shortcuts == Shortcut::never) options.shared_bytes = sizeof(T) == 4 ? 1 : 512;  // cuFFT, and several chunks
        options.split_doppler = options.prune_delays = shortcuts;
        const auto host = plan_on(-1, s, options), gpu = plan_on(device_, s, options);
        const double allowed = sizeof(T) == 4 ? allowed_in_single : allowed_in_double;
        for (const double norm : {unbounded, 16.0}) {
            Objective objective;
            objective.auto_norm = 16, objective.cross_norm = objective.papr_norm = norm;
            Levels theirs{}, ours{};
            gpu->evaluate({1, grid.data(), &objective, found.data(), &theirs}, objective);
            host->evaluate({1, grid.data(), &objective, expected.data(), &ours}, objective);
            const std::string kind = (norm == unbounded ? " of the maximum " : " of the 16-norm ") + name;
            compare("the loss" + kind, std::abs(theirs.loss - ours.loss), " dB", allowed);
            compare("the gradient" + kind, relative_difference(found, expected), " of its length", allowed);
        }
    }

    void maps(const std::string& name, bool repeats) {
        Scenario s;
        s.groups = 2, s.symbols = 4, s.subcarriers = 5, s.fft_size = 16, s.max_doppler = 2e3, s.max_delay = 6;
        if (repeats) s.symbol_interval = 3e-5;
        const std::vector<Link> links{{0, 1, -3e-7, 4e-7, -2e3, 3e3}, {1, 1, 0, 5e-7, 0, 1e3}};
        std::vector<std::complex<double>> grid;
        for (Index i = 0; i < 2 * 4 * 5; ++i)
            grid.push_back(rotation(0.37 * double(i % 5 * (i % 5 + i / (repeats ? 20 : 3))) + 0.2 * double(i / 5 % 3)));
        channel::LinkSearch search{{0, 1}, channel::Depth::glance, 1};
        const auto expected = channel::link_peaks(s, grid.data(), 2, links, search);
        search.device_maps = [&](const channel::ArrivalModel& model) { return library_.make_maps(model, device_); };
        const auto found = channel::link_peaks(s, grid.data(), 2, links, search);
        double gap_db = 0;
        for (std::size_t i = 0; i < links.size(); ++i)
            gap_db += std::abs(decibels(found[i].power) - decibels(expected[i].power));
        compare(name, gap_db, " dB", allowed_in_single);
    }

    void steps() {
        const Path found = descend(device_), expected = descend(-1);
        compare("the move of a batch's L-BFGS steps", relative_difference(found.move, expected.move), " of its length",
                allowed_after_steps);
        compare("the gain of those steps", relative_difference(found.gains, expected.gains), " of itself",
                allowed_after_steps);
    }

private:
    struct Path {
        std::vector<float> move;
        std::vector<double> gains;  // of each design's loss
    };

    // Three designs, of which the second is inactive. They pass through a DFT, a matrix and an optimised shaping.
    Path descend(int device) {
        using descent::Value;
        Scenario s = small_scenario();
        s.groups = 2, s.fft_size = 24, s.doppler_bins = 1;
        constexpr Index count = 3, slots = 4, steps = 4, rank = descent::lbfgs::max_rank, length = 17;
        const descent::ChainSpec spec{count,
                                      s.groups,
                                      descent::Constraint::unimodular,
                                      0,
                                      {length, s.subcarriers, {3, 1, 4, 15, 9, 2, 6, 5, 8, 7, 0}, false, {}},
                                      {2, 2, {}, false, {{1, 0}, {0, 0.5f}, {0.3f, 0}, {-1, 0}}},
                                      std::vector<Value>(s.subcarriers, {1, 0}),
                                      0.1};
        const Index n = spec.size(), pilots = s.groups * spec.group_pilots();
        std::vector<std::shared_ptr<void>> memory;
        const auto array = [&](auto value, Index each) {
            const Index bytes = count * each * Index(sizeof value);
            const auto on_host = std::make_shared<Buffer<char>>(device < 0 ? bytes : 0);
            memory.push_back(device < 0 ? std::shared_ptr<void>(on_host, on_host->data())
                                        : library_.allocate(bytes, device));
            return static_cast<decltype(value)*>(memory.back().get());
        };
        const auto state = [&]() -> descent::lbfgs::State {
            return {array(0.f, n),      array(0.f, n),     array(0.f, slots * n), array(0.f, slots * n),
                    array(Levels{}, 1), array(0.0, slots), array(0.0, slots),     array(0.0, slots * slots),
                    array(0.0, 1),      array(0.0, 1)};
        };
        const auto copy = [&](float* to, const float* from) {
            device < 0 ? void(std::copy_n(from, count * n, to))
                       : library_.copy_and_wait(to, from, count * n * 4, device);
        };
        const descent::Trace trace{array(0.f, n),          array(Value{}, s.groups * 2 * length),
                                   array(Value{}, pilots), array(Value{}, pilots),
                                   array(Value{}, pilots), array(Levels{}, 1)};
        const auto loop = device < 0 ? cpu::make_descent(spec, trace, 1) : library_.make_descent(spec, trace, device);
        PlanOptions options;
        options.designs = count;
        const auto plan = plan_on(device, s, options);
        std::vector<LossSettings> settings(count, {0.5, 3, 10, 8, 8});
        settings[1].active = 0, settings[2].apsl_weight = 0.8;
        const SharedObjective shared{{true}, {}};

        const auto start = random_values<float>(count * n);
        std::vector<Levels> history(steps * count);
        std::vector<double> lengths(count);
        float* basis = array(0.f, s.groups * rank * spec.group_size());
        double* inverse = array(0.0, s.groups * rank * rank);
        const descent::Round round{{{plan.get(), settings.data()}},
                                   &shared,
                                   {},
                                   {rank, basis, inverse},
                                   slots,
                                   -1,
                                   steps,
                                   state(),
                                   state(),
                                   history.data(),
                                   lengths.data(),
                                   nullptr};
        copy(round.before.x, start.data());
        loop->forward(round.before.x, nullptr);
        loop->precondition(random_values<float>(count * rank * s.subcarriers).data(), 1, basis, inverse, nullptr);
        loop->run(round, nullptr);
        Path path{start, {}};
        copy(path.move.data(), round.after.x);
        for (Index i = 0; i < count * n; ++i) path.move[i] -= start[i];
        for (const Index i : {0, 2}) path.gains.push_back(history[i].loss - history[(steps - 1) * count + i].loss);
        return path;
    }

    std::unique_ptr<Plan> plan_on(int device, const Scenario& s, PlanOptions options) const {
        options.device = device;
        return device < 0 ? cpu::make_plan(s, options) : library_.make_plan(s, options);
    }

    void compare(const std::string& what, double difference, const char* unit, double allowed) {
        if (difference <= allowed) return;
        failures_.precision(2);
        failures_ << (failures_.tellp() > 0 ? "; " : "") << what << " differs by " << difference << unit << " ("
                  << allowed << " is allowed)";
    }

    const CudaLibrary& library_;
    const int device_;
    std::ostringstream failures_;
};

}  // namespace

std::string failed_comparisons(const CudaLibrary& library, int device) {
    SelfCheck check(library, device);
    check.loss<float>("through cuFFT", Shortcut::never, false);
    check.loss<float>("in a zone", Shortcut::always, false);
    check.loss<float>("with links", Shortcut::always, true);
    check.loss<double>("in double precision", Shortcut::never, false);
    check.maps("the peak of a link's map", false);
    check.maps("the peak of a link's map for repeated pulses", true);
    check.steps();
    return check.failures();
}

}  // namespace gofdm::core
