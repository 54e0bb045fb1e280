"""The same loss and gradient as a user would write them in PyTorch and in JAX, for contiguous subcarriers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

import gofdm_native as gofdm

Step = Callable[[np.ndarray], tuple[float, np.ndarray]]
LIMIT_DB = 2.0


def _tables(s: gofdm.Scenario) -> tuple[np.ndarray, np.ndarray]:
    """The (J, K, N) Doppler phases and the (N,) sidelobe delays, for a Doppler range inside the main lobe."""
    seconds = np.arange(s.symbols * s.fft_size).reshape(s.symbols, -1) / (s.fft_size * s.subcarrier_spacing)
    shifts = np.linspace(-s.max_doppler, s.max_doppler, s.doppler_bins)
    distance = np.abs(np.fft.fftfreq(s.fft_size, 1 / s.fft_size))
    return np.exp(2j * np.pi * shifts[:, None, None] * seconds), distance >= round(s.fft_size / s.subcarriers)


class Torch:
    def __init__(self, scenario: gofdm.Scenario, dtype: torch.dtype = torch.complex64, device: str = "cpu") -> None:
        phases, sidelobes = _tables(scenario)
        self._s, self._dtype, self._device = scenario, dtype, device
        self._phases, self._sidelobes = (
            torch.tensor(phases, dtype=dtype, device=device),
            torch.tensor(sidelobes, device=device),
        )
        self._others = ~torch.eye(scenario.groups, dtype=torch.bool, device=device)

    def _signals(self, grid: np.ndarray) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        leaf = torch.tensor(grid, dtype=self._dtype, device=self._device, requires_grad=True)
        unit = leaf / torch.linalg.vector_norm(leaf, dim=(1, 2), keepdim=True)
        return leaf, unit, torch.fft.ifft(unit, self._s.fft_size, norm="ortho")

    def _shifted(self, z: torch.Tensor) -> torch.Tensor:
        return torch.fft.fft(z[:, None] * self._phases, norm="ortho")

    @staticmethod
    def _finish(
        leaf: torch.Tensor, auto: Any, cross: Any, z: torch.Tensor, reduce: Any = torch.max
    ) -> tuple[float, np.ndarray]:
        """`auto` and `cross` are powers."""
        power = z.real**2 + z.imag**2
        mean = torch.minimum(power.mean(2, keepdim=True), power.mean((1, 2), keepdim=True))
        loss = (
            5 * torch.log10(auto)
            + 5 * torch.log10(cross)
            + torch.relu(10 * torch.log10(reduce(power / mean)) - LIMIT_DB)
        )
        loss.backward()
        return loss.item(), leaf.grad.cpu().numpy()

    def plain(self, grid: np.ndarray) -> tuple[float, np.ndarray]:
        """The paper's equations 22 to 24 under autograd: one step of its method."""
        leaf, unit, z = self._signals(grid)
        spectrum = torch.nn.functional.pad(unit, (0, self._s.fft_size - self._s.subcarriers))
        af = torch.fft.fft((self._shifted(z)[:, None] * spectrum.conj()[None, :, None]).sum(3)).abs()
        return self._finish(leaf, (af[~self._others] * self._sidelobes).max() ** 2, af[self._others].max() ** 2, z)

    def tuned(self, grid: np.ndarray) -> tuple[float, np.ndarray]:
        """Searches in band with no autograd, one group at a time, then differentiates only the two peak cells."""
        leaf, unit, z = self._signals(grid)
        size, autos, crosses = self._s.fft_size, [], []
        with torch.no_grad():
            shifted, conjugates = self._shifted(z)[..., : self._s.subcarriers], unit.conj()[:, None]
            for p, rows in enumerate(shifted):
                af = torch.fft.fft((rows * conjugates).sum(2), size)
                power = af.real**2 + af.imag**2
                own = power[p] * self._sidelobes
                autos.append((own.max().item(), p, p, own.argmax().item()))
                power[p] = 0
                q = int(power.amax((1, 2)).argmax())
                crosses.append((power[q].max().item(), p, q, power[q].argmax().item()))

        def cell(_: float, p: int, q: int, flat: int) -> torch.Tensor:
            return (z[p] * self._phases[flat // size] * z[q].roll(-(flat % size), -1).conj()).sum().abs() ** 2

        return self._finish(leaf, cell(*max(autos)), cell(*max(crosses)), z)

    def smooth(self, norm: float) -> Step:
        """The p-norm loss, with the pair products kept in band."""

        def reduce(power: torch.Tensor) -> torch.Tensor:
            peak = power.detach().max()
            # The floor keeps the powers clear of subnormal numbers, which would slow this peer several times over.
            return peak * ((power / peak).clamp(min=1e-30 ** (2 / norm)) ** (norm / 2)).sum() ** (2 / norm)

        def step(grid: np.ndarray) -> tuple[float, np.ndarray]:
            leaf, unit, z = self._signals(grid)
            products = torch.einsum("pjkm,qkm->pqjm", self._shifted(z)[..., : self._s.subcarriers], unit.conj())
            auto, cross = (torch.fft.fft(products[pairs], self._s.fft_size) for pairs in (~self._others, self._others))
            auto, cross = (auto.real**2 + auto.imag**2) * self._sidelobes, cross.real**2 + cross.imag**2
            return self._finish(leaf, reduce(auto), reduce(cross), z, reduce)

        return step


def jax_smooth(scenario: gofdm.Scenario, norm: float) -> Step:
    """The same p-norm loss, jitted. XLA uses every core that the process may."""
    import jax
    import jax.numpy as jnp

    phases, sidelobes = _tables(scenario)
    phases, (p, q) = phases.astype(np.complex64), np.nonzero(~np.eye(scenario.groups, dtype=bool))

    def level(power: Any) -> Any:
        peak = jax.lax.stop_gradient(power.max())
        return 10 * jnp.log10(peak) + 20 / norm * jnp.log10(((power / peak) ** int(norm / 2)).sum())

    def power_of(values: Any) -> Any:
        return values.real**2 + values.imag**2

    def loss(grid: Any) -> Any:
        unit = grid / jnp.sqrt(power_of(grid).sum((1, 2), keepdims=True))
        z = jnp.fft.ifft(unit, scenario.fft_size, norm="ortho")
        shifted = jnp.fft.fft(z[:, None] * phases, norm="ortho")[..., : scenario.subcarriers]
        products = jnp.einsum("pjkm,qkm->pqjm", shifted, unit.conj())
        auto, cross = (
            power_of(jnp.fft.fft(rows, scenario.fft_size))
            for rows in (jnp.einsum("ppjm->pjm", products), products[p, q])
        )
        mean = jnp.minimum(power_of(z).mean(2, keepdims=True), power_of(z).mean((1, 2), keepdims=True))
        return (level(auto * sidelobes) + level(cross)) / 2 + jnp.maximum(level(power_of(z) / mean) - LIMIT_DB, 0)

    compiled = jax.jit(jax.value_and_grad(loss))

    def step(grid: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = compiled(grid)
        return float(value), np.asarray(gradient).conj()  # JAX's convention is the conjugate of PyTorch's

    return step
