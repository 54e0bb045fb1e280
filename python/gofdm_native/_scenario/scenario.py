"""The sizes of a problem, its pilot pattern and receiver, and the delays and Doppler shifts that count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._checks import Unset, unset
from .fields import Window, checked_indices, checked_window, is_named, named_weights, shape_of, weights_over_time
from .links import MOST_LINKED_GROUPS, Link, Range, checked_links, native_link, require_all_pairs
from .stations import Network, checked_network

_REAL_FIELDS = ("subcarrier_spacing", "max_doppler", "symbol_interval", "doppler_sidelobe_start", "carrier_frequency")
WINDOWS = ("range_window", "doppler_window")


class ZoneLinks(tuple[Link, ...], Unset):
    """The default links of a scenario whose `max_delay` exceeds its prefix. `replace` derives them again."""


_DERIVED = ("doppler_bins", "oversampling", "links")  # these follow from the other fields unless they are given
_NOT_IN_THE_CORE = ("network", "oversampling", "in_step", "carrier_frequency", "pulse_length")
# Hertz. A smaller spacing was probably typed in kHz: NR's narrowest is 1250 Hz, and its widest is 960 kHz.
LOWEST_SPACING = 1000.0


def _checked(name: str, value: object) -> object:
    if name == "subcarrier_indices":
        return checked_indices(value)
    if name == "links":
        return checked_links(value)
    if name == "network":
        return checked_network(value)
    if name == "in_step":
        return _checks.boolean(name, value)
    if name == "symbol_times":
        return _checks.reals(name, value)
    if name in WINDOWS:
        return checked_window(name, value)
    return _checks.number(name, value) if name in _REAL_FIELDS else _checks.integer(name, value)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The sizes of a design, its pilot pattern, its receiver and the zone of its ambiguity function.

    The defaults are the reference scenario. `for_radar` and `for_nr` build one from a radar's requirements or from
    NR's parameters.

    Attributes:
        groups: D, the number of transmitters.
        symbols: K, the OFDM symbols in each group.
        subcarriers: M, in each symbol. By default 204, or as many as `subcarrier_indices` has.
        fft_size: N. Delays are counted in samples of 1/(N·Δf) seconds.
        subcarrier_spacing: Δf, in hertz.
        max_doppler: The Doppler bins are evenly spaced over ± this, in hertz.
        doppler_bins: J. By default 8 to 16 in a Doppler cell, and at least 9. One bin means zero Doppler alone.
        cyclic_prefix: In samples.
        symbol_interval: Tc, in seconds, from one symbol to the next. By default they follow each other directly.
        subcarrier_indices: The M bins, modulo N; K rows of M bins for a staggered comb; or (D, K, M) for a pattern for
            each group. By default 0 to M − 1. The *band* is the shortest cyclic run of bins that holds them all, and
            its length is the *span*.
        sidelobe_start: The first delay outside the main lobe, in samples. By default N/span, rounded, or the first
            null of `range_window`, rounded up. Both are rounded to the points of `oversampling`.
        max_delay: The largest delay that counts in either level, in samples. By default all do.
        symbol_times: K rising times at which the symbols' bodies start, in seconds, in place of `symbol_interval`.
        range_window: The receiver's weights over the band: a name that `scipy.signal.get_window` takes, such as
            "hamming" or ("kaiser", 6), or one weight for each bin of the band, from the lowest.
        doppler_window: The receiver's weights over the symbols: a name, sampled at the symbols' times, or K weights.
        doppler_sidelobe_start: The first Doppler shift outside the main lobe, in hertz. By default 1/T, with
            T = K·(t_last − t_first)/(K − 1), or the first null of `doppler_window`.
        links: `Link`s that say how the signals really arrive. The levels are then those of a receiver's range-Doppler
            map, and a pair with no link does not count. Without links, all signals are taken to arrive synchronously.
            If there is a prefix and `max_delay` exceeds it, by default every ordered pair has a link over the zone.
        network: The stations that the groups stand for, which `gofdm.network` fills in. It changes no metric.
        oversampling: The metrics and the loss are taken at this times N points. By default it is the least that gives
            4 points to a range cell. With 1 they are those of the samples alone, as for classical sequences.
        in_step: True assumes synchronous arrival, and so the periodic ambiguity function, even where `max_delay` would
            imply links.
        carrier_frequency: In hertz, if it is known. It gives velocities, and the phase of NR's framing.
        pulse_length: The chips of a pulse code, which `for_pulse` sets. The rest of the symbol is silent.

    Raises:
        ValueError: If a field is out of range or disagrees with another. The message names the field.
        TypeError: If a field has the wrong type.

    Examples:
        >>> comb = [range(offset - 24, 24, 2) for offset in (0, 1)]
        >>> scenario = gofdm.Scenario(groups=2, symbols=2, subcarriers=24, fft_size=256, subcarrier_indices=comb)
        >>> scenario.subcarrier_indices[1][:3]
        (-23, -21, -19)
    """

    groups: int = 30
    symbols: int = 4
    subcarriers: int = unset(204)
    fft_size: int = 2048
    subcarrier_spacing: float = 120e3
    max_doppler: float = 7.2e3
    doppler_bins: int = unset(9)
    cyclic_prefix: int = 0
    symbol_interval: float | None = None
    subcarrier_indices: tuple[Any, ...] | None = None
    sidelobe_start: int | None = None
    max_delay: int | None = None
    symbol_times: tuple[float, ...] | None = None
    range_window: Window | None = None
    doppler_window: Window | None = None
    doppler_sidelobe_start: float | None = None
    links: Sequence[Link] | None = None
    network: Network | None = None
    oversampling: int = unset(1)
    in_step: bool = False
    carrier_frequency: float | None = field(default=None, compare=False)
    pulse_length: int | None = None

    def __post_init__(self) -> None:
        implied = isinstance(self.subcarriers, Unset)
        derived = [name for name in _DERIVED if is_derived(self, name)]
        for each in fields(self):
            if (value := getattr(self, each.name)) is not None or each.default is not None:
                vars(self)[each.name] = each.default if each.name in derived else _checked(each.name, value)
        if implied and self.subcarrier_indices:
            object.__setattr__(self, "subcarriers", shape_of(self.subcarrier_indices)[-1])
        if self.links is not None and self.groups > MOST_LINKED_GROUPS:
            raise ValueError(f"a scenario with links has at most {MOST_LINKED_GROUPS} groups, not {self.groups}")
        if self.network is not None and len(self.network.stations) < self.groups:
            raise ValueError(f"the network has {len(self.network.stations)} stations, but groups is {self.groups}")
        try:
            native(self)  # the ranges are checked once, in the core, for every language
        except ValueError as error:
            if 0 < self.subcarrier_spacing < LOWEST_SPACING and "seconds" in str(error):
                raise ValueError(f"{error}. {spacing_unit_hint(self)}") from None
            raise
        for name in derived:
            self._derive(name)
        if self.oversampling != 1:
            native(self).oversampled_sizes(self.oversampling)
        if self.carrier_frequency is None and self.network is not None:
            vars(self)["carrier_frequency"] = self.network.carrier_frequency
        carrier_of(self)
        if self.pulse_length is not None:
            _check_pulse(self, self.pulse_length)

    def _derive(self, name: str) -> None:
        vars(self)[name] = value = _default_of(self, name)
        if name == "doppler_bins" or (name == "links" and value):
            setattr(native(self), name, list(map(native_link, value)) if name == "links" else value)

    @cached_property
    def _resolved(self) -> "_Resolved":
        return _Resolved(self)

    def __hash__(self) -> int:
        """Leaves out the fields that can be long, such as a network's thousands of links."""
        return hash((self.groups, self.symbols, self.subcarriers, self.fft_size, self.max_doppler, self.doppler_bins))

    def __getstate__(self) -> dict[str, Any]:
        return field_values(self)

    @classmethod
    def for_radar(
        cls,
        carrier_frequency: float,
        max_range: float,
        max_speed: float,
        range_resolution: float,
        speed_resolution: float | None = None,
        *,
        neighbours: Range | None = None,
        clock_error: float | None = None,
        carrier_error: float | None = None,
        **fields: Any,
    ) -> "Scenario":
        """The scenario of a radar, on grids that are fine enough to show the true peaks.

        The bandwidth is c/(2·range_resolution), rounded up to whole resource blocks and centred on DC. The prefix and
        `max_delay` cover 2·max_range/c, and `max_doppler` is 2·max_speed·carrier_frequency/c. The spacing is NR's usual
        one for the carrier, or the nearest NR spacing that suits the range and the speed. If none does, it
        is another, with a warning.

        Args:
            carrier_frequency: In hertz.
            max_range: The range of the furthest target, in metres.
            max_speed: The top radial speed, in metres per second.
            range_resolution: In metres.
            speed_resolution: In metres per second. The symbols are then spread over c/(2·carrier_frequency·this)
                seconds, and there are enough of them to tell ±max_speed apart. By default four symbols follow each
                other directly, and measure speed only roughly. Spread symbols have Doppler sidelobes of −13 dB, which a
                `doppler_window` lowers.
            neighbours: The (nearest, furthest) distance of the other groups, in metres. With it the scenario has links:
                from every group to every other, and each group's own echoes over the whole range and speed.
            clock_error: How early or late a neighbour's clock may be, in seconds. By default 0.25e-6.
            carrier_error: How far off frequency a neighbour may be, in hertz. By default 0.1 ppm of the carrier.
            fields: Other fields of the scenario, such as `groups`, `subcarrier_spacing` or `range_window`.

        Returns:
            The scenario.

        Raises:
            ValueError: If no spacing suits both the range and the speed, or a field contradicts the needs.

        Examples:
            >>> scenario = gofdm.Scenario.for_radar(28e9, max_range=150, max_speed=40, range_resolution=12, groups=4)
            >>> scenario.subcarriers, scenario.fft_size, scenario.cyclic_prefix
            (108, 1024, 123)
        """
        from .builders import neighbourhood, radar_scenario

        _checks.known_keys("field", fields, FIELDS)
        around = neighbourhood(neighbours, clock_error, carrier_error, fields)
        return radar_scenario(
            carrier_frequency, max_range, max_speed, range_resolution, speed_resolution, around, fields
        )

    @classmethod
    def for_nr(
        cls,
        subcarrier_spacing: float,
        resource_blocks: int,
        comb: int = 2,
        symbols_per_pulse: int | None = None,
        pulses: int = 1,
        period: float | None = None,
        *,
        comb_offset: int | Sequence[int] = unset(0),
        first_symbol: int = 0,
        neighbours: Range | None = None,
        clock_error: float | None = None,
        carrier_error: float | None = None,
        **fields: Any,
    ) -> "Scenario":
        """The pattern of NR's positioning reference signal (TS 38.211 7.4.1.7), with its stagger and true symbol times.

        The band is centred on DC. By default `fft_size` is the first power of two that is four times the band or more,
        the prefix is NR's normal one and `max_delay` equals it, and `max_doppler` is 1/(2·period).

        Args:
            subcarrier_spacing: 15e3·2^μ hertz.
            resource_blocks: The width of the band, in blocks of 12 subcarriers.
            comb: 2, 4, 6 or 12: a symbol uses every comb-th subcarrier.
            symbols_per_pulse: The symbols in a row that make one pulse. By default `comb`, which fills the band.
            pulses: The number of pulses in the frame.
            period: Seconds from one pulse to the next; by default one slot. Each pulse starts on the nearest NR symbol.
            comb_offset: The first symbol's offset within the comb, from 0 to comb − 1, or a list with one for each
                group. By default 0. With links and no `comb_offset`, they are chosen to keep the strongest links apart.
            first_symbol: The first pulse's first symbol within its slot.
            neighbours: The (nearest, furthest) distance of the other groups, in metres. With it the scenario has links:
                from every group to every other, and each group's own echoes over the whole zone. The default
                `max_doppler` is then lower, so that no echo has a Doppler grating lobe in the zone.
            clock_error: How early or late a neighbour's clock may be, in seconds. By default 0.25e-6.
            carrier_error: How far off frequency a neighbour may be, in hertz. By default 0.1 ppm of the carrier. If
                none is given, that is 4 GHz at a spacing of up to 60 kHz, and otherwise 30 GHz.
            fields: Other fields of the scenario, such as `groups`, `carrier_frequency`, `max_doppler` or the windows.

        Returns:
            The scenario, whose `symbol_times` count from the start of a subframe.

        Raises:
            ValueError: If a value is not one that NR has, or the pulses overlap.

        Examples:
            >>> scenario = gofdm.Scenario.for_nr(30e3, resource_blocks=24, comb=4, pulses=8, groups=3)
            >>> scenario.symbols, scenario.subcarriers, [row[0] for row in scenario.subcarrier_indices[:4]]
            (32, 72, [-144, -142, -143, -141])
        """
        from .builders import NrPattern, neighbourhood, nr_scenario

        _checks.known_keys("field", fields, FIELDS)
        pattern = NrPattern(subcarrier_spacing, resource_blocks, comb, symbols_per_pulse, pulses, period, first_symbol)
        around = neighbourhood(neighbours, clock_error, carrier_error, fields)
        return nr_scenario(pattern, None if isinstance(comb_offset, Unset) else comb_offset, around, fields)

    @classmethod
    def for_pulse(cls, length: int, groups: int = 1, max_lag: int | None = None, **fields: Any) -> "Scenario":
        """The scenario of pulse codes, which are sent once with silence around them. See `optimize_pulse`.

        A pulse is the start of one symbol of at least 2·`length` − 1 samples, so the symbol's periodic correlations are
        the pulse's aperiodic ones. A sample is a chip, and the only Doppler shift is zero.

        Args:
            length: The number of chips.
            groups: The number of codes.
            max_lag: The largest lag that counts, in chips. By default all do.
            fields: `carrier_frequency`, or `subcarrier_spacing`, which is the chip rate over `fft_size`.

        Returns:
            The scenario.

        Raises:
            ValueError: If a value is out of range, or a field does not apply to a pulse.

        Examples:
            >>> scenario = gofdm.Scenario.for_pulse(100, groups=2)
            >>> scenario.pulse_length, scenario.fft_size, scenario.max_delay
            (100, 256, 99)
        """
        from .builders import pulse_scenario

        _checks.known_keys("field of a pulse", fields, ["subcarrier_spacing", "carrier_frequency"])
        return pulse_scenario(length, groups, max_lag, fields)


