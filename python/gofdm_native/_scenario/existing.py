"""Existing groups, which are already deployed and stay fixed, and the links that count for the new groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .geometry import band, frequencies, grid_shape, window_weights
from .links import Link, is_echo
from .scenario import Scenario, native

_MANY_PILOTS = 1e7  # summed over all links; computing a map takes about 0.2 µs for each pilot
ARRIVALS_PER_LINK = 4  # for estimates of work: a plan usually samples a link at two delays and two shifts
ECHO, AMONG_NEW, WITH_EXISTING = range(3)  # the kinds of link; see `kind_of`


class Existing(NamedTuple):
    """Groups that are already deployed."""

    grid: NDArray[np.complex128]  # (E, K, M)
    bins: NDArray[np.int64] | None = None  # the same shape; None if they use the pattern that all the new groups share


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
    """The links that involve a new group, given the number of existing groups.

    A group that has no link to itself gets one at zero delay and shift.
    """
    groups = scenario.groups
    ends = ((link, sorted((link.transmitter, link.receiver))) for link in scenario.links or ())
    links = [link for link, (low, high) in ends if low < groups and high < groups + existing]
    echoed = {link.receiver for link in links if is_echo(link)}
    return links + [Link(group, group) for group in range(groups) if group not in echoed]


def is_large(scenario: Scenario) -> bool:
    """Whether even a coarse search of the links takes more than a few seconds."""
    return len(scenario.links or ()) * scenario.symbols * scenario.subcarriers > _MANY_PILOTS


def kind_of(link: Link, new_groups: int) -> int:
    """Whether a link is a group's own echo, joins two new groups, or joins a new and an existing group."""
    return ECHO if is_echo(link) else AMONG_NEW if max(link.transmitter, link.receiver) < new_groups else WITH_EXISTING


def with_existing(grid: NDArray[np.complex128], existing: Existing | None) -> NDArray[np.complex128]:
    return grid if existing is None else np.concatenate([grid, existing.grid])


def existing_of(settings: Mapping[str, Any]) -> Existing | None:
    """The existing groups that a design's settings record, if any."""
    if "existing" not in settings:
        return None
    bins = settings.get("existing_bins")
    return Existing(settings["existing"], None if bins is None else np.asarray(bins, np.int64))
