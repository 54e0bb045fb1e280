// The groups at unit energy and their Doppler-shifted copies, with the way back from their gradients to the grid's.
#pragma once

#include "cpu/transform.hpp"
#include "cpu/workspace.hpp"
#include "pairs.hpp"
#include "scenario.hpp"

namespace gofdm::core::cpu {

template <class T>
class Signals {
public:
    Signals(const Scenario& scenario, const Band& band, Index cross_points, const Workspace<T>& work);

    // Returns false if a group is silent or holds a value that is not finite.
    bool load(const T* grid);
    void shift();

    // Between evaluations both gradients hold zeros: `store_gradient` leaves them so as it reads them.
    void begin_gradient();
    void touch(const Pair& pair);
    void touch_all();
    // Adds factors[tile]·extra to the gradient by the unit-energy groups, and takes the sum back to the grid.
    void store_gradient(const SlabBuffer<T>& extra, const std::vector<T>& factors, T* gradient);

    Correlation<T> correlation() const;
    const Transform<T>& transform() const { return transform_; }

    SlabBuffer<T> unit, shifted, unit_gradient, shifted_gradient;
    std::vector<T> energies;  // of each symbol of `unit`

private:
    bool load_group(const T* values, Index group);

    const Scenario& scenario_;
    const Workspace<T>& work_;
    const Index span_;
    const Transform<T> transform_;
    DopplerShift<T> shift_;
    Index tiles_, rounds_;
    Buffer<T> responses_, half_step_;
    std::vector<T> phases_;
    std::vector<Index> offsets_;  // of each subcarrier in a row of `unit`
    std::vector<double> scales_;  // 1/√energy of each group
    std::vector<unsigned char> touched_;
    bool gradient_dirty_ = false;
};

}  // namespace gofdm::core::cpu
