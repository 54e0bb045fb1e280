"""Pulses that repeat, and the receiver that rejects, on a channel of the tests' own."""

import contextlib
import csv
import json
import signal as signals
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

import gofdm_native as gofdm
from captures import capture
from gofdm_native import radar

CARRIER, RATE, LEAD, SENT = 4.2e9, 512 * 30e3, 2000, {"framing": "nr", "fft_size": 512}
SCENARIO = gofdm.Scenario.for_nr(
    30e3,
    20,
    2,
    pulses=24,
    groups=4,
    max_delay=150,
    max_doppler=700,
    range_window="hamming",
    doppler_window="hamming",
    in_step=True,
)
DRONE = 420, -11, 24  # metres, metres per second and degrees


def sent_by(design, folder, **options):
    for group in range(design.scenario.groups):
        design.save(folder / "tx.cf32", group=group, **SENT | {"carrier_frequency": CARRIER} | options)
        yield np.fromfile(folder / "tx.cf32", "<c8")


class Air:
    def __init__(self, name, folder):
        self.design = gofdm.baseline(name, SCENARIO)
        self.sent = list(sent_by(self.design, folder))

    def __call__(self, movers=(), neighbours=0.0, antennas=1, leakage=1.0, noise=1e-3, frames=1, seed=0):
        """`movers` are (metres, metres per second, degrees, amplitude). The neighbours clip, and are off frequency."""
        length, rng = len(self.sent[0]), np.random.default_rng(seed)
        paths = [(self.sent[0], 0, 0, 0, leakage), *((self.sent[0], *each) for each in movers)]
        for n, sent in enumerate(self.sent[1:] if neighbours else []):
            clipped = sent / (1 + np.abs(sent / np.abs(sent).max() * 2) ** 6) ** (1 / 6)
            paths.append((clipped, 300 + 170 * n, 3.0 - 4.1 * n, -40 + 33 * n, neighbours))
        total = noise * rng.normal(0, 0.5**0.5, (frames * length + 2 * LEAD, 2 * antennas)).view(complex)
        for sent, metres, velocity, degrees, amplitude in paths:
            starts = LEAD + length * np.arange(frames)
            wave = capture(
                sent, RATE, starts, len(total), [(metres, velocity, amplitude)], 0, 0, CARRIER, rng.integers(99)
            )
            total += np.outer(wave, np.exp(1j * np.pi * np.sin(np.radians(degrees)) * np.arange(antennas)))
        return total.squeeze()

    def receive(self, samples, **options):
        array = {"array": True} if np.ndim(samples) == 2 else {}
        return radar.receive(self.design, samples, CARRIER, **SENT | array | options)


@pytest.fixture(scope="module")
def air(tmp_path_factory):
    return Air("prs-repeated", tmp_path_factory.mktemp("air"))


@pytest.fixture(scope="module")
def changing(tmp_path_factory):
    return Air("prs-comb-offsets", tmp_path_factory.mktemp("air"))


def moving(frame):
    return sorted(each for each in frame.detections if abs(each.velocity) > 2)


def places(frame):
    return [(each.range, each.velocity) for each in moving(frame)]


def near(*movers):
    return [pytest.approx(each[:2], abs=3) for each in sorted(movers)]


@pytest.mark.parametrize("antennas", [1, 3, 8])
@pytest.mark.parametrize("start", [LEAD, None])
def test_a_drone_90_db_under_the_neighbours(air, antennas, start):
    frames = air.receive(air([(*DRONE, 3e-4)], neighbours=8, antennas=antennas, frames=2), start=start)
    assert [frame.start for frame in frames] == pytest.approx([LEAD, LEAD + len(air.sent[0])], abs=0.2)
    for frame in frames:
        assert places(frame) == near(DRONE)
        assert frame.rejected_db > 50
        assert min(abs(each.range) for each in frame.detections if each.velocity == 0) < 2
        (drone,) = moving(frame)
        assert np.isnan(drone.azimuth) if antennas == 1 else abs(drone.azimuth - 24) < 4 * drone.azimuth_uncertainty < 8


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("other", [(200, -11, -30, 0.03), (420, 14, 24, 0.03), (610, -11, 24, 5e-4)])
def test_no_target_is_rejected(air, antennas, other):
    (frame,) = air.receive(air([(*DRONE, 4e-4), other], neighbours=1, antennas=antennas))
    assert sorted(places(frame), key=lambda each: each[0] + each[1]) == [
        pytest.approx(each[:2], abs=3) for each in sorted([DRONE, other], key=lambda each: each[0] + each[1])
    ]


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.slow
def test_nothing_to_reject_costs_nothing(air, antennas):
    frames = air.receive(air([(*DRONE, 1e-3)], antennas=antennas, frames=8))
    # Each of the two Hamming windows loses 1.35 dB, and each symbol's transform gains fft_size.
    expected_db = 10 * np.log10(antennas * 512 * 48) - 2.7
    assert np.mean([moving(frame)[0].snr_db for frame in frames]) == pytest.approx(expected_db, abs=0.8)
    assert [frame.rejected_db for frame in frames] == [0] * 8