def _check_pulse(s: Scenario, length: int) -> None:
    needed = {"symbols": 1, "subcarriers": s.fft_size, "doppler_bins": 1, "cyclic_prefix": 0, "oversampling": 1}
    wrong = [name for name, value in (needed | dict.fromkeys(["links", *WINDOWS])).items() if getattr(s, name) != value]
    if wrong or s._resolved.band.first % s.fft_size or (s._resolved.positions != np.arange(s.fft_size)).any():
        raise ValueError(
            f"a pulse code is one symbol at the chip rate, so it keeps the {(wrong or ['subcarrier_indices'])[0]} "
            "that Scenario.for_pulse gives it. To resample or shape it, take the chips from design.sequences"
        )
    if not 2 <= length <= (s.fft_size + 1) // 2:
        raise ValueError(f"pulse_length={length} does not fit fft_size={s.fft_size}; use Scenario.for_pulse")


def silence_db(scenario: Scenario) -> float:
    """By how much the silence after a pulse code raises the PAPR of its symbol; 0 for any other scenario."""
    return 10 * math.log10(scenario.fft_size / (scenario.pulse_length or scenario.fft_size))


FIELDS = tuple(each.name for each in fields(Scenario))
# These are left out of stored settings while they are unset, so that the keys of older sweeps stay valid.
LATER_FIELDS = FIELDS[FIELDS.index("symbol_times") :]


