"""Checks and converts a scenario's compound fields: `subcarrier_indices` and the receiver's two windows."""

import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from .. import _checks

_RAGGED_HINTS = {
    1: "every symbol needs the same number of subcarriers",
    2: "every group needs the same number of symbols",
}


# A window is a name, a name with its parameters such as ("kaiser", 6.0), or the weights.
Window: TypeAlias = str | tuple[Any, ...]

_COMMON_WINDOWS = (
    "hamming",
    "hann",
    "blackman",
    "blackmanharris",
    "nuttall",
    "kaiser",
    "chebwin",
    "taylor",
    "tukey",
    "boxcar",
)
# A window over uneven times is interpolated from this many points, which leaves an error below 1e-6 in the usual ones.
_INTERPOLATION_POINTS = 129


def shape_of(indices: tuple[Any, ...]) -> tuple[int, ...]:
    return (len(indices), *shape_of(indices[0])) if indices and isinstance(indices[0], tuple) else (len(indices),)


def checked_indices(
    values: Any, name: str = "subcarrier_indices", seen: dict[Any, Any] | None = None
) -> tuple[Any, ...]:
    """One list of bins, a list for each symbol, or such lists for each group, as nested tuples.

    Equal rows share one tuple, through the cache `seen`, since a network on a full carrier has millions of indices.
    """
    seen = {} if seen is None else seen
    if isinstance(values, str | bytes) or not isinstance(values, Iterable) or getattr(values, "ndim", 2) < 2:
        key = (values.dtype, values.tobytes()) if isinstance(values, np.ndarray) and values.dtype.kind in "iu" else None
        if key not in seen or key is None:
            seen[key] = _checks.integers(name, values)
        return seen[key]  # type: ignore[no-any-return]
    if isinstance(values, tuple) and seen.get(id(values), (None,))[0] is values:
        return seen[id(values)][1]  # type: ignore[no-any-return]
    listed = list(values)
    if not listed or not isinstance(listed[0], Iterable) or isinstance(listed[0], str):
        row = _checks.integers(name, listed)
        seen[id(values)] = values, (row := seen.setdefault(row, row))
        return cast(tuple[Any, ...], row)
    rows = tuple(checked_indices(row, f"{name}[{k}]", seen) for k, row in enumerate(listed))
    first = shape_of(rows[0])
    if len(first) > len(_RAGGED_HINTS):
        raise ValueError(f"{name} has more than the three axes of group, symbol and subcarrier")
    for k, row in enumerate(rows):
        if (shape := shape_of(row)) != first:
            sizes = ["×".join(map(str, each)) for each in (shape, first)]
            hint = _RAGGED_HINTS[1 if shape[-1] != first[-1] else len(first)]
            raise ValueError(f"{name}[{k}] has {sizes[0]} entries but {name}[0] has {sizes[1]}; {hint}")
    return rows


def is_named(window: Window) -> bool:
    return isinstance(window, str) or isinstance(window[0], str)


def checked_window(name: str, value: object) -> Window:
    if isinstance(value, str):
        return value
    if isinstance(value, tuple | list) and value and isinstance(value[0], str):
        return (value[0], *(_checks.number(f"a parameter of {name}", parameter) for parameter in value[1:]))
    return _checks.reals(name, value)


def named_weights(name: str, window: Window, size: int) -> NDArray[np.float64]:
    """SciPy's symmetric window of that size."""
    if window == "hamming":
        return np.hamming(size)
    from scipy.signal import get_window  # imported here, since that takes longer than scoring most designs

    label, *parameters = (window,) if isinstance(window, str) else window
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy advises against some windows for spectral analysis
            whole = [int(value) if float(value).is_integer() else value for value in parameters]
            return np.asarray(get_window((label, *whole) if whole else label, size, fftbins=False), np.float64)
    except (ValueError, TypeError) as error:
        guess = _checks.nearest(label, _COMMON_WINDOWS)
        hint = f"did you mean {guess!r}?" if guess not in (None, label) else "give parameters as in ('kaiser', 6)"
        raise ValueError(
            f"{name}={window!r} is not a window that scipy.signal.get_window takes ({error}); {hint}"
        ) from None


def weights_over_time(name: str, window: Window, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """A named window from the first time to the last, sampled at these times, which may be unevenly spaced."""
    steps = np.diff(times)
    if len(times) < 3 or np.ptp(steps) <= 1e-9 * steps.max():
        return named_weights(name, window, len(times))
    from scipy.interpolate import CubicSpline

    points = named_weights(name, window, _INTERPOLATION_POINTS)
    weights = CubicSpline(np.linspace(times[0], times[-1], len(points)), points)(times)
    return np.asarray(np.maximum(weights, min(points.min(), 0)))  # the spline may undershoot a window that ends at zero
