#include "radar/beams.hpp"

#include <numeric>
#include <utility>

namespace gofdm::core::radar {
namespace {

constexpr double beams_per_width = 4;  // a target halfway between two beams loses 0.2 dB along that axis
// The variance of a channel's complex gain in a calibrated array, as a rule (3° and 0.3 dB) and at worst (10° and 1
// dB).
constexpr double usual_gain_error = 0.004, worst_gain_error = 0.045;
// A second wave must leave at most this share of the misfit, which the best of all beams does not take from errors of
// the channels. With few antennas the share must be lower, so that a random vector passes at this rate.
constexpr double second_wave_misfit = 0.3, chance_fit_rate = 0.01;
constexpr double still_falling = 0.8;  // of the misfit, in so many alternations
constexpr int alternations = 4;        // between the directions of two waves
constexpr int max_moves = 60;          // of a compass search, which is slow along a ridge
constexpr double degrees = 180 / pi;

double power_in(const Subspace& metric, const Weighting& values) {
    return std::max(inner(values, metric.filtered(values)).real(), 1e-300);
}

Weighting scaled(Weighting values, std::complex<double> factor) {
    for (auto& value : values) value = times(value, factor);
    return values;
}

// Two waves interfere, so their sum is stronger at some antennas. Swapped cables and wrong phases leave it even.
double unevenness(const Weighting& values) {
    double sum = 0;
    for (const auto value : values) sum += std::abs(value);
    return 1 - sum * sum / double(values.size()) / inner(values, values).real();
}

}  // namespace

Beams::Beams(const Array& array, Subspace interference)
    : filter(std::move(interference)),
      whitener(filter.whitener(Index(array.used.size()))),
      array_(array),
      widest_(std::min(1.0, 0.5 / array.spacing)) {
    Index halves[2] = {};
    for (const int axis : {0, 1}) {
        const auto place = [&](Index channel) { return axis ? channel / array.columns : channel % array.columns; };
        Index extent = 0, pitch = 0;
        for (const Index one : array.used) {
            for (const Index other : array.used)
                extent = std::max(extent, place(one) - place(other)),
                pitch = std::gcd(pitch, place(one) - place(other));
        }
        if (extent == 0) continue;
        halves[axis] = Index(std::ceil(beams_per_width * double(extent + 1) * array.spacing * widest_));
        step_[axis] = widest_ / double(halves[axis]), aliased_ |= pitch > 1;
    }
    for (Index i = -halves[0]; i <= halves[0]; ++i) {
        for (Index j = -halves[1]; j <= halves[1]; ++j) {
            const Direction each{double(i) * step_[0], double(j) * step_[1]};
            if (std::hypot(each[0], each[1]) <= 1 + 1e-9) grid_.push_back(each), steerings_.push_back(steering(each));
        }
    }
    weights_.resize(whitener.size() * grid_.size());
    for (std::size_t b = 0; b < grid_.size(); ++b) {
        const double own = power_in(filter, steerings_[b]);
        const Weighting conjugate = steering({-grid_[b][0], -grid_[b][1]});
        for (std::size_t a = 0; a < whitener.size(); ++a)
            weights_[a * grid_.size() + b] = inner(whitener[a], conjugate) / std::sqrt(own);
        // The angle between the outputs of neighbouring beams, as random variables.
        double distances[2] = {};
        for (const int axis : {0, 1}) {
            Direction next = grid_[b];
            next[axis] += step_[axis] / 2;
            const Weighting other = steering(next);
            const double alike =
                std::norm(inner(other, filter.filtered(steerings_[b]))) / own / power_in(filter, other);
            if (step_[axis] > 0) distances[axis] = 2 * std::acos(std::sqrt(std::min(alike, 1.0)));
        }
        length += distances[0] + distances[1], area += distances[0] * distances[1];
    }
    if (area > 0) length = std::sqrt(area);  // its side
}

Weighting Beams::steering(Direction direction) const {
    const auto right = rotation(array_.spacing * direction[0]), up = rotation(array_.spacing * direction[1]);
    Weighting values(array_.used.size());
    std::complex<double> row = 1, value = 1;
    for (Index channel = 0, a = 0; a < Index(values.size());) {
        if (channel == array_.used[a]) values[a++] = value;
        value = ++channel % array_.columns ? times(value, right) : row = times(row, up);
    }
    return values;
}

float Beams::highest(const std::complex<float>* whitened, Index stride,
                     std::vector<std::complex<float>>& scratch) const {
    const Index count = Index(grid_.size());
    Weighting values(whitener.size());
    for (std::size_t a = 0; a < values.size(); ++a) values[a] = whitened[Index(a) * stride];
    scratch.resize(2 * count);
    mix(values, weights_.data(), count, count, scratch.data(), &scratch[count]);
    float top = 0;
    for (Index b = 0; b < count; ++b) top = std::max(top, power_of(scratch[b]));
    return top;
}

// What the weighted least-squares fit of waves from these directions leaves.
Weighting Beams::without(Weighting values, const Subspace& metric, const Directions& directions) const {
    for (auto each = directions.begin(); each != directions.end(); ++each) {
        const Weighting own = without(steering(*each), metric, {directions.begin(), each});
        const auto part = inner(metric.filtered(own), values) / power_in(metric, own);
        for (std::size_t a = 0; a < values.size(); ++a) values[a] -= times(own[a], part);
    }
    return values;
}

// The direction that explains most beside the `others`: the best of the grid, and then a compass search.
Direction Beams::search(const Weighting& values, const Subspace& metric, const Directions& others) const {
    const Weighting rest = metric.filtered(without(values, metric, others));
    std::pair<double, Direction> best{-1, {0, 0}};
    const auto attempt = [&](Direction direction, const Weighting& own) {
        const double norm = power_in(metric, without(own, metric, others)) + 1e-9 * double(own.size());
        const double power = std::norm(inner(own, rest)) / norm;
        if (power > best.first) best = {power, direction};
    };
    for (std::size_t b = 0; b < grid_.size(); ++b) attempt(grid_[b], steerings_[b]);
    double share = 0.5;
    for (int turn = 0; turn < max_moves && share > 1e-5; ++turn) {
        const auto before = best;
        for (const int move : {0, 1, 2, 3}) {
            Direction next = best.second;
            double& own = next[move / 2];  // which goes on from one grating lobe's edge to the other's
            own = std::remainder(own + (move % 2 ? share : -share) * step_[move / 2], 1 / array_.spacing);
            if (step_[move / 2] > 0 && std::hypot(next[0], next[1]) <= 1) attempt(next, steering(next));
        }
        if (!(best.first > before.first * (1 + 1e-10))) share /= 2;
    }
    return best.second;
}

Weighting Beams::matched(const Weighting& values) const {
    const Weighting own = steering(search(values, filter, {}));
    return scaled(filter.filtered(own), 1 / std::sqrt(power_in(filter, own)));
}

// The complex degrees of freedom that a fit leaves.
double Beams::freedom(std::size_t waves) const {
    return double(whitener.size()) - double(waves) * (1 + (step_[0] > 0) / 2.0 + (step_[1] > 0) / 2.0);
}

// Errors in the channels' gains act as noise in proportion to the echo. A fit that ignores them is bent by the nulls
// toward the interference, so they enter as diagonal loading.
void Beams::refine(const Weighting& values, double loading, Directions& directions, std::size_t waves) const {
    const Subspace metric = filter.loaded(loading);
    for (int turn = 0; turn < (waves > 1 ? alternations : 1); ++turn) {
        if (directions.size() == waves) directions.erase(directions.begin());
        directions.push_back(search(values, metric, directions));
    }
}

// If the model and the loading are right, its mean is the degrees of freedom.
double Beams::misfit(const Weighting& values, double loading, const Directions& directions) const {
    const Subspace metric = filter.loaded(loading);
    return power_in(metric, without(values, metric, directions)) / (1 + loading);
}

// The errors are the Cramér-Rao bound under the noise and the channels' errors.
Wave Beams::wave(const Weighting& values, double loading, const Directions& directions, std::size_t which) const {
    const Subspace metric = filter.loaded(loading);
    Directions others = directions;
    others.erase(others.begin() + Index(which));
    const Direction own = directions[which];
    const Weighting apart = without(steering(own), metric, others), beam = without(steering(own), filter, others);
    Wave found{{},
               inner(metric.filtered(apart), values) / power_in(metric, apart),
               scaled(filter.filtered(beam), 1 / std::sqrt(power_in(filter, beam)))};
    constexpr double nudge = 1e-4;
    Weighting slopes[2];
    for (const int axis : {0, 1}) {
        Direction next = own;
        next[axis] += nudge;
        slopes[axis] = scaled(without(steering(next), metric, directions), found.amplitude / nudge);
    }
    const double across = power_in(metric, slopes[0]), up = power_in(metric, slopes[1]),
                 both = area > 0 ? inner(slopes[0], metric.filtered(slopes[1])).real() : 0,
                 scale = (1 + loading) / 2 / std::max(1 - both * both / across / up, 1e-9);
    const auto angle = [](double sine, double variance) {
        const auto of = [](double each) { return std::asin(std::clamp(each, -1.0, 1.0)) * degrees; };
        return std::pair{of(sine), (of(sine + std::sqrt(variance)) - of(sine - std::sqrt(variance))) / 2};
    };
    if (aliased_) return found;
    Angles& a = found.angles;
    if (step_[1] > 0) std::tie(a.elevation, a.elevation_error) = angle(own[1], scale / up);
    // The azimuth's sine is the first cosine over that of the elevation, whose error it therefore shares.
    const double level = std::max(1 - own[1] * own[1], 1e-9), lean = own[0] * own[1] / level;
    const double variance = scale * (1 / across + (area > 0 ? (lean * lean - 2 * lean * both / across) / up : 0));
    if (step_[0] > 0) std::tie(a.azimuth, a.azimuth_error) = angle(own[0] / std::sqrt(level), variance / level);
    return found;
}

WaveFit Beams::fit(const Weighting& values, double threshold) const {
    // The echo's power at one antenna. Interference adds to that of the values, and a null can inflate that of a fit.
    double each = inner(values, values).real() / double(values.size());
    Directions directions;
    refine(values, usual_gain_error * each, directions, 1);
    each = std::max(std::min(each, std::norm(wave(values, usual_gain_error * each, directions, 0).amplitude)),
                    power_in(filter, values) / double(values.size()));
    const auto fits = [&](const Directions& tried) {
        const double left = std::max(freedom(tried.size()), 0.0), most = left + 4 * std::sqrt(left) + 4;
        return misfit(values, worst_gain_error * each * left / most, tried) <= most;
    };
    const double usual = usual_gain_error * each, one = misfit(values, usual, directions);
    double spare = freedom(2);  // less the directions that the nulls have taken
    const Subspace metric = filter.loaded(usual);
    for (const Weighting& null : metric.vectors()) spare -= inner(null, null).real();
    if (spare > 0 && one > threshold && unevenness(values) > usual_gain_error + 1.5 / each) {
        Directions two = directions;
        // The alternation is slow where the two waves add to one lobe, so it goes on while the misfit falls.
        for (double before = 2 * one, now = one; now < still_falling * before && now > freedom(2) / (1 + usual);)
            refine(values, usual, two, 2), before = std::exchange(now, misfit(values, usual, two));
        const double share = std::max(misfit(values, usual, two), freedom(2) / (1 + usual)) / one;
        if (share < std::min(second_wave_misfit, std::pow(chance_fit_rate, 1 / spare)) && fits(two)) directions = two;
    }
    if (!fits(directions)) return {{{{}, values[0], matched(values)}}, false};

    // The discrepancy principle: a misfit that noise does not explain sets the loading.
    const double left = freedom(directions.size());
    double loading = 0;
    refine(values, 0, directions, directions.size());
    if (left > 0 && misfit(values, 0, directions) > left + 3 * std::sqrt(left)) {
        refine(values, usual, directions, directions.size());
        for (loading = 0.25; loading < worst_gain_error * each && misfit(values, loading, directions) > left + 1;)
            loading *= 1.5;
        refine(values, loading, directions, directions.size());
    }
    WaveFit found{{}, true, left > 1 && each > 8 * (1 + 4 / std::sqrt(left))};
    for (std::size_t i = 0; i < directions.size(); ++i) found.waves.push_back(wave(values, loading, directions, i));
    return found;
}

}  // namespace gofdm::core::radar
