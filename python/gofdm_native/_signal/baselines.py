"""The sequences of the 5G NR schemes that designs are compared with.

Five give each group its own sequence on the scenario's pattern. Those in `MULTIPLEXED` also separate the groups by comb
offset, cyclic shift or time. Where there are more groups than such resources, `planned` assigns them from the links.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._scenario.geometry import band, first_sidelobe, grid_shape, has_group_patterns, last_delay, positions
from .._scenario.nr import PRS_COMBS, nearest_nr_spacing, nr_numbers_of_frame, numerology, prs_stagger
from .._scenario.patterns import is_shared_comb, oversampled, planned, receiver_weights, sidelobes_from, with_offsets
from .._scenario.scenario import Scenario, native, sample_rate, symbol_starts
from . import nr_sequences as nr
from .codes import Coding, pulse_symbols, repeated
from .waveform import Waveform, fixed_shaping, spreading

BASELINES = ("cp-ofdm-zc", "cp-ofdm-gold", "dft-s-ofdm-gold", "dft-s-ofdm-gold-fdss")  # those of the paper
PRS = "nr-prs"
_ScenarioAndGrid = tuple[Scenario, NDArray[np.complex128]]
_PRS_IDENTITIES = 4096


class DoesNotFitError(ValueError):
    """The scenario has no room for this multiplexing scheme."""


def _in_index_order(values: NDArray[np.complex128], scenario: Scenario) -> NDArray[np.complex128]:
    """Reorders (D, K, M) values from rising frequency to the order of the scenario's subcarrier indices."""
    return np.take_along_axis(
        values, np.broadcast_to(np.argsort(np.argsort(positions(scenario))), values.shape), axis=-1
    )


def _rising_prs(scenario: Scenario, spacing: float, length: int) -> NDArray[np.complex128]:
    """`length` values of the positioning reference signal (PRS) for each group and symbol, by rising frequency."""
    times = symbol_starts(scenario) * (scenario.subcarrier_spacing / spacing)
    slots, symbols = np.divmod(nr_numbers_of_frame(times, scenario.symbol_times, spacing), 14)
    identities = np.arange(scenario.groups)[:, None] % _PRS_IDENTITIES
    return nr.qpsk(nr.gold(nr.prs_seed(identities, slots % (10 << numerology(spacing)), symbols), 2 * length))


def _prs(scenario: Scenario) -> NDArray[np.complex128]:
    """The PRS with sequence identity d for group d. The sequence starts at the band's lowest subcarrier."""
    return _in_index_order(_rising_prs(scenario, scenario.subcarrier_spacing, scenario.subcarriers), scenario)


