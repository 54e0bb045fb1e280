"""Pilot patterns: weights on the pilots, variants of a scenario on other bins or rates, and comb offsets."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .fields import is_named
from .geometry import (
    band,
    first_sidelobe,
    frequencies,
    grid_shape,
    has_group_patterns,
    limits_delay,
    positions,
    window_weights,
)
from .links import Link, is_echo
from .scenario import Scenario, native, symbol_starts

_RESTARTS = 64  # of the graph colouring; on hexagonal layouts of up to 57 sectors, more found nothing better
# An arrival outside the prefix causes inter-symbol interference, which separate resources do not prevent, so separating
# such a link gains less. Relative to random pilots, the leaked power is roughly this times the fraction of a symbol
# that falls outside the FFT window.
_ISI_LEAKAGE = 0.5


def receiver_weights(scenario: Scenario) -> NDArray[np.float64]:
    """The product of the two windows on each pilot, scaled to a maximum of 1, as (K, M) or (D, K, M)."""
    found, weights = window_weights(scenario), np.ones(grid_shape(scenario)[not has_group_patterns(scenario) :])
    if "range_window" in found:
        weights *= np.maximum(found["range_window"], 0)[positions(scenario)]
    if "doppler_window" in found:
        weights *= np.maximum(found["doppler_window"], 0)[:, None]
    return np.asarray(weights / weights.max())


def random_level_db(scenario: Scenario) -> float:
    """The mean level of a random grid's cross-AF, which is 1/(K·M) without windows."""
    weights = receiver_weights(scenario)
    return float(10 * np.log10(np.mean(weights**2) / np.mean(weights) ** 2 / (scenario.symbols * scenario.subcarriers)))


def on_band(values: NDArray[Any], scenario: Scenario) -> NDArray[Any]:
    """(..., K, M) values summed over the symbols at their places in the band, as (..., span).

    Where each group has its own pattern, the axis before the symbols is the groups', and is added if it is missing.
    """
    places, span = positions(scenario), band(scenario).span
    if places.ndim == 3:
        values = np.broadcast_to(values, (*values.shape[:-3], *places.shape))
    result = np.zeros((*values.shape[:-2], span), values.dtype)
    groups = np.arange(len(places))[:, None]
    for k in range(places.shape[-2]):
        at = (..., groups, places[:, k]) if places.ndim == 3 else (..., places[k])
        result[at] += values[..., k, :] if places.shape[-2] > 1 else values.sum(axis=-2)
    return result


def with_bins(scenario: Scenario, bins: NDArray[np.int64], **changes: Any) -> Scenario:
    """The scenario with its subcarriers on these bins, which are shaped as `frequencies` returns them."""
    indices: Any = bins[0] if len(bins) == 1 else bins
    return replace(scenario, subcarrier_indices=indices, **changes)


def with_same_weights(scenario: Scenario, bins: NDArray[np.int64], **changes: Any) -> Scenario:
    """`with_bins` for some or all of the scenario's own `frequencies`.

    Each pilot keeps its weight in the range window, even if the band changes.
    """
    found = with_bins(scenario, bins, range_window=None, **changes)
    if scenario.range_window is None:
        return found
    if band(found).span == band(scenario).span:
        return replace(found, range_window=scenario.range_window)
    weights = np.zeros(band(found).span)
    weights[(bins - band(found).first) % found.fft_size] = window_weights(scenario)["range_window"][
        bins - band(scenario).first
    ]
    return replace(found, range_window=tuple(weights))


def of_groups(scenario: Scenario, groups: Sequence[int], links: Sequence[Link] | None = None) -> Scenario:
    """The scenario of some of the groups, in that order, with the same receivers and with these links alone."""
    if not has_group_patterns(scenario):
        return replace(scenario, groups=len(groups), links=links, network=None, in_step=True)
    start = first_sidelobe(scenario) if scenario.oversampling == 1 else scenario.sidelobe_start
    changes = {"groups": len(groups), "links": links, "network": None, "sidelobe_start": start}
    return with_same_weights(scenario, frequencies(scenario)[list(groups)], in_step=True, **changes)


def comb_offsets(scenario: Scenario) -> NDArray[np.int64]:
    """Each group's offset within the comb on its first symbol, counted from the band's lowest bin."""
    return np.asarray(
        np.broadcast_to(positions(scenario), grid_shape(scenario))[:, 0].min(axis=1) % band(scenario).comb
    )


def with_offsets(scenario: Scenario, offsets: NDArray[np.int64]) -> Scenario:
    """Moves each group to its own offset, in a scenario whose groups all share one comb."""
    first, _, comb = band(scenario)
    moved = on_offsets(np.broadcast_to(frequencies(scenario), grid_shape(scenario)[1:]), comb, offsets, first)
    window = scenario.range_window
    if window is not None and not is_named(window):  # the band can change by a few bins
        window = tuple(np.pad(window, (0, comb), "edge")[moved.min() - first : moved.max() - first + 1])
    return with_bins(scenario, moved, range_window=window)


