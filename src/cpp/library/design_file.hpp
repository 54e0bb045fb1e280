// A design as `gofdm export -o NAME.gofdm` writes it: its scenario as it is sent, its framing and its grid.
#pragma once

#include <string>

#include "radar/transmission.hpp"

namespace gofdm::core {

struct SentDesign {
    Scenario scenario;
    std::vector<std::complex<double>> grid;    // (D, K, M)
    std::vector<std::complex<double>> phases;  // that the framing puts on each symbol
    std::vector<Index> prefixes;               // of each symbol
    Index lead = 0, length = 0;                // the samples before the first prefix, and those of a whole frame
    bool undo_shift = false;                   // whether the receiver must compensate each Doppler shift
    double carrier_frequency = 0;              // in hertz; 0 if it is not known
    // See gofdm_scenario. The defaults are for files of version 1, which lack these two fields.
    Index oversampling = 1, in_step = 1;
    std::vector<std::complex<double>> filter = {};  // like `grid`; empty for the matched filter
    std::vector<std::string> names = {};            // of each group's station, in UTF-8; empty without stations

    // The group of a station's name. Without stations, or if no name is a numeral, the text may be a group's number.
    Index group_of(const std::string& text) const;

    // Fills empty fields with the values for unframed symbols at the scenario's times, then validates everything.
    void complete();

    radar::Transmission transmission(Index group) const;
    // One frame of `length` samples, at unit mean power over its symbols.
    void write_frame(Index group, std::complex<float>* samples) const;
};

SentDesign load_design(const std::string& path);

}  // namespace gofdm::core
