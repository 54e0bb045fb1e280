"""Which bins of a spectrum, or columns of a grid, hold the signal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_ROUNDING = 1e-11  # of the strongest bin's power: the error of samples in single precision
_QUIET_SHARE = 16  # the noise floor is measured on the quietest such part of the spectrum
_FALSE_BIN_RATE = 1e-6
_FLOOR_MARGIN = 2.0  # the quietest part lies below the mean of the noise, and a radio's floor is not quite flat
# Weak bins are spurs, leakage or noise if they lie this far below all the others, and hold this little of the energy.
_CAPTURE_GAP_DB, _GRID_GAP_DB, _NEGLIGIBLE_SHARE = 12.0, 25.0, 0.01
_LEAST_SHARE_ABOVE_FLOOR = 0.5  # with less, the band fills the spectrum and the "floor" is the signal


def _without_weak_cluster(power: NDArray[np.float64], used: NDArray[np.bool_], gap_db: float) -> NDArray[np.bool_]:
    levels = np.sort(power[used])
    gaps = np.flatnonzero(
        (levels[1:] > levels[:-1] * 10 ** (gap_db / 10)) & (levels.cumsum()[:-1] < _NEGLIGIBLE_SHARE * levels.sum())
    )
    # One weak bin is a dip of the spectrum. Dropping it from the band's edge would narrow the band.
    return used & (power > levels[gaps[-1]]) if len(gaps) and gaps[-1] > 0 else used


def above_the_floor(power: NDArray[np.float64], averaged: int) -> NDArray[np.bool_]:
    """The bins of a capture's spectrum that hold signal. `power` is the sum over that many symbols."""
    from scipy.special import gammainccinv

    width = max(len(power) // _QUIET_SHARE, 1)
    sums = np.cumsum(np.concatenate([[0], power, power[:width]]))
    quietest = int(np.argmin(sums[width:] - sums[:-width]))
    floor = power[(quietest + np.arange(width)) % len(power)].mean()
    threshold = _FLOOR_MARGIN * floor * gammainccinv(averaged, _FALSE_BIN_RATE) / averaged
    used = power > max(threshold, _ROUNDING * power.max())
    if power[used].sum() < _LEAST_SHARE_ABOVE_FLOOR * power.sum():
        used = power > _ROUNDING * power.max()
    return _without_weak_cluster(power, used, _CAPTURE_GAP_DB)


def not_empty(power: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The columns of a grid that hold signal."""
    return _without_weak_cluster(power, power > _ROUNDING * power.max(), _GRID_GAP_DB)


def strongest_run(power: NDArray[np.float64], count: int) -> NDArray[np.int64]:
    sums = np.cumsum(np.concatenate([[0], power, power]))
    return (np.arange(count) + int(np.argmax(sums[count : count + len(power)] - sums[: len(power)]))) % len(power)


def lowest_first(bins: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """Bins of a transform as signed frequencies along the shortest cyclic run that holds them."""
    bins = np.sort(bins)
    first = int(bins[np.argmax(np.diff(bins, prepend=bins[-1] - size))])
    run = np.sort((bins - first) % size) + first
    return run - size if run[0] + run[-1] >= size else run


def rows_by_symbol(grid: NDArray[Any], bins: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """A staggered comb without its empty cells, and a row of bins for each symbol. Any other grid stays as it is."""
    power = (np.abs(grid / np.abs(grid).max()) ** 2).sum(axis=0)
    levels = np.sort(power, axis=1)
    jumps = np.log(
        (levels[:, 1:] + 1e-30).min(axis=0, initial=np.inf) / (levels[:, :-1] + 1e-30).max(axis=0, initial=0)
    )
    # The cells of each symbol must fall apart at one count into weak and strong ones, and half or more must be weak.
    empty = int(np.argmax(jumps)) + 1 if len(jumps) else 0
    if (
        len(power) < 2
        or 2 * empty < len(bins) - 1
        or not empty
        or jumps[empty - 1] < np.log(10) * _CAPTURE_GAP_DB / 10
        or len(bins) - empty < 2
    ):
        return grid, bins
    kept = np.sort(np.argsort(power, axis=1)[:, empty:], axis=1)
    if levels[:, :empty].sum() > _NEGLIGIBLE_SHARE * levels.sum():
        return grid, bins
    return np.take_along_axis(grid, kept[None], axis=2), bins[kept]
