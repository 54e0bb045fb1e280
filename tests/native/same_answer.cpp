// Prints a design's metrics and a capture's detections, which test_octave.py compares with the other languages'.
//
//   same_answer design.gofdm STATION ANTENNAS ROWS < capture.cf32
#include <cstdio>
#include <gofdm/radar.hpp>

int main(int, char** arguments) {
    const gofdm::Design design(arguments[1]);
    const gofdm::Metrics m = gofdm::Plan<double>(design.scenario()).evaluate(design.grid());
    std::printf("%.9f %.9f %.9f %.9f %.9f\n", m.apsl_db, m.cpsl_db, m.papr_db, m.aclr_db, m.window_loss_db);

    gofdm::ReceiverSettings settings;
    settings.group = design.group(arguments[2]);
    settings.antennas = std::stoi(arguments[3]);
    settings.array_rows = std::stoi(arguments[4]);
    gofdm::Receiver receiver(design, settings);
    const auto print = [](const std::vector<gofdm::Frame>& frames) {
        for (const gofdm::Frame& frame : frames) {
            for (const gofdm::Detection& d : frame.detections)
                std::printf("%.9f %.9f %.9f %.9f %.9f\n", d.range, d.velocity, d.snr_db, d.azimuth, d.elevation);
        }
    };
    const auto antennas = size_t(settings.antennas);
    std::vector<std::complex<float>> block(4096 * antennas);
    while (const size_t got = std::fread(block.data(), antennas * sizeof block[0], 4096, stdin))
        print(receiver.push(block.data(), got));
    print(receiver.finish());
}
