"""Files out, each read back by something other than the library."""

import csv
import json
from dataclasses import asdict, replace

import numpy as np
import pytest
import scipy.io
import sigmf

import gofdm_native as gofdm
import oracle
from cases import SMALL
from test_saving import assert_same, designs


@pytest.fixture(scope="module")
def design():
    return gofdm.optimize(replace(SMALL, cyclic_prefix=8), sequence="discrete", papr_limit_db=4, effort="quick")


def papr_db(rows):
    return 10 * np.log10(((abs(rows) ** 2).max(1) / (abs(rows) ** 2).mean(1)).max())


def test_mat_has_matlabs_layout(design, tmp_path):
    design.save(tmp_path / "d.mat")
    file = scipy.io.loadmat(tmp_path / "d.mat", simplify_cells=True)
    assert np.array_equal(file["grid"], design.grid.T)
    assert np.array_equal(file["phase_indices"], design.phase_indices.T)
    assert file["metrics"] == asdict(design.metrics)
    assert (file["scenario"]["fft_size"], type(file["scenario"]["fft_size"])) == (64, float)


def test_mat_comes_back_whole(design, tmp_path):
    for each in [design, *designs().values()]:
        each.save(tmp_path / "d.mat")
        assert_same(gofdm.load(tmp_path / "d.mat"), each)


@pytest.mark.parametrize("name", ["d.sigmf-meta", "d.v2.sigmf-data", "d.sigmf"])
def test_sigmf_passes_the_validator(design, name, tmp_path):
    report = design.save(tmp_path / name, carrier_frequency=28e9)
    recording = sigmf.fromfile(tmp_path / name.replace("-data", "-meta"))
    recording.validate()
    samples = recording.read_samples().reshape(3, 144)
    np.testing.assert_allclose(samples / np.sqrt(np.mean(abs(samples) ** 2)), design.samples(), atol=1e-6)
    assert recording.get_global_field("core:sample_rate") == 64 * 120e3
    assert recording.get_captures()[0]["core:frequency"] == 28e9
    notes = [(n["core:sample_start"], n["core:sample_count"], n["core:label"]) for n in recording.get_annotations()]
    assert notes == [(144 * d, 144, f"group {d}") for d in range(3)]
    assert report["papr_db"] == pytest.approx(papr_db(samples), abs=1e-5)


@pytest.mark.parametrize("backoff_db", [0, 3, 50])
def test_integers_never_wrap(design, backoff_db, tmp_path):
    report = design.save(tmp_path / "d.ci16", backoff_db=backoff_db)
    samples = np.fromfile(tmp_path / "d.ci16", "<i2").astype(float).view(complex).reshape(3, -1)
    expected = design.samples() * 32767 * 10 ** (-backoff_db / 20) / abs(design.samples()).max()
    assert abs(samples - expected).max() <= 0.5**0.5
    assert report["papr_db"] == pytest.approx(papr_db(samples))


@pytest.mark.parametrize(("count", "lowest"), [(12, -6), (11, -5)])
def test_centring_with_another_transform_and_prefix(count, lowest, tmp_path):
    design = gofdm.baseline("cp-ofdm-gold", replace(SMALL, subcarriers=count))
    report = design.save(tmp_path / "d.cf32", center=True, fft_size=32, cyclic_prefix=5, group=2)
    symbols = np.fromfile(tmp_path / "d.cf32", "<c8").reshape(2, 37)
    assert np.array_equal(symbols[:, :5], symbols[:, 32:])
    ratio = np.fft.fft(symbols[:, 5:])[:, np.arange(lowest, lowest + count)] / design.grid[2]
    np.testing.assert_allclose(ratio, abs(ratio[0, 0]), rtol=1e-5)
    assert abs(symbols).max() == pytest.approx(10 ** (-3 / 20))
    assert report["sample_rate"] == 32 * 120e3


def test_csv_has_the_sequences_and_their_indices(design, tmp_path):
    design.save(tmp_path / "d.csv")
    rows = list(csv.DictReader((tmp_path / "d.csv").read_text().splitlines()))
    assert [complex(float(r["real"]), float(r["imag"])) for r in rows] == design.sequences.ravel().tolist()
    assert [int(row["phase_index"]) for row in rows] == design.phase_indices.ravel().tolist()
    assert [rows[-1][name] for name in ("group", "row", "position")] == ["2", "1", "23"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("d.npz", {"center": True}, "center does not apply to a .npz file"),
        ("d.cf32", {"centre": True}, "did you mean 'center'"),
        ("d.ci16", {"backoff_db": -1}, "backoff_db must be 0 or more"),
        ("d.ci16", {"backoff_db": 120}, "rounds every sample to zero"),
        ("d.cf32", {"group": 3}, "group must be from 0 to 2"),
        ("d.sigmf", {"fft_size": 8}, "cannot hold the band"),
    ],
)
def test_bad_options_write_nothing(design, name, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        design.save(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "out", "back"),
    [
        ("d.mat", [], []),
        ("d.sigmf", ["--center"], []),
        ("D.SIGMF-META", [], []),
        ("d.cf32", ["--center"], ["--fft-size", 64, "--cyclic-prefix", 8, "--groups", 3, "--doppler-bins", 3]),
        ("d.ci16", [], ["--fft-size", 64, "--cyclic-prefix", 8, "--symbols", 2, "--subcarriers", 12]),
        ("d.csv", ["--content", "grid"], ["--fft-size", 64, "--cyclic-prefix", 8]),
        ("d.csv", [], ["--fft-size", 64, "--cyclic-prefix", 8, "--waveform", "ftn-s-ofdm"]),
    ],
)
def test_every_export_scores_as_its_design(command, design, name, out, back, tmp_path):
    design.save(tmp_path / "design.npz")
    assert command("export", tmp_path / "design.npz", "-o", tmp_path / name, *out) == 0
    assert ("PAPR" in command.out) == (name[-3:] not in ("mat", "csv"))
    # Bare samples do not say where their sidelobes start, and at this low rate the reader may move the default.
    start = ["--sidelobe-start", 5] if name.endswith(("cf32", "ci16")) else []
    found = command.json("evaluate", tmp_path / name, *back, *start, "--doppler-bins", 3)["metrics"]
    for metric, value in oracle.metrics(design.grid, design.scenario).items():
        assert found[metric] == pytest.approx(value, abs=2e-3)


def test_exported_sequences_are_not_mistaken_for_a_grid(command, design, tmp_path):
    design.save(tmp_path / "d.csv")
    assert command("evaluate", tmp_path / "d.csv") == 2
    assert "--waveform" in command.err


def test_someone_elses_sigmf(command, design, tmp_path):
    (design.samples() * 9000).view(float).round().astype(">i2").tofile(tmp_path / "r.sigmf-data")
    notes = [{"core:sample_start": 144 * d, "core:sample_count": 144} for d in range(3)]
    fields = {"core:datatype": "ci16_be", "core:sample_rate": 64 * 30e3, "core:version": "1.0.0"}
    (tmp_path / "r.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": notes}))
    assert command("evaluate", tmp_path / "r.sigmf-data") == 2
    assert "--fft-size and --cyclic-prefix" in command.err
    result = command.json("evaluate", tmp_path / "r.sigmf-data", "--fft-size", 64, "--cyclic-prefix", 8)
    assert (result["scenario"]["groups"], result["scenario"]["subcarrier_spacing"]) == (3, 30e3)
    assert result["metrics"]["papr_db"] == pytest.approx(design.metrics.papr_db, abs=0.01)
