"""Analyses of a finished design: its interference, its need for Doppler compensation, and its levels as exported."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._scenario.existing import AMONG_NEW, ECHO, counted_links, existing_of
from .._scenario.geometry import band, frequencies, group_names, limits_delay
from .._scenario.links import Link
from .._scenario.patterns import comb_offsets, oversampled, random_level_db
from .._scenario.scenario import Scenario, native, sample_rate, symbol_starts
from .._score.metrics import LinkLevel
from .._score.scorer import LinkSearch, measure
from .._signal.framing import Framing, is_spaced
from .design import Design, is_optimized, search_each_link

_TOLERATED_RISE_DB = 1.0  # a receiver compensates the Doppler shift if the level would otherwise rise by more
_PEAK_OVER_MEAN = 5.0  # the peak-to-mean ratio of inter-carrier interference, over the cells near a target
_UNOPTIMISED_PEAK_DB = 10.0  # how far the highest cell of an unoptimised set lies above its mean
_SIGNIFICANT_DB = 0.3  # a smaller change is within the accuracy of a reported level
_LOWEST_DB = -150.0  # a level below this is rounding error


def levels_around(
    design: Design, pair: tuple[int, int], delays: NDArray[np.float64], shifts: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The level of one pair's link at each shift and each delay, with no gain."""
    links = [Link(*pair, delay, shift) for shift, delay in itertools.product(shifts, delays)]
    return search_each_link(design, links, _core.Depth.glance).table[:, 0].reshape(len(shifts), len(delays))


def first_bins(design: Design) -> NDArray[np.int64]:
    """The lowest bin of each group's first symbol. For a network this includes the existing groups."""
    s, existing = design.scenario, existing_of(design.settings)
    own = np.broadcast_to(frequencies(s), design.grid.shape)[:, 0].min(axis=1)
    if s.network is None or existing is None:
        return np.asarray(own)
    return np.concatenate(
        [own, np.full(len(existing.grid), own[0]) if existing.bins is None else existing.bins[:, 0].min(axis=1)]
    )


class Interference(NamedTuple):
    """The strongest interference at one station."""

    station: str
    comb_offset: int | None
    worst_from: str | None
    level_db: float


def interference(design: Design) -> list[Interference]:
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


def undoes_shift(design: Design, undo_shift: object = None) -> bool:
    """Whether the receiver should compensate each Doppler shift within the symbols. `undo_shift` overrides it.

    The levels of a design without links assume that compensation. The two-dimensional periodogram has none, so a share
    (πf/Δf)²/3 of the power becomes inter-carrier interference, which spreads over the map as a random grid's cross-AF
    does. Compensation is chosen if that would raise the design's levels noticeably.
    """
    if undo_shift is not None:
        if not isinstance(undo_shift, bool | np.bool_):
            raise TypeError(f"undo_shift must be True, False or None, not {_checks.brief(undo_shift)}")
        return bool(undo_shift)
    s = design.scenario
    if s.links is not None or design.settings.get("repeat_pulses") or design.settings.get("baseline") == "prs-repeated":
        return False
    level_db = random_level_db(s) + _UNOPTIMISED_PEAK_DB
    if is_optimized(design):
        level_db = min(level for level in (level_db, design.metrics.apsl_db, design.metrics.cpsl_db) if level > -np.inf)
    leaked = _PEAK_OVER_MEAN * (math.pi * s.max_doppler / s.subcarrier_spacing) ** 2 / 3
    return 20 * math.log10(1 + math.sqrt(leaked * 10 ** ((random_level_db(s) - level_db) / 10))) > _TOLERATED_RISE_DB


class Reframing(NamedTuple):
    """A design's levels under a framing that moves its symbols or changes its prefix, and any warning of that."""

    apsl_db: float
    cpsl_db: float
    warning: str | None


