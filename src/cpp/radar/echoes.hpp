// A frame's symbols as they arrive, late and shifted. Each comes with its prefix, and there is silence between them.
#pragma once

#include <array>

#include "cpu/rows.hpp"
#include "radar/transmission.hpp"

namespace gofdm::core::radar {

template <class T>
class Echoes {
public:
    using Complex = std::complex<T>;

    // The spectra have `width` bins, from the frequency `lowest` up. One thread at a time may use the object.
    Echoes(const Scenario& s, Index lowest, Index width)
        : s_(s),
          lowest_(lowest),
          width_(width),
          dft_(width, s.fft_size, 1),
          rows_(dft_.lanes() * s.fft_size),
          turning_(2 * s.fft_size) {}

    // Adds gain·z(n − delay)·exp(j2π·shift·n/rate) to windows of `count` samples that start at the rising `firsts`.
    // The spectra are (K, width) and unitary. The delay is in samples, and the shift in hertz. The delay
    // grows from symbol to symbol, by `walk` samples in a second.
    void add(const Complex* spectra, double delay, double shift, std::complex<double> gain,
             const std::vector<Index>& firsts, Index count, Complex* windows, double walk = 0) {
        const Index n = s_.fft_size, lanes = dft_.lanes();
        const double per_sample = shift / sample_rate(s_), step = per_sample + double(lowest_) / double(n);
        const auto rows = cpu::rows_of(rows_.data(), n);
        delay = std::min(delay, double(firsts.back() + count));
        cpu::fill_ramp(turning_.data(), 2 * n, rotation(-step * double(n)), step);  // from one body before the body
        for (Index first = 0; first < s_.symbols; first += lanes) {
            const Index batch = std::min(lanes, s_.symbols - first);
            Index bodies[cpu::max_lanes];
            for (Index lane = 0; lane < batch; ++lane) {
                const double start = body_start(s_, first + lane) + delay + walk * symbol_start(s_, first + lane);
                bodies[lane] = Index(std::ceil(start - 1e-9));
                const double turns = (double(bodies[lane]) - start) / double(n);
                const auto phase = rotation(turns * double(lowest_) + per_sample * double(bodies[lane]));
                cpu::fill_ramp(rows(lane), width_, gain * phase / std::sqrt(double(n)), turns);
                const Complex* spectrum = spectra + (first + lane) * width_;
                for (Index i = 0; i < width_; ++i) rows(lane)[i] = times(rows(lane)[i], spectrum[i]);
            }
            dft_(0, batch, rows, rows, n, true, 0);
            for (Index lane = 0; lane < batch; ++lane) {
                const Index body = bodies[lane], begin = body - prefix_of(s_, first + lane);
                auto window = std::upper_bound(firsts.begin(), firsts.end(), begin - count);
                for (; window != firsts.end() && *window < body + n; ++window) {
                    Complex* out = windows + (window - firsts.begin()) * count;
                    for (const auto& [from, to, origin] :
                         {std::array{begin, body, body - n}, std::array{body, body + n, body}}) {
                        const Index low = std::max(from, *window), high = std::min(to, *window + count);
                        for (Index i = low; i < high; ++i)
                            out[i - *window] += times(rows(lane)[i - origin], turning_[i - body + n]);
                    }
                }
            }
        }
    }

private:
    const Scenario& s_;
    const Index lowest_, width_;
    const cpu::RowDft<T> dft_;
    std::vector<Complex> rows_, turning_;
};

}  // namespace gofdm::core::radar
