"""A file that the user did not name is replaced only if this library wrote it, and a ranking hides no failure."""

import csv
import json
import stat
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import gofdm_native as gofdm
from cases import SMALL
from gofdm_native._backend.arrays import HOST
from gofdm_native._optimize.problem import Problem
from gofdm_native._optimize.staged import Staged
from gofdm_native._studies.points import request_of
from gofdm_native._studies.store import PointScore
from gofdm_native._studies.study import overall_metrics

DESIGN = gofdm.baseline("cp-ofdm-gold", gofdm.Scenario(groups=2, subcarriers=48, fft_size=256, cyclic_prefix=18))
STUDY = "[scenario]\ngroups = 2\nsubcarriers = 6\nfft_size = 32\n[fixed]\neffort = 'quick'\n[axes]\nseed = [0]\n"


@pytest.mark.parametrize(
    ("line", "unnamed"),
    [
        ("receive d.npz heard.npy -o site.png", "site.csv"),
        ("receive d.npz heard.npy", "heard-targets.png"),
        ("plot d.npz --view spectrum", "d.png"),
        ("simulate d.npz --trials 40 --baselines cp-ofdm-zc", "d-scenes.png"),
        ("export d.npz -o tx.sigmf-meta", "tx.sigmf-data"),
        ("export d.npz -o tx.sigmf-data", "tx.sigmf-meta"),
        ("export d.npz --each-group -o tx.cf32", "tx-1.cf32"),
        ("sweep study.toml -o . --workers 1", "results.csv"),
    ],
)
def test_a_file_that_was_not_named_is_replaced_only_if_it_is_ours(line, unnamed, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DESIGN.save("d.npz")
    (tmp_path / "study.toml").write_text(STUDY)
    np.save("heard.npy", np.pad(DESIGN.samples()[0], 300) + 0.02 * np.random.default_rng(0).normal(size=1696))
    (tmp_path / unnamed).write_text("name,x,y\n")
    assert (command(*line.split()), unnamed in command.err) == (2, True)
    assert (tmp_path / unnamed).read_text() == "name,x,y\n"
    (tmp_path / unnamed).unlink()
    assert [command(*line.split()) for _ in range(2)] == [0, 0]


@pytest.mark.skipif(sys.platform == "win32", reason="has no such permissions")
def test_a_replaced_file_keeps_its_permissions(tmp_path):
    (path := tmp_path / "d.npz").touch(0o600)
    DESIGN.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_name_is_no_formula_in_the_results(tmp_path):
    waveform = gofdm.Waveform.custom(np.eye(2), np.eye(12), name="=1+1")
    gofdm.sweep(SMALL, {"waveform": [waveform]}, tmp_path, workers=1, effort="quick", papr_limit_db=None)
    with (tmp_path / "results.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert row["waveform"].startswith("'=1+1")


@pytest.mark.filterwarnings("ignore:.*(missed a limit|main lobe)")
@pytest.mark.slow
def test_the_best_design_meets_its_limits_and_has_its_figures(tmp_path):
    def study():
        return gofdm.sweep(SMALL, {"cpsl_limit_db": [-100, -3]}, tmp_path, workers=1, effort="quick")

    first = study()
    assert [design.feasible for design in first] == [False, True]
    assert first[0].metrics.cpsl_db < first[1].metrics.cpsl_db
    assert first.best(apsl_weight=0).feasible
    path = tmp_path / first.records()[1]["file"]
    with np.load(path) as file:
        arrays = dict(file)
    values = json.loads(str(arrays["metadata"]))
    values["metrics"] |= {"papr_db": None, "frame_papr_db": None}
    np.savez(path, **arrays | {"metadata": json.dumps(values)})
    with pytest.warns(match="computed again.*papr_db must be a number"):
        assert study().best(papr_db=0.1) is None


def test_a_level_of_zero_against_existing_groups_is_the_worst():
    (found,) = overall_metrics(SimpleNamespace(_scores=[PointScore(DESIGN.metrics, True, 0.0)]))
    assert found.cpsl_db == 0


def test_a_run_that_is_stopped_within_a_stage_returns_its_best_if_that_is_ahead():
    method = Staged(Problem([request_of(SMALL, {"effort": "quick", "papr_limit_db": 4})], HOST))
    state = first = method.start()
    with np.errstate(all="ignore"):
        while not state.status.done:
            state, _ = method.step(state, 15)
        stopped = state._replace(descent=first.descent._replace(evaluations=5))
        assert np.array_equal(method.results(stopped)[0].sequences, method.results(state)[0].sequences)
