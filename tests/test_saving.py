import errno
import json
import os
import pickle

import numpy as np
import pytest

import gofdm_native as gofdm
from cases import SMALL


def assert_same(a, b):
    assert (a.scenario, a.waveform, a.metrics) == (b.scenario, b.waveform, b.metrics)
    assert (a.feasible, a.interrupted) == (b.feasible, b.interrupted)
    for name in ("sequences", "fdss", "grid", "history"):
        assert np.array_equal(getattr(a, name), getattr(b, name)), name
    np.testing.assert_equal(dict(a.settings), dict(b.settings))


def designs():
    quick = {"papr_limit_db": None, "effort": "quick"}
    lone = gofdm.Scenario(groups=1, symbols=1, subcarriers=4, fft_size=32, subcarrier_indices=(-3, -1, 1, 3))
    custom = gofdm.Waveform.custom(np.eye(2) * 1j, np.eye(12, 14) + 0.1)
    return {
        "plain": gofdm.optimize(SMALL, papr_limit_db=3, effort="quick"),
        "arrays": gofdm.optimize(
            SMALL, waveform=custom, fdss=np.arange(1, 13) * 1j, sidelobe_mask_db=np.arange(33) / 4, **quick
        ),
        "lone": gofdm.optimize(lone, waveform=gofdm.Waveform("ftn-s-ofdm", rows=(7, 0, 1, 2)), **quick),
        "stopped": gofdm.optimize(SMALL, method="awsgnet", init=np.ones((3, 2, 24)), callback=lambda _: True),
        "baseline": gofdm.baseline("dft-s-ofdm-gold-fdss", SMALL),
    }


@pytest.mark.parametrize("name", ["a b'c.npz", "UPPER.NPZ"])
def test_a_design_comes_back_whole(name, tmp_path):
    for design in designs().values():
        design.save(tmp_path / name)
        assert_same(gofdm.load(str(tmp_path / name)), design)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_design_can_go_to_another_process(small_design):
    assert_same(pickle.loads(pickle.dumps(small_design)), small_design)


def test_numpy_alone_reads_the_file(small_design, tmp_path):
    small_design.save(tmp_path / "d.npz")
    with np.load(tmp_path / "d.npz", allow_pickle=False) as file:
        arrays = dict(file)
    assert np.array_equal(arrays["grid"], small_design.grid)
    assert json.loads(str(arrays["metadata"]))["metrics"]["apsl_db"] == small_design.metrics.apsl_db


def test_files_that_are_not_designs(small_design, tmp_path):
    path = tmp_path / "d.npz"
    small_design.save(path)
    with np.load(path) as file:
        arrays = dict(file)
    for changed, message in [
        (arrays | {"format_version": 99}, "format version 99.*upgrade"),
        (arrays | {"grid": arrays["grid"][:1]}, "grid has shape"),
        (arrays | {"fdss": np.array([print])}, "pickled"),
        ({"grid": arrays["grid"]}, "not a saved design"),
    ]:
        np.savez(path, **changed)
        with pytest.raises(ValueError, match=message):
            gofdm.load(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="truncated"):
        gofdm.load(path)
    with pytest.raises(FileNotFoundError):
        gofdm.load(tmp_path / "missing.npz")


def test_a_full_disk_loses_nothing(small_design, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "d.npz"
    path.write_text("the last good file")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"cannot write .*d\.npz: No space"):
        small_design.save(path)
    with pytest.warns(UserWarning, match="checkpoint was not updated"):
        design = gofdm.optimize(SMALL, papr_limit_db=3, effort="quick", checkpoint=tmp_path / "run.npz")
    assert np.array_equal(design.grid, small_design.grid)
    assert path.read_text() == "the last good file"
    assert list(tmp_path.iterdir()) == [path]
