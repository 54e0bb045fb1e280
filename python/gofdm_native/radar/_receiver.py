"""The receiver, which feeds a capture to the native core and collects its frames."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._reading.stream import Stream, as_complex
from .._scenario.scenario import Scenario, sample_rate
from ._capture import Hypothesis
from ._maps import DetectionMap, detection_map, form_map, in_metres
from ._reception import Frame, Reception

_SMALL_OFFSET = 0.01  # a carrier offset below this share of the subcarrier spacing is small
_CLEARLY_BETTER = 0.05  # another hypothesis takes over only if its fit is higher by this much
_STRETCHES_AT_ONCE = 2  # a file is read in blocks of this many stretches; a stretch is what the core needs for a step
_LEAST_BLOCK = 1 << 17  # samples, so that a short frame does not cost a call from Python
_MOST_SEGMENTS = 512  # of one symbol each, in which a diagnosis looks for the signal
_ACTIVE_POWER = 0.25  # a segment holds the signal if it has this share of the strongest one's power
_PORT_SUBCARRIERS = 12  # a better frame this near to one that was found is taken for another antenna port's
_MOST_WARNINGS = 10  # this many bad frames get a warning each, and the rest are counted


class Array(NamedTuple):
    """The antennas whose samples a capture interleaves."""

    antennas: int = 1
    rows: int = 1
    spacing: float = 0.5  # in wavelengths
    gains: Sequence[complex] = ()


@dataclass
class _Candidate:
    """A hypothesis with its native receiver, and the frames that it has found and not yet handed on."""

    hypothesis: Hypothesis
    core: _core.Receiver
    waiting: list[_core.Frame] = field(default_factory=list)

    def is_certain(self) -> bool:
        """Whether the first frame fits so well that the other hypotheses need not be run.

        A frame can also fit well under the wrong phase of NR's framing, but only with a large carrier offset.
        """
        if not self.waiting or self.hypothesis.ambiguous:
            return False
        frame = self.waiting[0]
        offset = abs(frame.carrier_offset - self.hypothesis.tuning)
        return frame.good and frame.fit > _core.certain_fit and offset < _SMALL_OFFSET * self.hypothesis.sent.spacing

    def merit(self) -> tuple[bool, float]:
        """Ranks the candidates by their first frames: undamaged ones first, then by fit times the strongest path."""
        return max(((not each.damaged, each.fit * each.strongest) for each in self.waiting[:1]), default=(False, -1.0))


@dataclass(eq=False)
class Receiver:
    """Finds the frames of one capture, and warns of what is wrong with them.

    It runs a native receiver for each hypothesis until the first frame shows which one is right. If none gives a good
    frame, it starts again under the best hypothesis with swapped I and Q or another tuning.
    """

    hypotheses: Sequence[Hypothesis]
    scenario: Scenario  # of the one group, at the transmitter's rate
    cfar: _core.CfarSettings
    start: float  # in samples at the transmitter's rate; NaN to search for it
    shifts: tuple[float, float]  # the lowest and the highest Doppler shift, in hertz
    array: Array
    rate_ratio: float  # the transmitter's sample rate over the capture's
    # A recording may retune. For each of its carriers: the first sample, and the Doppler shift of 1 m/s in hertz.
    doppler_factors: Sequence[tuple[int, float]]
    pilots: str  # their digest

    def __post_init__(self) -> None:
        self.frames: list[Frame] = []
        self._mapped: tuple[Frame, DetectionMap] | None = None  # the first frame that is not damaged
        self._bad_frames = 0
        self._first_sample = 0  # where in the capture the native receivers began
        self._latest = Stream("the capture", np.zeros(0))  # the samples that a diagnosis looks at
        self._size = 0  # of the capture so far
        self._restart(self.hypotheses)

    def _restart(self, hypotheses: Sequence[Hypothesis]) -> None:
        self._candidates = [_Candidate(each, _core.Receiver(each.sent, self._settings(each))) for each in hypotheses]
        self._stretch = max(each.core.stretch() for each in self._candidates)

    def _settings(self, hypothesis: Hypothesis) -> _core.ReceiverSettings:
        return _core.ReceiverSettings(
            self.cfar,
            self.start,
            hypothesis.tuning,
            hypothesis.swapped,
            *self.shifts,
            0,  # the default number of threads
            self.array.antennas,
            self.array.rows,
            self.array.spacing,
            self.array.gains,
        )

    def _feed(self, call: Callable[[_core.Receiver], None], is_last: bool) -> list[_core.Frame]:
        """Gives samples to each candidate by `call`, and returns the frames that have ended."""
        for each in self._candidates:
            call(each.core)
            each.waiting += each.core.take()
            # A wrong hypothesis takes far longer to run than the right one.
            if each.is_certain() and each is max(self._candidates, key=_Candidate.merit):
                self._candidates = [each]
                break
        return self._take(is_last)

    def _take(self, is_last: bool) -> list[_core.Frame]:
        """The frames that have ended. The best candidate is chosen once all have searched past the first frame."""
        for each in self._candidates:
            each.waiting += each.core.take()
        starts = [each.waiting[0].start for each in self._candidates if each.waiting]
        if len(self._candidates) > 1 and starts:
            if not (is_last or all(each.waiting or each.core.wanted() > min(starts) for each in self._candidates)):
                return []
            self._candidates = [max(self._candidates, key=_Candidate.merit)]
        frames, self._candidates[0].waiting = self._candidates[0].waiting, []
        return frames

    def _push(self, block: NDArray[Any], is_last: bool) -> list[_core.Frame]:
        return self._feed(methodcaller("push", block, is_last), is_last)

    def _scan(self, stream: Stream, advanced: Callable[[int], None] = lambda _: None) -> Iterator[_core.Frame]:
        is_last = False
        while not is_last:
            count = max(self._stretch * (1 if len(self._candidates) > 1 else _STRETCHES_AT_ONCE), _LEAST_BLOCK)
            first = min(max(min(each.core.wanted() for each in self._candidates), 0), stream.size)
            end = min(first + count, stream.size)
            is_last = end == stream.size
            frames = self._feed(methodcaller("offer", stream.window(first, end), first, is_last), is_last)
            yield from frames
            advanced(end)

    def _tally(self) -> NDArray[np.int64]:
        """The numbers of skipped frames, of frames that were cut off, of partial matches and of samples searched."""
        return np.asarray(np.max([each.core.tally() for each in self._candidates], axis=0))

    def _survey(self, stream: Stream, length: int) -> _core.Survey:
        """A survey of up to `length` samples of one channel, around the place where the signal is first strong."""
        size, channel = self.scenario.fft_size, self._candidates[0].core.reference()

        def read(first: int, count: int) -> NDArray[np.complex128]:
            return stream.read(first, count, strict=False).reshape(-1, self.array.antennas)[:, channel]

        # An odd step keeps the segments from falling between the pulses every time.
        firsts = range(0, max(stream.size - size, 1), max(size, stream.size // _MOST_SEGMENTS) | 1)
        with np.errstate(over="ignore", invalid="ignore"):
            powers = np.nan_to_num([read(first, size).var() for first in firsts] if stream.size else [0], posinf=0)
            first = max(firsts[int(np.argmax(powers >= _ACTIVE_POWER * powers.max()))] - length // 8, 0)
            excerpt = read(first, min(length, stream.size - first)).astype(np.complex64)
        return _core.Survey(excerpt, [each.sent for each in self.hypotheses], self._settings(self.hypotheses[0]))

    def _restart_if_better(self, stream: Stream, first: _core.Frame | None) -> bool:
        """Starts again if swapping I and Q or retuning clearly improves on the `first` frame. Returns whether so."""
        if not self._tally()[3]:  # the presence detector skipped every sample as noise
            return False
        if (
            found := self._survey(stream, 2 * self._stretch).retuning((first.fit if first else 0) + _CLEARLY_BETTER)
        ) is None:
            return False
        if first and not found[2] and abs(found[1]) <= _PORT_SUBCARRIERS * self.scenario.subcarrier_spacing:
            return False
        better = self.hypotheses[found[0]]._replace(tuning=found[1], swapped=found[2])
        if better.swapped:
            _checks.warn("I and Q are swapped in the capture, or its spectrum is inverted. That was corrected")
        if better.tuning:
            _checks.warn(
                f"the radio was tuned away: the signal lies about {better.tuning / 1e6:+.3g} MHz from where it was "
                "sent. That was corrected, and each frame's carrier_offset includes it"
            )
        self._restart([better])
        return True

    def _collect(self, found: _core.Frame) -> Frame:
        """Converts a native frame to the capture's units and keeps it, with a warning if it is not good."""
        start = (found.start + self._first_sample) / self.rate_ratio
        inside = start + self.scenario.fft_size / self.rate_ratio  # a sample within the first symbol
        factors = self.doppler_factors
        factor = next((each for first, each in factors[::-1] if first <= inside), factors[0][1])
        frame = Frame(
            start=start,
            carrier_offset=found.carrier_offset,
            detections=in_metres(found.detections, self.scenario, factor),
            good=found.good,
            note=found.note,
            fit=found.fit,
            clock_ppm=1e6 * found.clock,
            gain_change_db=found.gain_change_db,
            phase_noise=found.phase_noise,
            rejected_db=found.rejected_db,
            time=(found.middle + self._first_sample) / sample_rate(self.scenario),
            pilots=self.pilots,
        )
        if self._mapped is None and not found.damaged:
            self._mapped = frame, detection_map(found.map, self.scenario, factor)
        self._bad_frames += not found.good
        if not found.good and self._bad_frames <= _MOST_WARNINGS:
            _checks.warn(f"frame {len(self.frames)}, at sample {frame.start:.0f}: {found.note}")
        self.frames.append(frame)
        return frame

    def read_stream(self, stream: Stream, advanced: Callable[[int], None]) -> Iterator[Frame]:
        """The frames of a capture that can be read in any order. `advanced` is told how far the reading has come."""
        self._latest, self._size, found = stream, stream.size, self._scan(stream, advanced)
        first = next(found, None)
        is_poor = first is None or (not first.good and first.fit < _core.certain_fit)
        if is_poor and self._restart_if_better(stream, first):
            first, found = None, self._scan(stream, advanced)
        yield from (self._collect(each) for frames in ([first] if first else [], found) for each in frames)

    def read_blocks(self, blocks: Iterator[NDArray[Any]]) -> Iterator[Frame]:
        """The frames of a capture that can be read only once, such as a pipe.

        Until the first frame is found, the latest samples are buffered. Other hypotheses are tried only on full buffers
        number 1, 2, 4, 8 and so on, so that a long wait for the transmitter costs little.
        """
        kept, count, buffers = list[NDArray[Any]](), 0, 0
        while True:
            is_last = (block := next(blocks, None)) is None
            block = np.zeros(0, np.complex64) if block is None else block
            found = self._push(block, is_last)
            total = self._size = self._size + len(block)
            if not (found or self.frames):
                kept, count = [*kept, block.copy()], count + len(block)
            if count and not (found or self.frames) and (is_last or count >= 2 * self._stretch):
                samples, buffers = np.concatenate([as_complex(each) for each in kept]), buffers + 1
                self._latest, kept, count = Stream("the pipe", samples), [], 0
                may_restart = math.isnan(self.start) or len(samples) == total
                if (
                    (is_last or buffers.bit_count() == 1)
                    and may_restart
                    and self._restart_if_better(self._latest, None)
                ):
                    self._first_sample, found = total - len(samples), self._push(samples, is_last)
                elif buffers == 1 and not is_last:
                    _checks.warn(f"no frame of this design is in the first {total} samples; still listening")
            yield from map(self._collect, found)
            if is_last:
                return

    def read_grid(self, pilots: NDArray[np.complex64]) -> None:
        """Takes one frame's received pilots in place of samples."""
        self._candidates[0].core.take_grid(pilots)
        self._collect(*self._take(True))

    def flush(self) -> Iterator[Frame]:
        """The frames that had ended when the work was interrupted."""
        return map(self._collect, self._take(True))

    @property
    def chosen(self) -> Hypothesis:
        """The hypothesis under which the frames were found."""
        return self._candidates[0].hypothesis

    def finish(self, factor: float, rows: NDArray[np.float64], how: str, interrupted: bool) -> Reception:
        """Warns of the faults that have had no warning yet, and returns the result. `form_map` explains `rows`."""
        image = form_map(self._candidates[0].core.first_image(), self.scenario, factor, rows)
        if self._bad_frames > _MOST_WARNINGS:
            _checks.warn(f"{self._bad_frames - _MOST_WARNINGS} more frames are not good; each one's note says why")
        if skipped := int(self._tally()[0]):
            _checks.warn(
                f"{skipped} frame(s) were skipped, because their first symbols are missing. The likely cause is "
                "dropped samples or an underrun of the transmitter"
            )
        frame, searched = self._mapped or (None, None)
        return Reception(self.frames, image, how, skipped, interrupted, searched, frame.detections if frame else [])

    def why_no_frame(self, others: Iterable[tuple[int, Sequence[Hypothesis]]]) -> str:
        """The likely cause, for an error message. `others` has the hypotheses for each other group of the design."""
        tally, tried = self._tally(), itertools.islice(others, _core.most_groups)
        survey = self._survey(self._latest, 2 * self._stretch if tally[3] else 2 * self.scenario.fft_size)
        framings = [(group, each.sent) for group, theirs in tried for each in theirs] if tally[3] else []
        return survey.why_no_frame(self._size, tally.tolist(), framings)
