"""Where a design's symbols lie in a stream of samples, for a transmitter and for a receiver."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._backend.kernel import modulate
from .._scenario.geometry import band, frequencies
from .._scenario.nr import nr_body_starts, nr_numbers_of_frame, numerology
from .._scenario.patterns import of_groups, resized, with_bins
from .._scenario.scenario import Scenario, carrier_of, native, sample_rate, symbol_starts

FRAMINGS = ("timed", "nr", "packed")
_MOST_POINTS = 1 << 20  # of another sample rate; at 15 kHz that is already 16 GHz


class Framing(NamedTuple):
    """The layout of one group's frame. Its scenario has the stream's sample rate, bins and actual symbol times."""

    scenario: Scenario
    bodies: NDArray[np.int64]  # the sample at which each symbol's body starts
    prefixes: NDArray[np.int64]
    phases: NDArray[np.complex128]  # the phase factor of each symbol
    length: int
    name: str  # one of FRAMINGS

    def of_groups(self, groups: Sequence[int]) -> "Framing":
        """The frame of some of the groups. They keep their frequencies."""
        return self._replace(scenario=of_groups(self.scenario, groups))

    def samples(self, grid: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """(groups, length), each group at unit mean power over its symbols."""
        size = self.scenario.fft_size
        bare = replace(self.scenario, groups=len(grid), cyclic_prefix=0)
        bodies = modulate(grid / np.abs(grid).max(axis=(1, 2), keepdims=True) * self.phases[:, None], bare)
        frame = np.zeros((len(grid), self.length), np.complex128)
        for k, (start, prefix) in enumerate(zip(self.bodies, self.prefixes, strict=True)):
            frame[:, start - prefix : start + size] = bodies[:, k, np.arange(-prefix, size) % size]
        return np.asarray(frame / np.sqrt((np.abs(frame) ** 2).sum(axis=1, keepdims=True) / self.sending().sum()))

    def sending(self) -> NDArray[np.bool_]:
        """True for each sample that belongs to a symbol or its prefix, or is a chip of a pulse code."""
        edges = np.zeros(self.length + 1, np.int8)
        edges[self.bodies - self.prefixes] += 1
        edges[self.bodies + (self.scenario.pulse_length or self.scenario.fft_size)] -= 1
        return np.asarray(edges[:-1].cumsum(dtype=np.int8) > 0)


def is_spaced(scenario: Scenario) -> bool:
    """Whether the symbols do not follow each other directly."""
    packed = np.arange(scenario.symbols) * (scenario.fft_size + scenario.cyclic_prefix)
    return bool(np.abs(symbol_starts(scenario) * sample_rate(scenario) - packed).max() > 0.5)


def centred(scenario: Scenario) -> Scenario:
    """The scenario with its band centred on DC."""
    first, span, _ = band(scenario)
    return with_bins(scenario, frequencies(scenario) - (first + span // 2))


def packed(scenario: Scenario, cyclic_prefix: int | None = None) -> Framing:
    """The symbols back to back, whatever the scenario's times are."""
    prefix = scenario.cyclic_prefix if cyclic_prefix is None else cyclic_prefix
    s = replace(scenario, symbol_interval=None, symbol_times=None, cyclic_prefix=prefix)
    step, ones = s.fft_size + s.cyclic_prefix, np.ones(s.symbols, np.int64)
    return Framing(
        s,
        np.arange(s.symbols) * step + s.cyclic_prefix,
        ones * s.cyclic_prefix,
        ones.astype(np.complex128),
        s.symbols * step,
        "packed",
    )


def at_own_times(scenario: Scenario, cyclic_prefix: int | None = None) -> Framing:
    """Each symbol at the sample that is nearest to its time."""
    frame = packed(scenario, cyclic_prefix)._replace(name="timed")
    if not is_spaced(scenario):
        return frame
    s = frame.scenario
    bodies = np.maximum(
        np.rint(symbol_starts(scenario) * sample_rate(s)).astype(np.int64) + s.cyclic_prefix, frame.bodies
    )
    timed = replace(s, symbol_times=tuple(bodies / sample_rate(s)))
    return frame._replace(scenario=timed, bodies=bodies, length=int(bodies[-1]) + s.fft_size)


