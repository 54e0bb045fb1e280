"""The receiver, which feeds a capture to the native core and collects its frames, and the result that it gives."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._reading.stream import Stream, as_complex
from .._scenario.scenario import Scenario, native
from .._tables import ShownAsTable, Table
from ._capture import Hypothesis
from ._diagnosis import CERTAIN_FIT, better_hypothesis, is_noise, likely_cause, survey_of
from ._maps import Detection, RangeVelocityMap, form_map, in_metres

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SMALL_OFFSET = 0.01  # a carrier offset below this share of the subcarrier spacing is small
_CLEARLY_BETTER = 0.05  # another hypothesis takes over only if its fit is higher by this much
_STRETCHES_AT_ONCE = 2  # a file is read in blocks of this many stretches; a stretch is what the core needs for a step
_LEAST_BLOCK = 1 << 17  # samples, so that a short frame does not cost a call from Python
_MOST_WARNINGS = 10  # this many bad frames get a warning each, and the rest are counted
_SHOWN_ROWS = 20
_CORRECTIONS = {
    "clock_ppm": "a sample clock that is {:.2g} ppm off",
    "gain_change_db": "a gain that changes by {:.2g} dB",
    "phase_noise": "phase noise of {:.2g} rad",
}


@dataclass(frozen=True)
class Frame:
    """One frame of a capture.

    Attributes:
        start: The sample of the capture at which the frame's first prefix was transmitted.
        carrier_offset: In hertz.
        detections: As `detect` returns them.
        good: False if the frame is damaged or fits poorly, or if its range zero is uncertain.
        note: Why it is not good, with the likely cause and what to do.
        fit: The share of the power on its pilots that the targets and the static clutter explain.
        clock_ppm: How much faster the capture's sample clock ran than the transmitter's. It was corrected.
        gain_change_db: The change of gain from its weakest symbol to its strongest. It was corrected.
        phase_noise: The RMS phase error of its symbols, in radians. It was corrected.
        rejected_db: By how much the rejection of interference lowered the noise floor; 0 if nothing was rejected.
    """

    start: float
    carrier_offset: float
    detections: list[Detection]
    good: bool
    note: str
    fit: float
    clock_ppm: float
    gain_change_db: float
    phase_noise: float
    rejected_db: float

    def record(self) -> dict[str, Any]:
        """The attributes as a dictionary, in which each detection is a dictionary too."""
        return vars(self) | {"detections": [each.record() for each in self.detections]}


@dataclass(frozen=True, eq=False, repr=False)
class Reception(ShownAsTable, Sequence[Frame]):
    """What `receive` returns: a sequence of the frames that it found.

    Attributes:
        frames: Each has `start` (the sample of the capture at which its first prefix was transmitted),
            `carrier_offset` (in hertz) and `detections`, as `detect` returns them. `good` is False if the frame is
            damaged or fits poorly, or if its range zero is uncertain, and `note` then says why. `fit` is the share of
            the power on its pilots that the targets and the static clutter explain. `clock_ppm`, `gain_change_db` and
            `phase_noise` (RMS, in radians) say what was corrected, and `rejected_db` by how much the rejection of
            interference lowered the noise floor.
        map: The `RangeVelocityMap` of the first frame that is not damaged.
        how: Says how the capture was read and what was assumed.
        skipped: The number of frames whose end was seen, but not their start.
        interrupted: Whether Ctrl-C ended the work. The frames are then those that had ended.
    """

    frames: list[Frame]
    map: RangeVelocityMap
    how: str
    skipped: int
    interrupted: bool
    _map_detections: list[Detection]

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, index: Any) -> Any:
        return self.frames[index]

    def records(self) -> list[dict[str, Any]]:
        """The detections, as `pandas.DataFrame` takes them.

        Returns:
            For each detection, "frame" (counted from 0), "start", "carrier_offset", "range", "velocity", "snr_db",
            "range_uncertainty", "velocity_uncertainty", "doppler" and its frame's "good". With an array it also
            has "azimuth" and "azimuth_uncertainty".
        """
        return [
            {"frame": number, "start": frame.start, "carrier_offset": frame.carrier_offset}
            | detection.record()
            | {"good": frame.good}
            for number, frame in enumerate(self.frames)
            for detection in frame.detections
        ]

    def plot(self, ax: "Axes | None" = None, *, max_range: float | None = None, static: bool = True) -> "Figure":
        """Draws `map`, with its detections circled. With an array, a new figure has a plan view beside it.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.
            max_range: In metres.
            static: False leaves out the leakage and the static clutter.

        Returns:
            The Matplotlib figure.
        """
        if ax is None and any(not math.isnan(each.azimuth) for each in self._map_detections):
            from .._plots.radar import with_plan_view

            ax = with_plan_view([(each.range, each.doppler, each.azimuth) for each in self._map_detections], max_range)
        return self.map.plot(ax, detections=self._map_detections, max_range=max_range, static=static)

    def _table(self) -> Table:
        # Moving targets come first, since clutter can fill the rows that are shown.
        records = sorted(self.records(), key=lambda record: (record["frame"], record["doppler"] == 0))
        columns = {"frame": "frame", "start": "start", "carrier_offset": "offset Hz", "range": "range m"}
        if all(map(math.isnan, self.map.velocities)):
            columns |= {"doppler": "Doppler Hz", "snr_db": "SNR dB", "range_uncertainty": "± m"}
        else:
            columns |= {"velocity": "velocity m/s", "snr_db": "SNR dB", "range_uncertainty": "± m"}
            columns["velocity_uncertainty"] = "± m/s"
        if any("azimuth" in record for record in records):
            columns |= {"azimuth": "azimuth °", "azimuth_uncertainty": "± °"}
        rows = [[record.get(name, math.nan) for name in columns] for record in records]
        title = f"{len(self)} frame(s) with {len(rows)} detection(s)"
        title += f"; the first {_SHOWN_ROWS} are shown" * (len(rows) > _SHOWN_ROWS)
        title += f"\nThe lowest fit is {min(frame.fit for frame in self.frames):.0%}"
        if faulty := sum(not frame.good for frame in self.frames):
            title += f", and {faulty} frame(s) are not good"
        title += f"; {self.skipped} were skipped" * bool(self.skipped)
        largest = {name: max(abs(getattr(frame, name)) for frame in self.frames) for name in _CORRECTIONS}
        if corrected := [text.format(largest[name]) for name, text in _CORRECTIONS.items() if largest[name]]:
            title += f". Corrected, at most: {', '.join(corrected)}"
        if rejected_db := max(frame.rejected_db for frame in self.frames):
            title += f". Interference was rejected by up to {rejected_db:.0f} dB"
        return Table(list(columns.values()), rows[:_SHOWN_ROWS], title)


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
        return frame.good and frame.fit > CERTAIN_FIT and offset < _SMALL_OFFSET * self.hypothesis.sent.spacing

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
    antennas: int
    array_spacing: float  # in wavelengths
    array_gains: Sequence[complex]
    rate_ratio: float  # the transmitter's sample rate over the capture's
    # A recording may retune. For each of its carriers: the first sample, and the Doppler shift of 1 m/s in hertz.
    doppler_factors: Sequence[tuple[int, float]]

    def __post_init__(self) -> None:
        self.frames: list[Frame] = []
        self._map_detections: list[Detection] | None = None
        self._bad_frames = 0
        self._first_sample = 0  # where in the capture the native receivers began
        self._latest = Stream("the capture", np.zeros(0))  # the samples that a diagnosis looks at
        self._restart(self.hypotheses)

    def _restart(self, hypotheses: Sequence[Hypothesis]) -> None:
        self._candidates = [_Candidate(each, self._native_receiver(each)) for each in hypotheses]
        self._stretch = max(each.core.stretch() for each in self._candidates)

    def _native_receiver(self, hypothesis: Hypothesis) -> _core.Receiver:
        settings = _core.ReceiverSettings(
            self.cfar,
            self.start,
            hypothesis.tuning,
            hypothesis.swapped,
            *self.shifts,
            0,  # the default number of threads
            self.antennas,
            self.array_spacing,
            self.array_gains,
        )
        return _core.Receiver(hypothesis.sent, settings)

    def _feed(self, call: Callable[[_core.Receiver], None], is_last: bool) -> list[_core.Frame]:
        """Gives samples to each candidate by `call`, and returns the frames that have ended."""
        for each in self._candidates:
            call(each.core)
            each.waiting += each.core.take()
            if each.is_certain():  # a wrong hypothesis takes far longer to run than the right one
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

    def _fit(self, samples: NDArray[Any], hypothesis: Hypothesis) -> float:
        """The best fit of an undamaged frame in these samples, or −1. Rejected power counts as unexplained."""
        frames = replace(self, hypotheses=[hypothesis], start=math.nan)._scan(Stream("the capture", samples))
        return max((frame.fit * 10 ** (-frame.rejected_db / 10) for frame in frames if not frame.damaged), default=-1.0)

    def _restart_if_better(self, stream: Stream, fit: float) -> bool:
        """Starts again if swapping I and Q or retuning clearly improves on `fit`, and returns whether it did."""
        if not self._tally()[3]:  # the presence detector skipped every sample as noise
            return False
        survey = survey_of(stream, self.scenario.fft_size, self._stretch)
        better = better_hypothesis(survey, self.hypotheses, self.scenario, self._fit, fit + _CLEARLY_BETTER)
        if better is None:
            return False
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
        )
        if self._map_detections is None and not found.damaged:
            self._map_detections = frame.detections
        self._bad_frames += not found.good
        if not found.good and self._bad_frames <= _MOST_WARNINGS:
            _checks.warn(f"frame {len(self.frames)}, at sample {frame.start:.0f}: {found.note}")
        self.frames.append(frame)
        return frame

    def read_stream(self, stream: Stream, advanced: Callable[[int], None]) -> Iterator[Frame]:
        """The frames of a capture that can be read in any order. `advanced` is told how far the reading has come."""
        self._latest, found = stream, self._scan(stream, advanced)
        first = next(found, None)
        is_poor = first is None or (not first.good and first.fit < CERTAIN_FIT)
        if is_poor and self._restart_if_better(stream, first.fit if first else 0):
            first, found = None, self._scan(stream, advanced)
        yield from (self._collect(each) for frames in ([first] if first else [], found) for each in frames)

    def read_blocks(self, blocks: Iterator[NDArray[Any]]) -> Iterator[Frame]:
        """The frames of a capture that can be read only once, such as a pipe.

        Until the first frame is found, the latest samples are buffered. Other hypotheses are tried only on full buffers
        number 1, 2, 4, 8 and so on, so that a long wait for the transmitter costs little.
        """
        kept, count, total, buffers = list[NDArray[Any]](), 0, 0, 0
        while True:
            is_last = (block := next(blocks, None)) is None
            block = np.zeros(0, np.complex64) if block is None else block
            found, total = self._push(block, is_last), total + len(block)
            if not (found or self.frames):
                kept, count = [*kept, block.copy()], count + len(block)
            if count and not (found or self.frames) and (is_last or count >= 2 * self._stretch):
                samples, buffers = np.concatenate([as_complex(each) for each in kept]), buffers + 1
                self._latest, kept, count = Stream("the pipe", samples), [], 0
                may_restart = math.isnan(self.start) or len(samples) == total
                if (is_last or buffers.bit_count() == 1) and may_restart and self._restart_if_better(self._latest, 0):
                    self._first_sample, found = total - len(samples), self._push(samples, is_last)
                elif buffers == 1 and not is_last:
                    _checks.warn(f"no frame of this design is in the first {total} samples; still listening")
            yield from map(self._collect, found)
            if is_last:
                return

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
        return Reception(self.frames, image, how, skipped, interrupted, self._map_detections or [])

    def why_no_frame(self, others: Iterable[tuple[int, Sequence[Hypothesis]]]) -> str:
        """The likely cause, for an error message. `others` has the hypotheses for each other group of the design."""
        stream, s, (skipped, cut, partial, searched) = self._latest, self.scenario, self._tally()
        if (stream.size < (extent := _core.frame_extent(native(s))) and stream.name != "the pipe") or not stream.size:
            return f"it has {stream.size} samples, and a frame has {extent}"
        survey = survey_of(stream, s.fft_size, 2 * self._stretch * bool(searched))
        if not survey.spectrum.any():
            return "it is silent: its samples are constant, or not finite. Check the radio's gain and its cables"
        if not searched or is_noise(survey):
            return "it holds only noise, as far as its spectrum and its power show. Check that the transmitter was on"
        if cause := likely_cause(survey, self.hypotheses, others, s, self._fit, self.antennas):
            return cause
        if cut:
            return "the only frames are cut off by its start or its end"
        if partial or skipped:
            return (
                "single symbols match, but not a whole frame. Either samples were dropped, or `cyclic_prefix`, "
                "`framing` or `carrier_frequency` differs from the export's"
            )
        return "check `group`, `fft_size`, `center`, `framing` and `sample_type`"
