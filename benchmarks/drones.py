"""Drones above seven sites, by the figures of 3GPP TR 38.765; and the time that `locate` takes."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import gofdm_native as gofdm
from gofdm_native import radar
from gofdm_native._scenario.patterns import at_lowest_rate
from on_air import sites
from timing import seconds, show

_STATIONS = [site | {"height": 25} for site in sites(7)]
_FOUND_METRES = 30  # a drone is found if a target lies this close to it
_INSIDE = 6.251  # the squared Mahalanobis distance that bounds a 90% ellipsoid
_SMALL_DRONE = 0.052  # m²; the mean in TR 38.901
_RADIO = radar.Radio(power_dbm=52, antennas=16, rows=4)


def _designs(device: str) -> dict[str, Any]:
    zone = {"max_delay": 240, "max_doppler": 1470, "range_window": "hamming", "doppler_window": "hamming"}
    pattern = gofdm.Scenario.for_nr(30e3, 24, 4, pulses=64, period=0.25e-3, **zone)
    scenario = gofdm.network(_STATIONS, at_lowest_rate(pattern, 1.75), carrier_frequency=4e9)
    ours = gofdm.optimize(scenario, waveform="cp-ofdm", papr_limit_db=5, effort="quick", device=device, progress=False)
    return {"our design": ours, "repeated PRS": gofdm.baseline("prs-repeated", scenario)}


def _drones(count: int, radius: float, rng: np.random.Generator) -> list[radar.MapTarget]:
    places = radius * np.sqrt(rng.uniform(0.01, 1, count)) * np.exp(2j * np.pi * rng.random(count))
    velocities = rng.uniform(5, 50, count) * np.exp(2j * np.pi * rng.random(count))
    return [
        radar.MapTarget(x=at.real, y=at.imag, z=rng.uniform(25, 300), velocity=(v.real, v.imag, 0), rcs=_SMALL_DRONE)
        for at, v in zip(places, velocities, strict=True)
    ]


def _faces_the_middle(station: dict[str, Any]) -> bool:
    return np.sin(turn := np.radians(station["azimuth"])) * station["x"] + np.cos(turn) * station["y"] < 1


def _received(design: Any, scene: radar.Scene, names: list[str], seed: int) -> tuple[dict[str, Any], float]:
    """Each station's frames, and the seconds that receiving them all took."""
    frames, spent, options = {}, 0.0, {"array": True, "array_rows": scene.radio.rows, "start": 0, "framing": "timed"}
    for number, name in enumerate(names):
        capture = radar.simulate(design, scene, group=name, seed=100 * seed + number).astype(np.complex64)
        spent += seconds(lambda n=name, x=capture: frames.update({n: radar.receive(design, x, group=n, **options)}))
    return frames, spent


def _study(design: Any, radio: radar.Radio, drops: int) -> list[str]:
    names, errors, flown, listed = [each["name"] for each in _STATIONS if _faces_the_middle(each)], [], 0, 0
    for drop in range(drops):
        drones = _drones(15, 289, np.random.default_rng(drop))
        targets = radar.locate(design, _received(design, radar.Scene(map_targets=drones, radio=radio), names, drop)[0])
        true, found = (np.array([(t.x, t.y, t.z, *t.velocity) for t in each]) for each in (drones, targets))
        apart = np.linalg.norm(found[:, :3] - true[:, None, :3], axis=-1)
        for drone, target in zip(*linear_sum_assignment(np.minimum(apart, _FOUND_METRES)), strict=True):
            if apart[drone, target] < _FOUND_METRES:
                off = np.nan_to_num(found[target] - true[drone], nan=np.inf)
                inside = off[:3] @ np.linalg.solve(targets[target].covariance, off[:3]) < _INSIDE
                errors.append((np.hypot(*off[:2]), abs(off[2]), np.hypot(*off[3:5]), inside))
        flown, listed = flown + len(drones), listed + len(targets)
    *worst, _ = np.percentile(errors, 90, axis=0, method="higher")
    shares = 1 - len(errors) / flown, 1 - len(errors) / listed
    return [*(f"{share:.1%}" for share in shares), *(f"{each:.2g}" for each in worst), f"{np.mean(errors, 0)[3]:.0%}"]


def study(device: str, drops: int = 8) -> None:
    with warnings.catch_warnings(action="ignore"):
        designs = _designs(device)
        rows = [[f"{name}, 4 × 4", *_study(design, _RADIO, drops)] for name, design in designs.items()]
        rows.append(
            ["our design, one row of 8", *_study(designs["our design"], replace(_RADIO, antennas=8, rows=1), drops)]
        )
    header = [
        "Pilots and array",
        "Missed",
        "False",
        "Sideways, m",
        "Height, m",
        "Velocity, m/s",
        "Inside the ellipsoid",
    ]
    show(f"{15 * drops} drones above the middle one of seven sites; the errors are 90th percentiles", header, rows)


def speed(device: str) -> None:
    rows, drones = [], _drones(100, 600, np.random.default_rng(0))
    with warnings.catch_warnings(action="ignore"):
        design = _designs(device)["our design"]
        for radio in (_RADIO, replace(_RADIO, antennas=8, rows=1)):
            scene = radar.Scene(map_targets=drones, radio=radio)
            frames, receiving = _received(design, scene, [each["name"] for each in _STATIONS], 0)
            count = len(radar.locate(design, frames))
            locating = seconds(lambda frames=frames: radar.locate(design, frames))
            rows.append(
                [f"{radio.rows} × {radio.antennas // radio.rows}", count, f"{locating:.2f}", f"{receiving:.2f}"]
            )
    show("100 drones and 21 sectors", ["Array", "Targets", "Locating, s", "Receiving a frame at each, s"], rows)
