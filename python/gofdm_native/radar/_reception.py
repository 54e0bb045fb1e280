"""What the receiver returns: the frames of a capture, with their table and their picture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._design.design import Design
from .._io.archive import key_of
from .._tables import ShownAsTable, Table
from ._maps import Detection, DetectionMap, RangeVelocityMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN_ROWS = 20
_CORRECTIONS = {
    "clock_ppm": "a sample clock that is {:.2g} ppm off",
    "gain_change_db": "a gain that changes by {:.2g} dB",
    "phase_noise": "phase noise of {:.2g} rad",
}


def pilots_digest(design: Design, group: int) -> str:
    return key_of({"pilots": design.grid[group].astype(np.complex64)})


@dataclass(frozen=True)
class Frame:
    """One frame of a capture.

    Attributes:
        start: The sample of the capture at which the frame's first prefix was transmitted.
        carrier_offset: In hertz.
        detections: As `detect` returns them.
        good: False if the frame is damaged or fits poorly, if its range zero is uncertain, or if its array has a fault.
        note: Why it is not good, with the likely cause and what to do.
        fit: The share of the power on its pilots that the targets and the static clutter explain.
        clock_ppm: How much faster the capture's sample clock ran than the transmitter's. It was corrected.
        gain_change_db: The change of gain from its weakest symbol to its strongest. It was corrected.
        phase_noise: The RMS phase error of its symbols, in radians. It was corrected.
        rejected_db: By how much the rejection of interference lowered the noise floor; 0 if nothing was rejected.
        time: Seconds from the capture's start to the middle of the frame's pilots, when the detections' ranges hold.
        pilots: A digest of the pilots that it was received with, by which `locate` knows another design's frame.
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
    time: float
    pilots: str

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
            interference lowered the noise floor. `time` is in seconds from the capture's start to the frame's middle.
        map: The `RangeVelocityMap` of the first frame that is not damaged.
        how: Says how the capture was read and what was assumed.
        skipped: The number of frames whose end was seen, but not their start.
        interrupted: Whether Ctrl-C ended the work. The frames are then those that had ended.
        detection_map: The map on which the first frame that is not damaged was searched, or None if there is none.
            It has `snr_db` as (rows, ranges), the `ranges`, and the rows' `dopplers` and `velocities`.
    """

    frames: list[Frame]
    map: RangeVelocityMap
    how: str
    skipped: int
    interrupted: bool
    detection_map: DetectionMap | None
    _map_detections: list[Detection]

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, index: Any) -> Any:
        return self.frames[index]

    def records(self) -> list[dict[str, Any]]:
        """The detections, as `pandas.DataFrame` takes them.

        Returns:
            For each detection, "frame" (counted from 0), "start", "carrier_offset", "range", "velocity", "snr_db",
            "range_uncertainty", "velocity_uncertainty", "doppler", "amplitude" as [real, imaginary], and its frame's
            "good" and "time". With an array it also has "azimuth", "elevation" and their uncertainties.
        """
        return [
            {"frame": number, "start": frame.start, "carrier_offset": frame.carrier_offset}
            | detection.record()
            | {"good": frame.good, "time": frame.time}
            for number, frame in enumerate(self.frames)
            for detection in frame.detections
        ]

    def plot(self, ax: "Axes | None" = None, *, max_range: float | None = None, static: bool = True) -> "Figure":
        """Draws `detection_map`, with its detections circled. With an array, a new figure has a plan view beside it.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.
            max_range: In metres.
            static: False leaves out the marks of the leakage and of the static clutter.

        Returns:
            The Matplotlib figure.
        """
        from .._plots.radar import Mark, detection_figure

        if self.detection_map is None:
            return self.map.plot(ax, max_range=max_range)
        far = None if max_range is None else _checks.positive("max_range", max_range)
        snr_db, ranges, dopplers, velocities = self.detection_map
        by_speed = not math.isnan(velocities[0])
        marks = [
            Mark(each.range, each.velocity if by_speed else each.doppler, each.azimuth)
            for each in self._map_detections
            if static or each.doppler != 0
        ]
        rows, label = (velocities, "velocity (m/s)") if by_speed else (dopplers, "Doppler shift (Hz)")
        return detection_figure(snr_db, ranges, rows, label, marks, ax, far)

    def _table(self) -> Table:
        # Moving targets come first, since clutter can fill the rows that are shown.
        records = sorted(self.records(), key=lambda record: (record["frame"], record["doppler"] == 0))
        columns = {"frame": "frame", "start": "start", "carrier_offset": "offset Hz", "range": "range m"}
        if all(map(math.isnan, self.map.velocities)):
            columns |= {"doppler": "Doppler Hz", "snr_db": "SNR dB", "range_uncertainty": "± m"}
        else:
            columns |= {"velocity": "velocity m/s", "snr_db": "SNR dB", "range_uncertainty": "± m"}
            columns["velocity_uncertainty"] = "± m/s"
        for angle in ("azimuth", "elevation"):
            if not all(math.isnan(record.get(angle, math.nan)) for record in records):
                columns |= {angle: f"{angle} °", f"{angle}_uncertainty": "± °"}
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