class Band(NamedTuple):
    first: int  # the lowest bin, as the frequency that puts the band's centre nearest to DC
    span: int
    comb: int  # the greatest common divisor of the distances between the subcarriers of one symbol


def _as_array(indices: tuple[Any, ...]) -> NDArray[np.int64]:
    """The indices as an array. A row that several symbols share is converted only once."""
    shape = shape_of(indices)
    rows = [indices] if len(shape) == 1 else indices if len(shape) == 2 else [row for each in indices for row in each]
    converted = {key: np.array(row, np.int64) for key, row in {id(row): row for row in rows}.items()}
    return np.array([converted[id(row)] for row in rows]).reshape(shape)


class _Resolved:
    """The core's copy of a scenario, with its windows as weights, and cached values that are slow to derive."""

    def __init__(self, scenario: Scenario) -> None:
        self.core, values = _core.Scenario(), field_values(scenario)
        self.oversampled: Scenario | None = None
        bins = None if scenario.subcarrier_indices is None else _as_array(scenario.subcarrier_indices)
        if bins is not None:
            if bins.ndim == 3 and len(bins) != scenario.groups:
                raise ValueError(
                    f"subcarrier_indices has patterns for {len(bins)} groups but groups is {scenario.groups}; "
                    "give one pattern for each group, or one for all"
                )
            self.core.set_indices(bins[(None,) * (3 - bins.ndim)])
        values["links"] = None if scenario.links is None else [native_link(link) for link in scenario.links]
        self._set(
            {name: values[name] for name in FIELDS if name not in (*WINDOWS, "subcarrier_indices", *_NOT_IN_THE_CORE)}
        )
        self.band = Band(*self.core.band())
        self.positions = np.atleast_2d(np.arange(scenario.subcarriers) if bins is None else bins)
        self.positions -= self.band.first
        if not 0 <= self.positions.min() <= self.positions.max() < scenario.fft_size:
            self.positions %= scenario.fft_size
        self.positions.flags.writeable = False
        self.windows = {name: self._weights(name, scenario) for name in WINDOWS if values[name] is not None}
        if self.windows:
            self._set({name: weights.tolist() for name, weights in self.windows.items()})

    def _set(self, values: dict[str, Any]) -> None:
        for name, value in values.items():
            setattr(self.core, name, value)
        self.core.validate()

    def _weights(self, name: str, scenario: Scenario) -> NDArray[np.float64]:
        if not is_named(window := getattr(scenario, name)):
            return np.array(window)
        if name == "range_window":
            return named_weights(name, window, self.band.span)
        return weights_over_time(name, window, symbol_starts(scenario))

    @cached_property
    def first_sidelobe(self) -> int:
        return self.core.first_sidelobe()


