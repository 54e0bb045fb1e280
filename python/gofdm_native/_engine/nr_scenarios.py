"""`Scenario.for_nr`: NR's pattern with its links, and with each group on its offset of the comb."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from . import sizing, windows
from .patterns import with_bins
from .planning import planned
from .scenario import Scenario, band, frequencies, grid_shape, has_group_patterns, native, sample_rate, symbol_starts

_TOP_FR1_SPACING, _USUAL_CARRIERS = 60e3, (4e9, 30e9)  # those of 3GPP's sensing studies, below and above that spacing


def on_offsets(bins: NDArray[np.int64], comb: int, offsets: NDArray[np.int64], origin: int) -> NDArray[np.int64]:
    """(K, M) bins of a comb, moved to each offset as (D, K, M). Each stays in its run of `comb` bins from `origin`."""
    within = (bins - origin) % comb
    return np.asarray(bins - within + (within + offsets[:, None, None]) % comb)


def with_offsets(scenario: Scenario, offsets: NDArray[np.int64]) -> Scenario:
    """A comb that all the groups share, with each group moved along it by its offset."""
    first, _, comb = band(scenario)
    moved = on_offsets(np.broadcast_to(frequencies(scenario), grid_shape(scenario)[1:]), comb, offsets, first)
    window = scenario.range_window
    if window is not None and not windows.is_named(window):  # the band can change by a few bins
        window = tuple(np.pad(window, (0, comb), "edge")[moved.min() - first : moved.max() - first + 1])
    return with_bins(scenario, moved, range_window=window)


def is_shared_comb(scenario: Scenario) -> bool:
    """Whether all the groups are on one offset of a comb whose other offsets fit too."""
    _, span, comb = band(scenario)
    return (
        not has_group_patterns(scenario)
        and scenario.subcarriers > 1 < comb
        and -(-span // comb) * comb <= scenario.fft_size
    )


def checked_offsets(comb_offset: Any, comb: int, groups: object) -> NDArray[np.int64]:
    listed = isinstance(comb_offset, Iterable) and getattr(comb_offset, "ndim", 1) > 0
    offsets = _checks.integers("comb_offset", comb_offset) if listed else (_checks.integer("comb_offset", comb_offset),)
    for offset in offsets:
        if not 0 <= offset < comb:
            raise ValueError(f"comb_offset must be from 0 to {comb - 1}, not {offset}")
    if not offsets or (len(offsets) > 1 and groups not in (None, len(offsets))):
        raise ValueError(f"comb_offset has {len(offsets)} entries but groups is {groups}; give one for each group")
    return np.array(offsets)


def _clear_of_repeats(scenario: Scenario, each: int) -> Scenario:
    """An echo at the top speed meets cells at twice `max_doppler`, which must stop short of its main lobe's repeat."""
    if scenario.symbols == each:
        return scenario
    repeat, core = 1 / symbol_starts(scenario)[each], native(scenario)
    shift = min(scenario.max_doppler, max(repeat - core.first_doppler_sidelobe(), repeat / 8) / 2)
    return replace(scenario, max_doppler=shift, doppler_bins=sizing.doppler_bins(shift, core.duration()))


def nr_scenario(
    pattern: sizing.NrPattern, comb_offset: Any, around: sizing.Neighbourhood | None, given: Mapping[str, Any]
) -> Scenario:
    fields = sizing.nr_fields(pattern, given)
    comb, bins = int(pattern.comb), fields["subcarrier_indices"]
    offsets = checked_offsets(0 if comb_offset is None else comb_offset, comb, given.get("groups"))
    fields |= {"groups": len(offsets)} if np.ndim(comb_offset) else {}
    if around is not None or (comb_offset is None and given.get("links") is not None):
        plain = Scenario(**(fields | dict[str, Any](range_window=None)))  # whose band is not known yet
        if around is not None:
            plain = plain if "max_doppler" in given else _clear_of_repeats(plain, len(bins) // int(pattern.pulses))
            carrier = _USUAL_CARRIERS[plain.subcarrier_spacing > _TOP_FR1_SPACING]
            zone = (plain.cyclic_prefix if plain.max_delay is None else plain.max_delay) / sample_rate(plain)
            plain = replace(plain, links=around.links(plain.groups, carrier, zone, plain.max_doppler))
            fields |= {
                name: getattr(plain, name)
                for name in ("links", "max_doppler", "doppler_bins")
                if given.get(name) is None
            }
        offsets = planned(plain, comb) if comb_offset is None else offsets
    moved = on_offsets(bins, comb, offsets if np.ptp(offsets) else offsets[:1], int(bins[0, 0]))
    fields["subcarrier_indices"] = moved if len(moved) > 1 else moved[0]
    return Scenario(**fields)