def nr(scenario: Scenario, cyclic_prefix: int | None = None) -> Framing:
    """NR's framing: the normal prefix of TS 38.211 5.3.1 in whole subframes, and the carrier phase of clause 5.4."""
    size, spacing = scenario.fft_size, scenario.subcarrier_spacing
    per_subframe = 14 << numerology(spacing)
    if size % 128:
        raise ValueError(f"NR's prefixes are whole samples only if fft_size is a multiple of 128, which {size} is not")
    if cyclic_prefix not in (None, normal := 9 * size // 128):
        raise ValueError(
            f"NR's prefix is {normal} samples at fft_size={size}, not cyclic_prefix={cyclic_prefix}; leave it out"
        )
    first, span, comb = band(scenario)
    half_blocks = 6 * -(-span // 12)
    # A comb that lies within centred resource blocks keeps its offset in them.
    scenario = scenario if comb > 1 and -half_blocks <= first <= half_blocks - span else centred(scenario)
    numbers = nr_numbers_of_frame(symbol_starts(scenario), scenario.symbol_times, spacing)
    numbers -= numbers[0] // per_subframe * per_subframe
    bodies = np.rint(nr_body_starts(numbers, spacing) * size).astype(np.int64)
    subframe = size * 15 * per_subframe // 14
    prefixes = normal + (numbers % (per_subframe // 2) == 0) * (size * per_subframe // (14 * 128))
    carrier = scenario.carrier_frequency or 0.0
    phases = np.exp(-2j * np.pi * (carrier * (bodies % subframe) / sample_rate(scenario) % 1))
    timed = replace(
        scenario, cyclic_prefix=normal, symbol_interval=None, symbol_times=tuple(bodies / sample_rate(scenario))
    )
    return Framing(timed, bodies, prefixes, phases, int(numbers[-1] // per_subframe + 1) * subframe, "nr")


def usual_framing(scenario: Scenario, fft_size: int, cyclic_prefix: int | None) -> str:
    """The default framing: "nr" for a pattern on NR's symbols if the sizes allow NR's prefixes, or else "timed"."""
    fits = fft_size % 128 == 0 and cyclic_prefix in (None, 9 * fft_size // 128)
    return "nr" if fits and _core.longer_prefixes(native(scenario)) else "timed"


def framed(
    scenario: Scenario,
    framing: str | None = None,
    center: bool = False,
    fft_size: int | None = None,
    cyclic_prefix: int | None = None,
    carrier_frequency: float | None = None,
) -> Framing:
    """The frame that an export with these options writes."""
    if not isinstance(center, bool | np.bool_):
        raise TypeError(f"center must be True or False, not {_checks.brief(center)}")
    if fft_size is not None and _checks.integer("fft_size", fft_size) > max(_MOST_POINTS, scenario.fft_size):
        raise ValueError(
            f"fft_size={fft_size} is a sample rate of {fft_size * scenario.subcarrier_spacing:.3g} Hz. The limit is "
            f"{_MOST_POINTS}, or the design's own fft_size if that is more"
        )
    sent = resized(scenario, fft_size)
    if carrier_frequency is not None:
        sent = replace(sent, carrier_frequency=carrier_of(scenario, carrier_frequency))
    framing = usual_framing(scenario, sent.fft_size, cyclic_prefix) if framing is None else framing
    if _checks.choice("framing", framing, FRAMINGS) == "nr":
        return nr(sent, cyclic_prefix)
    return (packed if framing == "packed" else at_own_times)(centred(sent) if center else sent, cyclic_prefix)


def unit_power(rows: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Each row at unit mean power. Dividing by the peak first keeps the squares from overflowing."""
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return np.asarray(rows / np.sqrt(np.mean(np.abs(rows) ** 2, axis=1, keepdims=True)))
