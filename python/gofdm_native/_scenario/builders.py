"""Builds a scenario from a radar's requirements (`Scenario.for_radar`) or from NR's parameters (`Scenario.for_nr`)."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _checks, _core
from .geometry import SPEED_OF_LIGHT
from .links import CARRIER_SHARE, CLOCK_ERROR, Link, checked_range, require_all_pairs
from .nr import (
    FR1_TOP,
    NR_SPACINGS,
    PRS_COMBS,
    SUBCARRIERS_PER_BLOCK,
    SYMBOLS_PER_SLOT,
    nr_body_starts,
    nr_symbol_numbers,
    numerology,
    prs_stagger,
)
from .patterns import checked_offsets, on_offsets, planned
from .scenario import Scenario, native, sample_rate, symbol_starts

_LONGEST_PREFIX = 0.25  # as a fraction of a symbol, which is the length of NR's extended prefix
_LARGEST_SHIFT = 0.1  # as a fraction of the spacing; a larger one causes too much inter-carrier interference
_SAMPLES_PER_CELL = 8  # per range cell, so that a peak between two samples is missed by at most 0.06 dB
# The main lobe of a Blackman-Harris window, in resolution cells. This much must fit between the end of the Doppler
# range and the first grating lobe.
_WIDEST_LOBE_CELLS = 4
_BYTES_PER_PILOT = 64  # the peak memory while a scenario is built
_LONGEST_PULSE = 1 << 20  # chips


class Neighbourhood(NamedTuple):
    """The range of distances to the other transmitters, and their timing and carrier errors."""

    distances: tuple[float, float]
    clock_error: float
    carrier_error: float | None

    def links(self, groups: int, carrier: float, echo_delay: float, echo_shift: float) -> list[Link]:
        """A link for every ordered pair. A group's link to itself covers echoes up to the given delay and shift."""
        require_all_pairs(groups)
        nearest, furthest = (metres / SPEED_OF_LIGHT for metres in self.distances)
        offset = 2 * CARRIER_SHARE * carrier if self.carrier_error is None else self.carrier_error
        heard = (nearest - self.clock_error, furthest + self.clock_error), (-offset, offset)
        own = (0, echo_delay), (-echo_shift, echo_shift)
        return [Link(p, q, *(own if p == q else heard)) for p, q in itertools.product(range(groups), repeat=2)]


def neighbourhood(
    neighbours: object, clock_error: object, carrier_error: object, given: Mapping[str, Any]
) -> Neighbourhood | None:
    """Checks the builders' arguments that describe the neighbours. None if there are no neighbours."""
    errors = {"clock_error": clock_error, "carrier_error": carrier_error}
    known = {name: _checks.not_negative(name, value) for name, value in errors.items() if value is not None}
    if neighbours is None:
        for name in known:
            raise ValueError(f"{name} describes the neighbours, so it needs neighbours=(nearest, furthest) in metres")
        return None
    if given.get("links") is not None:
        raise ValueError("neighbours makes the scenario's links, so it does not go with links; give only one")
    distances = checked_range("neighbours", neighbours, "nearest, furthest")
    if distances[0] < 0:
        raise ValueError(f"neighbours are distances in metres, which cannot be {distances[0]:g}")
    if (clock := known.get("clock_error", CLOCK_ERROR)) > 1e-3:
        raise ValueError(f"clock_error is in seconds, so {clock:g} microseconds is {clock:g}e-6")
    return Neighbourhood(distances, clock, known.get("carrier_error"))


def _usual_carrier(spacing: float) -> float:
    """The carrier of 3GPP's sensing studies for this subcarrier spacing."""
    return 4e9 if spacing <= 60e3 else 30e9


def _power_of_two(least: float) -> int:
    return 1 << max(math.ceil(math.log2(least)), 0)


