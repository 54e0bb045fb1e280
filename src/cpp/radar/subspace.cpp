#include "radar/subspace.hpp"

#include "cpu/dispatch.hpp"
#include "radar/line_fit.hpp"

namespace gofdm::core::radar {
namespace {

using Complex = std::complex<float>;

// A direction counts if it is this many times as strong as the strongest that noise gives (Marchenko and Pastur).
constexpr double over_chance = 1.5;
// Many equally strong directions hide each other until some are taken out, so the search goes on this far past a weak
// one.
constexpr Index max_patience = 8;
constexpr double outstanding = 10;  // times the median delay's power, which interference reaches once in a thousand
constexpr double target_like = 30;  // the same, from which it holds a target
constexpr int max_retrainings = 4;
constexpr Index columns_together = 256;  // a thread's share, which is fixed so that the sums repeat

const float* parts(const Complex* values) { return reinterpret_cast<const float*>(values); }
float* parts(Complex* values) { return reinterpret_cast<float*>(values); }

double energy(const Complex* row, Index length) {
    return cpu::instruction_set().arrays.dot(parts(row), parts(row), 2 * length);
}

void turn_by_j(const Complex* row, Index length, Complex* out) {
    for (Index i = 0; i < length; ++i) out[i] = {-row[i].imag(), row[i].real()};
}

// The lower triangle L with L·Lᴴ = matrix, in place.
void factorize(std::vector<Weighting>& m) {
    for (std::size_t i = 0; i < m.size(); ++i) {
        for (std::size_t j = 0; j <= i; ++j) {
            for (std::size_t k = 0; k < j; ++k) m[i][j] -= m[i][k] * std::conj(m[j][k]);
            m[i][j] = j < i ? m[i][j] / m[j][j] : std::sqrt(std::max(m[i][i].real(), 1e-15));
        }
    }
}

struct Direction {
    Weighting vector;            // whose squared length is the energy that was taken out
    std::vector<double> powers;  // of each delay's part in it
    double rest;                 // the energy that is left
};

// Deflation: removes an estimate of the strongest direction. That lowers the rank by exactly one, however rough the
// estimate is.
Direction deflate(Snapshots& s, std::vector<double>& energies) {
    const cpu::ArrayKernels& kernel = cpu::instruction_set().arrays;
    const Index n = s.columns, blocks = cpu::ceil_divide(n, columns_together);
    const auto rows = cpu::rows_of(s.values.data(), n);
    std::vector<Complex> both(2 * n);  // a combination of the rows, and j times it
    // Adds up what body(first, count, sums) gives each row for each block of the columns.
    const auto summed = [&](const auto& body) {
        Weighting sums(blocks * s.rows);
        cpu::parallel_runs(blocks, 1, s.threads, [&](Index block, Index, Index) {
            const Index first = block * columns_together;
            body(first, std::min(columns_together, n - first), &sums[block * s.rows]);
        });
        for (Index i = s.rows; i < blocks * s.rows; ++i) sums[i % s.rows] += sums[i];
        return sums.resize(s.rows), sums;
    };
    Direction found{{}, std::vector<double>(s.cells), 0};
    Weighting weights(s.rows);
    weights[std::max_element(energies.begin(), energies.end()) - energies.begin()] = 1;
    double scale = 1;  // that normalises `both`
    for (int pass = 0; pass < 3; ++pass) {
        found.vector = summed([&](Index first, Index count, std::complex<double>* sums) {
            mix(weights, rows(0) + first, n, count, &both[first], &both[n + first]);
            turn_by_j(&both[first], count, &both[n + first]);
            for (Index r = 0; r < s.rows; ++r)
                sums[r] = {kernel.dot(parts(rows(r) + first), parts(&both[first]), 2 * count),
                           kernel.dot(parts(rows(r) + first), parts(&both[n + first]), 2 * count)};
        });
        scale = 1 / std::sqrt(energy(both.data(), n) + 1e-36);
        const double length = std::sqrt(inner(found.vector, found.vector).real()) + 1e-300;
        for (Index r = 0; r < s.rows; ++r) weights[r] = std::conj(found.vector[r]) / length, found.vector[r] *= scale;
    }
    const Weighting rest = summed([&](Index first, Index count, std::complex<double>* sums) {
        for (Index r = 0; r < s.rows; ++r) {
            cpu::multiply_add(rows(r) + first, count, rows(r) + first, -scale * found.vector[r], &both[first]);
            sums[r] = energy(rows(r) + first, count);
        }
    });
    for (Index r = 0; r < s.rows; ++r) found.rest += energies[r] = rest[r].real();
    for (Index first = 0; first < n; first += s.cells) {
        for (Index i = 0; i < s.cells; ++i) found.powers[i] += power_of(both[first + i]);
    }
    return found;
}

// The directions that stand out from what is left after them.
std::vector<Direction> strong_directions(Snapshots s, Index free, Index most) {
    std::vector<double> energies;
    for (Index r = 0; r < s.rows; ++r) energies.push_back(energy(&s.values[r * s.columns], s.columns));
    std::vector<Direction> found;
    Index count = 0;
    for (Index i = 0; i < most && i <= count + std::min(free / 4, max_patience); ++i) {
        const Direction& each = found.emplace_back(deflate(s, energies));
        const double left = double(free - i - 1),
                     chance = std::pow(1 + std::sqrt(left / (s.independent - double(i))), 2);
        if (inner(each.vector, each.vector).real() > over_chance * chance * each.rest / left + 1e-30) count = i + 1;
    }
    found.resize(count);
    return found;
}

// Leaves out the delays that stand out in any direction, but never more than half of all. Returns whether it did.
bool leave_out_targets(Snapshots& s, const std::vector<Direction>& found, std::vector<char>& kept) {
    const Index before = std::count(kept.begin(), kept.end(), 1);
    Index left = before;
    for (const Direction& each : found) {
        std::vector<double> powers;
        for (Index i = 0; i < s.cells; ++i) {
            if (kept[i]) powers.push_back(each.powers[i]);
        }
        const double bar = outstanding * median(powers);
        for (Index i = 0; i < s.cells && 2 * left > s.cells; ++i) {
            if (kept[i] && each.powers[i] > bar) kept[i] = 0, --left;
        }
    }
    if (left == before) return false;
    for (std::size_t first = 0; first < s.values.size(); first += s.cells) {
        for (Index i = 0; i < s.cells; ++i) s.values[first + i] *= float(kept[i]);
    }
    s.independent *= double(left) / double(before);
    return true;
}

}  // namespace

std::complex<double> inner(const Weighting& a, const Weighting& b) {
    std::complex<double> sum;
    for (std::size_t i = 0; i < a.size(); ++i) sum += times(std::conj(a[i]), b[i]);
    return sum;
}

void mix(const Weighting& weights, const Complex* rows, Index stride, Index length, Complex* out, Complex* spare) {
    static const cpu::ArrayKernels& kernel = cpu::instruction_set().arrays;
    const Index count = Index(weights.size());
    std::vector<double> split(2 * count);
    for (Index r = 0; r < count; ++r) split[r] = weights[r].real(), split[count + r] = weights[r].imag();
    kernel.combine(parts(rows), 0, parts(rows), 2 * stride, &split[count], count, parts(spare), 2 * length);
    turn_by_j(spare, length, out);
    kernel.combine(parts(out), 1, parts(rows), 2 * stride, split.data(), count, parts(out), 2 * length);
}

Subspace::Subspace(Snapshots s, Index free, Index most, Targets targets) {
    std::vector<char> kept(s.cells, 1);
    std::vector<Weighting> of_targets;
    const auto train = [&] {
        std::vector<Direction> found;
        for (int round = 0; round <= max_retrainings; ++round) {
            found = strong_directions(s, free, std::min({most, free - 1, Index(s.independent / 2)}));
            for (const Direction& each : found) {
                if (round == 0 &&
                    *std::max_element(each.powers.begin(), each.powers.end()) > target_like * median(each.powers))
                    of_targets.push_back(each.vector);
            }
            if (targets == Targets::trained_on || !leave_out_targets(s, found, kept)) break;
        }
        std::vector<Weighting> directions;
        double strong = 0;
        for (const Direction& each : found)
            directions.push_back(each.vector), strong += inner(each.vector, each.vector).real();
        const double rest = found.empty() ? 1 : found.back().rest,
                     floor = std::max(rest / double(free - Index(found.size())), 1e-13 * strong);
        gain = found.empty() ? 1 : (strong + rest) / (floor * double(free));
        invert(std::move(directions), floor);
    };
    train();
    if (targets != Targets::protected_too) return;
    Subspace projection;
    for (const Weighting& vector : of_targets) {
        if (2 * inner(vector, filtered(vector)).real() > inner(vector, vector).real()) continue;
        Weighting own = projection.filtered(vector);
        const double length = std::sqrt(inner(own, own).real());
        for (auto& value : own) value /= length;
        projection.vectors_.push_back(std::move(own));
    }
    if (!(protects = projection.rank() > 0)) return;
    std::vector<Complex> scratch;
    projection.filter(s.values.data(), s.columns, s.columns, scratch);
    free -= projection.rank(), train();
}

Subspace Subspace::loaded(double mu) const {
    Subspace other;
    return other.invert(directions_, 1 + mu), other;
}

Subspace Subspace::with(const std::vector<Weighting>& more) const {
    Subspace other = *this;
    other.directions_.insert(other.directions_.end(), more.begin(), more.end());
    return other.invert(other.directions_, 1), other;
}

// With U the directions over the floor, R⁻¹ = I − U·(I + UᴴU)⁻¹·Uᴴ.
void Subspace::invert(std::vector<Weighting> found, double floor) {
    vectors_.clear();
    std::vector<Weighting> gram(found.size(), Weighting(found.size()));
    for (std::size_t i = 0; i < found.size(); ++i) {
        for (std::size_t j = 0; j <= i; ++j) gram[i][j] = inner(found[i], found[j]) + (i == j ? floor : 0);
    }
    factorize(gram);
    for (std::size_t i = 0; i < found.size(); ++i) {
        Weighting v = found[i];
        for (Index r = 0; r < Index(v.size()); ++r) {
            for (std::size_t j = 0; j < i; ++j) v[r] -= vectors_[j][r] * std::conj(gram[i][j]);
            v[r] /= gram[i][i];
        }
        vectors_.push_back(std::move(v));
    }
    for (Weighting& each : found) {
        for (auto& value : each) value /= std::sqrt(floor);
    }
    directions_ = std::move(found);
}

Weighting Subspace::filtered(Weighting values) const {
    const Weighting given = values;
    for (const Weighting& v : vectors_) {
        const auto part = inner(v, given);
        for (std::size_t i = 0; i < v.size(); ++i) values[i] -= times(v[i], part);
    }
    return values;
}

void Subspace::filter(Complex* rows, Index stride, Index length, std::vector<Complex>& scratch) const {
    if (vectors_.empty()) return;
    static const cpu::ArrayKernels& kernel = cpu::instruction_set().arrays;
    scratch.resize(2 * rank() * length);
    const auto found = cpu::rows_of(scratch.data(), length);
    for (Index i = 0; i < rank(); ++i) {
        Weighting v = vectors_[i];
        for (auto& value : v) value = std::conj(value);
        mix(v, rows, stride, length, found(2 * i), found(2 * i + 1));
        turn_by_j(found(2 * i), length, found(2 * i + 1));
    }
    std::vector<double> weights(2 * rank());
    for (std::size_t r = 0; r < vectors_[0].size(); ++r, rows += stride) {
        for (Index i = 0; i < rank(); ++i)
            weights[2 * i] = -vectors_[i][r].real(), weights[2 * i + 1] = -vectors_[i][r].imag();
        kernel.combine(parts(rows), 1, parts(found(0)), 2 * length, weights.data(), 2 * rank(), parts(rows),
                       2 * length);
    }
}

std::vector<Weighting> Subspace::whitener(Index size) const {
    std::vector<Weighting> inverse(size, Weighting(size)), rows = inverse;
    for (Index i = 0; i < size; ++i) {
        inverse[i][i] = 1;
        for (const Weighting& v : vectors_) {
            for (Index j = 0; j <= i; ++j) inverse[i][j] -= v[i] * std::conj(v[j]);
        }
    }
    factorize(inverse);
    for (Index i = 0; i < size; ++i) {
        for (Index j = i; j < size; ++j) rows[i][j] = std::conj(inverse[j][i]);
    }
    return rows;
}

}  // namespace gofdm::core::radar
