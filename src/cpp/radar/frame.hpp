// A receiver's settings and results.
#pragma once

#include <string>

#include "radar/beams.hpp"
#include "radar/zone.hpp"

namespace gofdm::core::radar {

struct ReceiverSettings {
    CfarSettings cfar;
    double start = NAN;                  // the sample at which the first frame's first prefix left; NaN to find it
    double tuning = 0;                   // about how far the signal lies from where it was sent, in hertz
    bool swapped = false;                // whether I and Q are swapped
    double lowest = NAN, highest = NAN;  // of the Doppler shifts; by default the scenario's
    Index threads = 0;
    Index antennas = 1, rows = 1;                  // of the array, whose samples are interleaved
    double spacing = 0.5;                          // in wavelengths
    std::vector<std::complex<double>> gains = {};  // of each antenna's channel, which are divided out; or none
    bool every_map = false;                        // whether each frame gets its map, or only the first
};

// In samples and hertz. The errors are one standard deviation, from the noise around the target.
struct Detection {
    double delay, shift;
    double power, snr;
    double delay_error, shift_error;  // the second is infinite where the frame shows no shift
    Angles angles;
    std::complex<double> amplitude;  // of a received pilot over the one that was sent, at the band's and frame's centre
    Weighting gains;                 // in proportion to the amplitude at each channel; 0 at one that is not used
};

// The power over the floor, as (shifts, delays).
struct SnrMap {
    Index rows = 0, columns = 0;
    double first_shift = 0, shift_step = 0, first_delay = 0, delay_step = 0;
    std::vector<float> db = {};
};

struct Frame {
    double start, carrier_offset;
    double fit = 0;  // the fraction of the pilots' power that the targets and the static clutter explain
    double clock = 0, gain_change_db = 0, phase_noise = 0;  // what was corrected
    bool good = true, damaged = false;
    std::string note = {};  // why it is not good, with the likely cause and a remedy
    std::vector<Detection> detections = {};
    double rejected_db = 0;  // by how much the rejection lowered the floor
    double strongest = 0;    // the strongest path's power, in the capture's own units
    double middle = 0;       // the sample at which the detections' delays hold
    SnrMap map = {};
};

// Counts of candidates that did not become frames.
struct Tally {
    Index skipped = 0;   // frames whose end was seen, but whose start was not
    Index cut = 0;       // by the capture's start or end
    Index partial = 0;   // places where some symbols matched
    Index searched = 0;  // samples that were not passed over as noise
};

// The zone in which targets are sought. It throws unless the settings are in range.
Bounds bounds_of(const Transmission& sent, const ReceiverSettings& settings);

}  // namespace gofdm::core::radar