def _radar_spacing(carrier: float, delay: float, shift: float) -> float:
    """The usual NR spacing for the carrier, or the nearest that suits the range and the speed."""
    fitting = [spacing for spacing in NR_SPACINGS if shift / _LARGEST_SHIFT <= spacing <= _LONGEST_PREFIX / delay]
    usual = 30e3 if carrier <= FR1_TOP else 120e3
    least, most = shift / _LARGEST_SHIFT, _LONGEST_PREFIX / delay
    if not fitting and least <= most:
        chosen = float(f"{min(max(usual, least * 1.01), math.sqrt(least * most) or most):.3g}")
        _checks.warn(
            f"no NR spacing suits both max_range and max_speed, so subcarrier_spacing is {chosen:g} Hz, which NR "
            f"does not have"
        )
        return chosen
    if not fitting:
        raise ValueError(
            f"no spacing suits both needs: max_range allows at most {most:.4g} Hz, and max_speed needs at least "
            f"{least:.4g} Hz. Lower one of them, or give subcarrier_spacing yourself"
        )
    return float(min(fitting, key=lambda spacing: abs(math.log(spacing / usual))))


def _radar_fields(
    carrier_frequency: float,
    max_range: float,
    max_speed: float,
    range_resolution: float,
    speed_resolution: float | None,
    given: Mapping[str, Any],
    has_echoes: bool = False,
) -> dict[str, Any]:
    delay = 2 * _checks.positive("max_range", max_range) / SPEED_OF_LIGHT
    bandwidth = SPEED_OF_LIGHT / (2 * _checks.positive("range_resolution", range_resolution))
    hertz_per_speed = 2 * _checks.carrier(carrier_frequency, bandwidth) / SPEED_OF_LIGHT
    if (shift := hertz_per_speed * _checks.number("max_speed", max_speed)) < 0:
        raise ValueError(f"max_speed must be 0 or more metres per second, not {max_speed}")
    if max_range < 2 * range_resolution:
        raise ValueError(
            f"max_range ({max_range:g} m) must be at least twice range_resolution ({range_resolution:g} m)"
        )
    decided = {"subcarriers", "subcarrier_indices", "max_doppler", "symbol_times"}
    for name in (decided | ({"symbol_interval"} if speed_resolution is not None else set())) & set(given):
        raise ValueError(f"{name} follows from the radar's needs, so for_radar does not take it")

    spacing = given.get("subcarrier_spacing") or _radar_spacing(carrier_frequency, delay, shift)
    spacing = _checks.positive("subcarrier_spacing", spacing)
    if delay * spacing >= 0.5:
        raise ValueError(
            f"max_range ({max_range:g} m) is half a symbol or more at subcarrier_spacing={spacing:g}; use a spacing "
            f"below {0.5 / delay:.4g} Hz"
        )
    count = SUBCARRIERS_PER_BLOCK * math.ceil(bandwidth / spacing / SUBCARRIERS_PER_BLOCK - 1e-9)
    if count > 2**24:
        raise ValueError(f"range_resolution={range_resolution:g} m needs {count} subcarriers; it is in metres")
    size = _checks.integer("fft_size", given.get("fft_size", _power_of_two(_SAMPLES_PER_CELL * count)), 1)
    zone = math.ceil(delay * size * spacing)
    prefix = _checks.integer("cyclic_prefix", given.get("cyclic_prefix", zone), 0)
    length, symbols = (size + prefix) / (size * spacing), _checks.integer("symbols", given.get("symbols", 4), 1)
    fields: dict[str, Any] = {}
    if speed_resolution is not None:
        duration = 1 / (hertz_per_speed * _checks.positive("speed_resolution", speed_resolution))
        # The pulse rate must make ±max_speed unambiguous, and keep the first Doppler grating lobe out of the zone. An
        # echo at the top speed moves that lobe closer by its own shift.
        needed = math.ceil(max(2 * shift * duration, (1 + has_echoes) * shift * duration + _WIDEST_LOBE_CELLS) - 1e-9)
        if "symbols" in given and symbols < needed:
            raise ValueError(
                f"symbols={symbols} is too few for that max_speed and speed_resolution; they need {needed}"
            )
        symbols = max(symbols, needed)
        duration = max(duration, symbols * length)
        fields["symbol_interval"] = duration / symbols
    fields |= {
        "symbols": symbols,
        "subcarriers": count,
        "subcarrier_indices": range(-count // 2, count // 2),
        "subcarrier_spacing": spacing,
        "fft_size": size,
        "cyclic_prefix": prefix,
        "max_delay": zone,
        "max_doppler": shift,
        "doppler_bins": None if shift else 1,
        "carrier_frequency": carrier_frequency,
    }
    return fields | dict(given)


def radar_scenario(
    carrier_frequency: float,
    max_range: float,
    max_speed: float,
    range_resolution: float,
    speed_resolution: float | None,
    neighbours: Neighbourhood | None,
    given: Mapping[str, Any],
) -> Scenario:
    """Implements `Scenario.for_radar`. `given` has the scenario's fields that the caller set."""
    needs = carrier_frequency, max_range, max_speed, range_resolution, speed_resolution
    scenario = Scenario(**_radar_fields(*needs, given, neighbours is not None))
    if neighbours is None:
        return scenario
    echo_delay = 2 * max_range / SPEED_OF_LIGHT
    return replace(
        scenario, links=neighbours.links(scenario.groups, carrier_frequency, echo_delay, scenario.max_doppler)
    )


def _warn_of_uneven_pulses(period: float, symbol: float, pulses: int, max_doppler: float) -> None:
    """If the period is not a whole number of symbols, the gaps between pulses alternate between two lengths."""
    excess = abs(math.remainder(period / symbol, 1))
    sidelobe, lobe = excess / period, _WIDEST_LOBE_CELLS / (pulses * period)
    if pulses > 2 and excess * pulses > 0.5 and max_doppler > sidelobe - lobe:
        _checks.warn(
            f"period is {period / symbol:.4g} symbols, so the pulses are not evenly spaced on NR's symbols. That adds "
            f"a Doppler sidelobe at {sidelobe:.4g} Hz, which no window removes. Use a whole number of symbols, such as "
            f"period={round(period / symbol) * symbol:.6g}, or a max_doppler that stays clear of it"
        )


class NrPattern(NamedTuple):
    """The arguments of `Scenario.for_nr` that define the pattern, before they are checked."""

    subcarrier_spacing: float
    resource_blocks: int
    comb: int
    symbols_per_pulse: int | None
    pulses: int
    period: float | None
    first_symbol: int


def _nr_fields(pattern: NrPattern, given: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario's fields for an NR pattern whose first symbol has comb offset 0."""
    subcarrier_spacing, resource_blocks, comb, symbols_per_pulse, pulses, period, first_symbol = pattern
    spacing = NR_SPACINGS[numerology(_checks.positive("subcarrier_spacing", subcarrier_spacing))]
    span = SUBCARRIERS_PER_BLOCK * _checks.integer("resource_blocks", resource_blocks, 1)
    if (comb := _checks.integer("comb", comb)) not in PRS_COMBS:
        raise ValueError(f"comb must be 2, 4, 6 or 12, as in TS 38.211 7.4.1.7.3, not {comb}")
    per_pulse = comb if symbols_per_pulse is None else _checks.integer("symbols_per_pulse", symbols_per_pulse, 1)
    if (first_symbol := _checks.integer("first_symbol", first_symbol, 0)) + per_pulse > SYMBOLS_PER_SLOT:
        raise ValueError(
            f"symbols_per_pulse={per_pulse} from first_symbol={first_symbol} do not fit a slot of 14 symbols"
        )
    pulses, slot = _checks.integer("pulses", pulses, 1), 15 / spacing
    _core.require_memory(_BYTES_PER_PILOT * float(pulses * per_pulse * span // comb), f"a scenario of {pulses} pulses")
    period = slot if period is None else _checks.positive("period", period)
    if period < per_pulse * slot / SYMBOLS_PER_SLOT * (1 - 1e-3):
        raise ValueError(f"period is {period:g} seconds, less than a pulse's {per_pulse * slot / SYMBOLS_PER_SLOT:.4g}")
    for name in {"symbols", "subcarriers", "subcarrier_indices", "symbol_times", "symbol_interval"} & set(given):
        raise ValueError(f"{name} follows from the NR pattern, so for_nr does not take it")

    first_times = nr_body_starts(first_symbol, spacing) / spacing + period * np.arange(pulses)
    numbers = (nr_symbol_numbers(first_times, spacing)[:, None] + np.arange(per_pulse)).ravel()
    offsets = np.tile(prs_stagger(comb, per_pulse), pulses)
    size = _checks.integer("fft_size", given.get("fft_size", _power_of_two(4 * span)), 1)
    prefix = 144 * size // 2048
    # By default, the unambiguous Doppler range, which is half of the pulse repetition frequency.
    shift = given.get("max_doppler", min(0.5 / period if pulses > 1 else math.inf, _LARGEST_SHIFT * spacing / 2))
    _warn_of_uneven_pulses(period, slot / SYMBOLS_PER_SLOT, pulses, _checks.number("max_doppler", shift))
    fields = {
        "symbols": len(numbers),
        "subcarriers": span // comb,
        "subcarrier_indices": offsets[:, None] + np.arange(-span // 2, span // 2, comb),
        "symbol_times": nr_body_starts(numbers, spacing) / spacing,
        "subcarrier_spacing": spacing,
        "fft_size": size,
        "cyclic_prefix": prefix,
        # A comb repeats the main lobe every N/comb samples. For a comb of 12 that is only just beyond the prefix.
        "max_delay": min(prefix, max(size // comb - _WIDEST_LOBE_CELLS * math.ceil(size / span), size // (2 * comb))),
        "max_doppler": shift,
        "doppler_bins": None if shift else 1,
    }
    return fields | dict(given)


def _without_grating_lobes(scenario: Scenario, per_pulse: int) -> Scenario:
    """Lowers `max_doppler` until no echo has a Doppler grating lobe in the zone.

    An echo at the top speed is twice `max_doppler` from the far edge of the zone. That distance must be less than the
    pulse repetition frequency by the width of the main lobe.
    """
    if scenario.symbols == per_pulse:
        return scenario
    repeat, core = 1 / symbol_starts(scenario)[per_pulse], native(scenario)
    shift = min(scenario.max_doppler, max(repeat - core.first_doppler_sidelobe(), repeat / 8) / 2)
    return replace(scenario, max_doppler=shift)


def nr_scenario(
    pattern: NrPattern, comb_offset: Any, neighbours: Neighbourhood | None, given: Mapping[str, Any]
) -> Scenario:
    """Implements `Scenario.for_nr`. With links and no `comb_offset`, it assigns the offsets by graph colouring."""
    fields = _nr_fields(pattern, given)
    comb, bins = int(pattern.comb), fields["subcarrier_indices"]
    offsets = checked_offsets(0 if comb_offset is None else comb_offset, comb, given.get("groups"))
    fields |= {"groups": len(offsets)} if np.ndim(comb_offset) else {}
    if neighbours is not None or (comb_offset is None and given.get("links") is not None):
        # The range window depends on the band, which is not final until the offsets are chosen.
        draft = Scenario(**(fields | dict[str, Any](range_window=None)))
        if neighbours is not None:
            draft = draft if "max_doppler" in given else _without_grating_lobes(draft, len(bins) // int(pattern.pulses))
            carrier = draft.carrier_frequency or _usual_carrier(draft.subcarrier_spacing)
            zone = (draft.cyclic_prefix if draft.max_delay is None else draft.max_delay) / sample_rate(draft)
            draft = replace(draft, links=neighbours.links(draft.groups, carrier, zone, draft.max_doppler))
            fields |= {"links": draft.links, "max_doppler": draft.max_doppler}
        offsets = planned(draft, comb) if comb_offset is None else offsets
    moved = on_offsets(bins, comb, offsets if np.ptp(offsets) else offsets[:1], int(bins[0, 0]))
    fields["subcarrier_indices"] = moved if len(moved) > 1 else moved[0]
    return Scenario(**fields)


def pulse_scenario(length: object, groups: int, max_lag: object, fields: dict[str, Any]) -> Scenario:
    chips = _checks.integer("length", length, 2)
    if chips > _LONGEST_PULSE:
        raise ValueError(f"length must be at most {_LONGEST_PULSE}, not {chips}")
    last = chips - 1 if max_lag is None else min(_checks.integer("max_lag", max_lag, 1), chips - 1)
    # The transforms are fastest at a power of two times a small odd number.
    size = min(odd << (-(-(2 * chips - 1) // odd) - 1).bit_length() for odd in (1, 3, 5))
    sizes: dict[str, Any] = {"groups": groups, "symbols": 1, "subcarriers": size, "fft_size": size, "oversampling": 1}
    zone: dict[str, Any] = {"sidelobe_start": 1, "max_delay": last, "max_doppler": 0.0, "doppler_bins": 1}
    return Scenario(pulse_length=chips, **sizes | zone | fields)
