"""The range-velocity map of one frame, and the targets in it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._design.analysis import undoes_shift
from .._design.design import Design
from .._scenario.geometry import (
    check_group,
    dopplers,
    hertz_per_velocity,
    last_delay,
    limits_delay,
    metres_per_sample,
    range_cell,
    window_weights,
)
from .._scenario.patterns import of_groups
from .._scenario.scenario import Scenario, carrier_of, native

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SAME_VALUES = 1e-6  # two maps are equal if their relative difference is below this, as after single precision
_ANGLES = ("azimuth", "azimuth_uncertainty", "elevation", "elevation_uncertainty")


@dataclass(frozen=True, order=True)
class Detection:
    """One detected target. Detections sort by range.

    Attributes:
        range: In metres, in the middle of the frame.
        velocity: In metres per second. NaN if the carrier is not known, or if the frame cannot tell it from any other
            velocity of the zone.
        snr_db: Against the neighbouring range cells at its own velocity and azimuth, after any rejection.
        range_uncertainty: One standard deviation, from the noise around the target.
        velocity_uncertainty: The same.
        azimuth: In degrees clockwise from the array's normal. One row of antennas measures the angle whose sine is
            sin(azimuth)·cos(elevation). NaN with one antenna, or if the echo does not fit the array's geometry.
        azimuth_uncertainty: One standard deviation.
        doppler: The shift in hertz, which is negative for a target that recedes.
        elevation: In degrees above the array's normal. NaN with one row of antennas, or if the echo does not fit.
        elevation_uncertainty: One standard deviation.
        amplitude: The echo's complex gain: a received pilot over the design's, at the centre of the band and in the
            middle of the frame. With an array it is that at the first antenna.
    """

    range: float
    velocity: float
    snr_db: float
    # These are often NaN, which would make two copies of one detection unequal.
    range_uncertainty: float = field(default=math.nan, compare=False)
    velocity_uncertainty: float = field(default=math.nan, compare=False)
    azimuth: float = field(default=math.nan, compare=False)
    azimuth_uncertainty: float = field(default=math.nan, compare=False)
    doppler: float = field(default=math.nan, compare=False)
    elevation: float = field(default=math.nan, compare=False)
    elevation_uncertainty: float = field(default=math.nan, compare=False)
    amplitude: complex = field(default=complex(math.nan), compare=False)
    _gains: Sequence[complex] = field(default=(), compare=False, repr=False)  # at an array's channels, at any scale

    def record(self) -> dict[str, Any]:
        """The attributes as a dictionary, with the amplitude as [real, imaginary]. Only an array's has the angles."""
        left_out = ("_gains", *(() if self._gains else _ANGLES))
        fields = {name: value for name, value in vars(self).items() if name not in left_out}
        return fields | {"amplitude": [self.amplitude.real, self.amplitude.imag]}


class DetectionMap(NamedTuple):
    """The map on which a frame's moving targets were detected, after the clutter and the interference were suppressed.

    With an array, each cell shows its strongest beam. Each detection is drawn as its main lobe, without sidelobes.

    Attributes:
        snr_db: The power over the noise floor, as (rows, ranges).
        ranges: In metres.
        dopplers: The rising Doppler shifts of the rows, in hertz.
        velocities: The same in metres per second; NaN if the carrier is not known.
    """

    snr_db: NDArray[np.float32]
    ranges: NDArray[np.float64]
    dopplers: NDArray[np.float64]
    velocities: NDArray[np.float64]


def detection_map(found: _core.SnrMap, scenario: Scenario, factor: float) -> DetectionMap:
    """Converts a native map. `factor` is the Doppler shift of 1 m/s, or NaN if the carrier is not known."""
    rows, columns = (np.arange(count, dtype=np.float64) for count in found.db.shape)
    shifts, delays = found.first_shift + found.shift_step * rows, found.first_delay + found.delay_step * columns
    return DetectionMap(found.db, delays * metres_per_sample(scenario), shifts, shifts / factor)


