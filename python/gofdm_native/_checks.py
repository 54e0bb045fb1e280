"""Argument checks whose messages name the argument, its value and how to correct it."""

import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
# No quantity here is this large in any unit. Below it, even a product of ten values is finite.
_LARGEST_NUMBER = 1e24


class Unset:
    """Marks a default value, so that it can be told from an equal value that the caller gave. See `unset`."""


class _UnsetInt(int, Unset): ...


class _UnsetFloat(float, Unset): ...


class _UnsetStr(str, Unset): ...


def unset(default: T) -> T:
    """The int, float or str `default` as an instance of `Unset`. It behaves, and shows in a signature, as the value."""
    kinds: dict[type, Any] = {int: _UnsetInt, float: _UnsetFloat, str: _UnsetStr}
    return cast(T, kinds[type(default)](default))


def brief(value: object) -> str:
    """A repr that fits in a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def integer(name: str, value: Any, least: int | None = None) -> int:
    """An int from an integer of any type, or from a whole float, as MATLAB and TOML users write them."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, not {brief(value)}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    result = int(cast(float, value))
    if least is not None and result < least:
        raise ValueError(f"{name} must be at least {least}, not {result}")
    if not -(2**63) <= result < 2**63:
        raise ValueError(f"{name} is {brief(value)}, which does not fit in 64 bits")
    return result


def boolean(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {brief(value)}")
    return bool(value)


def number(name: str, value: object) -> float:
    """A finite float."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {brief(value)}")
    if isinstance(value, float | np.floating) and not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    # Read float32(0.55) as the decimal 0.55 that was typed, and not as 0.550000012.
    if abs(result := float(str(value)) if isinstance(value, np.floating) else cast(float, value)) > _LARGEST_NUMBER:
        raise ValueError(f"{name} is {brief(value)}, beyond the limit of ±{_LARGEST_NUMBER:g} on any number")
    return float(result)


def positive(name: str, value: object) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be above 0, not {value}")
    if result < 1 / _LARGEST_NUMBER:
        raise ValueError(f"{name} is {value}, below the limit of {1 / _LARGEST_NUMBER:g} on any positive number")
    return result


def not_negative(name: str, value: object) -> float:
    if (result := number(name, value)) < 0:
        raise ValueError(f"{name} must be 0 or more, not {value}")
    return result


def integers(name: str, values: object) -> tuple[int, ...]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) != 1:
        raise TypeError(f"{name} must be a list of integers, not {brief(values)}")
    listed = tuple(values.tolist() if isinstance(values, np.ndarray) and values.dtype.kind in "iu" else values)
    if set(map(type, listed)) == {int} and max(map(abs, listed)) < 2**63:  # a fast path, for very long lists
        return listed
    return tuple(integer(f"{name}[{i}]", value) for i, value in enumerate(listed))


def reals(name: str, values: object) -> tuple[float, ...]:
    array = finite_array(name, values)
    if array.ndim != 1 or array.size == 0 or array.dtype.kind == "c":
        raise ValueError(f"{name} must be a list of real values, not {brief(values)}")
    return tuple(array.tolist())


def carrier(value: object, bandwidth: float = 0.0) -> float:
    """A carrier frequency in hertz. One below the bandwidth was probably typed in GHz or MHz."""
    hertz = positive("carrier_frequency", value)
    if hertz < bandwidth:
        unit, exponent = ("GHz", 9) if hertz < 400 else ("MHz", 6)
        hint = f". It is in hertz, and that looks like {unit}; did you mean {hertz:g}e{exponent}?" * (hertz < 1e6)
        raise ValueError(f"carrier_frequency is {hertz:g}, below the bandwidth of {bandwidth:.4g} Hz{hint}")
    return hertz


def nearest(value: str, options: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(value.lower(), list(options), n=1, cutoff=0.5)), None)


def choice(name: str, value: object, options: Iterable[str]) -> str:
    names = list(options)
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {', '.join(names)}, not {brief(value)}")
    if value not in names:
        hint = f"; did you mean {guess!r}?" if (guess := nearest(value, names)) else "."
        raise ValueError(f"unknown {name} {value!r}{hint} The choices are {', '.join(names)}")
    return value


def known_keys(what: str, given: Iterable[str], options: Iterable[str]) -> None:
    names = list(options)
    for key in given:
        choice(what, key, names)


def instance(name: str, value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a gofdm.{kind.__name__}, not {brief(value)}")
    return value


def numeric_array(name: str, value: object) -> NDArray[Any]:
    """`value` as a NumPy array of numbers, copied only if it must be."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be an array of numbers, not {brief(value)}")
    return array


def finite_array(name: str, value: object) -> NDArray[Any]:
    """A read-only float64 or complex128 copy with no NaN or infinity."""
    array = numeric_array(name, value)
    array = np.array(array, dtype=np.complex128 if array.dtype.kind == "c" else np.float64, order="C")
    if not np.isfinite(array).all():
        index = [int(i) for i in np.argwhere(~np.isfinite(array))[0]]
        raise ValueError(f"{name}{index or ''} is {array[tuple(index)]}; every value must be finite")
    array.flags.writeable = False
    return array


def shape(name: str, found: tuple[int, ...], wanted: tuple[int, ...], axes: str) -> None:
    if found == wanted:
        return
    if found == wanted[::-1]:
        hint = "it looks transposed (MATLAB's M×K×D order); pass its .transpose()"
    elif found == wanted[1:] and wanted[0] == 1:
        hint = f"add the group axis with {name}[None]"
    else:
        hint = "give a Scenario with its sizes"
    raise ValueError(f"{name} has shape {found}, but the scenario needs {wanted} ({axes}): {hint}")


def warn(message: str) -> None:
    """Warns at the first caller outside this package."""
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
