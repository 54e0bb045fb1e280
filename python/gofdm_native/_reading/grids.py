"""From an array in some order of axes to a grid on its subcarriers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files.archive import RefusedError
from . import band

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
    used = np.flatnonzero(band.not_empty((np.abs(grid / np.abs(grid).max()) ** 2).sum(axis=(0, 1))))
    note = f", without {length - len(used)} empty subcarrier(s)" if len(used) < length else ""
    if not counted:
        numbers = numbers[used]
    elif _in_fft_order(used, length, fft_size):
        numbers, note = band.lowest_first(used, length), f"{note}, in FFT order"
        used = numbers % length
    else:
        numbers = used - length // 2 if note else used
    grid, numbers = band.rows_by_symbol(grid[..., used], numbers)
    if numbers.ndim == 1 and np.array_equal(numbers, np.arange(length)):
        return grid, None, note
    return grid, numbers, f"{note}, on the bins {numbers.min()} to {numbers.max()}" + ", staggered" * (numbers.ndim > 1)
