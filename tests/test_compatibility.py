"""Files that were saved by earlier releases keep opening. Nothing in tests/data is ever rewritten."""

import json
import shutil
from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gofdm_native as gofdm
import oracle
from programs import TESTS

VERSION_1 = TESTS / "data/version-1"
VERSION_2 = TESTS / "data/version-2"
VERSION_3 = TESTS / "data/version-3"
SCENARIO = gofdm.Scenario(groups=2, symbols=2, subcarriers=4, fft_size=16, doppler_bins=3)
DISCRETE = {"waveform": "cp-ofdm", "sequence": "discrete", "papr_limit_db": 0.5, "effort": "quick"}
PATTERN = replace(
    SCENARIO,
    fft_size=32,
    subcarrier_indices=[(-4, -2, 0, 2), (-3, -1, 1, 3)],
    symbol_times=(0, 20e-6),
    range_window=(1, 2, 3, 4, 4, 3, 2, 1),
    sidelobe_start=6,
    max_delay=9,
)
EXISTING = np.ones((1, 2, 4))
LIMITED = {"cpsl_limit_db": -3, "existing": EXISTING, "starts": 2, "papr_limit_db": 4, "effort": "quick"}
NETWORK = gofdm.network(
    [{"name": "Mill", "x": 0, "y": 0}, {"name": "Quay", "x": 300, "y": 0}],
    gofdm.Scenario.for_nr(30e3, 2, comb=2),
    carrier_frequency=4e9,
)
# Before version 4 a network had no links for its own echoes.
OLD_NETWORK = replace(
    NETWORK, doppler_bins=3, links=[link for link in NETWORK.links if link.transmitter != link.receiver]
)
ON_THE_AIR = {"aclr_limit_db": 20, "papr_limit_db": 6, "effort": "quick"}
SECTORS = gofdm.network(
    [
        {"name": "Mill", "x": 0, "y": 0, "azimuth": 90, "site": "West", "downtilt": 4},
        {"name": "Quay", "x": 300, "y": 0, "azimuth": 270, "site": "East", "downtilt": 6},
    ],
    gofdm.Scenario.for_nr(30e3, 1, comb=2, pulses=4, fft_size=128),
    carrier_frequency=4e9,
)
REPEATED = {"repeat_pulses": True, "apsl_limit_db": -5, "papr_limit_db": 6, "effort": "quick", "waveform": "cp-ofdm"}
# Its defaults have changed since version 4, which had no carrier.
COARSE = replace(
    SCENARIO, subcarriers=12, cyclic_prefix=2, max_delay=4, max_doppler=45e3, doppler_bins=None, carrier_frequency=3.5e9
)
FREE = {"papr_limit_db": None, "effort": "quick", "sidelobe_mask_db": "sloped"}
CHECKPOINTS = {
    "staged": {"fdss": "optimize", "effort": "quick"},
    "awsgnet": {"method": gofdm.AWSGNet(steps=40, learning_rate=0.03, papr_penalty=5), "papr_limit_db": None},
    **dict.fromkeys(["relaxation", "repair", "annealing", "search"], DISCRETE),
    "selection": DISCRETE | {"waveform": "dft-s-ofdm", "papr_limit_db": 1.0},
}


@pytest.mark.parametrize("name", ["design.npz", "design.mat"])
def test_a_design(name):
    design = gofdm.load(VERSION_1 / name)
    assert design.scenario == SCENARIO
    assert design.waveform == gofdm.Waveform("ftn-s-otfs", alpha=0.8, rows=(4, 0, 1, 2))
    assert (design.settings["phases"], design.settings["seed"], design.feasible) == (8, 7, True)
    assert np.array_equal(design.settings["sidelobe_mask_db"], np.arange(9))
    assert design.phase_indices.shape == (2, 2, 5)
    assert design.history["step"].tolist() == list(range(1, 31))
    np.testing.assert_allclose(design.grid, oracle.grid_of(design), atol=1e-12)
    with np.load(VERSION_1 / "design.npz") as file:
        saved = json.loads(str(file["metadata"]))["metrics"]
    assert {name: getattr(design.metrics, name) for name in saved} == pytest.approx(saved)


