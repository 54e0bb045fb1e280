"""What a design's three levels do not show."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._engine.metrics import Metrics, measure
from .._engine.scenario import indices, native
from .._files.iq import make_burst, to_integers
from .._model.design import Design, resized, unit_power

_BITS = (8, 12, 16)


@dataclass(frozen=True)
class Audit:
    """Every figure is in dB, and the worst group's.

    Attributes:
        design_grid: The design's own metrics.
        fine_grid: The same over the same zone, on finer grids of delay, Doppler shift and time.
        quantized: By number of bits, after rounding the samples with their peak 3 dB below full scale.
        integrated_sidelobes_db: The zero-Doppler auto-AF's energy outside the main lobe, over that inside it.
        ripple_db: The strongest subcarrier's power over the weakest's, each summed over the K symbols.
        estimation_loss_db: The rise in the noise of a least-squares channel estimate, against flat pilots of the same
            energy, when the K symbols are combined.
        symbol_estimation_loss_db: The same when each symbol is used alone.
    """

    design_grid: Metrics
    fine_grid: Metrics
    quantized: dict[int, Metrics]
    integrated_sidelobes_db: float
    ripple_db: float
    estimation_loss_db: float
    symbol_estimation_loss_db: float


def _fine(design: Design, factor: int) -> Metrics:
    s, core = design.scenario, native(design.scenario)
    finer = replace(
        resized(s, factor * s.fft_size),
        doppler_bins=factor * (s.doppler_bins - 1) + 1,
        symbol_interval=s.symbol_interval,
        sidelobe_start=factor * core.first_sidelobe,
        max_delay=None if s.max_delay is None else factor * s.max_delay,
    )
    return measure(design.grid, finer)


def _quantized(design: Design, bits: int) -> Metrics:
    """Rounding noise fills every bin, so all N are scored."""
    s = design.scenario
    bare = replace(design, scenario=replace(s, symbol_interval=None, cyclic_prefix=0))
    spectra = np.fft.fft(to_integers(make_burst(bare).samples, bits).reshape(s.groups, s.symbols, s.fft_size))
    whole = replace(s, subcarriers=s.fft_size, subcarrier_indices=None, sidelobe_start=native(s).first_sidelobe)
    metrics = measure(spectra, whole)
    return replace(metrics, mainlobe_width=metrics.mainlobe_width * s.subcarriers / s.fft_size)


def _worst_db(above: NDArray[Any], below: NDArray[Any] | float = 1.0) -> float:
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(np.max(above / below)))


def audit(design: Design, oversampling: int = 4) -> Audit:
    """Checks a design between the points of its grid, after rounding to integers, and as a communication pilot."""
    s = _checks.instance("design", design, Design).scenario
    fine = _fine(design, _checks.integer("oversampling", oversampling, 2))
    power = np.abs(unit_power(design.grid.reshape(s.groups, -1)).reshape(design.grid.shape)) ** 2
    spectrum = np.zeros((s.groups, s.fft_size))
    spectrum[:, indices(s) % s.fft_size] = combined = power.mean(axis=1)
    cut, delay = np.abs(np.fft.fft(spectrum)) ** 2, np.abs(np.fft.fftfreq(s.fft_size, 1 / s.fft_size)).round()
    sidelobes = np.array(native(s).auto_gains(True, [])) > 0
    with np.errstate(divide="ignore"):
        noise, symbol_noise = np.mean(1 / combined, axis=1), np.mean(1 / power, axis=(1, 2))
    return Audit(
        design_grid=design.metrics,
        fine_grid=fine,
        quantized={bits: _quantized(design, bits) for bits in _BITS},
        integrated_sidelobes_db=_worst_db(cut[:, sidelobes].sum(1), cut[:, delay < native(s).first_sidelobe].sum(1)),
        ripple_db=_worst_db(combined.max(axis=1), combined.min(axis=1)),
        estimation_loss_db=_worst_db(noise),
        symbol_estimation_loss_db=_worst_db(symbol_noise),
    )
