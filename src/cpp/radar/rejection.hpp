// Adaptive interference rejection in slow time and over the antennas, trained on the frame itself.
//
// A neighbour that repeats its pulse, a tone, and whatever a radio makes of either, are each one vector over the pulses
// and one over the antennas, at every delay. A target is at one delay, which is how the two are told apart. The two
// covariances are learned in turn, each behind the other's filter. Static clutter is removed too.
#pragma once

#include "radar/pulses.hpp"
#include "radar/subspace.hpp"

namespace gofdm::core::radar {

using Products = std::vector<std::complex<float>>;  // (K, slots)
using ByAntenna = std::vector<Products>;

class Rejection {
public:
    using Complex = std::complex<float>;

    // With `takes_static` false, static clutter is left in, as it must be where a frame cannot tell it apart.
    Rejection(const Demodulator<float>& demodulator, const Pulses& pulses, bool takes_static);

    // `tone` is where a DC offset lies, in hertz. `moving` gets each antenna's products behind `filter`.
    void learn(const ByAntenna& products, double tone, Targets targets, ByAntenna& moving);

    // Over the pulses. The filter over the antennas is applied by `Beams`.
    void filter(const Products& products, Products& moving) const { filter(products, moving, true); }
    // What it does to an echo with these values over the pulses; on average, if the pulses do not repeat.
    Weighting filtered(Weighting values) const;

    // One antenna's `Demodulator::static_gains`, without the part that goes with the interference.
    void static_gains(const Products& products, Products& gains) const;

    // The columns of a pulse that `filter` sets to zero, since a DC offset lies on them.
    const std::vector<Index>& dropped() const { return dropped_; }

    bool protects() const { return over_pulses.protects || over_antennas.protects; }
    // Whether a mismatched filter changes from pulse to pulse, so that the static part must be measured through it.
    bool filters_static() const { return takes_static && !pulses_.repeat && !d_.mismatch.empty(); }
    double gain() const { return over_pulses.gain * over_antennas.gain; }

    const bool takes_static;
    Subspace over_pulses, over_antennas;

private:
    void filter(const Products& products, Products& moving, bool reject) const;
    void filter_columns(Complex* rows, Index first, Index count, bool reject, std::vector<Complex>& scratch) const;
    Snapshots delays_of(const ByAntenna& rows, bool received, Index pulses, Index cells) const;
    void learn_pulses(const Snapshots& by_antenna, Targets targets);
    void learn_antennas(const ByAntenna& moving, Targets targets);
    void remove_static_behind_filter(Complex* values, Index first, Index count) const;
    void weigh_pilots();

    const Demodulator<float>& d_;
    const Pulses pulses_;
    const Index width_, points_;  // of a pulse's products; of the transform to delays
    const cpu::RowDft<float> dft_;
    std::vector<float> taper_, weighed_;  // `weighed_` is xᴴ·R⁻¹·x for each column x of the pilots
    std::vector<Index> dropped_;
};

}  // namespace gofdm::core::radar
