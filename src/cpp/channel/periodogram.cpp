#include "channel/periodogram.hpp"

#include <numeric>

namespace gofdm::core::channel {

Comb::Comb(const Scenario& s)
    : band(s), step(std::gcd(comb_step(s, band), s.fft_size)), length((band.span - 1) / step + 1) {}

std::vector<double> evenly(double lowest, double highest, Index count) {
    std::vector<double> values(count, (lowest + highest) / 2);
    for (Index i = 0; count > 1 && i < count; ++i)
        values[i] += (highest - lowest) / 2 * double(2 * i - (count - 1)) / double(count - 1);
    return values;
}

template <class T>
Periodogram<T>::Periodogram(const Scenario& s, const Comb& comb, const MapAxes& given, Index threads)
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
    // Each bin needs a sum of cosines and one of sines. The bins at f and −f use the same two sums, which are stored in
    // their two rows.
    const Index bins = axes.bins();
    for (Index bin = 0; bin < bins; ++bin) mirrored_ &= axes.shifts[bin] == -axes.shifts[bins - 1 - bin];
    const Index rows = mirrored_ ? bins : 2 * bins;
    matrix_ = cpu::blocked<T>(rows, symbols_, [&](Index row, Index k) {
        const auto turn = rotation(axes.shifts[row % bins] * symbol_start(s, k));
        return 2 * row >= rows ? turn.imag() : turn.real();
    });
    for (Index slot = 0; slot < threads; ++slot)
        scratch_.emplace_back(2 * kernel_.lanes * (symbols_ + 2 * rows + cpu::mixed_together));
}

template <class T>
void Periodogram<T>::over_bins(Index group, const Complex* products, Index first, Index last, Complex* profiles,
                               Index slot) const {
    dft_(first, last, cpu::rows_of(products, comb_.length), cpu::rows_of(profiles, axes.delays), axes.delays, true,
         slot, 1, cells_.data());
    for (Index k = first; k < last; ++k) {
        const auto ramp = ramps_.find(comb_.offset(group, k));
        if (ramp == ramps_.end()) continue;
        Complex* row = profiles + k * axes.delays;
        for (Index i = 0; i < axes.delays; ++i) row[i] = times(row[i], ramp->second[i]);
    }
}

template <class T>
void Periodogram<T>::over_symbols(const Complex* profiles, Complex* map, Index first, Index last, Index slot) const {
    const Index w = kernel_.lanes, bins = axes.bins(), rows = mirrored_ ? bins : 2 * bins;
    T* scratch = scratch_[slot].data();
    T* results = scratch + 2 * w * (symbols_ + rows + cpu::mixed_together);
    const auto sums = cpu::rows_of(results, 2 * w);
    for (; first < last; first += w) {
        const Index count = std::min(w, last - first);
        kernel_.multiply_rows(matrix_.data(), reinterpret_cast<const T*>(profiles + first), symbols_, 2 * axes.delays,
                              2 * count, results, rows, scratch);
        for (Index bin = 0; bin < bins; ++bin) {
            const Index other = mirrored_ ? bins - 1 - bin : bins + bin;
            const T *cosines = sums(std::min(bin, other)), *sines = sums(std::max(bin, other));
            const T sign = other == bin ? 0 : mirrored_ && bin < other ? 1 : -1;
            T* out = reinterpret_cast<T*>(map + bin * axes.delays + first);
            for (Index i = 0; i < 2 * count; i += 2)
                out[i] = cosines[i] - sign * sines[i + 1], out[i + 1] = cosines[i + 1] + sign * sines[i];
        }
    }
}

template class Periodogram<float>;
template class Periodogram<double>;

}  // namespace gofdm::core::channel
