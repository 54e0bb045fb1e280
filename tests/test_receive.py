"""The receiver, end to end: export, a channel of the test's own, 16-bit samples, and `gofdm receive`."""

import csv
import json
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from scipy.signal import resample_poly

import gofdm_native as gofdm
from captures import C, capture, save_ci16
from gofdm_native import radar

PLAIN = gofdm.Scenario(groups=3, subcarriers=108, fft_size=1024, cyclic_prefix=144)
PULSED = gofdm.Scenario.for_nr(120e3, 12, 2, pulses=8, groups=2, range_window="hamming", doppler_window="hamming")
CELL = C / (2 * 108 * 120e3)


@pytest.fixture(scope="module")
def designs():
    return {
        "plain": gofdm.optimize(PLAIN, effort="quick"),
        "zc": gofdm.baseline("cp-ofdm-zc", replace(PLAIN, subcarrier_indices=range(-54, 54))),
        "pulsed": gofdm.optimize(PULSED, waveform="cp-ofdm", papr_limit_db=4, effort="quick"),
    }


def exported(design, folder, **options):
    design.save(folder / "design.npz")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "this export changes the prefix")
        rate = design.save(folder / "tx.cf32", **{"group": 1} | options)["sample_rate"]
    return np.fromfile(folder / "tx.cf32", "<c8"), rate


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain", {}),
        ("plain", {"center": True, "fft_size": 256}),
        ("plain", {"center": True, "fft_size": 384, "cyclic_prefix": 40}),
        ("plain", {"framing": "nr", "fft_size": 512, "carrier_frequency": 28e9}),
        ("zc", {"fft_size": 256}),
        ("pulsed", {"framing": "nr", "fft_size": 256, "carrier_frequency": 28e9}),
    ],
)
@pytest.mark.slow
def test_a_target_beside_the_leakage(command, designs, name, options, seed, tmp_path):
    rng, design = np.random.default_rng(seed), designs[name]
    sent, rate = exported(design, tmp_path, **options)
    cell = C / (2 * 144 * 120e3) if name == "pulsed" else CELL
    starts = rng.uniform(100, 3000) + np.cumsum([0, len(sent) + rng.uniform(50, 900), len(sent)])
    offset, velocity = rng.uniform(-1, 1) * (20e3 if name == "zc" else 250e3), rng.uniform(-15, 15)
    paths = [(0, 0, 1), (6 * cell, velocity, 0.2)]
    samples = capture(sent, rate, starts, int(starts[-1]) + len(sent) + 700, paths, offset, 0.1, seed=seed)
    flags = [f"--{key.replace('_', '-')}" + f"={value}" * (value is not True) for key, value in options.items()]
    files = tmp_path / "design.npz", save_ci16(samples, tmp_path / "rx.ci16")
    frames = command.json("receive", *files, "--group", 1, "--carrier-frequency", 28e9, *flags)["frames"]
    assert [frame["start"] for frame in frames] == pytest.approx(starts, abs=0.1 * cell * 2 * rate / C)
    for frame in frames:
        leakage, target = frame["detections"]
        assert frame["carrier_offset"] == pytest.approx(offset, abs=400)
        assert (leakage["range"], target["range"]) == pytest.approx((0, 6 * cell), abs=cell / 5)
        assert target["velocity"] == pytest.approx(velocity, abs=0.5 if name == "pulsed" else 8)
    assert len(list(csv.DictReader((tmp_path / "rx-targets.csv").read_text().splitlines()))) == 6
    assert (tmp_path / "rx-targets.png").stat().st_size > 10000


def test_sigmf_gives_the_rate_and_the_carrier(designs, tmp_path):
    sent, rate = exported(designs["plain"], tmp_path, center=True, fft_size=256)
    samples = capture(sent, rate, [777.7], 4000, [(0, 0, 1), (100, 60, 0.3)], 5e3, carrier=60e9)
    save_ci16(resample_poly(samples, 625, 768), tmp_path / "rx.sigmf-data")
    fields = {"core:datatype": "ci16_le", "core:sample_rate": 25e6, "core:version": "1.0.0"}
    metadata = {"global": fields, "captures": [{"core:sample_start": 0, "core:frequency": 60e9}], "annotations": []}
    (tmp_path / "rx.sigmf-meta").write_text(json.dumps(metadata))
    (frame,) = radar.receive(designs["plain"], tmp_path / "rx.sigmf-meta", group=1, center=True)
    assert frame.start == pytest.approx(777.7 * 625 / 768, abs=0.1)
    assert (frame.detections[1].range, frame.detections[1].velocity) == pytest.approx((100, 60), abs=2)


def test_the_earliest_strong_path_or_a_given_start_is_range_zero(designs, tmp_path):
    sent, rate = exported(designs["plain"], tmp_path)
    samples = capture(sent, rate, [500], 7000, [(30, 0, 0.4), (110, 0, 1)])
    for start, ranges in [(None, [80, 0]), (500, [110, 30])]:
        (frame,) = radar.receive(designs["plain"], samples, 28e9, group=1, start=start)
        assert [found.range for found in frame.detections] == pytest.approx(ranges, abs=0.5)


