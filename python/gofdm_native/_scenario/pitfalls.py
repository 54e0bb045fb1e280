"""Warnings for a scenario that is valid, but whose figures would mislead."""

import math
from collections.abc import Iterator

import numpy as np

from .. import _checks
from .geometry import band, doppler_cells, dopplers, first_sidelobe, last_delay, limits_delay, positions
from .links import is_echo
from .patterns import of_groups, on_band, receiver_weights, sidelobes_from
from .scenario import LOWEST_SPACING, Scenario, native, spacing_unit_hint, symbol_starts

_SAMPLED_SYMBOLS = 14  # one slot is enough to detect a comb, and a long frame has millions of pilots
# A *repeat* is a grating lobe: a copy of the main lobe, in delay for a comb and in Doppler for periodic pulses. A
# staggered comb cancels its repeats only at low Doppler shifts. A residue above −20 dB draws the warning.
_COMB_REPEAT_AMPLITUDE = 0.1
_PULSE_REPEAT_AMPLITUDE = 0.7  # no sidelobe of evenly spaced pulses comes near this
_MOST_SHIFTS = 2**18  # Doppler shifts searched for a repeat, which is enough for 16,000 evenly spaced pulses
_LONGEST_FRAME = 10.0  # seconds; the longest coherent interval in 3GPP's studies is 0.16


def _coarse_doppler_bins(s: Scenario) -> Iterator[str]:
    cells = doppler_cells(s)
    if s.links is None and s.doppler_bins > 1 and cells / (s.doppler_bins - 1) >= 1 - 1e-9:
        yield (
            f"the Doppler step is {cells / (s.doppler_bins - 1):.3g} times the resolution 1/(K·Tc), so peaks "
            f"can hide between the bins. Raise doppler_bins from {s.doppler_bins} to "
            f"{native(s).default_doppler_bins()}, or leave it unset"
        )


def _wrong_units(s: Scenario) -> Iterator[str]:
    if s.subcarrier_spacing < LOWEST_SPACING:
        yield spacing_unit_hint(s)
    elif (seconds := native(s).duration()) > _LONGEST_FRAME:
        name = "symbol_interval" if s.symbol_times is None else "symbol_times"
        yield f"{name} is in seconds, and makes a frame of {seconds:.3g} s; was it typed in ms or µs?"


def _empty_zone(s: Scenario) -> Iterator[str]:
    start, last = math.ceil(sidelobes_from(s)), last_delay(s)
    if last >= start:
        return
    widest = s.max_doppler if s.doppler_bins > 1 else 0.0
    has_doppler_sidelobes = widest >= native(s).first_doppler_sidelobe() * (1 - 1e-9)
    outcome = "only Doppler sidelobes count toward the APSL" if has_doppler_sidelobes else "the APSL is −inf"
    if limits_delay(s):
        yield (
            f"max_delay ({s.max_delay}) lies inside the main lobe, which ends at {start} samples, so {outcome}. "
            f"max_delay is counted in samples: raise it to {start} or more"
        )
    else:
        yield f"the main lobe, which ends at {start} samples, covers every delay, so {outcome}. Lower sidelobe_start"


def _comb_repeats(s: Scenario) -> Iterator[str]:
    if s.subcarrier_indices is None or s.subcarriers < 2:
        return
    # Take the most common distance between subcarriers, which also detects a comb that skips the DC bin.
    distances = np.diff(np.sort(positions(s)[..., :_SAMPLED_SYMBOLS, :]))
    usual = int(np.bincount(distances.ravel()).argmax())
    step = usual if np.mean(distances == usual) > 0.8 else band(s).comb
    clear = max(s.fft_size // step - first_sidelobe(s), 0)
    if step == 1 or last_delay(s) <= clear:
        return
    s = of_groups(s, [0])
    weights = receiver_weights(s)
    turns = np.outer([0, dopplers(s)[-1]], symbol_starts(s))
    cuts = np.abs(np.fft.fft(on_band(weights * np.exp(2j * np.pi * turns)[..., None], s), s.fft_size))
    distance = np.minimum(np.arange(s.fft_size), s.fft_size - np.arange(s.fft_size))
    if cuts[:, distance > clear].max() > _COMB_REPEAT_AMPLITUDE * weights.sum():
        yield (
            f"a comb of step {step} repeats the main lobe every {s.fft_size / step:.6g} samples, and that repeat will "
            f"set the APSL. Set max_delay to {clear} or less"
        )


def _pulse_repeats(s: Scenario) -> Iterator[str]:
    if s.symbols < 2 or s.doppler_bins == 1:
        return
    core, steps_per_cell = native(s), 16
    echo = max((abs(shift) for link in s.links or () if is_echo(link) for shift in link.shift), default=0.0)
    lobe, step = core.first_doppler_sidelobe(), 1 / (steps_per_cell * core.duration())
    # Beyond one subcarrier spacing, the phase rotation within each symbol suppresses any repeat.
    count = min(
        math.ceil(min(s.max_doppler + echo + lobe, s.subcarrier_spacing) / step) + 2, 4 * steps_per_cell * s.symbols
    )
    shifts, weights = (
        step * np.arange(min(count, _MOST_SHIFTS)),
        np.atleast_2d(receiver_weights(s).sum(axis=-1))[0],
    )
    # Round the symbol times to a fine grid, so that one FFT gives the response at every shift.
    size = 1 << (steps_per_cell * len(shifts)).bit_length()
    places = np.rint(symbol_starts(s) * step * size).astype(np.int64)
    pulses = np.abs(np.fft.rfft(np.bincount(places, weights), size)[: len(shifts)]) / weights.sum()
    high = pulses * np.abs(np.sinc(shifts / s.subcarrier_spacing)) > _PULSE_REPEAT_AMPLITUDE
    repeats = shifts[1:-1][(pulses[1:-1] > pulses[:-2]) & (pulses[1:-1] >= pulses[2:]) & high[1:-1]]
    # A zone that ends inside the main lobe has no Doppler sidelobes at all.
    if len(repeats) and max(clear := repeats[0] - lobe, lobe) + step / 2 < s.max_doppler + echo:
        digit = 10.0 ** (math.floor(math.log10(clear)) - 2) if clear > 0 else 1.0
        what = "max_doppler and an echo's largest shift to a sum of" if echo else "max_doppler to"
        yield (
            f"the pulses repeat the main lobe every {repeats[0]:.4g} Hz, and that repeat will set the APSL. Set "
            f"{what} {max(math.floor(clear / digit), 0) * digit:g} or less"
        )


def warn_of_pitfalls(scenario: Scenario) -> None:
    for check in (_wrong_units, _coarse_doppler_bins, _empty_zone, _comb_repeats, _pulse_repeats):
        for message in check(scenario):
            _checks.warn(message)
