// Beamforming for a horizontal uniform linear array, after the spatial filter that rejects interference.
#pragma once

#include "radar/subspace.hpp"

namespace gofdm::core::radar {

// In degrees clockwise from the array's normal, with one standard deviation.
struct Azimuth {
    double degrees = NAN, error = NAN;
};

class Beams {
public:
    // `spacing` is in wavelengths. Above a half there are grating lobes, and only the beams nearest to the normal are
    // formed.
    Beams(Index antennas, double spacing, Subspace filter)
        : antennas_(antennas), spacing_(spacing), widest_(std::min(1.0, 0.5 / spacing)), filter_(std::move(filter)) {
        for (Index i = 0; i <= (antennas > 1) * fine_per_antenna * antennas; ++i) {
            const double sine = widest_ * (2 * double(i) / double(fine_per_antenna * antennas) - 1);
            fine_.push_back({sine, towards(sine)});
            if (i > 0) length += distance(fine_[i - 1].first, sine);
            if (length < beam_step * double(weights.size())) continue;
            for (auto& value : weights.emplace_back(fine_.back().second)) value = std::conj(value);
        }
    }

    // For these values at the antennas: the best beam's power, and its direction as a sine.
    std::pair<double, double> strongest(const Weighting& values) const {
        std::pair<double, double> best{-1, 0};
        for (const auto& [sine, beam] : fine_) best = std::max(best, {std::norm(inner(beam, values)), sine});
        for (double step = widest_ / double(fine_per_antenna * antennas_); antennas_ > 1 && step > 1e-6; step /= 2) {
            for (const double sine : {best.second - step, best.second + step})
                if (std::abs(sine) <= 1) best = std::max(best, {std::norm(inner(towards(sine), values)), sine});
        }
        return best;
    }

    // The beam toward a direction, normalised to unit noise gain.
    Weighting towards(double sine) const {
        const Weighting plain = steering(sine);
        Weighting beam = filter_.filtered(plain);
        const double scale = 1 / std::sqrt(std::max(inner(plain, beam).real(), 1e-12));
        for (auto& value : beam) value *= scale;
        return beam;
    }

    // The error is the Cramér-Rao bound.
    Azimuth azimuth(double sine, double snr) const {
        if (antennas_ == 1) return {};
        constexpr double step = 1e-3, degrees = 180 / pi;
        const double error = step / distance(sine - step / 2, sine + step / 2) / std::sqrt(2 * snr);
        return {std::asin(sine) * degrees,
                (std::asin(std::min(sine + error, 1.0)) - std::asin(std::max(sine - error, -1.0))) / 2 * degrees};
    }

    std::vector<Weighting> weights;  // of the beams in which targets are sought, ready for `mix`
    double length = 0;               // the arc length through all beams, which sets their false-alarm rate

private:
    static constexpr Index fine_per_antenna = 24;
    static constexpr double beam_step = 0.6;  // a target halfway between two beams loses 0.4 dB

    Weighting steering(double sine) const {
        Weighting values;
        for (Index a = 0; a < antennas_; ++a) values.push_back(rotation(spacing_ * sine * double(a)));
        return values;
    }

    // The angle between two beams' outputs, as random variables.
    double distance(double one, double other) const {
        const Weighting plain = steering(other);
        const double alike = std::norm(inner(towards(one), plain)) / std::norm(inner(towards(other), plain));
        return std::acos(std::sqrt(std::min(alike, 1.0)));
    }

    Index antennas_;
    double spacing_, widest_;
    Subspace filter_;
    std::vector<std::pair<double, Weighting>> fine_;
};

}  // namespace gofdm::core::radar
