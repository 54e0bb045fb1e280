"""A frame's range-velocity map in metres and metres per second."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._engine.scenario import Scenario
from .units import metres_per_sample, range_cell


class Source(NamedTuple):
    """What a map was formed from."""

    image: "_core.Image | _core.CapturedImage"
    scenario: Scenario  # of the one group
    hertz_per_velocity: float
    fingerprint: complex  # shows whether a user has changed the map's values since


@dataclass(frozen=True, eq=False)
class Map:
    """The fields of `radar.RangeVelocityMap`, which describes them."""

    values: NDArray[np.complex128]
    ranges: NDArray[np.float64]
    velocities: NDArray[np.float64]
    range_cell: float
    _source: Source | None = field(default=None, repr=False)


def checked_velocities(velocities: ArrayLike) -> NDArray[np.float64]:
    listed = _checks.finite_array("velocities", velocities)
    if listed.ndim != 1 or listed.size == 0 or listed.dtype.kind == "c" or np.any(np.diff(listed) <= 0):
        raise ValueError(f"velocities must be a rising list of metres per second, not {_checks.brief(velocities)}")
    return np.asarray(listed, np.float64)


def formed(
    image: "_core.Image | _core.CapturedImage | None",
    scenario: Scenario,
    factor: float,
    velocities: NDArray[np.float64],
) -> Map:
    """`factor` is in hertz for each metre per second. Without an image the map is empty."""
    _core.require_memory(80.0 * len(velocities) * scenario.fft_size, "the range-velocity map")
    ranges = np.arange(scenario.fft_size, dtype=np.float64) * metres_per_sample(scenario)
    if image is None:
        return Map(np.zeros((len(velocities), len(ranges)), np.complex128), ranges, velocities, range_cell(scenario))
    values = image.map((velocities * factor).tolist(), False)
    return Map(values, ranges, velocities, range_cell(scenario), Source(image, scenario, factor, values.sum()))


def untouched_source(image: Map) -> Source | None:
    source = image._source
    whole = source is not None and np.shape(image.values) == (len(image.velocities), source.scenario.fft_size)
    return source if source is not None and whole and image.values.sum() == source.fingerprint else None


def moving_values(image: Map) -> NDArray[np.complex128]:
    """The map's values without what does not move."""
    if not np.any(image.values):
        return image.values
    if (source := untouched_source(image)) is None:
        raise ValueError("static=False needs a map whose values are as the receiver gave them")
    return source.image.map((image.velocities * source.hertz_per_velocity).tolist(), True)
