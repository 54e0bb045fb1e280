"""The scenes that `gofdm simulate` runs: three built in, one for each metric, or a user's own."""

from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._design.design import Design
from .._files.settings import read_toml, table
from .._scenario.geometry import band, hertz_per_velocity, last_delay, limits_delay, range_cell
from ._radio import Amplifier, groups_on_air
from ._scene import Interferer, Scene, Target


class Experiment(NamedTuple):
    """In each case the first target is the one to be found."""

    title: str
    varied: str
    cases: dict[str, Scene]


def built_in(design: Design, carrier_frequency: float) -> list[Experiment]:
    """Ranges are in range cells and speeds in shares of the top speed, so the scenes fit any scenario."""
    scenario = design.scenario
    cell, (_, span, comb) = range_cell(scenario), band(scenario)
    cells = (
        2 * last_delay(scenario) * span / scenario.fft_size if limits_delay(scenario) else span / comb
    )  # on both sides of zero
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


def _made(kind: type, where: str, values: object) -> Any:
    given = table(where, values, [field.name for field in fields(kind)])
    if kind is not Amplifier and "range" not in given:
        raise ValueError(f"each of {where} needs a range, in metres")
    return kind(**given)


def from_file(path: Path, carrier_frequency: float, overrides: bool) -> Experiment:
    """The carrier applies if the file has none, or if it `overrides` that."""
    file = read_toml(path, ["carrier_frequency", "targets", "interferers", "amplifier"])
    for name, kind in (("targets", Target), ("interferers", Interferer)):
        if not isinstance(listed := file.get(name, []), list):
            raise TypeError(f"in {path}, write each of the {name} under [[{name}]], with two brackets")
        file[name] = [_made(kind, f"[[{name}]]", values) for values in listed]
    if not file["targets"]:
        raise ValueError(f"{path} needs one or more [[targets]]; the first is the one to be found")
    if "amplifier" in file:
        file["amplifier"] = _made(Amplifier, "[amplifier]", file["amplifier"])
    if overrides or "carrier_frequency" not in file:
        file["carrier_frequency"] = carrier_frequency
    return Experiment(path.name, "scene", {"as given": Scene(**file)})
