"""A scenario's fields from a radar's needs, or from the terms of 5G NR."""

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

_LONGEST_PREFIX = 0.25  # of a symbol, as NR's extended prefix is
_LARGEST_SHIFT = 0.1  # of the subcarrier spacing; more leaks too much energy between subcarriers
_SAMPLES_PER_CELL = 8  # a peak then hides at most 0.06 dB between two samples
_WIDEST_LOBE_CELLS = 4  # Blackman-Harris's main lobe, which must fit between the Doppler range and its repeat
_BYTES_PER_PILOT = 64  # while a scenario is built


class Neighbourhood(NamedTuple):
    """Neighbours between two distances, with their errors of time and of frequency."""

    distances: tuple[float, float]
    clock_error: float
    carrier_error: float | None

    def links(self, groups: int, carrier: float, echo_delay: float, echo_shift: float) -> list[Link]:
        require_all_pairs(groups)
        nearest, furthest = (metres / SPEED_OF_LIGHT for metres in self.distances)
        offset = 2 * CARRIER_SHARE * carrier if self.carrier_error is None else self.carrier_error
        heard = (nearest - self.clock_error, furthest + self.clock_error), (-offset, offset)
        own = (0, echo_delay), (-echo_shift, echo_shift)
        return [Link(p, q, *(own if p == q else heard)) for p, q in itertools.product(range(groups), repeat=2)]


def neighbourhood(
    neighbours: object, clock_error: object, carrier_error: object, given: Mapping[str, Any]
) -> Neighbourhood | None:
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
    """Those of 3GPP's sensing studies, up to and above a spacing of 60 kHz."""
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
            f"no spacing suits both needs: max_range wants at most {most:.4g} Hz, and max_speed at least {least:.4g} "
            f"Hz. "
            "Lower one of them, or give subcarrier_spacing yourself"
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
        # The pulses must come often enough to tell ±max_speed apart, and to keep the lobe's repeat out of the zone.
        # An echo at the top speed has that repeat nearer by its own shift.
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
    around: Neighbourhood | None,
    given: Mapping[str, Any],
) -> Scenario:
    """Implements `Scenario.for_radar`. `given` has the scenario's fields that the caller set."""
    needs = carrier_frequency, max_range, max_speed, range_resolution, speed_resolution
    scenario = Scenario(**_radar_fields(*needs, given, around is not None))
    if around is None:
        return scenario
    echo_delay = 2 * max_range / SPEED_OF_LIGHT
    return replace(scenario, links=around.links(scenario.groups, carrier_frequency, echo_delay, scenario.max_doppler))


def _warn_of_uneven_pulses(period: float, symbol: float, pulses: int, max_doppler: float) -> None:
    """A period that is no whole number of symbols makes the gaps between the pulses alternate between two lengths."""
    excess = abs(math.remainder(period / symbol, 1))
    sidelobe, lobe = excess / period, _WIDEST_LOBE_CELLS / (pulses * period)
    if pulses > 2 and excess * pulses > 0.5 and max_doppler > sidelobe - lobe:
        _checks.warn(
            f"period is {period / symbol:.4g} symbols, so the pulses are not evenly spaced on NR's symbols. That adds "
            f"a Doppler sidelobe at {sidelobe:.4g} Hz, which no window removes. Use a whole number of symbols, such as "
            f"period={round(period / symbol) * symbol:.6g}, or a max_doppler that stays clear of it"
        )


class NrPattern(NamedTuple):
    """The terms of `Scenario.for_nr`, as the user gave them."""

    subcarrier_spacing: float
    resource_blocks: int
    comb: int
    symbols_per_pulse: int | None
    pulses: int
    period: float | None
    first_symbol: int