class Source(NamedTuple):
    """What a map was formed from, and its values and axes before any user changed them."""

    image: "_core.Image | _core.CapturedImage"
    scenario: Scenario  # of the one group
    hertz_per_velocity: float  # NaN if the carrier is not known
    values: NDArray[np.complex128]
    velocities: NDArray[np.float64]
    shifts: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class RangeVelocityMap:
    """The matched filter's output. Noise of unit power per sample gives cells of unit power.

    Attributes:
        values: Complex, as (velocities, ranges).
        ranges: In metres, one for each sample of delay. Longer ranges wrap around.
        velocities: In metres per second, rising; positive for a target that recedes. They are NaN if the carrier is not
            known, and the rows are then at the rising `dopplers`.
        range_cell: The resolution in metres.
    """

    values: NDArray[np.complex128]
    ranges: NDArray[np.float64]
    velocities: NDArray[np.float64]
    range_cell: float
    _source: Source | None = field(default=None, repr=False)

    @property
    def dopplers(self) -> NDArray[np.float64]:
        """The Doppler shift of each row, in hertz."""
        return self.velocities * np.nan if self._source is None else self._source.shifts

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        detections: Sequence[Detection] = (),
        max_range: float | None = None,
        static: bool = True,
    ) -> "Figure":
        """Draws the power in dB below the strongest cell.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.
            detections: What `detect` returned, to be circled.
            max_range: In metres. By default the scenario's `max_delay` or its prefix, and any detection beyond.
            static: False leaves out the leakage and the static clutter.

        Returns:
            The Matplotlib figure.
        """
        from .._plots.radar import MapData, map_figure

        far = None if max_range is None else _checks.positive("max_range", max_range)
        values = self.values if static else _moving_values(self)
        rows, label = self.velocities, "velocity (m/s)"
        marks = [(each.range, each.velocity) for each in detections]
        if np.isnan(rows).all():
            rows, label = np.nan_to_num(self.dopplers), "Doppler shift (Hz)"
            marks = [(each.range, each.doppler) for each in detections]
        picture = MapData(values, self.ranges, rows, label, self.range_cell, _zone_metres(self))
        return map_figure(picture, ax, marks, far, static)


def range_velocity_map(
    samples: ArrayLike,
    design: Design,
    carrier_frequency: float | None = None,
    *,
    group: int | str = 0,
    velocities: ArrayLike | None = None,
    window: ArrayLike | None = None,
    undo_shift: bool | None = None,
) -> RangeVelocityMap:
    """The matched filter for one frame, through the scenario's windows if it has any.

    With R the received pilots, the map is the two-dimensional periodogram. Its cell at the delay τ and the Doppler
    shift f is Σk Σi w[k,i]·R[k,i]·conj(X[k,i])·exp(j2π·(bin[k,i]·τ/N − f·t[k])) / ‖w·X‖. If the design has a
    `filter`, that takes the place of X. For a real capture, use `receive`.

    Args:
        samples: Complex samples at N·Δf a second, from the moment that the first prefix is transmitted. The band is
            where the scenario has it, and each symbol at its own time, as in the framing "timed". Samples after the
            frame are not used.
        design: What was sent.
        carrier_frequency: In hertz. By default the design's. With none, the velocities are NaN.
        group: The group that was sent, counted from 0, or its station's name.
        velocities: In metres per second, rising. By default, those of the scenario's Doppler bins.
        window: M weights on the subcarriers, in place of the scenario's `range_window`.
        undo_shift: True also undoes each row's Doppler shift within the symbols, as the levels without links assume.
            By default that is done only for a design without links whose levels would otherwise rise.

    Returns:
        A `RangeVelocityMap`.

    Raises:
        ValueError: If there are too few samples, a value is not finite or the group does not exist.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> samples = radar.simulate(design, radar.Scene(targets=[radar.Target(range=60)]))
        >>> radar.range_velocity_map(samples, design, 28e9).values.shape
        (9, 2048)
    """
    scenario = _checks.instance("design", design, Design).scenario
    values = _checks.finite_array("samples", samples)
    length = _core.frame_extent(native(scenario))
    if values.ndim != 1 or values.size < length:
        raise ValueError(f"samples has shape {values.shape}, but one frame is a row of {length} samples")
    group, carrier = check_group("group", group, scenario), carrier_of(scenario, carrier_frequency)
    factor = hertz_per_velocity(carrier)
    rows = np.unique(dopplers(scenario) / row_unit(factor))
    rows = rows if velocities is None else checked_velocities(velocities, factor)
    sent = timed_transmission(design, group, undoes_shift(design, undo_shift), window, carrier)
    image = _core.Image(sent, np.abs(rows * row_unit(factor)).max(), values[:length])
    return form_map(image, of_groups(scenario, [group]), factor, rows)