@pytest.mark.parametrize("name", ["plain", "zc"])
@pytest.mark.parametrize(("amplitude", "group"), [(0, 1), (1, 2)], ids=["noise", "another group"])
def test_a_capture_with_no_frame_says_so(command, designs, name, amplitude, group, tmp_path):
    sent, rate = exported(designs[name], tmp_path, group=group)
    path = save_ci16(capture(sent, rate, [500, 9000], 30000, [(0, 0, amplitude)]), tmp_path / "rx.ci16")
    assert command("receive", tmp_path / "design.npz", path, "--group", 1, "--carrier-frequency", 28e9) == 2
    assert "no frame of this design" in command.err


def test_memory_does_not_grow_with_the_capture(designs, tmp_path):
    sent, rate = exported(designs["plain"], tmp_path, center=True, fft_size=256)
    piece, peaks = capture(sent, rate, [1000], 2**17, [(0, 0, 1)]), []
    for count in (1, 2, 16):  # the first run also imports modules
        path = save_ci16(np.tile(piece, count), tmp_path / "rx.ci16")
        tracemalloc.start()
        found = radar.receive(designs["plain"], path, 28e9, group=1, center=True, fft_size=256)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert len(found) == count
    assert peaks[2] < peaks[1] + 14 * 2000  # which is room for the 14 further results alone


@pytest.mark.parametrize("name", ["plain", "zc", "pulsed"])
@pytest.mark.parametrize("snr_db", [35, 60, 90])
def test_one_target_gives_one_detection(designs, name, snr_db):
    target = radar.Target(range=20, range_spread=50, velocity=11, snr_db=snr_db)
    for seed in range(3):
        samples = radar.simulate(designs[name], radar.Scene(targets=[target]), seed=seed)
        assert len(radar.detect(radar.range_velocity_map(samples, designs[name], 28e9))) == 1


def test_a_weak_target_at_a_strong_ones_range_is_reported():
    design = gofdm.baseline("nr-prs", replace(PULSED, doppler_window=None))
    targets = [radar.Target(range=40, velocity=-12, snr_db=60), radar.Target(range=40, velocity=9, snr_db=44)]
    image = radar.range_velocity_map(radar.simulate(design, radar.Scene(targets=targets)), design, 28e9)
    assert [found.velocity for found in radar.detect(image)] == pytest.approx([-12, 9], abs=0.3)


@pytest.mark.parametrize(("name", "velocities"), [("zc", [0]), ("zc", np.linspace(-220, 220, 15)), ("pulsed", None)])
@pytest.mark.slow
def test_noise_gives_the_false_alarms_that_were_asked_for(designs, name, velocities):
    design, rng, rate = designs[name], np.random.default_rng(0), 1e-2
    s, length, found, cells = design.scenario, len(radar.simulate(design, radar.Scene())), 0, 0
    span, times = np.ptp(s.subcarrier_indices) + 1, s.symbol_times or np.arange(4) * 1168 / 1024 / 120e3
    while cells * rate < 150:
        image = radar.range_velocity_map(rng.normal(size=2 * length).view(complex), design, 28e9, velocities=velocities)
        doppler_cells = np.ptp(image.velocities) * 2 * 28e9 / C * np.ptp(times) * s.symbols / (s.symbols - 1)
        found += len(radar.detect(image, rate))
        cells += (s.max_delay or s.fft_size) * span / s.fft_size * max(doppler_cells, 1)
    assert 0.6 < found / (cells * rate) < 1.4


def test_only_the_zone_is_trained_on_and_reported():
    scenario = gofdm.Scenario.for_radar(3.5e9, 350, 40, 12, groups=2, sidelobe_start=18)
    design = gofdm.optimize(scenario, apsl_limit_db=-30, papr_limit_db=4, effort="quick")
    scene = radar.Scene(
        targets=[radar.Target(range=300, snr_db=24)], interferers=[radar.Interferer(range=0, snr_db=50)]
    )
    for seed in range(10):
        (found,) = radar.detect(radar.range_velocity_map(radar.simulate(design, scene, seed=seed), design, 3.5e9))
        assert found.range == pytest.approx(300, abs=5)


@pytest.mark.slow
def test_the_uncertainties_are_the_scatter(designs):
    def strongest(design, seed, **target):
        samples = radar.simulate(design, radar.Scene(targets=[radar.Target(range=40, **target)]), seed=seed)
        return radar.detect(radar.range_velocity_map(samples, design, 28e9))[0]

    found = [strongest(designs["pulsed"], seed, velocity=9, snr_db=30) for seed in range(60)]
    errors = np.array(
        [
            ((each.range - 40) / each.range_uncertainty, (each.velocity - 9) / each.velocity_uncertainty)
            for each in found
        ]
    )
    assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx([1, 1], abs=0.35)
    assert np.isnan(strongest(gofdm.baseline("cp-ofdm-zc", replace(PLAIN, symbols=1)), 0, snr_db=20).velocity)
    top = PULSED.max_doppler * C / 56e9
    assert not any(strongest(designs["pulsed"], seed, velocity=top, snr_db=45).velocity < 0 for seed in range(10))


