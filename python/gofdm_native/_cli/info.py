"""Show the version, and what this machine can run."""

import argparse
import platform

import numpy as np

from .. import _core
from .._backend.cuda import cuda_status
from .output import DONE, report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none of its own."""


def run(options: argparse.Namespace) -> int:
    values = {
        "version": _core.version,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "instruction_set": _core.instruction_set(),
        "available_instruction_sets": _core.available_instruction_sets(),
        "threads": _core.usable_threads(0),
    }
    cuda = cuda_status()
    lines = [f"{name.replace('_', ' ')}: {', '.join(v) if isinstance(v, list) else v}" for name, v in values.items()]
    verdict = f"cuda: {cuda['devices']} device(s)" + (f"; {cuda['problem']}" if cuda["problem"] else ", ready")
    report(options, values | {"cuda": cuda}, *lines, verdict)
    return DONE
