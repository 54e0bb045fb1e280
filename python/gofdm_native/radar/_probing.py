"""The SNR that the receiver reports for a target, measured on simulated captures.

The link budget assumes a flat noise floor that the target does not change. Neither holds when the pulses differ, or for
a strong target, whose own phase noise and inter-symbol interference raise the floor and are partly rejected with it.
So test targets, called probes, are simulated and received, and the differences from the budget correct it.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .._design.design import Design
from .._scenario.geometry import SPEED_OF_LIGHT, metres_per_sample, range_cell
from .._scenario.patterns import at_lowest_rate
from .._scenario.scenario import native
from ._budget import Budget
from ._radio import LOUDEST_DB
from ._receive import receive
from ._scene import Simulator

# The simulated samples for each range cell. A test bed's radio has about as many, and little of the amplifier's
# spectral regrowth then aliases into the band.
_SAMPLES_PER_CELL = 1.75
# A weaker target is simulated at the first of these SNRs at which it is detected, and the result is scaled down. The
# first is only just above the threshold, since the receiver treats stronger targets differently.
_PROBE_DB = 20.0, 35.0
_VELOCITIES = 12  # the zone's velocities are split into this many intervals, and a round has one capture for each
_ROUNDS = 1 / 2, 1 / 6, 5 / 6  # where in each interval the velocity lies, for each round
_SETTLED_DB = 4.0  # the rounds end once the quartiles are this close, which gives the median to about 1 dB
_SAME_DB = 1.0  # a smaller correction is within that error, and is not applied
_MOST_PROBED = 12  # at most this many places are simulated in one call, and the others are interpolated by their SNR
_GOLDEN_ANGLE = 2.4  # in radians; its multiples give the probes azimuths that are not correlated with their ranges


class Probe(NamedTuple):
    metres: float
    azimuth: float
    elevation: float
    milliwatts: float
    shift: float = 0.0  # as a share of `max_doppler`


def _significant(corrections_db: Any) -> NDArray[np.float64]:
    return np.where(np.abs(corrections_db) < _SAME_DB, 0, corrections_db)


class Prober:
    """Measures one station's SNR for a target of this cross-section, which is `rise` metres above its antenna."""

    def __init__(self, design: Design, budget: Budget, station: int, rcs: float, rise: float) -> None:
        self._design = replace(design, scenario=at_lowest_rate(design.scenario, _SAMPLES_PER_CELL))
        self._budget, self._radio, self._world = budget, budget.radio, budget.world
        self._station, self._rcs, self._rise = station, rcs, rise

    def _shifts(self, within: float) -> NDArray[np.float64]:
        """The shifts of one round, as shares of `max_doppler`. A given one is tried with both signs."""
        if (shift := self._budget.shift) is not None:
            return np.resize(np.array([shift, -shift]) / self._design.scenario.max_doppler, _VELOCITIES)
        return 2 * (np.arange(_VELOCITIES, dtype=np.float64) + within) / _VELOCITIES - 1

    def _predicted_db(self, metres: Any, azimuths: Any) -> NDArray[np.float64]:
        return self._budget.snr_db(self._station, metres, azimuths, self._rcs, self._rise)

    def _reported_db(self, background: Simulator, probes: Sequence[Probe]) -> list[float]:
        """The SNR of the moving detection within one cell of each probe, when they are added to the background."""
        s, simulator = self._design.scenario, background.copy()
        for each in probes:
            gains = self._world.steering(self._radio, self._station, each.azimuth, each.elevation)
            gains *= math.sqrt(each.milliwatts / simulator.noise_milliwatts)
            simulator.add_echo(self._station, each.metres / metres_per_sample(s), each.shift * s.max_doppler, gains)
        carrier, array = SPEED_OF_LIGHT / self._world.wavelength, self._radio.antennas > 1
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # a frame that is not good warns, but its SNR still counts
            (frame,) = receive(
                self._design,
                simulator.received(noise=True),
                carrier,
                group=self._station,
                start=0,
                framing="timed",
                array=array,
                array_rows=self._radio.rows,
                progress=False,
            )
        found = np.array([(each.range, each.doppler, each.snr_db) for each in frame.detections if each.doppler])
        found = found.reshape(-1, 3)
        cells = range_cell(s), 1 / native(s).duration()
        near = (
            (np.abs(found[:, :2] - (each.metres, each.shift * s.max_doppler)) < cells).all(axis=1) for each in probes
        )
        return [found[chosen, 2].max(initial=-math.inf) for chosen in near]

    def _captured_db(self, seed: int, scenes: Sequence[Sequence[Probe]]) -> NDArray[np.float64]:
        """The SNR of each probe of each scene, or −inf if it is missed. The scenes share one random background."""
        background = Simulator(
            self._design, self._radio, SPEED_OF_LIGHT / self._world.wavelength, np.random.default_rng(seed)
        )
        background.add_surroundings(self._world, self._station, self._station)
        return np.concatenate([self._reported_db(background, probes) for probes in scenes])

    def _scaled(self, metres: Any, azimuths: Any, levels_db: Any) -> list[Probe]:
        """Probes at these places, with the powers for which the budget predicts these SNRs."""
        elevations, powers = self._budget.echo(self._station, metres, azimuths, self._rcs, self._rise)
        powers = powers * 10 ** ((levels_db - self._predicted_db(metres, azimuths)) / 10)
        return [Probe(*place) for place in zip(metres, azimuths, elevations, powers, strict=True)]

    def _corrections_db(self, metres: Any, azimuths: Any, levels_db: Any, bar: bool) -> NDArray[np.float64]:
        """The reported SNR minus the predicted one, as the median over velocities. Each probe is simulated alone."""
        probes, found = self._scaled(metres, azimuths, levels_db), list[NDArray[np.float64]]()
        for within in _ROUNDS:
            for shift in tqdm(self._shifts(within), unit="capture", leave=False, disable=not bar):
                scenes = [[each._replace(shift=shift)] for each in probes]
                found.append(self._captured_db(len(found), scenes) - levels_db)
            low, high = np.percentile(np.maximum(found, -LOUDEST_DB), [25, 75], axis=0)
            if (high - low < _SETTLED_DB).all():
                break
        return _significant(np.median(found, axis=0))

    def snr_db(self, metres: NDArray[Any], azimuths: NDArray[Any], bar: bool) -> NDArray[np.float64]:
        """The budget's SNR at these places, plus the measured corrections."""
        predicted = self._predicted_db(metres, azimuths)
        inside = np.flatnonzero(predicted > -np.inf)
        if not len(ranked := inside[np.argsort(predicted[inside])]):
            return predicted
        probed = ranked[np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_PROBED)).round().astype(int)]
        corrections = np.full(len(probed), -np.inf)
        for least_db in _PROBE_DB:
            again = (corrections == -np.inf) & ((predicted[probed] < least_db) | (least_db == _PROBE_DB[0]))
            if len(at := probed[again]):
                levels_db = np.maximum(predicted[at], least_db)
                corrections[again] = self._corrections_db(metres[at], azimuths[at], levels_db, bar)
        between = np.interp(predicted, predicted[probed], corrections)
        found = predicted + np.where(np.isnan(between), -np.inf, between)
        found[probed] = predicted[probed] + corrections
        return np.asarray(found)

    def floor_correction_db(self, zone_metres: float, side_degrees: float) -> float:
        """The median correction for weak probes all over the sector, which share one capture in each round."""
        if (nearest := max(zone_metres / 8, 1.05 * abs(self._rise))) > 0.9 * zone_metres:
            return 0.0
        metres = np.linspace(nearest, 0.9 * zone_metres, _VELOCITIES)
        azimuths = side_degrees * np.cos(_GOLDEN_ANGLE * np.arange(_VELOCITIES))
        if np.isinf(self._predicted_db(metres, azimuths)).any():
            return 0.0
        for level_db in _PROBE_DB:
            probes, found = self._scaled(metres, azimuths, level_db), []
            for seed, within in enumerate(_ROUNDS):
                pairs = zip(probes, np.random.default_rng(seed).permutation(self._shifts(within)), strict=True)
                found.append(self._captured_db(seed, [[each._replace(shift=shift) for each, shift in pairs]]))
            if (correction_db := float(_significant(np.median(found) - level_db))) > -math.inf:
                break
        return correction_db