@pytest.mark.parametrize(("antennas", "neighbours"), [(1, 0), (1, 1), (4, 0), (4, 1)])
@pytest.mark.slow
def test_false_alarms_come_at_the_rate_that_was_asked(air, antennas, neighbours):
    rate, count = 3e-3, 60
    quiet, rng = air(neighbours=neighbours, antennas=antennas, noise=0), np.random.default_rng(1)
    quiet = quiet[LEAD : LEAD + len(air.sent[0])].astype("c8")
    blocks = (quiet + 1e-3 * rng.standard_normal((*quiet.shape, 2), "f4").view("c8")[..., 0] for _ in range(count))
    frames = air.receive(blocks, false_alarm_rate=rate, array=antennas > 1)
    cells = SCENARIO.max_delay * 240 / SCENARIO.fft_size * 2 * 700 * 24 * 0.5e-3
    alarms = sum(each.velocity != 0 for frame in frames for each in frame.detections)
    assert 0.6 < alarms / (rate * cells * len(frames)) < 1.4


@pytest.mark.slow
def test_the_azimuth_is_as_uncertain_as_it_says(air):
    drones = [moving(frame)[0] for frame in air.receive(air([(*DRONE, 1e-4)], antennas=4, frames=24))]
    assert np.sqrt(
        np.mean([((each.azimuth - 24) / each.azimuth_uncertainty) ** 2 for each in drones])
    ) == pytest.approx(1, abs=0.4)


def test_the_spacing_and_the_gains_of_an_array(air):
    gains, samples = np.array([2, 1j, -0.5, 1 + 1j]), air([(*DRONE, 1e-3)], antennas=4)
    assert moving(air.receive(samples * gains, array_gains=gains)[0])[0].azimuth == pytest.approx(24, abs=0.5)
    expected = np.degrees(np.arcsin(np.sin(np.radians(24)) / 0.8))
    assert moving(air.receive(samples, array_spacing=0.4)[0])[0].azimuth == pytest.approx(expected, abs=0.5)
    for options, cause in [
        ({"array_gains": [1, 2]}, "2 values, but there are 4"),
        ({"array_gains": [1, 0, 1, 1]}, "not zero"),
        ({"channel": 1}, "does not apply"),
        ({"undo_shift": True}, "periodogram"),
        ({"array": False, "array_spacing": 1}, "only with"),
    ]:
        with pytest.raises(ValueError, match=cause):
            air.receive(samples, **options)
    with pytest.raises(ValueError, match="several channels"):
        air.receive(samples[:, 0], array=True)


@pytest.mark.parametrize("kind", ["cf32", "wav", "sigmf-meta", "npy"])
@pytest.mark.slow
def test_an_array_in_each_kind_of_file(air, command, kind, tmp_path):
    samples, path = air([(*DRONE, 1e-3)], neighbours=1, antennas=3).astype("<c8"), tmp_path / f"rx.{kind}"
    air.design.save(tmp_path / "design.npz")
    if kind == "wav":
        wavfile.write(path, int(RATE), samples.view("f4"))
    elif kind == "npy":
        np.save(path, samples)
    else:
        samples.tofile(path.with_suffix(".sigmf-data") if "sigmf" in kind else path)
    if "sigmf" in kind:
        about = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:sample_rate": RATE, "core:version": "1.0.0"}
        path.write_text(json.dumps({"global": about, "captures": [], "annotations": []}))
    flags = [
        "--framing=nr",
        "--fft-size=512",
        f"--carrier-frequency={CARRIER}",
        "--array",
        *["--channels=3"] * (kind == "cf32"),
    ]
    (frame,) = command.json("receive", tmp_path / "design.npz", path, *flags)["frames"]
    assert [round(each["azimuth"]) for each in frame["detections"] if abs(each["velocity"]) > 2] == [24]
    assert "azimuth" in next(csv.reader((tmp_path / "rx-targets.csv").read_text().splitlines()))


