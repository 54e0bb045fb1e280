// The normalised groups, their arrivals and their filters, and the adjoint that takes their gradients back to the grid.
#pragma once

#include "cpu/arrivals.hpp"
#include "cpu/mixer.hpp"

namespace gofdm::core::cpu {

template <class T>
class Signals {
public:
    Signals(const Scenario& scenario, const Route& route, const PairTables& pairs, const PlanOptions& options,
            const Workspace<T>& work);

    // Scales each group so that G = Σ w·|X|² is 1. Returns false if G is zero or a value is not finite.
    bool load(const T* grid);

    // Both gradients are zero between evaluations, because `store_gradient` clears them as it reads them.
    void begin_gradient();
    // Takes the levels' gradients back to the grid if there are any, and adds factors[tile]·envelope, the PAPR term's
    // gradient.
    void store_gradient(bool levels, const SlabBuffer<T>& envelope, const std::vector<T>& factors, T* gradient);

    Correlation<T> correlation() const;
    // `unit` times the windows. A mismatched filter has its windows in `unit` already.
    const SlabBuffer<T>& filters() const { return windows_.empty() ? unit : windowed_; }

    const Mixer<T> mixer;
    Arrivals<T> arrivals;
    SlabBuffer<T> unit, filter_gradient;
    std::vector<T> energies, mean_energies;  // of each symbol of `unit`, and the mean over its group

private:
    void tabulate_ramps();
    template <class Value>
    bool load_group(const Value* values, Index group);
    bool load_filter(const T* values, Index group);
    void store_filter(Index group, T* gradient);
    double weight(Index group, Index pilot) const;
    void apply_windows(const SlabBuffer<T>& from, const SlabBuffer<T>& to, Index group) const;
    void store_group(const SlabBuffer<T>& envelope, const std::vector<T>& factors, Index group, T* gradient);
    const Index* offsets_of(Index row) const;

    const Scenario& scenario_;
    const Route& route_;
    const PairTables& pairs_;
    const Workspace<T>& work_;
    SlabBuffer<T> ramps_;
    std::vector<Index> offsets_;   // of each subcarrier in a row of `unit`, for each row of the scenario's indices
    std::vector<double> weights_;  // (index_groups, K, M); empty without windows
    SlabBuffer<T> windows_, windowed_;
    std::vector<double> scales_;  // 1/√G of each group, or the inverse of a filter's peak
    bool gradient_dirty_ = false;
};

}  // namespace gofdm::core::cpu
