"""Detection rates of several waveforms, each with the threshold that gives it the same false-alarm rate."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine.scenario import Scenario, doppler_cells, indices
from .._model.design import Design
from .._nr.baselines import BASELINES, make_baseline
from ._detection import Cfar
from ._experiments import Experiment
from ._receiver import Receiver, hertz_per_velocity
from ._scene import Channel, Scene


class Rival(NamedTuple):
    design: Design
    window: NDArray[np.float64] | None = None


class Rate(NamedTuple):
    """With its 95% Wilson interval."""

    detection_rate: float
    low: float
    high: float
    threshold_db: float


def wilson(hits: int, trials: int) -> tuple[float, float]:
    z2 = 1.959964**2
    centre, half = hits + z2 / 2, math.sqrt(z2 * (hits * (trials - hits) / trials + z2 / 4))
    return max((centre - half) / (trials + z2), 0.0), min((centre + half) / (trials + z2), 1.0)


def baseline_rivals(scenario: Scenario) -> dict[str, Rival]:
    rivals = {name: Rival(make_baseline(name, scenario)) for name in BASELINES}
    bins = indices(scenario)
    hamming = 0.54 - 0.46 * np.cos(2 * np.pi * (bins - bins.min() + 0.5) / (np.ptp(bins) + 1))
    return rivals | {"cp-ofdm-zc, Hamming": Rival(rivals["cp-ofdm-zc"].design, hamming)}


class _Trials:
    def __init__(self, rival: Rival, scene: Scene, seed: int) -> None:
        s = self._scenario = rival.design.scenario
        top = s.max_doppler / -hertz_per_velocity(scene.carrier_frequency)
        top = max([top, *(abs(target.velocity) for target in scene.targets)])
        cells = doppler_cells(replace(s, max_doppler=top * -hertz_per_velocity(scene.carrier_frequency)))
        velocities = np.linspace(-top, top, 2 * min(math.ceil(2 * cells), 100) + 1)  # four to a Doppler cell
        self.receiver = Receiver(rival.design, scene.carrier_frequency, velocities, rival.window)
        self.channel, self._seed = Channel(rival.design, scene.amplifier), seed

    def peaks(self, scene: Scene, count: int, stream: int) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        """For each frame, its peaks' CFAR ratios, and their distances from each target in range cells."""
        rng = np.random.default_rng([self._seed, stream])  # every rival meets the same frames
        for trial in range(count):
            group = trial % self._scenario.groups
            samples, ranges = self.channel.receive(scene, group, rng)
            image = self.receiver(samples, group)
            cfar = Cfar(image)
            rows, columns = cfar.peaks()
            period = image.ranges[1] * len(image.ranges)
            apart = (image.ranges[columns, None] - ranges + period / 2) % period - period / 2
            yield cfar.ratios(rows, columns), np.abs(apart) / image.range_cell


def run_experiment(
    rival: Rival, experiment: Experiment, trials: int, false_alarm_rate: float, seed: int
) -> dict[str, Rate]:
    """A false alarm is a frame with a detection more than a range cell from every target. A hit is within half a cell.

    The threshold comes from twice as many frames of the same scene without its first target.
    """
    thresholds: dict[Scene, float] = {}
    rates = {}
    for label, scene in experiment.cases.items():
        frames, background = _Trials(rival, scene, seed), replace(scene, targets=scene.targets[1:])
        if background not in thresholds:
            found = frames.peaks(background, 2 * trials, 0)
            loudest = [ratios[(apart > 1).all(axis=1)].max(initial=1e-9) for ratios, apart in found]
            thresholds[background] = float(np.quantile(loudest, 1 - false_alarm_rate))
        threshold = thresholds[background]
        hits = sum(
            bool(((ratios > threshold) & (apart[:, 0] <= 0.5)).any())
            for ratios, apart in frames.peaks(scene, trials, 1)
        )
        rates[label] = Rate(hits / trials, *wilson(hits, trials), 10 * math.log10(threshold))
    return rates


def profile(rival: Rival, scene: Scene, seed: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The ranges of one frame, and its power at the strongest velocity."""
    frames = _Trials(rival, scene, seed)
    image = frames.receiver(frames.channel.receive(scene, 0, np.random.default_rng(seed))[0], 0)
    return image.ranges, np.abs(image.values).max(axis=0) ** 2
