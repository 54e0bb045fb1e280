"""The levels of a scenario's links, from the core's search on exact maps."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._tables import ShownAsTable, Table
from .links import Link, is_echo, native_link
from .scenario import Scenario, band, frequencies, grid_shape, native, window_weights
from .scoring_bar import scoring_bar

GLANCE, COARSE, THOROUGH = _core.Depth.glance, _core.Depth.coarse, _core.Depth.thorough
_MANY_PILOTS = 1e7  # over all links; a map takes about 0.2 µs for each pilot
VIEWS_PER_LINK = 4  # in a plan, for estimates of work: two delays at each of two shifts is usual
ECHO, AMONG_NEW, WITH_EXISTING = range(3)


class Existing(NamedTuple):
    """Groups that are already on air."""

    grid: NDArray[np.complex128]  # (E, K, M)
    bins: NDArray[np.int64] | None = None  # the same shape; None if they use the new groups' one pattern


def native_with(scenario: Scenario, existing: Existing | None) -> _core.Scenario:
    """The core's scenario, with the existing groups' patterns after the new ones'."""
    if existing is None or existing.bins is None:
        return native(scenario)
    core = native(scenario).copy()
    bins, (first, span, _) = (
        np.concatenate([np.broadcast_to(frequencies(scenario), grid_shape(scenario)), existing.bins]),
        band(scenario),
    )
    core.set_indices(bins)
    if "range_window" in window_weights(scenario):  # another offset of a comb can lie just outside the band
        core.range_window = np.pad(
            window_weights(scenario)["range_window"], (first - bins.min(), bins.max() + 1 - first - span), "edge"
        ).tolist()
    return core


def check_groups(scenario: Scenario, existing: int = 0) -> None:
    """Refuses a link that names a group which does not exist."""
    if scenario.links is not None:
        _core.completed_links(native(scenario), existing)


def among_new(scenario: Scenario) -> Scenario:
    """The scenario without its links to existing groups."""
    links = [link for link in scenario.links or () if max(link.transmitter, link.receiver) < scenario.groups]
    return scenario if len(links) == len(scenario.links or ()) else replace(scenario, links=links)


def counted_links(scenario: Scenario, existing: int = 0) -> list[Link]:
    """The links that a new group is part of, among so many existing ones, and the echo of each group that has none."""
    groups = scenario.groups
    ends = ((link, sorted((link.transmitter, link.receiver))) for link in scenario.links or ())
    links = [link for link, (low, high) in ends if low < groups and high < groups + existing]
    echoed = {link.receiver for link in links if is_echo(link)}
    return links + [Link(group, group) for group in range(groups) if group not in echoed]


def is_large(scenario: Scenario) -> bool:
    """Whether even a coarse survey takes more than a few seconds."""
    return len(scenario.links or ()) * scenario.symbols * scenario.subcarriers > _MANY_PILOTS


def kind_of(link: Link, scenario: Scenario) -> int:
    return (
        ECHO
        if is_echo(link)
        else AMONG_NEW
        if max(link.transmitter, link.receiver) < scenario.groups
        else WITH_EXISTING
    )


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
    depth: _core.Depth = THOROUGH,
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


class Survey(NamedTuple):
    """All the links of a grid that count, with their levels."""

    links: list[Link]
    levels: list[LinkLevel]
    kinds: list[int]

    def highest(self, *kinds: int) -> float:
        return max(
            (each.level_db for each, kind in zip(self.levels, self.kinds, strict=True) if kind in kinds),
            default=-math.inf,
        )


def with_existing(grid: NDArray[np.complex128], existing: Existing | None) -> NDArray[np.complex128]:
    return grid if existing is None else np.concatenate([grid, existing.grid])


def survey(
    grid: NDArray[np.complex128],
    scenario: Scenario,
    existing: Existing | None = None,
    depth: _core.Depth = THOROUGH,
    threads: int | None = None,
    every_link: bool = False,
) -> Survey:
    links = counted_links(scenario, 0 if existing is None else len(existing.grid))
    kinds, core = [kind_of(link, scenario) for link in links], native_with(scenario, existing)
    # A network's report has each station's worst interference.
    by_station = scenario.network is not None and depth == THOROUGH
    classes = [
        kind + 3 * link.receiver * (by_station and kind != ECHO) for link, kind in zip(links, kinds, strict=True)
    ]
    return Survey(
        links,
        link_levels(with_existing(grid, existing), core, links, None if every_link else classes, depth, threads),
        kinds,
    )
