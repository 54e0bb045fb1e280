"""`Objective` and `Plan`: the loss and its gradient, for users' own optimisation loops."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .. import _checks, _core
from .._scenario.geometry import GRID_AXES, grid_shape
from .._scenario.patterns import oversampled
from .._scenario.pitfalls import warn_of_pitfalls
from .._scenario.scenario import Scenario, native, or_reference, silence_db
from .arrays import dense_host
from .cuda import device_arrays, is_on_device
from .devices import check_threads, choose_device
from .kernel import LossSettings, evaluate_at, plan_options

_LEAST_PAPR_NORM = 4.0  # a lower norm says little about the peak, and the envelope's 2-norm is constant
# Consecutive designs of a batch that share a mask: their settings, and that mask.
_Segment = tuple[NDArray[np.float64], _core.SharedObjective]


@dataclass(frozen=True, kw_only=True)
class Objective:
    """The loss w·APSL + (1 − w)·CPSL + σ·max(PAPR − limit, 0), with every term in dB.

    Attributes:
        apsl_weight: w, from 0 to 1.
        papr_limit_db: The limit in dB, which binds both the symbol's and the frame's PAPR. None for no limit.
        papr_penalty: σ.
        sidelobe_mask_db: Decibels that are added to the auto-AF at each delay |τ| before its maximum is taken. None
            is flat; "sloped" rises 20 dB a decade up to 20 dB; otherwise N//2 + 1 values.
        norm: None takes each maximum. A number p ≥ 1 takes (Σ|amplitude|^p)^(1/p) over the same cells instead.
        papr_norm: The PAPR's own p, or `math.inf` for its maximum. By default `norm`. A p under 4 hardly depends on
            the peak, and draws a warning.

    Raises:
        ValueError: If a value is out of range.

    Examples:
        >>> gofdm.Objective(apsl_weight=0.7, norm=16).papr_limit_db
        2.0
    """

    apsl_weight: float = 0.5
    papr_limit_db: float | None = 2.0
    papr_penalty: float = 1.0
    sidelobe_mask_db: str | ArrayLike | None = None
    norm: float | None = None
    papr_norm: float | None = None

    def __post_init__(self) -> None:
        for name in ("apsl_weight", "papr_limit_db", "papr_penalty", "norm"):
            value = getattr(self, name)
            if value is not None or name in ("apsl_weight", "papr_penalty"):
                object.__setattr__(self, name, _checks.number(name, value))
        mask = self.sidelobe_mask_db
        if isinstance(mask, str):
            _checks.choice("sidelobe_mask_db", mask, ["sloped"])
        elif mask is not None:
            object.__setattr__(self, "sidelobe_mask_db", _checks.reals("sidelobe_mask_db", mask))
        if self.papr_norm is not None and self.papr_norm != math.inf:
            object.__setattr__(self, "papr_norm", _checks.number("papr_norm", self.papr_norm))
            if self.papr_norm < 1:
                raise ValueError(f"papr_norm must be 1 or more, not {self.papr_norm:g}")
        _core.validate_settings((settings := native_settings(self)).table())
        if self.papr_limit_db is not None and self.papr_penalty and settings.papr_norm < _LEAST_PAPR_NORM:
            _checks.warn(
                f"a {settings.papr_norm:g}-norm of the envelope hardly sees its peak, so papr_limit_db will not hold; "
                "give a papr_norm such as 64, or papr_limit_db=None"
            )


def mask_values(objective: Objective, scenario: Scenario) -> list[float]:
    """The mask at each of the oversampled delays from 0 to N/2; empty if it is flat."""
    mask = objective.sidelobe_mask_db
    if mask is None:
        return []
    if isinstance(mask, str):
        return native(oversampled(scenario)).sloped_mask()
    return native(scenario).oversampled_mask(np.asarray(mask).tolist(), scenario.oversampling)


def native_settings(objective: Objective, papr_offset_db: float = 0.0) -> LossSettings:
    norm = math.inf if objective.norm is None else objective.norm
    limit = math.inf if objective.papr_limit_db is None else objective.papr_limit_db + papr_offset_db
    return LossSettings(
        objective.apsl_weight,
        limit,
        objective.papr_penalty,
        norm,
        norm,
        norm if objective.papr_norm is None else objective.papr_norm,
    )


def shared_objective(objective: Objective, scenario: Scenario) -> _core.SharedObjective:
    """The mask, checked against the scenario. It lets the plan skip delays that change the levels but not the loss."""
    shared = _core.SharedObjective(mask_values(objective, scenario), loss_only=True)
    shared.validate(native(oversampled(scenario)))
    return shared


def _complex_type(dtype: Any) -> np.dtype[Any]:
    try:
        name = np.dtype(dtype).name
    except (TypeError, ValueError):
        name = str(dtype).removeprefix("torch.")
    return np.dtype(_checks.choice("dtype", name, ["complex64", "complex128"]))


class Plan:
    """The precomputed tables and work memory for one scenario. It may be shared between threads, which then take turns.

    With links, the loss samples each link at a few delays and shifts, and estimates the inter-symbol interference. It
    is usually within a dB or two of the exact levels that `evaluate` reports.

    Args:
        scenario: By default the reference scenario.
        dtype: "complex64" or "complex128": the precision of the arithmetic and of the gradient.
        device: "cpu", "cuda", "cuda:1" or "auto".
        threads: By default all the cores that the process may use.

    Raises:
        MemoryError: If the plan cannot fit, with the estimate.
        RuntimeError: If the GPU that was asked for cannot be used, with the cause.

    Examples:
        >>> scenario = gofdm.Scenario(groups=2, subcarriers=48, fft_size=256)
        >>> grid = gofdm.baseline("cp-ofdm-gold", scenario).grid
        >>> plan, objective = gofdm.Plan(scenario), gofdm.Objective(norm=16)
        >>> loss, gradient = plan.loss_and_gradient(grid, objective)
        >>> plan.loss_and_gradient(grid - gradient, objective)[0] < loss
        True
    """

    def __init__(
        self,
        scenario: Scenario | None = None,
        dtype: DTypeLike = "complex64",
        device: str = "cpu",
        threads: int | None = None,
    ) -> None:
        self.scenario, self.dtype = or_reference(scenario), _complex_type(dtype)
        threads = check_threads(threads)
        self._device = choose_device(device, self.scenario, need_cupy=False)
        options = plan_options(self._device, threads, double=self.dtype == np.complex128)
        self._plan = _core.Plan(native(oversampled(self.scenario)), options)
        self._last: tuple[list[Objective], list[_Segment]] | None = None
        warn_of_pitfalls(self.scenario)

    def _segments(self, objective: object, count: int | None) -> list[_Segment]:
        if count is not None and isinstance(objective, list | tuple):
            if len(objective) != count:
                raise ValueError(f"objective has {len(objective)} entries but the batch has {count} grids")
            objectives = [_checks.instance(f"objective[{i}]", each, Objective) for i, each in enumerate(objective)]
        else:
            one = Objective() if objective is None else _checks.instance("objective", objective, Objective)
            objectives = [one] * (1 if count is None else count)
        last = self._last
        if last is None or last[0] != objectives:
            groups = (list(same) for _, same in itertools.groupby(objectives, lambda each: each.sidelobe_mask_db))
            segments = [
                (
                    np.array([native_settings(each, silence_db(self.scenario)) for each in same], np.float64),
                    shared_objective(same[0], self.scenario),
                )
                for same in groups
            ]
            last = self._last = objectives, segments
        return last[1]

    def _losses(self, segments: list[_Segment], grids: Any, gradients: Any, stream: int, batched: bool) -> Any:
        size, losses = math.prod(grid_shape(self.scenario)), list[float]()

        def part(array: Any, first: int, count: int) -> Any:
            if isinstance(array, int):  # an address on the GPU
                return array + first * size * self.dtype.itemsize
            return array.reshape(-1, size)[first : first + count]

        for settings, shared in segments:
            own, by_own = (part(array, len(losses), len(settings)) for array in (grids, gradients))
            losses += evaluate_at(self._plan, own, settings, shared, by_own, stream).loss.tolist()
        for design in (design for design, loss in enumerate(losses) if math.isnan(loss)):
            try:
                self._plan.refuse(part(grids, design, 1), stream)
            except ValueError as error:
                raise ValueError(f"in design {design} of the batch, {error}" if batched else str(error)) from None
        return np.array(losses) if batched else losses[0]

    def loss_and_gradient(self, grid: Any, objective: Objective | Sequence[Objective] | None = None) -> tuple[Any, Any]:
        """The loss of a grid or of a batch of grids, and its gradient ∂L/∂Re + j·∂L/∂Im.

        A CUDA plan reads a dense CuPy or PyTorch array of its own dtype in place, and works on that library's current
        stream.

        Args:
            grid: (D, K, M), or (B, D, K, M) for a batch of B designs.
            objective: By default `Objective()`. A batch takes one for all its designs, or a list of B.

        Returns:
            The loss in dB, as a float or for a batch as a NumPy array (B,). Then the gradient, which has the grid's
            shape and is an array of the grid's own library.

        Raises:
            ValueError: If the shape is wrong, a value is not finite or a group is silent. The message says where.
        """
        on_device = is_on_device(grid)
        if on_device and self._device < 0:
            raise TypeError("grid is on a GPU but the plan is on the CPU; make the plan with device='cuda'")
        grid = grid if on_device else _checks.numeric_array("grid", grid)
        batched = len(grid.shape) == 4
        name = "each grid of the batch" if batched else "grid"
        _checks.shape(name, tuple(grid.shape[batched:]), grid_shape(self.scenario), GRID_AXES)
        segments = self._segments(objective, grid.shape[0] if batched else None)
        if on_device:
            with device_arrays(grid, self.dtype, self._device) as (address, gradient, gradient_address, stream):
                return self._losses(segments, address, gradient_address, stream, batched), gradient
        values = dense_host(grid, self.dtype)
        gradient = np.empty_like(values)
        return self._losses(segments, values, gradient, 0, batched), gradient
