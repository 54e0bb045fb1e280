"""`locate`, on detections from plain trigonometry and on simulated captures; and coverage at one speed."""

import csv
import json
import math
import runpy
from dataclasses import replace
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import gofdm_native as gofdm
from gofdm_native import radar
from gofdm_native._cli.main import main
from gofdm_native.radar._maps import Detection
from gofdm_native.radar._reception import Frame, pilots_digest
from programs import ROOT, needs

WINDOWS = {"range_window": "hamming", "doppler_window": "hamming"}
PATTERN = gofdm.Scenario.for_nr(30e3, 12, 4, pulses=32, fft_size=256, max_delay=32, max_doppler=700, **WINDOWS)
SITES = [
    {"name": "Mill", "x": -300, "y": -150, "height": 25, "azimuth": 60},
    {"name": "Quay", "x": 320, "y": -120, "height": 30, "ground_altitude": 15, "azimuth": 290, "downtilt": 12},
    {"name": "=Tower", "x": 20, "y": 340, "height": 20, "azimuth": 185, "downtilt": -5},
    {"name": "Farm", "x": -280, "y": 260, "height": 35, "azimuth": 130},
]
SITES = [{"ground_altitude": 0, "downtilt": 0} | each for each in SITES]
ERRORS = 0.4, 0.06, 0.7, 0.7  # of the range, the velocity, the azimuth and the elevation
CHI_SQUARED_90 = 6.251  # for three degrees of freedom


def design_of(sites):
    return gofdm.baseline("prs-repeated", gofdm.network(sites, PATTERN, carrier_frequency=3.5e9))


@cache
def network():
    return design_of(SITES)


def sight(site, state, rows):
    """The range, the radial velocity and the two angles."""
    east, north, up = way = state[:3] - np.array([site["x"], site["y"], site["height"] + site["ground_altitude"]])
    turn, tilt, metres = math.radians(site.get("azimuth", 0)), math.radians(site["downtilt"]), math.hypot(*way)
    aside, level = east * math.cos(turn) - north * math.sin(turn), east * math.sin(turn) + north * math.cos(turn)
    ahead, above = level * math.cos(tilt) - up * math.sin(tilt), level * math.sin(tilt) + up * math.cos(tilt)
    angles = (math.atan2(aside, abs(ahead)), math.asin(above / metres)) if rows else (math.asin(aside / metres), np.nan)
    return np.array([metres, way @ state[3:] / metres, *np.degrees(angles)])


def frame_of(design, station, sights, time=0.008, snr_db=30.0):
    detections = [
        Detection(r, v, snr_db, *ERRORS[:2], a, ERRORS[2], -v * 23.35, e, ERRORS[3] + 0 * e) for r, v, a, e in sights
    ]
    ground = Detection(120.0, 0.0, 50.0, 0.1, 0.1, 10.0, 1.0, 0.0)
    return Frame(0, 0, [ground, *detections], True, "", 1, 0, 0, 0, 0, time, pilots_digest(design, station))


def results_for(states, stations, rng=None, rows=True, design=None, sites=SITES):
    def measured(site, state):
        return sight(sites[site], state, rows) + (0 if rng is None else rng.normal(0, ERRORS))

    frames = {n: frame_of(design or network(), n, [measured(n, each) for each in states]) for n in stations}
    return {sites[n]["name"]: [frame] for n, frame in frames.items()}


def drones(count, rng):
    """Those that fly nearly across a station's view are left out, since it takes them for the ground."""
    states = np.c_[
        rng.uniform([-150, -80, 30], [150, 200, 220], (50 * count, 3)), rng.normal(0, [20, 20, 2], (50 * count, 3))
    ]
    return np.array([s for s in states if all(abs(sight(site, s, True)[1]) > 3 for site in SITES)][:count])


def matched(targets, states):
    """For each drone, its target, that target's error, and the error's squared Mahalanobis length."""
    errors = np.array([(each.x, each.y, each.z) for each in targets]) - states[:, None, :3]
    lengths = np.einsum("dti,tij,dtj->dt", errors, np.linalg.inv([each.covariance for each in targets]), errors)
    pairs = linear_sum_assignment(np.minimum(lengths, 100))
    return [targets[each] for each in pairs[1]], errors[pairs], lengths[pairs]


DRONE = np.array([40.0, 60, 110, 14, -9, 2])


def test_exact_detections_give_the_exact_place_and_velocity():
    (target,) = radar.locate(network(), results_for([DRONE], range(4)))
    np.testing.assert_allclose([target.x, target.y, target.z, *target.velocity], DRONE, atol=0.02)
    assert (target.time, target.stations) == (0.008, ("Mill", "Quay", "=Tower", "Farm"))


