// From a frame's matched-filter outputs to its range-velocity map.
#pragma once

#include "radar/demodulator.hpp"

namespace gofdm::core::radar {

template <class T>
class Mapper {
public:
    using Complex = std::complex<T>;

    // It follows echoes whose delay grows by `walk` samples in a second.
    Mapper(const Demodulator<T>& demodulator, const channel::MapAxes& given, double walk = 0)
        : axes(fitting(given, demodulator.symbols)),
          d_(demodulator),
          walk_(walk),
          periodogram_(d_.scenario, d_.comb, axes, d_.threads),
          weighted_(d_.symbols * d_.slots),
          profiles_(d_.symbols * axes.delays),
          ramps_(d_.threads * d_.slots) {
        for (const double shift : axes.shifts) {
            for (const auto weight : d_.series(shift)) series_.emplace_back(weight);
        }
    }

    const channel::MapAxes axes;

    // The map as (shifts, delays), without the phase exp(j2πτ/N) of the band's first bin.
    void form(const std::vector<Complex>& layers, Complex* map) {
        const Index lanes = periodogram_.lanes(), symbols = d_.symbols, slots = d_.slots, delays = axes.delays,
                    run = 4 * lanes;
        layer_.resize(d_.terms > 1 ? axes.bins() * delays : 0);
        for (Index term = 0; term < d_.terms; ++term) {
            cpu::parallel_for(cpu::ceil_divide(symbols, lanes), d_.threads, [&](Index tile, Index slot) {
                const Index first = tile * lanes, last = std::min(first + lanes, symbols);
                for (Index k = first; k < last; ++k) {
                    const Complex* products = d_.filtered(&layers[term * symbols * slots], k, weighted_.data());
                    Complex* out = &weighted_[k * slots];
                    const T* weights = &d_.weights[k * slots];
                    for (Index i = 0; i < slots; ++i) out[i] = products[i] * weights[i];
                    if (walk_ == 0) continue;
                    const double turns = walk_ * (d_.time(k) - d_.signal[1].centre) / double(d_.size);
                    Complex* ramp = &ramps_[slot * slots];
                    cpu::fill_ramp(ramp, slots, rotation(turns * (double(d_.position(k, 0)) - d_.signal[0].centre)),
                                   turns * double(d_.comb.step));
                    cpu::multiply_add(out, slots, nullptr, 1, out, ramp);
                }
                periodogram_.over_bins(0, weighted_.data(), first, last, profiles_.data(), slot);
            });
            cpu::parallel_for(cpu::ceil_divide(delays, run), d_.threads, [&](Index task, Index slot) {
                const Index first = task * run, last = std::min(first + run, delays);
                periodogram_.over_symbols(profiles_.data(), d_.terms > 1 ? layer_.data() : map, first, last, slot);
                for (Index bin = 0; d_.terms > 1 && bin < axes.bins(); ++bin) {
                    const Complex weight = series_[bin * d_.terms + term];
                    for (Index i = bin * delays + first; i < bin * delays + last; ++i)
                        map[i] = (term > 0 ? map[i] : 0) + times(layer_[i], weight);
                }
            });
        }
    }

private:
    static const channel::MapAxes& fitting(const channel::MapAxes& a, Index symbols) {
        require_memory(6.0 * sizeof(Complex) *
                           (double(a.bins() + symbols) * double(a.delays) + double(a.bins()) * double(symbols)),
                       "the range-velocity map");
        return a;
    }

    const Demodulator<T>& d_;
    const double walk_;
    const channel::Periodogram<T> periodogram_;

    std::vector<Complex> series_, weighted_, profiles_, ramps_, layer_;
};

}  // namespace gofdm::core::radar
