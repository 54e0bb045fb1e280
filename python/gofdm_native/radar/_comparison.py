"""Monte Carlo detection rates of several waveforms at one false-alarm rate, in built-in scenes or a user's own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy  # which loads scipy.stats only when it is first used
from numpy.typing import NDArray

from .. import _core
from .._design.analysis import undoes_shift
from .._design.baselines import WINDOWED_ZC, windowed_zadoff_chu
from .._design.design import Design, make_baseline, matched
from .._io.text import read_toml, table
from .._scenario.geometry import (
    band,
    doppler_cells,
    hertz_per_velocity,
    last_delay,
    limits_delay,
    metres_per_sample,
    range_cell,
)
from .._scenario.patterns import at_lowest_rate
from .._scenario.scenario import Scenario, native
from .._signal.baselines import default_baselines, known_baseline
from ._maps import form_map, timed_transmission
from ._radio import Amplifier, amplified, bodies_of, groups_on_air, lowest_frequency, spectra_of
from ._scene import Interferer, Scene, Target, drawn_paths, simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLES_PER_CELL = 2.4  # for each range cell, which leaves room for the amplifier's spectral regrowth
_MOST_NOISE = 1 << 22  # at most this many noise samples are drawn; longer runs reuse them at other offsets
_USUAL_LEAST_RATIO = 5.0  # a CFAR threshold is nearly always above this, and testing lower peaks takes most of the time


class Experiment(NamedTuple):
    """Scenes that differ in one quantity, by their labels. In each, the first target is the one to be found."""

    title: str
    varied: str
    cases: dict[str, Scene]


def built_in_experiments(design: Design, carrier_frequency: float) -> list[Experiment]:
    """One experiment for each metric. Ranges and speeds scale with the range cell and the top speed of the scenario."""
    scenario = design.scenario
    cell, (_, span, comb) = range_cell(scenario), band(scenario)
    # The zone's range cells, on both sides of zero.
    cells = 2 * last_delay(scenario) * span / scenario.fft_size if limits_delay(scenario) else span / comb
    speed = scenario.max_doppler / -hertz_per_velocity(carrier_frequency)

    def scene(*targets: Target, **rest: Any) -> Scene:
        return Scene(carrier_frequency=carrier_frequency, targets=targets, **rest)

    def wanted(cells_away: float, snr_db: float) -> Target:
        return Target(range=cells_away * cell, range_spread=cell, velocity=0.5 * speed, snr_db=snr_db)

    strong = Target(range=cell, velocity=-0.3 * speed, snr_db=45)
    gaps = [gap for gap in (2, 4, 8, 16, 40) if gap < cells / 4] or [2]
    weak = {f"{gap}": scene(wanted(1 + gap, 27), strong) for gap in gaps}
    experiments = [Experiment("A target 18 dB below its neighbour (APSL)", "separation in range cells", weak)]

    if groups_on_air(design) > 1:
        # The cross-AF's mean level is 1/(K·M) whatever the design, so the interferer's strength is set from there.
        floor_db, near = 10 * np.log10(scenario.symbols * scenario.subcarriers), min(5, cells / 8)
        loud = Interferer(range=0, range_spread=near * cell, velocity=0.7 * speed, snr_db=15 + floor_db)
        under = {f"{ratio}": scene(wanted(near, 15 + ratio), interferers=[loud]) for ratio in (6, 9, 12, 15)}
        title = f"A target under an interferer that is {15 + floor_db:.0f} dB over the noise (CPSL)"
        experiments.append(Experiment(title, "target over the mean interference, dB", under))

    distant = {f"{snr}": scene(wanted(cells / 20, snr), amplifier=Amplifier()) for snr in (14, 17, 20)}
    distant["14, driven hard"] = scene(wanted(cells / 20, 14), amplifier=Amplifier(backoff_db=0))
    title = "A distant target, with peaks held at the amplifier's limit (PAPR)"
    return [*experiments, Experiment(title, "SNR at saturated power, dB", distant)]


def _from_table(kind: type, where: str, values: object) -> Any:
    given = table(where, values, [field.name for field in fields(kind)])
    if kind is not Amplifier and "range" not in given:
        raise ValueError(f"each of {where} needs a range, in metres")
    return kind(**given)


def read_experiment(path: Path, carrier_frequency: float, overrides: bool) -> Experiment:
    """Reads a scene from TOML. `carrier_frequency` applies if the file has none, or if `overrides` is set."""
    file = read_toml(path, ["carrier_frequency", "targets", "interferers", "amplifier"])
    for name, kind in (("targets", Target), ("interferers", Interferer)):
        if not isinstance(listed := file.get(name, []), list):
            raise TypeError(f"in {path}, write each of the {name} under [[{name}]], with two brackets")
        file[name] = [_from_table(kind, f"[[{name}]]", values) for values in listed]
    if not file["targets"]:
        raise ValueError(f"{path} needs one or more [[targets]]; the first is the one to be found")
    if "amplifier" in file:
        file["amplifier"] = _from_table(Amplifier, "[amplifier]", file["amplifier"])
    if overrides or "carrier_frequency" not in file:
        file["carrier_frequency"] = carrier_frequency
    return Experiment(path.name, "scene", {"as given": Scene(**file)})


class Rate(NamedTuple):
    """A detection rate, its 95% Wilson score interval, and the CFAR threshold that gave it."""

    detection_rate: float
    low: float
    high: float
    threshold_db: float


def baselines_for(design: Design, names: Sequence[str] | None = None) -> dict[str, Design]:
    """The baselines on the design's scenario, each with the same existing groups, and its pilots without any filter."""
    s, beside = design.scenario, {k: v for k, v in design.settings.items() if k in ("existing", "existing_bins")}
    designs = {
        name: make_baseline(known_baseline(name), s) for name in (default_baselines(s) if names is None else names)
    }
    if names is None and not s.range_window:
        designs[WINDOWED_ZC] = windowed_zadoff_chu(s)
    return {name: replace(each, settings={**each.settings, **beside}) for name, each in designs.items()} | matched(
        design
    )


