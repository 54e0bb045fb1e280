// Reads complex floats from a radio's pipe, and prints each frame's targets as the frame ends.
//
//   receive design.gofdm Mill-1 < capture.cf32
#include <cstdio>
#include <gofdm/radar.hpp>
#include <iostream>

namespace {

// Returns how many there were.
size_t print(const std::vector<gofdm::Frame>& frames) {
    for (const gofdm::Frame& frame : frames) {
        std::printf("frame at sample %.2f, fit %.2f %s\n", frame.start, frame.fit, frame.note.c_str());
        for (const gofdm::Detection& target : frame.detections) {
            std::printf("  %.2f m, %.2f m/s, SNR %.1f dB\n", target.range, target.velocity, target.snr_db);
        }
        std::fflush(stdout);
    }
    return frames.size();
}

}  // namespace

int main(int count, char** arguments) try {
    if (count != 3 && count != 4)
        throw std::runtime_error("usage: receive DESIGN.gofdm GROUP [CARRIER_HZ] < CAPTURE.cf32");
    const gofdm::Design design(arguments[1]);
    gofdm::ReceiverSettings settings;
    settings.group = design.group(arguments[2]);
    if (count == 4) settings.carrier_frequency = std::stod(arguments[3]);  // for a design that does not know it
    gofdm::Receiver receiver(design, settings);

    std::vector<std::complex<float>> block(16384);
    size_t frames = 0;
    while (const size_t got = std::fread(block.data(), sizeof block[0], block.size(), stdin)) {
        frames += print(receiver.push(block.data(), got));
    }
    if (frames + print(receiver.finish()) == 0)
        throw std::runtime_error("no frame was found: " + receiver.why_no_frame());
    if (receiver.skipped() > 0) std::cerr << receiver.skipped() << " frame(s) were skipped\n";
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
