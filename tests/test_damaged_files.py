"""A file that is damaged or past a limit of size is refused in words that name the file and the cause."""

import json
import os
import random
import re
import shutil
import zipfile
from typing import Any, TypeVar

import numpy as np
import openpyxl
import pytest
from typing_extensions import TypeAliasType

import gofdm_native as gofdm
from gofdm_native import radar
from gofdm_native._io.archive import check_record
from programs import TESTS
from test_compatibility import CHECKPOINTS, SCENARIO, SECTORS

pytestmark = pytest.mark.filterwarnings("ignore")
TRIALS = int(os.environ.get("GOFDM_DAMAGE_TRIALS", "60"))  # for each file; a large number tries every damage
GONE, RENAMED = object(), object()
VALUES = [GONE, RENAMED, None, True, "x", -1, 0, 1.5, 1e308, 10**30, [], [[1]], ["x"], {}, {"x": 1}]
ARRAYS = [
    lambda a: GONE,
    lambda a: np.array("x"),
    lambda a: np.array(1.5),
    lambda a: np.zeros((2, 3)),
    lambda a: a[None],
    lambda a: a[..., :0] if a.ndim else a[None][:0],
    lambda a: a[..., 1:] if a.ndim else np.stack([a, a]),
    np.zeros_like,
    lambda a: np.full(a.shape, np.nan),
]
PYTHONS_WORDS = re.compile(
    r"object (is|has|cannot|of)|not supported|unsupported operand| indices must|unexpected keyword|positional arg|"
    r"could not (convert|broadcast)|invalid literal|index out of|too many|not enough|unhashable|can only|argument must|"
    r"cannot (convert|unpack|reshape)|incompatible function|out of bounds|ufunc|operands|not iterable|Error\b"
)


def json_damages(value, where=""):
    """Yields a description and a function that gives the damaged copy. Of a list, only the first entry is damaged."""
    for new in VALUES:
        yield f"{where} = {'gone' if new is GONE else 'renamed' if new is RENAMED else new}", lambda new=new: new
    for key in value if isinstance(value, dict) else range(len(value[:1])) if isinstance(value, list) else ():
        for said, inner in json_damages(value[key], f"{where}/{key}"):

            def damaged(key=key, inner=inner):
                new, copy = inner(), value.copy()
                if new is GONE or new is RENAMED:
                    old = copy.pop(key)
                    return copy | {"other": old} if new is RENAMED and isinstance(copy, dict) else copy
                copy[key] = new
                return copy

            yield said, damaged


def as_text(value):
    return "{" if value is GONE or value is RENAMED else json.dumps(value)


def damages(path):
    """Yields a description and a function that writes the file with that damage."""
    if path.suffix != ".npz":
        for said, damaged in json_damages(json.loads(path.read_text())):
            yield said, lambda damaged=damaged: path.write_text(as_text(damaged()))
        return
    with np.load(path) as file:
        arrays = dict(file)

    def write(name, new):
        np.savez(path, **{key: value for key, value in (arrays | {name: new}).items() if value is not GONE})

    for name, array in arrays.items():
        for number, change in enumerate(ARRAYS):
            yield f"{name}: {number}", lambda name=name, change=change: write(name, change(arrays[name]))
        for said, damaged in json_damages(json.loads(array.item()), name) if array.dtype.kind == "U" else ():
            yield said, lambda name=name, damaged=damaged: write(name, np.array(as_text(damaged())))


def try_damages(path, use, plainly=True):
    """Calls `use` on a seeded sample of the damages."""
    every, faults = list(damages(path)), []
    for said, write in random.Random(0).sample(every, min(TRIALS, len(every))):
        write()
        try:
            use()
        except (ValueError, MemoryError) as error:
            if path.stem not in str(error) or (plainly and PYTHONS_WORDS.search(str(error))):
                faults.append(f"{said}: {error}")
        except Exception as error:
            faults.append(f"{said}: {error!r}")
    assert not faults, "\n".join(faults)


@pytest.fixture(scope="module")
def full_design():
    """One with most of the optional fields."""
    options = {"notches": [(0.0, 30e3, 3)], "sidelobe_mask_db": np.zeros(65), "papr_limit_db": 6, "effort": "quick"}
    beside = gofdm.baseline(
        "nr-prs",
        gofdm.network(
            [{"name": "Hill", "x": 0, "y": 400}],
            carrier_frequency=4e9,
            scenario=gofdm.Scenario.for_nr(30e3, 1, comb=2, pulses=4, fft_size=128),
        ),
    )
    scenario = gofdm.network(
        [vars(each) for each in SECTORS.network.stations],
        gofdm.Scenario.for_nr(30e3, 1, comb=2, pulses=4, fft_size=128),
        carrier_frequency=4e9,
        existing=beside,
    )
    return gofdm.optimize(scenario, existing=beside, callback=lambda progress: progress.step > 2, **options)


def test_a_design(full_design, tmp_path):
    full_design.save(path := tmp_path / "mine.npz")

    def use():
        design = gofdm.load(path)
        repr(design), design.phase_indices, design.save(tmp_path / "again.npz")

    try_damages(path, use)


def test_a_recording(tmp_path):
    for name in ("meta", "data"):
        shutil.copy(TESTS / f"data/version-6/recording.sigmf-{name}", tmp_path)
    path = tmp_path / "recording.sigmf-meta"
    try_damages(path, lambda: gofdm.read(path, quiet=True))


@pytest.mark.parametrize("name", ["study.json", "designs/f306ddc37bfcf8323b605925.npz"])
def test_a_sweep_folder(name, tmp_path):
    folder = shutil.copytree(TESTS / "data/version-5/sweep-of-format-2", tmp_path / "study")

    def use():
        study = gofdm.load(folder)
        repr(study), study.best()
        assert {row["feasible"] for row in study.records()} <= {True, False, None}
        for cause in study.failures.values() if name != "study.json" else ():
            raise ValueError(cause)

    try_damages(folder / name, use)


