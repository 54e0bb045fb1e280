"""Why a capture shows no good frame: swapped I and Q, a radio tuned away, interleaved channels or another spacing."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._reading.stream import Stream
from .._scenario.geometry import band
from .._scenario.scenario import Scenario, sample_rate
from ._listener import SURE_FIT, Guess, Listener, ReceiverSettings

_MOST_PROBES = 512  # symbols' lengths of a capture in which its spectrum is measured
_LOUD = 0.25  # of the strongest probe's power, from which a probe holds the signal
_OVER_THE_FLOOR = 4.0  # from which a bin of the smoothed spectrum is occupied
_SAME_WIDTH = 1.12  # a filter's skirts change the occupied width by less than this
_CHANNELS = (2, 4, 3)
_MOST_GROUPS = 32  # that are tried in place of the one that was given
_LIKELY_FIT = 0.3  # below this a frame may be a chance match


class Spectrum(NamedTuple):
    samples: NDArray[Any]  # around the place where the signal is first strong
    spectrum: NDArray[np.float64]  # its mean power on each of the N bins
    steady: bool  # whether its power hardly changes


def spectrum_of(stream: Stream, size: int, stretch: int) -> Spectrum:
    # An odd step keeps the probes from falling between the pulses every time.
    firsts = range(0, max(stream.size - size, 1), max(size, stream.size // _MOST_PROBES) | 1)
    taper, spectra = np.hanning(size + 2)[1:-1], np.zeros((len(firsts), size), np.float32)

    def piece_at(first: int) -> NDArray[np.complex128]:
        return np.nan_to_num(stream.read(first, size, strict=False).reshape(size, -1)[:, 0], posinf=0, neginf=0)

    pieces, scale = (
        map(piece_at, firsts),
        max(np.abs(piece_at(first)).max() for first in firsts[:: len(firsts) // 16 + 1]) or 1.0,
    )
    for row, piece in zip(spectra, pieces, strict=True):
        row[:] = np.minimum(np.abs(np.fft.fft((piece - piece.mean()) * taper / scale)) ** 2, 1e30)
    loud = (powers := spectra.sum(axis=1)) >= _LOUD * powers.max()
    first = max(firsts[int(loud.argmax())] - stretch // 4, 0)
    return Spectrum(
        stream.read(first, min(2 * stretch, stream.size - first), strict=False),
        spectra[loud].mean(axis=0, dtype=np.float64),
        bool(loud.all()),
    )


def is_noise(seen: Spectrum) -> bool:
    return seen.steady and _occupied_share(seen.spectrum, 8) is None


def _tunings(spectrum: NDArray[np.float64], s: Scenario) -> list[float]:
    """Hertz from where the band was sent to where the spectrum has it, and the searches on both sides of that."""
    first, span, _ = band(s)
    clipped = np.minimum(spectrum, np.sort(spectrum)[-max(span // 4, 1)])
    sums = np.convolve(np.r_[clipped, clipped[: span - 1]], np.ones(span), "valid")
    away = (int(sums.argmax()) - first + s.fft_size // 2) % s.fft_size - s.fft_size // 2
    steps = (away + side * 2 * _core.largest_offset for side in (0, -1, 1))
    return [step * s.subcarrier_spacing for step in steps if abs(step) >= _core.largest_offset]


def _fit(samples: NDArray[Any], guess: Guess, settings: ReceiverSettings) -> float:
    """Of the best frame that is whole, or −1. What was rejected counts against it."""
    frames = Listener([guess], settings._replace(start=math.nan)).through(Stream("the capture", samples))
    return max((frame.fit * 10 ** (-frame.rejected_db / 10) for frame in frames if not frame.damaged), default=-1.0)


def better_guess(
    seen: Spectrum, guesses: Sequence[Guess], s: Scenario, settings: ReceiverSettings, least: float
) -> Guess | None:
    """One with swapped I and Q or another tuning, under which a frame fits better than `least`."""
    mirrored = np.roll(seen.spectrum[::-1], 1)
    changes = [(0.0, True), *((tuning, False) for tuning in _tunings(seen.spectrum, s))]
    changes += [(tuning, True) for tuning in _tunings(mirrored, s)]
    tried = [guess._replace(tuning=tuning, swapped=swapped) for tuning, swapped in changes for guess in guesses]
    best, least = None, max(least, _LIKELY_FIT)
    for guess in tried:
        if least < SURE_FIT and (fit := _fit(seen.samples, guess, settings)) > least:
            best, least = guess, fit
    return best


def _occupied_share(spectrum: NDArray[np.float64], comb: int) -> float | None:
    """Of the sample rate; None if no band stands out."""
    width = max(len(spectrum) // 128, 2 * comb)
    smooth = np.convolve(np.r_[spectrum, spectrum[: width - 1]], np.ones(width), "valid")
    top = np.median(smooth[smooth >= smooth.max() / 10])
    return float(np.mean(smooth > top / 3)) if top > _OVER_THE_FLOOR * smooth.min() else None


def likely_cause(
    seen: Spectrum,
    guesses: Sequence[Guess],
    others: Iterable[tuple[int, Sequence[Guess]]],
    s: Scenario,
    settings: ReceiverSettings,
) -> str | None:
    for group, theirs in itertools.islice(others, _MOST_GROUPS):
        if any(_fit(seen.samples, guess, settings) > _LIKELY_FIT for guess in theirs):
            return f"it holds the frames of group {group}; give `group` {group}"
    for count in _CHANNELS if settings.antennas == 1 else ():
        if any(
            _fit(seen.samples[at::count], guess, settings) > _LIKELY_FIT for at in range(count) for guess in guesses
        ):
            return f"it holds {count} interleaved channels; give `channels` {count}, and `array` or one `channel`"
    _, span, comb = band(s)
    share = _occupied_share(seen.spectrum, comb)
    if share is None or abs(math.log(share * s.fft_size / span)) < math.log(_SAME_WIDTH):
        return None
    rate = sample_rate(s) / 1e6
    return (
        f"its signal is about {share * rate:.3g} MHz wide at this sample rate, and the design is "
        f"{span / s.fft_size * rate:.3g} MHz wide. So it has another subcarrier spacing or sample rate: check "
        f"`sample_rate`, or `fft_size`, for which about {span / share:.0f} would fit"
    )
