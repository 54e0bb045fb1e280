"""The limit on the adjacent-channel leakage ratio. src/cpp/channel/leakage.hpp explains the tables of its penalty."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._backend.arrays import Array
from .._scenario.scenario import native, symbol_starts
from .term import DB_PER_NEPER, LOWEST_LEVEL_DB, BandMap, Limit, PenaltyTerm

if TYPE_CHECKING:
    from .._optimize.problem import Problem


_SMOOTHING = 0.02  # as a share of the leaked power; it makes the cross term's magnitude differentiable at zero
_RATE_NORM = 16  # of the penalty's power mean over the two rates, which is at most 0.2 dB below the larger


def _checked(name: str, value: object) -> float:
    if not 0 < (limit := _checks.number(name, value)) <= -LOWEST_LEVEL_DB:
        raise ValueError(
            f"{name} is how far the adjacent band must lie below the band, so it is from 0 to {-LOWEST_LEVEL_DB:g}, "
            f"such as 45, and not {limit:g}"
        )
    return limit


ACLR = Limit.of_metric(
    name="aclr_limit_db",
    label="ACLR",
    sign=-1,
    check=_checked,
    metric=lambda design: design.metrics.aclr_db,
    cure="Lower aclr_limit_db or filter the signal, use more subcarriers, or use sequences that are not discrete",
)


class AclrTerm(PenaltyTerm):
    """Bounds each group's power in each of the two adjacent bands, relative to its energy.

    Where one symbol follows another, the leakage of the two edges has a cross term, whose phase the framing and the
    carrier set. The bound is applied at the worst phase. It is also applied at the worse of two sample rates, the
    definition's and `fft_size`, since a rate moves the edges. So the samples that are exported meet the limit too.
    """

    name, figures_per_group = "aclr", 2
    # A dB more leakage lowers the levels by about a tenth of a dB. A higher curvature slows L-BFGS.
    curvature = 0.3
    margin_db, max_shift_db = 0.15, 30.0

    def __init__(self, problem: "Problem") -> None:
        self._scenario = scenario = problem.scenario
        super().__init__(problem)
        self.limit_db = -problem.limit_db(ACLR)
        self._longer = list(problem.first.longer_prefixes or _core.longer_prefixes(native(scenario)))
        prefixes, core = (False, True)[: 1 + any(self._longer)], native(scenario)
        sizes = 0, problem.first.scenario.fft_size  # the definition's, and that of the samples
        rates = [[_core.leakage_tables(core, longer, size) for longer in prefixes] for size in sizes]
        if np.array_equal(rates[0][0][0], rates[1][0][0]):
            del rates[1]
        # The columns are the frequencies in each adjacent band at each rate, for a symbol's end and its start with each
        # prefix.
        phases = [[kinds[0][0], *(kind[1] for kind in kinds)] for kinds in rates]
        factors = np.hstack(
            [
                side[0].reshape(len(own[edge]), -1) * own[edge][:, None]
                for edge in range(len(phases[0]))
                for own, kinds in zip(phases, rates, strict=True)
                for side in kinds[0][2]
            ]
        )
        sides = [[side for kinds in rates for side in kinds[kind][2]] for kind in range(len(prefixes))]
        factors /= np.sqrt(1 + scenario.cyclic_prefix / scenario.fft_size)
        longer, on_device = np.resize(self._longer or 0.0, scenario.symbols)[:, None, None], problem.arrays.from_host
        self._own_weights, self._shares = (
            on_device(np.stack([side[1] for side in sides[0]])),
            list(map(on_device, (1 - longer, longer))),
        )
        self._mixed = [on_device(np.stack([side[2] for side in own])) for own in sides]
        follows = np.diff(symbol_starts(scenario)) * scenario.subcarrier_spacing < 1.5
        self._cross_weights = on_device(1.0 * follows[:, None, None]) * self._own_weights if follows.any() else None
        self._map = BandMap(scenario, problem.arrays, factors)

    @staticmethod
    def applies(problem: "Problem") -> bool:
        return bool(np.isfinite(problem.limit_db(ACLR)).any())

    def figures(self, grid: Array) -> tuple[Array, Any]:
        xp, count = self._arrays.xp, grid.shape[0]
        nodes = xp.reshape(self._map.forward(grid), (*grid.shape[:3], -1, *self._own_weights.shape))
        ends, *starts = (nodes[:, :, :, kind, :, :] for kind in range(nodes.shape[3]))
        # Half of the gradient of the leaked power with respect to the nodes, which is a quadratic form in them.
        halves = [self._own_weights * ends]
        for own, mixed, share in zip(starts, self._mixed, self._shares, strict=False):
            halves[0] = halves[0] - share * xp.conj(mixed) * own
            halves.append(share * (self._own_weights * own - mixed * ends))
        half = xp.stack(halves, axis=3)
        leaked = xp.clip(xp.astype(xp.sum(xp.real(half * xp.conj(nodes)), axis=(2, 3, 5)), xp.float64), 1e-30, None)
        energy = xp.astype(xp.sum(xp.real(grid) ** 2 + xp.imag(grid) ** 2, axis=(2, 3)), xp.float64)[..., None]
        total = leaked
        if self._cross_weights is not None:
            total, half = self._with_cross_terms(ends, starts[0], leaked, half)
        by_rate = xp.reshape(total / energy, (*energy.shape[:2], -1, 2))
        largest = xp.max(by_rate, axis=2)[:, :, None, :]
        shares = (by_rate / largest) ** _RATE_NORM
        norm = xp.sum(shares, axis=2)[:, :, None, :]
        figures = DB_PER_NEPER * xp.reshape(xp.log(largest) + xp.log(norm / shares.shape[2]) / _RATE_NORM, (count, -1))
        return figures, (half, total, energy, leaked, shares / norm)

    def _with_cross_terms(self, ends: Array, starts: Array, leaked: Array, half: Array) -> tuple[Array, Array]:
        xp, ends, starts = self._arrays.xp, ends[:, :, :-1, :, :], starts[:, :, 1:, :, :]
        cross = xp.sum(self._cross_weights * ends * xp.conj(starts), axis=(2, 4))
        root = xp.sqrt(xp.astype(xp.abs(cross), xp.float64) ** 2 + (_SMOOTHING * leaked) ** 2)
        slope = xp.astype(1 - 2 * _SMOOTHING + 2 * _SMOOTHING**2 * leaked / root, xp.float32)
        phase, half = (
            (cross / xp.astype(root, xp.float32))[:, :, None, :, None],
            half * slope[:, :, None, None, :, None],
        )
        half[:, :, :-1, 0, :, :] += phase * self._cross_weights * starts
        half[:, :, 1:, 1, :, :] += xp.conj(phase) * self._cross_weights * ends
        return (1 - 2 * _SMOOTHING) * leaked + 2 * root, half

    def adjoint(self, grid: Array, kept: Any, slopes: Array) -> Array:
        xp, (half, total, energy, _, shares) = self._arrays.xp, kept
        slopes = xp.reshape(xp.reshape(slopes, (*energy.shape, 2)) * shares, total.shape) * (2 * DB_PER_NEPER)
        weighted = half * xp.astype(slopes / total, xp.float32)[:, :, None, None, :, None]
        radial = xp.astype(xp.sum(slopes / energy, axis=2), xp.float32)[:, :, None, None]
        return self._map.adjoint(weighted, grid.shape) - grid * radial

    def over_db(self, grid: Array) -> NDArray[np.float64]:
        """The power in the band is only close to the energy, so the figures are offset to match the exact ACLR."""
        _, (_, total, energy, leaked, shares) = self.figures(grid)
        larger = self._arrays.to_host(total / energy).reshape(shares.shape).max(axis=2).reshape(grid.shape[0], -1)
        over_db, core = DB_PER_NEPER * np.log(larger) - self.limit_db[:, None], native(self._scenario)
        worst_db = DB_PER_NEPER * np.log(self._arrays.to_host(leaked / energy)[..., :2].max(axis=(1, 2)))
        for design, values in enumerate(self._arrays.to_host(grid)):
            if np.isfinite(over_db[design]).all():
                over_db[design] -= _core.aclr_db(core, values, 1, self._longer) + worst_db[design]
        return np.asarray(over_db)
