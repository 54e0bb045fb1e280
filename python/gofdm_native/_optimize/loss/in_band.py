"""The share of a relaxed sequence's energy that lies in the band.

Left alone, a faster-than-Nyquist waveform moves its energy out of the band, where it costs nothing. The error of
rounding to the alphabet would then swamp the signal.
"""

from typing import Any

from ..chain import Gradients, Trace
from ..problem import Problem
from .alphabet import group_energies
from .stage import Stage
from .term import Contribution, LossTerm

# The share is held this far from the band's share of the dimensions toward 1. More leaves too little freedom to lower
# the PAPR, and less lets the rounding error raise the levels. Both constants were tuned for four phases at α = 0.3.
_SHARE = 0.69
_PENALTY = 30.0


def band_share_of_dimensions(problem: Problem) -> float:
    _, rows, length = problem.shape
    return min(problem.scenario.symbols * problem.scenario.subcarriers / (rows * length), 1.0)


class InBandTerm(LossTerm[None]):
    """`gain` is the chain's `spreading_gain`, and `coarseness` scales the penalty with the alphabet's step."""

    def __init__(self, problem: Problem, gain: float, coarseness: float) -> None:
        dimensions = band_share_of_dimensions(problem)
        self._arrays, self._gain, self._penalty = problem.arrays, gain, _PENALTY * coarseness
        self._aim = dimensions + (1 - dimensions) * _SHARE

    def start(self) -> None:
        return None

    def prepared(self, own: None, stage: Stage) -> float:
        return self._penalty

    def evaluate(self, trace: Trace, prepared: Any) -> Contribution:
        energies = group_energies(self._arrays, trace.sequences)
        totals = energies * self._gain**2
        shares = group_energies(self._arrays, trace.spread) / totals
        misses = shares - self._aim
        slopes = misses * (4 * prepared / misses.shape[1])
        gradients = Gradients(along_spread=slopes / totals, along_sequences=-slopes * shares / energies)
        return Contribution(prepared * self._arrays.xp.mean(misses**2, axis=1), gradients)
