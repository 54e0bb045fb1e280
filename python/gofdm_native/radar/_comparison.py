"""Detection rates of several waveforms, each with the threshold that gives it the same false-alarm rate."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._design.analysis import undoes_shift
from .._design.baselines import WINDOWED_ZC, windowed_zadoff_chu
from .._design.design import Design, make_baseline
from .._scenario.geometry import doppler_cells, hertz_per_velocity, limits_delay, metres_per_sample, range_cell
from .._scenario.patterns import at_lowest_rate
from .._scenario.scenario import Scenario, native
from .._signal.baselines import default_baselines, known_baseline
from ._experiments import Experiment
from ._maps import formed
from ._radio import Amplifier, lowest_frequency
from ._scene import Scene, drawn_paths, sent_spectra, simulate
from ._sending import timed_transmission

_SAMPLES_PER_CELL = 2.4  # which leaves room for what an amplifier spreads beside the band
_MOST_NOISE = 1 << 22  # samples; longer runs take them again at other places in their frames
_USUAL_LEAST_RATIO = 5.0  # a threshold is nearly always above this, and the peaks below it cost most of the time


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


def baseline_rivals(design: Design, names: Sequence[str] | None = None) -> dict[str, Design]:
    """On the design's scenario, and beside its existing groups."""
    s, beside = design.scenario, {k: v for k, v in design.settings.items() if k in ("existing", "existing_bins")}
    rivals = {
        name: make_baseline(known_baseline(name), s) for name in (default_baselines(s) if names is None else names)
    }
    if names is None and not s.range_window:
        rivals[WINDOWED_ZC] = windowed_zadoff_chu(s)
    return {name: replace(rival, settings={**rival.settings, **beside}) for name, rival in rivals.items()}


@lru_cache(maxsize=2)
def _noise(seed: int, stream: int, count: int) -> NDArray[np.complex64]:
    parts = np.random.default_rng([seed, stream, 1]).standard_normal(2 * count, np.float32)
    return (parts * np.float32(0.5**0.5)).view(np.complex64)


def _bounds(s: Scenario, scene: Scene) -> _core.Bounds:
    """The radar looks as far as the design's zone, or as the scene's furthest and fastest target."""
    factor = abs(hertz_per_velocity(scene.carrier_frequency))
    top = max([s.max_doppler, *(abs(target.velocity) * factor for target in scene.targets)])
    metres = max((target.range + target.range_spread + range_cell(s) for target in scene.targets), default=0)
    furthest = _core.scenario_bounds(native(s)).furthest
    return _core.Bounds(0, max(furthest, metres / metres_per_sample(s)) if limits_delay(s) else furthest, -top, top)


class _Trials:
    """Frames of one design. They are received at the lowest rate that shows the peaks, which takes far less time."""

    def __init__(self, design: Design, scenes: Sequence[Scene]) -> None:
        self._design, s, undo = design, design.scenario, undoes_shift(design)
        self._slower = replace(design, scenario=at_lowest_rate(s, _SAMPLES_PER_CELL))
        self._step = s.fft_size // self._slower.scenario.fft_size
        zones = [_bounds(s, scene) for scene in scenes]
        top, furthest = max(each.highest for each in zones), max(each.furthest for each in zones) / self._step
        groups = [timed_transmission(self._slower, group, undo) for group in range(s.groups)]
        lowest = lowest_frequency(self._slower.scenario)
        self._core = _core.Trials(groups, lowest, _core.Bounds(0, furthest, -top, top))
        self._spectra: dict[Amplifier | None, NDArray[np.complex64]] = {}

    def ratios(self, scene: Scene, count: int, seed: tuple[int, int], least: float) -> NDArray[np.float64]:
        """Each frame's CFAR ratios of its best hit and of its worst false alarm. Every rival meets the same frames."""
        s, size = self._design.scenario, self._slower.scenario.fft_size
        if scene.amplifier not in self._spectra:
            first = s.fft_size // 2 - size // 2
            spectra = sent_spectra(self._design, scene.amplifier)[..., first : first + size]
            self._spectra[scene.amplifier] = spectra.astype(np.complex64)
        paths = drawn_paths(scene, self._design, np.arange(count) % s.groups, np.random.default_rng(seed))
        paths[..., 1] /= self._step
        noise = _noise(*seed, (min(count * s.symbols * size, _MOST_NOISE) + 2 * size + 1) * scene.noise)
        return self._core.run(self._spectra[scene.amplifier], paths, len(scene.targets), noise, least)


def run_experiment(
    rival: Design, experiment: Experiment, trials: int, false_alarm_rate: float, seed: int
) -> dict[str, Rate]:
    """A false alarm is a frame with a detection more than a range cell from every target. A hit is within half a cell.

    The threshold comes from twice as many frames of the same scene without its first target.
    """
    thresholds: dict[Scene, float] = {}
    frames, rates = _Trials(rival, list(experiment.cases.values())), {}
    for label, scene in experiment.cases.items():
        background = replace(scene, targets=scene.targets[1:])
        for least in (_USUAL_LEAST_RATIO, 1e-9):
            if thresholds.get(background, 0) <= _USUAL_LEAST_RATIO:
                alarms = frames.ratios(background, 2 * trials, (seed, 0), least)[:, 1]
                thresholds[background] = float(np.quantile(np.maximum(alarms, 1e-9), 1 - false_alarm_rate))
        threshold = thresholds[background]
        hits = int(np.sum(frames.ratios(scene, trials, (seed, 1), threshold)[:, 0] > threshold))
        rates[label] = Rate(hits / trials, *wilson(hits, trials), 10 * math.log10(threshold))
    return rates


def profile(rival: Design, scene: Scene, seed: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The ranges of one frame, and its power at the strongest velocity."""
    s, factor = rival.scenario, hertz_per_velocity(scene.carrier_frequency)
    top = _bounds(s, scene).highest
    rows = 2 * math.ceil(1.5 * doppler_cells(replace(s, max_doppler=top, links=None, network=None, in_step=True))) + 1
    image = _core.Image(timed_transmission(rival, 0, undoes_shift(rival)), top, simulate(rival, scene, seed=seed))
    found = formed(image, s, factor, np.linspace(-top, top, rows) / abs(factor))
    return found.ranges, np.abs(found.values).max(axis=0) ** 2
