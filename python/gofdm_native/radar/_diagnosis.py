"""Finds why a capture has no good frame: swapped I and Q, a mistuned radio, interleaved channels or a wrong rate."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._reading.stream import Stream
from .._scenario.geometry import band
from .._scenario.scenario import Scenario, sample_rate
from ._capture import Hypothesis

CERTAIN_FIT = 0.9  # once a frame fits this well, no other hypothesis is tried
_LIKELY_FIT = 0.3  # a frame that fits worse than this may be a chance match
_MOST_SEGMENTS = 512  # the spectrum is averaged over at most this many segments, each one symbol long
_ACTIVE_POWER = 0.25  # a segment holds the signal if it has this share of the strongest segment's power
_OVER_THE_FLOOR = 4.0  # a band must stand this many times above the lowest bin of the smoothed spectrum
_SAME_WIDTH = 1.12  # a filter's skirts change the occupied bandwidth by less than this factor
_CHANNELS = (2, 4, 3)  # the numbers of interleaved channels that are tried, the most common first
_MOST_GROUPS = 32  # at most this many other groups are tried in place of the one that was given

# Receives some samples under one hypothesis, and returns how well the best frame fits.
FitFunction = Callable[[NDArray[Any], Hypothesis], float]


class Survey(NamedTuple):
    """A capture's spectrum, and an excerpt on which hypotheses are tried."""

    samples: NDArray[Any]  # around the place where the signal is first strong
    spectrum: NDArray[np.float64]  # the mean power on each of the N bins, where the signal is strong
    steady: bool  # whether the power hardly changes over the capture


def survey_of(stream: Stream, size: int, stretch: int) -> Survey:
    """Averages the periodograms of segments of `size` samples. The excerpt has up to 2·`stretch` samples."""
    # An odd step keeps the segments from falling between the pulses every time.
    firsts = range(0, max(stream.size - size, 1), max(size, stream.size // _MOST_SEGMENTS) | 1)
    taper, spectra = np.hanning(size + 2)[1:-1], np.zeros((len(firsts), size), np.float32)

    def segment_at(first: int) -> NDArray[np.complex128]:
        return np.nan_to_num(stream.read(first, size, strict=False).reshape(size, -1)[:, 0], posinf=0, neginf=0)

    segments = map(segment_at, firsts)
    scale = max(np.abs(segment_at(first)).max() for first in firsts[:: len(firsts) // 16 + 1]) or 1.0
    for row, segment in zip(spectra, segments, strict=True):
        row[:] = np.minimum(np.abs(np.fft.fft((segment - segment.mean()) * taper / scale)) ** 2, 1e30)
    active = (powers := spectra.sum(axis=1)) >= _ACTIVE_POWER * powers.max()
    first = max(firsts[int(active.argmax())] - stretch // 4, 0)
    return Survey(
        stream.read(first, min(2 * stretch, stream.size - first), strict=False),
        spectra[active].mean(axis=0, dtype=np.float64),
        bool(active.all()),
    )


def is_noise(survey: Survey) -> bool:
    return survey.steady and _occupied_share(survey.spectrum, 8) is None


def _tunings(spectrum: NDArray[np.float64], s: Scenario) -> list[float]:
    """The frequency offsets to try, in hertz: where the spectrum shows the band, and one search width each way."""
    first, span, _ = band(s)
    clipped = np.minimum(spectrum, np.sort(spectrum)[-max(span // 4, 1)])
    sums = np.convolve(np.r_[clipped, clipped[: span - 1]], np.ones(span), "valid")
    away = (int(sums.argmax()) - first + s.fft_size // 2) % s.fft_size - s.fft_size // 2
    steps = (away + side * 2 * _core.largest_offset for side in (0, -1, 1))
    return [step * s.subcarrier_spacing for step in steps if abs(step) >= _core.largest_offset]


def better_hypothesis(
    survey: Survey, hypotheses: Sequence[Hypothesis], s: Scenario, fit_of: FitFunction, least: float
) -> Hypothesis | None:
    """The best hypothesis with swapped I and Q or another tuning, if its fit is above `least`."""
    mirrored = np.roll(survey.spectrum[::-1], 1)
    changes = [(0.0, True), *((tuning, False) for tuning in _tunings(survey.spectrum, s))]
    changes += [(tuning, True) for tuning in _tunings(mirrored, s)]
    tried = [each._replace(tuning=tuning, swapped=swapped) for tuning, swapped in changes for each in hypotheses]
    best, least = None, max(least, _LIKELY_FIT)
    for hypothesis in tried:
        if least < CERTAIN_FIT and (fit := fit_of(survey.samples, hypothesis)) > least:
            best, least = hypothesis, fit
    return best


def _occupied_share(spectrum: NDArray[np.float64], comb: int) -> float | None:
    """The occupied bandwidth over the sample rate, or None if no band stands out from the noise."""
    width = max(len(spectrum) // 128, 2 * comb)
    smooth = np.convolve(np.r_[spectrum, spectrum[: width - 1]], np.ones(width), "valid")
    top = np.median(smooth[smooth >= smooth.max() / 10])
    return float(np.mean(smooth > top / 3)) if top > _OVER_THE_FLOOR * smooth.min() else None


def likely_cause(
    survey: Survey,
    hypotheses: Sequence[Hypothesis],
    others: Iterable[tuple[int, Sequence[Hypothesis]]],
    s: Scenario,
    fit_of: FitFunction,
    antennas: int,
) -> str | None:
    """Tests for another group's frames, interleaved channels and a wrong bandwidth, and describes what it finds."""
    for group, theirs in itertools.islice(others, _MOST_GROUPS):
        if any(fit_of(survey.samples, each) > _LIKELY_FIT for each in theirs):
            return f"it holds the frames of group {group}; give `group` {group}"
    for count in _CHANNELS if antennas == 1 else ():
        if any(fit_of(survey.samples[at::count], each) > _LIKELY_FIT for at in range(count) for each in hypotheses):
            return f"it holds {count} interleaved channels; give `channels` {count}, and `array` or one `channel`"
    _, span, comb = band(s)
    share = _occupied_share(survey.spectrum, comb)
    if share is None or abs(math.log(share * s.fft_size / span)) < math.log(_SAME_WIDTH):
        return None
    rate = sample_rate(s) / 1e6
    return (
        f"its signal is about {share * rate:.3g} MHz wide at this sample rate, and the design is "
        f"{span / s.fft_size * rate:.3g} MHz wide. So it has another subcarrier spacing or sample rate: check "
        f"`sample_rate`, or `fft_size`, for which about {span / share:.0f} would fit"
    )