def timed_transmission(
    design: Design, group: int, undo: bool, window: ArrayLike | None = None, carrier: float | None = None
) -> _core.Transmission:
    """One group for the native receiver, with each symbol at its own time. `window` replaces the range window."""
    s = design.scenario
    weights: NDArray[np.float64] = np.zeros(0)
    if window is not None:
        if design.filter is not None:
            raise ValueError(
                "window does not apply to a design with a filter, which was made for the scenario's windows"
            )
        taper = _checks.finite_array("window", window)
        if taper.shape != (s.subcarriers,) or not taper.any() or np.iscomplexobj(taper):
            raise ValueError(f"window needs {s.subcarriers} real values, one per subcarrier and not all zero")
        weights = np.outer(window_weights(s).get("doppler_window", np.ones(s.symbols)), taper / np.abs(taper).max())
    taps = np.zeros(0) if design.filter is None else design.filter[group]
    return _core.Transmission(
        native(of_groups(s, [group])), design.grid[group], weights, 0, undo, s.links is not None, taps, carrier or 0
    )


def row_unit(factor: float) -> float:
    """The Doppler shift of one unit of a map's rows, which are in m/s, or in hertz if the carrier is not known."""
    return 1.0 if math.isnan(factor) else factor


def checked_velocities(velocities: ArrayLike, factor: float) -> NDArray[np.float64]:
    if math.isnan(factor):
        raise ValueError("`velocities` needs a `carrier_frequency`, which the design does not know")
    listed = _checks.finite_array("velocities", velocities)
    if listed.ndim != 1 or listed.size == 0 or listed.dtype.kind == "c" or np.any(np.diff(listed) <= 0):
        raise ValueError(f"velocities must be a rising list of metres per second, not {_checks.brief(velocities)}")
    return np.asarray(listed, np.float64)


def form_map(
    image: "_core.Image | _core.CapturedImage | None",
    scenario: Scenario,
    factor: float,
    rows: NDArray[np.float64],
) -> RangeVelocityMap:
    """The map of a frame's matched-filter outputs, or a map of zeros if there is no `image`.

    `factor` is the Doppler shift of 1 m/s, and `rows` are velocities. If the carrier is not known, `factor` is NaN and
    `rows` are in hertz.
    """
    shifts, velocities = rows * row_unit(factor), rows * np.nan if math.isnan(factor) else rows
    _core.require_memory(80.0 * len(velocities) * scenario.fft_size, "the range-velocity map")
    ranges = np.arange(scenario.fft_size, dtype=np.float64) * metres_per_sample(scenario)
    if image is None:
        return RangeVelocityMap(
            np.zeros((len(velocities), len(ranges)), np.complex128), ranges, velocities, range_cell(scenario)
        )
    values = image.map(shifts.tolist(), False)
    return RangeVelocityMap(
        values,
        ranges,
        velocities,
        range_cell(scenario),
        Source(image, scenario, factor, values.copy(), velocities.copy(), shifts),
    )


def _source_and_gain(image: RangeVelocityMap, user: str) -> tuple[Source, complex]:
    """The map's source, and the factor by which a user has scaled its values. Any other change is refused."""
    source, values = image._source, _checks.finite_array("the map's values", image.values)
    if source is not None and values.shape == source.values.shape == (len(image.velocities), len(image.ranges)):
        top = np.unravel_index(np.abs(source.values).argmax(), values.shape)
        gain = complex(values[top] / source.values[top]) if source.values[top] else 1
        if gain and np.abs(values / gain - source.values).max() <= _SAME_VALUES * abs(source.values[top]):
            return source, gain
    raise ValueError(
        f"{user} works on the pilots that a map was formed from, so the map's values may be scaled, but not changed "
        "otherwise. Make the change on the samples, and form the map again"
    )


def _moving_values(image: RangeVelocityMap) -> NDArray[np.complex128]:
    """The map's values without the static clutter."""
    if not np.any(image.values):
        return image.values
    source, _ = _source_and_gain(image, "static=False")
    return source.image.map(source.shifts.tolist(), True)


