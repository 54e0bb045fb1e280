"""Files as radios, instruments and other programs write them. Each holds a known grid on known subcarriers."""

import json
import struct
import tarfile
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy.io import wavfile

import gofdm_native as gofdm
import oracle
from gofdm_native import radar

BINS = np.r_[-18:0, 1:19]
SCENARIO = gofdm.Scenario(groups=1, subcarriers=36, fft_size=256, cyclic_prefix=18, subcarrier_indices=BINS)
GRID = np.exp(1j * np.angle(oracle.random_grid(SCENARIO)))
BODIES = oracle.samples(GRID, SCENARIO)[0]
SAMPLES = np.hstack([BODIES[:, -18:], BODIES]).ravel() / abs(BODIES).max() * 0.9
PAIRS = SAMPLES.view(float).reshape(-1, 2)
LAYOUT = {"fft_size": 256, "cyclic_prefix": 18}


def assert_read(path, tolerance=1e-4, grid=GRID, scenario=SCENARIO, **options):
    design = gofdm.read(path, **LAYOUT | options)
    assert design.grid.shape == grid.shape
    np.testing.assert_array_equal(np.diff(oracle.bins(design.scenario)), np.diff(oracle.bins(scenario)))
    expected = oracle.metrics(grid, replace(scenario, subcarrier_spacing=design.scenario.subcarrier_spacing))
    assert {name: getattr(design.metrics, name) for name in expected} == pytest.approx(expected, abs=tolerance)
    return design


def table(path, header, *columns, **options):
    np.savetxt(path, np.column_stack(columns), header=header, comments="", **{"delimiter": ","} | options)


TIMES = np.arange(len(SAMPLES)) / 7.68e6
AS_SAMPLES = {
    "row.npy": lambda path: np.save(path, SAMPLES[None, None].astype("c8")),
    "pairs.npy": lambda path: np.save(path, PAIRS),
    "column.mat": lambda path: scipy.io.savemat(path, {"note": "lab 2", "rx": SAMPLES[:, None], "gain": 3}),
    "cell.mat": lambda path: scipy.io.savemat(path, {"c": np.array([SAMPLES, "text"], object)}),
    "timed.csv": lambda path: table(path, "time (us),I,Q", TIMES * 1e6, PAIRS),
    "dashes.csv": lambda path: table(path, "time (us),I,Q\n-,-,-", TIMES * 1e6, PAIRS),
    "unnamed.txt": lambda path: table(path, "", TIMES, PAIRS, delimiter="\t"),
    "analyser.csv": lambda path: table(path, "InputCenter,3.5e9\nXDelta,1.3020833333e-7\nY", PAIRS),
    "frame.csv": lambda path: pd.DataFrame({"iq": SAMPLES}).to_csv(path),
    "stereo.wav": lambda path: wavfile.write(path, 7_680_000, (PAIRS * 2**31).astype("i4")),
    "doubles.cf64": lambda path: SAMPLES.tofile(path),
}


@pytest.mark.parametrize("name", AS_SAMPLES)
def test_time_samples(name, tmp_path):
    AS_SAMPLES[name](tmp_path / name)
    design = assert_read(tmp_path / name)
    if name in ("timed.csv", "dashes.csv", "analyser.csv", "stereo.wav"):
        assert design.scenario.subcarrier_spacing == pytest.approx(30e3)
    with pytest.raises(ValueError, match="`fft_size` and `cyclic_prefix`"):
        gofdm.read(tmp_path / name)


@pytest.mark.parametrize(("kind", "zero", "scale"), [("ci8", 0, 127), ("cu8", 127.5, 127), ("ci16_be", 0, 2000)])
def test_any_extension_with_a_sample_type(kind, zero, scale, tmp_path):
    np.round(PAIRS * scale + zero).astype({"ci8": "i1", "cu8": "u1", "ci16_be": ">i2"}[kind]).tofile(tmp_path / "x.dat")
    assert_read(tmp_path / "x.dat", 0.1, sample_type=kind)
    with pytest.raises(ValueError, match="`sample_type`"):
        gofdm.read(tmp_path / "x.dat")


@pytest.mark.parametrize("seed", range(10))
def test_a_late_start_a_tail_an_offset_and_noise(seed, tmp_path):
    rng = np.random.default_rng(seed)
    samples = np.pad(SAMPLES, rng.integers(0, 900, 2))
    samples *= np.exp(2j * np.pi * rng.uniform(-0.45, 0.45) * np.arange(len(samples)) / 256)
    (samples + rng.normal(0, 0.004, 2 * len(samples)).view(complex)).astype("c8").tofile(tmp_path / "x.cf32")
    assert_read(tmp_path / "x.cf32", 0.15)


