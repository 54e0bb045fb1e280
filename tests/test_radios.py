"""Captures with the faults of a real radio, alone and together, and captures that come in blocks."""

import io
import json
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, signal

import gofdm_native as gofdm
from captures import capture
from gofdm_native import radar

SCENARIO = gofdm.Scenario.for_nr(60e3, 24, 2, pulses=12, groups=2, range_window="hamming", neighbours=300)
SENT, CARRIER, RATE, LEAD = {"framing": "nr", "fft_size": 512}, 10e9, 512 * 60e3, 811.4
TARGET = 95, -12


@pytest.fixture(scope="module")
def design():
    return gofdm.optimize(SCENARIO, waveform="cp-ofdm", papr_limit_db=4, effort="quick")


@pytest.fixture(scope="module")
def bed(design, tmp_path_factory):
    path = tmp_path_factory.mktemp("bed") / "tx.cf32"
    design.save(path, group=0, carrier_frequency=CARRIER, **SENT)
    sent = np.fromfile(path, "<c8")

    def three_frames(*more, leakage=1, target=0.01):
        starts, paths = LEAD + len(sent) * np.arange(3), [(0, 0, leakage), (*TARGET, target), *more]
        return capture(sent, RATE, starts, 3 * len(sent) + 4000, paths, noise=0.01, carrier=CARRIER)

    three_frames.length, three_frames.path = len(sent), path
    return three_frames


def received(design, samples, **options):
    with warnings.catch_warnings(record=True, action="always") as said:
        frames = radar.receive(design, samples, CARRIER, **SENT | options)
    movers = [
        [(each.range, each.velocity) for each in frame.detections if not abs(each.velocity) < 3] for frame in frames
    ]
    return frames, movers, " ".join(str(each.message) for each in said)


RIGHT = [pytest.approx(TARGET, abs=1.5)]


def other_clock(samples, ppm):
    fine, times = signal.resample(samples, 4 * len(samples)), 4 * np.arange(len(samples) - 99) / (1 + ppm * 1e-6)
    return ndimage.map_coordinates(fine, [times], order=3)


def clutter():
    rng = np.random.default_rng(3)
    return [(rng.uniform(8, 230), 0, rng.uniform(0.03, 0.2)) for _ in range(12)]


def with_phase_noise(samples):
    return samples * np.exp(1e-3j * np.random.default_rng(0).normal(size=len(samples)).cumsum())


FAULTS = {
    "clutter": lambda bed: bed(*clutter()),
    "DC offset": lambda bed: bed() + 2j,
    "filter": lambda bed: signal.lfilter(*signal.butter(5, 0.62), bed()),
    "phase noise": lambda bed: with_phase_noise(bed()),
    "clutter and clock": lambda bed: other_clock(bed(*clutter()), 5),
    "DC and carrier offsets": lambda bed: 1 + bed() * np.exp(0.004j * np.arange(3 * bed.length + 4000)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_moving_target_alone_is_found(design, bed, fault):
    _, movers, said = received(design, FAULTS[fault](bed))
    assert (movers, said) == ([RIGHT] * 3, "")


def test_the_clock_and_a_gain_step_are_corrected_and_reported(design, bed):
    samples = other_clock(bed(), -7)
    samples[int(1.5 * bed.length) :] *= 0.5
    frames, movers, _ = received(design, samples)
    assert movers == [RIGHT] * 3
    assert [frame.clock_ppm for frame in frames] == pytest.approx([-7] * 3, abs=0.2)
    assert [frame.gain_change_db for frame in frames] == pytest.approx([0, 6, 0], abs=0.3)


@pytest.mark.parametrize("change", [-1, -500, 777])
def test_a_damaged_frame_is_named_and_the_next_is_right(design, bed, change):
    samples, at = bed(), int(1.4 * bed.length)
    frames, movers, said = received(
        design, np.r_[samples[:at], np.zeros(max(change, 0)), samples[at - min(change, 0) :]]
    )
    assert (movers, [frame.good for frame in frames]) == ([RIGHT, [], RIGHT], [True, False, True])
    assert "frame 1" in said
    assert "dropped" in said


@pytest.mark.parametrize(
    ("fault", "word"),
    [
        (lambda bed: 1j * bed().conj(), "swapped"),
        (lambda bed: bed() * np.exp(0.5j * np.arange(3 * bed.length + 4000)), "tuned"),
        (lambda bed: bed(leakage=0.06, target=1), "range zero"),
    ],
)
@pytest.mark.slow
def test_what_is_put_right_is_said(design, bed, fault, word):
    _, movers, said = received(design, fault(bed))
    assert movers == [RIGHT] * 3
    assert word in said


@pytest.mark.slow
def test_what_cannot_be_put_right_names_its_flag(design, bed, tmp_path):
    np.c_[bed(target=0), bed()].astype("<c8").tofile(path := tmp_path / "two.cf32")
    assert received(design, path, channels=2, channel=1)[1] == [RIGHT] * 3
    for samples, flag in ((path, "`channels` 2"), (signal.resample_poly(bed(), 3, 2), "`fft_size`, for which about 7")):
        with pytest.raises(ValueError, match=flag):
            received(design, samples)


def test_another_ports_pilots_are_not_good(design, bed):
    other = replace(design, grid=design.grid * (-1) ** np.arange(SCENARIO.subcarriers))
    frames, _, said = received(other, bed())
    assert not any(frame.good for frame in frames)
    assert "fits poorly" in said


@pytest.mark.parametrize("size", [997, 65536, 10**7])
def test_the_frames_do_not_depend_on_the_blocks(design, bed, size):
    samples = bed().astype(np.complex64)
    blocks = (samples[first : first + size] for first in range(0, len(samples), size))
    assert received(design, blocks)[0].records() == received(design, samples)[0].records()


def test_a_pipe_at_another_rate_and_ctrl_c(design, bed):
    faster = signal.resample_poly(bed(), 5, 4).astype("<c8").tobytes()
    assert received(design, io.BytesIO(faster), sample_rate=RATE * 1.25)[1] == [RIGHT] * 3

    def interrupted():
        yield bed()[: int(2.5 * bed.length)]
        raise KeyboardInterrupt

    frames, movers, _ = received(design, interrupted())
    assert (frames.interrupted, movers) == (True, [RIGHT] * 2)


def test_the_command_prints_a_line_for_each_frame_of_a_pipe(bed, tmp_path):
    flags = ["--fft-size=512", "--cyclic-prefix=36", f"--sample-rate={RATE}", "--max-doppler=1500", "--max-delay=36"]
    command = [
        sys.executable,
        "-m",
        "gofdm_native",
        "receive",
        bed.path,
        "-",
        "--carrier-frequency=10e9",
        "--json-lines",
        *flags,
    ]
    done = subprocess.run(command, input=bed().astype("<c8").tobytes(), cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [[(each["range"], each["velocity"]) for each in line["detections"][1:]] for line in lines] == [RIGHT] * 3
