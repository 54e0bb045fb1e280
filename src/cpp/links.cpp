#include "links.hpp"

#include <algorithm>
#include <cmath>

#include "error.hpp"

namespace gofdm::core {
namespace {

// A millisecond is 300 km. A delay that exceeds both this and several symbols was probably given in the wrong unit.
constexpr double longest_delay = 1e-3, longest_delay_in_symbols = 4;
constexpr double largest_gain_db = 200;  // keeps a link's powers inside single precision

std::string name_of(std::size_t number, const Link& link) {
    return "links[" + std::to_string(number) + "] (from group " + std::to_string(link.transmitter) + " to group " +
           std::to_string(link.receiver) + ")";
}

}  // namespace

void validate_links(const Scenario& s) {
    for (std::size_t number = 0; number < s.links->size(); ++number) {
        const Link& l = (*s.links)[number];
        const std::string name = name_of(number, l);
        require(l.transmitter >= 0 && l.receiver >= 0, name, " names a negative group; groups are counted from 0");
        require(std::isfinite(l.earliest + l.latest + l.lowest + l.highest + l.gain_db), name,
                " has a delay, a shift or a gain_db that is not finite");
        require(l.earliest <= l.latest, name, " has a reversed delay, from ", l.earliest, " to ", l.latest,
                "; give (earliest, latest)");
        require(l.lowest <= l.highest, name, " has a reversed shift, from ", l.lowest, " to ", l.highest,
                "; give (lowest, highest)");
        const double delay = -l.earliest > l.latest ? l.earliest : l.latest;
        require(std::abs(delay) <= std::max(longest_delay, longest_delay_in_symbols / s.subcarrier_spacing), name,
                " has a delay of ", delay, " seconds, which is ", std::round(std::abs(delay) * s.subcarrier_spacing),
                " symbols; delay is in seconds, so ", delay, " microseconds is ", delay, "e-6");
        const double shift = std::max(-l.lowest, l.highest);
        require(shift <= sample_rate(s) / 2, name, " has a shift of ", shift, " Hz, beyond half the sample rate; ",
                "shift is the offset from the receiver's carrier, in hertz");
        require(std::abs(l.gain_db) <= largest_gain_db, name, " has a gain_db of ", l.gain_db, "; keep it between -",
                largest_gain_db, " and ", largest_gain_db);
    }
}

std::vector<Link> completed_links(const Scenario& s, Index existing) {
    std::vector<Link> links = *s.links;
    std::vector<bool> has_echo(s.groups + existing);
    for (std::size_t number = 0; number < links.size(); ++number) {
        const Link& link = links[number];
        if (const Index group = std::max(link.transmitter, link.receiver); group >= s.groups + existing) {
            fail(Fault::invalid_argument, name_of(number, link), " names group ", group, ", but the groups are 0 to ",
                 s.groups + existing - 1, "; they are counted from 0, and any existing ones follow the new ones");
        }
        if (link.is_echo()) has_echo[link.receiver] = true;
    }
    for (Index group = 0; group < s.groups; ++group) {
        if (!has_echo[group]) links.push_back({group, group});
    }
    return links;
}

Index last_map_delay(const Scenario& s) { return std::min(s.max_delay.value_or(s.fft_size), s.fft_size - 1); }

}  // namespace gofdm::core
