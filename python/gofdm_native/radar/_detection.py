"""The core's detections in metres and metres per second."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._scenario.geometry import metres_per_sample
from .._scenario.scenario import Scenario, native
from ._maps import RangeVelocityMap, untouched_source
from ._records import MoreAttributes

_FLAT_ROUGHNESS = math.pi / math.sqrt(3)  # of noise with a flat spectrum, in radians for each resolution cell


class _Place(NamedTuple):
    range: float
    velocity: float
    snr_db: float


class Detection(MoreAttributes, _Place):
    """One target. It unpacks as its first three attributes.

    Attributes:
        range: In metres.
        velocity: In metres per second. NaN if the carrier is not known, or if the frame cannot tell it from any other
            velocity of the zone.
        snr_db: Against the neighbouring cells, at its own velocity and azimuth and behind any rejection.
        range_uncertainty: One standard deviation, from the noise around the target.
        velocity_uncertainty: The same.
        azimuth: In degrees clockwise from the array's normal. NaN with one antenna.
        azimuth_uncertainty: One standard deviation.
        doppler: The shift in hertz, which is negative for a target that recedes.
    """

    range_uncertainty = velocity_uncertainty = azimuth = azimuth_uncertainty = doppler = math.nan

    def record(self) -> dict[str, Any]:
        errors = {"range_uncertainty": self.range_uncertainty, "velocity_uncertainty": self.velocity_uncertainty}
        direction = {"azimuth": self.azimuth, "azimuth_uncertainty": self.azimuth_uncertainty}
        return self._asdict() | errors | ({} if math.isnan(self.azimuth) else direction) | {"doppler": self.doppler}


def cfar_settings(false_alarm_rate: float, training_cells: int = 12, guard_cells: int = 2) -> _core.CfarSettings:
    if not 0 < (rate := _checks.number("false_alarm_rate", false_alarm_rate)) < 1:
        raise ValueError(f"false_alarm_rate must be between 0 and 1, not {rate}")
    return _core.CfarSettings(
        rate, _checks.integer("training_cells", training_cells, 1), _checks.integer("guard_cells", guard_cells, 0)
    )


def in_metres(found: Iterable[_core.Detection], scenario: Scenario, factor: float) -> list[Detection]:
    """`factor` is in hertz for each metre per second, and NaN if the carrier is not known."""
    step, listed = metres_per_sample(scenario), []
    for each in found:
        each_one = Detection(each.delay * step, each.shift / factor + 0.0, 10 * math.log10(max(each.snr, 1e-30)))
        each_one.range_uncertainty = each.delay_error * step
        each_one.velocity_uncertainty = each.shift_error / abs(factor)
        each_one.azimuth, each_one.azimuth_uncertainty = each.azimuth, each.azimuth_error
        each_one.doppler = each.shift + 0.0
        listed.append(each_one)
    return listed


def _peaks_alone(image: RangeVelocityMap, settings: _core.CfarSettings) -> list[Detection]:
    """For values that a user has changed, whose sidelobes are unknown."""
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
    """A place on the axis that the map was formed on, moved as a user has moved that axis."""
    return value + float(np.interp(value, formed_on, np.asarray(axis) - formed_on))


def find_targets(image: RangeVelocityMap, settings: _core.CfarSettings) -> list[Detection]:
    """The strongest first, within the scenario's ranges and the map's velocities."""
    if (source := untouched_source(image)) is None:
        return _peaks_alone(image, settings)
    if image.values.shape != (len(image.velocities), len(image.ranges)):
        raise ValueError(f"the map's values have the shape {image.values.shape}, which is not (velocities, ranges)")
    shifts, zone = source.shifts, _core.scenario_bounds(native(source.scenario))
    found = source.image.detect(_core.Bounds(0, zone.furthest, shifts.min(), shifts.max()), settings)
    if len(found) >= _core.most_targets:
        _checks.warn(f"the map has more than {_core.most_targets} detections, and only the strongest are listed")
    ranges = np.arange(len(image.ranges), dtype=np.float64) * metres_per_sample(source.scenario)
    return [
        each._replace(
            range=_on_axis(each.range, ranges, image.ranges),
            velocity=_on_axis(each.velocity, source.velocities, image.velocities),
        )
        for each in in_metres(found, source.scenario, source.hertz_per_velocity)
    ]


def detect(
    image: RangeVelocityMap, false_alarm_rate: float = 1e-6, *, training_cells: int = 12, guard_cells: int = 2
) -> list[Detection]:
    """The targets in a map, one detection for each.

    A peak must pass an ordered-statistic CFAR test along range, within the scenario's zone. Each target that is found
    is fitted and subtracted with all its sidelobes, so a sidelobe is not reported and a weak target beside a strong one
    is. What does not move does not hide what does.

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
    return find_targets(image, cfar_settings(false_alarm_rate, training_cells, guard_cells))