def recording(folder, samples, rate, captures, **fields):
    samples.astype("<c8").tofile(folder / "rx.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": rate} | {f"core:{key}": v for key, v in fields.items()}
    captures = [{f"core:{key}": value for key, value in each.items()} for each in captures]
    (folder / "rx.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    return folder / "rx.sigmf-meta"


@pytest.mark.parametrize("origin", [0, 10**12])
def test_samples_that_a_recorder_lost_keep_their_time(origin, designs, tmp_path):
    sent, rate = exported(designs["plain"], tmp_path, center=True, fft_size=256)
    samples = capture(sent, rate, [700, 6000], 9000, [(0, 0, 1), (100, 15, 0.3)], carrier=28e9)
    captures = [
        {"sample_start": 0, "global_index": origin, "frequency": 28e9},
        {"sample_start": 3000, "global_index": origin + 5000},
    ]
    path = recording(tmp_path, np.delete(samples, slice(3000, 5000)), rate, captures)
    with pytest.warns(UserWarning, match="2000 samples were lost"):
        frames = radar.receive(designs["plain"], path, group=1, center=True)
    assert [frame.start for frame in frames] == pytest.approx([700, 6000], abs=1)
    captures[1]["global_index"] = origin + 10**10
    with pytest.raises(ValueError, match="a recording of its own"):
        radar.receive(designs["plain"], recording(tmp_path, samples, rate, captures), group=1, center=True)


BEYOND_THE_END = {"sample_start": 9999, "frequency": 28e9}


@pytest.mark.parametrize("captures", [[{"frequency": -5e6}], [{}, BEYOND_THE_END], [BEYOND_THE_END]])
def test_a_frequency_that_is_no_carrier_of_the_samples_gives_no_velocity(captures, designs, tmp_path):
    sent, rate = exported(designs["plain"], tmp_path, center=True, fft_size=256)
    path = recording(tmp_path, capture(sent, rate, [700], 4000, [(0, 0, 1), (100, 15, 0.3)]), rate, captures)
    (frame,) = radar.receive(designs["plain"], path, group=1, center=True)
    assert np.isnan(frame.detections[1].velocity)


def test_an_unknown_extension_is_refused_unless_it_is_optional(designs, tmp_path):
    sent, rate = exported(designs["plain"], tmp_path, center=True, fft_size=256)
    samples, extension = capture(sent, rate, [700], 4000, [(0, 0, 1)]), {"name": "packed", "version": "1.0.0"}
    path = recording(tmp_path, samples, rate, [], extensions=[extension | {"optional": True}])
    assert len(radar.receive(designs["plain"], path, group=1, center=True)) == 1
    path = recording(tmp_path, samples, rate, [], extensions=[extension | {"optional": False}])
    with pytest.raises(ValueError, match="without the extension 'packed'"):
        radar.receive(designs["plain"], path, group=1, center=True)


def test_a_recording_that_retunes_scales_each_frames_velocities(designs, tmp_path):
    sent, rate = exported(designs["plain"], tmp_path, center=True, fft_size=256)
    parts = [capture(sent, rate, [700], 4000, [(0, 0, 1), (100, 15, 0.3)], carrier=each) for each in (28e9, 60e9)]
    captures = [{"sample_start": 0, "frequency": 28e9}, {"sample_start": 4000, "frequency": 60e9}]
    path = recording(tmp_path, np.concatenate(parts), rate, captures)
    frames = radar.receive(designs["plain"], path, group=1, center=True)
    assert [frame.detections[1].velocity for frame in frames] == pytest.approx([15, 15], abs=1.5)


@pytest.mark.parametrize("factor", [2, 4])
def test_a_faster_capture_is_told_from_interleaved_channels(factor):
    design = gofdm.baseline("cp-ofdm-gold", gofdm.Scenario(groups=1, subcarriers=96, fft_size=256, cyclic_prefix=18))
    heard, rng = np.pad(design.samples()[0], 300), np.random.default_rng(0)
    faster, channels = scipy.signal.resample(heard, factor * len(heard)), np.outer(heard, 1j ** np.arange(factor) ** 2)
    faster, channels = (each.ravel() + rng.normal(0, 0.003, each.size) for each in (faster, channels))
    with pytest.raises(
        ValueError, match=f"seems to be {factor} times the design's; give `sample_rate` {factor * 30720000}"
    ):
        radar.receive(design, faster)
    assert radar.receive(design, faster, sample_rate=factor * 30720000)[0].good
    with pytest.raises(ValueError, match=f": it holds {factor} interleaved channels"):
        radar.receive(design, channels)
