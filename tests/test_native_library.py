"""The installed C library and its examples, as a test-bed engineer builds them."""

import itertools
import os
import re
import shutil
import subprocess
from dataclasses import astuple, replace

import numpy as np
import pytest

import gofdm_native as gofdm
from captures import capture
from programs import ROOT, built_library, needs

STRICT = "-Wall -Wextra -Wpedantic -Werror"


def run(*command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    needs(shutil.which("cmake"), "CMake")
    folder = tmp_path_factory.mktemp("library")
    run("cmake", "--install", built_library(), "--component", "Unspecified", "--prefix", folder / "first")
    return (folder / "first").rename(folder / "moved")


def test_an_old_nvcc_gives_a_cpu_build_and_says_why(tmp_path):
    needs(shutil.which("cmake"), "CMake")
    (nvcc := tmp_path / "nvcc").write_text('#!/bin/sh\necho "Cuda compilation tools, release 11.8, V11.8.89"\n')
    nvcc.chmod(0o755)
    said = run("cmake", "-S", ROOT, "-B", tmp_path / "build", "-DGOFDM_CUDA=AUTO", f"-DCMAKE_CUDA_COMPILER={nvcc}")
    assert re.search(r"without the CUDA back end: .* is of CUDA 11.8, and the back end needs CUDA 12", said)
    assert "Python" not in (tmp_path / "build/CMakeCache.txt").read_text().replace("the Python extension", "")


def test_only_the_api_is_exported(prefix):
    needs((prefix / "lib/libgofdm.so.1").exists(), "Linux")
    declared = re.findall(
        r"GOFDM_API [^(\n]*?(\w+)\(", "".join(each.read_text() for each in prefix.glob("include/gofdm/*.h"))
    )
    symbols = run("nm", "--dynamic", "--defined-only", "--format=just-symbols", prefix / "lib/libgofdm.so.1").split()
    assert sorted(symbols) == sorted(name for name in declared if name.startswith("gofdm_"))
    assert "soname: [libgofdm.so.1]" in run("readelf", "--dynamic", prefix / "lib/libgofdm.so")


def test_the_c_example_through_pkg_config(prefix, tmp_path):
    needs(shutil.which("pkg-config"), "pkg-config")
    env = os.environ | {"PKG_CONFIG_PATH": str(prefix / "lib/pkgconfig"), "LD_LIBRARY_PATH": str(prefix / "lib")}
    found = run("pkg-config", "--cflags", "--libs", "gofdm", env=env).split()
    run(
        "cc", "-std=c99", *STRICT.split(), ROOT / "examples/native/descend.c", *found, "-lm", "-o", tmp_path / "descend"
    )
    version, before, after = run(tmp_path / "descend", env=env).splitlines()
    assert version == f"gofdm {gofdm.__version__}"
    levels = np.array([re.findall(r"-?\d+\.\d+", line) for line in (before, after)], float)
    assert all(levels[1] < levels[0] - 1)


def test_the_cpp_examples_through_find_package(prefix, tmp_path):
    options = [f"-DCMAKE_PREFIX_PATH={prefix}", f"-DCMAKE_C_FLAGS={STRICT}", f"-DCMAKE_CXX_FLAGS={STRICT}"]
    run("cmake", "-S", ROOT / "examples/native", "-B", tmp_path, *options)
    run("cmake", "--build", tmp_path)
    scenario = gofdm.Scenario.for_nr(120e3, 12, 2, pulses=8, comb_offset=[0, 1], range_window="hamming", neighbours=100)
    design, sent = gofdm.baseline("nr-prs", scenario), {"framing": "nr", "carrier_frequency": 28.1e9}
    design.save(tmp_path / "d.gofdm", **sent)
    said = run(tmp_path / "transmit", tmp_path / "d.gofdm", 1, tmp_path / "out.cf32")
    expected = [design.metrics.apsl_db, design.metrics.cpsl_db, design.metrics.papr_db]
    assert np.array(re.findall(r"-?\d+\.\d+", said), float) == pytest.approx(expected, abs=1e-3)
    rate = design.save(tmp_path / "own.cf32", group=1, **sent)["sample_rate"]
    samples, own = (np.fromfile(tmp_path / name, np.complex64) for name in ("out.cf32", "own.cf32"))
    np.testing.assert_allclose(samples / abs(samples).max(), own / abs(own).max(), atol=1e-5)

    paths = [(0, 0, 1), (50, 8, 0.05)]
    capture(own, rate, [900.5, 900.5 + len(own)], 2 * len(own) + 3000, paths, carrier=28.1e9).astype("<c8").tofile(
        tmp_path / "rx"
    )
    with (tmp_path / "rx").open("rb") as pipe:
        said = run(tmp_path / "receive", tmp_path / "d.gofdm", 1, stdin=pipe)
    found = np.array(re.findall(r"(\S+) m, (\S+) m/s", said), float)
    np.testing.assert_allclose(found, [(0, 0), (50, 8)] * 2, atol=0.3)
    hertz = np.array(scenario.subcarrier_indices)[1] * 120e3
    turns = -(2 * 50 * hertz + 2 * 8 * 28.1e9 * np.array(scenario.symbol_times)[:, None]) / 299_792_458
    pilots = (design.grid[1] * np.exp(2j * np.pi * turns))[..., None] * 1j ** np.arange(3)
    (pilots + np.random.default_rng(0).normal(0, 0.1, pilots.shape)).astype("<c8").tofile(tmp_path / "grid")
    with (tmp_path / "grid").open("rb") as pipe:
        said = run(tmp_path / "receive_grid", tmp_path / "d.gofdm", 1, 3, stdin=pipe)
    np.testing.assert_allclose(
        np.array(re.findall(r"(\S+) m, (\S+) m/s, (\S+) d", said), float), [(50, 8, 30)], atol=0.3
    )
    wrong = subprocess.run([tmp_path / "receive", tmp_path / "d.gofdm", "1", "3.5e9"], capture_output=True, text=True)
    assert "the design was exported for 2.81e+10" in wrong.stderr
    for name in ("subcarrier_spacing", "fft_size"):
        (tmp_path / "less.gofdm").write_text(re.sub(f"(?m)^{name} .*\n", "", (tmp_path / "d.gofdm").read_text()))
        done = subprocess.run(
            [tmp_path / "transmit", tmp_path / "less.gofdm", "0", tmp_path / "x"], capture_output=True
        )
        assert f"lacks its {name}".encode() in done.stderr
    links = [gofdm.Link(0, 1, (0, 1e-6)), gofdm.Link(1, 0, 0, 2e3)]
    filtered = gofdm.load(ROOT / "tests/data/version-6/design.npz")
    linked = replace(filtered, scenario=replace(filtered.scenario, links=links))
    for name in ("design.npz", "design.gofdm"):
        linked.save(tmp_path / name)
    for folder in (ROOT / "tests/data/version-5", ROOT / "tests/data/version-6", tmp_path):
        said = run(tmp_path / "transmit", folder / "design.gofdm", 0, tmp_path / "x")
        expected = astuple(gofdm.load(folder / "design.npz").metrics)[:3]
        assert np.array(re.findall(r"-?\d+\.\d+", said), float) == pytest.approx(expected, abs=1e-3)
    gofdm.optimize_filter(design, 4, effort="quick").save(tmp_path / "filtered.gofdm", **sent)
    with (tmp_path / "rx").open("rb") as pipe:
        said = run(tmp_path / "receive", tmp_path / "filtered.gofdm", 1, stdin=pipe)
    np.testing.assert_allclose(np.array(re.findall(r"(\S+) m, (\S+) m/s", said), float), found, atol=0.3)
    named = tmp_path / "stations.gofdm"
    gofdm.load(ROOT / "tests/data/version-6/stations.npz").save(named)
    for name, file in (("Quay", named), ("Mühle 1", named), ("1", ROOT / "tests/data/version-6/stations.gofdm")):
        run(tmp_path / "transmit", file, name, tmp_path / name)
    assert (tmp_path / "Quay").read_bytes() == (tmp_path / "1").read_bytes() != (tmp_path / "Mühle 1").read_bytes()
    done = subprocess.run([tmp_path / "transmit", named, "Mill", tmp_path / "x"], capture_output=True, text=True)
    assert "no station 'Mill'. Its stations are Mühle 1, Quay" in done.stderr
    lines = named.read_text().splitlines()
    for place, value in itertools.product(range(1, len(lines) - 1), ("-1", "1e14", "x")):
        damaged = [*lines[:place], f"{lines[place].split()[0]} 1 {value}", *lines[place + 1 :]]
        (tmp_path / "bad.gofdm").write_text("\n".join(damaged))
        done = subprocess.run([tmp_path / "transmit", tmp_path / "bad.gofdm", "0", tmp_path / "x"], capture_output=True)
        assert done.returncode == 0 or re.search(b"bad.gofdm|GB of memory", done.stderr), (damaged[place], done.stderr)
    (tmp_path / "cut.gofdm").write_bytes((tmp_path / "d.gofdm").read_bytes()[:-500])
    done = subprocess.run(
        [tmp_path / "transmit", tmp_path / "cut.gofdm", "0", tmp_path / "x"], capture_output=True, text=True
    )
    assert (done.returncode, "truncated" in done.stderr) == (1, True)
    assert "APSL" in run(tmp_path / "transmit", ROOT / "tests/data/version-3/design.gofdm", 0, tmp_path / "x")
