"""The range-velocity map of one frame, and the targets in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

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
)
from .._scenario.patterns import of_groups
from .._scenario.scenario import Scenario, carrier_of, native
from ._sending import timed_transmission

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
        ranges: In metres, one for each sample of delay. They repeat beyond the last.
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
        detections: Sequence[Sequence[float]] = (),
        max_range: float | None = None,
        static: bool = True,
    ) -> "Figure":
        """Draws the power in dB below the strongest cell.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure is made.
            detections: What `detect` returned, to be ringed.
            max_range: In metres. By default the scenario's `max_delay` or its prefix, and any detection beyond.
            static: False leaves out what does not move, such as the leakage and clutter.

        Returns:
            The Matplotlib figure.
        """
        from .._plots.maps import Picture, map_figure

        far = None if max_range is None else _checks.positive("max_range", max_range)
        values = self.values if static else _moving_values(self)
        rows, label = self.velocities, "velocity (m/s)"
        if np.isnan(rows).all():
            rows, label = np.nan_to_num(self.dopplers), "Doppler shift (Hz)"
            detections = [(each[0], getattr(each, "doppler", 0)) for each in detections]
        picture = Picture(values, self.ranges, rows, label, self.range_cell, _zone_metres(self))
        return map_figure(picture, ax, detections, far, static)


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

    With R the received pilots, the plain map's cell at the delay τ and the Doppler shift f is
    Σk Σi w[k,i]·R[k,i]·conj(X[k,i])·exp(j2π·(bin[k,i]·τ/N − f·t[k])) / ‖w·X‖. For a real capture, use `receive`.

    Args:
        samples: Complex samples at N·Δf a second, from the moment that the first prefix leaves, with the band where the
            scenario has it and each symbol at its own time, as the framing "timed" has them. Any more are not used.
        design: What was sent.
        carrier_frequency: In hertz. By default the design's. With none, the velocities are NaN.
        group: The group that was sent, counted from 0, or its station's name.
        velocities: In metres per second, rising. By default, those of the scenario's Doppler bins.
        window: M weights on the subcarriers, in place of the scenario's `range_window`.
        undo_shift: True undoes each row's shift within the symbols too, as the levels without links assume. By default
            that is done only for a design without links whose levels the plain map would spoil.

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
    return formed(image, of_groups(scenario, [group]), factor, rows)


def row_unit(factor: float) -> float:
    """In hertz. A map's rows are velocities, or Doppler shifts if the carrier is not known."""
    return 1.0 if math.isnan(factor) else factor


def checked_velocities(velocities: ArrayLike, factor: float) -> NDArray[np.float64]:
    if math.isnan(factor):
        raise ValueError("`velocities` needs a `carrier_frequency`, which the design does not know")
    listed = _checks.finite_array("velocities", velocities)
    if listed.ndim != 1 or listed.size == 0 or listed.dtype.kind == "c" or np.any(np.diff(listed) <= 0):
        raise ValueError(f"velocities must be a rising list of metres per second, not {_checks.brief(velocities)}")
    return np.asarray(listed, np.float64)


def formed(
    image: "_core.Image | _core.CapturedImage | None",
    scenario: Scenario,
    factor: float,
    rows: NDArray[np.float64],
) -> RangeVelocityMap:
    """`factor` is in hertz for each metre per second. Without an image the map is empty."""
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


def untouched_source(image: RangeVelocityMap) -> Source | None:
    """None if a user has changed the map's values."""
    source = image._source
    return source if source is not None and np.array_equal(image.values, source.values) else None


def _moving_values(image: RangeVelocityMap) -> NDArray[np.complex128]:
    """The map's values without what does not move."""
    if not np.any(image.values):
        return image.values
    if (source := untouched_source(image)) is None:
        raise ValueError("static=False needs a map whose values are as the receiver gave them")
    return source.image.map(source.shifts.tolist(), True)


def _zone_metres(image: RangeVelocityMap) -> float:
    if image._source is None:
        return float(image.ranges[-1])
    s = image._source.scenario
    return float(
        image.ranges[min(last_delay(s) if limits_delay(s) else s.cyclic_prefix or s.fft_size, len(image.ranges) - 1)]
    )