def test_a_recording(command):
    found = command.json("evaluate", VERSION_1 / "recording.sigmf-meta")["metrics"]
    expected = asdict(gofdm.load(VERSION_1 / "design.npz").metrics)
    assert found.pop("rms_bandwidth") == pytest.approx(expected.pop("rms_bandwidth"))
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("ignore:the PAPR limit")
@pytest.mark.parametrize(
    "saved", sorted(TESTS.glob("data/*/checkpoint-*")), ids=lambda path: f"{path.parent.name} {path.stem}"
)
@pytest.mark.filterwarnings("ignore:the design has given up its main lobe")
def test_a_checkpoint(saved, tmp_path):
    path, name, steps = shutil.copy(saved, tmp_path), saved.stem.removeprefix("checkpoint-"), []
    with np.load(path) as file:
        history = file["history"].ravel()
    design = gofdm.optimize(SCENARIO, checkpoint=path, callback=steps.append, **CHECKPOINTS[name])
    assert steps[0].step == len(history) + 1
    assert np.array_equal(design.history[: len(history)], history)
    assert not design.interrupted


def test_a_sweep_folder(tmp_path):
    folder = shutil.copytree(VERSION_1 / "sweep", tmp_path / "sweep")
    client = SimpleNamespace(submit=None)  # which fails if any design has to be computed
    study = gofdm.sweep(
        SCENARIO, {"alpha": [0.5, 0.8]}, folder, client, effort="quick", fdss=[1, 2, 2, 1], papr_limit_db=4
    )
    assert [design.waveform.alpha for design in study] == [0.5, 0.8]
    then = pd.read_csv(VERSION_1 / "sweep/results.csv")
    pd.testing.assert_frame_equal(pd.read_csv(folder / "results.csv")[then.columns], then, check_exact=True)
    (folder / "study.json").write_text('{"format_version": 99}')
    with pytest.raises(ValueError, match="format version 99"):
        gofdm.sweep(SCENARIO, {"seed": [0]}, folder, client)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("version-1/sweep", {"alpha": [0.5, 0.8]}),
        ("version-4/coarse-sweep", {"seed": [0]}),
        # Its table has only the second of two runs, in which one point failed.
        ("version-5/sweep", {"seed": [0, 0, 1, 1], "papr_limit_db": [6, np.inf, np.inf, np.inf]}),
        ("version-5/sweep-of-format-2", {"method": ["auto", "cp-ofdm-zc", "flat"]}),
    ],
)
def test_a_sweep_folder_is_loaded_whole(name, columns):
    study = gofdm.load(TESTS / "data" / name)
    frame = pd.DataFrame(study.records())
    assert {column: frame[column].tolist() for column in columns} == columns
    designs = [design for design in study if design is not None]
    assert len(designs) == len(list((TESTS / "data" / name).glob("designs/*")))
    for figure in ("cpsl_db", "rms_bandwidth", "auto_isl_db"):
        assert frame[figure].dropna().tolist() == pytest.approx([getattr(each.metrics, figure) for each in designs])


def test_a_term_of_an_earlier_sweep_is_not_taken_for_the_present_code(tmp_path):
    folder = shutil.copytree(TESTS / "data/version-5/sweep", tmp_path / "sweep")
    terms = [gofdm.Term("tilt", lambda grid: (0.0, 0 * grid))]
    gofdm.sweep(SCENARIO, {"seed": [0]}, folder, workers=1, terms=terms, papr_limit_db=None, effort="quick")
    assert len(list(folder.glob("designs/*"))) == 4
    rows = gofdm.load(folder).records()
    assert [row["terms"].endswith("(earlier code)") for row in rows if row["file"]] == [True, True, False]


def test_the_files_of_version_2():
    for name in ("design.npz", "design.mat"):
        design = gofdm.load(VERSION_2 / name)
        assert design.scenario == PATTERN
        assert (design.settings["cpsl_limit_db"], design.settings["starts"], design.feasible) == (-3, 2, True)
        assert design.existing_cpsl_db == pytest.approx(oracle.level_against(design.grid, EXISTING, PATTERN))
        np.testing.assert_allclose(design.grid, oracle.grid_of(design), atol=1e-12)
    recording = gofdm.read(VERSION_2 / "recording.sigmf-meta")
    assert recording.scenario.subcarrier_indices == PATTERN.subcarrier_indices
    np.testing.assert_allclose(
        recording.grid / recording.grid[:, :1, :1], design.grid / design.grid[:, :1, :1], atol=1e-4
    )


def test_the_files_of_version_3(tmp_path):
    for name in ("design.npz", "design.mat"):
        design = gofdm.load(VERSION_3 / name)
        assert design.scenario == OLD_NETWORK
        assert (design.settings["aclr_limit_db"], design.feasible) == (20, True)
    assert gofdm.read(VERSION_3 / "recording.sigmf-meta").scenario.links == OLD_NETWORK.links
    for scenario in (OLD_NETWORK, NETWORK):  # the program that wrote it now builds the second
        resumed = gofdm.optimize(scenario, checkpoint=shutil.copy(VERSION_3 / "run.npz", tmp_path), **ON_THE_AIR)
        assert resumed.stop_reason == "completed"