@lru_cache(maxsize=2)
def _noise(seed: int, stream: int, count: int) -> NDArray[np.complex64]:
    parts = np.random.default_rng([seed, stream, 1]).standard_normal(2 * count, np.float32)
    return (parts * np.float32(0.5**0.5)).view(np.complex64)


def _bounds(s: Scenario, scene: Scene) -> _core.Bounds:
    """The delays and shifts to search: the design's zone, widened to the scene's furthest and fastest targets."""
    factor = abs(hertz_per_velocity(scene.carrier_frequency))
    top = max([s.max_doppler, *(abs(target.velocity) * factor for target in scene.targets)])
    metres = max((target.range + target.range_spread + range_cell(s) for target in scene.targets), default=0)
    furthest = _core.scenario_bounds(native(s)).furthest
    return _core.Bounds(0, max(furthest, metres / metres_per_sample(s)) if limits_delay(s) else furthest, -top, top)


class _Trials:
    """Simulates and receives many frames of one design, at the lowest sample rate that resolves the peaks."""

    def __init__(self, design: Design, scenes: Sequence[Scene]) -> None:
        self._design, s, undo = design, design.scenario, undoes_shift(design)
        self._decimated = replace(design, scenario=at_lowest_rate(s, _SAMPLES_PER_CELL))
        self._step = s.fft_size // self._decimated.scenario.fft_size
        zones = [_bounds(s, scene) for scene in scenes]
        top, furthest = max(each.highest for each in zones), max(each.furthest for each in zones) / self._step
        groups = [timed_transmission(self._decimated, group, undo) for group in range(s.groups)]
        lowest = lowest_frequency(self._decimated.scenario)
        self._core = _core.Trials(groups, lowest, _core.Bounds(0, furthest, -top, top))
        self._spectra: dict[Amplifier | None, NDArray[np.complex64]] = {}

    def ratios(self, scene: Scene, count: int, seed: tuple[int, int], least: float) -> NDArray[np.float64]:
        """For each frame, the CFAR ratios of its best hit and its worst false alarm. All designs get the same draws."""
        s, size = self._design.scenario, self._decimated.scenario.fft_size
        if scene.amplifier not in self._spectra:
            first = s.fft_size // 2 - size // 2
            bodies, _ = amplified(bodies_of(self._design, range(groups_on_air(self._design))), scene.amplifier)
            spectra = spectra_of(bodies, s)[..., first : first + size]
            self._spectra[scene.amplifier] = spectra.astype(np.complex64)
        paths = drawn_paths(scene, self._design, np.arange(count) % s.groups, np.random.default_rng(seed))
        paths[..., 1] /= self._step
        noise = _noise(*seed, (min(count * s.symbols * size, _MOST_NOISE) + 2 * size + 1) * scene.noise)
        return self._core.run(self._spectra[scene.amplifier], paths, len(scene.targets), noise, least)


