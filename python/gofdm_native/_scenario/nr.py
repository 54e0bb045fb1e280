"""5G NR's subcarrier spacings, symbol times and comb patterns (3GPP TS 38.211)."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

NR_SPACINGS = tuple(15e3 * 2**numerology for numerology in range(7))
SYMBOLS_PER_SLOT = 14
SUBCARRIERS_PER_BLOCK = 12

# TS 38.211 table 7.4.1.7.3-1: the positioning reference signal's frequency offset k′ on each symbol, by comb size.
PRS_COMBS = 2, 4, 6, 12
_PRS_STAGGER = {2: (0, 1), 4: (0, 2, 1, 3), 6: (0, 3, 1, 4, 2, 5), 12: (0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11)}

FR1_TOP = 7.125e9  # NR's usual spacing is 30 kHz below this carrier, and 120 kHz above it


def numerology(spacing: float) -> int:
    """The μ of TS 38.211 4.2."""
    for number, known in enumerate(NR_SPACINGS):
        if math.isclose(spacing, known, rel_tol=1e-6):
            return number
    hint = f"; did you mean {spacing:g}e3?" if any(math.isclose(spacing * 1e3, s) for s in NR_SPACINGS) else ""
    raise ValueError(f"NR's subcarrier_spacing is 15e3·2^μ hertz, from 15e3 to 960e3, not {spacing:g}{hint}")


def nearest_nr_spacing(spacing: float) -> float:
    return float(min(NR_SPACINGS, key=lambda known: abs(math.log(known / spacing))))


def nr_body_starts(numbers: Any, spacing: float) -> NDArray[np.float64]:
    """When NR's symbols with these numbers start after their prefix, in units of 1/Δf from the start of a subframe.

    By TS 38.211 5.3.1, the normal prefix lasts 144/2048 of that unit, and the first in every half millisecond is
    longer.
    """
    per_half = 7 << numerology(spacing)
    numbers = np.asarray(numbers)
    return np.asarray(((numbers + 1) * 144 + numbers * 2048 + (numbers // per_half + 1) * 16 * per_half / 7) / 2048)


def nr_symbol_numbers(times: NDArray[np.float64], spacing: float) -> NDArray[np.int64]:
    """The NR symbols whose bodies start nearest to these times, in seconds from the start of a subframe."""
    guess = np.floor(times * spacing * 14 / 15).astype(np.int64)[:, None] + np.arange(-1, 3)
    misses = np.abs(nr_body_starts(np.maximum(guess, 0), spacing) - times[:, None] * spacing)
    return np.asarray(np.maximum(guess, 0)[np.arange(len(times)), misses.argmin(axis=1)])


def nr_numbers_of_frame(
    starts: NDArray[np.float64], times: tuple[float, ...] | None, spacing: float
) -> NDArray[np.int64]:
    """The NR symbol that is nearest to each of a frame's symbols, counted from the start of a subframe.

    Args:
        starts: Seconds from the first symbol's start to each symbol's.
        times: The scenario's `symbol_times`, which count from the start of a subframe. Without them, or if they are
            negative, the first symbol is NR's first.
    """
    first = times[0] if times is not None and times[0] >= 0 else float(nr_body_starts(0, spacing)) / spacing
    order = np.arange(len(starts))
    # Keep the numbers strictly rising: symbols with a shorter prefix than NR's could round to the same one.
    return np.asarray(np.maximum.accumulate(nr_symbol_numbers(starts + first, spacing) - order) + order)


def prs_stagger(comb: int, symbols: int) -> NDArray[np.int64]:
    """The comb offset of each of some consecutive symbols, relative to the first symbol's."""
    return np.resize(_PRS_STAGGER[comb], symbols)
