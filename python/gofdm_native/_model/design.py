"""A finished set of sequences, with all that is needed to transmit it, score it and repeat it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._engine.kernel import Levels
from .._engine.metrics import Metrics, measure, measure_against, modulate
from .._engine.on_air import WITH_EXISTING, Existing, Survey, survey
from .._engine.patterns import with_same_weights
from .._engine.scenario import Scenario, band, first_sidelobe, frequencies, limits_delay, symbol_starts
from .limits import Miss, misses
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
    """The data of a design. The public `Design` describes it, and adds saving and plotting."""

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
        return _metrics(self, None)

    @cached_property
    def existing_cpsl_db(self) -> float:
        """The CPSL between these groups and the existing ones, in dB; −inf if there are none."""
        return _existing_cpsl_db(self, None)

    @property
    def feasible(self) -> bool:
        """Whether every limit that the design was given holds: on both PAPRs, the levels and the ACLR."""
        return not missed_limits(self)

    @property
    def stop_reason(self) -> str | None:
        """Why the run ended: "completed", "limit missed", "interrupted" or "callback". None if there was no run.

        Examples:
            >>> small = gofdm.Scenario(groups=2, subcarriers=24, fft_size=128)
            >>> gofdm.optimize(small, effort="quick", callback=lambda progress: True, papr_limit_db=None).stop_reason
            'callback'
        """
        if self.interrupted:
            return str(self.settings.get("stopped_by", "interrupted"))
        return None if "method" not in self.settings else "completed" if self.feasible else "limit missed"

    @property
    def phase_indices(self) -> NDArray[np.int64] | None:
        """For discrete sequences, the i of each symbol exp(j(2i + 1)π/phases); otherwise None."""
        phases = self.settings.get("phases")
        return nearest_phases(self.sequences, phases) if phases else None

    def samples(self, fft_size: int | None = None) -> NDArray[np.complex128]:
        """The time signal, with the symbols back to back and each group at unit mean power.

        Args:
            fft_size: Samples the same signal at another rate. The prefix keeps its duration, rounded to a sample.

        Returns:
            Complex samples as (D, K·(N + prefix)), at N·Δf samples a second.

        Raises:
            ValueError: If `fft_size` cannot hold the band.

        Examples:
            >>> gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=2, cyclic_prefix=144)).samples(1024).shape
            (2, 4384)
        """
        return unit_power(modulate(self.grid, resized(self.scenario, fft_size)).reshape(self.scenario.groups, -1))


def existing_of(settings: Mapping[str, Any]) -> Existing | None:
    if "existing" not in settings:
        return None
    bins = settings.get("existing_bins")
    return Existing(settings["existing"], None if bins is None else np.asarray(bins, np.int64))


def survey_of(design: Design, threads: int | None = None) -> Survey:
    """The levels of the design's links, which are found once."""
    if "_survey" not in vars(design):
        vars(design)["_survey"] = survey(design.grid, design.scenario, existing_of(design.settings), threads=threads)
    return cast(Survey, vars(design)["_survey"])


def _metrics(design: Design, threads: int | None, levels: Levels | None = None) -> Metrics:
    known = levels if design.scenario.links is None else survey_of(design, threads)
    return measure(design.grid, design.scenario, threads, known)


def _existing_cpsl_db(design: Design, threads: int | None) -> float:
    if (existing := existing_of(design.settings)) is None:
        return -math.inf
    if design.scenario.links is None:
        return measure_against(design.grid, existing, design.scenario, threads)
    return survey_of(design, threads).highest(WITH_EXISTING)


def score(design: Design, threads: int | None, levels: Levels | None = None) -> Design:
    """Computes the metrics now, on no more threads than the caller allows. `levels` are the exact ones, if known."""
    if "existing_cpsl_db" not in vars(design) or "metrics" not in vars(design):
        vars(design).update(
            metrics=_metrics(design, threads, levels), existing_cpsl_db=_existing_cpsl_db(design, threads)
        )
    return design


def missed_limits(design: Design) -> list[Miss]:
    return misses(design.settings, lambda: design.metrics, lambda: design.existing_cpsl_db)


def unit_power(rows: NDArray[np.complex128]) -> NDArray[np.complex128]:
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    return np.asarray(rows / np.sqrt(np.mean(np.abs(rows) ** 2, axis=1, keepdims=True)))


def resized(scenario: Scenario, fft_size: int | None) -> Scenario:
    """The same signal, receiver and zone at another sample rate.

    The prefix keeps its duration, rounded. The sidelobes start at the first new sample that was not in the main lobe,
    and the zone ends at the last new sample that was in it.
    """
    if fft_size is None or (size := _checks.integer("fft_size", fft_size, 1)) == scenario.fft_size:
        return scenario
    before, span = scenario.fft_size, band(scenario).span
    if size < span:
        raise ValueError(f"fft_size={size} cannot hold the band, which is {span} subcarriers wide")
    prefix = (2 * scenario.cyclic_prefix * size + before) // (2 * before)
    spaced = scenario.symbol_interval is not None or scenario.symbol_times is not None
    if spaced and scenario.symbols > 1:  # rounding the prefix up must not make symbols overlap
        shortest = np.diff(symbol_starts(scenario)).min() * scenario.subcarrier_spacing * size
        prefix = max(min(prefix, math.floor(shortest + 1e-6) - size), 0)
    changes: dict[str, Any] = {
        "fft_size": size,
        "cyclic_prefix": prefix,
        "symbol_interval": scenario.symbol_interval if scenario.symbols > 1 else None,
        "sidelobe_start": -(-first_sidelobe(scenario) * size // before),
        "max_delay": scenario.max_delay * size // before
        if scenario.max_delay is not None and limits_delay(scenario)
        else None,
    }
    # At a low rate the shortest run of bins may wrap around through a gap.
    return with_same_weights(scenario, frequencies(scenario), **changes)


def from_sequences(
    scenario: Scenario, waveform: Waveform, sequences: ArrayLike, fdss: NDArray[Any], **rest: Any
) -> Design:
    values = np.array(sequences, dtype=np.complex128, order="C")
    _checks.shape("sequences", values.shape, sequence_shape(waveform, scenario), SEQUENCE_AXES)
    grid = np.ascontiguousarray(spreading(waveform, scenario).forward(values) * fdss)
    return Design(scenario, waveform, values, np.array(fdss), grid, **rest)


def transfer(design: Design, waveform: str | Waveform, fdss: str | ArrayLike | None = None) -> Design:
    """The same grid under another waveform and shaping, with the least-norm sequences."""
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
