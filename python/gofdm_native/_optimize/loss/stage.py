"""What a method asks of the loss for a stretch of its run."""

import math
from typing import NamedTuple


class Grids(NamedTuple):
    """Densities, which take their sizes from the scenario. A range cell is N/span samples."""

    doppler: float  # bins per Doppler resolution cell
    delay: float  # cross-AF points per range cell
    envelope: float  # samples per range cell
    pairing: str  # "all" ordered pairs, "staggered" by half a delay step, or "half" of them
    links: float = 2  # the density of a link's views


SKETCH = Grids(4, 2.5, 5, "half", 1)
COARSE = Grids(4, 2.5, 10, "staggered")
MEDIUM = Grids(4, 3.75, 10, "staggered")
FINE = Grids(8, 5, 10, "staggered")
FINEST = Grids(8, 10, 20, "all")
EXACT = Grids(math.inf, math.inf, math.inf, "all")


class Stage(NamedTuple):
    """The defaults are the paper's loss: each level's maximum, on the exact grids."""

    grids: Grids = EXACT
    auto_norm: float = math.inf
    cross_norm: float = math.inf
    papr_penalty: float = 1.0
    squared_excess: bool = False  # whether the PAPR enters as a mean squared excess, and not as its maximum
    depth: float = math.inf  # where the floor under the levels is, from 0 at its highest to 1 at its lowest
    most_softening: float = 1.0  # the largest factor by which a deep level's norm may be divided
    most_apsl_weight: float = 1.0  # the highest weight that a limit on the APSL may steer to
    tightening: bool = False  # whether each term aims further inside its limit while it is missed
    envelope_only: bool = False  # the PAPR term alone
    pull_db: float = 0.0  # what the loss gains if every symbol reaches the discrete alphabet
