"""Runs code in a fresh interpreter, and finds the tools and builds that some tests need."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
ROOT = TESTS.parent
BUILD = ROOT / "build/release"  # which scripts/test makes


def needs(present, what):
    """CI has everything, so there a missing part is a failure and not a skip."""
    if not present:
        (pytest.fail if os.environ.get("GOFDM_TEST_EVERYTHING") else pytest.skip)(f"needs {what}")
    return present


def built_library():
    """The folder that holds the C library."""
    needs(any(BUILD.glob("libgofdm.*")), "the C library, which scripts/test builds")
    return BUILD


def environment(*paths, **variables):
    search = [*map(str, paths), str(TESTS), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(search)} | variables


def python(code, env=None, timeout=300):
    arguments = [sys.executable, "-c", textwrap.dedent(code)]
    run = subprocess.run(arguments, capture_output=True, text=True, env=env or environment(), timeout=timeout)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def emulated_gpu(*paths, with_cupy=True, **variables):
    """The environment in which device="cuda" is the host-built back end."""
    folder = BUILD / "tests/native"
    needs((folder / "libcuda_on_host.so").exists(), "the host build of the CUDA sources, which scripts/test makes")
    return environment(
        *paths,
        *[TESTS / "fake_cupy"] * with_cupy,
        GOFDM_CUDA_LIBRARY=str(folder / "libcuda_on_host.so"),
        STAND_IN_LIBRARY=str(folder / "libstand_in.so"),
        **variables,
    )
