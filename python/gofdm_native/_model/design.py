"""A finished set of sequences, with all that is needed to transmit it, score it and repeat it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._engine.metrics import Metrics, measure, modulate
from .._engine.scenario import Scenario, indices
from .shaping import fixed_shaping, shaping_deficiency
from .waveform import Waveform, as_waveform, sequence_shape, spreading

HISTORY = np.dtype([("step", "<i8"), ("loss", "<f8"), ("apsl_db", "<f8"), ("cpsl_db", "<f8"), ("papr_db", "<f8")])
SEQUENCE_AXES = "groups, ⌊K/β⌋, ⌊M/α⌋"


def alphabet(phases: int) -> NDArray[np.complex128]:
    """exp(j(2i + 1)π/phases) for each i."""
    return np.exp(1j * np.pi * (2 * np.arange(phases) + 1) / phases)


def nearest_phases(sequences: NDArray[Any], phases: int) -> NDArray[np.int64]:
    """The index of the symbol of the alphabet that is nearest to each value."""
    return np.asarray(np.floor(np.angle(sequences) * (phases / (2 * np.pi))).astype(np.int64) % phases)


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """What `optimize`, `baseline`, `transfer` and `load` return. Its arrays are read-only.

    Attributes:
        sequences: S, as (D, ⌊K/β⌋, ⌊M/α⌋).
        fdss: c, as (M,).
        grid: X = diag(c)·B·S·A, as (D, K, M).
        settings: The arguments that made the design.
        history: One record per step, with the fields step, loss, apsl_db, cpsl_db and papr_db. These are the
            optimiser's own figures, on its own grids.
        interrupted: Whether Ctrl-C or a callback ended the run early.
    """

    scenario: Scenario
    waveform: Waveform
    sequences: NDArray[np.complex128]
    fdss: NDArray[Any]
    grid: NDArray[np.complex128]
    settings: Mapping[str, Any] = field(default_factory=dict)
    history: NDArray[Any] = field(default_factory=lambda: np.zeros(0, HISTORY))
    interrupted: bool = False

    def __post_init__(self) -> None:
        for array in (self.sequences, self.fdss, self.grid, self.history):
            array.flags.writeable = False

    @cached_property
    def metrics(self) -> Metrics:
        """Computed from `grid` when first asked for, in float64 on the full grids."""
        return measure(self.grid, self.scenario)

    @property
    def feasible(self) -> bool:
        """Whether both PAPRs are within the limit that the design was given."""
        return meets_limit(self.metrics, self.settings.get("papr_limit_db"))

    @property
    def phase_indices(self) -> NDArray[np.int64] | None:
        """For discrete sequences, the i of each symbol exp(j(2i + 1)π/phases); otherwise None."""
        phases = self.settings.get("phases")
        return nearest_phases(self.sequences, phases) if phases else None

    def samples(self, fft_size: int | None = None) -> NDArray[np.complex128]:
        """The time signal as (D, K·(N + prefix)), each group at unit mean power.

        Another `fft_size` samples the same signal at another rate; the prefix keeps its duration, rounded.
        """
        return unit_power(modulate(self.grid, resized(self.scenario, fft_size)).reshape(self.scenario.groups, -1))

    def save(self, path: str | os.PathLike[str], **options: Any) -> dict[str, Any] | None:
        """Writes a file atomically, in the format that its extension names.

        - .npz and .mat hold the whole design, which `load` reads back.
        - .csv holds the sequences, with their phase indices if they are discrete, or with `content="grid"` the grid.
        - .sigmf, .sigmf-meta, .cf32 and .ci16 hold time samples, group after group. They take `center` (put the band
          on DC), `fft_size`, `cyclic_prefix`, `backoff_db` (of the peak from full scale; 3), `group` (write only
          that one) and, for SigMF, `carrier_frequency`.

        Returns:
            For time samples, the "papr_db" of what was written, its "sample_rate" and its layout. Otherwise None.
        """
        from .._files.formats import save  # files sit above the model, so the import waits for the call

        return save(self, path, **options)

    def __repr__(self) -> str:
        return f"Design({self.waveform!r}, grid of shape {self.grid.shape}, {self.metrics})"


def score(design: Design, threads: int | None) -> Design:
    """Computes the metrics now, on no more threads than the caller allows."""
    vars(design)["metrics"] = measure(design.grid, design.scenario, threads)
    return design


def meets_limit(metrics: Metrics, limit: float | None) -> bool:
    # The margin is rounding alone: a constant envelope meets a limit of 0 dB.
    return limit is None or max(metrics.papr_db, metrics.frame_papr_db) <= limit + 1e-12


def unit_power(rows: NDArray[np.complex128]) -> NDArray[np.complex128]:
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return np.asarray(rows / np.sqrt(np.mean(np.abs(rows) ** 2, axis=1, keepdims=True)))


def signed_indices(scenario: Scenario) -> NDArray[np.int64]:
    """The subcarriers' frequencies. Indices that wrap around the transform stand for negative ones."""
    bins = indices(scenario)
    signed = (bins + scenario.fft_size // 2) % scenario.fft_size - scenario.fft_size // 2
    return signed if np.ptp(signed) < np.ptp(bins) else bins


def resized(scenario: Scenario, fft_size: int | None) -> Scenario:
    """The same subcarriers under another transform. Delays, which the caller does not use, are reset."""
    if fft_size is None or (size := _checks.integer("fft_size", fft_size, 1)) == scenario.fft_size:
        return scenario
    bins = signed_indices(scenario)
    if size <= np.ptp(bins):
        raise ValueError(f"fft_size={size} cannot hold the band, which is {np.ptp(bins) + 1} subcarriers wide")
    prefix = (2 * scenario.cyclic_prefix * size + scenario.fft_size) // (2 * scenario.fft_size)
    return replace(
        scenario,
        fft_size=size,
        cyclic_prefix=prefix,
        subcarrier_indices=tuple(bins),
        symbol_interval=None,
        sidelobe_start=None,
        max_delay=None,
    )


def from_sequences(
    scenario: Scenario, waveform: Waveform, sequences: ArrayLike, fdss: NDArray[Any], **rest: Any
) -> Design:
    values = np.array(sequences, dtype=np.complex128, order="C")
    _checks.shape("sequences", values.shape, sequence_shape(waveform, scenario), SEQUENCE_AXES)
    grid = np.ascontiguousarray(spreading(waveform, scenario).forward(values) * fdss)
    return Design(scenario, waveform, values, np.array(fdss), grid, **rest)


def transfer(design: Design, waveform: str | Waveform, fdss: str | ArrayLike | None = None) -> Design:
    """The same grid under another waveform and shaping (the paper's Theorem 1).

    The new sequences are the least-norm ones, and in general neither unimodular nor discrete. A target whose
    diag(c)·B or A lacks full rank is refused.
    """
    _checks.instance("design", design, Design)
    target, shaping = as_waveform(waveform), fixed_shaping(fdss, design.scenario)
    maps = spreading(target, design.scenario)
    if reason := maps.deficiency() or shaping_deficiency(shaping):
        raise ValueError(f"cannot transfer to {target!r}: {reason}")
    settings = {**design.settings, "sequence": "free", "phases": None, "fdss": fdss if isinstance(fdss, str) else None}
    return from_sequences(
        design.scenario,
        target,
        maps.pseudo_inverse(design.grid / shaping),
        shaping,
        settings=settings,
        history=design.history,
        interrupted=design.interrupted,
    )
