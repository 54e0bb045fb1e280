"""Tighter limits on the APSL that a small design is also run under.

Where there are enough pilots for the groups to become orthogonal, the CPSL ends either some 30 dB under a random
grid's mean or hardly under it, and which it is depends on the path. One run can therefore do far better under a
tighter limit than under a looser one. So a request also runs under each multiple of 3 dB that is tighter than its own
limit, in the same batch, and keeps the best design. A looser limit then has every such run that a tighter one has.
"""

import math

from .._engine.patterns import random_level_db
from .._engine.scenario import Scenario, band, last_delay
from .main_lobe import tightest_limit_db

_STEP_DB = 3
_MOST_RUNGS = 8
_MOST_PILOTS = 2048  # of all groups; up to here a further run adds about a fifth of a second
_LINKS_COST = 2  # times that, for a run with links
_DEEPEST_DB = 22.0  # under a random grid's mean; an APSL below this leaves the groups no freedom
# Orthogonal pairs have been reached with up to this many of a group's cross-AF cells for each of its pilots.
_MOST_CELLS_PER_PILOT = 1.0
# Without a limit two rungs are enough to find the orthogonal designs. Looser ones would give up the main lobe.
_WEIGHTED_RUNGS, _LOOSEST_WEIGHTED_DB = 2, -26.0
ORTHOGONAL_DB = 20.0  # under a random grid's mean; from here two runs' CPSLs differ by chance


def rungs_db(scenario: Scenario, limit_db: float | None, existing: int) -> list[float]:
    s = scenario
    pilots, share = s.symbols * s.subcarriers, min((2 * last_delay(s) + 1) / s.fft_size, 1)
    cells = (s.groups + existing - 1) * band(s).span / band(s).comb * share
    work = s.groups * pilots * (1 if s.links is None else _LINKS_COST)
    if work > _MOST_PILOTS or not 0 < cells <= _MOST_CELLS_PER_PILOT * pilots:
        return []
    first = math.ceil(max(tightest_limit_db(s), random_level_db(s) - _DEEPEST_DB) / _STEP_DB)
    ladder = [float(_STEP_DB * number) for number in range(first, first + _MOST_RUNGS)]
    if limit_db is None:
        return [rung for rung in ladder if rung < _LOOSEST_WEIGHTED_DB][-_WEIGHTED_RUNGS:]
    return [rung for rung in ladder if rung <= limit_db]
