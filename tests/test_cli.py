import json
import os
import subprocess
import sys
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pytest
import scipy.io
from matplotlib.image import imread

import gofdm_native as gofdm
from cases import SMALL
from gofdm_native._cli import optimize, scenes

SIZES = ["--groups", 3, "--symbols", 2, "--subcarriers", 12, "--fft-size", 64, "--doppler-bins", 3]

pytestmark = pytest.mark.filterwarnings("default::UserWarning")


def test_optimize_matches_python_and_ends_with_the_baselines(command, small_design, tmp_path):
    assert command("optimize", *SIZES, "--papr-limit-db", 3, "--effort", "quick", "-o", tmp_path / "d.npz") == 0
    assert all(name in command.out for name in ("this design", "cp-ofdm-zc", "dft-s-ofdm-gold-fdss"))
    assert np.array_equal(gofdm.load(tmp_path / "d.npz").grid, small_design.grid)
    assert command.json("evaluate", tmp_path / "d.npz")["metrics"] == asdict(small_design.metrics)
    wider = command.json("evaluate", tmp_path / "d.npz", "--sidelobe-start", 30)["metrics"]
    assert wider["apsl_db"] < small_design.metrics.apsl_db


def test_flags_reach_the_design(command, tmp_path):
    (tmp_path / "mask.txt").write_text("1\n" * 33)
    result = command.json(
        *["optimize", "--groups", 1, "--fft-size", 64, "--subcarrier-indices", "-6:0,1:7", "--papr-limit-db", "none"],
        *["--waveform", "dftn-s-otfs", "--alpha", 0.4, "--sidelobe-mask-db", tmp_path / "mask.txt", "--fdss", "rrc"],
        *["--method", "awsgnet", "--steps", 5, "--optimizer", "rmsprop", "--progress"],
    )
    assert result["scenario"]["subcarrier_indices"] == [*range(-6, 0), *range(1, 7)]
    assert (result["waveform"]["alpha"], result["settings"]["awsgnet"]["steps"]) == (0.4, 5)
    assert result["metrics"]["cpsl_db"] is None
    assert "APSL" in command.err


def test_a_missed_limit_is_written_with_status_3(command, tmp_path):
    arguments = ["--waveform", "cp-ofdm", "--papr-limit-db", 0, "--effort", "quick", "-o", tmp_path / "d.npz"]
    assert command("optimize", *SIZES, *arguments) == 3
    assert "was missed" in command.err
    assert not gofdm.load(tmp_path / "d.npz").feasible


def test_an_unfinished_design_does_not_replace_a_finished_one(command, small_design, tmp_path, monkeypatch):
    small_design.save(tmp_path / "d.npz")
    monkeypatch.setattr(optimize, "optimize", partial(gofdm.optimize, callback=lambda _: True))
    assert command("optimize", *SIZES, "-o", tmp_path / "d.npz") == 130
    assert np.array_equal(gofdm.load(tmp_path / "d.npz").grid, small_design.grid)
    assert gofdm.load(tmp_path / "d-interrupted.npz").interrupted


def test_simulate_keeps_the_method_under_the_other_mask():
    design = gofdm.optimize(SMALL, method=gofdm.AWSGNet(steps=7), papr_limit_db=None, init="gold")
    (other,) = scenes._with_other_mask(design, progress=False).values()
    assert other.settings == design.settings | {"sidelobe_mask_db": "sloped"}
    assert len(other.history) == 7