def test_the_picture_of_an_array_has_a_plan_view(air):
    figure = air.receive(air([(*DRONE, 1e-3)], neighbours=1, antennas=3)).plot(static=False)
    (plan,) = (axes for axes in figure.axes if axes.name == "polar")
    assert plan.lines[1].get_xydata().tolist() == [pytest.approx([np.radians(24), 420], rel=0.02)]


def test_pilots_that_change_reject_a_repeating_neighbour_and_a_tone(air, changing):
    own = changing([(*DRONE, 1e-3)])
    tone = 0.3 * np.exp(2j * np.pi * 1.234e6 / RATE * np.arange(len(own)))
    for interference in (tone, air(neighbours=0.3, leakage=0, noise=0)):
        (frame,) = changing.receive(own + interference)
        assert places(frame) == near(DRONE)
        assert moving(frame)[0].snr_db > 35


def test_a_channel_filter_hides_nothing(changing):
    for undo_shift in (False, True):
        filtered = signal.fftconvolve(
            changing([(*DRONE, 3e-4)], noise=0), signal.firwin(31, 0.35, window=("kaiser", 8), fs=1), "same"
        )
        (frame,) = changing.receive(filtered + changing(leakage=0, noise=6e-4), undo_shift=undo_shift)
        assert places(frame) == near(DRONE)
        assert moving(frame)[0].snr_db > 31


def test_an_image_is_named(changing):
    samples = changing([(*DRONE, 1e-3)])
    with pytest.warns(UserWarning, match="I and Q do not match"):
        assert not changing.receive(samples.real + 1j * np.roll(samples.imag, 1))[0].good


def test_a_tone_in_a_short_frame_is_named():
    design = gofdm.baseline("cp-ofdm-gold", gofdm.Scenario(groups=1, symbols=2, cyclic_prefix=144))
    samples = np.pad(design.samples()[0], 1000)
    with pytest.warns(UserWarning, match="a tone at about 6.* MHz"):
        radar.receive(design, samples + 0.3 * np.exp(2j * np.pi * 50.3 / 2048 * np.arange(len(samples))), 28e9)


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_nan_costs_only_its_frame(air, antennas):
    samples = air([(*DRONE, 1e-3)], antennas=antennas, frames=3)
    samples.reshape(len(samples), -1)[LEAD + len(air.sent[0]) + 300, -1] = samples[5] = np.nan
    with pytest.warns(UserWarning, match="frame 1.*NaN"):
        assert [places(frame) for frame in air.receive(samples)] == [near(DRONE), [], near(DRONE)]


@pytest.mark.slow
def test_a_refusal_gives_the_true_cause(changing):
    for samples, group, cause in [
        (changing(), 1, "frames of group 0"),
        (changing(leakage=0, noise=0), 0, "silent"),
        (changing(leakage=0), 0, "only noise"),
    ]:
        with pytest.raises(ValueError, match=cause):
            changing.receive(samples, group=group)


def test_a_stronger_neighbour_that_does_not_repeat_is_named(changing):
    with pytest.warns(UserWarning, match="stronger neighbour"):
        (frame,) = changing.receive(changing([(*DRONE, 0.7)], neighbours=4), start=None)
    assert (frame.start, places(frame)) == (pytest.approx(LEAD, abs=0.3), near(DRONE))


def test_frames_without_the_carriers_phase_are_said_to_be(tmp_path):
    design = gofdm.baseline("nr-prs", gofdm.Scenario.for_nr(30e3, 24, 2, pulses=64, groups=1))
    (sent,) = sent_by(design, tmp_path, carrier_frequency=None)
    paths = [(0, 0, 1), (150, 10, 0.01), (300, -20, 0.003), (240, 5, 0.001)]
    with pytest.warns(UserWarning, match="lack the carrier's phase"):
        (frame,) = radar.receive(
            design, capture(sent, RATE, [LEAD], len(sent) + 4000, paths, carrier=3.5e9), 3.5e9, **SENT
        )
    assert (frame.carrier_offset, places(frame)) == (pytest.approx(0, abs=5), near(*paths[1:]))


