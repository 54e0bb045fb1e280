"""The core's search for the highest level of each link, on exact maps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._progress import scoring_bar
from .._scenario.existing import kind_of
from .._scenario.links import Link, native_link
from .._tables import ShownAsTable, Table

# Over all the links. A search on a GPU first makes three cuFFT plans and a dozen buffers, for which we allow the 10 ms
# or so in which two cores end a coarse search of this size. No GPU has been timed.
_PILOTS_WORTH_A_GPU = 5e4


def is_worth_a_gpu(core: _core.Scenario, links: int) -> bool:
    return links * core.symbols * core.subcarriers >= _PILOTS_WORTH_A_GPU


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


class LinkPeaks(NamedTuple):
    """What a search found. A network has very many links, so their figures are in arrays."""

    links: Sequence[Link] = ()
    kinds: NDArray[np.int64] = np.zeros(0, np.int64)
    table: NDArray[np.float64] = np.zeros((0, 3))  # each link's level in dB, and the delay and the shift that give it

    @property
    def levels(self) -> list[LinkLevel]:
        return [
            LinkLevel(link.transmitter, link.receiver, delay, shift, level_db)
            for link, (level_db, delay, shift) in zip(self.links, self.table.tolist(), strict=True)
        ]

    def highest(self, *kinds: int) -> float:
        return float(self.table[np.isin(self.kinds, kinds), 0].max(initial=-math.inf))


class LinkSearch:
    """Along some links of a scenario, with the maps made on a CUDA device or for −1 on the CPU."""

    def __init__(
        self, core: _core.Scenario, links: Sequence[Link], threads: int | None = None, device: int = -1
    ) -> None:
        self._core, self._links, self._place = core, links, (threads or 0, device)
        self.native_links, groups = [native_link(link) for link in links], core.groups
        self.kinds = np.array([kind_of(link, groups) for link in links], np.int64)

    def run(
        self, grid: NDArray[np.complex128], depth: _core.Depth = _core.Depth.thorough, classes: ArrayLike | None = None
    ) -> LinkPeaks:
        """Only the highest link of each class is sure to be searched to the end. By default those are the kinds.

        `grid` has any existing groups last.
        """
        numbers = np.asarray(self.kinds if classes is None else classes).tolist()
        with scoring_bar() as show:
            table = _core.link_peaks(self._core, grid, self.native_links, numbers, depth, *self._place, show)
        return LinkPeaks(self._links, self.kinds, table)
