"""From an array in some order of axes to a grid on its subcarriers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files.archive import RefusedError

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


SIZES = {"D": "groups", "K": "symbols", "M": "subcarriers"}


def arranged(path: Path, values: NDArray[Any], usual: str, given: str | None) -> tuple[NDArray[Any], str]:
    """The values as (D, K, M), and the axes that they were taken to have."""
    axes = usual
    if values.ndim > len(SIZES):
        raise RefusedError(
            f"{path} has an array of shape {values.shape}, and a grid has at most three axes: groups, symbols and "
            "subcarriers. Save one slice of it, or join the axes that count groups, such as antennas and cells"
        )
    if given is not None:
        axes = str(given).upper().translate(str.maketrans("", "", "X×, "))
        if len(set(axes)) != len(axes) or "M" not in axes or not set(axes) <= set(SIZES):
            raise ValueError(f"`axes` must order the letters D, K and M, such as MKD or DM, not {given!r}")
        values = values.reshape(values.shape + (1,) * (len(axes) - values.ndim) * (usual[0] == "M"))
    elif values.ndim == 2 and values.shape[axes.index("M")] == 1:  # a vector is one sequence, whichever way it lies
        axes = axes[::-1]
    if values.ndim != len(axes) or values.size == 0:
        raise RefusedError(f"{path} has an array of shape {values.shape}, which is not {'×'.join(axes)}; see `axes`")
    whole = axes + "".join(letter for letter in SIZES if letter not in axes)
    return values.reshape(values.shape + (1,) * (3 - values.ndim)).transpose(
        [whole.index(letter) for letter in SIZES]
    ), axes


def in_groups(values: NDArray[Any], known: Mapping[str, Any]) -> NDArray[Any]:
    """A table's columns, or its one long column, may hold the groups one after another."""
    groups, symbols = (known.get(name, 1) for name in ("groups", "symbols"))
    _, columns, length = map(int, values.shape)
    if min(groups, symbols) > 0 and columns == 1 and values.size % (groups * symbols) == 0:
        return values.reshape(groups, symbols, -1)
    return values.reshape(groups, -1, length) if groups > 0 and columns % groups == 0 else values


def _in_fft_order(used: NDArray[np.int64], length: int, fft_size: int | None) -> bool:
    """Whether the empty columns lie in the middle, as the high frequencies of a transform do."""
    gaps = np.diff(used, prepend=used[-1] - length)
    widest = int(np.argmax(gaps))
    around_the_middle = widest > 0 and used[widest - 1] < length / 2 < used[widest]
    stands_out = gaps[widest] > 2 and np.count_nonzero(gaps == gaps[widest]) == 1
    return bool(around_the_middle and stands_out and (length == fft_size or length // (length & -length) in (1, 3)))


def on_subcarriers(
    grid: NDArray[Any], bins: NDArray[Any] | None, fft_size: int | None
) -> tuple[NDArray[Any], Any, str]:
    """The grid without its empty columns, the bins of the rest or None for 0 to M − 1, and a note of what was found."""
    length = grid.shape[2]
    if bins is not None and not (bins == bins[0]).all():
        return grid, bins, ", on a row of subcarriers for each symbol"
    numbers = np.arange(length) if bins is None else bins[0]
    counted = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()  # row numbers say nothing of frequency
    used = np.flatnonzero(not_empty((np.abs(grid / np.abs(grid).max()) ** 2).sum(axis=(0, 1))))
    note = f", without {length - len(used)} empty subcarrier(s)" if len(used) < length else ""
    if not counted:
        numbers = numbers[used]
    elif _in_fft_order(used, length, fft_size):
        numbers, note = lowest_first(used, length), f"{note}, in FFT order"
        used = numbers % length
    else:
        numbers = used - length // 2 if note else used
    grid, numbers = rows_by_symbol(grid[..., used], numbers)
    if numbers.ndim == 1 and np.array_equal(numbers, np.arange(length)):
        return grid, None, note
    return grid, numbers, f"{note}, on the bins {numbers.min()} to {numbers.max()}" + ", staggered" * (numbers.ndim > 1)
