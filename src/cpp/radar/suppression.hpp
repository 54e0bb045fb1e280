// Adaptive interference suppression in slow time and over the antennas, trained on the frame itself.
//
// A neighbour that repeats its pulse, a tone, and whatever a radio makes of either, are each one vector over the pulses
// and one over the antennas, at every delay. A target is at one delay, which is how the two are told apart. The two
// covariances are learned in turn, each behind the other's filter. Static clutter is removed too.
#pragma once

#include "radar/clutter_filter.hpp"
#include "radar/pulses.hpp"
#include "radar/subspace.hpp"

namespace gofdm::core::radar {

class Suppression {
public:
    using Complex = std::complex<float>;

    // `top` is the zone's largest shift. Static clutter is left in where the frame cannot tell it from what moves.
    Suppression(Demodulator<float>& demodulator, const Pulses& pulses, double top);

    // `tone` is where a DC offset lies, in hertz. `moving` gets each antenna's products behind `filter`.
    void learn(const ByAntenna& products, double tone, Targets targets, ByAntenna& moving);

    // Over the pulses. The filter over the antennas is applied by `Beams`.
    void filter(const Products& products, Products& moving) { filter(products, moving, true); }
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
    bool can_learn() const { return learns_pulses_ || takes_static; }
    bool can_widen() const { return takes_static && pulses_.regular && degree + 1 < Index(polynomials_.size()); }
    // Of an echo that is slower than this, in hertz, only the product of its gain and its shift shows.
    double slowest() const { return takes_static ? (0.1 + 0.4 * double(degree)) * d_.doppler_cell : 0; }

    const bool takes_static;
    Index degree = 0;  // of the polynomials over the pulses that are taken as clutter
    Subspace over_pulses, over_antennas;
    std::vector<Weighting> nulls;  // directions over the antennas that are rejected besides those that are learned
    ClutterFilter<float> clutter;

private:
    void filter(const Products& products, Products& moving, bool reject);
    void filter_columns(Complex* rows, Index first, Index count, bool reject, std::vector<Complex>& scratch) const;
    Snapshots delays_of(const ByAntenna& rows, bool received, Index pulses, Index cells) const;
    void learn_pulses(const Snapshots& by_antenna, Targets targets);
    void learn_antennas(const ByAntenna& moving, Targets targets);
    void learn_repeated(const ByAntenna& products, Index cells, Targets targets);
    void remove_static_behind_filter(Complex* values, Index first, Index count) const;
    Subspace clutter_basis() const;
    void weigh_pilots();
    void find_couplings();
    Weighting coupled(const Weighting& values) const;

    const Demodulator<float>& d_;
    const Pulses pulses_;
    const bool learns_pulses_;
    std::vector<std::vector<double>> polynomials_;  // orthonormal, over the pulses
    const Index width_, points_;                    // of a pulse's products; of the transform to delays
    const cpu::RowDft<float> dft_;
    std::vector<float> taper_, weighed_;  // `weighed_` is xᴴ·R⁻¹·x for each column x of the pilots
    std::vector<Index> dropped_;
    // Two pulses that send much the same, as each does with itself and PRS's do after 10 ms. Between any others, what
    // the filter mixes averages out over the bins.
    struct Coupling {
        Index to, from;
        std::complex<double> correlation, weight;
    };
    std::vector<Coupling> couplings_;
};

}  // namespace gofdm::core::radar
