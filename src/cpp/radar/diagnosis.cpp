#include "radar/diagnosis.hpp"

#include <numeric>

#include "radar/line_fit.hpp"

namespace gofdm::core::radar {
namespace {

constexpr double spoiling_share = 0.5;  // of what is left, from which a fault costs 3 dB
constexpr Index tone_bins = 2;          // on each side, which hold nine tenths of a tone between two bins
// A gain that changes within a symbol moves each pilot onto so many of its neighbours, on each side. Those hold four
// fifths of what a steady droop moves.
constexpr Index droop_slots = 3;
constexpr double shaped_envelope = 0.12;  // from which an amplifier compresses a symbol as slowly as a droop does
constexpr Index sampled_symbols = 16;
// A channel is silent if it has this share of the strongest one's power, or the second share and nothing in common.
constexpr double silent_share = 1e-3, weak_share = 0.1, min_coherence = 0.4;
constexpr double same_signal = 0.8;  // the coherence that a lag needs; clutter and leakage give each other less
// A channel is late by at least half a sample, and by more than echoes from different directions can make it seem: so
// many range cells, and so many more for each unit of amplitude that two channels do not share.
constexpr double least_lag = 0.5, lag_cells = 0.1, incoherent_lag_cells = 0.8;

std::string tone_in(const Demodulator<float>& d, const Products& left) {
    std::vector<double> powers(d.bin_powers.size());
    for (Index i = 0; i < d.symbols * d.slots; ++i)
        powers[d.position(i / d.slots, i % d.slots)] += power_of(left[i]) * d.inverse_powers[i];
    const Index top = std::max_element(powers.begin(), powers.end()) - powers.begin(), count = Index(powers.size());
    const double near = std::accumulate(&powers[std::max<Index>(top - tone_bins, 0)],
                                        powers.data() + std::min(top + tone_bins + 1, count), 0.0);
    if (d.counts[0] < 8 * tone_bins || !(near > spoiling_share * std::accumulate(powers.begin(), powers.end(), 0.0)))
        return "";
    return text(
        "a tone at about ", d.frequency(double(top)) * d.scenario.subcarrier_spacing / 1e6,
        " MHz raises the noise, and the frame has too few pulses to reject it. Look for a spur or another transmitter");
}

// An image puts each pilot's conjugate on the opposite bin, with a gain that changes slowly over the band.
std::string image_in(const Demodulator<float>& d, const Products& left, double centre) {
    constexpr Index parts = 8;
    const double away = 2 * centre / d.scenario.subcarrier_spacing;
    std::complex<double> sums[parts];
    double energies[parts] = {}, total = 0, explained = 0;
    for (Index k = 0; k < d.symbols; ++k) {
        const auto turn = rotation(-2 * centre * d.time(k));
        for (Index slot = 0, at = k * d.slots; slot < d.slots; ++slot, ++at) {
            const Index mirror =
                std::llround(away - d.frequency(double(d.position(k, slot))) - d.frequency(0)) - d.comb.offset(0, k);
            total += power_of(left[at]) * d.inverse_powers[at];
            if (mirror < 0 || mirror % d.comb.step != 0 || mirror / d.comb.step >= d.slots || d.inverse_powers[at] == 0)
                continue;
            const Index other = k * d.slots + mirror / d.comb.step, part = slot * parts / d.slots;
            sums[part] += std::complex<double>(left[at] * d.pilots[at] * d.inverse_powers[at] * d.pilots[other]) * turn;
            energies[part] += d.powers[other];
        }
    }
    for (Index part = 0; part < parts; ++part)
        explained += energies[part] > 0 ? std::norm(sums[part]) / energies[part] : 0;
    if (!(explained > std::max(spoiling_share / 2, significance_sigmas * parts / d.pilot_count) * total)) return "";
    return "its I and Q do not match in gain, phase or time, and their image raises the noise. Calibrate the radio, "
           "look for a lost half of a sample, or send pulses that repeat";
}

std::string named(const std::vector<Index>& channels) {
    std::string list = channels.size() > 1 ? "channels " : "channel ";
    for (const Index each : channels)
        list += text(each == channels[0] ? "" : each == channels.back() ? " and " : ", ", each);
    return list + (channels.size() > 1 ? " are" : " is");
}

}  // namespace

// Whatever is received arrives at all antennas at once, so the cross-correlation of two channels peaks at lag zero.
Channels compare_channels(const Demodulator<float>& d, const ByAntenna& products, Index count) {
    const Index antennas = Index(products.size()), points = smooth_from(3 * d.slots);
    std::vector<double> powers(antennas), tolerances(antennas, HUGE_VAL);
    for (Index i = 0; i < antennas * count; ++i)
        powers[i / count] += d.received_power(products[i / count], i % count) * d.counts[i % count];
    const Index strongest = std::max_element(powers.begin(), powers.end()) - powers.begin();
    Products correlations(antennas * points);
    const auto rows = cpu::rows_of(correlations.data(), points);
    for (Index i = 0; i < antennas * count; ++i) {
        for (Index slot = 0, a = i / count, at = i % count * d.slots; slot < d.slots; ++slot, ++at)
            rows(a)[slot] += times(products[a][at], std::conj(products[strongest][at])) * d.inverse_powers[at];
    }
    cpu::RowDft<float>(d.slots, points, 1)(0, antennas, rows, rows, points, true, 0);
    Channels found{{}, std::vector<double>(antennas)};
    std::vector<Index> live, silent, late;
    for (Index a = 0; a < antennas; ++a) {
        const Index top =
            std::max_element(rows(a), rows(a + 1), [](auto x, auto y) { return power_of(x) < power_of(y); }) - rows(a);
        const auto at = [&](Index i) { return std::norm(std::complex<double>(rows(a)[wrap(i, points)])); };
        const auto [between, rise] = vertex(at(top - 1), at(top), at(top + 1));
        const double coherence = std::min(at(top) * rise / (powers[a] * powers[strongest] + 1e-300), 1.0);
        const bool is_silent = powers[a] < powers[strongest] * (coherence < min_coherence ? weak_share : silent_share);
        (is_silent ? silent : live).push_back(a);
        if (is_silent || coherence < same_signal) continue;
        found.lags[a] =
            std::remainder(double(top) + between, double(points)) * double(d.size / d.comb.step) / double(points);
        tolerances[a] = std::max(least_lag, d.cell * (lag_cells + incoherent_lag_cells * std::sqrt(1 - coherence)));
    }
    // The largest set of channels that agree is used, and of two such sets the earlier one.
    const auto agree = [&](Index a, Index b) {
        return std::abs(found.lags[a] - found.lags[b]) < std::max(tolerances[a], tolerances[b]);
    };
    const auto rank = [&](Index a) {
        const auto others = std::count_if(live.begin(), live.end(), [&](Index b) { return agree(a, b); });
        return std::pair{std::isinf(tolerances[a]) ? 0 : others, -found.lags[a]};
    };
    const Index best = *std::max_element(live.begin(), live.end(), [&](Index a, Index b) { return rank(a) < rank(b); });
    for (const Index a : live) (agree(a, best) ? found.used : late).push_back(a);
    if (!silent.empty()) found.note = named(silent) + " silent" + (late.empty() ? "" : ", and ");
    if (const double lag = late.empty() ? 0 : found.lags[late[0]] - found.lags[best]; lag != 0)
        found.note += text(named(late), " about ", std::abs(lag), " sample(s) ", lag > 0 ? "late" : "early");
    if (!found.note.empty())
        found.note +=
            ", counting from 0, so only the others were used. Check the cables, and that all channels start together";
    return found;
}

std::string fault_in(const Demodulator<float>& d, const Products& left, double centre) {
    const std::string tone = tone_in(d, left);
    return tone.empty() ? image_in(d, left, centre) : tone;
}

// A real gain moves a pilot up and down with conjugate factors, and phase noise does so with the opposite sign. An
// amplifier's compression and late clutter move it as much to the next neighbours. The noisiest symbols are tested.
std::string droop_in(const Demodulator<float>& d, const Products& products, const Products& scene,
                     const Products& left) {
    constexpr Index reach = 2 * droop_slots;
    const std::vector<float> flat(d.slots, 1);
    Products still(d.slots), moving(d.slots);
    std::vector<std::pair<double, Index>> noisiest;
    for (Index k = 0; k < d.symbols && d.slots > 4 * reach; ++k) noisiest.emplace_back(d.received_power(left, k), k);
    std::sort(noisiest.rbegin(), noisiest.rend());
    noisiest.resize(std::min<std::size_t>(noisiest.size(), sampled_symbols));
    double moved = 0, total = 0, variance = 0;
    std::complex<double> envelope;  // the first harmonic of the symbols' own
    for (const auto& [power, k] : noisiest) {
        double energy = 1e-300, rest = 0;
        for (Index i = 0, at = k * d.slots; i < d.slots; ++i, ++at) {
            const auto own = times(scene[d.position(k, i)], d.pilots[at]);
            moving[i] = times(products[at], d.pilots[at]) * d.inverse_powers[at] - own, still[i] = std::conj(own);
            energy += power_of(own), rest += power_of(moving[i]) / double(d.slots);
        }
        for (Index i = 1; i < d.slots; ++i)
            envelope += std::complex<double>(times(still[i], std::conj(still[i - 1]))) / energy;
        variance += 2 * reach * rest * rest, total += power * d.counts[k];
        for (Index i = 0; i < reach; ++i) {
            const auto along = [&](Index from, Index to) {
                return cpu::weighted_sums(d.kernel, &moving[to], &still[from], flat.data(), d.slots - i - 1).first /
                       std::sqrt(energy);
            };
            moved += (i < droop_slots ? 2 : -2) * (along(0, i + 1) * along(i + 1, 0)).real();
        }
    }
    if (std::abs(envelope) > shaped_envelope * double(noisiest.size())) return "";
    if (!(moved > spoiling_share / 2 * total + significance_sigmas * std::sqrt(variance))) return "";
    return "its gain changes within the symbols, which raises the noise. The likely cause is a gain that droops in "
           "each "
           "of the radio's buffers, or an automatic gain control; turn that off";
}

}  // namespace gofdm::core::radar
