"""How wide the main lobe must be for a limit on the APSL."""

import math
from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._scenario.bounds import apsl_bound
from .._scenario.geometry import band, first_sidelobe, has_zero_doppler, last_delay, positions
from .._scenario.patterns import of_groups, on_band, oversampled, receiver_weights
from .._scenario.scenario import Scenario

_FIXED_MARGIN_DB = 1.0  # the margin for a fixed spectrum, whose sidelobes a Doppler shift lifts a little
# The size of the linear programme: its unknowns (runs of adjacent bins), the range cells of sidelobes that it bounds,
# and the sides of the polygon that approximates a bound on a complex magnitude.
_MAX_UNKNOWNS, _SIDELOBES_THAT_COUNT, _SIDES = 96, 24, 8


def _margin_db(limit_db: float) -> float:
    """How far below a limit the bound must lie for the optimiser to meet it at little cost to the CPSL.

    The optimiser ends about 0.7 dB above the bound at −20 dB, and 7 dB above it at −60 dB.
    """
    return 0.7 + 0.15 * max(-limit_db - 20, 0)


def _chebyshev_db(scenario: Scenario, starts: NDArray[np.int64]) -> NDArray[np.float64]:
    """The sidelobes of the Dolph-Chebyshev spectrum whose main lobe ends at each of these delays."""
    angles = np.minimum(np.pi * starts / scenario.fft_size, np.pi / 2 - 1e-9)
    argument = (band(scenario).span - 1) * np.arccosh(1 / np.cos(angles))
    return np.asarray(-20 / math.log(10) * (np.logaddexp(argument, -argument) - math.log(2)))


def _gapped_db(scenario: Scenario, start: int) -> float:
    """The same for a band with gaps, which has no formula: a linear programme over the power of each bin."""
    from scipy.optimize import linprog

    span, size = band(scenario).span, scenario.fft_size
    used = np.flatnonzero(_used_bins(scenario))
    runs = np.array_split(used, min(len(used), _MAX_UNKNOWNS))
    last = min(last_delay(scenario), start + _SIDELOBES_THAT_COUNT * size // span)
    delays = np.unique(np.linspace(start, last, min(last - start + 1, 4 * _SIDELOBES_THAT_COUNT)).round())
    cut = np.stack([np.exp(2j * np.pi * np.outer(delays, run) / size).mean(axis=1) for run in runs], axis=1)
    sides = np.vstack([(cut * np.exp(2j * np.pi * side / _SIDES)).real for side in range(_SIDES)])
    found = linprog(
        [0] * len(runs) + [1], np.c_[sides, -np.ones(len(sides))], np.zeros(len(sides)), [[1] * len(runs) + [0]], [1]
    )
    return 20 * math.log10(max(np.abs(cut @ found.x[:-1]).max(), 1e-15)) if found.success else 0.0


def _used_bins(scenario: Scenario) -> NDArray[np.bool_]:
    return np.isin(np.arange(band(scenario).span), positions(scenario))


def _has_gaps(scenario: Scenario) -> bool:
    return bool(np.diff(np.flatnonzero(_used_bins(scenario))).max(initial=0) > band(scenario).comb)


def _fixed_levels_db(scenario: Scenario, power: NDArray[Any]) -> NDArray[np.float64]:
    """For each `sidelobe_start` from 0, the highest zero-Doppler sidelobe of a fixed spectrum."""
    scenario = of_groups(scenario, [0])
    received = on_band(receiver_weights(scenario) * power, scenario)
    cut = np.abs(np.fft.rfft(received, scenario.fft_size))[: last_delay(scenario) + 1]
    return np.asarray(20 * np.log10(np.maximum.accumulate(cut[::-1])[::-1] / cut[0] + 1e-300))


def scenario_for_limit(given: Scenario, limit_db: float, fixed_power: NDArray[Any] | None) -> Scenario:
    """The scenario, with `sidelobe_start` set if the limit needs a wider main lobe and the user has not set it.

    Args:
        fixed_power: Each subcarrier's power, if the sequences cannot change it.

    Raises:
        ValueError: If the user's `sidelobe_start`, or every possible one, rules the limit out.
    """
    scenario, step = oversampled(given), given.oversampling
    start, last = first_sidelobe(scenario), last_delay(scenario)
    if start > last:
        return given
    starts = np.r_[start, (start // step + 1) * step : last + 1 : step]  # `sidelobe_start` is in whole samples
    if fixed_power is None:
        levels_db, wanted_db = _chebyshev_db(scenario, starts), limit_db - _margin_db(limit_db)
        proven_db, why = apsl_bound(scenario), "no spectrum"
    else:
        levels_db = _fixed_levels_db(scenario, fixed_power)[starts]
        # A main lobe that must widen aims for a margin below the limit, but no more than the widest lobe gives.
        margin_db = 0 if levels_db[0] <= limit_db else _FIXED_MARGIN_DB
        wanted_db = np.clip(levels_db[-1], limit_db - margin_db, limit_db)
        proven_db = levels_db[0] if has_zero_doppler(scenario) else -math.inf
        why = "the spectrum of unimodular cp-ofdm is fixed (see fdss='optimize' and range_window), and no such design"
    enough = int(starts[np.argmax(levels_db <= wanted_db)]) if levels_db[-1] <= wanted_db else None
    if enough is not None and fixed_power is None and _has_gaps(scenario):
        wider = starts[starts >= enough].tolist()
        place = bisect_left(wider, True, key=lambda each: _gapped_db(scenario, each) <= wanted_db)
        enough = wider[place] if place < len(wider) else enough
    if scenario.sidelobe_start is None and enough is not None:
        return given if enough == start else replace(given, sidelobe_start=enough // step)
    if limit_db < proven_db:
        cure = "No wider main lobe is enough either"
        cure = f"Use sidelobe_start={-(-enough // step)}, or leave it unset" if enough else cure
        raise ValueError(
            f"apsl_limit_db={limit_db:g} cannot be met: {why} has an APSL below {proven_db:.2f} dB with "
            f"sidelobe_start={start / step:g}. {cure}"
        )
    return given
