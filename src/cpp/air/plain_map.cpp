#include "air/plain_map.hpp"

#include <numeric>

namespace gofdm::core::air {

Comb::Comb(const Scenario& s)
    : band(s), step(std::gcd(comb_step(s, band), s.fft_size)), length((band.span - 1) / step + 1) {}

template <class T>
PlainMap<T>::PlainMap(const Scenario& s, const Comb& comb, const MapAxes& given, Index threads)
    : axes(given),
      comb_(comb),
      symbols_(s.symbols),
      dft_(comb.length, s.fft_size * axes.oversampling / comb.step, threads),
      cells_(dft_.cells(axes.first_delay, axes.delays)),
      kernel_(cpu::kernels<T>()) {
    for (Index row = 0; row < s.index_groups * s.index_rows; ++row) {
        const Index offset = comb.offset(row / s.index_rows, row % s.index_rows);
        if (offset == 0 || ramps_.count(offset)) continue;
        for (Index i = 0; i < axes.delays; ++i) {
            ramps_[offset].emplace_back(
                root_of_unity(-offset * (axes.first_delay + i), s.fft_size * axes.oversampling));
        }
    }
    // A bin and its mirror image share one sum of cosines and one of sines, which take their two rows.
    const Index rows = axes.bins;
    matrix_ = cpu::blocked<T>(rows, symbols_, [&](Index row, Index k) {
        const bool sine = 2 * row >= axes.bins;
        const auto turn = rotation(axes.shift(row) * symbol_start(s, k));
        return sine ? turn.imag() : turn.real();
    });
    for (Index slot = 0; slot < threads; ++slot)
        scratch_.emplace_back(2 * kernel_.lanes * (symbols_ + rows + cpu::mixed_together));
}

template <class T>
void PlainMap<T>::over_bins(Index group, const Complex* products, Index first, Index last, Complex* profiles,
                            Index slot) const {
    dft_(first, last, cpu::rows_of(products, comb_.length), cpu::rows_of(profiles, axes.delays), axes.delays, true,
         slot, 1, cells_.data());
    for (Index k = first; k < last; ++k) {
        const auto ramp = ramps_.find(comb_.offset(group, k));
        if (ramp == ramps_.end()) continue;
        Complex* row = profiles + k * axes.delays;
        for (Index i = 0; i < axes.delays; ++i) row[i] = cpu::times(row[i], ramp->second[i]);
    }
}

template <class T>
void PlainMap<T>::over_symbols(const Complex* profiles, Complex* map, Index slot) const {
    kernel_.multiply_rows(matrix_.data(), reinterpret_cast<const T*>(profiles), symbols_, reinterpret_cast<T*>(map),
                          axes.bins, 2 * axes.delays, scratch_[slot].data());
    for (Index bin = 0; bin < axes.bins / 2; ++bin) {
        Complex *low = map + bin * axes.delays, *high = map + (axes.bins - 1 - bin) * axes.delays;
        for (Index i = 0; i < axes.delays; ++i) {
            const Complex cosines = low[i], sines{-high[i].imag(), high[i].real()};
            low[i] = cosines + sines, high[i] = cosines - sines;
        }
    }
}

template class PlainMap<float>;
template class PlainMap<double>;

}  // namespace gofdm::core::air
