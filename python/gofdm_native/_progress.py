"""Decides whether progress is shown, and shows the progress of a long search of the links."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from tqdm import tqdm

from . import _checks

_QUIET_SECONDS = 2.0  # the delay before the line appears, so that it does not flicker for a short search
# The search adds maps as it finds strong links, so the total is not known and there is no estimate of the time left.
_FORMAT = "Scoring the links: {n_fmt} maps done, of {total_fmt} asked for so far, in {elapsed}"
_wanted = ContextVar("wanted", default=False)


@contextmanager
def scoring_shown(wanted: bool) -> Iterator[None]:
    """Sets whether the searches of this thread show their progress."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def scoring_bar() -> Iterator[Callable[[int, int], None] | None]:
    """Yields a callback show(maps done, maps asked for) for one search, or None if progress is not shown."""
    if not _wanted.get():
        yield None
        return
    with tqdm(bar_format=_FORMAT, delay=_QUIET_SECONDS, leave=False, miniters=0) as bar:

        def show(done: int, asked: int) -> None:
            bar.total = asked
            bar.update(done - bar.n)

        yield show


def wants_bar(progress: bool | None) -> bool:
    """By default a bar shows in a terminal or a notebook, and not in a log."""
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or None, not {_checks.brief(progress)}; see also callback")
    if progress is not None:
        return bool(progress)
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
