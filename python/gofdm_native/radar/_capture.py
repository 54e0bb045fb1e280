"""Resamples a capture to the transmitter's rate, and lists the framings that it may have."""

import math
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._design.design import Design
from .._reading.formats import Parsed
from .._reading.stream import Stream, as_complex
from .._scenario.geometry import band
from .._scenario.patterns import resized
from .._scenario.scenario import Scenario, native, sample_rate, symbol_starts
from .._signal import framing as framings
from .._signal.framing import Framing

WITHOUT_PHASE = "NR's framing without the carrier's phase"
_OWN_TIMES, _EXACT_TIMES = "symbols at the design's times", "symbols at the design's times, between the samples"
_SAME_RATE = 1e-7  # two sample rates are equal if their relative difference is below this
_SAME_TIME = 1e-3  # the same for two times, in samples
_TESTED_SYMBOLS = 32  # at most this many are tested for NR's longer prefix
_LEAST_LOG_LIKELIHOOD = 7.0  # a likelihood ratio of about a thousand overrules the default framing
_LARGEST_DENOMINATOR = 20000  # of the resampling ratio
_FILTER_REACH = 10  # half the length of SciPy's polyphase filter, in samples at the lower rate


class Export(NamedTuple):
    """The options that made the transmitted file. None stands for one that was not given."""

    framing: str | None = None
    center: bool | None = None
    fft_size: int | None = None
    cyclic_prefix: int | None = None


class Hypothesis(NamedTuple):
    """One way in which the frames may lie in a capture."""

    name: str  # describes the framing to the user
    sent: _core.Transmission
    tuning: float = 0.0  # how far the signal lies from where it was sent, in hertz
    swapped: bool = False  # whether I and Q are swapped
    ambiguous: bool = False  # whether another hypothesis is so similar that only comparing their fits can decide


class Resampled(Stream):
    """A stream at `ratio` times the rate of another. Each part is resampled when it is read."""

    def __init__(self, source: Stream, ratio: Fraction) -> None:
        self.name, self._source, self._ratio, self.size = source.name, source, ratio, math.floor(source.size * ratio)
        self.antennas = source.antennas

    def _within(self, first: int, last: int) -> NDArray[Any]:
        from scipy.signal import resample_poly

        up, down = self._ratio.numerator, self._ratio.denominator
        reach = _FILTER_REACH * max(up, down) // down + 1
        low, high = (first - reach) // up, (last + reach) // up + 1
        return np.asarray(
            resample_poly(self._source.read(low * down, (high - low) * down, strict=False), up, down)[
                first - low * up : last - low * up
            ]
        )


