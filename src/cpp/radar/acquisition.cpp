#include "radar/acquisition.hpp"

#include "interrupt.hpp"
#include "radar/line_fit.hpp"
#include "radar/subspace.hpp"

namespace gofdm::core::radar {
namespace {

using cpu::rows_of;

constexpr Index searched_symbols = 4;
constexpr double offset_step = 0.5;   // in subcarriers; an offset halfway between two loses 0.9 dB
constexpr double search_rate = 1e-7;  // at which noise gives a hit, for each delay and offset
// For a chirp, an offset is almost the same as a delay. The smaller offset wins unless the larger fits this much
// better.
constexpr double penalty_per_subcarrier = 0.02;
// A buried frame's peak must be this far above the median over the delays, which noise reaches once in 10⁸ delays, and
// this fraction of its pulses' power must add coherently. A candidate that is off by whole pulses has the peak, but not
// the coherence.
constexpr double buried_prominence = 27, buried_agreement = 0.45;
constexpr double missing_end = 0.75;   // of the mean amplitude
constexpr Index max_buried_rank = 12;  // the strongest neighbours are enough to find a frame

Index block_of(Index size) { return size * std::max<Index>(4, 2 * cpu::ceil_divide(2048, size)); }

// The threshold that a sum of `count` exponential noise powers exceeds at that rate.
double gamma_threshold(Index count, double rate) {
    for (double level = double(count);; level += 0.05) {
        double sum = 0, term = std::exp(-level);
        for (Index i = 1; i <= count; term *= level / double(i++)) sum += term;
        if (sum < rate) return level;
    }
}

}  // namespace

Search::Search(const Demodulator<float>& d, Part part, double tuning)
    : d_(d),
      whole_(part == Part::whole),
      tuning_(tuning),
      block_(block_of(d.size)),
      width_(std::min((d.comb.band.span + 2 * Index(largest_offset) + 2) * (block_ / d.size), block_)),
      points_(16 * smooth_from(cpu::ceil_divide(2 * width_, 16))),
      forward_(block_, block_, 1),
      inverse_(width_, points_, d.threads) {
    for (Index i = 0; i < d.symbols && (whole_ || Index(symbols.size()) < searched_symbols); ++i) {
        if (const Index k = part == Part::tail ? d.symbols - 1 - i : i; whole_ || d.counts[k] > 0) symbols.push_back(k);
    }
    std::sort(symbols.begin(), symbols.end());
    const Index count = Index(symbols.size()), fine = block_ / d.size;
    const double centre = d.frequency(double(d.comb.band.span - 1) / 2) * double(fine);
    const Index lowest = std::llround(centre) - width_ / 2;
    stride = block_ - d.size - d.size / 2, kept_ = cpu::ceil_divide(stride * points_, block_);
    reach = d.firsts[symbols.back()] - d.firsts[symbols[0]] + block_;
    taken_ = forward_.cells(lowest + std::llround(tuning / d.scenario.subcarrier_spacing * double(fine)), width_);
    least_ = std::min(gamma_threshold(std::min(count, searched_symbols), search_rate) / double(count) /
                          (double(width_) / double(fine)),
                      0.5);

    const cpu::RowDft<float> modulator(d.size, d.size, 1);
    templates_.resize(count * block_), pieces_.resize(count * block_), scales_.resize(count * kept_);
    const auto rows = rows_of(templates_.data(), block_);
    for (Index row = 0; row < count; ++row) {
        const Index k = symbols[row];
        const double late = double(d.firsts[k] - d.firsts[symbols[0]]) -
                            (body_start(d.scenario, k) - body_start(d.scenario, symbols[0]));
        for (Index slot = 0; slot < d.slots && d.position(k, slot) < d.comb.band.span; ++slot) {
            const double bin = d.frequency(double(d.position(k, slot)));
            rows(row)[wrap(Index(bin), d.size)] =
                d.pilots[k * d.slots + slot] * Complex(rotation(bin * late / double(d.size)));
        }
    }
    modulator(0, count, rows, rows, d.size, true, 0);
    const std::vector<Index> own = forward_.cells(lowest, width_);
    forward_(0, count, rows, rows, width_, false, 0, 1, own.data());
    for (Index row = 0; row < count; ++row) {
        double energy = 0;
        for (Index i = 0; i < width_; ++i) energy += power_of(rows(row)[i]);
        for (Index i = 0; i < width_; ++i) rows(row)[i] = std::conj(rows(row)[i]) / float(std::sqrt(energy) + 1e-30);
    }
}

// `heights_` gets a row for each shift, in the block's bins.
void Search::correlate(const std::vector<Index>& shifts) {
    const Index count = Index(symbols.size()), together = std::max<Index>(inverse_.lanes() / count, 1),
                all = Index(shifts.size());
    heights_.assign(all * kept_, 0), rows_.resize(d_.threads * together * count * points_);
    cpu::parallel_for(cpu::ceil_divide(all, together), d_.threads, [&](Index task, Index slot) {
        const auto rows = rows_of(&rows_[slot * together * count * points_], points_);
        const Index first = task * together, made = std::min(together, all - first) * count;
        for (Index row = 0; row < made; ++row) {
            const Index shift = shifts[first + row / count], low = std::max<Index>(shift, 0),
                        high = width_ + std::min<Index>(shift, 0);
            const Complex *piece = &pieces_[row % count * block_], *own = &templates_[row % count * block_];
            std::fill_n(rows(row), width_, 0.0f);
            for (Index i = low; i < high; ++i) rows(row)[i] = times(piece[i], own[i - shift]);
        }
        inverse_(0, made, rows, rows, kept_, true, slot);
        for (Index row = 0; row < made; ++row) {
            float* heights = &heights_[(first + row / count) * kept_];
            const float* scales = &scales_[row % count * kept_];
            for (Index i = 0; i < kept_; ++i) heights[i] += power_of(rows(row)[i]) * scales[i];
        }
    });
}

// Fills `pieces_` with the band of each symbol's block. Returns the largest sample, or 0 if all are silent.
float Search::take(const Samples& samples, Index position) {
    poll_interrupt();
    const Index count = Index(symbols.size());
    const auto pieces = rows_of(pieces_.data(), block_);
    for (Index row = 0; row < count; ++row)
        samples.read(position + d_.firsts[symbols[row]] - d_.firsts[symbols[0]], block_, pieces(row));
    float largest = 0, sum = 0;
    for (const Complex value : pieces_)
        largest = std::max({largest, std::abs(value.real()), std::abs(value.imag())}),
        sum += 0 * value.real() + 0 * value.imag();
    if (std::isnan(sum)) return take(samples.clean(), position);
    if (!(largest >= std::numeric_limits<float>::min())) return 0;
    for (Index row = 0; row < count; ++row) {  // without the DC offset, where the capture has samples
        const Index from = position + d_.firsts[symbols[row]] - d_.firsts[symbols[0]];
        const Index low = std::clamp<Index>(-from, 0, block_), high = std::clamp(samples.end() - from, low, block_);
        std::complex<double> mean;
        for (Index i = low; i < high; ++i) mean += pieces(row)[i] /= largest;
        for (Index i = low; i < high; ++i) pieces(row)[i] -= Complex(mean / double(high - low));
    }
    forward_(0, count, pieces, pieces, width_, false, 0, 1, taken_.data());
    return largest;
}

// The pulses add in phase, behind a filter that is learned from their correlations at all the block's delays.
std::optional<Hit> Search::find_buried(const Samples& samples, Index position, const Pulses& pulses) {
    const float largest = take(samples, position);
    if (largest == 0) return std::nullopt;
    const Index count = pulses.count, each = pulses.each;
    rows_.assign(count * points_, 0);
    const auto rows = rows_of(rows_.data(), points_);
    for (Index k = 0; k < d_.symbols; ++k) {
        const Complex turn(rotation(-tuning_ * d_.time(k))), *piece = &pieces_[k * block_],
                                                             *own = &templates_[k * block_];
        for (Index i = 0; i < width_; ++i) rows(k / each)[i] += times(times(piece[i], own[i]), turn);
    }
    Snapshots found{count, kept_, kept_, double(kept_ * width_) / double(points_), std::vector<Complex>(count * kept_)};
    inverse_(0, count, rows, rows_of(found.values.data(), kept_), kept_, true, 0);
    const Subspace filter(found, count, std::min(count / 2, max_buried_rank), Targets::trained_on);
    const Weighting ones(count, 1.0);
    Weighting weights = filter.filtered(ones), values(count);
    const double own = inner(ones, weights).real();
    for (auto& value : weights) value = std::conj(value) / own;
    mix(weights, found.values.data(), kept_, kept_, rows(0), pieces_.data());
    std::vector<double> powers;
    for (Index i = 0; i < kept_; ++i) powers.push_back(power_of(rows(0)[i]));
    const Index top = std::max_element(powers.begin(), powers.end()) - powers.begin();
    for (Index p = 0; p < count; ++p) values[p] = found.values[p * kept_ + top];
    const double agreement = powers[top] * own / inner(values, filter.filtered(values)).real();
    if (!(powers[top] > buried_prominence * median(powers) && agreement > buried_agreement)) return std::nullopt;
    // A sequence that recurs within the frame also matches some pulses early or late, and one end is then missing.
    for (const Index first : {Index{0}, count - (count + 7) / 8}) {
        Weighting end(count), rest = values;
        std::fill_n(&end[first], (count + 7) / 8, 1.0);
        const std::complex<double> mean = rows(0)[top];
        for (auto& value : rest) value -= mean;
        const Weighting matched = filter.filtered(end);
        if ((inner(matched, rest) / mean).real() < -missing_end * inner(matched, end).real()) return std::nullopt;
    }
    const double start =
        double(position) + double(top * block_) / double(points_) - body_start(d_.scenario, symbols[0]);
    return Hit{start, tuning_, powers[top] * double(largest) * double(largest), 1 / double(largest)};
}

void Search::find(const Samples& samples, Index position, double known, std::vector<Hit>& hits) {
    const Index count = Index(symbols.size()), fine = block_ / d_.size;
    const auto pieces = rows_of(pieces_.data(), block_);
    const float largest = take(samples, position);
    if (largest == 0) return;

    // Each height is the share of the band's power in a symbol's time that the symbol explains.
    rows_.resize(std::max<std::size_t>(rows_.size(), count * points_));
    const auto rows = rows_of(rows_.data(), points_);
    inverse_(0, count, pieces, rows, points_, true, 0);
    const Index window = std::max<Index>(std::llround(double(points_) / double(fine)), 1);
    std::vector<double> sums(points_ + 1);
    for (Index row = 0; row < count; ++row) {
        for (Index i = 0; i < points_; ++i) sums[i + 1] = sums[i] + power_of(rows(row)[i]);
        for (Index i = 0; i < kept_; ++i) {
            scales_[row * kept_ + i] =
                float(double(points_) / double(count) / (sums[i + window] - sums[i] + 1e-5 * sums.back() + 1e-20));
        }
    }
    const double spacing = d_.scenario.subcarrier_spacing,
                 centre = std::round(tuning_ / spacing * double(fine)) / double(fine);
    std::vector<Index> shifts;
    for (double offset = -largest_offset; offset <= largest_offset; offset += offset_step) {
        const bool near = !(std::abs((centre + offset) * spacing - known) > 0.75 * offset_step * spacing);
        if (near && std::abs(offset) * double(fine) < double(width_))
            shifts.push_back(std::llround(offset * double(fine)));
    }
    correlate(shifts);

    const double step = double(block_) / double(points_);
    for (Index first = 0; first < kept_; first += window / 2 + 1) {
        Hit best{0, 0, least_, 1 / double(largest)};
        for (std::size_t row = 0; row < shifts.size(); ++row) {
            const float *heights = &heights_[row * kept_],
                        *top = std::max_element(heights + first, heights + std::min(first + window / 2 + 1, kept_));
            const double offset = double(shifts[row]) / double(fine),
                         height = *top * (1 - penalty_per_subcarrier * std::abs(offset));
            if (height <= best.height) continue;
            best.start = double(position) + double(top - heights) * step - body_start(d_.scenario, symbols[0]);
            best.offset = (centre + offset) * spacing, best.height = height;
        }
        if (best.height > least_) hits.push_back(best);
    }
}

}  // namespace gofdm::core::radar
