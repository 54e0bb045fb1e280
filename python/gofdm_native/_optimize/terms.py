"""`Term`: a user's own part of what is minimised, and the checks of its function."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend.arrays import Array, Arrays

_STEP = 1e-2  # of a pilot's amplitude; in single precision a smaller one would measure the rounding
_WRONG_SLOPE = 0.2  # the share by which a finite difference must differ, at two sizes of its step


@dataclass(frozen=True)
class Term:
    """One more part of what `optimize` minimises: `weight` times the value of a function, added to the level in dB.

    Every limit still holds. The levels do not depend on a group's scale, so a term should not either.

    Attributes:
        name: A design, a checkpoint and a sweep's folder record this and the weight, and not the function. So give a
            changed function a new name.
        function: Takes one (D, K, M) grid of the device's arrays, and returns a real value and its gradient
            ∂/∂Re + j·∂/∂Im, which has the grid's shape. It must not change the grid.
        weight: In dB for each unit of the value.

    Raises:
        TypeError: If the name is not text, or the function cannot be called.

    Examples:
        >>> def notch(grid):
        ...     power, weak = abs(grid) ** 2, np.arange(grid.shape[2]) < 4
        ...     share = (power * weak).sum() / power.sum()
        ...     return share, 2 * grid * (weak - share) / power.sum()
        >>> scenario = gofdm.Scenario(groups=2, subcarriers=24, fft_size=128)
        >>> design = gofdm.optimize(scenario, terms=[gofdm.Term("notch", notch, 1000)], effort="quick")
        >>> bool(notch(design.grid)[0] < 0.01)
        True
    """

    name: str
    function: Callable[[Any], tuple[Any, Any]]
    weight: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise TypeError(f"a term's name must be some text, not {_checks.brief(self.name)}")
        if not callable(self.function):
            raise TypeError(
                f"the function of the term {self.name!r} must be callable, not {_checks.brief(self.function)}"
            )
        object.__setattr__(self, "weight", _checks.number(f"the weight of the term {self.name!r}", self.weight))

    def __repr__(self) -> str:
        return f"Term({self.name!r}, weight={self.weight:g})"


def checked_terms(terms: object) -> tuple[Term, ...]:
    if not isinstance(terms, list | tuple):
        raise TypeError(f"terms must be a list of gofdm.Term, not {_checks.brief(terms)}")
    names = [_checks.instance(f"terms[{number}]", term, Term).name for number, term in enumerate(terms)]
    for name in (name for name in names if names.count(name) > 1):
        raise ValueError(f"two terms are named {name!r}; give each its own name")
    return tuple(terms)


def evaluated(term: Term, grid: Array, arrays: Arrays) -> tuple[float, Array]:
    """The function's value, and its gradient in the grid's own precision."""
    xp, found = arrays.xp, term.function(grid * 1)
    if not isinstance(found, tuple | list) or len(found) != 2:
        raise TypeError(f"the term {term.name!r} must return (value, gradient), not {_checks.brief(found)}")
    value, gradient = (xp.asarray(each) for each in found)
    if value.shape != () or tuple(gradient.shape) != tuple(grid.shape):
        raise ValueError(
            f"the term {term.name!r} must return one number and a gradient of the grid's shape {tuple(grid.shape)}, "
            f"but their shapes are {tuple(value.shape)} and {tuple(gradient.shape)}"
        )
    gradient = xp.astype(gradient, grid.dtype)
    number, size = (complex(arrays.to_host(xp.reshape(each, (1,)))[0]) for each in (value, xp.sum(xp.abs(gradient))))
    if not (math.isfinite(abs(number)) and math.isfinite(size.real)) or abs(number.imag) > 1e-5 * abs(number):
        raise ValueError(
            f"the term {term.name!r} gave a value that is not real and finite, or a gradient with a NaN or an infinity"
        )
    return number.real, gradient


def check_gradient(term: Term, grid: NDArray[np.complex128], arrays: Arrays) -> None:
    """Warns if the slope along the gradient, turned and scaled at random, disagrees with a finite difference."""

    def at(values: NDArray[np.complex128]) -> tuple[float, Array]:
        return evaluated(term, arrays.from_host(values), arrays)

    rng, size = np.random.default_rng(0), np.sqrt(np.mean(np.abs(grid) ** 2))
    grid = (
        grid + 0.2 * size * rng.normal(size=(*grid.shape, 2)).view(np.complex128)[..., 0]
    )  # a flat start is a special point
    value, gradient = at(grid)
    gradient = arrays.to_host(gradient).astype(np.complex128)
    direction = (
        (gradient if gradient.any() else grid)
        * rng.uniform(0.5, 1.5, grid.shape)
        * np.exp(1j * rng.uniform(-1, 1, grid.shape))
    )
    direction *= size / np.abs(direction).max()
    slope, steps = np.vdot(gradient, direction).real, (_STEP, _STEP / 10)
    measured = [(at(grid + step * direction)[0] - at(grid - step * direction)[0]) / (2 * step) for step in steps]
    if all(
        abs(each - slope) > _WRONG_SLOPE * abs(slope) + 1e-6 * abs(value) / step
        for each, step in zip(measured, steps, strict=True)
    ):
        _checks.warn(
            f"the gradient of the term {term.name!r} gives a slope of {slope:.3g}, but a finite difference gives "
            f"{measured[0]:.3g}. It must be ∂/∂Re + j·∂/∂Im, which for |x|² is 2x"
        )