@pytest.mark.parametrize(
    "saved", ["7/checkpoint-staged", "6/checkpoint-staged", "2/checkpoint-annealing", "1/checkpoint-awsgnet"]
)
def test_a_checkpoint(saved, tmp_path):
    path = tmp_path / "run.npz"
    shutil.copy(TESTS / f"data/version-{saved}.npz", path)
    # The conversion of an earlier format may fail in Python's own words, but the message still names the file.
    options = CHECKPOINTS[saved.partition("-")[2]]
    try_damages(
        path, lambda: gofdm.optimize(SCENARIO, checkpoint=path, callback=lambda _: True, **options), saved >= "6"
    )


@pytest.mark.parametrize("flag", ["--max-doppler=1e308", "--subcarrier-spacing=1e308", "--alpha=1e-308"])
def test_an_absurd_number(command, flag):
    assert command("optimize", "--groups", 2, flag) == 2
    assert f"{flag[2:].partition('=')[0].replace('-', '_')} is 1e" in command.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("coverage d.npz --clutter-db 4000", "clutter_db must be at most"),
        ("capture d.npz -o x.npy --clutter-db 4000", "clutter_db must be at most"),
        ("receive d.npz heard.npy --fft-size 1073741824", "The limit is 1048576"),
        ("receive d.npz heard.npy --max-doppler 1e20", "max_doppler of 1e+20 Hz needs"),
    ],
)
def test_a_radars_option_past_a_limit(command, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    gofdm.baseline("nr-prs", gofdm.Scenario.for_nr(30e3, 6, pulses=8, groups=1, carrier_frequency=4e9)).save("d.npz")
    np.save("heard.npy", np.ones(100, complex))
    assert command(*arguments.split()) == 2
    assert cause in command.err


def workbook(path, cell, value):
    book = openpyxl.Workbook()
    for row in [("name", "x", "y"), ("Mill", 0, 0), ("Quay", 300, 0)]:
        book.active.append(row)
    book.active[cell], book.active[cell].number_format = value, "0.0"
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("cell", "cause"), [("XFD2", "16,384 columns"), ("A1000000", "1,000,000 rows"), ("ALL49000", "cells")]
)
def test_a_workbook_past_a_limit(tmp_path, cell, cause):
    with pytest.raises(ValueError, match=f"far.xlsx has .*{cause} .* and the limit is"):
        gofdm.network(workbook(tmp_path / "far.xlsx", cell, 1), carrier_frequency=4e9)
    assert gofdm.network(workbook(tmp_path / "formatted.xlsx", cell, None), carrier_frequency=4e9).groups == 2


def test_cells_that_leave_their_column_out(tmp_path):
    with (
        zipfile.ZipFile(workbook(tmp_path / "all.xlsx", "A3", "Quay")) as old,
        zipfile.ZipFile(tmp_path / "few.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb' r="[BC]\d"', b"", old.read(name)))
    assert gofdm.network(tmp_path / "few.xlsx", carrier_frequency=4e9).network.stations[1].x == 300


def test_other_files_past_a_limit(tmp_path):
    (tmp_path / "long.csv").write_text("site,x,y\n" + "A,0,0\n" * 200_000)
    (tmp_path / "wide.csv").write_text("name,x,y" + ",more" * 2000 + "\nA,0,0\n")
    for name, cause in (("long.csv", "200,001 rows"), ("wide.csv", "2,003 columns")):
        with pytest.raises(ValueError, match=f"{name} has {cause}, and the limit is"):
            gofdm.network(tmp_path / name, carrier_frequency=4e9)
    for name, size, cause in (("grid.cf32", 2**30, "134,217,728 values"), ("grid.csv", 2**31, "bytes of text")):
        with (tmp_path / name).open("wb") as file:
            file.truncate(size)  # which writes nothing
        with pytest.raises(ValueError, match=f"{name} has .*{cause}, and the limit is"):
            gofdm.read(tmp_path / name)
    with zipfile.ZipFile(tmp_path / "packed.npz", "w") as file:
        file.writestr("grid.npy", b"")
        file.infolist()[0].file_size = 2**30
    with pytest.raises(ValueError, match="1,073,741,824 bytes when it is unpacked, and the limit is 250,000,000"):
        gofdm.read(tmp_path / "packed.npz")


def test_inline_headers_of_gnu_radio_are_named(tmp_path):
    keys = (b"strt", b"bytes", b"rx_rate", b"rx_time", b"cplx", b"type", b"size", b"version")
    header = b"".join(b"\x09\x07\x02\x00" + bytes([len(key)]) + key + bytes(9) for key in keys)
    (tmp_path / "meta.cfile").write_bytes(header + bytes(8000))
    design = gofdm.baseline("cp-ofdm-zc")
    with (tmp_path / "meta.cfile").open("rb") as pipe:
        for capture in (tmp_path / "meta.cfile", pipe):
            with pytest.raises(ValueError, match="inline headers of GNU Radio"):
                radar.receive(design, capture)


def test_a_stored_array_is_checked_through_a_type_alias():
    """From NumPy 2.5, NDArray is such an alias."""
    scalar = TypeVar("scalar")
    alias = TypeAliasType("alias", np.ndarray[Any, np.dtype[scalar]], type_params=(scalar,))
    check_record("order", np.zeros(2, np.int32), (alias[np.int32], type(None)))
    with pytest.raises(ValueError, match="its order must be an array of int32"):
        check_record("order", np.zeros(2), alias[np.int32])
