// The level of each link: its map's highest cell over all its delays and shifts, found by a search on exact maps.
#pragma once

#include <functional>
#include <memory>

#include "air/arrival_model.hpp"

namespace gofdm::core::air {

// Three maps of each link; a coarse lattice; or the whole search. An optimiser's `stage` has the coarse lattice, and
// takes its pilots to be no worse than random ones, so it leaves out the links that those keep far below the highest.
enum class Depth { glance, stage, coarse, thorough };

struct LinkSearch {
    // The links of one class compete, and only those that may be its highest are searched to the end. The others'
    // levels can read low. A negative class leaves a link out.
    std::vector<Index> classes;
    Depth depth = Depth::thorough;
    Index threads = 0;
    // If set, the caller's thread tells it now and then how many maps are done, and how many are asked for so far.
    std::function<void(Index, Index)> watch = nullptr;
    // If set, it may give another back end's maps.
    std::function<std::unique_ptr<ArrivalMaps>(const ArrivalModel&)> device_maps = nullptr;
};

// Each link's peak, with its gain. `grid` is (groups, K, M), with any existing groups last, and must be valid.
std::vector<Peak> link_peaks(const Scenario& scenario, const std::complex<double>* grid, Index groups,
                             const std::vector<Link>& links, const LinkSearch& search);

struct AirLevels {
    double apsl_db, cpsl_db;
};

// The highest echo and the highest other link of a scenario with no existing groups.
AirLevels air_levels(const Scenario& scenario, const std::complex<double>* grid, Index threads);

}  // namespace gofdm::core::air
