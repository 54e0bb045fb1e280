"""The receiver's windows, as the user names them and as weights."""

import warnings
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _checks

# A name, a name with its parameters such as ("kaiser", 6.0), or the weights.
Window: TypeAlias = str | tuple[Any, ...]

_COMMON = ("hamming", "hann", "blackman", "blackmanharris", "nuttall", "kaiser", "chebwin", "taylor", "tukey", "boxcar")
# A window over uneven times is interpolated from this many points, which leaves an error below 1e-6 in the usual ones.
_INTERPOLATION_POINTS = 129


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
    from scipy.signal import get_window  # which takes longer to import than most designs take to score

    label, *parameters = (window,) if isinstance(window, str) else window
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy advises against some windows for spectral analysis
            whole = [int(value) if float(value).is_integer() else value for value in parameters]
            return np.asarray(get_window((label, *whole) if whole else label, size, fftbins=False), np.float64)
    except (ValueError, TypeError) as error:
        guess = _checks.nearest(label, _COMMON)
        hint = f"did you mean {guess!r}?" if guess not in (None, label) else "give parameters as in ('kaiser', 6)"
        raise ValueError(
            f"{name}={window!r} is not a window that scipy.signal.get_window takes ({error}); {hint}"
        ) from None


def weights_over_time(name: str, window: Window, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """A named window laid from the first time to the last, so that symbols close together get nearly equal weights."""
    steps = np.diff(times)
    if len(times) < 3 or np.ptp(steps) <= 1e-9 * steps.max():
        return named_weights(name, window, len(times))
    from scipy.interpolate import CubicSpline

    points = named_weights(name, window, _INTERPOLATION_POINTS)
    weights = CubicSpline(np.linspace(times[0], times[-1], len(points)), points)(times)
    return np.asarray(np.maximum(weights, min(points.min(), 0)))  # the spline may undershoot a window that ends at zero