@pytest.mark.parametrize(
    ("stations", "rows", "count", "most_metres"),
    [(4, True, 12, 1.5), (2, True, 6, 5), (1, True, 6, 12), (4, False, 6, 4), (2, False, 1, 60), (1, False, 6, 200)],
)
def test_about_nine_in_ten_lie_inside_their_ellipsoids(stations, rows, count, most_metres):
    rng, errors, lengths, listed = np.random.default_rng(stations), [], [], 0
    for _ in range(120 // count):
        states = drones(count, rng)
        targets = radar.locate(network(), results_for(states, range(stations), rng, rows))
        _, own_errors, own_lengths = matched(targets, states)
        errors, lengths, listed = [*errors, *own_errors], [*lengths, *own_lengths], listed + len(targets)
    assert abs(listed - 120) <= 3
    assert np.percentile(np.linalg.norm(errors, axis=1), 90) < most_metres
    # Level rows at one or two sites leave an arc, whose ellipsoid also holds space that the arc does not.
    assert 0.82 < np.mean(np.less(lengths, CHI_SQUARED_90)) <= (0.97 if rows or stations > 2 else 1)


def test_what_the_geometry_leaves_unknown_shows():
    (planar,), (level,) = (radar.locate(network(), results_for([DRONE], [0], rows=rows)) for rows in (True, False))
    assert np.isnan([*planar.velocity, *level.velocity]).all()
    assert planar.covariance[2, 2] < 8**2 < 50**2 < level.covariance[2, 2]
    (two_sites,) = radar.locate(network(), results_for([DRONE], [0, 1]))
    assert np.isnan(two_sites.velocity).tolist() == [False, False, True]


def test_a_target_behind_an_isotropic_antenna_is_not_mirrored():
    sites = [{"name": "Mill", "x": 0, "y": 400, "height": 25, "ground_altitude": 0, "downtilt": 0}, SITES[1]]
    design = design_of(sites)
    (joined,) = radar.locate(design, results_for([DRONE], [0, 1], design=design, sites=sites))
    np.testing.assert_allclose([joined.x, joined.y, joined.z], DRONE[:3], atol=0.3)
    (alone,) = radar.locate(design, results_for([DRONE], [0], design=design, sites=sites))
    assert alone.covariance[1, 1] > 300**2


def test_a_wrong_angle_makes_no_second_target_and_noise_makes_none():
    results = results_for([DRONE], range(3))
    results["Farm"] = frame_of(network(), 3, [sight(SITES[3], DRONE, True) + np.array([0, 0, 35, -10])])
    results["Mill"] += [frame_of(network(), 0, [(200, 9, 5, 20)], time=1, snr_db=13)]
    results["Quay"] += [frame_of(network(), 1, [], time=1)]
    (target,) = radar.locate(network(), results)
    np.testing.assert_allclose([target.x, target.y, target.z], DRONE[:3], atol=0.3)


def test_no_target_is_put_under_the_ground():
    (target,) = radar.locate(network(), {"Mill": frame_of(network(), 0, [(250, 10, 0, -88)])})
    assert target.z > 0
    assert target.covariance[2, 2] > 50**2


def test_frames_are_joined_by_their_times():
    def at(time):
        return DRONE + np.r_[DRONE[3:] * time, 0, 0, 0]

    times = {n: 0.2 * np.arange(n == 1, 3) + 0.025 * n for n in range(4)}  # one station misses its first frame
    results = {n: [frame_of(network(), n, [sight(SITES[n], at(t), True)], t) for t in own] for n, own in times.items()}
    targets = radar.locate(network(), results)
    assert [len(each.stations) for each in targets] == [3, 4, 4]
    for each in targets:
        np.testing.assert_allclose([each.x, each.y, each.z], at(each.time)[:3], atol=0.1)


def test_refusals():
    design, results = network(), results_for([DRONE], [0, 1])
    (mill,) = results["Mill"]
    no_angles = replace(mill, detections=[replace(each, azimuth=math.nan) for each in mill.detections])
    for given, words in [
        ({"Mil": [mill]}, "unknown station 'Mil'"),
        ({"Quay": [mill]}, "'Quay' were received with the pilots of station 'Mill'"),
        ({"Mill": [replace(mill, pilots="0")]}, "'Mill' were received with another design"),
        ({"Mill": [mill, mill]}, "'Mill' has two frames"),
        ({"Mill": [no_angles]}, "no detection has an azimuth"),
    ]:
        with pytest.raises(ValueError, match=words):
            radar.locate(design, given)
    for given in ([mill], {"Mill": mill.detections}):
        with pytest.raises(TypeError, match="frame"):
            radar.locate(design, given)
    with pytest.warns(match="'Mill' were left out, as they are not good: it is clipped"):
        (target,) = radar.locate(design, results | {"Mill": replace(mill, good=False, note="it is clipped")})
    assert target.stations == ("Quay",)
    assert len(radar.locate(design, {})) == 0


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    """A folder with a network in degrees, whose arrays are tilted, and each station's capture of one drone."""
    folder = tmp_path_factory.mktemp("locate")
    sites = [
        {"latitude": 50 + each["y"] / 111_229, "longitude": 8 + each["x"] / 71_696}
        | {name: value for name, value in each.items() if name not in ("x", "y")}
        for each in SITES[:3]
    ]
    design_of(sites).save(folder / "network.npz")
    target = f"{50 + 60 / 111_229},{8 + 40 / 71_696},110,14,-12,2,1"
    words = f"--each-group --antennas 6 --rows 2 --map-target {target} -o".split()
    assert main(["capture", str(folder / "network.npz"), *words, str(folder / "heard.npy")]) == 0
    return folder


def test_the_commands_put_a_drone_on_the_map(heard, monkeypatch, capsys):
    monkeypatch.chdir(heard)
    results = [f"{number}.json" for number in range(3)]
    for number, name in enumerate(["Mill", "Quay", "_Tower"]):
        capsys.readouterr()
        assert (
            main(f"receive network.npz heard-{name}.npy --group #{number} --array --array-rows 2 --json".split()) == 0
        )
        (heard / results[number]).write_text(
            capsys.readouterr().out, "utf-16" if number else "utf-8"
        )  # as PowerShell does
    for name in ("targets.csv", "targets.geojson", "targets.png"):
        assert main(["locate", "network.npz", *results, "-o", name, "--json"]) == 0
        (target,) = json.loads(capsys.readouterr().out)["targets"]
    place = (target["longitude"] - 8) * 71_696, (target["latitude"] - 50) * 111_229, target["z"]
    np.testing.assert_allclose([*place, *target["velocity"]], [40, 60, 110, 14, -12, 2], atol=1.5)
    (feature,) = json.loads((heard / "targets.geojson").read_text())["features"]
    assert feature["geometry"] == {"type": "Point", "coordinates": [target[k] for k in ("longitude", "latitude", "z")]}
    (row,) = csv.DictReader((heard / "targets.csv").read_text().splitlines())
    assert row == {name: str(value) for name, value in feature["properties"].items()}

    assert main(["locate", "network.npz", results[2], "-o", "targets.csv"]) == 0
    (row,) = csv.DictReader((heard / "targets.csv").read_text().splitlines())
    assert (row["stations"], row["velocity_east"]) == ("'=Tower", "")
    assert float(row["z"]) == pytest.approx(110, abs=5)  # from a tilted array alone
    gofdm.baseline("prs-comb-offsets", gofdm.load("network.npz").scenario).save("other.npz")
    (heard / "damaged.json").write_text((heard / "0.json").read_text().replace('"range": ', '"range": "", "x": '))
    for words, cause in [("other.npz 0.json", "0.json does not belong"), ("network.npz damaged.json", "range must be")]:
        assert main(["locate", *words.split()]) == 2
        assert cause in capsys.readouterr().err


def test_files_of_no_targets(tmp_path):
    nothing = radar.locate(network(), {})
    for name in ("none.csv", "none.png"):
        nothing.save(tmp_path / name)
    assert (tmp_path / "none.csv").read_text().startswith("time,x,y,z,velocity_east,")
    with pytest.raises(ValueError, match="latitudes and longitudes"):
        nothing.save(tmp_path / "none.geojson")


def test_coverage_follows_the_receiver_into_the_blind_speeds():
    design = design_of(SITES[:1])
    (_, slowest), (fastest, _) = radar.coverage(design).blind_speeds
    assert fastest == pytest.approx(700 * 3e8 / 3.5e9 / 2, rel=1e-3)
    found = [radar.coverage(design, rcs=0.003, speed=speed) for speed in (0, slowest, 10, 1.01 * fastest)]
    assert [each.stations[0].limit for each in found[::3]] == ["a blind speed"] * 2
    assert found[0].stations[0].range == found[3].stations[0].range == 0
    assert found[1].stations[0].range / found[2].stations[0].range == pytest.approx(10 ** (-6 / 40), abs=0.08)
    assert found[2].snr_db("Mill", 150) - found[1].snr_db("Mill", 150) == pytest.approx(6, abs=3)  # by simulation
    assert "Blind radial speeds: 0 to 1.09, above 30 m/s" in str(found[2])


@pytest.mark.slow
def test_the_example_with_stone_soup():
    needs(find_spec("stonesoup"), "Stone Soup")
    example = runpy.run_path(ROOT / "examples/stone_soup.py")
    rng, frames = np.random.default_rng(0), {n: [] for n in range(3)}
    for time in np.arange(0, 3, 0.5):
        state = DRONE + np.r_[DRONE[3:] * time, 0, 0, 0]
        for n, own in frames.items():
            own.append(frame_of(network(), n, [sight(SITES[n], state, True) + rng.normal(0, ERRORS)], time))
    (track,) = example["tracks_of"](radar.locate(network(), frames))
    np.testing.assert_allclose(np.ravel(track.state_vector), state[[0, 3, 1, 4, 2, 5]], atol=3)
