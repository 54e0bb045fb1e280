"""The core's search for the highest level of each link, on exact maps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._progress import scoring_bar
from .._scenario.links import Link, native_link
from .._tables import ShownAsTable, Table


class LinkLevel(NamedTuple):
    """Where one link is at its worst.

    Attributes:
        transmitter: The group that sends.
        receiver: The group that hears it.
        delay: Of the arrival, in seconds.
        shift: Of the arrival, in hertz.
        level_db: The highest cell of the receiver's map, with the link's gain.
    """

    transmitter: int
    receiver: int
    delay: float
    shift: float
    level_db: float


class LinkLevels(ShownAsTable, list[LinkLevel]):
    """A list that shows itself as a table."""

    names: Sequence[str] = ()

    def _table(self) -> Table:
        def name(group: int) -> object:
            return self.names[group] if group < len(self.names) else group

        rows = [
            [name(each.transmitter), name(each.receiver), each.delay * 1e6, round(each.shift), each.level_db]
            for each in self
        ]
        return Table(["from", "to", "delay µs", "shift Hz", "level dB"], rows)


def link_levels(
    grid: NDArray[np.complex128],
    core: _core.Scenario,
    links: Sequence[Link],
    classes: Sequence[int] | None = None,
    depth: _core.Depth = _core.Depth.thorough,
    threads: int | None = None,
) -> list[LinkLevel]:
    """`grid` has any existing groups last. Only the highest link of each class is sure to be searched to the end."""
    numbers = list(range(len(links)) if classes is None else classes)
    with scoring_bar() as show:
        table = _core.link_peaks(core, grid, [native_link(link) for link in links], numbers, depth, threads or 0, show)
    return [
        LinkLevel(link.transmitter, link.receiver, delay, shift, level_db)
        for link, (level_db, delay, shift) in zip(links, table.tolist(), strict=True)
    ]


class LinkSearch(NamedTuple):
    """All the links of a grid that count, with their levels."""

    links: list[Link]
    levels: list[LinkLevel]
    kinds: list[int]

    def highest(self, *kinds: int) -> float:
        return max(
            (each.level_db for each, kind in zip(self.levels, self.kinds, strict=True) if kind in kinds),
            default=-math.inf,
        )
