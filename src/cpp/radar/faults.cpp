#include "radar/faults.hpp"

#include <numeric>

#include "radar/line_fit.hpp"

namespace gofdm::core::radar {
namespace {

constexpr double spoiling_share = 0.5;  // of what is left, from which a fault costs 3 dB
constexpr Index tone_bins = 2;          // on each side, which hold nine tenths of a tone between two bins

std::string tone_in(const Demodulator<float>& d, const std::vector<std::complex<float>>& left) {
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
std::string image_in(const Demodulator<float>& d, const std::vector<std::complex<float>>& left, double centre) {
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
           "look "
           "for a lost half of a sample, or send pulses that repeat";
}

}  // namespace

std::string fault_in(const Demodulator<float>& d, const std::vector<std::complex<float>>& left, double centre) {
    const std::string tone = tone_in(d, left);
    return tone.empty() ? image_in(d, left, centre) : tone;
}

}  // namespace gofdm::core::radar
