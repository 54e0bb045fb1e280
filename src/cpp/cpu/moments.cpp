#include "cpu/moments.hpp"

#include <numeric>

namespace gofdm::core::cpu {
namespace {

// The Hessian is built from the delays of about three sidelobes, within these counts. Its eigenvectors cost their cube.
constexpr double sidelobes = 3.2;
constexpr Index min_delays = 16, max_delays = 32;
constexpr double min_rest = 1e-3;         // relative to the largest curvature; bounds the condition number
constexpr double min_share_nepers = -60;  // a cell whose weight in the p-norm is below this is skipped
constexpr double lowest_level_db = -200;
constexpr double db_per_amplitude_neper = 2 * decibels_per_neper;
constexpr double off_diagonal_tolerance = 1e-5;  // of the trace; far below `min_rest`
constexpr int max_sweeps = 20;                   // Jacobi's method needs about five

double power_of_db(double level_db) { return std::exp(level_db / decibels_per_neper); }

// The cyclic Jacobi method. It leaves the eigenvalues on the matrix's diagonal, and returns the eigenvectors as rows.
std::vector<double> diagonalize(std::vector<double>& a, Index n) {
    std::vector<double> vectors(n * n);
    double trace = 0;
    for (Index i = 0; i < n; ++i) vectors[i * n + i] = 1, trace += a[i * n + i];
    bool rotated = true;
    for (int sweep = 0; rotated && sweep < max_sweeps; ++sweep) {
        rotated = false;
        for (Index p = 0; p < n; ++p) {
            for (Index q = p + 1; q < n; ++q) {
                const double off = a[p * n + q], first = a[p * n + p], second = a[q * n + q];
                if (!(std::abs(off) > off_diagonal_tolerance * trace)) continue;
                const double theta = (second - first) / (2 * off);
                const double t = std::copysign(1.0, theta) / (std::abs(theta) + std::sqrt(theta * theta + 1));
                const double c = 1 / std::sqrt(t * t + 1), s = t * c;
                for (double* m : {a.data(), vectors.data()}) {
                    for (Index k = 0; k < n; ++k) {
                        const double x = m[p * n + k], y = m[q * n + k];
                        m[p * n + k] = c * x - s * y, m[q * n + k] = s * x + c * y;
                    }
                }
                for (Index k = 0; k < n; ++k) a[k * n + p] = a[p * n + k], a[k * n + q] = a[q * n + k];
                a[p * n + p] = first - t * off, a[q * n + q] = second + t * off, a[p * n + q] = a[q * n + p] = 0;
                rotated = true;
            }
        }
    }
    return vectors;
}

// The indices of the `count` largest values, from the largest down. A NaN counts as 0.
std::vector<Index> largest(const std::vector<double>& values, Index count) {
    std::vector<Index> order(values.size());
    std::iota(order.begin(), order.end(), 0);
    const auto key = [&](Index i) { return std::pair(values[i] > 0 ? -values[i] : 0, i); };
    std::partial_sort(order.begin(), order.begin() + count, order.end(),
                      [&](Index a, Index b) { return key(a) < key(b); });
    order.resize(count);
    return order;
}

}  // namespace

// The spectra of one design's sampled groups, each scaled to unit energy.
struct Moments::Spectra {
    Index groups;
    std::vector<std::complex<double>> cuts;  // (groups, N): the auto-AF at zero Doppler
    std::vector<float> density;              // (span): the mean of Σ (w/G)²·|X|² over the symbols, with G = Σ w·|X|²
    double mean_gain;                        // of G
};

Moments::Moments(const Scenario& s, std::vector<double> gains, bool has_cross_af, Index threads)
    : frame_symbols_(s.symbols),
      subcarriers_(s.subcarriers),
      points_(s.fft_size),
      span_(Band(s).span),
      delays_(std::min(std::clamp(Index(sidelobes * double(points_) / double(span_)), min_delays, max_delays),
                       points_ / 2 + 1)),
      threads_(usable_threads(threads)),
      has_cross_af_(has_cross_af),
      gains_(std::move(gains)),
      dft_(span_, points_, threads_) {
    const Band band(s);
    const Weights window(s);
    double sum = 0, squares = 0;
    bool alike = true;
    for (Index i = 0; i < s.symbols * subcarriers_; ++i) {
        places_.push_back(band.position(0, i / subcarriers_, i % subcarriers_));
        weights_.push_back(window(i / subcarriers_, places_[i]));
        sum += weights_[i], squares += weights_[i] * weights_[i];
        alike = alike && places_[i] == places_[i % subcarriers_] && weights_[i] == weights_[i % subcarriers_];
    }
    effective_pilots_ = sum * sum / squares;
    if (alike) places_.resize(subcarriers_), weights_.resize(subcarriers_);
}

Moments::Spectra Moments::spectra(const std::complex<float>* sample, Index groups, Index slot) const {
    Spectra found{groups, std::vector<std::complex<double>>(groups * points_), std::vector<float>(span_), 0};
    std::vector<double> powers(places_.size());
    for (Index group = 0; group < groups; ++group) {
        std::fill(powers.begin(), powers.end(), 0.0);
        for (Index k = 0; k < frame_symbols_; ++k, sample += subcarriers_) {
            double* row = &powers[k % symbols() * subcarriers_];
            for (Index m = 0; m < subcarriers_; ++m) row[m] += power_of(std::complex<double>(sample[m]));
        }
        const double energy = std::accumulate(powers.begin(), powers.end(), 1e-300);
        const double gain = std::inner_product(powers.begin(), powers.end(), weights_.begin(), 0.0) / energy + 1e-30;
        for (std::size_t i = 0; i < powers.size(); ++i) {
            const double weight = weights_[i] / gain, received = powers[i] * weight / energy;
            found.cuts[group * points_ + places_[i]] += received;
            found.density[places_[i]] += float(received * weight / double(groups));
        }
        found.mean_gain += gain / double(groups);
    }
    const auto rows = rows_of(found.cuts.data(), points_);
    dft_(0, groups, rows, rows, points_ / 2 + 1, false, slot);
    return found;
}

// (delays, span): the cosine of each of the delays at which the p-norm curves most, times the root of that curvature.
std::vector<float> Moments::sidelobe_rows(const Spectra& found, const Levels& levels, const LossSettings& s) const {
    const Index half = points_ / 2 + 1;
    const auto power = [&](Index group, Index delay) { return power_of(found.cuts[group * points_ + delay]) + 1e-20; };
    double peak = 0;
    for (Index group = 0; group < found.groups; ++group) {
        for (Index delay = 0; delay < half; ++delay) peak = std::max(peak, power(group, delay) * gains_[delay]);
    }
    const double exponent = s.auto_norm / 2, least = std::exp(min_share_nepers / exponent);
    std::vector<double> curvatures(half);
    double total = 0;
    for (Index group = 0; group < found.groups; ++group) {
        for (Index delay = 0; delay < half; ++delay) {
            const double ratio = power(group, delay) * gains_[delay] / peak;
            const double share = ratio > least ? std::pow(float(ratio), float(exponent)) : 0;
            total += share, curvatures[delay] += share / power(group, delay);
        }
    }
    const double slope =
        s.apsl_weight / (1 + power_of_db(s.auto_floor_db - std::fmax(levels.apsl_db, lowest_level_db)));
    std::vector<float> rows;
    std::vector<std::complex<float>> tone(span_);
    for (const Index delay : largest(curvatures, delays_)) {
        std::complex<double> square;  // squaring removes each group's sign, and doubles the sidelobe's phase
        for (Index g = 0; g < found.groups; ++g)
            square += times(found.cuts[g * points_ + delay], found.cuts[g * points_ + delay]);
        const double size = 2 * std::sqrt(s.auto_norm * slope * curvatures[delay] / total);
        fill_ramp(tone.data(), span_, size * rotation(std::arg(square) / (4 * pi)), double(delay) / double(points_));
        for (const std::complex<float> value : tone) rows.push_back(value.real());
    }
    return rows;
}

double Moments::measure_one(const Spectra& found, const Levels& levels, const LossSettings& s, float* moments) const {
    const ArrayKernels& kernel = instruction_set().arrays;
    const Index n = delays_;
    const std::vector<float> rows = sidelobe_rows(found, levels, s);
    std::vector<float> row(span_);
    std::vector<double> hessian(n * n), values(n);
    for (Index i = 0; i < n; ++i) {
        for (Index at = 0; at < span_; ++at) row[at] = rows[i * span_ + at] * found.density[at];
        for (Index j = 0; j <= i; ++j)
            hessian[i * n + j] = hessian[j * n + i] = kernel.dot(&rows[j * span_], row.data(), span_);
    }
    const std::vector<double> vectors = diagonalize(hessian, n);
    for (Index i = 0; i < n; ++i) values[i] = hessian[i * n + i];
    const std::vector<Index> leading = largest(values, std::min(n, rank + 1));
    const double scale = std::sqrt(db_per_amplitude_neper) / 2 / found.mean_gain;
    for (Index r = 0; r < std::min(n, rank); ++r) {
        kernel.combine(rows.data(), 0, rows.data(), span_, &vectors[leading[r] * n], n, row.data(), span_);
        for (std::size_t i = 0; i < places_.size(); ++i) *moments++ = float(row[places_[i]] * weights_[i] * scale);
    }
    double rest = (n > rank ? values[leading[rank]] : 0) + min_rest * values[leading[0]] + 1e-30;
    if (has_cross_af_) {  // its curvature is spread evenly over all the parameters of a group
        const double cross = power_of_db(std::fmax(levels.cpsl_db, lowest_level_db)) + power_of_db(s.cross_floor_db);
        rest += (1 - s.apsl_weight) * s.cross_norm / (2 * effective_pilots_ * cross);
    }
    return rest * db_per_amplitude_neper;
}

void Moments::measure(const std::complex<float>* sample, Index designs, Index groups, const Levels* levels,
                      const LossSettings* settings, float* moments, double* rest) const {
    const Index size = rank * Index(places_.size());
    std::fill_n(moments, designs * size, 0.f), std::fill_n(rest, designs, 1.0);
    parallel_for(designs, threads_, [&](Index design, Index slot) {
        if (settings[design].active == 0) return;
        const Spectra found = spectra(sample + design * groups * frame_symbols_ * subcarriers_,
                                      std::min(groups, descent::sampled_groups), slot);
        rest[design] = measure_one(found, levels[design], settings[design], moments + design * size);
    });
}

}  // namespace gofdm::core::cpu
