"""The textbook problems of sequence design, beside L-BFGS-B on rising p-norms as a user would write it with SciPy."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, optimize
from threadpoolctl import threadpool_limits

import gofdm_native as gofdm
from timing import show

# From unimodular values to the cells that are to be low, and the adjoint of that map's derivative.
Cells = Callable[[np.ndarray], tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]]
_SEEDS, _STEPS, _OVERSAMPLING = 3, 500, 16

PULSES: dict[str, dict[str, Any]] = {
    "1,024 chips from Frank's code, energy": {"length": 1024, "sidelobes": "integrated", "init": "frank"},
    "1,024 chips from Frank's code": {"length": 1024, "init": "frank"},
    "10,000 chips from Frank's code": {"length": 10_000, "init": "frank"},
    "499 chips from a random start": {"length": 499},
    "4 codes of 256": {"length": 256, "groups": 4},
    "4 codes of 256, 50 lags": {"length": 256, "groups": 4, "max_lag": 50},
    "4 codes of 64, energy": {"length": 64, "groups": 4, "sidelobes": "integrated"},
}
TONES = 24, 64, 600


def _correlations(max_lag: int, chips: np.ndarray) -> Any:
    groups, length = chips.shape
    spectra = fft.fft(chips, size := fft.next_fast_len(2 * length - 1))
    counted = np.abs(fft.fftfreq(size, 1 / size)) < max_lag + 0.5
    counted = counted & ~(np.eye(groups, dtype=bool)[..., None] & (np.arange(size) == 0))

    def adjoint(slopes: np.ndarray) -> np.ndarray:
        return 2 * fft.ifft(np.einsum("pqf,qf->pf", fft.fft(slopes), spectra))[:, :length]

    return fft.ifft(spectra[:, None] * spectra.conj()) * counted, adjoint


def _envelope(tones: np.ndarray) -> Any:
    return fft.fft(tones, size := _OVERSAMPLING * len(tones)), lambda slopes: size * fft.ifft(slopes)[: len(tones)]


def _scipy(cells: Cells, phases: np.ndarray, norms: tuple[int, ...]) -> np.ndarray:
    def log_norm(flat: np.ndarray, p: int) -> tuple[float, np.ndarray]:
        values, adjoint = cells(x := np.exp(1j * flat).reshape(phases.shape))
        peak = (power := values.real**2 + values.imag**2).max()
        total = np.vdot(weights := (power / peak) ** (p / 2 - 1), power)
        gradient = np.imag(x.conj() * adjoint(values * weights)) / total
        return np.log(peak) / 2 + np.log(total / peak) / p, gradient.ravel()

    flat, stop = phases.ravel(), {"maxiter": _STEPS, "ftol": 1e-10, "gtol": 1e-10}
    with threadpool_limits(1):  # BLAS threads slow SciPy's L-BFGS-B down
        for p in norms:
            flat = optimize.minimize(log_norm, flat, args=(p,), jac=True, method="L-BFGS-B", options=stop).x
    return np.exp(1j * flat).reshape(phases.shape)


def _row(name: str, figure: Callable[[np.ndarray], float], *solvers: Callable[[int], np.ndarray]) -> list[str]:
    """The medians over the seeds, for us and then for SciPy."""

    def timed(solve: Callable[[int], np.ndarray], seed: int) -> tuple[float, float]:
        begun, found = time.perf_counter(), solve(seed)
        return time.perf_counter() - begun, figure(found)

    (seconds, ours), (other, theirs) = (np.median([timed(s, seed) for seed in range(_SEEDS)], axis=0) for s in solvers)
    return [name, f"{ours:.4g}", f"{theirs:.4g}", f"{seconds:.2f}", f"{other / seconds:.1f}"]


def _pulse_row(name: str, case: dict[str, Any], device: str) -> list[str]:
    shape, energy = (case.get("groups", 1), case["length"]), "sidelobes" in case
    cells, side = partial(_correlations, case.get("max_lag", shape[1] - 1)), round(shape[1] ** 0.5)

    def peer(seed: int) -> np.ndarray:
        frank = 2 * np.pi / side * np.outer(range(side), range(side)).reshape(1, -1)
        start = frank if "init" in case else 2 * np.pi * np.random.default_rng(seed).random(shape)
        return _scipy(cells, start, (2,) if energy else (2, 8, 32, 128, 512))

    return _row(
        name,
        lambda chips: np.linalg.norm(cells(chips)[0].ravel(), 2 if energy else np.inf),
        lambda seed: gofdm.optimize_pulse(**case, seed=seed, device=device, progress=False).sequences[:, 0],
        peer,
    )


def _multisine_row(count: int, device: str) -> list[str]:
    scenario = gofdm.Scenario(groups=1, symbols=1, subcarriers=count, fft_size=_OVERSAMPLING * count, doppler_bins=1)
    design = partial(
        gofdm.optimize, scenario, waveform="cp-ofdm", papr_limit_db="lowest", device=device, progress=False
    )

    def peer(seed: int) -> np.ndarray:
        schroeder = np.pi * np.arange(count) ** 2 / count + 0.1 * np.random.default_rng(seed).normal(size=count)
        return _scipy(_envelope, schroeder, (4, 8, 32, 128, 512, 2048))

    return _row(
        f"{count} tones, PAPR in dB",
        lambda tones: 10 * np.log10(np.abs(_envelope(tones)[0]).max() ** 2 / count),
        lambda seed: design(seed=seed).grid[0, 0],
        peer,
    )


def run(device: str) -> None:
    rows = [_pulse_row(name, case, device) for name, case in PULSES.items()]
    rows += [_multisine_row(count, device) for count in TONES]
    header = ["Problem", "Ours", "SciPy", "Our seconds", "Speed-up"]
    show("The highest sidelobe or the root of the sidelobes' energy, as medians of three seeds", header, rows)
