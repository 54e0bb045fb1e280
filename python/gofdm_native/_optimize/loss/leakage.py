"""The leakage into the adjacent bands, and its limit. src/cpp/air/leakage.hpp explains the tables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._backend.arrays import Array
from ..._scenario.geometry import band, grid_shape, positions
from ..._scenario.scenario import native
from ..problem import Problem
from .held import HeldTerm
from .term import DB_PER_NEPER


def _factor(
    ends: NDArray[Any], starts: NDArray[Any], kernels: NDArray[Any], plain: NDArray[Any], mixed: NDArray[Any]
) -> NDArray[Any]:
    """A (span, rank) matrix F such that a symbol X leaks |X·F|² into one adjacent band."""
    kernels = kernels.reshape(len(ends), -1)
    nodes = np.hstack([kernels * ends[:, None], kernels * starts[:, None]])
    values, vectors = np.linalg.eigh(
        np.block([[np.diag(plain), -np.diag(mixed)], [-np.diag(mixed.conj()), np.diag(plain)]])
    )
    return np.asarray(nodes @ (vectors * np.sqrt(np.maximum(values, 0))))


class LeakageTerm(HeldTerm):
    """Holds each group's power in each adjacent band, over its energy."""

    # A dB of leakage buys about a tenth of a dB of level. A stiffer penalty slows L-BFGS, as a deep level does.
    curvature = 0.3
    margin_db, most_shift_db = 0.15, 30.0

    def __init__(self, problem: Problem) -> None:
        self._scenario = scenario = problem.scenario
        super().__init__(problem, -problem.limits.aclr_limit_db, 2 * scenario.groups)
        ends, starts, sides = _core.leakage_tables(native(scenario))
        factors = np.hstack([_factor(ends, starts, *side) for side in sides]) / np.sqrt(
            1 + scenario.cyclic_prefix / scenario.fft_size
        )
        # Symbols on the same bins share a matrix. Where they differ, each is first spread over the band.
        places, arrays = np.broadcast_to(positions(scenario), grid_shape(scenario)), problem.arrays
        self._spread: tuple[Array, Array, Array] | None = None
        if (places == places[0, 0]).all():
            factors = factors[places[0, 0]]
        else:
            span = band(scenario).span
            to_band = (np.arange(places[..., 0].size).reshape(*places.shape[:2], 1) * span + places).ravel()
            source, used = np.zeros((2, places[..., 0].size * span), np.int64)
            source[to_band], used[to_band] = np.arange(places.size), 1
            self._spread = arrays.xp.asarray(source), arrays.from_host(used * 1.0), arrays.xp.asarray(to_band)
        self._factors, self._adjoint = arrays.from_host(factors), arrays.from_host(factors.conj().T)

    @staticmethod
    def applies(problem: Problem) -> bool:
        return bool(np.isfinite(problem.limits.aclr_limit_db).any())

    def figures(self, grid: Array) -> tuple[Array, Any]:
        xp, (count, groups, symbols, _), rows = self._arrays.xp, grid.shape, grid
        if self._spread:
            rows = xp.take(xp.reshape(grid, (count, -1)), self._spread[0], axis=1) * self._spread[1]
        parts = xp.reshape(
            xp.reshape(rows, (count, groups * symbols, -1)) @ self._factors, (count, groups, symbols, 2, -1)
        )
        leaked = xp.astype(xp.sum(xp.real(parts) ** 2 + xp.imag(parts) ** 2, axis=(2, 4)), xp.float64) + 1e-30
        energy = xp.astype(xp.sum(xp.real(grid) ** 2 + xp.imag(grid) ** 2, axis=(2, 3)), xp.float64)[..., None]
        return DB_PER_NEPER * xp.reshape(xp.log(leaked / energy), (count, -1)), (parts, leaked, energy)

    def adjoint(self, grid: Array, kept: Any, slopes: Array) -> Array:
        xp, (parts, leaked, energy), count = self._arrays.xp, kept, grid.shape[0]
        slopes = xp.reshape(slopes, leaked.shape) * (2 * DB_PER_NEPER)
        weighted = parts * xp.astype(slopes / leaked, xp.float32)[:, :, None, :, None]
        rows = xp.reshape(weighted, (count, grid.shape[1] * grid.shape[2], -1)) @ self._adjoint
        if self._spread:
            rows = xp.take(xp.reshape(rows, (count, -1)), self._spread[2], axis=1)
        radial = xp.astype(xp.sum(slopes / energy, axis=2), xp.float32)[:, :, None, None]
        return xp.reshape(rows, grid.shape) - grid * radial

    def over_db(self, grid: Array) -> NDArray[np.float64]:
        """The power in the band is only close to the energy, so the worst figure is moved onto the true ACLR."""
        over_db, core = super().over_db(grid), native(self._scenario)
        for design, values in enumerate(self._arrays.to_host(grid)):
            if np.isfinite(over_db[design]).all():
                over_db[design] += -self._limit_db[design] - _core.aclr_db(core, values, 1) - over_db[design].max()
        return over_db
