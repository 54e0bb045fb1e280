"""A preconditioner for the auto-AF term.

The first few sidelobes carry most of that term's weight, and at zero Doppler each is a cosine moment of a group's
power spectrum. The loss curves hundreds of times more along those few moments than along any other move, which is what
slows L-BFGS. This builds their Gauss-Newton Hessian VᵀV, relative to the curvature of the rest, and L-BFGS
applies (I + VᵀV)⁻¹.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._backend.arrays import Array
from .._backend.kernel import Levels, LossSettings
from .._scenario.geometry import band, first_sidelobe, last_delay, positions
from .._scenario.patterns import of_groups, on_band, receiver_weights
from .._scenario.scenario import native
from .chain import Chain, Gradients, Trace
from .problem import Problem
from .states import stored

RANK = _core.moment_count
# The Hessian is built from the delays of about three sidelobes, within these counts. Its eigenvectors cost their cube.
_SIDELOBES, _DELAYS_RANGE = 3.2, (16, 32)
_SAMPLED_GROUPS = 4  # near sidelobes are alike in every group
_STRENGTH = 4.0  # times the estimate, which misses the other Doppler bins; 2 to 8 do equally well at the reference
_LEAST_REST = 1e-3  # of the largest curvature, which bounds how much any direction is slowed
DB_PER_AMPLITUDE_NEPER = 20 / math.log(10)


class Moments:
    """The moments of the power spectrum along which the loss curves most."""

    def __init__(self, problem: Problem) -> None:
        # Other offsets of a comb move each pilot by less than a subcarrier's step, which these moments hardly see.
        self._scenario = scenario = of_groups(problem.scenario, [0])
        self._has_cross_af = problem.scorer.has_cross_af
        self._gains = np.array(
            native(scenario).delay_gains(first_sidelobe(scenario), last_delay(scenario), problem.mask_db, 1)
        )
        weights = receiver_weights(scenario)
        self._weights = weights if np.ptp(weights) else weights[:1]
        self._places, self._band = positions(scenario), np.arange(band(scenario).span)
        self._cosines = np.cos(2 * np.pi * np.arange(scenario.fft_size) / scenario.fft_size)
        self._sines = np.sin(2 * np.pi * np.arange(scenario.fft_size) / scenario.fft_size)
        self._delays = int(np.clip(_SIDELOBES * scenario.fft_size / len(self._band), *_DELAYS_RANGE))
        self.matter = bool(self._gains.any())

    def measure(
        self, sample: NDArray[Any], levels: Levels, settings: LossSettings
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """From a few groups of each design on the host: up to `RANK` rows v, and a number c, both in dB.

        For a group of unit energy the loss curves as ½·Σ(v·Δ|X|²)² + ½·c·‖ΔX‖². The rows are (B, RANK, K, M), with an
        axis of length 1 for K if all symbols are alike. The levels of a design that takes no part may be NaN.
        """
        size, sample = self._scenario.fft_size, sample[:, :_SAMPLED_GROUPS].astype(np.complex128)
        power = sample.real**2 + sample.imag**2
        power /= power.sum(axis=(2, 3), keepdims=True)
        received = np.maximum((power * self._weights).sum(axis=(2, 3), keepdims=True), 1e-30)
        cut = np.fft.rfft(on_band(power * self._weights / received, self._scenario), size)
        plain = cut.real**2 + cut.imag**2 + 1e-20

        norm = np.broadcast_to(settings.auto_norm, len(sample))[:, None, None]
        heights = plain * self._gains
        shares = np.exp(np.maximum(norm / 2 * np.log(heights / heights.max(axis=(1, 2), keepdims=True) + 1e-30), -60))
        weight = settings.apsl_weight / (1 + 10 ** ((settings.auto_floor_db - np.fmax(levels.apsl_db, -200)) / 10))
        curvatures = (norm * shares / shares.sum(axis=(1, 2), keepdims=True) / plain).sum(axis=1) * weight[:, None]
        delays = np.argsort(-curvatures, kind="stable")[:, : self._delays]
        phases = np.angle((np.take_along_axis(cut, delays[:, None], 2) ** 2).sum(axis=1))[..., None] / 2
        turns = delays[..., None] * self._band % size
        rows = self._cosines[turns] * np.cos(phases) - self._sines[turns] * np.sin(phases)
        rows *= 2 * np.sqrt(np.take_along_axis(curvatures, delays, 1))[..., None]

        density = on_band(power * (self._weights / received) ** 2, self._scenario).mean(axis=1, keepdims=True)
        values, vectors = np.linalg.eigh((rows * density) @ rows.mT)
        rest = (values[:, -RANK - 1] if values.shape[1] > RANK else 0) + _LEAST_REST * values[:, -1] + 1e-30
        if self._has_cross_af:  # its curvature is spread evenly over all the parameters of a group
            cross = 10 ** (np.fmax(levels.cpsl_db, -200) / 10) + 10 ** (settings.cross_floor_db / 10)
            pilots = (self._weights.mean() ** 2 / np.mean(self._weights**2)) * power[0, 0].size
            rest += (1 - settings.apsl_weight) * settings.cross_norm / (2 * pilots * cross)
        moments = (vectors[..., -RANK:].mT @ rows)[..., self._places] * self._weights
        return moments * (
            DB_PER_AMPLITUDE_NEPER**0.5 / 2 / received.mean(axis=1, keepdims=True)
        ), rest * DB_PER_AMPLITUDE_NEPER


@stored("Curvature")
class Curvature(NamedTuple):
    basis: Array  # (B·D, rank, n): V, by each group's parameters
    inverse: Array  # (B·D, rank, rank): −(I + V·Vᵀ)⁻¹


class Preconditioner:
    def __init__(self, problem: Problem, chain: Chain) -> None:
        self._moments, self._chain, self._arrays = Moments(problem), chain, problem.arrays

    def measure(self, trace: Trace, levels: Levels, settings: LossSettings) -> Curvature | None:
        if not self._moments.matter:
            return None
        arrays, xp, groups = self._arrays, self._arrays.xp, math.prod(trace.grid.shape[:2])
        sample = arrays.to_host(trace.grid[:, : min(_SAMPLED_GROUPS, trace.grid.shape[1]), ...])
        moments, rest = self._moments.measure(sample, levels, settings)
        # The moments are for a grid of unit norm that moves as far as its parameters do.
        norms = np.sqrt((np.abs(sample[:, 0].astype(np.complex128)) ** 2).sum(axis=(1, 2))) * self._chain.gains(trace)
        rows = arrays.from_host(moments * (2 * np.sqrt(_STRENGTH / rest) / norms)[:, None, None, None])
        directions = [
            xp.reshape(self._chain.by_groups(trace, Gradients(trace.grid * rows[:, r : r + 1, ...])), (groups, -1))
            for r in range(rows.shape[1])
        ]
        basis = xp.stack(directions, axis=1)
        gram = arrays.to_host(xp.stack([arrays.dots(basis, direction) for direction in directions], axis=-1))
        return Curvature(basis, xp.asarray(-np.linalg.inv(np.eye(len(directions)) + gram)))
