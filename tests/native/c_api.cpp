// The C API and its C++ wrapper, through the shared library.
#include <algorithm>
#include <gofdm/gofdm.hpp>
#include <gofdm/radar.hpp>
#include <random>
#include <thread>

#include "direct_sum.hpp"
#include "harness.hpp"

namespace {

bool refused(gofdm_status status, const char* words, gofdm_status expected = GOFDM_INVALID_ARGUMENT) {
    return status == expected && std::string(gofdm_last_error()).find(words) != std::string::npos;
}

void test_results() {
    auto s = direct::sized(3, 2, 4, 30, 3);
    s.subcarrier_indices = {{-3, 5, 0, 2}}, s.cyclic_prefix = 4, s.symbol_interval = 20e-6, s.max_delay = 12;
    gofdm::Scenario scenario;
    scenario.groups = 3, scenario.symbols = 2, scenario.subcarriers = 4, scenario.fft_size = 30,
    scenario.doppler_bins = 3;
    scenario.subcarrier_indices = s.subcarrier_indices->data(), scenario.sidelobe_start = *s.sidelobe_start;
    scenario.cyclic_prefix = 4, scenario.symbol_interval = 20e-6, scenario.max_delay = 12;
    scenario.in_step = scenario.oversampling = 1;
    gofdm::Plan<> first(scenario);
    gofdm::Plan<> plan = std::move(first);
    const auto grid = direct::random_grid(s, 1), z = direct::samples(s, grid);
    const auto cells = direct::cells(s, grid);

    CHECK_NEAR(plan.evaluate(grid).apsl_db, direct::level(cells.autos), 1e-9);
    CHECK_NEAR(gofdm::Plan<float>(scenario).evaluate({grid.begin(), grid.end()}).cpsl_db, direct::level(cells.crosses),
               1e-4);
    CHECK_NEAR(std::abs(plan.ambiguity(grid, 2, 1)[37] - direct::ambiguity(s, z, 2, 1)[37]), 0, 1e-12);
    const auto samples = plan.modulate(grid);
    CHECK_NEAR(std::abs(samples[34 + 1] / samples[4] - z[30 + 27] / z[0]), 0, 1e-9);

    gofdm::Objective objective;
    gofdm::core::Objective expected;
    expected.sidelobe_mask_db.assign(16, 3);
    expected.auto_norm = expected.cross_norm = expected.papr_norm = objective.norm = 8;
    objective.sidelobe_mask_db = expected.sidelobe_mask_db.data(), objective.sidelobe_mask_size = 16;
    direct::Values gradient;
    CHECK_NEAR(plan.loss_and_gradient(grid, gradient, objective), direct::loss(cells, expected), 1e-9);
    objective.sidelobe_mask_size = -1;
    CHECK_THROWS(plan.loss_and_gradient(grid, gradient, objective), "needs 16");
    CHECK_THROWS(plan.evaluate(direct::Values(5)), "has 5 values but needs 24");
    CHECK_THROWS(plan.ambiguity(grid, 3, 0), "p must be a group from 0 to 2");
    CHECK(refused(gofdm_loss_and_gradient(plan.get(), grid.data(), nullptr, nullptr, nullptr), "loss is NULL"));
    CHECK(refused(gofdm_modulate(plan.get(), nullptr, nullptr), "is NULL"));

    // By default a zone beyond the prefix has links, for which the caller has made no room.
    scenario.in_step = 0;
    gofdm::Plan<> implied(scenario);
    CHECK(implied.ambiguity(grid, 2, 1) == plan.ambiguity(grid, 2, 1));
    CHECK(refused(gofdm_link_levels(implied.get(), grid.data(), nullptr), "has no links"));
}

// A long frame needs more than 9 Doppler bins. A number that is given is used as it is, and 9 is no exception.
void test_the_default_doppler_bins() {
    gofdm::Scenario scenario;
    scenario.groups = 2, scenario.symbols = 40, scenario.subcarriers = 4, scenario.fft_size = 16;
    const auto grid = direct::random_grid(direct::sized(2, 40, 4, 16, 9), 1);
    int64_t bins = 0;
    CHECK(gofdm_default_doppler_bins(&scenario, &bins) == GOFDM_OK && bins > 9);
    CHECK(int64_t(gofdm::Plan<>(scenario).ambiguity(grid, 0, 1).size()) == bins * 16);

    gofdm_plan* plan = nullptr;
    gofdm::Metrics metrics;
    CHECK(gofdm_plan_create(&scenario, nullptr, &plan) == GOFDM_OK);
    CHECK(gofdm_evaluate(plan, grid.data(), &metrics) == GOFDM_OK);
    direct::Values no_room(1);
    CHECK(refused(gofdm_ambiguity(plan, grid.data(), 0, 1, no_room.data()), "doppler_bins is set"));
    gofdm_plan_destroy(plan);
    scenario.doppler_bins = bins;
    CHECK(gofdm::Plan<>(scenario).evaluate(grid).cpsl_db == metrics.cpsl_db);
    scenario.doppler_bins = 9;
    CHECK(gofdm::Plan<>(scenario).evaluate(grid).cpsl_db != metrics.cpsl_db);
}

void test_a_pattern() {
    auto s = direct::sized(2, 2, 2, 24, 3);
    s.subcarrier_indices = {{-1, 1, 0, 2}}, s.index_rows = 2, s.symbol_times = {{1e-3, 1.07e-3}};
    s.range_window = {{1, 1, 1, 1}}, s.doppler_window = {{1, 3}}, s.doppler_sidelobe_start = 6e3;
    gofdm::Scenario scenario;
    scenario.groups = scenario.symbols = scenario.subcarriers = 2, scenario.fft_size = 24, scenario.doppler_bins = 3;
    scenario.subcarrier_indices = s.subcarrier_indices->data(), scenario.subcarrier_index_rows = 2;
    scenario.symbol_times = s.symbol_times->data(), scenario.sidelobe_start = *s.sidelobe_start;
    scenario.range_window = s.range_window->data(), scenario.range_window_size = 4;
    scenario.doppler_window = s.doppler_window->data(), scenario.doppler_sidelobe_start = 6e3;
    const auto grid = direct::random_grid(s, 1);
    CHECK_NEAR(gofdm::Plan<>(scenario).evaluate(grid).apsl_db, direct::level(direct::cells(s, grid).autos), 1e-9);
    CHECK_NEAR(gofdm::Plan<>(scenario).evaluate(direct::Values(8, 1.0)).window_loss_db, 10 * std::log10(20.0 / 16),
               1e-9);
    scenario.range_window_size = 3;
    CHECK_THROWS(gofdm::Plan<>{scenario}, "range_window has 3 weights but needs 4");
}

void test_refusals() {
    gofdm::Scenario scenario;
    gofdm_plan_options options;
    gofdm_plan* plan = nullptr;
    CHECK(gofdm_plan_options_init(&options, sizeof options) == GOFDM_OK);
    CHECK(refused(gofdm_plan_create(nullptr, nullptr, &plan), "scenario is NULL"));
    CHECK(refused(gofdm_evaluate(nullptr, nullptr, nullptr), "plan is NULL"));
    CHECK(refused(gofdm_scenario_init(&scenario, 8), "size of scenario"));
    const gofdm_scenario unfilled{};
    CHECK(refused(gofdm_plan_create(&unfilled, nullptr, &plan), "_init"));
    options.precision = 16;
    CHECK(refused(gofdm_plan_create(&scenario, &options, &plan), "precision"));
    options.precision = GOFDM_FLOAT32, options.device = 0;
    CHECK(refused(gofdm_plan_create(&scenario, &options, &plan), "no CUDA back end", GOFDM_DEVICE_ERROR));
    scenario.groups = 1 << 30;
    CHECK(refused(gofdm_plan_create(&scenario, nullptr, &plan), "GB", GOFDM_OUT_OF_MEMORY));
    CHECK(plan == nullptr);
    gofdm_plan_destroy(plan);

    std::string elsewhere = "unset";
    std::thread([&] { elsewhere = gofdm_last_error(); }).join();
    CHECK(elsewhere.empty());
}

// Three frames with leakage, clutter and an echo that moves, in blocks of two sizes.
void test_the_receiver() {
    gofdm::Scenario s;
    s.groups = 1, s.symbols = 24, s.subcarriers = 60, s.fft_size = 128, s.cyclic_prefix = 32, s.max_delay = 32,
    s.max_doppler = 20e3;
    std::mt19937 random(1);
    const auto uniform = [&] { return double(random()) / double(random.max()); };
    std::vector<std::complex<double>> grid(24 * 60);
    for (auto& value : grid) value = std::polar(1.0, 6.283 * uniform());
    gofdm_design* design = nullptr;
    CHECK(gofdm_design_create(&s, reinterpret_cast<double*>(grid.data()), &design) == GOFDM_OK);
    std::vector<std::complex<float>> sent(gofdm_design_frame_length(design)), capture(3 * sent.size() + 900);
    CHECK(gofdm_design_frame(design, 0, reinterpret_cast<float*>(sent.data())) == GOFDM_OK);
    for (auto& value : capture) value = std::polar(0.01 * uniform(), 6.283 * uniform());
    for (std::size_t i = 0; i < 3 * sent.size(); ++i) {
        const auto value = sent[i % sent.size()];
        capture[500 + i] += value, capture[509 + i] += 0.2f * value;
        capture[520 + i] += std::complex<float>(std::polar(0.05, 6.283185 * 12e3 / (128 * 120e3) * double(i))) * value;
    }
    gofdm::ReceiverSettings settings;
    gofdm_receiver* receiver = nullptr;
    CHECK(gofdm_receiver_create(design, &settings, &receiver) == GOFDM_INVALID_ARGUMENT);
    settings.carrier_frequency = 28e9;
    std::vector<double> ranges[2];
    for (const std::size_t size : {7, 5000}) {
        CHECK(gofdm_receiver_create(design, &settings, &receiver) == GOFDM_OK);
        for (std::size_t first = 0; first < capture.size(); first += size) {
            gofdm_receiver_push(receiver, &capture[first], int64_t(std::min(size, capture.size() - first)), GOFDM_CF32);
        }
        CHECK(gofdm_receiver_finish(receiver) == GOFDM_OK && gofdm_receiver_waiting(receiver) == 3);
        gofdm_frame frame;
        gofdm_frame_init(&frame, sizeof frame);
        while (gofdm_receiver_take(receiver, &frame) == GOFDM_OK) {
            CHECK(frame.good && frame.detection_count == 3);
            const gofdm_detection& last = frame.detections[frame.detection_count - 1];
            CHECK(std::abs(last.range - 195.2) < 0.5 && std::abs(last.velocity + 64.2) < 0.5);
            ranges[size > 7].push_back(last.range);
        }
        gofdm_receiver_destroy(receiver);
    }
    CHECK(ranges[0] == ranges[1]);

    // Every path reaches a second antenna a quarter of a turn ahead, which is 30° to the right.
    std::vector<std::complex<float>> pairs;
    for (const auto value : capture) {
        const std::complex<float> noise(std::polar(0.01 * uniform(), 6.283 * uniform()));
        pairs.push_back(value), pairs.push_back(value * std::complex<float>(0, 1) + noise);
    }
    settings.antennas = 2;
    CHECK(gofdm_receiver_create(design, &settings, &receiver) == GOFDM_OK);
    CHECK(gofdm_receiver_push(receiver, pairs.data(), int64_t(capture.size()), GOFDM_CF32) == GOFDM_OK);
    gofdm_frame frame;
    gofdm_frame_init(&frame, sizeof frame);
    CHECK(gofdm_receiver_take(receiver, &frame) == GOFDM_OK && frame.detection_count >= 3);
    for (int i = 0; i < 3; ++i) CHECK(std::abs(frame.detections[i].azimuth - 30) < 1);
    gofdm_receiver_destroy(receiver);

    // The moving echo alone, as a grid on two rows of one antenna, with its map.
    std::vector<std::complex<float>> pilots;
    for (int i = 0; i < 24 * 60; ++i) {
        const auto echo =
            grid[i] * std::polar(0.05, 6.283185 * (12e3 * (i / 60) * 1.25 / 120e3 - 20.0 * (i % 60) / 128));
        for (const std::complex<double> turn : {std::complex<double>(1, 0), std::complex<double>(0, 1)})
            pilots.emplace_back(echo * turn + std::polar(0.01 * uniform(), 6.283 * uniform()));
    }
    settings.array_rows = 2, settings.maps = 1;
    CHECK(gofdm_receiver_create(design, &settings, &receiver) == GOFDM_OK);
    CHECK(gofdm_receiver_push_grid(receiver, reinterpret_cast<float*>(pilots.data())) == GOFDM_OK);
    CHECK(gofdm_receiver_take(receiver, &frame) == GOFDM_OK && frame.good && frame.detection_count == 1);
    const gofdm_detection echo = frame.detections[0];
    CHECK(std::abs(echo.range - 195.2) < 0.5 && std::abs(echo.elevation - 30) < 1 && std::isnan(echo.azimuth));
    CHECK(std::abs(std::hypot(echo.amplitude[0], echo.amplitude[1]) - 0.05) < 0.002);
    const gofdm_map& map = frame.map;
    const int64_t top = std::max_element(map.snr_db, map.snr_db + map.velocities * map.ranges) - map.snr_db;
    CHECK(std::abs(map.first_range + map.range_step * double(top % map.ranges) - 195.2) < map.range_step);
    CHECK(std::abs(map.first_velocity + map.velocity_step * double(top / map.ranges) + 64.2) < -map.velocity_step);
    gofdm_receiver_destroy(receiver);

    const auto cause = [&](const std::vector<std::complex<float>>& samples) {
        settings.antennas = settings.array_rows = 1;
        const char* found = "";
        gofdm_receiver_create(design, &settings, &receiver);
        gofdm_receiver_push(receiver, samples.data(), int64_t(samples.size()), GOFDM_CF32);
        gofdm_receiver_finish(receiver), gofdm_receiver_why_no_frame(receiver, &found);
        const std::string copy = found;
        return gofdm_receiver_destroy(receiver), copy;
    };
    capture.resize(sent.size() + 900), pairs.resize(2 * capture.size());
    CHECK(cause(capture).empty() && cause(pairs).find("2 interleaved channels") != std::string::npos);
    for (auto& value : capture) value = std::conj(value);
    CHECK(cause(capture).find("swapped") != std::string::npos);
    for (auto& value : capture) value = std::polar(uniform(), 6.283 * uniform());
    CHECK(cause(capture).find("only noise") != std::string::npos);
    gofdm_design_destroy(design);
}

}  // namespace

int main() {
    // A change to these sizes needs a new SOVERSION in cmake/Library.cmake.
    CHECK(sizeof(gofdm_scenario) == 200 && sizeof(gofdm_plan_options) == 24 && sizeof(gofdm_objective) == 64 &&
          sizeof(gofdm_metrics) == 96 && sizeof(gofdm_detection) == 88);
    test_the_default_doppler_bins();
    test_a_pattern();
    test_results();
    test_refusals();
    test_the_receiver();
    return summary();
}