def run_experiment(
    design: Design, experiment: Experiment, trials: int, false_alarm_rate: float, seed: int
) -> dict[str, Rate]:
    """The detection rate in each case of an experiment.

    A hit is a detection within half a range cell of the target. A false alarm is a frame with a detection more than a
    cell from every target. The threshold comes from twice as many frames of the same scene without its first
    target.
    """
    thresholds: dict[Scene, float] = {}
    frames, rates = _Trials(design, list(experiment.cases.values())), {}
    for label, scene in experiment.cases.items():
        background = replace(scene, targets=scene.targets[1:])
        for least in (_USUAL_LEAST_RATIO, 1e-9):
            if thresholds.get(background, 0) <= _USUAL_LEAST_RATIO:
                alarms = frames.ratios(background, 2 * trials, (seed, 0), least)[:, 1]
                thresholds[background] = float(np.quantile(np.maximum(alarms, 1e-9), 1 - false_alarm_rate))
        threshold = thresholds[background]
        hits = int(np.sum(frames.ratios(scene, trials, (seed, 1), threshold)[:, 0] > threshold))
        low, high = scipy.stats.binomtest(hits, trials).proportion_ci(method="wilson")
        rates[label] = Rate(hits / trials, float(low), float(high), 10 * math.log10(threshold))
    return rates


def _range_profile(design: Design, scene: Scene, seed: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The ranges of one frame's map, and at each the highest power over the velocities."""
    s, factor = design.scenario, hertz_per_velocity(scene.carrier_frequency)
    top = _bounds(s, scene).highest
    rows = 2 * math.ceil(1.5 * doppler_cells(replace(s, max_doppler=top, links=None, network=None, in_step=True))) + 1
    image = _core.Image(timed_transmission(design, 0, undoes_shift(design)), top, simulate(design, scene, seed=seed))
    found = form_map(image, s, factor, np.linspace(-top, top, rows) / abs(factor))
    return found.ranges, np.abs(found.values).max(axis=0) ** 2


def scenes_figure(
    experiments: Sequence[Experiment],
    designs: Mapping[str, Design],
    rates: Sequence[Mapping[str, Mapping[str, Rate]]],
    seed: int,
) -> "Figure":
    """Draws the detection rates with their intervals, and below them one frame of each experiment."""
    from .._plots.canvas import decibels, new_figure

    figure = new_figure(2.1, max(1.3 * len(experiments), 2))
    panels = figure.subplots(2, len(experiments), squeeze=False)
    for (bars, frame), experiment, found in zip(panels.T, experiments, rates, strict=True):
        places, width = np.arange(len(experiment.cases)), 0.84 / len(designs)
        scene = list(experiment.cases.values())[len(places) // 2]
        for number, (name, design) in enumerate(designs.items()):
            rate, low, high, _ = np.array(list(found[name].values())).T
            # A list, because older Matplotlib takes an array with one case for a scalar, and warns.
            errors = {"yerr": np.maximum([rate - low, high - rate], 0).tolist(), "error_kw": {"linewidth": 0.6}}
            bars.bar(
                places + (number - (len(designs) - 1) / 2) * width,
                rate,
                width,
                label=name,
                color=f"C{number}",
                **errors,
            )
            if (
                name.startswith(("cp-ofdm-zc", "nr-prs", "matched"))
                or "baseline" not in design.settings
                or design.filter is not None
            ):
                ranges, power = _range_profile(design, scene, seed)
                frame.plot(ranges, decibels(np.sqrt(power)), color=f"C{number}", linewidth=0.8)
        bars.set_xticks(places, list(experiment.cases))
        bars.set(xlabel=experiment.varied, ylabel="detection rate", ylim=(0, 1.02))
        bars.set_title(experiment.title, fontsize="medium", parse_math=False)
        wanted, cell = scene.targets[0], range_cell(next(iter(designs.values())).scenario)
        frame.axvspan(wanted.range - cell / 2, wanted.range + wanted.range_spread + cell / 2, color="0.88")
        far = max(target.range for target in scene.targets) + 20 * cell
        frame.set(xlabel="range (m); the target is in the grey band", ylabel="one frame, dB over the noise")
        frame.set(xlim=(0, min(far, ranges[-1])), ylim=(-10, None))
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=min(len(designs), 2 + 2 * len(experiments)),
    )
    return figure
