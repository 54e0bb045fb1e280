// Beamforming and direction finding for a uniform rectangular array, behind the spatial filter that rejects
// interference.
#pragma once

#include <array>
#include <functional>

#include "radar/subspace.hpp"

namespace gofdm::core::radar {

// The channels go row by row from the bottom, and in each row from left to right.
struct Array {
    Index columns = 1;
    double spacing = 0.5;           // in wavelengths
    std::vector<Index> used = {0};  // the channels that are received
};

// The direction cosines to the right and upward.
using Direction = std::array<double, 2>;

// The angles are in degrees, with one standard deviation. They are NaN along an axis that the array does not measure.
struct Angles {
    double azimuth = NAN, azimuth_error = NAN, elevation = NAN, elevation_error = NAN;
};

struct Wave {
    Angles angles;
    std::complex<double> amplitude;  // at the place of channel 0
    Weighting beam;                  // toward it, with unit noise gain and a null on the other wave of its cell
};

struct WaveFit {
    std::vector<Wave> waves;
    bool fits = true;       // false if the misfit is more than noise and a calibrated array's errors explain
    bool confirms = false;  // whether the echo is strong enough to show that the array is calibrated
};

// A beam is a vector w of weights, whose output is wᴴ·x.
class Beams {
public:
    // Above a spacing of half a wavelength there are grating lobes, and only the beams nearest to the normal are
    // formed.
    Beams(const Array& array, Subspace interference);

    // The highest power of the search grid's beams, for values at the antennas behind `whitener`.
    float highest(const std::complex<float>* whitened, Index stride, std::vector<std::complex<float>>& scratch) const;
    // The beam with the most power.
    Weighting matched(const Weighting& values) const;
    // The maximum-likelihood fit of one plane wave, or of two if the second has the power `threshold`. The noise behind
    // the filter has unit power.
    WaveFit fit(const Weighting& values, double threshold) const;

    const Subspace filter;
    const std::vector<Weighting> whitener;
    double length = 0, area = 0;  // of the set of all beams, which sets their false-alarm rate

private:
    using Directions = std::vector<Direction>;

    Weighting steering(Direction direction) const;
    Direction search(const Weighting& values, const Subspace& metric, const Directions& others) const;
    Weighting without(Weighting values, const Subspace& metric, const Directions& directions) const;
    void refine(const Weighting& values, double loading, Directions& directions, std::size_t waves) const;
    double misfit(const Weighting& values, double loading, const Directions& directions) const;
    Wave wave(const Weighting& values, double loading, const Directions& directions, std::size_t which) const;
    double freedom(std::size_t waves) const;

    const Array array_;
    const double widest_;
    Direction step_ = {0, 0};  // of the search grid; 0 along an axis that the array does not measure
    bool aliased_ = false;     // whether the channels that are missing have left grating lobes
    std::vector<Direction> grid_;
    std::vector<Weighting> steerings_;
    std::vector<std::complex<float>> weights_;  // (antennas, grid), conjugated and behind the whitener
};

}  // namespace gofdm::core::radar