def _as_sent(design: Design, frame: Framing) -> Scenario:
    """The frame's times and prefix at the design's own sample rate, on which its levels were found."""
    own, sent = design.scenario, frame.scenario
    starts = symbol_starts(sent)
    room = np.diff(starts).min(initial=2 / own.subcarrier_spacing) * sample_rate(own) - own.fft_size
    prefix = min(round(sent.cyclic_prefix * own.fft_size / sent.fft_size), int(room + 1e-6))
    return replace(own, cyclic_prefix=prefix, symbol_interval=None, symbol_times=tuple(starts))


def _levels_as_sent(design: Design, sent: Scenario, frame: Framing) -> tuple[float, float]:
    if sent.links is None:
        metrics = measure(design.grid, sent, filters=design.filter)
        return metrics.apsl_db, metrics.cpsl_db
    core = native(sent := oversampled(sent)).copy()
    core.symbol_prefixes = np.rint(frame.prefixes * sent.fft_size / frame.scenario.fft_size).astype(int).tolist()
    found = LinkSearch(core, counted_links(sent)).run(design.grid, filters=design.filter)
    return found.highest(ECHO), found.highest(AMONG_NEW)


def _changes(own: Scenario, frame: Framing) -> list[str]:
    """A phrase for each way in which the frame differs from the design's own scenario."""
    sent, half_sample = frame.scenario, 0.5 / sample_rate(frame.scenario) * (1 + 1e-6)
    before, after = own.cyclic_prefix / sample_rate(own), sent.cyclic_prefix / sample_rate(sent)
    changes = [f"changes the prefix from {before * 1e6:.3g} to {after * 1e6:.3g} µs"] * (
        abs(after - before) > half_sample
    )
    # Allow half a sample for each symbol, since the rounding of the prefix adds up along the frame.
    if (moved := np.abs(symbol_starts(sent) - symbol_starts(own)) / np.arange(1, own.symbols + 1)).max() > half_sample:
        changes.append(f"moves symbols by up to {(moved * np.arange(1, own.symbols + 1)).max() * 1e6:.3g} µs")
    follows = np.diff(frame.bodies) == sent.fft_size + frame.prefixes[1:]
    if own.links and (follows & (frame.prefixes[1:] > sent.cyclic_prefix)).any():
        changes.append("sends NR's longer prefix directly after a pilot")
    return changes


def reframing(design: Design, frame: Framing) -> Reframing | None:
    """Scores a design as the frame sends it. None if the frame has the design's own times and prefix."""
    own, framing = design.scenario, frame.name
    if not (changes := _changes(own, frame)):
        return None
    sent = _as_sent(design, frame)
    after, before = _levels_as_sent(design, sent, frame), (design.metrics.apsl_db, design.metrics.cpsl_db)
    costly = any(new > max(old, _LOWEST_DB) + _SIGNIFICANT_DB for new, old in zip(after, before, strict=True))
    # Without links, the levels do not show the inter-symbol interference of echoes beyond a shortened prefix.
    needed = min(own.cyclic_prefix, own.max_delay or 0) if limits_delay(own) else 0
    too_short = own.links is None and sent.cyclic_prefix < needed - own.fft_size / frame.scenario.fft_size
    packs = framing == "packed" and is_spaced(own)
    if not (costly or too_short or packs):
        return Reframing(*after, None)
    costs = [
        f"the {name} from {old:.1f} to {new:.1f} dB"
        for name, old, new in zip(("APSL", "CPSL"), before, after, strict=True)
        if old > -np.inf
    ]
    text = f"this export {' and '.join(changes)}. That takes {' and '.join(costs) or 'no level'}"
    text += f", and cuts the echoes beyond {sent.cyclic_prefix / sample_rate(own) * 1e6:.3g} µs" * too_short
    if packs:
        name = "a symbol_interval" if own.symbol_interval else "symbol_times"
        advice = f"The design has {name}, but the file holds its symbols back to back; "
        advice += "send each in its slot, or leave `framing` unset"
    else:
        builder = "Scenario.for_nr, or with " * (framing == "nr")
        advice = f"Design for what is sent: with {builder}cyclic_prefix={sent.cyclic_prefix}"
        advice += " and NR's symbol_times" * (framing == "nr")
    return Reframing(*after, f"{text}. {advice}")
