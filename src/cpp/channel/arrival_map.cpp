#include "channel/arrival_map.hpp"

#include <algorithm>
#include <cmath>

#include "channel/repeated_map.hpp"

namespace gofdm::core::channel {
namespace {

using Complex = std::complex<double>;
using cpu::rows_of;

constexpr double rounding = 1e-6;     // of a sample
constexpr Index kept_responses = 32;  // enough for the two parts of a comb of 12, and a batch of transforms

class CpuMaps final : public ArrivalMaps {
public:
    CpuMaps(const ArrivalModel& model, Index threads);

    void find_peaks(Probe* probes, Index count) override {
        cpu::parallel_runs(count, 1, Index(scratch_.size()), [&](Index task, Index, Index slot) {
            find_peak(m_.links[probes[task].link], probes[task].peak, slot);
        });
    }

private:
    struct Scratch {
        std::vector<Overlap> overlaps, part, cuts;  // `cuts` are the overlaps whose frequency responses are cached
        std::vector<Complex> responses, ramps, rows, products, profiles, map;
        std::vector<double> levels;
    };

    Index response_of(const Overlap& cut, double shift, Index slot);
    void receive(const Link& link, double shift, Index slot);
    void add_levels(const Link& link, double shift, Index slot);
    void find_peak(const Link& link, Peak& found, Index slot);

