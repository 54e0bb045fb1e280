"""The usual ways to keep transmitters apart: comb offsets, cyclic shifts and taking turns.

Each gives a scenario and a `cp-ofdm` grid on it. Where there are more groups than offsets, shifts or turns, those are
planned from the links.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._scenario import sizing
from .._scenario.geometry import band, first_sidelobe, grid_shape, has_group_patterns, last_delay, positions
from .._scenario.patterns import is_shared_comb, receiver_weights, with_offsets
from .._scenario.planning import planned
from .._scenario.scenario import Scenario, sample_rate, symbol_starts
from . import nr_sequences as nr
from .codes import Coding, pulse_symbols, repeated

Rival = tuple[Scenario, NDArray[np.complex128]]
_PRS_IDENTITIES = 4096


class DoesNotFitError(ValueError):
    """The scenario has no room for this way to keep its groups apart."""


def _in_rising_order(values: NDArray[np.complex128], scenario: Scenario) -> NDArray[np.complex128]:
    """(D, K, M) values that follow the band from its lowest bin, in the order of the scenario's indices."""
    return np.take_along_axis(
        values, np.broadcast_to(np.argsort(np.argsort(positions(scenario))), values.shape), axis=-1
    )


def _rising_prs(scenario: Scenario, spacing: float, length: int) -> NDArray[np.complex128]:
    times = symbol_starts(scenario) * (scenario.subcarrier_spacing / spacing)
    slots, symbols = np.divmod(sizing.nr_numbers_of_frame(times, scenario.symbol_times, spacing), 14)
    identities = np.arange(scenario.groups)[:, None] % _PRS_IDENTITIES
    return nr.qpsk(nr.gold(nr.prs_seed(identities, slots % (10 << sizing.numerology(spacing)), symbols), 2 * length))


def prs(scenario: Scenario) -> NDArray[np.complex128]:
    """Group d has the sequence identity d, and the band's lowest subcarrier is the first of the common grid."""
    return _in_rising_order(_rising_prs(scenario, scenario.subcarrier_spacing, scenario.subcarriers), scenario)


def prs_on_offsets(scenario: Scenario) -> Rival:
    """A scenario that is no comb gets the smallest of NR's that parts its groups, with zeros on the other bins."""
    spacing = sizing.nearest_nr_spacing(scenario.subcarrier_spacing)
    if has_group_patterns(scenario) or is_shared_comb(scenario):
        s = scenario if has_group_patterns(scenario) else with_offsets(scenario, planned(scenario, band(scenario).comb))
        return s, _in_rising_order(_rising_prs(s, spacing, s.subcarriers), s)
    groups, symbols, length = grid_shape(scenario)
    # A comb that the symbols do not fill repeats the main lobe, which must stay out of the zone.
    reach = last_delay(scenario) + first_sidelobe(scenario)
    combs = [c for c in sizing.PRS_COMBS if c <= length and (c <= symbols or c * reach <= scenario.fft_size)]
    if not combs:
        raise DoesNotFitError("even a comb of 2 would repeat the main lobe inside the zone")
    comb = next((each for each in combs if each >= groups), combs[-1])
    offsets = (planned(scenario, comb)[:, None] + sizing.prs_stagger(comb, symbols)) % comb
    values = np.repeat(_rising_prs(scenario, spacing, -(-length // comb)), comb, axis=-1)[..., :length]
    return scenario, _in_rising_order(values * (np.arange(length) % comb == offsets[..., None]), scenario)


def prs_repeated(scenario: Scenario) -> Rival:
    """The first pulse of `prs_on_offsets`, under the codes that a repeated design has."""
    scenario, grid = prs_on_offsets(scenario)
    if (each := pulse_symbols(scenario)) == scenario.symbols:
        raise DoesNotFitError("the frame has no equal pulses to repeat")
    return scenario, repeated(grid[:, :each], Coding(scenario, each).signs)


def _widest_lags(scenario: Scenario) -> float:
    """The least cyclic shift, in samples, that keeps a neighbour's main lobe out of the zone either way."""
    rate, zone = sample_rate(scenario), last_delay(scenario)
    delays = [delay * rate for link in scenario.links or () for delay in link.delay] or [0]
    return max(max(delays), zone - min(delays)) + first_sidelobe(scenario)


def zc_on_cyclic_shifts(scenario: Scenario) -> Rival:
    """The groups share a root, as NR's sounding signal does. Those that must share a shift too take other roots."""
    groups, symbols, length = grid_shape(scenario)
    period = scenario.fft_size / math.gcd(band(scenario).comb, scenario.fft_size)
    if (count := min(int(period / _widest_lags(scenario)), groups)) < 2:
        raise DoesNotFitError("the zone and the links' delays leave no room for a second cyclic shift")
    shifts = planned(scenario, count)
    roots = np.array([np.count_nonzero(shifts[:group] == shifts[group]) for group in range(groups)])
    values = _in_rising_order(nr.zadoff_chu_set(groups, symbols, length)[roots], scenario)
    turns = shifts[:, None, None] * (period / count) * positions(scenario) / scenario.fft_size
    return scenario, np.asarray(values * np.exp(-2j * np.pi * turns))


def zc_in_turns(scenario: Scenario) -> Rival:
    """Each group is silent while the others send. A turn is a whole stagger of a comb, if there are enough of those."""
    groups, symbols, length = grid_shape(scenario)
    rows = np.reshape(positions(scenario), (-1, length))[:symbols]
    stagger = len(np.unique(rows[:, 0]))
    each = stagger if symbols >= 2 * stagger else 1
    if (count := min(symbols // each, groups)) < 2:
        raise DoesNotFitError("one symbol cannot be shared in turns")
    sending = np.arange(symbols) // each % count == planned(scenario, count)[:, None]
    if not (sending * receiver_weights(scenario).sum(axis=-1)).any(axis=1).all():
        raise DoesNotFitError("the doppler_window is zero on all of one group's turns")
    return scenario, _in_rising_order(nr.zadoff_chu_set(groups, symbols, length), scenario) * sending[..., None]


RIVALS: dict[str, Callable[[Scenario], Rival]] = {
    "prs-comb-offsets": prs_on_offsets,
    "prs-repeated": prs_repeated,
    "zc-cyclic-shifts": zc_on_cyclic_shifts,
    "zc-turns": zc_in_turns,
}
