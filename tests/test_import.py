"""Files in: other people's sequence sets."""

import struct
import zipfile
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io

import gofdm_native as gofdm
import oracle
from cases import SMALL

GRID = np.round(oracle.random_grid(SMALL), 3)
FLAGS = ["--fft-size", 64, "--doppler-bins", 3]

pytestmark = pytest.mark.filterwarnings("default::UserWarning")


@pytest.fixture
def scores_as(command):
    def check(path, grid, *flags):
        result = command.json("evaluate", path, *FLAGS, *flags)
        scenario = replace(SMALL, groups=grid.shape[0], symbols=grid.shape[1], subcarriers=grid.shape[2])
        assert [result["scenario"][name] for name in ("groups", "symbols", "subcarriers")] == list(grid.shape)
        for name, value in oracle.metrics(grid, scenario).items():
            assert result["metrics"][name] == (pytest.approx(value) if np.isfinite(value) else None)
        return result["read"]

    return check


@pytest.fixture
def refused(command):
    def check(path, message, *flags):
        assert command("evaluate", path, *flags) == 2
        assert message in command.err
        assert path.name in command.err

    return check


def save_v73(path, **variables):
    """As MATLAB does: a 512-byte header, reversed axes, and complex numbers as a compound type."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            values = np.array(values, ndmin=2, order="F").T
            if values.dtype.kind == "c":
                values = values.view([("real", "<f8"), ("imag", "<f8")])
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def test_numpy_files(scores_as, tmp_path):
    np.save(tmp_path / "g.npy", np.asfortranarray(GRID.astype(">c16")))
    assert "D×K×M" in scores_as((tmp_path / "g.npy").rename(tmp_path / "G.NPY"), GRID)
    np.savez(tmp_path / "g.npz", pilots=GRID[0], rate=1e6, note="text", extra=np.array([{}, {}]))
    assert "the array pilots" in scores_as(tmp_path / "g.npz", GRID[:1])
    scores_as(tmp_path / "g.npz", GRID[0][:, None], "--axes", "DM")
    np.save(tmp_path / "t.npy", GRID.T)
    scores_as(tmp_path / "t.npy", GRID, "--axes", "MKD")


@pytest.mark.parametrize("version", ["4", "5", "7", "7.3"])
def test_mat_files(scores_as, version, tmp_path):
    path = tmp_path / "g.mat"
    for grid in [GRID[:1]] if version == "4" else [GRID, GRID[:1], GRID[:, :1].real]:
        variables = {"file": grid.T if len(grid) > 1 else grid[0].T, "fs": 1e6}
        if version == "7.3":
            save_v73(path, **variables)
        else:
            scipy.io.savemat(path, variables, format=min(version, "5"), do_compression=version == "7")
        assert "the variable file" in scores_as(path, grid)


def test_several_arrays_are_listed_with_the_flag(scores_as, refused, tmp_path):
    scipy.io.savemat(tmp_path / "g.mat", {"tx": {"pilots": GRID.T}, "taps": np.ones(4)})
    refused(tmp_path / "g.mat", "tx.pilots (12×2×3), taps (1×4). Pick one with --variable")
    scores_as(tmp_path / "g.mat", GRID, "--variable", "tx.pilots")


def cells(unit="i"):
    return "".join(",".join(f"{v.real}{v.imag:+}{unit}" for v in row) + "\n" for row in GRID[0].T)


def indexed():
    lines = [f"{d + 1},{k + 1},{m + 1},{v.real},{v.imag}\n" for (d, k, m), v in np.ndenumerate(GRID)]
    return "Group,Symbol,Subcarrier,Re,Im\n" + "".join(lines)


VARIATIONS = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title": lambda text: ("Pilotes mesurés, série 2\n\n" + text).encode("cp1252"),
    "blank lines": lambda text: ("\r\n" + text.replace("\n", ",\r\n,,\r\n")).encode(),
    "quoted": lambda text: ('"' + text.replace(",", '", "').replace("\n", '"\n"')[:-1]).encode(),
    "spaces": lambda text: text.replace(",", "  ").encode(),
    "minus signs": lambda text: text.replace("-", "−").encode(),
}


@pytest.mark.parametrize("variation", VARIATIONS.values(), ids=VARIATIONS)
def test_csv_as_people_save_it(scores_as, variation, tmp_path):
    pairs = "".join(f"{value.real},{value.imag}\n" for value in GRID[0, 0])
    for text, grid in [
        (cells(), GRID[:1]),
        (cells("j"), GRID[:1]),
        (indexed(), GRID),
        (pairs, GRID[:1, :1]),
        ("I,Q\n" + pairs, GRID[:1, :1]),
    ]:
        (tmp_path / "g.CSV").write_bytes(variation(text))
        scores_as(tmp_path / "g.CSV", grid)


def test_csv_with_a_column_of_remarks(scores_as, tmp_path):
    (tmp_path / "g.csv").write_text(indexed().replace("\n", ",checked\n"))
    scores_as(tmp_path / "g.csv", GRID)


def test_csv_from_numpy_with_groups_side_by_side(scores_as, tmp_path):
    np.savetxt(tmp_path / "g.csv", GRID.reshape(6, 12).T, delimiter=",")
    scores_as(tmp_path / "g.csv", GRID, "--groups", 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (cells().rpartition(",")[0], "line 12: 1 values"),
        ("".join(indexed().splitlines(True)[:-5]), "truncated"),
        (cells() + "1+2i,oops\n", "line 13: 'oops' is not a number"),
        ("1+2i,oops\n" + cells(), "line 1: 'oops' is not a number"),
        (cells() + "nan,1\n", "every value must be finite"),
        ("volts,amperes\n1,2\n3,4\n", "Name its columns real and imag"),
        ("re,im\n1,2\n3,(4)\n", "'(4)' is not a number"),
        ("just words\n", "no line of numbers"),
        ("", "it is empty"),
    ],
)
def test_bad_csv(refused, text, message, tmp_path):
    (tmp_path / "g.csv").write_text(text)
    refused(tmp_path / "g.csv", message)


def test_absurd_sizes_are_refused_unread(refused, tmp_path):
    with (tmp_path / "g.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": (10**5,) * 3})
    refused(tmp_path / "g.npy", "declares")
    with zipfile.ZipFile(tmp_path / "g.npz", "w") as archive:
        archive.write(tmp_path / "g.npy", "grid.npy")
    refused(tmp_path / "g.npz", "declares")
    scipy.io.savemat(tmp_path / "g.mat", {"x": GRID.T})
    data = (tmp_path / "g.mat").read_bytes().replace(struct.pack("<3i", 12, 2, 3), struct.pack("<3i", *[10**5] * 3))
    (tmp_path / "g.mat").write_bytes(data)
    refused(tmp_path / "g.mat", "declares")
    with h5py.File(tmp_path / "h.mat", "w") as file:
        file.create_dataset("x", (10**5,) * 3, "f8", chunks=(8, 8, 8))
    refused(tmp_path / "h.mat", "declares")


def test_wrong_iq_layouts(refused, tmp_path):
    gofdm.baseline("cp-ofdm-gold", replace(SMALL, cyclic_prefix=8)).save(tmp_path / "g.cf32")
    refused(tmp_path / "g.cf32", "--fft-size and --cyclic-prefix")
    refused(tmp_path / "g.cf32", "whole symbols of 64 + 0", "--fft-size", 64, "--cyclic-prefix", 0)
    refused(tmp_path / "g.cf32", "prefixes do not repeat", "--fft-size", 48, "--cyclic-prefix", 24)


@pytest.mark.slow
def test_a_file_starts_the_optimizer_and_is_plotted(command, tmp_path):
    scipy.io.savemat(tmp_path / "g.mat", {"x": GRID.T})
    result = command.json("optimize", "--init", tmp_path / "g.mat", *FLAGS, "--effort", "quick", "--sequence", "free")
    assert (result["scenario"]["groups"], result["settings"]["init"]) == (3, "given")
    assert command("plot", tmp_path / "g.mat", *FLAGS) == 0
    assert (tmp_path / "g.png").stat().st_size > 10000


def mangled(data, rng):
    data, place = bytearray(data), int(rng.integers(min(len(data), rng.choice([300, len(data)]))))
    kind = rng.integers(4)
    if kind == 0:
        return data[:place]
    data[place : place + (1, 4, 0)[kind - 1]] = (rng.bytes(1), b"\xff\xff\xff\x7f", rng.bytes(3))[kind - 1]
    return data


@pytest.mark.parametrize(
    "name",
    ["d.npz", "g.npy", "d.mat", "v73.mat", "d.csv", "d.sigmf", "d.sigmf-meta", "d.sigmf-data", "d.cf32", "d.ci16"],
)
@pytest.mark.slow
def test_a_mangled_file_is_scored_or_refused(command, small_design, name, tmp_path):
    path, rng = tmp_path / name, np.random.default_rng(len(name))
    if name == "g.npy":
        np.save(path, GRID)
    elif name == "v73.mat":
        save_v73(path, x=GRID.T)
    else:
        small_design.save(path, **{"content": "grid"} if name == "d.csv" else {})
    whole, statuses = path.read_bytes(), []
    for _ in range(10 if name.endswith("mat") else 80):
        path.write_bytes(mangled(whole, rng))
        statuses.append(command("evaluate", path, "--fft-size", 64, "--cyclic-prefix", 0))
        assert statuses[-1] == 0 or (statuses[-1] == 2 and "gofdm: error: " in command.err)
    assert 2 in statuses
