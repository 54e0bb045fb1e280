#include "air/arrival_map.hpp"

#include <algorithm>
#include <cmath>

#include "cpu/dispatch.hpp"
#include "links.hpp"

namespace gofdm::core::air {
namespace {

constexpr double least_denominator = 1e-4;  // |z − 1|², below which a series in z would lose digits to rounding
using cpu::rows_of;
using cpu::times;

constexpr double rounding = 1e-6;     // of a sample
constexpr Index kept_responses = 32;  // enough for the two parts of a comb of 12, and a batch of transforms
constexpr Index lobe_rows = 2;        // an echo's map also has a row on each side of its Doppler main lobe

// Six bins in a Doppler cell leave a peak at most 0.1 dB above them.
MapAxes axes_of(const Scenario& s) {
    const double top = top_doppler(s), seconds = symbol_start(s, s.symbols - 1) + 1 / s.subcarrier_spacing;
    const double bins = top == 0 ? 1 : std::ceil(12 * top * seconds) + 9, delays = double(last_map_delay(s) + 1);
    require_memory(
        8 * bins * double(s.symbols) + 48 * double(cpu::usable_threads(0)) * (bins + double(s.symbols)) * delays,
        "the maps of these links");
    return {0, Index(delays), 1, evenly(-top, top, Index(bins))};
}

}  // namespace

ArrivalMaps::ArrivalMaps(const Scenario& s, const Complex* grid, Index groups, const std::vector<Link>& links,
                         Index threads)
    : s_(s),
      comb_(s),
      weights_(s),
      points_(convolution_points(comb_.length, 8 * comb_.length)),
      lobe_delay_(double(first_sidelobe(s))),
      lobe_shift_(first_doppler_sidelobe(s)),
      map_(s, comb_, axes_of(s), threads),
      repetition_(s, comb_, grid, groups, links, map_.axes.shifts),
      symbols_(repetition_.symbols),
      forward_(comb_.length, points_, threads),
      cyclic_(points_, points_, threads),
      spectra_(groups),
      filters_(groups),
      scratch_(threads) {
    const Index symbols = symbols_, length = comb_.length, delays = map_.axes.delays;
    require_memory(16.0 * double(groups + threads) * double(symbols) * double(points_ + length),
                   "the maps of these links");
    for (Index k = 0; k < symbols; ++k) starts_.push_back(symbol_start(s, k) * sample_rate(s));
    for (const Link& link : links) {
        spectra_[link.transmitter].resize(symbols * points_);
        filters_[link.receiver].resize(symbols * length);
    }
    for (Scratch& own : scratch_) {
        own.overlaps.reserve(4 * symbols), own.cuts.reserve(kept_responses);
        own.responses.resize(kept_responses * points_), own.ramps.resize(kept_responses * length);
        own.rows.resize(cyclic_.lanes() * points_), own.products.resize(symbols * length);
        own.profiles.resize(symbols * delays),
            own.map.resize(repetition_.found() ? 0 : (map_.axes.bins() + lobe_rows) * delays);
        own.levels.resize(own.map.size());
        own.terms.reserve(s.symbols), own.factors.resize(symbols),
            own.parts.resize(repetition_.found() * 4 * symbols * delays), own.sums.resize(4 * delays);
    }
    cpu::parallel_for(groups, threads,
                      [&](Index group, Index slot) { prepare(grid + group * s.symbols * s.subcarriers, group, slot); });
}

// Scales a group so that Σ w·|X|² is 1.
void ArrivalMaps::prepare(const Complex* values, Index group, Index slot) {
    const Index count = s_.subcarriers, length = comb_.length;
    // The Doppler window of a repeated frame goes with its codes.
    const auto weight = [&](Index i) {
        const Index position = comb_.band.position(group, i / count, i % count);
        return !repetition_.found()     ? weights_(i / count, position)
               : weights_.range.empty() ? 1
                                        : weights_.range[position];
    };
    std::vector<double> repeats(symbols_, 1);
    for (Index k = 0; repetition_.found() && k < symbols_; ++k) repeats[k] = repetition_.weight(group, k);
    double largest = 0, gain = 0;
    for (Index i = 0; i < symbols_ * count; ++i)
        largest = std::max({largest, std::abs(values[i].real()), std::abs(values[i].imag())});
    for (Index i = 0; i < symbols_ * count; ++i)
        gain += repeats[i / count] * weight(i) * std::norm(values[i] / largest);
    std::vector<Complex>& unit = scratch_[slot].products;
    std::fill(unit.begin(), unit.end(), 0.0);
    for (Index i = 0; i < symbols_ * count; ++i) {
        const Index at = i / count * length + comb_.slot(group, i / count, i % count);
        unit[at] = values[i] / largest / std::sqrt(gain);
        if (!filters_[group].empty()) filters_[group][at] = weight(i) * std::conj(unit[at]);
    }
    if (spectra_[group].empty()) return;
    forward_(0, symbols_, rows_of(unit.data(), length), rows_of(spectra_[group].data(), points_), points_, false, slot);
}

void ArrivalMaps::find_overlaps(const Link& link, double delay, bool own, Scratch& scratch) const {
    const double n = double(s_.fft_size);
    const auto sample = [n](double place) { return Index(std::clamp(std::ceil(place - rounding), 0.0, n)); };
    scratch.overlaps.clear();
    for (Index body = 0; body < symbols_; ++body) {
        const double place = starts_[body] - delay;
        Index symbol = std::lower_bound(starts_.begin(), starts_.end(), place - n) - starts_.begin();
        for (; symbol < symbols_ && starts_[symbol] < place + 2 * n; ++symbol) {
            const auto prefix = double(s_.symbol_prefixes.empty() ? s_.cyclic_prefix : s_.symbol_prefixes[symbol]);
            const double lead = starts_[body] - starts_[symbol] - delay;
            const Cut cut{sample(-prefix - lead), sample(n - lead), comb_.offset(link.transmitter, symbol),
                          comb_.offset(link.receiver, body), lead};
            if (cut.first < cut.last && own == (symbol == body)) scratch.overlaps.push_back({body, symbol, cut});
        }
    }
}

// Bin i of the body is exp(j2πi·lead/N)·Σ X[i + δ]·exp(j2πδ·lead/N)·(1/N)·Σn exp(j2π(δ + shift)n/N), in subcarriers.
Index ArrivalMaps::response_of(const Cut& cut, double shift, Scratch& scratch, Index slot) const {
    const auto same = [&](const Cut& c) {
        return c.first == cut.first && c.last == cut.last && c.sent_offset == cut.sent_offset &&
               c.own_offset == cut.own_offset && std::abs(c.lead - cut.lead) < rounding;
    };
    const Index number = std::find_if(scratch.cuts.begin(), scratch.cuts.end(), same) - scratch.cuts.begin();
    if (number < Index(scratch.cuts.size())) return number;
    scratch.cuts.push_back(cut);
    const double turns = cut.lead / double(s_.fft_size);
    const Complex step = rotation(turns * double(comb_.step));
    Complex *taps = &scratch.responses[number * points_], *ramp = &scratch.ramps[number * comb_.length];
    std::fill_n(taps, points_, 0.0);
    Index bins = cut.sent_offset - cut.own_offset + (1 - comb_.length) * comb_.step;
    Complex turn = rotation(turns * double(bins)) / double(points_);
    // The sum is a geometric series, (z^last − z^first)/(z − 1), and each power of z turns evenly from tap to tap.
    const double n = double(s_.fft_size), offset = shift / s_.subcarrier_spacing;
    const double exponents[] = {double(cut.last), double(cut.first), 1};
    Complex powers[3], steps[3];
    for (int i = 0; i < 3; ++i) {
        powers[i] = rotation((double(bins) + offset) * exponents[i] / n);
        steps[i] = rotation(double(comb_.step) * exponents[i] / n);
    }
    for (Index d = comb_.length - 1; d > -comb_.length; --d, bins += comb_.step, turn = times(turn, step)) {
        const Complex below = powers[2] - 1.0;
        const double size = cpu::power_of(below);
        const Complex sum = size > least_denominator
                                ? times(powers[0] - powers[1], std::conj(below)) * (1 / (n * size))
                                : tone_sum(double(bins) + offset, cut.first, cut.last, s_.fft_size);
        taps[d < 0 ? d + points_ : d] = times(turn, sum);
        for (int i = 0; i < 3; ++i) powers[i] = times(powers[i], steps[i]);
    }
    cyclic_(0, 1, rows_of(taps, 0), rows_of(taps, 0), points_, false, slot);
    ramp[0] = rotation(turns * double(comb_.band.lowest(s_.fft_size) + cut.own_offset));
    for (Index i = 1; i < comb_.length; ++i) ramp[i] = times(ramp[i - 1], step);
    return number;
}

// From the overlaps to the range profiles.
void ArrivalMaps::receive(const Link& link, double shift, Scratch& scratch, Index slot) const {
    const Index length = comb_.length, lanes = cyclic_.lanes(), count = Index(scratch.overlaps.size());
    const auto rows = rows_of(scratch.rows.data(), points_);
    std::fill(scratch.products.begin(), scratch.products.end(), 0.0);
    scratch.cuts.clear();
    for (Index first = 0; first < count; first += lanes) {
        const Index batch = std::min(lanes, count - first);
        if (Index(scratch.cuts.size()) + batch > kept_responses) scratch.cuts.clear();
        Index numbers[cpu::max_lanes];
        for (Index lane = 0; lane < batch; ++lane) {
            const Overlap& overlap = scratch.overlaps[first + lane];
            numbers[lane] = response_of(overlap.cut, shift, scratch, slot);
            const Complex *sent = &spectra_[link.transmitter][overlap.symbol * points_],
                          *response = &scratch.responses[numbers[lane] * points_];
            for (Index i = 0; i < points_; ++i) rows(lane)[i] = times(sent[i], response[i]);
        }
        cyclic_(0, batch, rows, rows, length, true, slot);
        for (Index lane = 0; lane < batch; ++lane) {
            const Index body = scratch.overlaps[first + lane].body;
            const Complex phase = rotation(shift * symbol_start(s_, body)),
                          *ramp = &scratch.ramps[numbers[lane] * length];
            const Complex* filter = &filters_[link.receiver][body * length];
            Complex* product = &scratch.products[body * length];
            for (Index i = 0; i < length; ++i)
                product[i] += times(times(rows(lane)[i], filter[i]), times(ramp[i], phase));
        }
    }
    map_.over_bins(link.receiver, scratch.products.data(), 0, symbols_, scratch.profiles.data(), slot);
}

void ArrivalMaps::add_levels(double shift, bool echo, Scratch& scratch, Index slot) const {
    const Index delays = map_.axes.delays, bins = map_.axes.bins();
    map_.over_symbols(scratch.profiles.data(), scratch.map.data(), 0, delays, slot);
    for (Index side = 0; echo && side < lobe_rows; ++side) {
        const double edge = shift + (side ? lobe_shift_ : -lobe_shift_);
        Complex* row = &scratch.map[(bins + side) * delays];
        std::fill_n(row, delays, 0.0);
        for (Index k = 0; std::abs(edge) <= map_.axes.shifts.back() && k < s_.symbols; ++k) {
            const Complex turn = rotation(-edge * symbol_start(s_, k));
            for (Index i = 0; i < delays; ++i) row[i] += times(turn, scratch.profiles[k * delays + i]);
        }
    }
    for (Index i = 0; i < (bins + echo * lobe_rows) * delays; ++i) {
        scratch.levels[i] += std::sqrt(cpu::power_of(scratch.map[i]));
    }
}

double ArrivalMaps::row_shift(Index row, double shift) const {
    const Index bins = map_.axes.bins();
    return row < bins ? map_.axes.shifts[row] : shift + (row > bins ? lobe_shift_ : -lobe_shift_);
}

template <class Level>
void ArrivalMaps::take_peak(const Link& link, Index row, const Level* levels, Peak& found) const {
    const double cell_shift = row_shift(row, found.shift);
    const bool in_lobe = link.is_echo() && row < map_.axes.bins() && std::abs(cell_shift - found.shift) < lobe_shift_;
    auto record = Level(std::sqrt(found.power));
    int above = 0;
    for (Index i = 0; i < map_.axes.delays; ++i) above += levels[i] > record;
    for (Index i = 0; above > 0 && i < map_.axes.delays; ++i) {
        if (!(levels[i] > record)) continue;
        if (in_lobe && std::abs(std::remainder(double(i) - found.delay, double(s_.fft_size))) < lobe_delay_) continue;
        record = levels[i], found.power = double(record) * record, found.cell_delay = double(i),
        found.cell_shift = cell_shift;
    }
}

// Each row is a sum of the pulse's few profiles. One whose factors are too small to reach the record is left out.
Peak ArrivalMaps::peak_of_repeats(const Link& link, double delay, double shift, Index slot) {
    Scratch& scratch = scratch_[slot];
    const cpu::ArrayKernels& kernel = cpu::instruction_set().arrays;
    const Index delays = map_.axes.delays, bins = map_.axes.bins();
    Index parts = 0;
    double longest = 0;
    for (const bool own : {true, false}) {
        find_overlaps(link, delay, own, scratch);
        if (scratch.overlaps.empty()) continue;
        receive(link, shift, scratch, slot);
        const auto rows = rows_of(&scratch.parts[parts++ * 2 * symbols_ * delays], delays);
        double most = 0;
        for (Index i = 0; i < delays; ++i) {
            double power = 0;
            for (Index k = 0; k < symbols_; ++k) {
                const Complex value = scratch.profiles[k * delays + i];
                rows(2 * k)[i] = float(value.real()), rows(2 * k + 1)[i] = float(value.imag()),
                         power += cpu::power_of(value);
            }
            most = std::max(most, power);
        }
        longest += std::sqrt(most);
    }
    repetition_.terms_of(link, shift, scratch.terms);
    Peak found{0, delay, shift, 0, 0};
    std::vector<double> weights(4 * symbols_);
    float *real = scratch.sums.data(), *imaginary = real + delays, *levels = imaginary + delays;
    for (Index turn = 0; parts > 0 && turn < bins + link.is_echo() * lobe_rows; ++turn) {
        const Index row = turn < bins ? (turn + bins / 2) % bins : turn;
        if (row >= bins && std::abs(row_shift(row, shift)) > map_.axes.shifts.back()) continue;
        repetition_.factors(scratch.terms, row < bins ? row : -1, row_shift(row, shift), scratch.factors.data());
        double length = 0;
        for (Index k = 0; k < symbols_; ++k) {
            const Complex factor = scratch.factors[k];
            weights[2 * k] = weights[2 * (symbols_ + k) + 1] = factor.real();
            weights[2 * k + 1] = -factor.imag(), weights[2 * (symbols_ + k)] = factor.imag(),
                            length += cpu::power_of(factor);
        }
        if (length * longest * longest <= found.power) continue;
        std::fill_n(levels, delays, 0.0f);
        for (Index part = 0; part < parts; ++part) {
            const float* rows = &scratch.parts[part * 2 * symbols_ * delays];
            kernel.combine(rows, 0, rows, delays, weights.data(), 2 * symbols_, real, delays);
            kernel.combine(rows, 0, rows, delays, &weights[2 * symbols_], 2 * symbols_, imaginary, delays);
            for (Index i = 0; i < delays; ++i) levels[i] += std::sqrt(real[i] * real[i] + imaginary[i] * imaginary[i]);
        }
        take_peak(link, row, levels, found);
    }
    return found;
}

Peak ArrivalMaps::peak(const Link& link, double delay, double shift, Index slot) {
    if (repetition_.found()) return peak_of_repeats(link, delay, shift, slot);
    Scratch& scratch = scratch_[slot];
    std::fill(scratch.levels.begin(), scratch.levels.end(), 0.0);
    // The phase between two symbols depends on the framing and the carrier, so the two parts add at their worst.
    for (const bool own : {true, false}) {
        find_overlaps(link, delay, own, scratch);
        if (scratch.overlaps.empty()) continue;
        receive(link, shift, scratch, slot);
        add_levels(shift, link.is_echo(), scratch, slot);
    }
    Peak found{0, delay, shift, 0, 0};
    for (Index row = 0; row < map_.axes.bins() + link.is_echo() * lobe_rows; ++row)
        take_peak(link, row, &scratch.levels[row * map_.axes.delays], found);
    return found;
}

}  // namespace gofdm::core::air
