// Ordered-statistic CFAR on the peaks of a map. Unlike a mean, its estimate is not raised by one strong neighbour.
//
// Noise is smooth between the resolution cells, and its peaks pass a threshold several times as often as one cell does.
// The threshold therefore comes from the expected number of peaks of a Gaussian field (Rice in one dimension, and Adler
// in two), so that each resolution cell gives `false_alarm_rate` false detections.
#pragma once

#include <functional>
#include <vector>

#include "types.hpp"

namespace gofdm::core::radar {

struct CfarSettings {
    double false_alarm_rate = 1e-6;
    Index training_cells = 12, guard_cells = 2;  // on each side
    Index training_rows = 1;                     // for a map whose floor is the same at all shifts
};

// One axis of a map, in its own samples.
struct Axis {
    Index count;
    double cell;         // the resolution
    double independent;  // the decorrelation distance of the noise
    double roughness;    // the standard deviation of the noise's spectrum, in radians for each sample
    bool cyclic = false;
};

struct MapPeak {
    Index row, column;
    double between_rows, between_columns;  // from the cell to the top
    double power;                          // at the top
    double ratio;                          // of that to the noise around it
};

class Cfar {
public:
    // `columns` are the ranges. Only the first `tested` of them hold peaks; the others are there to be trained on.
    Cfar(const Axis& rows, const Axis& columns, Index tested, const CfarSettings& settings);

    // The mean power around a cell, from a (rows, columns) map of powers.
    double noise(const float* powers, Index row, Index column) const;

    double noise(const std::function<double(Index cell)>& power, Index row, Index column) const;

    // The peaks whose ratio is above `least`, the strongest first. With `strongest`, that one is listed in any case.
    // A cell whose power is under `lowest` is not tried.
    std::vector<MapPeak> peaks(const float* powers, double least, bool strongest = false, Index threads = 1,
                               float lowest = 0) const;

    // The fewest columns that leave a cell enough to train on.
    static Index least_columns(double cell, double independent, const CfarSettings& settings);

    double threshold() const { return threshold_; }
    // The threshold for the maximum over many beams, from `Beams::length` and `Beams::area`.
    double threshold(double length, double area) const;

private:
    void choose_training(const CfarSettings& settings);
    bool find_top(const float* powers, MapPeak& peak) const;
    template <class Body>
    void for_crests(const float* powers, Index row, const Body& body) const;
    template <class Body>
    void for_training(Index row, Index column, const Body& body) const;

    const Axis rows_, columns_;
    const Index tested_;
    const double rate_;
    Index along_ = 0, across_ = 1,
          rank_ = 0;                       // training cells in a row, rows that are trained on, and the one that counts
    double expected_ = 0, threshold_ = 0;  // that cell's mean in noise of unit power
    std::vector<std::int32_t> training_;   // (tested, along)
};

}  // namespace gofdm::core::radar