def resampled_blocks(blocks: Iterable[NDArray[Any]], ratio: Fraction) -> Iterator[NDArray[Any]]:
    """Resamples blocks that can be read only once to `ratio` times their rate, by overlap-save."""
    up, down = ratio.numerator, ratio.denominator
    margin, buffered, done = _FILTER_REACH * max(up, down) // (up * down) + 2, np.zeros(0, np.complex64), 0
    for block in blocks:
        buffered = np.concatenate([buffered, as_complex(block)]) if len(buffered) else as_complex(block).copy()
        if (ready := len(buffered) // down - margin) > done + 2 * margin:
            yield Resampled(Stream("the pipe", buffered), ratio).window(done * up, ready * up)
            buffered, done = buffered[(ready - margin) * down :], margin
    rest = Resampled(Stream("the pipe", buffered), ratio)
    yield rest.window(done * up, rest.size)


def with_metadata(export: Export, scenario: Scenario, parsed: Parsed | None, rate: float | None) -> Export:
    """The options, with those that were not given taken from the capture's metadata."""
    fields = parsed.fields if parsed else {}
    size = fields.get("fft_size") if export.fft_size is None else export.fft_size
    bins = rate and rate / scenario.subcarrier_spacing
    if (
        size is None
        and bins
        and abs(bins / max(round(bins), 1) - 1) < _SAME_RATE
        and round(bins) >= band(scenario).span
    ):
        size = round(bins)
    center = export.center
    if center is None:
        at_rate, written = resized(scenario, size), fields.get("subcarrier_indices")
        middle = band(framings.centred(at_rate))
        center = (
            written is not None and np.shape(written)[-1] == scenario.subcarriers and np.min(written) == middle.first
        )
    prefix = (
        fields.get("cyclic_prefix")
        if export.cyclic_prefix is None and size == fields.get("fft_size")
        else export.cyclic_prefix
    )
    return Export(
        export.framing or (parsed and parsed.framing) or None,
        center if export.center is not None else bool(center),
        size,
        prefix,
    )


def _in_nr_framing(frame: Framing) -> dict[str, Framing]:
    """NR's framing with and without the carrier's phase of TS 38.211 5.4, or once if that makes no difference."""
    without = frame._replace(phases=np.ones_like(frame.phases))
    if np.allclose(frame.phases, frame.phases[0]):
        return {"NR's framing": without}
    return {"NR's framing with the carrier's phase": frame, WITHOUT_PHASE: without}


def _lacks_longer_prefixes(stream: Stream, start: float | None, frame: Framing, sent: NDArray[np.complex128]) -> bool:
    """Whether a capture shows that it lacks NR's longer prefixes, which would put the first symbol later.

    It does if it is too short for NR's frame, or if a likelihood-ratio test finds that the strongest path is absent
    where the longer prefixes would begin.
    """
    size, prefix, first = frame.scenario.fft_size, frame.scenario.cyclic_prefix, frame.bodies[0]
    if stream.size - (start or 0) < frame.bodies[-1] + size - first + frame.prefixes[0]:
        return True
    if start is None or (extra := int(frame.prefixes[0]) - prefix) == 0:
        return False
    bodies = frame.bodies[frame.prefixes > prefix][:_TESTED_SYMBOLS]
    own, length = sent[bodies[:, None] + np.arange(-prefix - extra, size)], extra + prefix + size
    begins = bodies - first + round(start) - extra
    rows = [stream.read(int(each), length + size, strict=False).reshape(length + size, -1)[:, 0] for each in begins]
    spectra = np.fft.fft(np.nan_to_num(rows)) * np.fft.fft(own * (np.arange(length) >= extra), length + size).conj()
    matches = np.fft.ifft(spectra)[:, :size]
    delay = int((np.abs(matches) ** 2).sum(axis=0).argmax())
    path = own * matches[:, [delay]] / (np.abs(own[:, extra:]) ** 2).sum(axis=1, keepdims=True)
    received = np.array(rows)[:, delay : delay + length]
    # Interference fills only the band, so it has fewer independent samples.
    noise = np.mean(np.abs(received - path)[:, extra:] ** 2) * size / band(frame.scenario).span
    return bool((np.abs(received - path) ** 2 - np.abs(received) ** 2)[:, :extra].sum() > _LEAST_LOG_LIKELIHOOD * noise)


def possible_frames(
    design: Design, group: int, export: Export, carrier: float | None, capture: object, start: float | None
) -> dict[str, Framing]:
    """The framings that these options can mean, by their descriptions, with the likeliest first.

    The capture and the start are at the transmitter's rate.
    """
    scenario = design.scenario
    options: dict[str, Any] = export._asdict() | {"carrier_frequency": carrier}
    frame = framings.framed(scenario, **options)
    if export.framing == "nr":
        return _in_nr_framing(frame)
    packed, timed = (
        framings.framed(scenario, **options | dict[str, Any](framing=name)) for name in ("packed", "timed")
    )
    at_rate = resized(scenario, export.fft_size)
    exact = framings.centred(at_rate) if export.center else at_rate
    found = {}
    if framings.is_spaced(scenario) and export.framing != "timed":
        found["symbols back to back"] = packed
    misses = (symbol_starts(exact) - symbol_starts(timed.scenario)) * sample_rate(exact)
    # An export moves each symbol to the nearest sample, and `simulate` does not.
    if export.cyclic_prefix in (None, exact.cyclic_prefix) and np.abs(misses).max() > _SAME_TIME:
        found = {_EXACT_TIMES: timed._replace(scenario=exact)} | found
    found = {_OWN_TIMES if framings.is_spaced(scenario) else "symbols back to back": timed} | found
    if frame.name != "nr":
        return found
    if isinstance(capture, Stream):
        sent = np.zeros(0, complex) if start is None else frame.of_groups([group]).samples(design.grid[[group]])[0]
        if _lacks_longer_prefixes(capture, start, frame, sent):
            return found
    # With a start, the design's own times would fit NR's frame too, at a wrong range.
    return _in_nr_framing(frame) | {words: each for words, each in found.items() if start is None or each is packed}


def framing_hypotheses(
    design: Design, group: int, frames: Mapping[str, Framing], undo: bool, carrier: float | None
) -> list[Hypothesis]:
    """A hypothesis for each of the `possible_frames`. With `undo`, the Doppler shift is also undone within symbols."""
    similar, has_links = (_OWN_TIMES, _EXACT_TIMES) if _EXACT_TIMES in frames else (), design.scenario.links is not None
    hypotheses = []
    for name, framing in frames.items():
        core = native(framing.of_groups([group]).scenario).copy()
        core.symbol_prefixes = framing.prefixes.tolist()
        grid = design.grid[group] * framing.phases[:, None]
        taps = np.zeros(0) if design.filter is None else design.filter[group] * framing.phases[:, None]
        sent = _core.Transmission(core, grid, np.zeros(0), framing.length, undo, has_links, taps, carrier or 0)
        hypotheses.append(Hypothesis(name, sent, ambiguous=name in similar))
    return hypotheses


def rate_ratio(scenario: Scenario, rate: float | None) -> Fraction:
    """The scenario's sample rate over the capture's."""
    wanted = sample_rate(scenario)
    if rate is None or abs(wanted / rate - 1) < _SAME_RATE:
        return Fraction(1)
    if rate < (width := band(scenario).span * scenario.subcarrier_spacing):
        raise ValueError(
            f"the capture's sample rate, {rate / 1e6:g} MHz, is below the design's bandwidth of {width / 1e6:g} MHz"
        )
    return Fraction(wanted / rate).limit_denominator(_LARGEST_DENOMINATOR)
