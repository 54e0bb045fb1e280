"""Shares a few resources, such as comb offsets, among the groups so that the strongest links are kept apart."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .links import Link, is_echo

_RESTARTS = 64  # of the search; on hexagonal layouts of up to 57 sectors, more found nothing better
# Sharing a resource costs a link less if it is cut, since another resource would not have stopped what is cut either.
# This is about how much of a link's power each share of a symbol that is cut lets through, against random pilots'.
_LEAK_PER_CUT = 0.5


class Linked(Protocol):
    """The fields of a scenario that planning reads."""

    @property
    def groups(self) -> int: ...
    @property
    def links(self) -> Sequence[Link] | None: ...
    @property
    def cyclic_prefix(self) -> int: ...
    @property
    def fft_size(self) -> int: ...
    @property
    def subcarrier_spacing(self) -> float: ...


def couplings(scenario: Linked, groups: int) -> NDArray[np.float64]:
    """For each two groups, the square of the power that they gain in each other's maps by sharing a resource.

    The square makes the strongest links count most, as they do in a peak.
    """
    if scenario.links is None:
        return 1 - np.eye(groups)
    costs = np.zeros((groups, groups))
    links = [link for link in scenario.links if not is_echo(link) and max(link.transmitter, link.receiver) < groups]
    strongest = max((link.gain_db for link in links), default=0)
    prefix = scenario.cyclic_prefix / (scenario.fft_size * scenario.subcarrier_spacing)
    for link in links:
        cut = min(max(link.delay[1] - prefix, -link.delay[0], 0) * scenario.subcarrier_spacing, 1)
        power = 10 ** ((link.gain_db - strongest) / 10) * (1 - _LEAK_PER_CUT * cut)
        costs[link.transmitter, link.receiver] = max(costs[link.transmitter, link.receiver], power**2)
    return np.asarray(costs + costs.T)


def planned(scenario: Linked, count: int, taken: NDArray[np.int64] | None = None) -> NDArray[np.int64]:
    """One of `count` resources for each group. `taken` has those of the existing groups, which do not change."""
    groups, fixed = scenario.groups, np.zeros(0, np.int64) if taken is None else taken
    if not len(fixed) and (groups <= count or scenario.links is None):
        return np.arange(groups) % count
    costs, rng = couplings(scenario, groups + len(fixed)), np.random.default_rng(0)
    best, lowest = np.zeros(groups, np.int64), np.inf
    for restart in range(_RESTARTS):
        chosen = np.concatenate([np.full(groups, -1), fixed])
        order = np.argsort(-costs[:groups].sum(axis=1) * (rng.random(groups) if restart else 1), kind="stable")
        moved = True
        while moved:  # the first pass is greedy, and each later one moves a group to where it costs least
            moved = False
            for group in order:
                loads = np.bincount(chosen + 1, costs[group], count + 1)[1:]
                if chosen[group] < 0 or loads.min() < loads[chosen[group]] * (1 - 1e-9):
                    chosen[group], moved = loads.argmin(), True
        if (total := costs[chosen[:, None] == chosen].sum()) < lowest * (1 - 1e-9):
            best, lowest = chosen[:groups], total
    return best


def on_offsets(bins: NDArray[np.int64], comb: int, offsets: NDArray[np.int64], origin: int) -> NDArray[np.int64]:
    """(K, M) bins of a comb, moved to each offset as (D, K, M). Each stays in its run of `comb` bins from `origin`."""
    within = (bins - origin) % comb
    return np.asarray(bins - within + (within + offsets[:, None, None]) % comb)


def checked_offsets(comb_offset: Any, comb: int, groups: object) -> NDArray[np.int64]:
    listed = isinstance(comb_offset, Iterable) and getattr(comb_offset, "ndim", 1) > 0
    offsets = _checks.integers("comb_offset", comb_offset) if listed else (_checks.integer("comb_offset", comb_offset),)
    for offset in offsets:
        if not 0 <= offset < comb:
            raise ValueError(f"comb_offset must be from 0 to {comb - 1}, not {offset}")
    if not offsets or (len(offsets) > 1 and groups not in (None, len(offsets))):
        raise ValueError(f"comb_offset has {len(offsets)} entries but groups is {groups}; give one for each group")
    return np.array(offsets)
