"""From sequences S to a grid X = diag(c)·B·S·A: the spreading maps, the waveforms, the shaping c and the alphabet.

The maps here run on the host. The optimiser's inner loop takes their native form.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _core
from .._scenario.geometry import band, positions
from .._scenario.scenario import Scenario
from .nr_sequences import pi2_bpsk

PI2_BPSK = "pi/2-bpsk"  # a value of `phases`
_NO_MATRIX = np.empty(0, np.complex64)
_ROLL_OFF = 0.5  # of the root raised cosine


class Axis(Protocol):
    """A linear map along the last axis, from `inputs` values to `outputs` values."""

    inputs: int
    outputs: int
    gain: float  # the root mean square of the singular values

    def forward(self, values: NDArray[Any]) -> NDArray[Any]: ...

    def pseudo_inverse(self, values: NDArray[Any]) -> NDArray[Any]: ...

    def rank(self) -> int: ...

    def native(self) -> _core.LinearMap: ...


class Identity:
    gain = 1.0

    def __init__(self, size: int) -> None:
        self.inputs = self.outputs = size

    def forward(self, values: NDArray[Any]) -> NDArray[Any]:
        return values

    pseudo_inverse = forward

    def rank(self) -> int:
        return self.outputs

    def native(self) -> _core.LinearMap:
        return _core.LinearMap(self.inputs, self.outputs, [], False, _NO_MATRIX)


class PartialDft:
    """Some outputs of the unitary DFT, or of its inverse. The inputs are padded with zeros to its `size`."""

    gain = 1.0

    def __init__(self, size: int, picks: Sequence[int], inverse: bool, inputs: int | None = None) -> None:
        self.inputs, self.outputs, self._size = inputs or size, len(picks), size
        self._picks, self._inverse = np.array(picks), inverse

    def forward(self, values: NDArray[Any]) -> NDArray[Any]:
        return (np.fft.ifft if self._inverse else np.fft.fft)(values, self._size, norm="ortho").take(
            self._picks, axis=-1
        )

    def pseudo_inverse(self, values: NDArray[Any]) -> NDArray[Any]:
        """The adjoint, since the rows or the columns are orthonormal."""
        spectrum = np.zeros((*values.shape[:-1], self._size), np.result_type(values, np.complex64))
        spectrum[..., self._picks] = values
        return (np.fft.fft if self._inverse else np.fft.ifft)(spectrum, norm="ortho")[..., : self.inputs]

    def rank(self) -> int:
        return min(self.inputs, self.outputs)

    def native(self) -> _core.LinearMap:
        return _core.LinearMap(self.inputs, self.outputs, self._picks.tolist(), self._inverse, _NO_MATRIX)


class Matrix:
    """Any (outputs, inputs) matrix. It keeps the precision of the values that it is given."""

    def __init__(self, matrix: NDArray[Any]) -> None:
        self._matrix, (self.outputs, self.inputs) = matrix.astype(np.complex128), matrix.shape
        self.gain = float(np.linalg.norm(matrix) / np.sqrt(min(matrix.shape)))

    def forward(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(values @ self._matrix.astype(values.dtype, copy=False).T)

    def pseudo_inverse(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(values @ np.linalg.pinv(self._matrix, rcond=1e-10).astype(values.dtype, copy=False).T)

    def rank(self) -> int:
        return int(np.linalg.matrix_rank(self._matrix, rtol=1e-10))

    def native(self) -> _core.LinearMap:
        return _core.LinearMap(self.inputs, self.outputs, [], False, self._matrix)


class Spreading:
    """Applies B along the frequency axis, which is the last, and A along the time axis before it."""

    def __init__(self, frequency: Axis, time: Axis) -> None:
        self.frequency, self.time = frequency, time

    def forward(self, sequences: NDArray[Any]) -> NDArray[Any]:
        return self.time.forward(self.frequency.forward(sequences).mT).mT

    def pseudo_inverse(self, grid: NDArray[Any]) -> NDArray[Any]:
        return self.frequency.pseudo_inverse(self.time.pseudo_inverse(grid.mT).mT)

    def deficiency(self) -> str | None:
        """Why the maps cannot produce every grid, or None if they have full rank."""
        for name, axis, size in (("B", self.frequency, "subcarriers"), ("A", self.time, "symbols")):
            if (rank := axis.rank()) < axis.outputs:
                return f"its matrix {name} has rank {rank}, and needs rank {axis.outputs}, the number of {size}"
        return None


class _Recipe(NamedTuple):
    """How each axis is spread: not at all (None), by a full DFT ("whole"), or by part of a longer one ("part")."""

    frequency: str | None
    time: str | None


RECIPES = {
    "cp-ofdm": _Recipe(None, None),
    "dft-s-ofdm": _Recipe("whole", None),
    "otfs": _Recipe("whole", "whole"),
    "ftn-s-ofdm": _Recipe("part", None),
    "ftn-s-otfs": _Recipe("part", "whole"),
    "dftn-s-otfs": _Recipe("part", "part"),
}
_OPTION_AXES = {"alpha": "frequency", "rows": "frequency", "beta": "time", "columns": "time"}
OPTIONS = tuple(_OPTION_AXES)


def takes(name: str, option: str) -> bool:
    """Whether a named waveform has an option such as alpha."""
    return name in RECIPES and getattr(RECIPES[name], _OPTION_AXES[option]) == "part"


@dataclass(frozen=True, eq=False, repr=False)
class Waveform:
    """How sequences S become a grid X = diag(c)·B·S·A, with F the unitary DFT.

    | name | B | A |
    |---|---|---|
    | cp-ofdm | I | I |
    | dft-s-ofdm | F of size M | I |
    | otfs | F of size M | Fᴴ of size K |
    | ftn-s-ofdm | M rows of F of size ⌊M/α⌋ | I |
    | ftn-s-otfs | M rows of F of size ⌊M/α⌋ | Fᴴ of size K |
    | dftn-s-otfs | M rows of F of size ⌊M/α⌋ | K columns of Fᴴ of size ⌊K/β⌋ |

    Attributes:
        name: One of the names in the table.
        alpha: α, the faster-than-Nyquist factor in frequency, above 0 and at most 1. By default 0.5 where it applies.
        beta: β, the same in time.
        rows: The M rows of the longer DFT. By default the first ones.
        columns: The K columns of the longer inverse DFT. By default the first ones.
        label: The name that `custom` was given.

    Raises:
        ValueError: If the name is unknown, or an option is out of range or does not apply to that waveform.

    Examples:
        >>> gofdm.Waveform("ftn-s-ofdm", alpha=0.3)
        Waveform('ftn-s-ofdm', alpha=0.3)
    """

    name: str
    _: KW_ONLY
    alpha: float | None = None
    beta: float | None = None
    rows: tuple[int, ...] | None = None
    columns: tuple[int, ...] | None = None
    _matrices: tuple[NDArray[Any], NDArray[Any]] | None = field(default=None, init=False)
    label: str | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        _checks.choice("waveform", self.name, RECIPES)
        for option in OPTIONS:
            value = getattr(self, option)
            if not takes(self.name, option):
                if value is not None:
                    others = ", ".join(name for name in RECIPES if takes(name, option))
                    raise ValueError(f"{option}={_checks.brief(value)} does not apply to {self.name}, only to {others}")
            elif option in ("alpha", "beta"):
                value = 0.5 if value is None else _checks.number(option, value)
                if not 0 < value <= 1:
                    raise ValueError(f"{option} must be above 0 and at most 1, not {value}")
                _checks.positive(option, value)
            elif value is not None:
                value = _checks.integers(option, value)
                if len(set(value)) != len(value):
                    raise ValueError(f"{option} repeats an index, which loses rank; give each once")
            object.__setattr__(self, option, value)

    @classmethod
    def custom(cls, a: ArrayLike, b: ArrayLike, name: str | None = None) -> "Waveform":
        """A waveform with any spreading matrices: X = diag(c)·b·S·a.

        Args:
            a: The spreading in time, with K columns.
            b: The spreading in frequency, with M rows.
            name: What tables and legends call it.

        Returns:
            The waveform. A group's sequences have as many values as `b` has columns, for each row of `a`.

        Raises:
            ValueError: If a matrix is all zero or has a value that is not finite.

        Examples:
            >>> gofdm.Waveform.custom(np.eye(4), np.ones((12, 24)))
            Waveform.custom(a: 4×4, b: 12×24)
        """
        matrices = _checks.finite_array("a", a), _checks.finite_array("b", b)
        for letter, matrix in zip("ab", matrices, strict=True):
            if matrix.ndim != 2 or not matrix.any():
                raise ValueError(f"{letter} must be a matrix that is not all zero, not {_checks.brief(matrix)}")
        waveform = cls("cp-ofdm")
        object.__setattr__(waveform, "name", "custom")
        object.__setattr__(waveform, "_matrices", matrices)
        object.__setattr__(waveform, "label", None if name is None else _checks.instance("name", name, str))
        return waveform

    def _key(self) -> tuple[object, ...]:
        matrices = [(m.shape, m.astype(np.complex128).tobytes()) for m in self._matrices or ()]
        return self.name, self.alpha, self.beta, self.rows, self.columns, *matrices

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Waveform) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        if self._matrices:
            return "Waveform.custom(a: {}×{}, b: {}×{})".format(*self._matrices[0].shape, *self._matrices[1].shape)
        given = [f", {name}={_checks.brief(getattr(self, name))}" for name in OPTIONS if getattr(self, name)]
        return f"Waveform({self.name!r}{''.join(given)})"


def as_waveform(value: object) -> Waveform:
    if isinstance(value, str):
        return Waveform(value)
    if not isinstance(value, Waveform):
        raise TypeError(f"waveform must be a name or a gofdm.Waveform, not {_checks.brief(value)}")
    return value


def describe(waveform: Waveform) -> dict[str, Any]:
    """Plain values from which `restore` rebuilds the waveform."""
    if waveform._matrices:
        return {"name": "custom", "a": waveform._matrices[0], "b": waveform._matrices[1]} | (
            {"label": waveform.label} if waveform.label else {}
        )
    return {"name": waveform.name} | {option: getattr(waveform, option) for option in OPTIONS}


def restore(values: dict[str, Any]) -> Waveform:
    return Waveform.custom(values["a"], values["b"], values.get("label")) if "a" in values else Waveform(**values)


def _length(outputs: int, factor: float | None) -> int:
    # Divide by the factor as it was typed in decimal: 33/0.55 is 60, although the float quotient is just under it.
    return outputs if factor is None else int(outputs / Fraction(repr(factor)))


def _is_pulse(waveform: Waveform, scenario: Scenario) -> bool:
    """The chips of a pulse code are the sequence of DFT-s-OFDM, with zeros after them."""
    return scenario.pulse_length is not None and waveform.name == "dft-s-ofdm"


def sequence_shape(waveform: Waveform, scenario: Scenario) -> tuple[int, int, int]:
    """(D, ⌊K/β⌋, ⌊M/α⌋). Refuses a waveform that does not fit the scenario."""
    symbols, subcarriers = scenario.symbols, scenario.subcarriers
    if _is_pulse(waveform, scenario):
        return scenario.groups, 1, scenario.pulse_length or 0
    if waveform._matrices:
        a, b = waveform._matrices
        if a.shape[1] != symbols or b.shape[0] != subcarriers:
            raise ValueError(
                f"the custom waveform has a of shape {a.shape} and b of shape {b.shape}, but a needs {symbols} "
                f"columns (symbols) and b needs {subcarriers} rows (subcarriers)"
            )
        return scenario.groups, a.shape[0], b.shape[1]
    count, length = _length(symbols, waveform.beta), _length(subcarriers, waveform.alpha)
    for name, picks, wanted, size in (
        ("rows", waveform.rows, subcarriers, length),
        ("columns", waveform.columns, symbols, count),
    ):
        if picks is not None and (len(picks) != wanted or not all(0 <= pick < size for pick in picks)):
            raise ValueError(f"{name} must be {wanted} indices from 0 to {size - 1}, not {_checks.brief(picks)}")
    return scenario.groups, count, length


def spreading(waveform: Waveform, scenario: Scenario) -> Spreading:
    _, count, length = sequence_shape(waveform, scenario)
    if waveform._matrices:
        a, b = waveform._matrices
        return Spreading(Matrix(b), Matrix(a.T))
    if _is_pulse(waveform, scenario):
        size = scenario.subcarriers
        return Spreading(PartialDft(size, range(size), inverse=False, inputs=length), Identity(1))

    def along(kind: str | None, size: int, outputs: int, picks: tuple[int, ...] | None, inverse: bool) -> Axis:
        if kind is None:
            return Identity(size)
        return PartialDft(size, picks or tuple(range(outputs)), inverse)

    recipe = RECIPES[waveform.name]
    return Spreading(
        along(recipe.frequency, length, scenario.subcarriers, waveform.rows, inverse=False),
        along(recipe.time, count, scenario.symbols, waveform.columns, inverse=True),
    )


def root_raised_cosine(scenario: Scenario) -> NDArray[np.float64]:
    """A root raised cosine of roll-off 0.5 that ends at the band's edges, at unit mean power.

    All symbols share the shape, so on a staggered comb each value is that of its subcarrier's mean position.
    """
    span = band(scenario).span
    frequency = (
        np.abs(positions(scenario).reshape(-1, scenario.subcarriers).mean(axis=0) - (span - 1) / 2)
        / span
        * (1 + _ROLL_OFF)
    )
    shape = np.cos(np.pi / 2 * np.clip((frequency - (1 - _ROLL_OFF) / 2) / _ROLL_OFF, 0, 1))
    return np.asarray(shape / np.sqrt(np.mean(shape**2)))


def fixed_shaping(fdss: object, scenario: Scenario) -> NDArray[Any]:
    """The M values of the frequency-domain spectral shaping (FDSS) that None, "rrc" or an array stands for."""
    if fdss is None:
        return np.ones(scenario.subcarriers)
    if isinstance(fdss, str):
        _checks.choice("fdss", fdss, ["rrc"])
        return root_raised_cosine(scenario)
    values = _checks.finite_array("fdss", fdss)
    if values.shape != (scenario.subcarriers,):
        raise ValueError(f"fdss has shape {values.shape} but needs {scenario.subcarriers} values, one per subcarrier")
    if not values.any():
        raise ValueError("fdss is all zero, which leaves no signal")
    return values


def shaping_deficiency(fdss: NDArray[Any]) -> str | None:
    """Why this shaping cannot produce every grid, or None if it has no zero."""
    nulls = np.flatnonzero(np.abs(fdss) <= 1e-10 * np.abs(fdss).max())
    return f"fdss[{nulls[0]}] is zero, so diag(c)·B does not have full rank" if nulls.size else None


def alphabet(phases: int) -> NDArray[np.complex128]:
    """The PSK alphabet of discrete sequences: exp(j(2i + 1)π/phases) for each i."""
    return np.exp(1j * np.pi * (2 * np.arange(phases) + 1) / phases)


def pi2_rotation(length: int) -> NDArray[np.complex128]:
    """The factors that turn a row of `alphabet(2)` into π/2-BPSK (TS 38.211 5.1.1), whose bits are then its indices."""
    return np.asarray(pi2_bpsk(np.zeros(length, np.uint8)) / alphabet(2)[0])


def with_pi2_rotation(waveform: Waveform, scenario: Scenario) -> Waveform:
    """The waveform that makes of `alphabet(2)` the grid that this one makes of π/2-BPSK."""
    maps = spreading(waveform, scenario)
    b = maps.frequency.forward(np.diag(pi2_rotation(maps.frequency.inputs))).T
    return Waveform.custom(maps.time.forward(np.eye(maps.time.inputs, dtype=np.complex128)), b)


def nearest_phases(sequences: NDArray[Any], phases: int) -> NDArray[np.int64]:
    """The index of the symbol of the alphabet that is nearest to each value."""
    return np.asarray(np.floor(np.angle(sequences) * (phases / (2 * np.pi))).astype(np.int64) % phases)