@pytest.mark.parametrize(("comb", "pulses", "away", "late"), [(6, 4, 3, 0), (6, 4, 3, 5), (4, 8, -3, 5), (2, 8, 3, 9)])
def test_a_stronger_port_does_not_take_the_lock(comb, pulses, away, late):
    scenario = gofdm.Scenario.for_nr(15e3, 24, comb, symbols_per_pulse=comb, pulses=pulses, groups=1, fft_size=512)
    own = gofdm.baseline("nr-prs", scenario)

    def received(subcarriers):
        other = replace(scenario, subcarrier_indices=np.add(scenario.subcarrier_indices, subcarriers))
        sent = [np.pad(gofdm.modulate(own.grid, each).ravel(), 3000) for each in (scenario, other)]
        return radar.receive(own, sent[0] + 2 * np.roll(sent[1], late), 3.5e9)[0]

    with pytest.warns(UserWarning, match="3 subcarrier.*antenna port"):
        assert received(away).carrier_offset == pytest.approx(0, abs=50)
    with warnings.catch_warnings(action="ignore"):
        assert received(5).carrier_offset == pytest.approx(0, abs=50)


@pytest.mark.parametrize("buffer", [363, 1000])
def test_a_gain_that_droops_in_each_buffer_is_named(air, changing, buffer):
    for each in (air, changing):
        samples = each([(*DRONE, 1e-3)])
        with pytest.warns(UserWarning, match="droops"):
            assert not each.receive(samples * (1 - 0.1 * (np.arange(len(samples)) % buffer) / buffer))[0].good


@pytest.mark.parametrize("buffer", [2040, 4096, 8192, 16384])
def test_steps_of_the_gain_in_a_few_symbols_are_not_taken_for_isi(buffer, tmp_path):
    samples = (air := Air("nr-prs", tmp_path))([(*DRONE, 1e-3)])
    with pytest.warns(UserWarning, match="droops"):
        (frame,) = air.receive(samples * (1 - 0.1 * (np.arange(len(samples)) % buffer) / buffer))
    assert places(frame) == [pytest.approx(DRONE[:2], abs=3)]


@pytest.mark.slow
def test_a_small_zone_is_judged_by_its_own_floor():
    with warnings.catch_warnings(action="ignore"):
        design = gofdm.optimize(gofdm.Scenario.for_radar(28e9, 80, 40, 12, groups=4), apsl_limit_db=-35)
    scene = radar.Scene(
        targets=[radar.Target(range=50, snr_db=25)], interferers=[radar.Interferer(group=1, range=5, snr_db=40)]
    )
    maps = (radar.range_velocity_map(radar.simulate(design, scene, seed=seed), design, 28e9) for seed in range(20))
    assert sum(any(abs(each.range - 50) < 6 for each in radar.detect(image)) for image in maps) >= 18


@pytest.mark.slow
def test_noise_is_passed_over_and_a_faint_frame_is_not(tmp_path):
    design = gofdm.baseline("nr-prs", gofdm.Scenario.for_nr(30e3, 48, 2, pulses=64, groups=1))
    (sent,), rate = sent_by(design, tmp_path, fft_size=1024), 1024 * 30e3
    for amplitude, start in [(0.25, 2.3 * len(sent)), (30, 1.71 * len(sent))]:
        samples = capture(sent, rate, [start], 4 * len(sent), [(0, 0, amplitude)], noise=1, carrier=CARRIER)
        (frame,) = radar.receive(design, samples, CARRIER, framing="nr", fft_size=1024)
        assert frame.start == pytest.approx(start, abs=0.5)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signal")
@pytest.mark.parametrize("ending", ["SIGTERM", "a broken pipe"])
@pytest.mark.slow
def test_the_finished_frames_are_kept(air, ending, tmp_path):
    air.design.save(tmp_path / "design.npz")
    flags = [
        "--framing=nr",
        "--fft-size=512",
        f"--carrier-frequency={CARRIER}",
        "--json-lines",
        "-o",
        tmp_path / "t.png",
    ]
    data = air([(*DRONE, 1e-3)], frames=5).astype("<c8").tobytes()
    command = [sys.executable, "-m", "gofdm_native", "receive", tmp_path / "design.npz", "-", *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        if ending != "SIGTERM":
            process.stdout.close()
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(data)
        if ending == "SIGTERM":
            process.stdout.readline()
            process.send_signal(signals.SIGTERM)
        assert process.wait(60) == 130
    assert any(
        abs(float(row["range"]) - 420) < 3 for row in csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    )


def test_a_changed_result_keeps_the_rest(air):
    reception = air.receive(air([(*DRONE, 1e-3)]))
    assert replace(replace(reception[0], good=False), start=0).good is False
    moved = radar.detect(replace(reception.map, ranges=reception.map.ranges - 10))
    assert [each.range for each in moved] == pytest.approx([each.range - 10 for each in radar.detect(reception.map)])
