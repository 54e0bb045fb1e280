"""Ordered-statistic CFAR along range, which a strong neighbour does not blind as it does a mean."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from ._receiver import RangeVelocityMap


class Detection(NamedTuple):
    range: float  # metres
    velocity: float  # metres per second
    snr_db: float  # against the neighbouring cells


class Cfar:
    """Compares a cell with the third quartile of training cells, which lie one range cell apart to be independent."""

    def __init__(self, image: RangeVelocityMap, training_cells: int = 12, guard_cells: int = 2) -> None:
        self.power = image.values.real**2 + image.values.imag**2
        size = len(image.ranges)
        step = image.range_cell / (image.ranges[1] if size > 1 else np.inf)
        fitting = int((size / step - 1) // 2) - guard_cells if step else 0
        if fitting < 1:
            raise ValueError(f"the map has too few range cells for guard_cells={guard_cells} and any training cells")
        side = np.rint(step * (guard_cells + 1 + np.arange(min(training_cells, fitting)))).astype(int)
        self._offsets = np.concatenate([-side, side])
        self._rank = max(3 * len(self._offsets) // 4, 1)

    def _depths(self) -> NDArray[np.int64]:
        return len(self._offsets) - np.arange(self._rank)

    def ratios(self, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> NDArray[np.float64]:
        """The power of some cells over the estimate of the noise around them."""
        training = self.power[rows[:, None], (columns[:, None] + self._offsets) % self.power.shape[1]]
        level = np.partition(training, self._rank - 1, axis=1)[:, self._rank - 1] / np.sum(1 / self._depths())
        return np.asarray(self.power[rows, columns] / np.maximum(level, 1e-24 * self.power.max() + 1e-300))

    def threshold(self, false_alarm_rate: float) -> float:
        """The ratio that noise alone passes that often: the rate is Π d/(d + t) over d = n, n − 1, … (Rohling)."""
        depths, low, high = self._depths(), -50.0, 750.0
        for _ in range(60):
            middle = (low + high) / 2
            if -np.logaddexp(0, middle - np.log(depths)).sum() > np.log(false_alarm_rate):
                low = middle
            else:
                high = middle
        return float(np.exp(low) * np.sum(1 / depths))

    def peaks(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The rows and columns of the cells that are above all their neighbours."""
        power = self.power
        rows, columns = np.nonzero((power > np.roll(power, 1, axis=1)) & (power >= np.roll(power, -1, axis=1)))
        padded = np.pad(power, ((1, 1), (0, 0)))
        around = (columns[:, None] + [-1, 0, 1]) % power.shape[1]
        own = power[rows, columns]
        keep = (own > padded[rows[:, None], around].max(axis=1)) & (
            own >= padded[rows[:, None] + 2, around].max(axis=1)
        )
        return rows[keep], columns[keep]


def _vertex(places: NDArray[np.float64], powers: NDArray[np.float64], fallback: float) -> float:
    """The top of the parabola through three amplitudes, kept between the outer two."""
    if len(places) < 3:
        return fallback
    curvature, slope, _ = np.polyfit(places - places[1], np.sqrt(powers / powers.max()), 2)
    return float(np.clip(places[1] - slope / (2 * curvature), places[0], places[2])) if curvature < 0 else fallback


def detect(
    image: RangeVelocityMap, false_alarm_rate: float = 1e-6, *, training_cells: int = 12, guard_cells: int = 2
) -> list[Detection]:
    """The peaks of a map that pass a CFAR test, the strongest first, each interpolated between the cells.

    Args:
        false_alarm_rate: The chance that noise alone passes in one cell.
        training_cells: Range cells on each side that estimate the noise, after `guard_cells` that are skipped.
    """
    if not isinstance(image, RangeVelocityMap):
        raise TypeError(f"image must be the result of range_velocity_map, not {_checks.brief(image)}")
    if not 0 < _checks.number("false_alarm_rate", false_alarm_rate) < 1:
        raise ValueError(f"false_alarm_rate must be between 0 and 1, not {false_alarm_rate}")
    cfar = Cfar(
        image, _checks.integer("training_cells", training_cells, 1), _checks.integer("guard_cells", guard_cells, 0)
    )
    rows, columns = cfar.peaks()
    ratios, threshold, found = cfar.ratios(rows, columns), cfar.threshold(false_alarm_rate), []
    for i in np.argsort(-cfar.power[rows, columns]):
        if ratios[i] > threshold:
            row, across = rows[i], columns[i] + np.array([-1, 0, 1])
            first = max(min(row - 1, len(image.velocities) - 3), 0)
            along = slice(first, first + 3)
            metres = _vertex(
                across * image.ranges[1], cfar.power[row, across % len(image.ranges)], image.ranges[columns[i]]
            )
            velocity = _vertex(image.velocities[along], cfar.power[along, columns[i]], image.velocities[row])
            found.append(Detection(float(metres), float(velocity), float(10 * np.log10(ratios[i]))))
    return found
