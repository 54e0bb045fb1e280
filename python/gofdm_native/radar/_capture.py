"""A capture's samples at the transmitter's rate, and the frames that it may hold."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._reading.parsers import Parsed
from .._reading.parsers.stream import Stream, as_complex
from .._scenario.geometry import band
from .._scenario.patterns import resized
from .._scenario.scenario import Scenario, sample_rate
from .._signal import framing as framings
from .._signal.framing import Framing

_SAME_RATE = 1e-7
_LARGEST_DENOMINATOR = 20000
_FILTER_REACH = 10  # samples at the lower rate, on each side, in SciPy's polyphase filter


class Export(NamedTuple):
    """The options that made the transmitted file. None stands for one that was not given."""

    framing: str | None = None
    center: bool | None = None
    fft_size: int | None = None
    cyclic_prefix: int | None = None


class Resampled(Stream):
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
    """The same for samples that come once. Each `denominator` of them give `numerator`."""
    up, down = ratio.numerator, ratio.denominator
    margin, held, done = _FILTER_REACH * max(up, down) // (up * down) + 2, np.zeros(0, np.complex64), 0
    for block in blocks:
        held = np.concatenate([held, as_complex(block)]) if len(held) else as_complex(block).copy()
        if (ready := len(held) // down - margin) > done + 2 * margin:
            yield Resampled(Stream("the pipe", held), ratio).window(done * up, ready * up)
            held, done = held[(ready - margin) * down :], margin
    rest = Resampled(Stream("the pipe", held), ratio)
    yield rest.window(done * up, rest.size)


def completed(export: Export, scenario: Scenario, parsed: Parsed | None, rate: float | None) -> Export:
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
        export.framing or (parsed and parsed.framing) or "packed",
        center if export.center is not None else bool(center),
        size,
        prefix,
    )


def possible_frames(scenario: Scenario, export: Export, carrier_frequency: float) -> dict[str, Framing]:
    """The frames that these options can stand for, each under the words that describe it."""
    options: dict[str, Any] = export._asdict()
    frame = framings.framed(scenario, **options)
    if export.framing == "nr":
        turned = framings.framed(scenario, **options, carrier_frequency=carrier_frequency)
        found = {"NR's framing with the carrier's phase": turned}
        return (
            found
            if np.allclose(turned.phases, turned.phases[0])
            else found | {"NR's framing without the carrier's phase": frame}
        )
    if not framings.is_spaced(scenario):
        return {"symbols back to back": frame}
    at_rate = resized(scenario, export.fft_size)
    exact = framings.centred(at_rate) if export.center else at_rate
    timed = framings.at_own_times(exact, export.cyclic_prefix)
    if export.cyclic_prefix in (None, exact.cyclic_prefix):  # then the symbols need not start on whole samples
        timed = timed._replace(scenario=exact)
    return {"symbols at the design's times": timed, "symbols back to back": frame}


def rate_ratio(scenario: Scenario, rate: float | None) -> Fraction:
    """The scenario's samples for each of the capture's."""
    wanted = sample_rate(scenario)
    if rate is None or abs(wanted / rate - 1) < _SAME_RATE:
        return Fraction(1)
    if rate < (width := band(scenario).span * scenario.subcarrier_spacing):
        raise ValueError(
            f"the capture's sample rate, {rate / 1e6:g} MHz, is below the design's bandwidth of {width / 1e6:g} MHz"
        )
    return Fraction(wanted / rate).limit_denominator(_LARGEST_DENOMINATOR)
