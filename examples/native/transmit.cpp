// Reads an exported design, scores it, and writes its samples as complex floats.
//
//   gofdm export design.npz -o grid.csv --content grid
//   transmit grid.csv 2048 144 samples.cf32
#include <cstdio>
#include <fstream>
#include <gofdm/gofdm.hpp>
#include <iostream>

namespace {

// After its header the file has the line "group,symbol,subcarrier,real,imag" for each value, in the grid's own order.
std::vector<std::complex<float>> read_grid(const char* path, gofdm::Scenario& scenario) {
    std::ifstream file(path);
    std::string line;
    if (!std::getline(file, line) || line.rfind("group,symbol,subcarrier,", 0) != 0) {
        throw std::runtime_error(std::string(path) + " is not a grid from `gofdm export --content grid`");
    }
    std::vector<std::complex<float>> grid;
    while (std::getline(file, line)) {
        int group, symbol, subcarrier;
        float real, imag;
        if (std::sscanf(line.c_str(), "%d,%d,%d,%f,%f", &group, &symbol, &subcarrier, &real, &imag) != 5) {
            throw std::runtime_error("cannot read the line " + line);
        }
        scenario.groups = group + 1;
        scenario.symbols = symbol + 1;
        scenario.subcarriers = subcarrier + 1;
        grid.emplace_back(real, imag);
    }
    return grid;
}

}  // namespace

int main(int count, char** arguments) try {
    if (count != 5) throw std::runtime_error("usage: transmit GRID.csv FFT_SIZE PREFIX SAMPLES.cf32");
    gofdm::Scenario scenario;
    const auto grid = read_grid(arguments[1], scenario);
    scenario.fft_size = std::stol(arguments[2]);
    scenario.cyclic_prefix = std::stol(arguments[3]);

    gofdm::Plan<float> plan(scenario);
    const gofdm::Metrics metrics = plan.evaluate(grid);
    std::printf("APSL %.3f CPSL %.3f PAPR %.3f dB\n", metrics.apsl_db, metrics.cpsl_db, metrics.papr_db);

    const auto samples = plan.modulate(grid);
    std::ofstream output(arguments[4], std::ios::binary);
    output.write(reinterpret_cast<const char*>(samples.data()), std::streamsize(samples.size() * sizeof samples[0]));
    if (!output.flush()) throw std::runtime_error(std::string("cannot write ") + arguments[4]);
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