def field_values(scenario: Scenario) -> dict[str, Any]:
    return {name: getattr(scenario, name) for name in FIELDS}


def native(scenario: Scenario) -> _core.Scenario:
    """The core's copy of the scenario. It is shared, so call `copy` before changing it."""
    return scenario._resolved.core


def carrier_of(scenario: Scenario, given: object = None) -> float | None:
    """The carrier that the user gave, or else the scenario's own."""
    if (carrier := scenario.carrier_frequency if given is None else given) is None:
        return None
    return _checks.carrier(carrier, scenario._resolved.band.span * scenario.subcarrier_spacing)


def spacing_unit_hint(scenario: Scenario) -> str:
    spacing = scenario.subcarrier_spacing
    return f"subcarrier_spacing is in hertz, and {spacing:g} looks like kHz; did you mean {spacing:g}e3?"


def or_reference(scenario: object) -> Scenario:
    """The scenario that the user gave, or the reference scenario for None."""
    return Scenario() if scenario is None else _checks.instance("scenario", scenario, Scenario)


def symbol_starts(scenario: Scenario) -> NDArray[np.float64]:
    """Seconds from the first symbol's start to each symbol's."""
    if scenario.symbol_times is not None:
        return np.subtract(scenario.symbol_times, scenario.symbol_times[0], dtype=np.float64)
    length = (scenario.fft_size + scenario.cyclic_prefix) / sample_rate(scenario)
    return np.arange(scenario.symbols, dtype=np.float64) * (scenario.symbol_interval or length)


