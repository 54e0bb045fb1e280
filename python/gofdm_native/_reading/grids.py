"""Finds which bins of a spectrum hold the signal, and turns an array into a (D, K, M) grid on its subcarriers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._io.archive import RefusedError

SIZES = {"D": "groups", "K": "symbols", "M": "subcarriers"}
_ROUNDING = 1e-11  # the power of single precision's rounding error, relative to the strongest bin
_FLOOR_DIVISOR = 16  # the noise floor is measured on the quietest sixteenth of the spectrum
_FALSE_ALARM_RATE = 1e-6  # the probability that a bin with only noise is taken for signal
_FLOOR_MARGIN = 2.0  # needed because the quietest part underestimates the noise, and a radio's floor is not flat
# Weak bins are spurs, leakage or noise if they lie this far below all the others, and hold this little of the energy.
_CAPTURE_GAP_DB, _GRID_GAP_DB, _NEGLIGIBLE_SHARE = 12.0, 25.0, 0.01
_MIN_SHARE_ABOVE_FLOOR = 0.5  # of the energy; with less, the signal fills the spectrum and was mistaken for the floor


def cyclic_sums(power: NDArray[np.float64], width: int) -> NDArray[np.float64]:
    """The sum of `width` consecutive bins from each bin on, wrapping around at the end."""
    sums = np.cumsum(np.concatenate([[0], power, power[:width]]))
    return np.asarray(sums[width:] - sums[:-width])[: len(power)]


def _without_spurs(power: NDArray[np.float64], used: NDArray[np.bool_], gap_db: float) -> NDArray[np.bool_]:
    """`used` without its weakest bins, if they lie `gap_db` below all the others and hold negligible energy."""
    levels = np.sort(power[used])
    gaps = np.flatnonzero(
        (levels[1:] > levels[:-1] * 10 ** (gap_db / 10)) & (levels.cumsum()[:-1] < _NEGLIGIBLE_SHARE * levels.sum())
    )
    # A single weak bin is kept as a dip in the spectrum, since dropping it at the edge would narrow the band.
    return used & (power > levels[gaps[-1]]) if len(gaps) and gaps[-1] > 0 else used


def above_noise_floor(power: NDArray[np.float64], averaged: int) -> NDArray[np.bool_]:
    """Energy detection of the bins that hold signal. `power` is summed over `averaged` symbols."""
    from scipy.special import gammainccinv

    width = max(len(power) // _FLOOR_DIVISOR, 1)
    quietest = int(np.argmin(cyclic_sums(power, width)))
    floor = power[(quietest + np.arange(width)) % len(power)].mean()
    threshold = _FLOOR_MARGIN * floor * gammainccinv(averaged, _FALSE_ALARM_RATE) / averaged
    used = power > max(threshold, _ROUNDING * power.max())
    if power[used].sum() < _MIN_SHARE_ABOVE_FLOOR * power.sum():
        used = power > _ROUNDING * power.max()
    return _without_spurs(power, used, _CAPTURE_GAP_DB)


def strongest_band(power: NDArray[np.float64], count: int) -> NDArray[np.int64]:
    """The `count` consecutive bins that hold the most power."""
    return (np.arange(count) + int(np.argmax(cyclic_sums(power, count)))) % len(power)


def signed_bins(bins: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """FFT bins as signed indices in rising order, starting after the widest cyclic gap between them."""
    bins = np.sort(bins)
    first = int(bins[np.argmax(np.diff(bins, prepend=bins[-1] - size))])
    run = np.sort((bins - first) % size) + first
    return run - size if run[0] + run[-1] >= size else run


def rows_by_symbol(grid: NDArray[Any], bins: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Removes the empty cells of a staggered comb, and gives each symbol its own bins. Other grids are unchanged."""
    power = (np.abs(grid / np.abs(grid).max()) ** 2).sum(axis=0)
    levels = np.sort(power, axis=1)
    jumps = np.log(
        (levels[:, 1:] + 1e-30).min(axis=0, initial=np.inf) / (levels[:, :-1] + 1e-30).max(axis=0, initial=0)
    )
    # In a comb, all symbols have the same number of empty cells, at least half, and these are far weaker than the rest.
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


def arranged(path: Path, values: NDArray[Any], usual: str, given: str | None) -> tuple[NDArray[Any], str]:
    """The values as (D, K, M), and their order of axes, which is the user's `given` or else the format's `usual`."""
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
    elif values.ndim == 2 and values.shape[axes.index("M")] == 1:  # a row or a column vector is one sequence
        axes = axes[::-1]
    if values.ndim != len(axes) or values.size == 0:
        raise RefusedError(f"{path} has an array of shape {values.shape}, which is not {'×'.join(axes)}; see `axes`")
    whole = axes + "".join(letter for letter in SIZES if letter not in axes)
    return values.reshape(values.shape + (1,) * (3 - values.ndim)).transpose(
        [whole.index(letter) for letter in SIZES]
    ), axes


def in_groups(values: NDArray[Any], known: Mapping[str, Any]) -> NDArray[Any]:
    """Splits a table's columns, or its one long column, into the known number of groups, if they divide evenly."""
    groups, symbols = (known.get(name, 1) for name in ("groups", "symbols"))
    _, columns, length = map(int, values.shape)
    if min(groups, symbols) > 0 and columns == 1 and values.size % (groups * symbols) == 0:
        return values.reshape(groups, symbols, -1)
    return values.reshape(groups, -1, length) if groups > 0 and columns % groups == 0 else values


def _in_fft_order(used: NDArray[np.int64], length: int, fft_size: int | None) -> bool:
    """Whether the empty columns lie in the middle, where an unshifted FFT has its guard band."""
    gaps = np.diff(used, prepend=used[-1] - length)
    widest = int(np.argmax(gaps))
    around_the_middle = widest > 0 and used[widest - 1] < length / 2 < used[widest]
    stands_out = gaps[widest] > 2 and np.count_nonzero(gaps == gaps[widest]) == 1
    # Unless it is the given FFT size, the length must be a usual one: a power of two, or three times one.
    return bool(around_the_middle and stands_out and (length == fft_size or length // (length & -length) in (1, 3)))


def on_subcarriers(
    grid: NDArray[Any], bins: NDArray[Any] | None, fft_size: int | None
) -> tuple[NDArray[Any], Any, str]:
    """The grid without its empty columns, its bins (None for 0 to M − 1), and a note for the user."""
    length = grid.shape[2]
    if bins is not None and not (bins == bins[0]).all():
        return grid, bins, ", on a row of subcarriers for each symbol"
    numbers = np.arange(length) if bins is None else bins[0]
    are_row_numbers = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()  # and so not frequencies
    power = (np.abs(grid / np.abs(grid).max()) ** 2).sum(axis=(0, 1))
    used = np.flatnonzero(_without_spurs(power, power > _ROUNDING * power.max(), _GRID_GAP_DB))
    note = f", without {length - len(used)} empty subcarrier(s)" if len(used) < length else ""
    if not are_row_numbers:
        numbers = numbers[used]
    elif _in_fft_order(used, length, fft_size):
        numbers, note = signed_bins(used, length), f"{note}, in FFT order"
        used = numbers % length
    else:
        numbers = used - length // 2 if note else used
    grid, numbers = rows_by_symbol(grid[..., used], numbers)
    if numbers.ndim == 1 and np.array_equal(numbers, np.arange(length)):
        return grid, None, note
    return grid, numbers, f"{note}, on the bins {numbers.min()} to {numbers.max()}" + ", staggered" * (numbers.ndim > 1)
