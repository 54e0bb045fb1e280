// The links that count in a scenario's levels.
#pragma once

#include "scenario.hpp"

namespace gofdm::core {

// Throws, naming the first link whose numbers are out of range. Group numbers are checked later, by `completed_links`,
// once the number of existing groups is known.
void validate_links(const Scenario& scenario);

// The scenario's links in their order, and then an echo with no delay and no shift for each new group that has no own
// link. Throws if a link names a group beyond the `existing` ones.
std::vector<Link> completed_links(const Scenario& scenario, Index existing);

// A link between two existing groups does not depend on the design, so it is left out.
inline bool counts(const Link& link, const Scenario& s) {
    return link.transmitter < s.groups || link.receiver < s.groups;
}

// The last delay of a receiver's map, in samples. The first is 0.
Index last_map_delay(const Scenario& scenario);

}  // namespace gofdm::core
