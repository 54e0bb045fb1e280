"""Coverage, simulated captures and the levels through a radio, against the radar equation and a channel of our own."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import gofdm_native as gofdm
from captures import capture
from gofdm_native import radar
from programs import TESTS

CARRIER, LIGHT, RATE = 4.7e9, 299_792_458.0, 512 * 30e3
WINDOWS = {"range_window": "hamming", "doppler_window": "hamming"}
PATTERN = gofdm.Scenario.for_nr(30e3, 16, 2, pulses=24, max_delay=240, max_doppler=700, **WINDOWS)
IDEAL = radar.Radio(isolation_db=None, backoff_db=None, image_db=None, phase_noise_dbc=None, carrier_error=None)
SITES = [("Mill", 0, 0, 80), ("Quay", 420, 90, 250), ("Tower", 150, -380, 0)]


@pytest.fixture(scope="module")
def design():
    stations = [dict(zip(("name", "x", "y", "azimuth"), each, strict=True)) for each in SITES]
    scenario = gofdm.network(stations, PATTERN, carrier_frequency=CARRIER, antenna_gain_db=17)
    return gofdm.optimize(scenario, waveform="cp-ofdm", papr_limit_db=5, effort="quick")


@pytest.fixture(scope="module")
def alone():
    return gofdm.baseline("prs-repeated", replace(PATTERN, groups=1))


def echo_mw(metres, rcs):
    return 10 ** ((46 + 2 * 17) / 10) * (LIGHT / CARRIER) ** 2 * rcs / (4 * np.pi) ** 3 / metres**4


def snr_of(frames, metres, velocity):
    found = (each for frame in frames for each in frame.detections)
    near = (each for each in found if abs(each.range - metres) < 10 and abs(each.velocity - velocity) < 2)
    return max((each.snr_db for each in near), default=0)


@pytest.mark.parametrize("antennas", [1, 4])
def test_an_ideal_radio_follows_the_radar_equation(alone, antennas):
    found = radar.coverage(alone, replace(IDEAL, antennas=antennas), 0.02, clutter_db=None, carrier_frequency=CARRIER)
    energy = antennas * echo_mw(300, 0.02) * PATTERN.symbols / 30e3
    expected = 10 * np.log10(energy) + 174 - 5 - alone.metrics.window_loss_db
    assert found.snr_db(0, [300, 360]) == pytest.approx([expected, expected - 40 * np.log10(1.2)], abs=1)
    assert found.stations[0].shares_db["thermal noise"] == pytest.approx(0)
    assert found.snr_db(0, 5000) == -np.inf


def test_the_simulation_and_the_prediction_agree_with_a_channel_of_our_own(alone, tmp_path):
    """The leakage and a drone, in thermal noise."""
    alone.save(tmp_path / "tx.cf32", framing="nr", fft_size=512, group=0, carrier_frequency=CARRIER)
    sent = np.fromfile(tmp_path / "tx.cf32", "<c8")
    sent /= np.sqrt(np.mean(np.abs(sent[sent != 0]) ** 2))
    paths = [(0, 0, 10 ** ((46 - 90) / 20)), (310, -12, np.sqrt(echo_mw(310, 0.001)))]
    noise = np.sqrt(10 ** ((5 - 174) / 10) * RATE / 2) * np.random.default_rng(0).normal(size=2 * len(sent) + 4000)
    heard = capture(sent, RATE, [900], len(sent) + 2000, paths, 0, 0, CARRIER) + noise.view(complex)
    expected = snr_of(radar.receive(alone, heard, CARRIER, framing="nr", fft_size=512), 310, -12)

    radio, drone = replace(IDEAL, isolation_db=90), radar.Target(range=310, velocity=-12, rcs=0.001)
    scene = radar.Scene(carrier_frequency=CARRIER, targets=[drone], radio=radio, clutter_db=None)
    assert snr_of(radar.receive(alone, radar.simulate(alone, scene), CARRIER), 310, -12) == pytest.approx(
        expected, abs=1.5
    )
    found = radar.coverage(alone, radio, 0.001, clutter_db=None, carrier_frequency=CARRIER)
    assert found.snr_db(0, 310) == pytest.approx(expected, abs=1.5)


@pytest.mark.parametrize(
    ("baseline", "radio", "rcs"),
    [
        (None, radar.Radio(), 1),
        (None, radar.Radio(antennas=4), 0.03),
        (None, radar.Radio(antennas=2, phase_noise_dbc=-110, isolation_db=65, backoff_db=4), 0.1),
        (None, radar.Radio(antennas=2), 1000),
        ("prs-comb-offsets", radar.Radio(), 3e4),
    ],
)
@pytest.mark.slow
def test_a_prediction_is_within_four_decibels_of_the_receiver(design, baseline, radio, rcs):
    design = gofdm.baseline(baseline, design.scenario) if baseline else design
    options, snrs = {"group": "Mill", "array": radio.antennas > 1, "start": 0}, []
    for seed, velocity in enumerate(np.linspace(-21, 21, 18), 100):
        scene = radar.Scene(targets=[radar.Target(range=330, velocity=velocity, azimuth=-27, rcs=rcs)], radio=radio)
        heard = radar.simulate(design, scene, group="Mill", seed=seed)
        with warnings.catch_warnings(action="ignore"):  # a frame under a neighbour is not good
            snrs.append(snr_of(radar.receive(design, heard, **options), 330, velocity))
    predicted = radar.coverage(design, radio, rcs).snr_db("Mill", 330, -27)
    assert np.median(snrs) > 15
    assert predicted == pytest.approx(np.median(snrs), abs=4)


def test_a_fit_of_the_targets_that_diverges_is_started_again(design):
    """With these pilots a neighbour is first taken for a dozen targets, whose fit then grows by 200 dB."""
    stored = np.load(TESTS / "data/diverging_pulse.npz")
    pulses = np.exp(1j * stored["phases"].astype(float))[:, None] * stored["signs"][..., None, None]
    design = replace(design, sequences=(grid := pulses.reshape(design.grid.shape)), grid=grid)
    radio = radar.Radio(antennas=2, phase_noise_dbc=-110, isolation_db=65, backoff_db=4)
    scene = radar.Scene(targets=[radar.Target(range=330, velocity=-16, azimuth=-27, rcs=0.1)], radio=radio)
    heard = radar.simulate(design, scene, group="Mill", seed=2)
    (frame,) = radar.receive(design, heard, CARRIER, group="Mill", array=True, start=0)
    moving = [(each.range, each.velocity) for each in frame.detections if abs(each.velocity) > 1]
    assert moving == [pytest.approx((330, -16), abs=3)]


@pytest.mark.slow
def test_the_cure_is_the_one_that_gains_most(design):
    radio = radar.Radio(antennas=4)
    found = radar.coverage(design, radio)
    assert sum(10 ** (db / 10) for db in found.stations[0].shares_db.values()) == pytest.approx(1)
    toward_quay = np.degrees(np.arctan2(420, 90)) - 80
    assert np.diff(found.snr_db("Mill", 300, [toward_quay, toward_quay - 25])) > 10
    assert radar.coverage(design, radar.Radio()).stations[0].cure == "twice the antennas"
    changing = gofdm.baseline("prs-comb-offsets", design.scenario)
    assert radar.coverage(changing, replace(radio, antennas=16)).stations[0].cure == "repeated pulses"


def test_the_job_from_a_table_to_the_drone(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.csv").write_text("name,latitude,longitude,azimuth\nMill,48.1,11.5,70\nQuay,48.101,11.506,280\n")
    flags = "--subcarrier-spacing 30e3 --resource-blocks 12 --comb 2 --pulses 16 --max-range 500 --max-speed 25"
    flags += " --carrier-frequency 3.6e9 --stations s.csv --range-window hamming --doppler-window hamming"
    command(*f"baseline prs-repeated {flags} -o d.npz".split())
    stations = command.json(*["coverage", "d.npz", "--antennas", "4", "--rcs", "0.1", "-o", "map.geojson"])["stations"]
    assert [each["name"] for each in stations] == ["Mill", "Quay"]
    features = json.loads((tmp_path / "map.geojson").read_text())["features"]
    points = [each["geometry"]["coordinates"] for each in features if each["geometry"]["type"] == "Point"]
    assert points == [pytest.approx([11.5, 48.1]), pytest.approx([11.506, 48.101])]
    assert any("Polygon" in each["geometry"]["type"] for each in features)
    command(
        *["capture", "d.npz", "--group", "Quay", "--antennas", "4", "--target", "280,-14,25,0.1", "-o", "heard.npy"]
    )
    (frame,) = command.json(*["receive", "d.npz", "heard.npy", "--group", "Quay", "--array", "--start", "0"])["frames"]
    (drone,) = [each for each in frame["detections"] if abs(each["velocity"]) > 3]
    assert [drone["range"], drone["velocity"], drone["azimuth"]] == pytest.approx([280, -14, 25], abs=3)
    command(*["export", "d.npz", "--each-group", "--framing", "nr", "-o", "tx.cf32"])
    assert sorted(each.name for each in tmp_path.glob("tx*")) == ["tx-Mill.cf32", "tx-Quay.cf32"]


def test_a_map_is_cut_at_the_180th_meridian(tmp_path):
    def outlines(longitudes):
        stations = [{"name": f"S{n}", "latitude": -16.8, "longitude": each} for n, each in enumerate(longitudes)]
        scenario = gofdm.network(stations, PATTERN, carrier_frequency=CARRIER)
        radar.coverage(gofdm.baseline("prs-repeated", scenario), IDEAL).save(tmp_path / "map.geojson")
        polygons = json.loads((tmp_path / "map.geojson").read_text())["features"][0]["geometry"]["coordinates"]
        return [np.array(ring) for polygon in polygons for ring in polygon]

    def area(rings):
        return sum(np.trapezoid(ring[:, 1] + 16.8, ring[:, 0]) for ring in rings)

    across = outlines([179.998, -179.998])
    assert max(np.ptp(ring[:, 0]) for ring in across) < 1
    assert max(np.abs(ring[:, 0]).max() for ring in across) <= 180
    assert area(across) == pytest.approx(area(outlines([99.998, 100.002])), rel=0.03)


def test_the_levels_through_an_amplifier_are_those_of_a_direct_sum():
    scenario = gofdm.Scenario(groups=2, symbols=4, subcarriers=24, fft_size=192, doppler_bins=1)
    design = gofdm.optimize(scenario, papr_limit_db=4, effort="quick")
    clean = np.fft.ifft(design.grid, 192)
    clean /= np.sqrt(np.mean(np.abs(clean) ** 2, axis=(1, 2), keepdims=True))
    sent = np.fft.fft(clean / (1 + np.abs(clean) ** 6) ** (1 / 6))[..., :24]
    maps = [np.fft.fft((sent[p] * design.grid[1 - p].conj()).sum(axis=0), 192) for p in (0, 1)]
    peaks = [np.abs(maps[p]).max() / np.linalg.norm(sent[p]) / np.linalg.norm(design.grid[1 - p]) for p in (0, 1)]
    found = radar.audit(design, radio=radar.Radio())
    assert found.backoff[0].cpsl_db == pytest.approx(20 * np.log10(max(peaks)), abs=0.3)
    assert found.backoff[0].cpsl_db > found.backoff[6].cpsl_db + 6
    assert set(found.floors) == {"phase noise", "image"}


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda d: radar.Radio(power_dbm=4e4), "power_dbm is from"),
        (lambda d: radar.Radio(carrier_error=0.05), "carrier_error is from"),
        (lambda d: radar.coverage(d, rcs=-20), "rcs"),
        (lambda d: radar.coverage(d).snr_db("Mil", 100), "Mill"),
        (lambda d: radar.coverage(d).save("map.geojson"), "latitudes"),
        (lambda d: radar.coverage(gofdm.baseline("cp-ofdm-zc"), carrier_frequency=28e9), "too short"),
        (lambda d: radar.Scene(targets=[radar.Target(range=5, rcs=1)]), "needs a scene with a radio"),
    ],
)
def test_bad_input_is_named(design, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(design)