def _zone_metres(image: RangeVelocityMap) -> float:
    if image._source is None:
        return float(image.ranges[-1])
    s = image._source.scenario
    return float(
        image.ranges[min(last_delay(s) if limits_delay(s) else s.cyclic_prefix or s.fft_size, len(image.ranges) - 1)]
    )


def cfar_settings(false_alarm_rate: float, training_cells: int = 12, guard_cells: int = 2) -> _core.CfarSettings:
    if not 0 < (rate := _checks.number("false_alarm_rate", false_alarm_rate)) < 1:
        raise ValueError(f"false_alarm_rate must be between 0 and 1, not {rate}")
    return _core.CfarSettings(
        rate, _checks.integer("training_cells", training_cells, 1), _checks.integer("guard_cells", guard_cells, 0)
    )


def in_metres(found: Iterable[_core.Detection], scenario: Scenario, factor: float) -> list[Detection]:
    """Converts native detections. `factor` is the Doppler shift of 1 m/s, or NaN if the carrier is not known."""
    step = metres_per_sample(scenario)
    return [
        Detection(
            range=each.delay * step,
            velocity=each.shift / factor + 0.0,  # adding zero turns −0.0 into 0.0
            snr_db=10 * math.log10(max(each.snr, 1e-30)),
            range_uncertainty=each.delay_error * step,
            velocity_uncertainty=each.shift_error / abs(factor),
            doppler=each.shift + 0.0,
            amplitude=each.amplitude,
            _gains=tuple(each.gains) if len(each.gains) > 1 else (),
            **dict[str, Any](zip(_ANGLES, each.angles, strict=True)),
        )
        for each in found
    ]


def _on_axis(value: float, formed_on: NDArray[np.float64], axis: NDArray[np.float64]) -> float:
    """Moves a value from the axis that the map was formed on to the axis as a user has changed it."""
    return value + float(np.interp(value, formed_on, np.asarray(axis) - formed_on))


def detect(
    image: RangeVelocityMap, false_alarm_rate: float = 1e-6, *, training_cells: int = 12, guard_cells: int = 2
) -> list[Detection]:
    """The targets in a map, one detection for each.

    A peak must pass an ordered-statistic CFAR test along range, within the scenario's zone. Each target that is found
    is fitted and subtracted with all its sidelobes (CLEAN), so sidelobes are not reported, and a weak target beside a
    strong one is. Static clutter does not hide moving targets. This is the detector of `receive`, so it also rejects
    the interference that it finds across the pulses.

    Args:
        image: What `range_velocity_map` returned. Its values may have been scaled, and its axes moved.
        false_alarm_rate: The chance that noise alone gives a detection in one resolution cell.
        training_cells: Range cells on each side that estimate the noise.
        guard_cells: Range cells that are skipped between the tested cell and the training cells.

    Returns:
        The strongest first. Each has `range` in metres, `velocity` in metres per second and `snr_db`, and one
        standard deviation in `range_uncertainty` and `velocity_uncertainty`. The velocity is NaN if the frame is too
        short to measure it.

    Raises:
        ValueError: If an argument is out of range, the map has too few range cells, or its values were changed.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> samples = radar.simulate(design, radar.Scene(targets=[radar.Target(range=60, snr_db=50)]))
        >>> [round(found.range) for found in radar.detect(radar.range_velocity_map(samples, design, 28e9))]
        [60]
    """
    if not isinstance(image, RangeVelocityMap):
        raise TypeError(f"image must be the result of range_velocity_map, not {_checks.brief(image)}")
    settings = cfar_settings(false_alarm_rate, training_cells, guard_cells)
    if not np.any(image.values):
        return []
    source, gain = _source_and_gain(image, "detect")
    shifts, zone = source.shifts, _core.scenario_bounds(native(source.scenario))
    found = source.image.detect(_core.Bounds(0, zone.furthest, shifts.min(), shifts.max()), settings)
    if len(found) >= _core.most_targets:
        _checks.warn(f"the map has more than {_core.most_targets} detections, and only the strongest are listed")
    ranges = np.arange(len(image.ranges), dtype=np.float64) * metres_per_sample(source.scenario)
    return [
        replace(
            each,
            amplitude=each.amplitude * gain,
            range=_on_axis(each.range, ranges, image.ranges),
            velocity=_on_axis(each.velocity, source.velocities, image.velocities),
        )
        for each in in_metres(found, source.scenario, source.hertz_per_velocity)
    ]
