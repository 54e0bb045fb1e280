"""From a capture to its frames, with what went wrong put right or named."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._reading.stream import Stream, as_complex
from .._scenario.scenario import Scenario, native
from ._detection import Detection, in_metres
from ._diagnosis import better_guess, is_noise, likely_cause, spectrum_of
from ._listener import SURE_FIT, Guess, Listener, ReceiverSettings
from ._records import MoreAttributes

_MOST_WARNINGS = 10  # of single frames; the rest are counted
_CLEARLY_BETTER = 0.05  # the gain in fit for which another reading of the capture is taken


class _Found(NamedTuple):
    start: float
    carrier_offset: float
    detections: list[Detection]


class Frame(MoreAttributes, _Found):
    """One frame of a capture. It unpacks as its first three attributes.

    Attributes:
        start: The sample of the capture at which its first prefix left.
        carrier_offset: In hertz.
        detections: As `detect` returns them.
        good: False if it is damaged, fits poorly or has a range zero in doubt.
        note: Why it is not good, with the likely cause and the cure.
        fit: The share of the power on its pilots that the targets and what does not move explain.
        clock_ppm: How much faster the capture's sample clock ran than the transmitter's. It was corrected.
        gain_change_db: From its weakest symbol to its strongest. It was corrected.
        phase_noise: The RMS phase of its symbols in radians. It was corrected.
        rejected_db: By how much the rejection of interference lowered the floor; 0 if nothing was rejected.
    """

    good, note, rejected_db = True, "", 0.0
    fit = clock_ppm = gain_change_db = phase_noise = math.nan

    def record(self) -> dict[str, Any]:
        return self._asdict() | {"detections": [each.record() for each in self.detections]} | vars(self)


class Listening:
    """One capture's frames. `scale` is the transmitter's samples for each of the capture's.

    `factors` has the hertz for each metre per second from each of some samples on, since a recording may retune.
    """

    def __init__(
        self,
        guesses: Sequence[Guess],
        scenario: Scenario,
        settings: ReceiverSettings,
        factors: Sequence[tuple[int, float]],
        scale: float,
    ) -> None:
        self._guesses, self._scenario, self._settings = guesses, scenario, settings
        self._factors, self._scale, self._first = factors, scale, 0
        self.listener, self.frames, self.mapped = Listener(guesses, settings), list[Frame](), list[Detection]()
        self._faulty, self._has_map, self._last_seen = 0, False, Stream("the capture", np.zeros(0))

    def _frame(self, found: _core.Frame) -> Frame:
        start = (found.start + self._first) / self._scale
        middle = start + self._scenario.fft_size / self._scale  # of the first symbol
        factor = next((each for first, each in self._factors[::-1] if first <= middle), self._factors[0][1])
        detections = in_metres(found.detections, self._scenario, factor)
        frame = Frame(start, found.carrier_offset, detections)
        frame.good, frame.note, frame.fit, frame.clock_ppm = found.good, found.note, found.fit, 1e6 * found.clock
        frame.gain_change_db, frame.phase_noise = found.gain_change_db, found.phase_noise
        frame.rejected_db = found.rejected_db
        if not (found.damaged or self._has_map):
            self.mapped, self._has_map = detections, True
        self._faulty += not found.good
        if not found.good and self._faulty <= _MOST_WARNINGS:
            _checks.warn(f"frame {len(self.frames)}, at sample {frame.start:.0f}: {found.note}")
        self.frames.append(frame)
        return frame

    def _reads_better(self, stream: Stream, fit: float) -> bool:
        """Whether another reading of these samples fits better. If so, it takes over."""
        if not self.listener.tally()[3]:  # all of it was passed over as noise
            return False
        seen = spectrum_of(stream, self._scenario.fft_size, self.listener.stretch)
        guess = better_guess(seen, self._guesses, self._scenario, self._settings, fit + _CLEARLY_BETTER)
        if guess is None:
            return False
        if guess.swapped:
            _checks.warn("I and Q are swapped in the capture, or its spectrum is inverted. That was put right")
        if guess.tuning:
            _checks.warn(
                f"the radio was tuned away: the signal lies about {guess.tuning / 1e6:+.3g} MHz from where it was "
                "sent. That was put right, and each frame's carrier_offset includes it"
            )
        self.listener = Listener([guess], self._settings)
        return True

    def of_stream(self, stream: Stream, advanced: Callable[[int], None]) -> Iterator[Frame]:
        self._last_seen, found = stream, self.listener.through(stream, advanced)
        first = next(found, None)
        doubtful = first is None or (not first.good and first.fit < SURE_FIT)
        if doubtful and self._reads_better(stream, first.fit if first else 0):
            first, found = None, self.listener.through(stream, advanced)
        yield from (self._frame(each) for frames in ([first] if first else [], found) for each in frames)

    def of_blocks(self, blocks: Iterator[NDArray[Any]]) -> Iterator[Frame]:
        """Until the first frame, the latest samples are kept, and ever more rarely tried under another reading."""
        kept, count, total, tries = list[NDArray[Any]](), 0, 0, 0
        while True:
            is_last = (block := next(blocks, None)) is None
            block = np.zeros(0, np.complex64) if block is None else block
            found, total = self.listener.push(block, is_last), total + len(block)
            if not (found or self.frames):
                kept, count = [*kept, block.copy()], count + len(block)
            if count and not (found or self.frames) and (is_last or count >= 2 * self.listener.stretch):
                samples, tries = np.concatenate([as_complex(each) for each in kept]), tries + 1
                self._last_seen, kept, count = Stream("the pipe", samples), [], 0
                may_restart = math.isnan(self._settings.start) or len(samples) == total
                if (is_last or tries.bit_count() == 1) and may_restart and self._reads_better(self._last_seen, 0):
                    self._first, found = total - len(samples), self.listener.push(samples, is_last)
                elif tries == 1 and not is_last:
                    _checks.warn(f"no frame of this design is in the first {total} samples; still listening")
            yield from map(self._frame, found)
            if is_last:
                return

    def rest(self) -> Iterator[Frame]:
        """The frames that had ended when the work was interrupted."""
        return map(self._frame, self.listener.take(True))

    def skipped(self) -> int:
        """Also warns of what no warning has named yet."""
        if self._faulty > _MOST_WARNINGS:
            _checks.warn(f"{self._faulty - _MOST_WARNINGS} more frames are not good; each one's note says why")
        if skipped := int(self.listener.tally()[0]):
            _checks.warn(
                f"{skipped} frame(s) were skipped, because their first symbols are missing. The likely cause is "
                "dropped samples or an underrun of the transmitter"
            )
        return skipped

    def why_no_frame(self, others: Iterable[tuple[int, Sequence[Guess]]]) -> str:
        """`others` has the guesses for each other group of the design."""
        stream, s, (skipped, cut, partial, searched) = self._last_seen, self._scenario, self.listener.tally()
        if (stream.size < (extent := _core.frame_extent(native(s))) and stream.name != "the pipe") or not stream.size:
            return f"it has {stream.size} samples, and a frame has {extent}"
        seen = spectrum_of(stream, s.fft_size, 2 * self.listener.stretch * bool(searched))
        if not seen.spectrum.any():
            return "it is silent: its samples are constant, or not finite. Check the radio's gain and its cables"
        if not searched or is_noise(seen):
            return "it holds only noise, as far as its spectrum and its power show. Check that the transmitter was on"
        if cause := likely_cause(seen, self._guesses, others, s, self._settings):
            return cause
        if cut:
            return "the only frames are cut off by its start or its end"
        if partial or skipped:
            return (
                "single symbols match, but not a whole frame. Either samples were dropped, or `cyclic_prefix`, "
                "`framing` or `carrier_frequency` differs from the export's"
            )
        return "check `group`, `fft_size`, `center`, `framing` and `sample_type`"