def test_the_flags_build_a_radars_scenario_and_nrs(command):
    needs = ["--carrier-frequency", 28e9, "--max-range", 80, "--max-speed", 40, "--range-resolution", 12]
    assert command.json("baseline", "cp-ofdm-zc", *needs)["scenario"]["subcarriers"] == 108
    terms = ["--subcarrier-spacing", 30e3, "--resource-blocks", 2, "--comb", 4, "--range-window", "kaiser,3"]
    found = command.json("baseline", "nr-prs", *terms)["scenario"]
    assert ([row[0] for row in found["subcarrier_indices"]], found["range_window"]) == (
        [-12, -10, -11, -9],
        ["kaiser", 3],
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["optimise"], "did you mean 'optimize'"),
        (["optimize", "--group", 3], "did you mean --groups"),
        (["optimize", "--waveform", "otsf"], "did you mean 'otfs'"),
        (["optimize", "--waveform", "otfs", "--alpha", 0.5], "does not apply"),
        (["optimize", "--steps", 5], "only with --method awsgnet"),
        (["optimize", "-o", "no/such/folder/d.npz"], "does not exist"),
        (["optimize", "-o", "design.xyz"], "extension"),
        (["optimize", "--groups", 2**31], "GB"),
        (["evaluate", "missing.npz"], "missing.npz"),
        (["baseline", "cp-ofdm-zadoff"], "did you mean 'cp-ofdm-zc'"),
    ],
)
def test_bad_input_gives_status_2(command, arguments, message):
    assert command(*arguments) == 2
    assert message in command.err
    assert command.out == ""


@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.slow
def test_baseline_and_plot(command, groups, tmp_path):
    assert command("baseline", "cp-ofdm-gold", *SIZES, "--groups", groups, "-o", tmp_path / "b.npz") == 0
    assert command("plot", tmp_path / "b.npz") == 0
    assert imread(tmp_path / "b.png").std() > 0.1


def test_plot_of_a_design(command, small_design, tmp_path):
    small_design.save(tmp_path / "d.npz")
    assert command("plot", tmp_path / "d.npz", "-o", tmp_path / "d.svg") == 0
    titles = ("Auto-AF", "Cross-AF", "Envelope", "Transmitted spectrum", "History")
    assert all(title in (tmp_path / "d.svg").read_text() for title in titles)


def test_info_as_a_module():
    run = subprocess.run([sys.executable, "-m", "gofdm_native", "info", "--json"], capture_output=True, check=True)
    info = json.loads(run.stdout)
    assert info["version"] == gofdm.__version__
    assert info["instruction_set"] == os.environ.get("GOFDM_ISA", info["available_instruction_sets"][0])


def test_a_design_lends_its_scenario(command, tmp_path):
    scenario = gofdm.Scenario.for_nr(30e3, 6, pulses=2, groups=2, range_window="hamming", carrier_frequency=3.5e9)
    design = gofdm.baseline("nr-prs", scenario)
    design.save(saved := tmp_path / "d.npz")
    np.save(tmp_path / "grid.npy", design.grid)
    assert command("baseline", "cp-ofdm-zc", "--scenario", saved, "--max-doppler", 50, "-o", tmp_path / "zc.npz") == 0
    assert gofdm.load(tmp_path / "zc.npz").scenario == replace(scenario, max_doppler=50)
    found = command.json("evaluate", tmp_path / "grid.npy", "--scenario", saved)
    assert found["metrics"] == pytest.approx(asdict(design.metrics))
    assert command("baseline", "nr-prs", "--scenario", saved, "--pulses", 4) == 2
    assert "--pulses builds a new scenario" in command.err

    for name in ("heard.mat", "heard.npy"):
        assert command("capture", saved, "--antennas", 2, "--target", "300,5,0,1", "-o", tmp_path / name) == 0
    assert np.array_equal(scipy.io.loadmat(tmp_path / "heard.mat")["samples"], np.load(tmp_path / "heard.npy"))
    frames = [
        command.json("receive", saved, tmp_path / name, "--array")["frames"] for name in ("heard.mat", "heard.npy")
    ]
    assert frames[0] == frames[1]


def test_designs_that_matlab_saved_as_structs(command, tmp_path, small_design):
    small_design.save(tmp_path / "d.mat")
    struct = {name: value for name, value in scipy.io.loadmat(tmp_path / "d.mat").items() if name[0] != "_"}
    scipy.io.savemat(tmp_path / "one.mat", {"n": struct, "other": np.ones((3, 3))})
    assert np.array_equal(gofdm.load(tmp_path / "one.mat").grid, small_design.grid)
    scipy.io.savemat(tmp_path / "two.mat", {"a": struct, "b": struct | {"scenario": {"max_delay": 9.0}}})
    assert command("evaluate", tmp_path / "two.mat") == 2
    assert "several designs: a, b" in command.err
    assert command.json("evaluate", tmp_path / "two.mat", "--variable", "b")["scenario"]["max_delay"] == 9
