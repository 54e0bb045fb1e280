// The level of each link: its map's highest cell over all its delays and shifts, found by a search on exact maps.
#pragma once

#include <functional>
#include <memory>

#include "channel/arrival_model.hpp"

namespace gofdm::core::channel {

// How far the search goes. `glance` makes three maps of each link, `coarse` adds a coarse grid, and `thorough` adds a
// fine grid and hill climbing. `stage` is `coarse` for use between an optimiser's stages. It assumes that the pilots
// are no worse than random ones, and skips the links that would be far below the highest even with those.
enum class Depth { glance, stage, coarse, thorough };

struct LinkSearch {
    // Each link's class. Only links that may be the highest of their class are searched fully, so the others' levels
    // can be underestimated. A negative class leaves a link out.
    std::vector<Index> classes;
    Depth depth = Depth::thorough;
    Index threads = 0;
    // An optional progress callback, called on the caller's thread with the maps done and the maps queued so far.
    std::function<void(Index, Index)> watch = nullptr;
    // An optional factory for another back end's maps. If it returns null, the CPU makes them.
    std::function<std::unique_ptr<ArrivalMaps>(const ArrivalModel&)> device_maps = nullptr;
};

// Each link's peak, with its gain. `grid` is (groups, K, M), with any existing groups last, and must be valid.
std::vector<Peak> link_peaks(const Scenario& scenario, const std::complex<double>* grid, Index groups,
                             const std::vector<Link>& links, const LinkSearch& search);

struct AsynchronousLevels {
    double apsl_db, cpsl_db;
};

// The highest echo and the highest other link of a scenario with no existing groups.
AsynchronousLevels asynchronous_levels(const Scenario& scenario, const std::complex<double>* grid, Index threads);

}  // namespace gofdm::core::channel
