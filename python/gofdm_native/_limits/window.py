"""The limit on the SNR that the receiver's windows lose. It always applies, and so has no option.

Without it, an optimiser would lower the sidelobes by moving energy to where the windows are small.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._backend.arrays import Array
from .._scenario.patterns import receiver_weights
from .._scenario.scenario import Scenario
from .term import DB_PER_NEPER, PenaltyTerm

if TYPE_CHECKING:
    from .._optimize.problem import Problem


_ALLOWANCE_DB = 0.1  # over the loss of a flat spectrum


def window_loss_limit_db(scenario: Scenario) -> float:
    weights = receiver_weights(scenario)
    return 10 * math.log10(np.max(np.mean(weights**2, (-2, -1)) / np.mean(weights, (-2, -1)) ** 2)) + _ALLOWANCE_DB


class WindowTerm(PenaltyTerm):
    """Bounds each group's 10·log10(Σ|X|²·Σw²|X|²/(Σw|X|²)²)."""

    name = "window"
    # A dB of window loss can lower the levels by several dB. This curvature keeps the violation to about 0.05 dB until
    # the multiplier has settled.
    curvature = 100.0
    margin_db, max_shift_db = 0.03, 1.0

    def __init__(self, problem: "Problem") -> None:
        scenario = problem.scenario
        super().__init__(problem)
        self.limit_db = np.full(problem.count, window_loss_limit_db(scenario))
        weights = receiver_weights(scenario).reshape(-1, scenario.symbols * scenario.subcarriers)
        self._powers = problem.arrays.from_host(np.stack([weights**0, weights, weights**2], axis=1))
        self._exponents = problem.arrays.xp.asarray(np.array([1.0, -2.0, 1.0]))

    @staticmethod
    def applies(problem: "Problem") -> bool:
        """False for unimodular cp-ofdm, whose spectrum the optimiser cannot change."""
        return not problem.has_fixed_spectrum and bool(np.ptp(receiver_weights(problem.scenario)) > 0)

    def figures(self, grid: Array) -> tuple[Array, Any]:
        xp = self._arrays.xp
        power = xp.reshape(xp.real(grid) ** 2 + xp.imag(grid) ** 2, (*grid.shape[:2], 1, -1))
        sums = xp.astype(xp.sum(power * self._powers, axis=-1), xp.float64)  # Σ wⁿ·|X|² for n = 0, 1 and 2
        return DB_PER_NEPER * xp.sum(xp.log(sums) * self._exponents, axis=-1), sums

    def adjoint(self, grid: Array, kept: Any, slopes: Array) -> Array:
        xp = self._arrays.xp
        factors = slopes[..., None] * (2 * DB_PER_NEPER) * self._exponents / kept
        return grid * xp.reshape(xp.sum(xp.astype(factors, xp.float32)[..., None] * self._powers, axis=-2), grid.shape)