def sample_rate(scenario: Scenario) -> float:
    return scenario.fft_size * scenario.subcarrier_spacing


def echo_ranges(scenario: Scenario) -> tuple[Range, Range]:
    """The ranges of delay and shift of a radar's echoes: the zone, less shifts that bring a grating lobe into it."""
    return native(scenario).zone_ranges(True)


def is_derived(scenario: Scenario, name: str) -> bool:
    """Whether the user left this field to follow from the others."""
    return (value := getattr(scenario, name)) is None or isinstance(value, Unset)


@lru_cache(maxsize=4)
def _all_pairs(groups: int, neighbour: tuple[Range, Range], echo: tuple[Range, Range]) -> ZoneLinks:
    require_all_pairs(groups)
    return ZoneLinks(Link(p, q, *(echo if p == q else neighbour)) for p in range(groups) for q in range(groups))


def zone_links(scenario: Scenario, groups: int) -> ZoneLinks:
    """A link for every ordered pair of this many groups, over the zone's delays and shifts."""
    return _all_pairs(groups, native(scenario).zone_ranges(False), echo_ranges(scenario))


def _default_of(scenario: Scenario, name: str) -> Any:
    core = native(scenario)
    if name == "links":
        return zone_links(scenario, scenario.groups) if core.passes_prefix() and not scenario.in_step else None
    return unset(core.default_doppler_bins() if name == "doppler_bins" else core.default_oversampling())


def rederive_defaults(scenario: Scenario) -> Scenario:
    """For a scenario from a file: marks each field that has its default value as derived from the others, in place."""
    for name in _DERIVED:
        if name == "links" and len(scenario.links or ()) != scenario.groups**2:
            continue
        if getattr(scenario, name) == (default := _default_of(scenario, name)):
            vars(scenario)[name] = default
    return scenario
