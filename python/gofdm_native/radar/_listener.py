"""Feeds a capture to the core's receiver, under the framing that fits it."""

import math
from collections.abc import Callable, Iterator, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._reading.stream import Stream

SURE_FIT = 0.9  # from which no other reading of a capture is tried
_SMALL_OFFSET = 0.01  # of the subcarrier spacing
_STRETCHES_AT_ONCE = 2  # a stretch is enough for one step, and a window of a file holds this many
_LEAST_WINDOW = 1 << 17  # samples, so that a short frame does not cost a call from Python


class Guess(NamedTuple):
    """One way in which the frames may lie in a capture."""

    name: str  # of the framing, for the user
    sent: _core.Transmission
    tuning: float = 0.0  # hertz
    swapped: bool = False
    has_twin: bool = False  # whether another guess is so like it that only the better fit tells them apart


class ReceiverSettings(NamedTuple):
    cfar: _core.CfarSettings
    start: float = math.nan  # in samples at the transmitter's rate
    shifts: tuple[float, float] = (math.nan, math.nan)
    antennas: int = 1
    spacing: float = 0.5  # in wavelengths
    gains: Sequence[complex] = ()


class Listener:
    """A receiver for each guess, until the first frame shows which one is right."""

    def __init__(self, guesses: Sequence[Guess], settings: ReceiverSettings) -> None:
        self._small_offset = _SMALL_OFFSET * guesses[0].sent.spacing

        def receiver(guess: Guess) -> _core.Receiver:
            given = (settings.cfar, settings.start, guess.tuning, guess.swapped, *settings.shifts, 0)
            return _core.Receiver(
                guess.sent, _core.ReceiverSettings(*given, settings.antennas, settings.spacing, settings.gains)
            )

        self.guesses, self.receivers = list(guesses), [receiver(guess) for guess in guesses]
        self._held: list[list[_core.Frame]] = [[] for _ in guesses]
        self.stretch = max(each.stretch() for each in self.receivers)

    def _give(self, call: Callable[[_core.Receiver], None]) -> None:
        """A wrong guess costs far more than the right one, so a frame that fits well ends the others at once.

        Under the wrong phase of NR's framing a frame can fit well too, but only at a large carrier offset.
        """
        for index, (held, receiver) in enumerate(zip(self._held, self.receivers, strict=True)):
            call(receiver)
            held += receiver.take()
            if (
                held
                and not self.guesses[index].has_twin
                and held[0].good
                and held[0].fit > SURE_FIT
                and abs(held[0].carrier_offset - self.guesses[index].tuning) < self._small_offset
            ):
                self._keep(index)
                return

    def _keep(self, index: int) -> None:
        self.guesses, self.receivers, self._held = [self.guesses[index]], [self.receivers[index]], [self._held[index]]

    def take(self, is_last: bool) -> list[_core.Frame]:
        """The frames that have ended. A frame in doubt waits until the other guesses have passed it."""
        for held, receiver in zip(self._held, self.receivers, strict=True):
            held += receiver.take()
        starts = [held[0].start for held in self._held if held]
        if len(self.receivers) > 1 and starts:
            passed = all(
                held or each.wanted() > min(starts) for held, each in zip(self._held, self.receivers, strict=True)
            )
            if not (is_last or passed):
                return []
            merits = [
                max(((not each.damaged, each.fit * each.strongest) for each in held[:1]), default=(False, -1.0))
                for held in self._held
            ]
            self._keep(merits.index(max(merits)))
        frames, self._held[0] = self._held[0], []
        return frames

    def through(self, stream: Stream, advanced: Callable[[int], None] = lambda _: None) -> Iterator[_core.Frame]:
        """A capture whose samples can be read in any order."""
        is_last = False
        while not is_last:
            count = max(self.stretch * (1 if len(self.receivers) > 1 else _STRETCHES_AT_ONCE), _LEAST_WINDOW)
            first = min(max(min(each.wanted() for each in self.receivers), 0), stream.size)
            block, is_last = stream.window(first, min(first + count, stream.size)), first + count >= stream.size
            self._give(methodcaller("offer", block, first, is_last))
            advanced(min(first + count, stream.size))
            yield from self.take(is_last)

    def push(self, block: NDArray[Any], is_last: bool = False) -> list[_core.Frame]:
        """The next samples of a capture that comes once."""
        self._give(methodcaller("push", block, is_last))
        return self.take(is_last)

    def tally(self) -> NDArray[np.int64]:
        """The frames that were skipped and that were cut, the partial matches, and the samples that were searched."""
        return np.asarray(np.max([each.tally() for each in self.receivers], axis=0))
