"""The batch of runs that a method works on, and the baselines that compete with their results."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from .._backend.arrays import Arrays
from .._backend.kernel import Levels, modulate
from .._design.design import make_baseline
from .._limits.term import Limit
from .._scenario.existing import among_new
from .._scenario.geometry import frequencies
from .._scenario.patterns import of_groups, oversampled
from .._scenario.scenario import Scenario
from .._score.scorer import Scorer, scorer_of
from .._signal.baselines import NAMES
from .._signal.waveform import alphabet, nearest_phases, sequence_shape, spreading
from .request import Request
from .starts import Candidate, jittered

# A level is deep if it lies this far below a random grid's mean level. The loss then has about ten times the curvature
# that it has at the reference scenario.
_DEEP_DB = 6.0


class Problem:
    """Runs that differ only in their starts and their per-design options. No run's result depends on the others."""

    def __init__(self, runs: Sequence[Request], arrays: Arrays, threads: int | None = None) -> None:
        self.runs, self.count, self.first, self.arrays, self.threads = runs, len(runs), runs[0], arrays, threads
        first = runs[0]
        self.options = options = first.options  # only the options that the runs share may be read from this
        self.scenario, self.waveform, self.existing = oversampled(first.scenario), options.waveform, options.existing
        self.sequence, self.phases, self.effort = options.sequence, options.phases, options.effort
        self.fdss, self.optimize_fdss = first.fdss, first.optimizes_fdss
        self.start_kind, self.mask_db, self.pilots = first.start_kind, first.mask_db, first.pilots
        self.fixed_papr_db = 0.0  # of the pilots, to be shown beside their filters' levels
        self.apsl_weights = np.array([run.options.apsl_weight for run in runs], np.float64)

    def limit_db(self, limit: Limit) -> NDArray[np.float64]:
        """Each design's value of a limit; infinite where it is not set."""
        return np.array([run.limit_db(limit) for run in self.runs])

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The shape of one design's sequences."""
        return sequence_shape(self.waveform, self.scenario)

    @property
    def has_fixed_spectrum(self) -> bool:
        """Whether no step can change the power spectrum. False for discrete sequences, whose relaxation can."""
        return self.first.has_fixed_spectrum and not self.phases

    @property
    def constant_papr(self) -> float:
        """For chips of one amplitude, the symbol's PAPR with its silence, as a power ratio. Otherwise 0."""
        chips = self.scenario.pulse_length
        return self.scenario.fft_size / chips if chips and self.sequence != "free" else 0.0

    @cached_property
    def scorer(self) -> Scorer:
        return scorer_of(self.scenario, self.existing, self.threads, self.arrays.device, self.pilots)

    @cached_property
    def mask_spread_db(self) -> float:
        return max(self.mask_db, default=0) - min(self.mask_db, default=0)

    @property
    def starts(self) -> list[Candidate]:
        return [run.start() for run in self.runs]

    @property
    def jittered_starts(self) -> list[Candidate]:
        return [jittered(run.start(), run.options.seed, run.scenario) for run in self.runs]

    def is_deep(self, levels: Levels) -> NDArray[np.bool_]:
        """Whether a level lies so far below a random grid's that a small change of the sequences would raise it."""
        lowest = np.minimum(*(np.where(np.isfinite(level), level, 0) for level in (levels.apsl_db, levels.cpsl_db)))
        return np.asarray(lowest < self.scorer.random_level_db - _DEEP_DB)

    def only(self, design: int) -> "Problem":
        return Problem([self.runs[design]], self.arrays, self.threads)

    def seed_of(self, step: int) -> int:
        """A seed for the core that depends on nothing but the first design's seed and the step."""
        return int(np.random.SeedSequence([self.options.seed, step]).generate_state(1, np.uint64)[0])

    def rounded(self, candidate: Candidate) -> Candidate:
        """The nearest sequences that the constraint allows."""
        sequences = candidate.sequences
        if self.phases:
            sequences = alphabet(self.phases)[nearest_phases(sequences, self.phases)]
        elif self.sequence == "unimodular":
            sequences = np.exp(1j * np.angle(sequences))
        return candidate._replace(sequences=sequences)


def _baseline_grid(name: str, scenario: Scenario) -> NDArray[np.complex128] | None:
    """None if the baseline does not fit the scenario, or would change its pattern."""
    try:
        design = make_baseline(name, own := among_new(scenario))
    except ValueError:
        return None
    return design.grid if np.array_equal(frequencies(design.scenario), frequencies(own)) else None


@lru_cache(maxsize=256)
def _first_group_papr_db(name: str, scenario: Scenario) -> float:
    """A quick lower bound on a baseline's PAPR; NaN if there is no such baseline."""
    if (grid := _baseline_grid(name, scenario)) is None:
        return math.nan
    power = np.abs(modulate(grid[:1], replace(of_groups(scenario, [0]), cyclic_prefix=0))) ** 2
    return 10 * math.log10(power.max() / power.mean())


def baselines_of_its_kind(problem: Problem, highest_papr_db: float) -> list[Candidate]:
    """The built-in baselines whose grids the problem's waveform, shaping and kind of sequence can produce."""
    s, free, found = problem.first.scenario, problem.sequence == "free", []
    if s.pulse_length or not (free or problem.waveform.name in ("cp-ofdm", "dft-s-ofdm", "custom")):
        return []
    maps, fdss = spreading(problem.waveform, s), problem.fdss
    for name in NAMES:
        if not _first_group_papr_db(name, s) <= highest_papr_db or (grid := _baseline_grid(name, s)) is None:
            continue
        sequences = maps.pseudo_inverse(np.divide(grid, fdss, out=np.zeros_like(grid), where=fdss != 0))
        candidate = problem.rounded(Candidate(sequences, fdss))
        made = maps.forward(candidate.sequences) * fdss
        if abs(np.vdot(made, grid)) > (1 - 1e-9) * np.linalg.norm(made) * np.linalg.norm(grid):
            found.append(candidate)
    return found