@pytest.mark.parametrize("numerology", range(4))
def test_nrs_unequal_prefixes(numerology, tmp_path):
    scenario = replace(SCENARIO, symbols=60, max_doppler=0, doppler_bins=1)
    grid = np.exp(1j * np.angle(oracle.random_grid(scenario)))
    prefixes = 18 + 2 * 2**numerology * ((np.arange(60) + 3) % (7 * 2**numerology) == 0)
    bodies = oracle.samples(grid, scenario)[0]
    symbols = [np.r_[body[-prefix:], body] for body, prefix in zip(bodies, prefixes, strict=True)]
    np.save(tmp_path / "x.npy", np.pad(np.concatenate(symbols), 77))
    assert_read(tmp_path / "x.npy", grid=grid, scenario=scenario, doppler_bins=1)


def spread(length, shift):
    """The grid among empty subcarriers, with DC in the column `shift`."""
    wide = np.zeros((4, length), complex)
    wide[:, (BINS + shift) % length] = GRID[0]
    return wide


ROWS = GRID[0].T
AS_GRIDS = {
    "guards.npy": lambda path: np.save(path, spread(64, 32)),
    "fft order.mat": lambda path: scipy.io.savemat(path, {"x": spread(256, 0).T[:, :, None, None]}),
    "numbered.csv": lambda path: table(path, "subcarrier" + ",re,im" * 4, BINS, ROWS.copy().view(float)),
    "polar.csv": lambda path: table(
        path,
        "symbol,subcarrier,magnitude,phase\n-,-,V,deg",
        *(np.repeat(range(4), 36), np.tile(BINS, 4), np.ones(144), np.angle(GRID, deg=True).ravel()),
    ),
    "frame.csv": lambda path: pd.DataFrame(ROWS, index=BINS).to_csv(path),
}


@pytest.mark.parametrize("name", AS_GRIDS)
def test_grids_keep_their_gaps(name, tmp_path, capsys):
    AS_GRIDS[name](tmp_path / name)
    assert_read(tmp_path / name)
    assert "subcarrier spacing 120 kHz (assumed" in capsys.readouterr().err


@pytest.mark.parametrize("line", [2, 3])
@pytest.mark.parametrize(("cell", "fault"), [("", "is empty"), ("#DIV/0!", "not a number"), ("n/a", "not a number")])
def test_a_bad_cell_is_named_and_never_skipped(cell, fault, line, tmp_path):
    lines = ["re,im", "1,2", "5,6", "7,8"]
    (tmp_path / "x.csv").write_text("\n".join([*lines[: line - 1], f"{cell},4", *lines[line - 1 :]]))
    with pytest.raises(ValueError, match=f"line {line}.*{fault}"):
        gofdm.read(tmp_path / "x.csv")


def test_sigmf_with_a_dataset_a_header_a_burst_and_channels(tmp_path):
    both = np.stack([np.ones(len(SAMPLES) + 700), np.r_[np.full(300, 0.5), SAMPLES, np.full(400, 0.5)]], axis=1)
    (tmp_path / "raw.bin").write_bytes(b"H" * 13 + both.astype("<c8").tobytes())
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:num_channels": 2, "core:dataset": "raw.bin"}
    metadata = {
        "global": fields,
        "captures": [{"core:sample_start": 0, "core:header_bytes": 13}],
        "annotations": [{"core:sample_start": 300, "core:sample_count": len(SAMPLES)}],
    }
    (path := tmp_path / "x.sigmf-meta").write_text(json.dumps(metadata))
    assert_read(path, channel=1)
    with pytest.raises(ValueError, match="`channel`"):
        gofdm.read(path, **LAYOUT)
    (tmp_path / "inner").mkdir()
    (path := tmp_path / "inner/x.sigmf-meta").write_text(json.dumps(metadata).replace("raw.bin", "../raw.bin"))
    with pytest.raises(ValueError, match="beside"):
        gofdm.read(path, channel=1, **LAYOUT)


@pytest.mark.parametrize("compression", ["gz", "xz"])
def test_a_compressed_archive(compression, tmp_path):
    SAMPLES.astype("<c8").tofile(tmp_path / "x.sigmf-data")
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "cf32_le"}}))
    with tarfile.open(tmp_path / f"y.sigmf.{compression}", f"w:{compression}") as archive:
        for name in ("x.sigmf-data", "x.sigmf-meta"):
            archive.add(tmp_path / name, f"x/{name}")
    assert_read(tmp_path / f"y.sigmf.{compression}")


