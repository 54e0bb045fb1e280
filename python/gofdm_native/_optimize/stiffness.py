"""A preconditioner for the auto-AF term.

The first few sidelobes carry most of that term's weight, and at zero Doppler each is a cosine moment of a group's
power spectrum. Moving those few moments is hundreds of times stiffer than any other move, which is what slows L-BFGS.
This builds their Gauss-Newton Hessian VᵀV, relative to the curvature of the rest, and applies (I + VᵀV)⁻¹.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._engine.arrays import Array
from .._engine.kernel import Levels
from .._engine.scenario import indices, native
from .chain import Chain
from .method import State
from .problem import Problem
from .stages import Stage

RANK = _core.moment_count
_CELLS = 32  # the sidelobe cells that the Hessian is built from
SAMPLED_GROUPS = 4  # near sidelobes are alike in every group
_DAMPING = 0.5
DB_PER_NEPER = 20 / math.log(10)


class Moments:
    """The stiffest moments of the power spectrum."""

    def __init__(self, problem: Problem) -> None:
        self._problem, scenario = problem, problem.scenario
        self._bins = indices(scenario) % scenario.fft_size
        self._gains = np.array(native(scenario).auto_gains(True, problem.mask_db))[: scenario.fft_size // 2 + 1]
        self.matter = problem.objective.apsl_weight > 0 and bool(self._gains.any())

    def measure(self, sample: NDArray[Any], levels: Levels, stage: Stage) -> tuple[NDArray[np.float64], float]:
        """From a few groups on the host: up to `RANK` rows w, and a number c, both in dB.

        For a group of unit energy the loss curves as ½·Σ(w·ΔP)² + ½·c·‖ΔX‖², with P its power spectrum.
        """
        scenario, weight = self._problem.scenario, self._problem.objective.apsl_weight
        auto_norm, cross_norm = stage.auto_norm, stage.cross_norm
        sample = sample[:SAMPLED_GROUPS].astype(np.complex128)
        power = (sample.real**2 + sample.imag**2).sum(axis=1)
        spectrum = np.zeros((len(power), scenario.fft_size))
        spectrum[:, self._bins] = power = power / power.sum(axis=1, keepdims=True)
        cut = np.fft.rfft(spectrum)
        plain = cut.real**2 + cut.imag**2 + 1e-20
        shares = np.exp(
            np.maximum(auto_norm / 2 * np.log(plain * self._gains / (plain * self._gains).max() + 1e-30), -60)
        )
        curvatures = weight * auto_norm * (shares / shares.sum() / plain).sum(axis=0)
        delays = np.argsort(-curvatures, kind="stable")[:_CELLS]
        phases = np.angle((cut[:, delays] ** 2).sum(axis=0)) / 2
        rows = np.cos(2 * np.pi / scenario.fft_size * delays[:, None] * self._bins + phases[:, None])
        rows *= 2 * np.sqrt(curvatures[delays])[:, None]
        values, vectors = np.linalg.eigh((rows * power.mean(axis=0)) @ rows.T)
        rest = (values[-RANK - 1] if len(values) > RANK else 0) + 1e-3 * values[-1]
        if scenario.groups > 1:  # the cross-AF's curvature is spread evenly over all the parameters of a group
            rest += (1 - weight) * cross_norm / (2 * sample[0].size * 10 ** (max(levels.cpsl_db, -200) / 10))
        return vectors[:, -RANK:].T @ rows * (DB_PER_NEPER**0.5 / 2), float(rest * DB_PER_NEPER)


class Stiffness:
    def __init__(self, problem: Problem, chain: Chain) -> None:
        self._moments, self._chain, self._arrays = Moments(problem), chain, problem.arrays
        self._listed: object = None
        self._inverse = np.empty(0)

    def measure(self, x: Array, levels: Levels, stage: Stage) -> State:
        """The state entries that `apply` reads."""
        if not self._moments.matter:
            return {}
        arrays, xp, trace = self._arrays, self._arrays.xp, self._chain.forward(x)
        sample = arrays.to_host(trace.grid[: min(SAMPLED_GROUPS, trace.grid.shape[0]), ...])
        rows, rest = self._moments.measure(sample, levels, stage)
        moments = rows * (2 * np.sqrt(_DAMPING / rest))
        # The moments are for a grid of unit norm that moves as far as its parameters do.
        reach = float(np.linalg.norm(sample[0])) * self._chain.gain(trace)
        directions = [self._chain.by_groups(trace, trace.grid * arrays.from_host(row / reach)) for row in moments]
        basis = xp.stack(directions, axis=1)
        gram = np.stack([arrays.dots(basis, direction) for direction in directions], axis=-1)
        return {"stiff_basis": basis, "stiff_inverse": np.linalg.inv(np.eye(len(moments)) + gram).tolist()}

    def apply(self, state: State, vector: Array) -> Array:
        if "stiff_basis" not in state:
            return vector
        arrays, xp, basis = self._arrays, self._arrays.xp, state["stiff_basis"]
        count = basis.shape[0] * basis.shape[2]
        groups = xp.reshape(vector[:count], (basis.shape[0], -1))
        if state["stiff_inverse"] is not self._listed:  # converting the list takes as long as all the rest
            self._inverse, self._listed = np.asarray(state["stiff_inverse"]), state["stiff_inverse"]
        weights = -(self._inverse @ arrays.dots(basis, groups)[..., None])[..., 0]
        result = xp.reshape(arrays.combine(groups, 1.0, weights, basis), (-1,))
        return result if count == vector.shape[0] else xp.concat([result, vector[count:]])
