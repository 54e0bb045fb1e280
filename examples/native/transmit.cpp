// Loads an exported design, scores it, and writes one group's frame as complex floats.
//
//   gofdm export design.npz -o design.gofdm --framing nr --carrier-frequency 28e9
//   transmit design.gofdm 0 samples.cf32
#include <cstdio>
#include <fstream>
#include <gofdm/radar.hpp>
#include <iostream>

int main(int count, char** arguments) try {
    if (count != 4) throw std::runtime_error("usage: transmit DESIGN.gofdm GROUP SAMPLES.cf32");
    const gofdm::Design design(arguments[1]);

    const gofdm::Metrics metrics = gofdm::Plan<double>(design.scenario()).evaluate(design.grid());
    std::printf("APSL %.3f CPSL %.3f PAPR %.3f dB\n", metrics.apsl_db, metrics.cpsl_db, metrics.papr_db);

    const auto samples = design.frame(design.group(arguments[2]));  // a station's name, or a number from 0
    std::ofstream output(arguments[3], std::ios::binary);
    output.write(reinterpret_cast<const char*>(samples.data()), std::streamsize(samples.size() * sizeof samples[0]));
    if (!output.flush()) throw std::runtime_error(std::string("cannot write ") + arguments[3]);
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
