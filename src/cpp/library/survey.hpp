// Finds why a capture has no good frame: swapped I and Q, a mistuned radio, another group, interleaved channels or a
// wrong rate. It looks at the spectrum of an excerpt, and runs receivers on that under other hypotheses.
#pragma once

#include "radar/receiver.hpp"

namespace gofdm::core {

constexpr double certain_fit = 0.9;  // once a frame fits this well, no other hypothesis is tried
constexpr Index most_groups = 32;    // at most this many other groups are tried in place of the one that was given

struct Retuning {
    Index framing;  // among the survey's
    double tuning;  // how far the signal lies from where it was sent, in hertz
    bool swapped;
};

class Survey {
public:
    // `excerpt` is one channel's samples from where the signal is strong, and `framings` are the ways in which its
    // frames may lie.
    Survey(radar::Products excerpt, std::vector<radar::Transmission> framings, radar::ReceiverSettings settings);

    // The best framing with swapped I and Q or another tuning, if its fit is above `least`.
    std::optional<Retuning> retuning(double least) const;
    // For an error message. `size` is that of the whole capture, and `others` are the design's other groups.
    std::string why_no_frame(Index size, const radar::Tally& tally,
                             const std::vector<std::pair<Index, radar::Transmission>>& others) const;

private:
    double fit_of(const radar::Transmission& sent, double tuning = 0, bool swapped = false, Index channels = 1) const;
    std::vector<double> tunings(bool swapped) const;
    double occupied_share(Index comb) const;

    const radar::Products excerpt_;
    const std::vector<radar::Transmission> framings_;
    const radar::ReceiverSettings settings_;
    const Scenario& s_;
    std::vector<double> spectrum_;  // the mean power on each of the N bins, where the signal is strong
    bool steady_ = true;            // whether the power hardly changes over the excerpt
};

}  // namespace gofdm::core
