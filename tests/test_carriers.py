"""A design keeps its carrier, its symbols' times and its stations' names through every command."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import gofdm_native as gofdm
from captures import C, capture
from gofdm_native import radar

WINDOWS = {"range_window": "hamming", "doppler_window": "hamming"}
NR = gofdm.Scenario.for_nr(30e3, 8, 2, pulses=16, groups=1, max_doppler=700, **WINDOWS)
SPACED = gofdm.Scenario(
    groups=1, symbols=16, subcarriers=96, fft_size=512, subcarrier_spacing=30e3, cyclic_prefix=36, max_delay=36,
    max_doppler=700, symbol_interval=503.3e-6, subcarrier_indices=range(-48, 48), **WINDOWS,
)  # fmt: skip
RATE = 512 * 30e3


def heard(sent, carrier, lead=700):
    return capture(sent, RATE, [lead], len(sent) + 2000, [(0, 0, 1), (210, -12, 0.05)], carrier=carrier)


def mover(frames):
    (frame,) = frames
    (found,) = [each for each in frame.detections if abs(each.doppler) > 50]
    assert frame.good
    return found


@pytest.mark.parametrize("scenario", [NR, SPACED])
@pytest.mark.parametrize("carrier", [3.51e9, None])
@pytest.mark.parametrize("start", [None, 700])
@pytest.mark.slow
def test_the_default_export_is_received_by_default(scenario, carrier, start, tmp_path):
    design = gofdm.baseline("cp-ofdm-gold", replace(scenario, carrier_frequency=carrier))
    design.save(tmp_path / "d.mat")
    design.save(tmp_path / "tx.cf32")
    sent = np.fromfile(tmp_path / "tx.cf32", "<c8")
    np.testing.assert_allclose(sent / abs(sent).max(), design.samples()[0] / abs(design.samples()).max(), atol=1e-6)
    frames = radar.receive(tmp_path / "d.mat", heard(sent, 3.51e9), start=start)
    found = mover(frames)
    assert (found.range, found.doppler) == pytest.approx((210, 2 * 12 * 3.51e9 / C), abs=2)
    assert found.velocity == pytest.approx(-12 if carrier else np.nan, abs=0.2, nan_ok=True)
    assert frames.plot().axes[0].get_ylabel() == ("velocity (m/s)" if carrier else "Doppler shift (Hz)")
    assert ("Doppler Hz" in str(frames)) == (carrier is None)


@pytest.mark.parametrize("scenario", [NR, SPACED])
@pytest.mark.parametrize("carrier", [3.51e9, None])
@pytest.mark.parametrize(("lead", "leakage_db"), [(0, 70), (700, 70), (700, -100)])
def test_symbols_at_their_own_times_are_received_by_default(scenario, carrier, lead, leakage_db):
    design = gofdm.baseline("cp-ofdm-gold", replace(scenario, carrier_frequency=carrier))
    targets = [radar.Target(range=0, snr_db=leakage_db), radar.Target(range=210, velocity=-12, snr_db=50)]
    samples = np.pad(radar.simulate(design, radar.Scene(carrier_frequency=3.51e9, targets=targets)), lead)
    assert mover(radar.receive(design, samples, start=lead)).range == pytest.approx(210, abs=2)


@pytest.mark.parametrize("scenario", [NR, SPACED])
@pytest.mark.parametrize("name", ["tx.sigmf", "tx.cf32"])
def test_each_symbol_is_written_at_its_time(scenario, name, tmp_path):
    design = gofdm.baseline("cp-ofdm-gold", replace(scenario, carrier_frequency=3.51e9))
    design.save(tmp_path / name)
    found = gofdm.read(tmp_path / name, fft_size=512, cyclic_prefix=36, subcarrier_spacing=30e3, quiet=True)
    times = scenario.symbol_times or scenario.symbol_interval * np.arange(16)
    np.testing.assert_allclose(np.diff(found.scenario.symbol_times), np.diff(times), atol=1 / RATE)
    if "sigmf" in name:
        assert found.scenario.carrier_frequency == 3.51e9
        np.testing.assert_allclose(found.grid / found.grid[0, 0, 0], design.grid / design.grid[0, 0, 0], atol=1e-4)
    assert design.samples(framing="packed").shape == (1, scenario.symbols * 548)


FLAGS = "--subcarrier-spacing 30e3 --resource-blocks 8 --pulses 16 --max-doppler 700 --doppler-window hamming"


def test_the_commands_use_the_designs_carrier_and_assume_none(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command(*f"baseline prs-repeated {FLAGS} --groups 1 --carrier-frequency 3.5e9 -o d.npz".split())
    assert command("capture", "d.npz", "--target", "210,-12,0,1", "-o", "heard.npy") == 0
    assert command("receive", "d.npz", "heard.npy", "--start", "0") == 0
    with (tmp_path / "heard-targets.csv").open() as file:
        (row,) = [row for row in csv.DictReader(file) if abs(float(row["doppler"])) > 50]
    assert (float(row["velocity"]), float(row["doppler"])) == pytest.approx((-12, 24 * 3.5e9 / C), rel=0.01)
    command(*f"baseline prs-repeated {FLAGS} --groups 1 -o bare.npz".split())
    (frame,) = command.json("receive", "bare.npz", "heard.npy", "--start", "0")["frames"]
    assert {each["velocity"] for each in frame["detections"]} == {None}
    for arguments in (["capture", "bare.npz", "-o", "heard.npy"], ["coverage", "bare.npz"]):
        assert (command(*arguments), "--carrier-frequency" in command.err) == (2, True)


def test_a_scene_file_has_the_designs_carrier(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gofdm.baseline("nr-prs", replace(NR, carrier_frequency=3.5e9)).save("d.npz")
    (tmp_path / "s.toml").write_text("[[targets]]\nrange = 200\nvelocity = 25\nsnr_db = 12\n")
    rates = [
        command.json("simulate", "d.npz", "s.toml", "--baselines", "nr-prs", "--trials", "40", *more)["scenes"]
        for more in ([], ["--carrier-frequency", "3.5e9"], ["--carrier-frequency", "28e9"])
    ]
    assert rates[0] == rates[1] != rates[2]


def test_a_numeral_is_a_stations_name(command, tmp_path):
    stations = [{"name": str(n), "x": 400 * n, "y": 0} for n in (1, 2, 3)]
    design = gofdm.baseline("nr-prs", gofdm.network(stations, gofdm.Scenario.for_nr(30e3, 4), carrier_frequency=4e9))
    design.save(tmp_path / "d.npz")
    for value, group in (("1", 0), ("3", 2), ("#1", 1)):
        assert command("export", tmp_path / "d.npz", "--group", value, "-o", tmp_path / "tx.cf32") == 0
        sent, own = np.fromfile(tmp_path / "tx.cf32", "<c8"), design.samples()[group]
        np.testing.assert_allclose(sent / abs(sent).max(), own / abs(own).max(), atol=1e-6)
    assert command("export", tmp_path / "d.npz", "--group", "0", "-o", tmp_path / "tx.cf32") == 2


def test_the_stations_that_were_on_air_are_in_the_scene(command, tmp_path):
    sites = [{"name": "Mill", "x": 0, "y": 0}, {"name": "Quay", "x": 400, "y": 0}]
    pattern = gofdm.Scenario.for_nr(30e3, 4, 2, pulses=4)
    old = gofdm.baseline("nr-prs", gofdm.network(sites[:1], pattern, carrier_frequency=4e9))
    scenario = gofdm.network(sites, pattern, carrier_frequency=4e9, existing=old)
    design = gofdm.optimize(scenario, existing=old, papr_limit_db=5, effort="quick")
    radio = radar.Radio(isolation_db=None, backoff_db=None, image_db=None, phase_noise_dbc=None, carrier_error=None)
    samples = radar.simulate(design, radar.Scene(radio=radio, clutter_db=None, noise=False))
    expected_db = 46 + scenario.network.coupling_db + 174 - 5 - 10 * np.log10(256 * 30e3)
    assert 10 * np.log10((abs(samples) ** 2).sum() / (8 * 274)) == pytest.approx(expected_db, abs=0.5)
    scene = radar.Scene(interferers=[radar.Interferer(range=0, snr_db=0, group="Mill")], noise=False)
    assert abs(radar.range_velocity_map(radar.simulate(design, scene), old).values).max() == pytest.approx(1)
    design.save(tmp_path / "d.npz")
    found = command.json("simulate", tmp_path / "d.npz", "--trials", "40", "--baselines", "nr-prs")
    assert any("interferer" in scene["title"] for scene in found["scenes"])