def test_the_files_of_version_4(tmp_path):
    folder = TESTS / "data/version-4"
    for name in ("design.npz", "design.mat"):
        design = gofdm.load(folder / name)
        assert (design.scenario, design.settings["repeat_pulses"]) == (replace(SECTORS, doppler_bins=17), True)
    assert gofdm.read(folder / "recording.sigmf-meta").scenario.network == SECTORS.network
    steps, path = [], shutil.copy(folder / "run.npz", tmp_path)
    assert gofdm.optimize(SECTORS, checkpoint=path, callback=steps.append, **REPEATED).stop_reason == "completed"
    assert steps[0].step == 11


@pytest.mark.parametrize("name", ["design.npz", "design.mat", "recording.sigmf-meta"])
def test_the_files_of_version_5(name):
    s = gofdm.read(TESTS / "data/version-5" / name, quiet=True).scenario
    assert (s.oversampling, s.doppler_bins, s.carrier_frequency, len(s.links)) == (3, 15, 3.5e9, 4)
    assert replace(s, max_delay=2).links is None


@pytest.mark.parametrize("name", ["design.npz", "design.mat", "recording.sigmf-meta"])
def test_the_files_of_version_6(name):
    found = gofdm.read(TESTS / "data/version-6" / name, quiet=True).metrics
    assert (found.apsl_db, found.cpsl_db, found.window_loss_db) == pytest.approx((-26.755, -22.882, 0.844), abs=1e-3)


@pytest.mark.parametrize("version", [4, 5])
@pytest.mark.filterwarnings("ignore:the design has given up its main lobe")
def test_a_run_stays_on_the_grids_that_it_began_on(version, tmp_path):
    path = shutil.copy(TESTS / f"data/version-{version}/coarse-run.npz", tmp_path)
    for stop in (lambda progress: progress.step > 11, None):  # the first rewrites the file in the present format
        steps = []
        design = gofdm.optimize(
            COARSE, checkpoint=path, callback=lambda p, a=steps, b=stop: a.append(p) or (b and b(p)), **FREE
        )
        assert steps[0].step == (11 if stop else 13)
    s = design.scenario
    assert (s.oversampling, s.doppler_bins, s.links is None) == ((1, 9, True) if version == 4 else (3, 15, False))


def test_a_sweep_from_before_the_finer_grids_keeps_its_own(tmp_path):
    folder = shutil.copytree(TESTS / "data/version-4/coarse-sweep", tmp_path / "sweep")
    with pytest.warns(UserWarning, match="1 of 1 designs.*earlier release"):
        (design,) = gofdm.sweep(COARSE, {"seed": [0]}, folder, SimpleNamespace(submit=None), **FREE)
    design.save(tmp_path / "again.npz")
    for each in (design, gofdm.load(tmp_path / "again.npz")):
        assert each.scenario == replace(COARSE, oversampling=1, doppler_bins=9, in_step=True)
        assert each.metrics.apsl_db == pytest.approx(oracle.metrics(each.grid, each.scenario)["apsl_db"])


def test_a_checkpoint_from_before_the_rungs_resumes(tmp_path):
    scenario, steps = gofdm.Scenario(groups=2, symbols=2, subcarriers=12, fft_size=64, sidelobe_start=11), []
    path = shutil.copy(VERSION_2 / "limited-run.npz", tmp_path)
    assert gofdm.optimize(scenario, apsl_limit_db=-20, checkpoint=path, callback=steps.append, papr_limit_db=4).feasible
    assert steps[0].step == 31


@pytest.mark.parametrize("name", ["ladder-of-apsl-limits", "ladder-of-papr-limits"])
def test_a_run_within_a_ladder_goes_on_from_its_best_design(name, tmp_path):
    scenario, steps = gofdm.Scenario(groups=2, symbols=2, subcarriers=12, fft_size=64, sidelobe_start=11), []
    path = shutil.copy(VERSION_3 / f"{name}.npz", tmp_path)
    limits = {"apsl_limit_db": -20, "papr_limit_db": 3} if "papr" in name else {}
    with np.load(path) as file:
        reached = file["history"][-1]
    design = gofdm.optimize(scenario, checkpoint=path, callback=steps.append, effort="quick", **limits)
    assert design.stop_reason == "completed"
    assert steps[0].step > 50
    assert steps[0].cpsl_db < reached["cpsl_db"].max() + 0.5
    assert np.array_equal(gofdm.optimize(scenario, checkpoint=path, effort="quick", **limits).grid, design.grid)
