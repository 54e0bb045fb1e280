"""`Term`: a user's own part of what is minimised, and the checks of its function."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._backend.arrays import Array, Arrays
from .._backend.kernel import Levels
from .._limits.term import Contribution, Gradients, LossTerm, Stage, Trace

if TYPE_CHECKING:
    from .problem import Problem

_STEP = 1e-2  # of a pilot's amplitude; in single precision a smaller one would measure the rounding
_WRONG_SLOPE = 0.2  # the relative error against finite differences that draws a warning, if both step sizes show it
_DIRECTIONS = 6  # for each part of the gradient; a missing part then goes unnoticed less than once in 1000


@dataclass(frozen=True)
class Term:
    """One more part of what `optimize` minimises: `weight` times the value of a function, added to the level in dB.

    Every limit still applies. The levels do not depend on a group's scale, so a term should not either.

    Attributes:
        name: A design and a checkpoint record this and the weight, and not the function. A sweep also notices when
            the function's code changes.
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


def checked_terms(option: str, terms: object) -> tuple[Term, ...]:
    terms = () if terms is None else terms
    if not isinstance(terms, list | tuple):
        raise TypeError(f"{option} must be a list of gofdm.Term, not {_checks.brief(terms)}")
    names = [_checks.instance(f"{option}[{number}]", term, Term).name for number, term in enumerate(terms)]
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


def check_gradient(
    term: Term, grid: NDArray[np.complex128], arrays: Arrays, warn: Callable[[str], None] = _checks.warn
) -> None:
    """Warns if the gradient disagrees with central differences along random directions, half real and half imaginary.

    The directions do not depend on the gradient, so they also find a part that it lacks.
    """

    def at(values: NDArray[np.complex128]) -> tuple[float, Array]:
        return evaluated(term, arrays.from_host(values), arrays)

    rng, size = np.random.default_rng(0), np.sqrt(np.mean(np.abs(grid) ** 2))
    # A start of constant modulus can hide an error, so the check is made at a random point near it.
    grid = grid + 0.2 * size * rng.normal(size=(*grid.shape, 2)).view(np.complex128)[..., 0]
    value, gradient = at(grid)
    gradient = arrays.to_host(gradient).astype(np.complex128)
    for step in (_STEP, _STEP / 10):
        given, measured = np.zeros((2, 2, _DIRECTIONS))
        for part, number in np.ndindex(given.shape):
            change = step * size * 1j**part * rng.uniform(-1, 1, grid.shape)
            given[part, number] = np.vdot(gradient, change).real
            measured[part, number] = (at(grid + change)[0] - at(grid - change)[0]) / 2
        errors, rounding = np.linalg.norm(given - measured, axis=1), 1e-6 * abs(value) * math.sqrt(_DIRECTIONS)
        if not (wrong := errors > _WRONG_SLOPE * np.linalg.norm(measured) + rounding).any():
            return
    parts = "real and imaginary parts" if wrong.all() else "real part" if wrong[0] else "imaginary part"
    warn(
        f"the gradient of the term {term.name!r} disagrees with finite differences in its {parts}. It must be "
        "∂/∂Re + j·∂/∂Im, which for |x|² is 2x"
    )


class CustomTerm(LossTerm[None]):
    """A user's `Term` as a part of the loss."""

    def __init__(self, problem: "Problem", term: Term) -> None:
        self._arrays, self._term = problem.arrays, term

    def prepared(self, own: None, stage: Stage) -> bool | None:
        return None if stage.envelope_only and stage.restoring else True

    def _of_batch(self, grids: Array) -> tuple[Any, Array]:
        found = [evaluated(self._term, grids[design, ...], self._arrays) for design in range(grids.shape[0])]
        values, gradients = zip(*found, strict=True)
        return np.array(values) * self._term.weight, self._arrays.xp.stack(list(gradients)) * self._term.weight

    def evaluate(self, trace: Trace, prepared: bool) -> Contribution:
        values, gradients = self._of_batch(trace.grid)
        return Contribution(self._arrays.xp.asarray(values), Gradients(gradients))

    def cost(self, levels: Levels, grid: Array) -> Any:
        return self._of_batch(grid)[0]
