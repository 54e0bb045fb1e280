// Reads resource grids from your own demodulator, and prints the targets in each.
//
//   receive_grid design.gofdm Mill-1 4 < pilots.cf32
//
// A frame is the received value of each pilot, as complex floats in the order (symbols, subcarriers, antennas).
#include <cstdio>
#include <gofdm/radar.hpp>
#include <iostream>

int main(int count, char** arguments) try {
    if (count != 4) throw std::runtime_error("usage: receive_grid DESIGN.gofdm GROUP ANTENNAS < PILOTS.cf32");
    const gofdm::Design design(arguments[1]);
    gofdm::ReceiverSettings settings;
    settings.group = design.group(arguments[2]);
    settings.antennas = std::stoi(arguments[3]);
    gofdm::Receiver receiver(design, settings);

    const gofdm::Scenario scenario = design.scenario();
    std::vector<std::complex<float>> pilots(size_t(scenario.symbols * scenario.subcarriers * settings.antennas));
    while (const size_t got = std::fread(pilots.data(), sizeof pilots[0], pilots.size(), stdin)) {
        if (got < pilots.size()) throw std::runtime_error("the last frame is incomplete");
        for (const gofdm::Frame& frame : receiver.push_grid(pilots.data())) {
            std::printf("frame with a fit of %.2f %s\n", frame.fit, frame.note.c_str());
            for (const gofdm::Detection& target : frame.detections) {
                std::printf("  %.2f m, %.2f m/s, %.2f degrees, SNR %.1f dB\n", target.range, target.velocity,
                            target.azimuth, target.snr_db);
            }
        }
    }
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
