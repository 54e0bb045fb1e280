"""Progress, callbacks, checkpoints and interruption."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import gofdm_native as gofdm
from cases import SMALL
from gofdm_native import _progress as scoring_bar
from gofdm_native._optimize import optimize as entry

KINDS = {
    "auto": {"effort": "quick", "fdss": "optimize"},
    "awsgnet": {"method": gofdm.AWSGNet(steps=90)},
}
kinds = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def optimize(**arguments):
    return gofdm.optimize(SMALL, **{"papr_limit_db": 6} | arguments)


def press_ctrl_c_at(step):
    def callback(progress):
        if progress.step == step:
            raise KeyboardInterrupt

    return callback


@kinds
def test_the_callback_sees_the_history(kind):
    seen = []
    design = optimize(callback=seen.append, **kind)
    assert [tuple(progress[:5]) for progress in seen] == design.history.tolist()
    assert np.isfinite(design.history.tolist()).all()
    assert [progress.fraction for progress in seen] == sorted(progress.fraction for progress in seen)
    assert seen[-1].fraction == 1
    assert not design.interrupted


def test_a_callback_can_end_the_run():
    design = optimize(callback=lambda progress: progress.step == 7)
    assert design.interrupted
    assert len(design.history) == 7


def test_the_bar_shows_three_levels_on_standard_error(capsys):
    optimize(effort="quick")
    assert capsys.readouterr() == ("", "")
    optimize(effort="quick", progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert all(word in err for word in ("100%", "APSL -", "CPSL -", "PAPR "))


def test_a_long_scoring_shows_its_progress_and_gives_the_same_levels(capsys, command, monkeypatch, tmp_path):
    monkeypatch.setattr(scoring_bar, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(scoring_bar, "tqdm", partial(scoring_bar.tqdm, mininterval=0))
    scenario = replace(SMALL, links=[gofdm.Link(0, 1, (-1e-6, 1e-6), (-500, 500))])
    run = partial(gofdm.optimize, scenario, papr_limit_db=6, effort="quick", checkpoint=tmp_path / "run.npz", threads=1)
    quiet = run().metrics
    assert capsys.readouterr() == ("", "")
    assert run(progress=True).metrics == quiet
    out, err = capsys.readouterr()
    counts = np.array(re.findall(r"(\d+) maps done, of (\d+)", err), int)
    assert (np.diff(counts, axis=0) >= 0).all()
    assert (counts[:, 0] < counts[:, 1]).any()
    assert counts[-1, 0] == counts[-1, 1]
    assert out == ""
    assert "%" not in err  # the checkpoint is finished, so a bar for its steps would stay at 0%

    (tmp_path / "links.csv").write_text("transmitter,receiver\n0,1\n")
    flags = ["optimize", "--groups", 2, "--subcarriers", 24, "--fft-size", 128, "--links", tmp_path / "links.csv"]
    for flag, searches in (("--no-progress", range(1)), ("--progress", range(2, 100))):  # the rivals are scored too
        assert command(*flags, "--papr-limit-db", 6, "--effort", "quick", flag) == 0
        assert command.err.count(": 0 maps done") in searches


@kinds
def test_a_resumed_run_ends_as_an_unbroken_one(kind, tmp_path):
    path = tmp_path / "run.npz"
    for step in (1, 23, 37):
        with pytest.warns(UserWarning, match="interrupted"):
            early = optimize(checkpoint=path, callback=press_ctrl_c_at(step), **kind)
        assert early.interrupted
        assert len(early.history) == step
    steps = []
    resumed, whole = optimize(checkpoint=path, callback=steps.append, **kind), optimize(**kind)
    assert steps[0].step == 38
    assert np.array_equal(resumed.sequences, whole.sequences)
    assert np.array_equal(resumed.history, whole.history)
    assert np.array_equal(optimize(checkpoint=path, callback=pytest.fail, **kind).grid, whole.grid)


def test_a_run_with_restarts_resumes_anywhere(tmp_path):
    scenario = gofdm.Scenario(groups=2, symbols=2, subcarriers=12, fft_size=64, sidelobe_start=11)
    run, seen = partial(gofdm.optimize, scenario, apsl_limit_db=-20, papr_limit_db=3, effort="quick"), []
    whole = run(callback=seen.append)
    assert [progress.fraction for progress in seen] == sorted(progress.fraction for progress in seen)
    for share in (0.2, 0.5, 0.8):
        with pytest.warns(UserWarning, match="interrupted|limit"):
            run(checkpoint=tmp_path / "run.npz", callback=press_ctrl_c_at(int(share * len(seen))))
    assert np.array_equal(run(checkpoint=tmp_path / "run.npz").grid, whole.grid)


def test_ctrl_c_keeps_the_progress_made():
    with pytest.warns(UserWarning, match="interrupted"):
        design = optimize(callback=press_ctrl_c_at(40))
    assert design.metrics.apsl_db + design.metrics.cpsl_db < sum(design.history[["apsl_db", "cpsl_db"]][0].item()) - 6
    np.testing.assert_allclose(abs(design.sequences), 1)


def test_ctrl_c_during_the_final_scoring_keeps_the_design(monkeypatch):
    def pressed(*arguments):
        raise KeyboardInterrupt

    whole = optimize(effort="quick")
    monkeypatch.setattr(entry, "score", pressed)
    with pytest.warns(UserWarning, match="interrupted"):
        assert optimize(effort="quick").metrics == whole.metrics


def test_an_error_in_a_callback_leaves_a_checkpoint(tmp_path):
    with pytest.raises(ZeroDivisionError):
        optimize(checkpoint=tmp_path / "run.npz", callback=lambda progress: 1 / (30 - progress.step))
    steps = []
    optimize(checkpoint=tmp_path / "run.npz", callback=steps.append)
    assert steps[0].step == 31


def test_another_runs_checkpoint_is_refused_and_kept(tmp_path, small_design):
    path, design_path, junk = tmp_path / "run.npz", tmp_path / "design.npz", tmp_path / "notes.txt"
    optimize(checkpoint=path, callback=lambda _: True)
    small_design.save(design_path)
    junk.write_text("mine")
    for file, arguments, message in [
        (path, {"seed": 1}, "made with seed=0, not 1"),
        (path, {"fdss": np.arange(1, 13)}, "fdss"),
        (path, {"waveform": "otfs"}, "waveform"),
        (design_path, {}, "not a checkpoint"),
        (junk, {}, "not a gofdm checkpoint"),
    ]:
        before = file.read_bytes()
        with pytest.raises(ValueError, match=message):
            optimize(checkpoint=file, **arguments)
        assert file.read_bytes() == before