def _nr_fields(pattern: NrPattern, given: Mapping[str, Any]) -> dict[str, Any]:
    """For a first symbol at the comb's offset 0."""
    subcarrier_spacing, resource_blocks, comb, symbols_per_pulse, pulses, period, first_symbol = pattern
    spacing = NR_SPACINGS[numerology(_checks.positive("subcarrier_spacing", subcarrier_spacing))]
    span = SUBCARRIERS_PER_BLOCK * _checks.integer("resource_blocks", resource_blocks, 1)
    if (comb := _checks.integer("comb", comb)) not in PRS_COMBS:
        raise ValueError(f"comb must be 2, 4, 6 or 12, as in TS 38.211 7.4.1.7.3, not {comb}")
    each = comb if symbols_per_pulse is None else _checks.integer("symbols_per_pulse", symbols_per_pulse, 1)
    if (first_symbol := _checks.integer("first_symbol", first_symbol, 0)) + each > SYMBOLS_PER_SLOT:
        raise ValueError(f"symbols_per_pulse={each} from first_symbol={first_symbol} do not fit a slot of 14 symbols")
    pulses, slot = _checks.integer("pulses", pulses, 1), 15 / spacing
    _core.require_memory(_BYTES_PER_PILOT * float(pulses * each * span // comb), f"a scenario of {pulses} pulses")
    period = slot if period is None else _checks.positive("period", period)
    if period < each * slot / SYMBOLS_PER_SLOT * (1 - 1e-3):
        raise ValueError(f"period is {period:g} seconds, less than a pulse's {each * slot / SYMBOLS_PER_SLOT:.4g}")
    for name in {"symbols", "subcarriers", "subcarrier_indices", "symbol_times", "symbol_interval"} & set(given):
        raise ValueError(f"{name} follows from the NR pattern, so for_nr does not take it")

    first_times = nr_body_starts(first_symbol, spacing) / spacing + period * np.arange(pulses)
    numbers = (nr_symbol_numbers(first_times, spacing)[:, None] + np.arange(each)).ravel()
    offsets = np.tile(prs_stagger(comb, each), pulses)
    size = _checks.integer("fft_size", given.get("fft_size", _power_of_two(4 * span)), 1)
    prefix = 144 * size // 2048
    # Half of the way to the repeat of the main lobe: the shifts that the pulses can tell apart.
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
        # A comb of 12 repeats the main lobe only a little beyond the prefix.
        "max_delay": min(prefix, max(size // comb - _WIDEST_LOBE_CELLS * math.ceil(size / span), size // (2 * comb))),
        "max_doppler": shift,
        "doppler_bins": None if shift else 1,
    }
    return fields | dict(given)


def _clear_of_repeats(scenario: Scenario, each: int) -> Scenario:
    """An echo at the top speed meets cells at twice `max_doppler`, which must stop short of its main lobe's repeat."""
    if scenario.symbols == each:
        return scenario
    repeat, core = 1 / symbol_starts(scenario)[each], native(scenario)
    shift = min(scenario.max_doppler, max(repeat - core.first_doppler_sidelobe(), repeat / 8) / 2)
    return replace(scenario, max_doppler=shift)


def nr_scenario(
    pattern: NrPattern, comb_offset: Any, around: Neighbourhood | None, given: Mapping[str, Any]
) -> Scenario:
    fields = _nr_fields(pattern, given)
    comb, bins = int(pattern.comb), fields["subcarrier_indices"]
    offsets = checked_offsets(0 if comb_offset is None else comb_offset, comb, given.get("groups"))
    fields |= {"groups": len(offsets)} if np.ndim(comb_offset) else {}
    if around is not None or (comb_offset is None and given.get("links") is not None):
        plain = Scenario(**(fields | dict[str, Any](range_window=None)))  # whose band is not known yet
        if around is not None:
            plain = plain if "max_doppler" in given else _clear_of_repeats(plain, len(bins) // int(pattern.pulses))
            carrier = plain.carrier_frequency or _usual_carrier(plain.subcarrier_spacing)
            zone = (plain.cyclic_prefix if plain.max_delay is None else plain.max_delay) / sample_rate(plain)
            plain = replace(plain, links=around.links(plain.groups, carrier, zone, plain.max_doppler))
            fields |= {"links": plain.links, "max_doppler": plain.max_doppler}
        offsets = planned(plain, comb) if comb_offset is None else offsets
    moved = on_offsets(bins, comb, offsets if np.ptp(offsets) else offsets[:1], int(bins[0, 0]))
    fields["subcarrier_indices"] = moved if len(moved) > 1 else moved[0]
    return Scenario(**fields)
