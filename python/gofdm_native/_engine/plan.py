"""The loss and its gradient, for users' own loops."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _checks, _core
from .cuda import device_arrays, is_on_device
from .devices import check_threads, choose_device
from .kernel import native_plan
from .metrics import GRID_AXES, host_grid
from .objective import Objective, native_objective
from .scenario import Scenario, grid_shape, or_reference, warn_if_coarse


def _complex_type(dtype: Any) -> np.dtype[Any]:
    try:
        name = np.dtype(dtype).name
    except (TypeError, ValueError):
        name = str(dtype).removeprefix("torch.")
    return np.dtype(_checks.choice("dtype", name, ["complex64", "complex128"]))


class Plan:
    """The tables and the memory for one scenario. It may be shared between threads, which then take turns.

    Args:
        dtype: "complex64" or "complex128": the precision of the arithmetic and of the gradient.
        device: "cpu", "cuda", "cuda:1" or "auto".
        threads: By default all the cores that the process may use.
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
        self._device = choose_device(device, need_cupy=False)
        self._plan = native_plan(self.scenario, self.dtype == np.complex128, self._device, threads)
        self._last: tuple[Objective, _core.Objective] | None = None
        warn_if_coarse(self.scenario)

    def _objective(self, objective: Objective | None) -> _core.Objective:
        objective = Objective() if objective is None else _checks.instance("objective", objective, Objective)
        last = self._last
        if last is None or last[0] != objective:
            last = self._last = objective, native_objective(objective, self.scenario)
        return last[1]

    def loss_and_gradient(self, grid: Any, objective: Objective | None = None) -> tuple[float, Any]:
        """The loss of a (D, K, M) grid, and its gradient ∂L/∂Re + j·∂L/∂Im in the same shape.

        A CUDA plan reads a dense CuPy or PyTorch array of its own dtype in place, works on that library's current
        stream, and returns the gradient as an array of the same kind.
        """
        settings = self._objective(objective)
        if is_on_device(grid):
            if self._device < 0:
                raise TypeError("grid is on a GPU but the plan is on the CPU; make the plan with device='cuda'")
            _checks.shape("grid", tuple(grid.shape), grid_shape(self.scenario), GRID_AXES)
            with device_arrays(grid, self.dtype, self._device) as (address, gradient, gradient_address, stream):
                return self._plan.evaluate(address, settings, gradient_address, stream)[0], gradient
        values = host_grid(grid, self.scenario, self.dtype)
        gradient = np.empty_like(values)
        return self._plan.evaluate(values.ctypes.data, settings, gradient.ctypes.data, 0)[0], gradient