def is_shared_comb(scenario: Scenario) -> bool:
    """Whether all the groups are on one offset of a comb, and the FFT has room for the other offsets."""
    _, span, comb = band(scenario)
    return (
        not has_group_patterns(scenario)
        and scenario.subcarriers > 1 < comb
        and -(-span // comb) * comb <= scenario.fft_size
    )


def oversampled(scenario: Scenario) -> Scenario:
    """The same scenario at `oversampling` times the sample rate, which is where the metrics and the loss are taken."""
    if scenario.oversampling == 1:
        return scenario
    if (kept := scenario._resolved).oversampled is None:
        names = "fft_size", "cyclic_prefix", "sidelobe_start", "max_delay"
        changes: dict[str, Any] = dict(
            zip(names, native(scenario).oversampled_sizes(scenario.oversampling), strict=True)
        )
        changes |= {"oversampling": 1, "links": scenario.links and tuple(scenario.links)}
        kept.oversampled = with_bins(scenario, frequencies(scenario), **changes)
    return kept.oversampled


def sidelobes_from(scenario: Scenario) -> float:
    """The first delay that counts toward the APSL, in samples. The default may lie between two samples."""
    return first_sidelobe(oversampled(scenario)) / scenario.oversampling


def resized(scenario: Scenario, fft_size: int | None) -> Scenario:
    """The same signal, receiver and zone at another sample rate.

    The prefix keeps its duration, rounded. The sidelobes start at the first new sample outside the old main lobe, and
    the zone ends at the last new sample inside the old zone. If the new rate needs oversampling, a `sidelobe_start`
    that was left to its default stays unset.
    """
    if fft_size is None or (size := _checks.integer("fft_size", fft_size, 1)) == scenario.fft_size:
        return scenario
    before, span = scenario.fft_size, band(scenario).span
    if size < span:
        raise ValueError(f"fft_size={size} cannot hold the band, which is {span} subcarriers wide")
    prefix = (2 * scenario.cyclic_prefix * size + before) // (2 * before)
    spaced = scenario.symbol_interval is not None or scenario.symbol_times is not None
    if spaced and scenario.symbols > 1:  # rounding the prefix up must not make symbols overlap
        shortest = np.diff(symbol_starts(scenario)).min() * scenario.subcarrier_spacing * size
        prefix = max(min(prefix, math.floor(shortest + 1e-6) - size), 0)
    start = math.ceil(sidelobes_from(scenario) * size / before - 1e-9)
    changes: dict[str, Any] = {
        "oversampling": None,
        "fft_size": size,
        "cyclic_prefix": prefix,
        "symbol_interval": scenario.symbol_interval if scenario.symbols > 1 else None,
        "sidelobe_start": scenario.sidelobe_start and start,
        "max_delay": scenario.max_delay * size // before
        if scenario.max_delay is not None and limits_delay(scenario)
        else None,
    }
    # At a low rate the band can change, because the shortest run of bins may wrap around the FFT.
    found = with_same_weights(scenario, frequencies(scenario), **changes)
    return found if found.sidelobe_start or found.oversampling > 1 else replace(found, sidelobe_start=start)


def at_lowest_rate(scenario: Scenario, samples_per_cell: float) -> Scenario:
    """Halves the sample rate while the prefix stays a whole number of samples and a range cell keeps enough."""
    step, sizes = 1, math.gcd(scenario.fft_size, scenario.cyclic_prefix)
    while sizes % (2 * step) == 0 and scenario.fft_size >= 2 * step * samples_per_cell * band(scenario).span:
        step *= 2
    return resized(scenario, scenario.fft_size // step)


def _couplings(scenario: Scenario, groups: int) -> NDArray[np.float64]:
    """The cost of giving two groups the same resource: the square of the interference power that this adds.

    The square makes the strongest links count most, as they do in a peak level.
    """
    if scenario.links is None:
        return 1 - np.eye(groups)
    costs = np.zeros((groups, groups))
    links = [link for link in scenario.links if not is_echo(link) and max(link.transmitter, link.receiver) < groups]
    strongest = max((link.gain_db for link in links), default=0)
    prefix = scenario.cyclic_prefix / (scenario.fft_size * scenario.subcarrier_spacing)
    for link in links:
        outside = min(max(link.delay[1] - prefix, -link.delay[0], 0) * scenario.subcarrier_spacing, 1)
        power = 10 ** ((link.gain_db - strongest) / 10) * (1 - _ISI_LEAKAGE * outside)
        costs[link.transmitter, link.receiver] = max(costs[link.transmitter, link.receiver], power**2)
    return np.asarray(costs + costs.T)


def planned(scenario: Scenario, count: int, taken: NDArray[np.int64] | None = None) -> NDArray[np.int64]:
    """Assigns each group one of `count` resources, such as comb offsets, so that strong links are separated.

    This is weighted graph colouring, by a greedy pass and local search from several random orders. `taken` has the
    resources of the existing groups, which do not change.
    """
    groups, fixed = scenario.groups, np.zeros(0, np.int64) if taken is None else taken
    if not len(fixed) and (groups <= count or scenario.links is None):
        return np.arange(groups) % count
    costs, rng = _couplings(scenario, groups + len(fixed)), np.random.default_rng(0)
    best, lowest = np.zeros(groups, np.int64), np.inf
    for restart in range(_RESTARTS):
        chosen = np.concatenate([np.full(groups, -1), fixed])
        order = np.argsort(-costs[:groups].sum(axis=1) * (rng.random(groups) if restart else 1), kind="stable")
        moved = True
        while moved:  # the first pass is greedy, and each later one moves a group to where it costs least
            moved = False
            for group in order:
                cost_of = np.bincount(chosen + 1, costs[group], count + 1)[1:]
                if chosen[group] < 0 or cost_of.min() < cost_of[chosen[group]] * (1 - 1e-9):
                    chosen[group], moved = cost_of.argmin(), True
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
