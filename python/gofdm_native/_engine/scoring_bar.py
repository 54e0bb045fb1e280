"""Shows that the links are being scored, which for a large network takes longer than its design."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_QUIET_SECONDS = 2.0  # most searches end sooner, and their line would only flicker
# The search asks for more maps as it finds the strong links, so it cannot tell how long it will take.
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
    """For one search: what it should tell its counts of maps to, if they are wanted."""
    if not _wanted.get():
        yield None
        return
    with tqdm(bar_format=_FORMAT, delay=_QUIET_SECONDS, leave=False, miniters=0) as bar:

        def show(done: int, asked: int) -> None:
            bar.total = asked
            bar.update(done - bar.n)

        yield show
