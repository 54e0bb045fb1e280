// A link's map and the loss's views of it, sample by sample. Bins are the frequencies that the indices write.
#pragma once

#include "direct_sum.hpp"
#include "views.hpp"

namespace direct {

// Each group's pilots, scaled so that Σ w·|X|² is 1.
class Pilots {
public:
    Pilots(const Scenario& scenario, Values grid)
        : s_(scenario), x_(std::move(grid)), size_(s_.symbols * s_.subcarriers) {
        for (Index group = 0; group < Index(x_.size()) / size_; ++group) {
            double gain = 0;
            for (Index i = group * size_; i < (group + 1) * size_; ++i) gain += weight(i) * std::norm(x_[i]);
            for (Index i = group * size_; i < (group + 1) * size_; ++i) x_[i] /= std::sqrt(gain);
        }
    }

    // A symbol at any time in samples, repeated without end. With `filter`, as its own receiver weighs it.
    std::complex<double> at(Index group, Index k, double time, bool filter = false) const {
        std::complex<double> sum;
        for (Index m = 0, i = group * size_ + k * s_.subcarriers; m < s_.subcarriers; ++m, ++i) {
            sum += (filter ? weight(i) : 1) * x_[i] *
                   std::polar(1.0, 2 * pi * double(bin(i)) * time / double(s_.fft_size));
        }
        return sum / std::sqrt(double(s_.fft_size));
    }

private:
    Index bin(Index i) const { return (*s_.subcarrier_indices)[i % Index(s_.subcarrier_indices->size())]; }
    double weight(Index i) const {
        const auto share = [](const auto& window, Index at) {
            return (*window)[at] / *std::max_element(window->begin(), window->end());
        };
        const Index lowest = *std::min_element(s_.subcarrier_indices->begin(), s_.subcarrier_indices->end());
        return share(s_.range_window, bin(i) - lowest) * share(s_.doppler_window, i / s_.subcarriers % s_.symbols);
    }

    const Scenario& s_;
    Values x_;
    const Index size_;
};

// The map's magnitude in one cell, for an arrival `delay` samples late.
inline double map_cell(const Scenario& s, const Pilots& pilots, const Link& link, double delay, double hertz,
                       double cell, double cell_hertz) {
    const double rate = double(s.fft_size) * s.subcarrier_spacing;
    std::complex<double> parts[2];
    for (Index k = 0; k < s.symbols; ++k) {
        for (Index n = 0; n < s.fft_size; ++n) {
            const auto turn = std::polar(1.0, 2 * pi * ((hertz - cell_hertz) * start(s, k) + hertz * double(n) / rate));
            for (Index sent = 0; sent < s.symbols; ++sent) {
                const double time = (start(s, k) - start(s, sent)) * rate + double(n) - delay;
                if (time < -double(s.cyclic_prefix) - 1e-6 || time >= double(s.fft_size) - 1e-6) continue;
                parts[sent != k] += turn * pilots.at(link.transmitter, sent, time) *
                                    std::conj(pilots.at(link.receiver, k, double(n) - cell, true));
            }
        }
    }
    return std::abs(parts[0]) + std::abs(parts[1]);
}

// The powers that the loss counts, for the views and the Doppler bins that the route has chosen.
inline Cells view_cells(const Scenario& s, Values grid, const PlanOptions& options) {
    Cells c = cells(s, grid);
    c.autos.clear(), c.crosses.clear(), c.auto_delays.clear();
    grid.insert(grid.end(), options.existing.begin(), options.existing.end());
    const Pilots pilots(s, grid);
    const Route route(s, options);
    const Index n = s.fft_size;
    for (const LinkView& v : route.link_views) {
        double edge = 0;
        for (const Piece& piece : v.edge) {
            for (Index i = 0; i < s.symbols * (piece.last - piece.first); ++i) {
                edge += piece.weight *
                        std::norm(pilots.at(v.transmitter, i % s.symbols, double(piece.first + i / s.symbols)));
            }
        }
        // A coarse grid has each cell that is less than a step beyond the view's.
        const Index step = v.is_echo() || options.sampling.cross_points == 0 ? 1 : n / options.sampling.cross_points;
        for (Index cell = -(n - 1) / 2; cell <= n / 2; ++cell) {
            if (cell % step != 0 || cell <= v.first - step || cell >= v.last + step) continue;
            Values sums(s.symbols);
            for (Index i = 0; i < s.symbols * n; ++i) {
                const double time = double(i % n) - v.delay;
                sums[i / n] += pilots.at(v.transmitter, i / n, time) *
                               std::polar(1.0, 2 * pi * v.shift * time / (double(n) * s.subcarrier_spacing)) *
                               std::conj(pilots.at(v.receiver, i / n, time + v.centre + double(cell), true));
            }
            for (Index bin = 0; bin < route.bins; ++bin) {
                const double hertz =
                    v.shift + s.max_doppler * (route.bins == 1 ? 0 : 2.0 * double(bin) / double(route.bins - 1) - 1);
                if (v.is_echo() && std::abs(cell) < *s.sidelobe_start && std::abs(hertz) < doppler_lobe(s)) continue;
                std::complex<double> sum;
                for (Index k = 0; k < s.symbols; ++k) sum += sums[k] * std::polar(1.0, 2 * pi * hertz * start(s, k));
                (v.is_echo() ? c.autos : c.crosses).push_back(v.gain * (std::norm(sum) + edge));
                if (v.is_echo()) c.auto_delays.push_back(std::abs(cell));
            }
        }
    }
    return c;
}

}  // namespace direct