    const ArrivalModel& m_;
    const Periodogram<double> map_;
    const cpu::RowDft<double> forward_, cyclic_;
    std::optional<RepeatedMap> repeated_;
    std::vector<std::vector<Complex>> spectra_, filters_;  // of the groups that the links name
    std::vector<Scratch> scratch_;
};

CpuMaps::CpuMaps(const ArrivalModel& model, Index threads)
    : m_(model),
      map_(m_.s, m_.comb, m_.axes, threads),
      forward_(m_.comb.length, m_.points, threads),
      cyclic_(m_.points, m_.points, threads),
      spectra_(m_.groups),
      filters_(m_.groups),
      scratch_(threads) {
    const Index symbols = m_.symbols, points = m_.points, length = m_.comb.length, delays = m_.axes.delays;
    if (m_.repetition.found()) repeated_.emplace(m_, threads);
    for (const Link& link : m_.links) {
        spectra_[link.transmitter].resize(symbols * points);
        filters_[link.receiver].resize(symbols * length);
    }
    for (Scratch& own : scratch_) {
        own.overlaps.reserve(m_.most_overlaps * symbols), own.part.reserve(m_.most_overlaps * symbols);
        own.cuts.reserve(kept_responses);
        own.responses.resize(kept_responses * points), own.ramps.resize(kept_responses * length);
        own.rows.resize(cyclic_.lanes() * points), own.products.resize(symbols * length);
        own.profiles.resize(symbols * delays), own.map.resize(repeated_ ? 0 : (m_.axes.bins() + m_.lobe_rows) * delays);
        own.levels.resize(own.map.size());
    }
    cpu::parallel_for(m_.groups, threads, [&](Index group, Index slot) {
        const bool sends = !spectra_[group].empty(), receives = !filters_[group].empty();
        Complex* unit = scratch_[slot].products.data();
        if (sends || receives) m_.scale(group, unit, receives ? filters_[group].data() : nullptr);
        if (sends)
            forward_(0, symbols, rows_of(unit, length), rows_of(spectra_[group].data(), points), points, false, slot);
    });
}

Index CpuMaps::response_of(const Overlap& cut, double shift, Index slot) {
    Scratch& scratch = scratch_[slot];
    const auto same = [&](const Overlap& c) {
        return c.first == cut.first && c.last == cut.last && c.sent_offset == cut.sent_offset &&
               c.own_offset == cut.own_offset && std::abs(c.lead - cut.lead) < rounding;
    };
    const Index number = std::find_if(scratch.cuts.begin(), scratch.cuts.end(), same) - scratch.cuts.begin();
    if (number < Index(scratch.cuts.size())) return number;
    scratch.cuts.push_back(cut);
    const Comb& comb = m_.comb;
    const Index points = m_.points, size = m_.s.fft_size;
    const double n = double(size), offset = shift / m_.s.subcarrier_spacing, turns = cut.lead / n;
    Complex *taps = &scratch.responses[number * points], *ramp = &scratch.ramps[number * comb.length];
    std::fill_n(taps, points, 0.0);
    // Starting the samples `lead` later gives each tap its own phase. It also adds a common phase from the shift, which
    // the ramp removes.
    const auto fill = [&](Index d, Index count) {
        tone_sums(offset + double(cut.sent_offset - cut.own_offset - d * comb.step), -double(comb.step), count,
                  double(cut.first) + cut.lead, cut.last - cut.first, size, taps + wrap(d, points));
    };
    fill(0, comb.length), fill(1 - comb.length, comb.length - 1);
    cyclic_(0, 1, rows_of(taps, 0), rows_of(taps, 0), points, false, slot);
    const Complex step = rotation(turns * double(comb.step));
    ramp[0] = rotation(turns * (double(comb.band.lowest(size) + cut.own_offset) - offset)) / double(points);
    for (Index i = 1; i < comb.length; ++i) ramp[i] = times(ramp[i - 1], step);
    return number;
}

// Computes the range profiles of one part of an arrival: either the wanted symbols, or the inter-symbol interference.
void CpuMaps::receive(const Link& link, double shift, Index slot) {
    Scratch& scratch = scratch_[slot];
    const Index length = m_.comb.length, points = m_.points, lanes = cyclic_.lanes(),
                count = Index(scratch.part.size());
    const auto rows = rows_of(scratch.rows.data(), points);
    std::fill(scratch.products.begin(), scratch.products.end(), 0.0);
    scratch.cuts.clear();
    for (Index first = 0; first < count; first += lanes) {
        const Index batch = std::min(lanes, count - first);
        if (Index(scratch.cuts.size()) + batch > kept_responses) scratch.cuts.clear();
        Index numbers[cpu::max_lanes];
        for (Index lane = 0; lane < batch; ++lane) {
            const Overlap& overlap = scratch.part[first + lane];
            numbers[lane] = response_of(overlap, shift, slot);
            const Complex *sent = &spectra_[link.transmitter][overlap.symbol * points],
                          *response = &scratch.responses[numbers[lane] * points];
            for (Index i = 0; i < points; ++i) rows(lane)[i] = times(sent[i], response[i]);
        }
        cyclic_(0, batch, rows, rows, length, true, slot);
        for (Index lane = 0; lane < batch; ++lane) {
            const Index body = scratch.part[first + lane].body;
            const Complex phase = rotation(shift * symbol_start(m_.s, body)),
                          *ramp = &scratch.ramps[numbers[lane] * length];
            const Complex* filter = &filters_[link.receiver][body * length];
            Complex* product = &scratch.products[body * length];
            for (Index i = 0; i < length; ++i)
                product[i] += times(times(rows(lane)[i], filter[i]), times(ramp[i], phase));
        }
    }
    map_.over_bins(link.receiver, scratch.products.data(), 0, m_.symbols, scratch.profiles.data(), slot);
}

void CpuMaps::add_levels(const Link& link, double shift, Index slot) {
    Scratch& scratch = scratch_[slot];
    const Index delays = m_.axes.delays;
    map_.over_symbols(scratch.profiles.data(), scratch.map.data(), 0, delays, slot);
    for (Index number = m_.axes.bins(); number < m_.rows(link); ++number) {
        const double edge = m_.row_shift(number, shift);
        Complex* row = &scratch.map[number * delays];
        std::fill_n(row, delays, 0.0);
        for (Index k = 0; m_.in_zone(edge) && k < m_.symbols; ++k) {
            const Complex turn = rotation(-edge * symbol_start(m_.s, k));
            for (Index i = 0; i < delays; ++i) row[i] += times(turn, scratch.profiles[k * delays + i]);
        }
    }
    for (Index i = 0; i < m_.rows(link) * delays; ++i) scratch.levels[i] += std::sqrt(power_of(scratch.map[i]));
}

void CpuMaps::find_peak(const Link& link, Peak& found, Index slot) {
    Scratch& scratch = scratch_[slot];
    std::fill(scratch.levels.begin(), scratch.levels.end(), 0.0);
    m_.find_overlaps(link, found.delay, scratch.overlaps);
    for (const bool own : {true, false}) {
        scratch.part.clear();
        for (const Overlap& overlap : scratch.overlaps) {
            if (own == (overlap.symbol == overlap.body)) scratch.part.push_back(overlap);
        }
        if (scratch.part.empty()) continue;
        receive(link, found.shift, slot);
        repeated_ ? repeated_->add_part(scratch.profiles.data(), slot) : add_levels(link, found.shift, slot);
    }
    if (repeated_) return repeated_->find_peak(link, found, slot);
    for (Index row = 0; row < m_.rows(link); ++row)
        m_.take_peak(link, row, &scratch.levels[row * m_.axes.delays], found);
}

}  // namespace

std::unique_ptr<ArrivalMaps> make_cpu_maps(const ArrivalModel& model, Index threads) {
    return std::make_unique<CpuMaps>(model, cpu::usable_threads(threads));
}

}  // namespace gofdm::core::channel
