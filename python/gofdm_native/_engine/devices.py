"""Chooses where a computation runs."""

from .. import _checks
from .arrays import HOST, Arrays


def check_threads(threads: object) -> int | None:
    return None if threads is None else _checks.integer("threads", threads, 1)


def choose_arrays(device: object) -> Arrays:
    _checks.choice("device", device, ["auto", "cpu"])
    return HOST
