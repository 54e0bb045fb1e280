"""What each station of a network hears."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._scenario.existing import ECHO, existing_of
from .._scenario.geometry import band, frequencies, group_names
from .._scenario.patterns import comb_offsets
from .design_like import DesignLike
from .link_search import LinkLevel


def first_bins(design: DesignLike) -> NDArray[np.int64]:
    """The lowest bin of the first symbol, for each group that the design stands for."""
    s, older = design.scenario, existing_of(design.settings)
    own = np.broadcast_to(frequencies(s), design.grid.shape)[:, 0].min(axis=1)
    if s.network is None or older is None:
        return np.asarray(own)
    return np.concatenate(
        [own, np.full(len(older.grid), own[0]) if older.bins is None else older.bins[:, 0].min(axis=1)]
    )


class Interference(NamedTuple):
    """What one station hears."""

    station: str
    comb_offset: int | None
    worst_from: str | None
    level_db: float


def interference(design: DesignLike) -> list[Interference]:
    """For each of a network's own stations, its worst link from any other."""
    s, found = design.scenario, design._score.links
    names, worst = group_names(s), dict[int, LinkLevel]()
    for level, kind in sorted(zip(found.levels, found.kinds, strict=True), key=lambda pair: pair[0].level_db):
        worst |= {} if kind == ECHO else {level.receiver: level}
    offsets = comb_offsets(s).tolist() if band(s).comb > 1 else [None] * s.groups
    return [
        Interference(
            names[group],
            offset,
            *((names[worst[group].transmitter], worst[group].level_db) if group in worst else (None, -math.inf)),
        )
        for group, offset in enumerate(offsets)
    ]