def _prs_on_offsets(scenario: Scenario) -> _ScenarioAndGrid:
    """The PRS with the groups on different comb offsets.

    A scenario that is not a comb gets the smallest NR comb that separates its groups, with zeros on the other bins.
    """
    spacing = nearest_nr_spacing(scenario.subcarrier_spacing)
    if has_group_patterns(scenario) or is_shared_comb(scenario):
        s = scenario if has_group_patterns(scenario) else with_offsets(scenario, planned(scenario, band(scenario).comb))
        return s, _in_index_order(_rising_prs(s, spacing, s.subcarriers), s)
    groups, symbols, length = grid_shape(scenario)
    # With fewer symbols than offsets, the stagger leaves a grating lobe in delay, which must lie outside the zone.
    reach = last_delay(scenario) + first_sidelobe(scenario)
    combs = [c for c in PRS_COMBS if c <= length and (c <= symbols or c * reach <= scenario.fft_size)]
    if not combs:
        raise DoesNotFitError("even a comb of 2 would repeat the main lobe inside the zone")
    comb = next((each for each in combs if each >= groups), combs[-1])
    offsets = (planned(scenario, comb)[:, None] + prs_stagger(comb, symbols)) % comb
    values = np.repeat(_rising_prs(scenario, spacing, -(-length // comb)), comb, axis=-1)[..., :length]
    return scenario, _in_index_order(values * (np.arange(length) % comb == offsets[..., None]), scenario)


def _prs_repeated(scenario: Scenario) -> _ScenarioAndGrid:
    """The first pulse of `_prs_on_offsets`, repeated under the same sign codes as a design with `repeat_pulses`."""
    scenario, grid = _prs_on_offsets(scenario)
    if (each := pulse_symbols(scenario)) == scenario.symbols:
        raise DoesNotFitError("the frame has no equal pulses to repeat")
    return scenario, repeated(grid[:, :each], Coding(scenario, each).signs)


def _least_cyclic_shift(scenario: Scenario) -> float:
    """The smallest cyclic shift, in samples, that keeps a neighbour's main lobe out of the zone in both directions."""
    rate, zone = sample_rate(scenario), last_delay(scenario)
    delays = [delay * rate for link in scenario.links or () for delay in link.delay] or [0]
    return max(max(delays), zone - min(delays)) + first_sidelobe(scenario)


def _zc_on_cyclic_shifts(scenario: Scenario) -> _ScenarioAndGrid:
    """Cyclic shifts of one Zadoff-Chu root, as in NR's SRS. Groups that must share a shift take different roots."""
    groups, symbols, length = grid_shape(scenario)
    period = scenario.fft_size / math.gcd(band(scenario).comb, scenario.fft_size)
    if (count := min(int(period / _least_cyclic_shift(scenario)), groups)) < 2:
        raise DoesNotFitError("the zone and the links' delays leave no room for a second cyclic shift")
    shifts = planned(scenario, count)
    roots = np.array([np.count_nonzero(shifts[:group] == shifts[group]) for group in range(groups)])
    values = _in_index_order(nr.zadoff_chu_set(groups, symbols, length)[roots], scenario)
    turns = shifts[:, None, None] * (period / count) * positions(scenario) / scenario.fft_size
    return scenario, np.asarray(values * np.exp(-2j * np.pi * turns))


def _zc_in_turns(scenario: Scenario) -> _ScenarioAndGrid:
    """Zadoff-Chu with time division: each group is silent while the others send.

    On a staggered comb, a turn is one whole cycle of the stagger if the frame has at least two. Otherwise it is one
    symbol.
    """
    groups, symbols, length = grid_shape(scenario)
    rows = np.reshape(positions(scenario), (-1, length))[:symbols]
    stagger = len(np.unique(rows[:, 0]))
    each = stagger if symbols >= 2 * stagger else 1
    if (count := min(symbols // each, groups)) < 2:
        raise DoesNotFitError("one symbol cannot be shared in turns")
    sending = np.arange(symbols) // each % count == planned(scenario, count)[:, None]
    if not (sending * receiver_weights(scenario).sum(axis=-1)).any(axis=1).all():
        raise DoesNotFitError("the doppler_window is zero on all of one group's turns")
    return scenario, _in_index_order(nr.zadoff_chu_set(groups, symbols, length), scenario) * sending[..., None]


MULTIPLEXED: dict[str, Callable[[Scenario], _ScenarioAndGrid]] = {
    "prs-comb-offsets": _prs_on_offsets,
    "prs-repeated": _prs_repeated,
    "zc-cyclic-shifts": _zc_on_cyclic_shifts,
    "zc-turns": _zc_in_turns,
}


NAMES = (*BASELINES, PRS, *MULTIPLEXED)


def _has_nr_spacing(scenario: Scenario) -> bool:
    try:
        numerology(scenario.subcarrier_spacing)
    except ValueError:
        return False
    return True


def default_baselines(scenario: Scenario) -> tuple[str, ...]:
    """The baselines that a design is compared with by default. An NR-like pattern adds the PRS."""
    if scenario.pulse_length:
        return ()
    patterned = scenario.symbol_times is not None or len(positions(scenario)) > 1
    return (PRS, *BASELINES) if patterned and _has_nr_spacing(scenario) else BASELINES


def known_baseline(name: object) -> str:
    """A name that the user gave, or an error that lists the baselines."""
    return _checks.choice("baseline", name, NAMES)


def baseline_parts(name: str, scenario: Scenario) -> tuple[Scenario, Waveform, NDArray[np.complex128], NDArray[Any]]:
    """The scenario, waveform, sequences and spectral shaping of a named baseline."""
    if scenario.pulse_length:
        raise DoesNotFitError(f"{name} fills the whole symbol, so it is no baseline for a pulse code")
    groups, symbols, length = grid_shape(scenario)
    _core.require_memory(groups * symbols * (80.0 * length + 2000), "this baseline")
    if name in MULTIPLEXED:
        scenario, sequences = MULTIPLEXED[name](scenario)
    elif name == PRS:
        sequences = _prs(scenario)
    elif name == "cp-ofdm-zc":
        sequences = nr.zadoff_chu_set(groups, symbols, length)
    elif name == "cp-ofdm-gold":
        sequences = nr.qpsk(nr.gold_set(groups, symbols, 2 * length))
    else:
        sequences = nr.pi2_bpsk(nr.gold_set(groups, symbols, length))
    waveform = Waveform("dft-s-ofdm" if name.startswith("dft") else "cp-ofdm")
    shaping = "rrc" if name.endswith("fdss") else None
    fdss = fixed_shaping(shaping, scenario)
    if shaping:  # shaping widens the main lobe, so the sidelobes start later
        grid = np.ascontiguousarray(spreading(waveform, scenario).forward(sequences) * fdss)
        width = _core.mainlobe_width(native(oversampled(scenario)), grid)
        start = math.ceil(max(width * scenario.fft_size / scenario.subcarriers - 1e-9, sidelobes_from(scenario)))
        scenario = replace(scenario, sidelobe_start=start)
    return scenario, waveform, sequences, fdss