OTHERS = gofdm.baseline(
    "cp-ofdm-gold", gofdm.Scenario(groups=1, subcarrier_indices=range(-36, 36), fft_size=256, cyclic_prefix=32)
)
SIZES = {"fft_size": 256, "cyclic_prefix": 32, "quiet": True}


def assert_same_grid(design, atol):
    np.testing.assert_allclose(design.grid / abs(design.grid).mean(), OTHERS.grid / abs(OTHERS.grid).mean(), atol=atol)


@pytest.mark.parametrize(("kind", "stated"), [("<i2", 0), ("<i2", 400), ("u1", 10**6), ("<f4", 2**32 - 1)])
def test_a_wav_file_with_a_wrong_length_and_a_centre_frequency(kind, stated, tmp_path):
    parts, width = OTHERS.samples()[0].view(float) / 4, np.dtype(kind).itemsize
    data = {"<i2": np.rint(parts * 32767), "u1": np.rint(parts * 127 + 128), "<f4": parts}[kind].astype(kind).tobytes()
    form = struct.pack("<HHIIHH", 3 if kind == "<f4" else 1, 2, 30720000, 0, 2 * width, 8 * width)
    chunks = (
        b"fmt \x10\0\0\0" + form + b"auxi" + struct.pack("<I32xI", 36, 2400000000) + b"data" + struct.pack("<I", stated)
    )
    (path := tmp_path / "x.wav").write_bytes(b"RIFF\0\0\0\0WAVE" + chunks + data)
    with pytest.warns(match="all of those were read"):
        assert_same_grid(gofdm.read(path, **SIZES), 0.03)
    with pytest.warns(match="all of those were read"):
        assert "carrier 2.4 GHz" in radar.receive(OTHERS, path).how


@pytest.mark.parametrize("width", [6, 16])
@pytest.mark.parametrize("padding", [0, 300])
def test_tapered_symbols_give_their_grid(width, padding, tmp_path):
    """Each symbol starts early, and fades in over the end of the one before, as MATLAB's modulator has it."""
    symbols, rise = OTHERS.samples()[0].reshape(4, 288), np.sin(np.pi / 2 * (np.arange(width) + 0.5) / width) ** 2
    symbols[:, -width:] = symbols[:, -width:] * rise[::-1] + np.roll(symbols[:, 256 - width : 256], -1, axis=0) * rise
    np.save(tmp_path / "x.npy", np.pad(symbols.ravel(), padding))
    assert_same_grid(gofdm.read(tmp_path / "x.npy", **SIZES), 1e-6)


def test_i_and_q_on_alternate_lines_or_as_two_channels(tmp_path):
    np.savetxt(tmp_path / "x.txt", parts := OTHERS.samples()[0].view(float))
    with pytest.warns(match="interleaved I and Q"):
        assert_same_grid(gofdm.read(tmp_path / "x.txt", **SIZES), 1e-6)
    parts.astype("<f4").tofile(tmp_path / "x.sigmf-data")
    (tmp_path / "x.sigmf-meta").write_text('{"global": {"core:datatype": "rf32_le", "core:num_channels": 2}}')
    assert_same_grid(gofdm.read(tmp_path / "x.sigmf-meta", **SIZES), 1e-5)


def test_a_struct_array_in_a_v73_file(tmp_path):
    with h5py.File(tmp_path / "x.mat", "w") as file:
        cells = [file.create_dataset(f"#refs#/{n}", data=n * np.ones((4, 12))).ref for n in (1, 2)]
        file.create_dataset("cells/pilots", data=np.array(cells, h5py.ref_dtype)[:, None])
        file["cells"].attrs["MATLAB_class"] = np.bytes_("struct")
    assert gofdm.read(tmp_path / "x.mat", quiet=True).grid.shape == (2, 4, 12)


def test_four_axes_and_an_empty_column_are_named(tmp_path):
    np.save(tmp_path / "x.npy", np.ones((2, 3, 4, 12)))
    (tmp_path / "x.csv").write_text("real,imag\n1,\n2,\n")
    for name, cause in (("x.npy", "at most three axes"), ("x.csv", "'imag' is empty")):
        with pytest.raises(ValueError, match=cause):
            gofdm.read(tmp_path / name)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_generators_file_holds_the_16_bit_samples(tmp_path):
    for name in ("x.wv", "x.ci16"):
        OTHERS.save(tmp_path / name)
    data = (tmp_path / "x.wv").read_bytes()
    assert data.endswith(b"#" + (tmp_path / "x.ci16").read_bytes() + b"}")
    assert b"{CLOCK:30720000" in data
