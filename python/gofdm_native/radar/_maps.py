"""The range-velocity map of one frame, and the targets in it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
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

_FLAT_ROUGHNESS = math.pi / math.sqrt(3)  # the RMS bandwidth of flat noise, in radians for each resolution cell


@dataclass(frozen=True, order=True)
class Detection:
    """One detected target. Detections sort by range.

    Attributes:
        range: In metres.
        velocity: In metres per second. NaN if the carrier is not known, or if the frame cannot tell it from any other
            velocity of the zone.
        snr_db: Against the neighbouring range cells at its own velocity and azimuth, after any rejection.
        range_uncertainty: One standard deviation, from the noise around the target.
        velocity_uncertainty: The same.
        azimuth: In degrees clockwise from the array's normal. NaN with one antenna.
        azimuth_uncertainty: One standard deviation.
        doppler: The shift in hertz, which is negative for a target that recedes.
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

    def record(self) -> dict[str, Any]:
        """The attributes as a dictionary. The azimuth is left out if it was not measured."""
        fields = asdict(self)
        if math.isnan(self.azimuth):
            del fields["azimuth"], fields["azimuth_uncertainty"]
        return fields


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
    group, factor = check_group("group", group, scenario), hertz_per_velocity(carrier_of(scenario, carrier_frequency))
    rows = np.unique(dopplers(scenario) / row_unit(factor))
    rows = rows if velocities is None else checked_velocities(velocities, factor)
    sent = timed_transmission(design, group, undoes_shift(design, undo_shift), window)
    image = _core.Image(sent, np.abs(rows * row_unit(factor)).max(), values[:length])
    return form_map(image, of_groups(scenario, [group]), factor, rows)


def timed_transmission(design: Design, group: int, undo: bool, window: ArrayLike | None = None) -> _core.Transmission:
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
        native(of_groups(s, [group])), design.grid[group], weights, 0, undo, s.links is not None, taps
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


def _unchanged_source(image: RangeVelocityMap) -> Source | None:
    """The map's source, or None if a user has changed the map's values."""
    source = image._source
    return source if source is not None and np.array_equal(image.values, source.values) else None


def _moving_values(image: RangeVelocityMap) -> NDArray[np.complex128]:
    """The map's values without the static clutter."""
    if not np.any(image.values):
        return image.values
    if (source := _unchanged_source(image)) is None:
        raise ValueError("static=False needs a map whose values are as the receiver gave them")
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
            azimuth=each.azimuth,
            azimuth_uncertainty=each.azimuth_error,
            doppler=each.shift + 0.0,
        )
        for each in found
    ]


def _cfar_peaks(image: RangeVelocityMap, settings: _core.CfarSettings) -> list[Detection]:
    """CFAR detection alone. It is for a map that a user has changed, whose sidelobes cannot be subtracted."""
    powers, step = np.abs(_checks.finite_array("the map's values", image.values)) ** 2, np.diff(image.ranges[:2])[0]
    if powers.shape != (len(image.velocities), len(image.ranges)):
        raise ValueError(f"the map's values have the shape {powers.shape}, which is not (velocities, ranges)")
    (count, width), cell = powers.shape, image.range_cell / step
    rows, columns = _core.Axis(count, count, count, 0), _core.Axis(width, cell, cell, _FLAT_ROUGHNESS / cell)
    if (source := image._source) is not None:
        between = np.ptp(image.velocities) / (count - 1) if count > 1 else 1.0
        between *= abs(source.hertz_per_velocity)
        between = np.ptp(source.shifts) / max(count - 1, 1) or 1.0 if math.isnan(between) else between
        rows, columns = source.image.axes(count, between, width)
        columns.cyclic = width == source.scenario.fft_size
    return [
        Detection(
            float(image.ranges[0] + column * step),
            float(np.interp(row, np.arange(count), image.velocities)),
            10 * math.log10(ratio),
        )
        for row, column, ratio in _core.map_peaks(powers / max(powers.max(), 1e-300), rows, columns, settings)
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
    strong one is. Static clutter does not hide moving targets.

    Args:
        image: What `range_velocity_map` returned.
        false_alarm_rate: The chance that noise alone gives a detection in one resolution cell.
        training_cells: Range cells on each side that estimate the noise.
        guard_cells: Range cells that are skipped between the tested cell and the training cells.

    Returns:
        The strongest first. Each has `range` in metres, `velocity` in metres per second and `snr_db`, and one
        standard deviation in `range_uncertainty` and `velocity_uncertainty`. The velocity is NaN if the frame is too
        short to measure it.

    Raises:
        ValueError: If an argument is out of range, or the map has too few range cells.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> samples = radar.simulate(design, radar.Scene(targets=[radar.Target(range=60, snr_db=50)]))
        >>> [round(found.range) for found in radar.detect(radar.range_velocity_map(samples, design, 28e9))]
        [60]
    """
    if not isinstance(image, RangeVelocityMap):
        raise TypeError(f"image must be the result of range_velocity_map, not {_checks.brief(image)}")
    settings = cfar_settings(false_alarm_rate, training_cells, guard_cells)
    if (source := _unchanged_source(image)) is None:
        return _cfar_peaks(image, settings)
    if image.values.shape != (len(image.velocities), len(image.ranges)):
        raise ValueError(f"the map's values have the shape {image.values.shape}, which is not (velocities, ranges)")
    shifts, zone = source.shifts, _core.scenario_bounds(native(source.scenario))
    found = source.image.detect(_core.Bounds(0, zone.furthest, shifts.min(), shifts.max()), settings)
    if len(found) >= _core.most_targets:
        _checks.warn(f"the map has more than {_core.most_targets} detections, and only the strongest are listed")
    ranges = np.arange(len(image.ranges), dtype=np.float64) * metres_per_sample(source.scenario)
    return [
        replace(
            each,
            range=_on_axis(each.range, ranges, image.ranges),
            velocity=_on_axis(each.velocity, source.velocities, image.velocities),
        )
        for each in in_metres(found, source.scenario, source.hertz_per_velocity)
    ]
