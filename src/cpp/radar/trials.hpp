// Monte Carlo trials of one design through its receivers, for detection rates.
#pragma once

#include "radar/zone.hpp"

namespace gofdm::core::radar {

// One path of one frame. The first `targets` paths of a frame are targets, and the others interfere.
struct TrialPath {
    double source, delay, shift, gain_real, gain_imag;
};

class Trials {
public:
    using Complex = std::complex<float>;

    // The spectra that it is given later are on the frequencies from `lowest` up.
    Trials(const std::vector<Transmission>& groups, Index lowest, const Bounds& bounds, Index threads);

    // `spectra` are (groups, K, N): what each group sends.
    // Frame i is received by group i modulo their number. Its noise is cut from `noise`, which may be empty.
    // For each frame it writes the highest CFAR ratio of a peak within half a range cell of the first target, and that
    // of a peak more than a cell from every target. It leaves out the ratios below `least`.
    void run(const Complex* spectra, Index spectra_count, const TrialPath* paths, Index frames, Index path_count,
             Index targets, const Complex* noise, Index noise_count, double least, double* ratios);

private:
    struct Station {
        Station(const Transmission& sent, Index lowest, const Bounds& bounds);

        Demodulator<float> demodulator;
        Zone zone;
        Echoes<float> echoes;
        std::vector<Complex> windows, products, map;
        std::vector<float> powers;
    };

    const Index threads_;
    std::vector<std::unique_ptr<Station>> stations_;
};

}  // namespace gofdm::core::radar
