"""The batch of runs that a method works on."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._backend.arrays import Arrays
from .._backend.kernel import Levels
from .._limits.term import Limit
from .._scenario.patterns import oversampled
from .._score.scorer import Scorer, scorer_of
from .._signal.waveform import alphabet, nearest_phases, sequence_shape
from .request import Request
from .starts import Candidate, jittered

_DEEP_DB = 6.0  # the loss then curves about ten times as much as at the reference scenario


class Problem:
    """Runs that differ only in their starts and their per-design options. No run's result depends on the others."""

    def __init__(self, runs: Sequence[Request], arrays: Arrays, threads: int | None = None) -> None:
        self.runs, self.count, self.first, self.arrays, self.threads = runs, len(runs), runs[0], arrays, threads
        first = runs[0]
        self.options = options = first.options  # those that the runs share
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
        """Of one design's sequences."""
        return sequence_shape(self.waveform, self.scenario)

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
        return [jittered(run.start(), run.options.seed) for run in self.runs]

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
