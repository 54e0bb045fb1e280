#include "radar/suppression.hpp"

#include <numeric>

#include "radar/line_fit.hpp"

namespace gofdm::core::radar {
namespace {

using cpu::rows_of;

constexpr Index columns_together = 256;  // which keeps 64 pulses in the L2 cache
// With n snapshots, r learned directions cost about r/n of the SNR. This many for each pulse or antenna keep that under
// 0.2 dB, and more only cost time.
constexpr Index snapshots_per_row = 8, min_snapshots = 384, min_cells = 48;
constexpr double cells_per_snapshot = 1.94;  // under a Hann window, from one independent delay to the next
constexpr Index max_directions = 96;         // which is 32 sites
constexpr Index min_left = 3;  // pulses' worth of directions: the static one, and two that give an echo's shift
constexpr int max_turns = 4;
constexpr double buried_static = 2;          // times its power, from which interference spoils the clutter estimate
constexpr float min_static_response = 0.1f;  // of a filter's weights; dividing by less would amplify the noise
constexpr Index bins_per_direction = 16;
constexpr Index compared_pilots = 512;  // of two pulses, which show their correlation to 0.05
constexpr double min_uses = 4;          // with fewer symbols on a bin, too little is left beside its static part
// Each polynomial widens the clutter's notch by about a Doppler cell, and may do so up to this share of the pulses.
constexpr Index max_degree = 3, pulses_per_degree = 8;

}  // namespace

Suppression::Suppression(Demodulator<float>& d, const Pulses& pulses, double top)
    : takes_static(d.uses >= min_uses && top >= d.doppler_cell),
      clutter(d),
      d_(d),
      pulses_(pulses),
      learns_pulses_(pulses.regular && (takes_static || pulses.count >= pulses_per_degree)),
      width_(pulses.each * d.slots),
      points_(smooth_from(d.slots)),
      dft_(d.slots, points_, d.threads) {
    for (Index i = 0; i < d.slots; ++i)
        taper_.push_back(float(std::pow(std::sin(pi * (double(i) + 0.5) / double(d.slots)), 2)));
    for (Index order = 0; order <= std::min(max_degree, pulses.count / pulses_per_degree); ++order) {
        std::vector<double> values;
        for (Index p = 0; p < pulses.count; ++p)
            values.push_back(std::pow((d.time(p * pulses.each) - d.signal[1].centre) * d.doppler_cell, order));
        for (const auto& lower : polynomials_) {
            const double part = std::inner_product(lower.begin(), lower.end(), values.begin(), 0.0);
            for (Index p = 0; p < pulses.count; ++p) values[p] -= part * lower[p];
        }
        const double length = std::sqrt(std::inner_product(values.begin(), values.end(), values.begin(), 0.0));
        for (double& value : values) value /= length;
        polynomials_.push_back(std::move(values));
    }
}

// Pulses that repeat are filtered as products. Any others are filtered as they were received, and there the static part
// of each column is the multiple of its pilots that fits best behind the filter.
void Suppression::filter_columns(Complex* values, Index first, Index count, bool reject,
                                 std::vector<Complex>& scratch) const {
    const auto rows = rows_of(values + first, width_);
    const auto pilots = rows_of(&d_.pilots[first], width_);
    const auto for_each = [&](const auto& body) {
        for (Index p = 0; p < pulses_.count; ++p) {
            for (Index i = 0; i < count; ++i) body(p, i);
        }
    };
    Complex gains[columns_together];
    for (Index order = 0; takes_static && order <= degree; ++order) {
        float totals[columns_together] = {};
        const auto powers = rows_of(&d_.powers[first], width_);
        const double* own = polynomials_[order].data();
        std::fill_n(gains, count, 0.0f);
        for (Index p = 0; p < pulses_.count; ++p) {
            const auto value = float(own[p]);
            for (Index i = 0; i < count; ++i) gains[i] += rows(p)[i] * value;
            for (Index i = 0; i < count; ++i) totals[i] += powers(p)[i] * (value * value);
        }
        for (Index i = 0; i < count; ++i) gains[i] /= totals[i] + 1e-30f;
        for (Index p = 0; p < pulses_.count; ++p) {
            const auto value = float(own[p]);
            for (Index i = 0; i < count; ++i) rows(p)[i] -= gains[i] * (powers(p)[i] * value);
        }
    }
    if (pulses_.repeat) return reject ? over_pulses.filter(rows(0), width_, count, scratch) : void();
    if (over_pulses.rank() == 0) return;
    const auto inverses = rows_of(&d_.inverse_powers[first], width_);
    for (Index p = 0; p < pulses_.count; ++p)
        cpu::multiply_add(rows(p), count, nullptr, 1, rows(p), pilots(p), inverses(p));
    if (takes_static && over_pulses.rank() > 0) {
        std::vector<Complex> copy(pulses_.count * count);
        for_each([&](Index p, Index i) { copy[p * count + i] = rows(p)[i]; });
        over_pulses.filter(copy.data(), count, count, scratch);
        std::fill_n(gains, count, 0.0f);
        for_each([&](Index p, Index i) { gains[i] += times(copy[p * count + i], std::conj(pilots(p)[i])); });
        for (Index i = 0; i < count; ++i) gains[i] /= weighed_[first + i] + 1e-30f;
        for_each([&](Index p, Index i) { rows(p)[i] -= times(gains[i], pilots(p)[i]); });
    }
    if (!reject) return;
    over_pulses.filter(rows(0), width_, count, scratch);
    for_each([&](Index p, Index i) { rows(p)[i] = times(rows(p)[i], std::conj(pilots(p)[i])); });
}

// The plain mean over the pulses holds the neighbours as the matched filter sees them, and subtracting it would put
// them back into the rows near zero shift. The mean through the filter does not.
void Suppression::remove_static_behind_filter(Complex* values, Index first, Index count) const {
    for (Index column = first; column < first + count; ++column) {
        Complex sum, response;
        float most = 0;
        for (Index at = column; at < pulses_.count * width_; at += width_) {
            const Complex weight = d_.mismatch[at] * d_.weights[at];
            sum += times(values[at], weight), response += weight * d_.powers[at];
            most += std::sqrt(power_of(weight)) * d_.powers[at];
        }
        if (!(std::abs(response) > min_static_response * most)) continue;
        const Complex gain = sum / response;
        for (Index at = column; at < pulses_.count * width_; at += width_) values[at] -= gain * d_.powers[at];
    }
}

void Suppression::filter(const Products& products, Products& moving, bool reject) {
    // Layers, irregular symbols and inter-symbol interference need the static part of each bin, and not of each column.
    const bool by_bin = takes_static && (d_.terms > 1 || !pulses_.regular || clutter.is_cutting());
    if (by_bin) clutter.subtract(products, moving, false);
    moving.resize(products.size());
    const Index tiles = cpu::ceil_divide(width_, columns_together), layer = d_.symbols * d_.slots;
    std::vector<std::vector<Complex>> scratch(d_.threads);
    cpu::parallel_runs(d_.terms * tiles, 1, d_.threads, [&](Index task, Index, Index slot) {
        const Index first = task % tiles * columns_together, count = std::min(columns_together, width_ - first);
        const Index origin = task / tiles * layer;
        for (Index at = origin + first; !by_bin && at < origin + layer; at += width_)
            std::copy_n(&products[at], count, &moving[at]);
        if (learns_pulses_) filter_columns(&moving[origin], first, count, reject, scratch[slot]);
        if (reject && filters_static()) remove_static_behind_filter(&moving[origin], first, count);
    });
    for (const Index column : dropped_) {
        for (Index p = 0; p < d_.terms * pulses_.count; ++p) moving[p * width_ + column] = 0;
    }
}

Weighting Suppression::filtered(Weighting values) const {
    for (Index order = 0; takes_static && order <= degree; ++order) {
        const std::vector<double>& own = polynomials_[order];
        std::complex<double> part;
        for (Index p = 0; p < pulses_.count; ++p) part += values[p] * own[p];
        for (Index p = 0; p < pulses_.count; ++p) values[p] -= part * own[p];
    }
    if (pulses_.repeat) return over_pulses.filtered(std::move(values));
    if (over_pulses.rank() > 0) {
        values = coupled(values);
        const Weighting ones(pulses_.count, 1.0), still = coupled(ones);
        const auto part = takes_static ? inner(ones, values) / (inner(ones, still).real() + 1e-30) : 0;
        for (Index p = 0; p < pulses_.count; ++p) values[p] -= times(part, still[p]);
    }
    const double kept = clutter.kept();
    for (auto& value : values) value *= kept;
    return values;
}

Weighting Suppression::coupled(const Weighting& values) const {
    Weighting sums(values.size());
    for (const Coupling& each : couplings_) sums[each.to] += times(each.weight, values[each.from]);
    return sums;
}

void Suppression::find_couplings() {
    const auto correlation = [&](Index to, Index from) {
        std::complex<double> sum;
        for (Index i = 0; i < width_; i += width_ / compared_pilots | 1)
            sum += times(std::conj(d_.pilots[to * width_ + i]), d_.pilots[from * width_ + i]);
        return sum;
    };
    const double chance = 1 / std::sqrt(double(std::min(width_, compared_pilots / 2)));
    for (Index to = 0; to < pulses_.count; ++to) {
        const double own = correlation(to, to).real() + 1e-300;
        for (Index from = 0; from < pulses_.count; ++from) {
            const auto value = correlation(to, from) / own;
            if (std::abs(value) > std::min(3 * chance, 0.9)) couplings_.push_back({to, from, value, 0});
        }
    }
}

// A neighbour's code is not orthogonal to the station's own, so part of it seems static. That part is a multiple of the
// neighbour's values over the band, which the rest of it shows.
void Suppression::static_gains(const Products& products, Products& gains) const {
    d_.static_gains(products, gains);
    double still = 0;
    for (std::size_t i = 0; i < gains.size(); ++i) still += power_of(gains[i]) * d_.bin_powers[i];
    if (!pulses_.repeat || over_pulses.rank() == 0 ||
        d_.received_power(products, 0) * d_.pilot_count < buried_static * still)
        return;
    Products row(width_), spare(width_);
    std::vector<Weighting> basis;
    Weighting mean(gains.size());
    for (std::size_t i = 0; i < gains.size(); ++i) mean[i] = gains[i] * std::sqrt(d_.bin_powers[i]);
    const auto without = [](Weighting& values, const Weighting& unit) {
        const auto part = inner(unit, values);
        for (std::size_t i = 0; i < values.size(); ++i) values[i] -= times(unit[i], part);
    };
    for (Index r = 0; r < std::min(over_pulses.rank(), Index(gains.size()) / bins_per_direction); ++r) {
        Weighting weights = over_pulses.vectors()[r], values(gains.size());
        for (auto& value : weights) value = std::conj(value);
        mix(weights, products.data(), width_, width_, row.data(), spare.data());
        for (Index i = 0; i < width_; ++i) {
            const Index at = d_.position(i / d_.slots, i % d_.slots);
            values[at] += row[i] / std::sqrt(d_.bin_powers[at] + 1e-30f);
        }
        for (const Weighting& unit : basis) without(values, unit);
        const double length = std::sqrt(inner(values, values).real()) + 1e-300;
        for (auto& value : values) value /= length;
        // By chance a direction takes one bin's share of the station's own echoes.
        if (std::norm(inner(values, mean)) * double(gains.size()) > significance_sigmas * inner(mean, mean).real())
            without(mean, values);
        basis.push_back(std::move(values));
    }
    for (std::size_t i = 0; i < gains.size(); ++i) gains[i] = Complex(mean[i]) / std::sqrt(d_.bin_powers[i] + 1e-30f);
}

void Suppression::weigh_pilots() {
    if (pulses_.repeat || over_pulses.rank() == 0) return;
    if (couplings_.empty()) find_couplings();
    for (Coupling& each : couplings_) {
        each.weight = each.to == each.from;
        for (const Weighting& v : over_pulses.vectors()) each.weight -= times(v[each.to], std::conj(v[each.from]));
        each.weight *= each.correlation;
    }
    Products copy = d_.pilots, scratch;
    over_pulses.filter(copy.data(), width_, width_, scratch);
    weighed_.assign(width_, 0);
    for (std::size_t i = 0; i < copy.size(); ++i)
        weighed_[i % width_] += times(copy[i], std::conj(d_.pilots[i])).real();
}

// A row for each antenna, with the columns (pulses, symbols of a pulse, cells). Both the pulses and the cells are
// spread evenly. Only the phase of the pilots is taken out; with `received`, that of the first pulse's.
Snapshots Suppression::delays_of(const ByAntenna& rows, bool received, Index pulses, Index cells) const {
    cells = std::min(std::max(cells, min_cells), points_);
    const Index symbols = pulses * pulses_.each, lanes = dft_.lanes(), all = Index(rows.size()) * symbols;
    const double independent = std::min(double(cells), double(d_.slots) / cells_per_snapshot);
    Snapshots s{Index(rows.size()), symbols * cells, cells, independent * double(symbols), Products(all * cells)};
    std::vector<Index> taken;
    for (Index i = 0; i < cells; ++i) taken.push_back(dft_.cells(i * points_ / cells, 1)[0]);
    Products scratch(d_.threads * lanes * d_.slots);
    cpu::parallel_runs(cpu::ceil_divide(all, lanes), 1, d_.threads, [&](Index tile, Index, Index slot) {
        const auto tapered = rows_of(&scratch[slot * lanes * d_.slots], d_.slots);
        const Index first = tile * lanes, count = std::min(lanes, all - first);
        for (Index lane = 0; lane < count; ++lane) {
            const Index symbol = (first + lane) % symbols, within = symbol % pulses_.each * d_.slots;
            const Index at = symbol / pulses_.each * pulses_.count / pulses * width_ + within;
            const Complex *values = &rows[(first + lane) / symbols][at], *pilots = &d_.pilots[within];
            const float* inverses = &d_.inverse_powers[received ? within : at];
            Complex* out = tapered(lane);
            for (Index i = 0; i < d_.slots; ++i) out[i] = values[i] * (taper_[i] * std::sqrt(inverses[i]));
            for (const Index column : dropped_) {
                if (column >= within && column < within + d_.slots) out[column - within] = 0;
            }
            if (received && over_pulses.rank() == 0)  // and `filter` has then left the products as such
                cpu::multiply_add(out, d_.slots, nullptr, 1, out, &d_.pilots[at], &d_.inverse_powers[at]);
            for (Index i = 0; received && i < d_.slots; ++i) out[i] = times(out[i], std::conj(pilots[i]));
        }
        dft_(0, count, tapered, rows_of(&s.values[first * cells], cells), cells, true, slot, 1, taken.data());
    });
    return s;
}

void Suppression::learn_pulses(const Snapshots& given, Targets targets) {
    const Index width = given.columns / pulses_.count,
                free = pulses_.count - (takes_static && pulses_.repeat) * (degree + 1);
    Snapshots s{pulses_.count,
                given.rows * width,
                given.cells,
                given.independent * double(given.rows) / double(pulses_.count),
                Products(given.values.size()),
                d_.threads};
    const std::vector<Weighting> whitener = over_antennas.whitener(given.rows);
    Products spare(width);
    for (Index p = 0; p < pulses_.count; ++p) {
        for (Index a = 0; a < given.rows; ++a)
            mix(whitener[a], &given.values[p * width], given.columns, width, &s.values[p * s.columns + a * width],
                spare.data());
    }
    over_pulses =
        Subspace(std::move(s), free,
                 std::min({3 * free / 4, max_directions, pulses_.count - min_left - !pulses_.repeat}), targets);
    weigh_pilots();
}

void Suppression::learn_antennas(const ByAntenna& moving, Targets targets) {
    const Index antennas = Index(moving.size()), wanted = 4 * std::max(snapshots_per_row * antennas, min_snapshots);
    const Index pulses = std::clamp<Index>(wanted / (min_cells * pulses_.each), 1, pulses_.count);
    over_antennas =
        Subspace(delays_of(moving, false, pulses, wanted / (pulses * pulses_.each)), antennas, antennas, targets)
            .with(nulls);
}

// Filters over repeated pulses commute with the transform to delays, so the snapshots are taken only once.
void Suppression::learn_repeated(const ByAntenna& products, Index cells, Targets targets) {
    Snapshots all = delays_of(products, false, pulses_.count, cells);
    const Index width = all.columns / pulses_.count;
    Products scratch;
    for (Index a = 0; a < all.rows; ++a) clutter_basis().filter(&all.values[a * all.columns], width, width, scratch);
    learn_pulses(all, targets);
    const Index pulses =
        std::clamp<Index>(4 * std::max(snapshots_per_row * all.rows, min_snapshots) / width, 1, pulses_.count);
    for (int turn = 0; turn < 2 && all.rows > 1; ++turn) {
        Snapshots some{
            all.rows, pulses * width, all.cells, all.independent * double(pulses) / double(pulses_.count), {}};
        for (Index a = 0; a < all.rows; ++a) {
            Products own(&all.values[a * all.columns], all.values.data() + (a + 1) * all.columns);
            over_pulses.filter(own.data(), width, width, scratch);
            for (Index p = 0; p < pulses; ++p) {
                const auto first = own.begin() + p * pulses_.count / pulses * width;
                some.values.insert(some.values.end(), first, first + width);
            }
        }
        over_antennas = Subspace(std::move(some), all.rows, all.rows, targets).with(nulls);
        if (turn > 0 || over_antennas.rank() == 0) break;
        learn_pulses(all, targets);
    }
}

Subspace Suppression::clutter_basis() const {
    std::vector<Weighting> basis;
    for (Index order = 0; takes_static && order <= degree; ++order)
        basis.emplace_back(polynomials_[order].begin(), polynomials_[order].end());
    return Subspace(std::move(basis));
}

void Suppression::learn(const ByAntenna& products, double tone, Targets targets, ByAntenna& moving) {
    const Index antennas = Index(products.size());
    const Index cells = std::max(snapshots_per_row * pulses_.count, min_snapshots) / (pulses_.each * antennas);
    over_pulses = Subspace(), over_antennas = Subspace().with(nulls), dropped_.clear(), moving.resize(antennas);
    if (takes_static && !pulses_.repeat) clutter.subtract(products[0], moving[0], true);
    const Index position = wrap(std::llround(tone / d_.scenario.subcarrier_spacing) - d_.comb.band.first, d_.size);
    for (Index k = 0; takes_static && pulses_.regular && k < pulses_.each && position < d_.comb.band.span; ++k) {
        if (position % d_.comb.step == d_.comb.offset(0, k)) dropped_.push_back(k * d_.slots + position / d_.comb.step);
    }
    const auto filter_all = [&](bool reject) {
        for (Index a = 0; a < antennas; ++a) filter(products[a], moving[a], reject);
    };
    if (learns_pulses_ && pulses_.repeat) return learn_repeated(products, cells, targets), filter_all(true);
    // Interference biases the static part of pulses that do not repeat, so their snapshots are taken again.
    for (int turn = 0; turn < max_turns; ++turn) {
        const double before = gain();
        if (learns_pulses_) filter_all(false), learn_pulses(delays_of(moving, true, pulses_.count, cells), targets);
        if (!learns_pulses_ || turn > 0 || over_pulses.rank() > 0 || filters_static()) filter_all(true);
        if (antennas > 1 && d_.symbols > 1) learn_antennas(moving, targets);
        if (!learns_pulses_ || gain() < 1.5 * before) break;
    }
}

}  // namespace gofdm::core::radar
